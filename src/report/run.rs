//! The report of a run.

use std::fmt;

use rayon::prelude::*;

use super::digits::significant;
use super::document::{Document, Element, MARK, TextTable};
use super::pivot::Pivot;
use super::{plot, render};
use crate::error::counted;
use crate::measures;
use crate::store::results::{Results, number_text};

const HEADLINE: [&str; 5] = ["median_bias", "decile_range", "mean_bias", "rmse", "coverage"];
const QUANTILES: [&str; 6] = ["q05", "q10", "q25", "q75", "q90", "q95"];

/// The lines of a table that a terminal can usefully take.
const MOST_ROWS: usize = 400;

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut document = Document::new(&self.about.title);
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
            document.paragraph(format!("The tables are cut at {MOST_ROWS} rows here; the files hold them whole."));
        }
        document.paragraph(legend(&document) + " " + &self.about.conventions.join(" "));
        add_expectations(&mut document, self, false);
        f.write_str(&render::text(&document))
    }
}

pub fn document(results: &Results) -> Document {
    let (figures, tables) = rayon::join(|| plot::of_run(results), || tables(results, true));
    let mut document = Document::new(&results.about.title);
    document.paragraph(size(results));
    document.heading("Model");
    document.lines(results.about.model.clone());
    let first = results.cells.first().map_or(&[][..], |cell| &cell.key);
    let constant = results
        .about
        .parameters
        .iter()
        .zip(first)
        .enumerate()
        .filter(|(j, (_, value))| results.cells.iter().all(|cell| cell.key[*j] == **value));
    let constant: Vec<String> = constant.map(|(_, (name, value))| format!("{name} = {value}")).collect();
    document
        .lines((!constant.is_empty()).then(|| format!("in every cell: {}", constant.join(", "))).into_iter().collect());
    document.paragraph(results.about.conventions.join(" "));
    for warning in results.about.warnings.iter() {
        document.paragraph(format!("Note: {warning}."));
    }
    document.elements.extend(figures.into_iter().map(Element::Figure));
    document.heading("Results");
    let place = document.elements.len();
    for table in tables {
        document.table(table);
    }
    document.elements.insert(place, Element::Paragraph(legend(&document)));
    document.heading("Failures");
    match failures(results) {
        table if table.rows.is_empty() => document.paragraph("Every replication gave every result."),
        table => document.table(table),
    }
    add_strengths(&mut document, results);
    add_expectations(&mut document, results, true);
    document
}

fn size(results: &Results) -> String {
    let counts = results.cells.iter().filter_map(|cell| cell.rows.first()).map(|row| row.replications);
    let least = counts.clone().min().unwrap_or(0);
    let most = counts.max().unwrap_or(0);
    let range = if least == most { String::new() } else { format!("{least} to ") };
    format!(
        "{} of {range}{}, seed {}.",
        counted(results.cells.len(), "cell"),
        counted(most, "replication"),
        results.about.seed
    )
}

fn legend(document: &Document) -> String {
    let has_marks = |block: &Element| matches!(block, Element::Table(table) if table.rows.iter().flat_map(|row| &row.1).any(|entry| entry.marked));
    let marks = format!(
        " {MARK} marks an unreliable average: the estimator lacks the moments for it to settle, so read the median and the decile range."
    );
    "Monte Carlo standard errors are in parentheses.".to_owned()
        + if document.elements.iter().any(has_marks) { &marks } else { "" }
}

/// The tables of the chosen measures; if none were chosen, of the headline ones or, `whole`, of all.
fn tables(results: &Results, whole: bool) -> Vec<TextTable> {
    let layout = &results.about.layout;
    let chosen = |known: &[&'static str]| {
        layout.measures.iter().filter_map(|name| known.iter().copied().find(|known| known == name)).collect::<Vec<_>>()
    };
    let shows_power = results.cells.iter().any(|cell| cell.null_offset != 0.0);
    let mut topics: Vec<(bool, &str, Vec<&str>)> = match layout.measures.is_empty() {
        false => vec![(false, "Estimates", chosen(&measures::names(false)))],
        true if shows_power && !whole => {
            vec![(false, "Estimates", vec!["median_bias", "decile_range", "coverage", "rejection_rate"])]
        }
        true => vec![(false, "Estimates", HEADLINE.into())],
    };
    topics.push((
        true,
        "Tests",
        Some(chosen(&measures::names(true))).filter(|chosen| !chosen.is_empty()).unwrap_or(measures::names(true)),
    ));
    if whole && layout.measures.is_empty() {
        let mut further = measures::names(false);
        further.retain(|name| !HEADLINE.contains(name) && !QUANTILES.contains(name));
        topics.extend([
            (false, "Quantiles of the estimate less the truth", QUANTILES.into()),
            (false, "Spread and intervals", further),
        ]);
    }
    topics
        .par_iter()
        .flat_map_iter(|(of_tests, topic, measures)| {
            Pivot::new(results, layout, *of_tests).tables(topic, measures, whole)
        })
        .collect()
}

/// A table whose first column names the cell, where there are several.
fn by_cell(
    results: &Results,
    caption: &str,
    stub: &[&str],
    columns: &[&str],
    fill: impl FnOnce(&mut TextTable),
) -> TextTable {
    let mut table = TextTable::new(caption, &[&["cell"], stub].concat(), columns);
    fill(&mut table);
    if results.about.axes.is_empty() {
        table.stub.remove(0);
        table.rows.iter_mut().for_each(|row| _ = row.0.remove(0));
    }
    table
}

fn failures(results: &Results) -> TextTable {
    by_cell(
        results,
        "Replications that gave no result, or no standard error",
        &["method", "reason"],
        &["count"],
        |table| {
            for cell in &results.cells {
                let mut rows: Vec<_> = cell.rows.iter().filter(|row| !row.reasons.is_empty()).collect();
                rows.dedup_by(|a, b| {
                    (&a.label, &a.equation, a.is_test, &a.reasons) == (&b.label, &b.equation, b.is_test, &b.reasons)
                });
                for (row, (reason, count)) in
                    rows.into_iter().flat_map(|row| row.reasons.iter().map(move |reason| (row, reason)))
                {
                    table.add(
                        &[&results.describe(cell), &format!("{} {}", row.label, row.equation), reason],
                        [count.to_string()],
                    );
                }
            }
        },
    )
}

fn add_strengths(document: &mut Document, results: &Results) {
    let table = by_cell(
        results,
        "Population values",
        &["equation"],
        &["concentration", "first_stage_f", "partial_r2"],
        |table| {
            for (cell, found) in
                results.cells.iter().flat_map(|cell| cell.strengths.iter().map(move |found| (cell, found)))
            {
                let values = [found.concentration, found.first_stage_f, found.partial_r2];
                table.add(&[&results.describe(cell), &found.equation], values.map(|value| significant(value, 4)));
            }
        },
    );
    if !table.rows.is_empty() {
        document.heading("Instrument strength");
        document.table(table);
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
    let mut sources: Vec<&str> =
        verdicts.iter().map(|verdict| verdict.source.as_str()).filter(|source| whole && !source.is_empty()).collect();
    sources.sort_unstable();
    sources.dedup();
    let sources = if sources.is_empty() { String::new() } else { format!(" Sources: {}.", sources.join("; ")) };
    document.paragraph(format!("{met} of {} met.{sources}", counted(verdicts.len(), "expectation")));
    let caption = if whole { "Found and expected values" } else { "Missed" };
    document.table(by_cell(
        results,
        caption,
        &["method", "measure"],
        &["found", "expected", "tolerance", "verdict"],
        |table| {
            for verdict in verdicts.iter().filter(|verdict| whole || !verdict.met) {
                let found = verdict.found.map_or("undefined".into(), |found| significant(found, 4));
                let entries = [
                    found,
                    number_text(verdict.expected),
                    significant(verdict.tolerance, 2),
                    if verdict.met { "met" } else { "MISSED" }.into(),
                ];
                table.add(
                    &[&verdict.cell, &format!("{} {}", verdict.label, verdict.subject), &verdict.measure],
                    entries,
                );
            }
        },
    ));
}
