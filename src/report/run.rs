//! The report of a run.

use std::fmt;

use rayon::prelude::*;

use super::digits::significant;
use super::document::{Document, Element, MARK, TextTable};
use super::pivot::Pivot;
use super::strength::{STRENGTH_COLUMNS, strength_entries};
use super::{plot, render, verdict};
use crate::error::counted;
use crate::measures;
use crate::store::results::{Results, number_text};
use crate::store::verdict::Verdict;

const HEADLINE: [&str; 5] = [
    "median_bias",
    "decile_range",
    "mean_bias",
    "rmse",
    "coverage",
];
const OF_POWER: [&str; 4] = ["median_bias", "decile_range", "coverage", "rejection_rate"];
const QUANTILES: [&str; 6] = ["q05", "q10", "q25", "q75", "q90", "q95"];

/// The lines of a table that a terminal can usefully take.
const MOST_ROWS: usize = 400;

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut document = Document::new(&self.about.title);
        if let Some(verdict) = Verdict::of(self) {
            verdict::add_words(&mut document, &verdict);
        }
        document.paragraph(size(self));
        let mut room = MOST_ROWS;
        let mut is_cut = false;
        for mut table in tables(self, false).into_iter().chain([failures(self)]) {
            is_cut |= table.rows.len() > room;
            table.rows.truncate(room);
            room -= table.rows.len();
            document.table(table);
        }
        if is_cut {
            document.paragraph(format!(
                "The tables are cut at {MOST_ROWS} rows here; the files hold them whole."
            ));
        }
        document.paragraph(legend(&document) + " " + &self.about.conventions.join(" "));
        add_expectations(&mut document, self, false);
        for note in super::choices::unmet(self) {
            document.paragraph(note);
        }
        document.rename(&self.about.names);
        f.write_str(&render::text(&document))
    }
}

pub fn document(results: &Results) -> Document {
    let (figures, tables) = rayon::join(|| plot::of_run(results), || tables(results, true));
    let mut document = Document::new(&results.about.title);
    if let Some(verdict) = Verdict::of(results) {
        verdict::add_words(&mut document, &verdict);
        document.elements.extend(
            plot::of_verdict(&verdict, &results.about.names)
                .into_iter()
                .map(Element::Figure),
        );
        document.table(verdict::table(&verdict));
        document.heading("The simulation");
    }
    document.paragraph(size(results));
    document.heading("Model");
    document.lines(results.about.model.clone());
    let constants = constants(results);
    if !constants.is_empty() {
        document.lines(vec![format!("in every cell: {}", constants.join(", "))]);
    }
    document.paragraph(results.about.conventions.join(" "));
    for warning in results.about.warnings.iter() {
        document.paragraph(format!("Note: {warning}."));
    }
    document
        .elements
        .extend(figures.into_iter().map(Element::Figure));
    document.heading("Results");
    let place = document.elements.len();
    for table in tables {
        document.table(table);
    }
    document
        .elements
        .insert(place, Element::Paragraph(legend(&document)));
    document.heading("Failures");
    match failures(results) {
        table if table.rows.is_empty() => {
            document.paragraph("Every replication gave every result.")
        }
        table => document.table(table),
    }
    add_strengths(&mut document, results);
    add_expectations(&mut document, results, true);
    document.rename(&results.about.names);
    document
}

/// The parameters that are the same in every cell, with their values.
fn constants(results: &Results) -> Vec<String> {
    let mut constants = Vec::new();
    let Some(first) = results.cells.first() else {
        return constants;
    };
    for (j, (name, value)) in results.about.parameters.iter().zip(&first.key).enumerate() {
        if results.cells.iter().all(|cell| cell.key[j] == *value) {
            constants.push(format!("{name} = {value}"));
        }
    }
    constants
}

fn size(results: &Results) -> String {
    let counts = results
        .cells
        .iter()
        .filter_map(|cell| cell.rows.first())
        .map(|row| row.replications);
    let least = counts.clone().min().unwrap_or(0);
    let most = counts.max().unwrap_or(0);
    let range = if least == most {
        String::new()
    } else {
        format!("{least} to ")
    };
    format!(
        "{} of {range}{}, seed {}.",
        counted(results.cells.len(), "cell"),
        counted(most, "replication"),
        results.about.seed
    )
}

fn legend(document: &Document) -> String {
    let mut legend = "Monte Carlo standard errors are in parentheses.".to_owned();
    let has_marks = document.elements.iter().any(|element| match element {
        Element::Table(table) => table
            .rows
            .iter()
            .flat_map(|row| &row.entries)
            .any(|entry| entry.marked),
        _ => false,
    });
    if has_marks {
        legend += &format!(
            " {MARK} marks an unreliable average: the estimator lacks the moments for it to \
             settle, so read the median and the decile range."
        );
    }
    legend
}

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

fn tables(results: &Results, whole: bool) -> Vec<TextTable> {
    let topics = topics(results, whole).into_par_iter();
    let tables = topics.flat_map_iter(|topic| {
        let pivot = Pivot::new(results, &results.about.layout, topic.of_tests);
        pivot.tables(&results.cells, topic.caption, &topic.measures, whole)
    });
    tables.collect()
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

fn failures(results: &Results) -> TextTable {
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
            let method = format!("{} {}", row.label, row.equation);
            for (reason, count) in row.reasons() {
                table.add(
                    &[&results.describe(cell), &method, reason],
                    [count.to_string()],
                );
            }
        }
    }
    by_cell(results, table)
}

fn add_strengths(document: &mut Document, results: &Results) {
    let mut table = TextTable::new(
        "Population values",
        &["cell", "equation"],
        &STRENGTH_COLUMNS,
    );
    for cell in &results.cells {
        for strength in &cell.strengths {
            table.add(
                &[&results.describe(cell), &strength.equation],
                strength_entries(strength),
            );
        }
    }
    if !table.rows.is_empty() {
        document.heading("Instrument strength");
        document.table(by_cell(results, table));
    }
}

/// Lists the expectations; unless `whole`, only those that were missed.
fn add_expectations(document: &mut Document, results: &Results, whole: bool) {
    let verdicts = &results.about.expectations;
    if verdicts.is_empty() {
        return;
    }
    let met = verdicts.iter().filter(|verdict| verdict.met).count();
    if whole {
        document.heading("Expectations");
    }
    let mut sources: Vec<&str> = verdicts
        .iter()
        .map(|verdict| verdict.source.as_str())
        .filter(|source| whole && !source.is_empty())
        .collect();
    sources.sort_unstable();
    sources.dedup();
    let sources = if sources.is_empty() {
        String::new()
    } else {
        format!(" Sources: {}.", sources.join("; "))
    };
    document.paragraph(format!(
        "{met} of {} met.{sources}",
        counted(verdicts.len(), "expectation")
    ));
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
    document.table(by_cell(results, table));
}
