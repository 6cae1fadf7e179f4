//! The report of a run.

use std::fmt;

use super::document::{Document, Element, Figure, MARK, TextTable};
use super::{choices, findings, plot, render, run_tables, verdict};
use crate::error::counted;
use crate::store::results::Results;
use crate::store::verdict::Verdict;

/// The rows of tables that a terminal can usefully take, and a page or a list of remarks.
const MOST_LINES: usize = 400;
const MOST_ROWS: usize = 1_000;
const MOST_WARNINGS: usize = 200;

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut document = Document::new(&self.about.title);
        if let Some(verdict) = Verdict::of(self) {
            verdict::add_words(&mut document, &verdict);
        }
        document.paragraph(size(self));
        let (tables, cells) = run_tables::measured(self, false);
        add_cut(
            &mut document,
            tables.into_iter().chain([run_tables::failures(self)]),
            MOST_LINES,
        );
        add_cells_note(&mut document, self, cells);
        document.paragraph(legend(&document) + " " + &self.about.conventions.join(" "));
        add_expectations(&mut document, self, false);
        for note in choices::unmet(self) {
            document.paragraph(note);
        }
        findings::add(&mut document, self);
        document.rename(&self.about.names);
        f.write_str(&render::text(&document))
    }
}

/// The report to read or to print, with every measure.
pub fn document(results: &Results, figures: Vec<Figure>) -> Document {
    let mut document = opening(results);
    add_model(&mut document, results);
    document.figures(figures);
    document.heading("Results");
    let (tables, cells) = run_tables::measured(results, true);
    add_measures(&mut document, results, tables, cells, usize::MAX);
    closed(document, results)
}

/// The report to explore. Without its script it shows the main tables and the figures.
pub fn page(results: &Results, figures: Vec<Figure>) -> Document {
    let Some(explorer) = plot::explorer(results) else {
        return document(results, figures);
    };
    let mut document = opening(results);
    document.heading("Explore");
    document.elements.push(Element::Explorer(explorer));
    document
        .elements
        .push(Element::FoldingHeading("Plots".into()));
    document.figures(figures);
    document
        .elements
        .push(Element::FoldingHeading("Results".into()));
    let (tables, cells) = run_tables::measured(results, false);
    add_measures(&mut document, results, tables, cells, MOST_ROWS);
    add_model(&mut document, results);
    closed(document, results)
}

/// What was found.
fn opening(results: &Results) -> Document {
    let mut document = Document::new(&results.about.title);
    if let Some(verdict) = Verdict::of(results) {
        verdict::add_words(&mut document, &verdict);
        document.figures(plot::of_verdict(&verdict, &results.about.names));
        document.table(verdict::table(&verdict));
        document.heading("The simulation");
    }
    document.paragraph(size(results));
    findings::add(&mut document, results);
    document
}

fn add_model(document: &mut Document, results: &Results) {
    document.heading("Model");
    document.lines(results.about.model.clone());
    let constants = constants(results);
    if !constants.is_empty() {
        document.lines(vec![format!("in every cell: {}", constants.join(", "))]);
    }
    document.paragraph(results.about.conventions.join(" "));
    let warnings = &results.about.warnings;
    for warning in warnings.iter().take(MOST_WARNINGS) {
        document.paragraph(format!("Note: {warning}."));
    }
    if warnings.len() > MOST_WARNINGS {
        document.paragraph(format!(
            "manifest.json has {} more notes.",
            warnings.len() - MOST_WARNINGS
        ));
    }
    for note in choices::unmet(results) {
        document.paragraph(note);
    }
}

fn add_measures(
    document: &mut Document,
    results: &Results,
    tables: Vec<TextTable>,
    cells: usize,
    most_rows: usize,
) {
    add_cells_note(document, results, cells);
    let place = document.elements.len();
    add_cut(document, tables, most_rows);
    document
        .elements
        .insert(place, Element::Paragraph(legend(document)));
}

fn add_cells_note(document: &mut Document, results: &Results, cells: usize) {
    if cells < results.cells.len() {
        document.paragraph(format!(
            "The tables stop after at most {cells} of the {} cells; the CSV files hold them all.",
            results.cells.len()
        ));
    }
}

/// Adds tables until they have so many rows between them.
fn add_cut(document: &mut Document, tables: impl IntoIterator<Item = TextTable>, most_rows: usize) {
    let mut room = most_rows;
    let mut is_cut = false;
    for mut table in tables {
        is_cut |= table.rows.len() > room;
        table.rows.truncate(room);
        room -= table.rows.len();
        document.table(table);
    }
    if is_cut {
        document.paragraph(format!(
            "The tables are cut at {most_rows} rows here; the CSV files and manifest.json hold them whole."
        ));
    }
}

/// The document with the failures, the strengths and the expectations.
fn closed(mut document: Document, results: &Results) -> Document {
    document.heading("Failures");
    let failures = run_tables::failures(results);
    if failures.rows.is_empty() {
        document.paragraph("Every replication gave every result.");
    }
    add_cut(&mut document, [failures], MOST_ROWS);
    let strengths = run_tables::strengths(results);
    if !strengths.rows.is_empty() {
        document.heading("Instrument strength");
        add_cut(&mut document, [strengths], MOST_ROWS);
    }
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
            constants.push(results.about.names.setting(name, value));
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
    add_cut(
        document,
        [run_tables::expectations(results, whole)],
        MOST_ROWS,
    );
}
