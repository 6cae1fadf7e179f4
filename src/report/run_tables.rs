//! The tables of a run's report.

use rayon::prelude::*;

use super::digits::significant;
use super::document::TextTable;
use super::pivot::Pivot;
use super::strength::{STRENGTH_COLUMNS, strength_entries};
use crate::measures;
use crate::store::results::{Results, Row, number_text};

/// Tables take no further cell once they have so many numbers, which fill some 300 pages.
const MOST_ENTRIES: usize = 100_000;

const HEADLINE: [&str; 5] = [
    "median_bias",
    "decile_range",
    "mean_bias",
    "rmse",
    "coverage",
];
const OF_POWER: [&str; 4] = ["median_bias", "decile_range", "coverage", "rejection_rate"];
const QUANTILES: [&str; 6] = ["q05", "q10", "q25", "q75", "q90", "q95"];

/// Some measures that share tables.
struct Topic {
    caption: &'static str,
    of_tests: bool,
    measures: Vec<&'static str>,
}

/// The measures that the layout chose; if it chose none, the headline ones or, `whole`, all.
fn topics(results: &Results, whole: bool) -> Vec<Topic> {
    let chosen = &results.about.layout.measures;
    let shows_power = results.cells.iter().any(|cell| cell.null_offset != 0.0);
    let of_estimates = if !chosen.is_empty() {
        among(chosen, false)
    } else if shows_power && !whole {
        OF_POWER.to_vec()
    } else {
        HEADLINE.to_vec()
    };
    let mut of_tests = among(chosen, true);
    if of_tests.is_empty() {
        of_tests = measures::names(true);
    }
    let mut topics = vec![
        Topic {
            caption: "Estimates",
            of_tests: false,
            measures: of_estimates,
        },
        Topic {
            caption: "Tests",
            of_tests: true,
            measures: of_tests,
        },
    ];
    if whole && chosen.is_empty() {
        let mut further = measures::names(false);
        further.retain(|name| !HEADLINE.contains(name) && !QUANTILES.contains(name));
        topics.push(Topic {
            caption: "Quantiles of the estimate less the truth",
            of_tests: false,
            measures: QUANTILES.to_vec(),
        });
        topics.push(Topic {
            caption: "Spread and intervals",
            of_tests: false,
            measures: further,
        });
    }
    topics
}

/// The chosen measures that tests have, or that estimators have.
fn among(chosen: &[String], of_tests: bool) -> Vec<&'static str> {
    let known = measures::names(of_tests);
    chosen
        .iter()
        .filter_map(|name| known.iter().copied().find(|known| known == name))
        .collect()
}

/// The tables of the headline measures or, `whole`, of all; and how many cells they hold.
pub fn measured(results: &Results, whole: bool) -> (Vec<TextTable>, usize) {
    let topics = topics(results, whole);
    let measures = |row: &Row| -> usize {
        topics
            .iter()
            .filter(|topic| topic.of_tests == row.is_test)
            .map(|topic| topic.measures.len())
            .sum()
    };
    let mut entries = 0;
    let mut cells = 0;
    while cells < results.cells.len() && entries < MOST_ENTRIES {
        entries += results.cells[cells]
            .rows
            .iter()
            .map(measures)
            .sum::<usize>();
        cells += 1;
    }
    let tables = topics.into_par_iter().flat_map_iter(|topic| {
        let pivot = Pivot::new(results, &results.about.layout, topic.of_tests);
        pivot.tables(
            &results.cells[..cells],
            topic.caption,
            &topic.measures,
            whole,
        )
    });
    (tables.collect(), cells)
}

/// A table without its first column, which names the cell, if there is only one cell.
fn by_cell(results: &Results, mut table: TextTable) -> TextTable {
    if results.about.axes.is_empty() {
        table.stub.remove(0);
        for row in &mut table.rows {
            row.labels.remove(0);
        }
    }
    table
}

pub fn failures(results: &Results) -> TextTable {
    let caption = "Replications that gave no result, or no standard error";
    let mut table = TextTable::new(caption, &["cell", "method", "reason"], &["count"]);
    for cell in &results.cells {
        let mut rows: Vec<_> = cell
            .rows
            .iter()
            .filter(|row| !row.reasons.is_empty())
            .collect();
        // An equation's coefficients fail together.
        rows.dedup_by(|a, b| {
            a.label == b.label
                && a.equation == b.equation
                && a.is_test == b.is_test
                && a.reasons == b.reasons
        });
        for row in rows {
            let method = format!("{} {}", results.about.names.of(&row.label), row.equation);
            for (reason, count) in row.reasons() {
                table.add(
                    &[&results.display(cell), &method, reason],
                    [count.to_string()],
                );
            }
        }
    }
    by_cell(results, table)
}

pub fn strengths(results: &Results) -> TextTable {
    let mut table = TextTable::new(
        "Population values",
        &["cell", "equation"],
        &STRENGTH_COLUMNS,
    );
    for cell in &results.cells {
        for strength in &cell.strengths {
            table.add(
                &[&results.display(cell), &strength.equation],
                strength_entries(strength),
            );
        }
    }
    by_cell(results, table)
}

/// The expectations; unless `whole`, only those that were missed.
pub fn expectations(results: &Results, whole: bool) -> TextTable {
    let verdicts = &results.about.expectations;
    let caption = if whole {
        "Found and expected values"
    } else {
        "Missed"
    };
    let mut table = TextTable::new(
        caption,
        &["cell", "method", "measure"],
        &["found", "expected", "tolerance", "verdict"],
    );
    for verdict in verdicts.iter().filter(|verdict| whole || !verdict.met) {
        let method = format!("{} {}", verdict.label, verdict.subject);
        let found = verdict
            .found
            .map_or("undefined".into(), |found| significant(found, 4));
        let outcome = if verdict.met { "met" } else { "MISSED" };
        let entries = [
            found,
            number_text(verdict.expected),
            significant(verdict.tolerance, 2),
            outcome.into(),
        ];
        table.add(&[&verdict.cell, &method, &verdict.measure], entries);
    }
    by_cell(results, table)
}
