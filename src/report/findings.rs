//! What a run found, in a few lines: where each estimator does worst, and which coincide.

use indexmap::IndexMap;

use super::digits::with_error;
use super::distinct::distinct;
use super::document::Document;
use crate::error::{counted, joined};
use crate::store::results::{CellResults, Results, Row, by_method};

/// Estimators coincide if these measures differ by less than this share of their spread and size. That is
/// far below any Monte Carlo error, and above the error of an iterative search.
const COMPARED: [&str; 3] = ["q10", "median_bias", "q90"];
const COINCIDENT: f64 = 1e-6;
/// The sets of coinciding estimators that are listed.
const MOST_SETS: usize = 6;

/// A row of the results, and its cell.
#[derive(Clone, Copy)]
struct Place<'a> {
    cell: &'a CellResults,
    row: &'a Row,
}

pub fn add(document: &mut Document, results: &Results) {
    // An intercept's bias is in other units than a slope's, and is seldom of interest.
    let has_slopes = results
        .all_rows()
        .any(|row| !row.is_test && !row.is_of_intercept());
    let mut by_estimator: IndexMap<&str, Vec<Place>> = IndexMap::new();
    for cell in &results.cells {
        for row in cell
            .rows
            .iter()
            .filter(|row| !row.is_test && row.is_of_intercept() != has_slopes)
        {
            by_estimator
                .entry(&row.label)
                .or_default()
                .push(Place { cell, row });
        }
    }
    let subjects = distinct(
        by_estimator
            .values()
            .flatten()
            .map(|place| place.row.subject()),
    );
    let names = &results.about.names;
    let scope = match &subjects[..] {
        [] => return,
        [only] => names.of(only).to_owned(),
        _ => counted(subjects.len(), "coefficient"),
    };
    document.paragraph(match results.cells.len() {
        1 if subjects.len() == 1 => format!("Coverage and median bias, for {scope}:"),
        1 => format!("The worst coverage and median bias, over {scope}:"),
        cells => format!("The worst coverage and median bias, for {scope} in {cells} cells:"),
    });
    let findings = Findings {
        results,
        names_terms: subjects.len() > 1,
    };
    let mut lines = Vec::new();
    for (label, places) in &by_estimator {
        lines.push(format!("{}: {}", names.of(label), findings.worst(places)));
    }
    lines.extend(findings.coincidences());
    document.lines(lines);
}

struct Findings<'a> {
    results: &'a Results,
    /// Whether a place is a coefficient as well as a cell.
    names_terms: bool,
}

/// The first place at which a measure's `badness` is greatest.
fn worst_of<'a>(
    places: &[Place<'a>],
    measure: &str,
    badness: fn(f64, &CellResults) -> f64,
) -> Option<Place<'a>> {
    let mut worst = None;
    let mut greatest = f64::NEG_INFINITY;
    for place in places {
        if let Some(found) = place.row.value(measure)
            && badness(found, place.cell) > greatest
        {
            greatest = badness(found, place.cell);
            worst = Some(*place);
        }
    }
    worst
}

impl Findings<'_> {
    fn worst(&self, places: &[Place]) -> String {
        let Some(biased) = worst_of(places, "median_bias", |bias, _| bias.abs()) else {
            return "no estimates".into();
        };
        let bias = format!(
            "bias {}{}",
            shown(biased.row, "median_bias"),
            self.at(biased)
        );
        let Some(least) = worst_of(places, "coverage", |coverage, cell| cell.level - coverage)
        else {
            return format!("no intervals; {bias}");
        };
        let coverage = format!("coverage {}", shown(least.row, "coverage"));
        if std::ptr::eq(least.row, biased.row) {
            format!("{coverage} and {bias}")
        } else {
            format!("{coverage}{}; {bias}", self.at(least))
        }
    }

    /// Where that is, if there is more than one place.
    fn at(&self, place: Place) -> String {
        let mut words = String::new();
        if self.names_terms {
            words += &format!(" for {}", self.results.about.names.of(&place.row.subject()));
        }
        if !self.results.about.axes.is_empty() {
            words += &format!(" at {}", self.results.display(place.cell));
        }
        words
    }

    fn coincidences(&self) -> Vec<String> {
        let cells = &self.results.cells;
        let of_cells: Vec<Vec<Vec<&str>>> = cells.iter().map(coinciding).collect();
        let mut sets = distinct(of_cells.iter().flatten());
        // The smallest sets hold most widely.
        sets.sort_by_key(|set| set.len());
        let mut lines = Vec::new();
        for set in sets.iter().take(MOST_SETS) {
            let includes_set = |found: &Vec<&str>| set.iter().all(|label| found.contains(label));
            let mut holding = Vec::new();
            for (cell, found) in cells.iter().zip(&of_cells) {
                if found.iter().any(includes_set) {
                    holding.push(cell);
                }
            }
            let labels = joined(set.iter().map(|label| self.results.about.names.of(label)));
            lines.push(format!(
                "{labels} give the same estimates{}",
                self.extent(&holding)
            ));
        }
        if sets.len() > MOST_SETS {
            lines.push(format!(
                "{} coincide in some cells too",
                counted(sets.len() - MOST_SETS, "further set")
            ));
        }
        lines
    }

    /// Some of the cells in words, with the values that they share.
    fn extent(&self, cells: &[&CellResults]) -> String {
        let about = &self.results.about;
        let all = self.results.cells.len();
        if cells.len() == all {
            return if all == 1 { "" } else { " in every cell" }.into();
        }
        let mut shared = Vec::new();
        for (j, axis) in about.axis_columns() {
            if cells.iter().all(|cell| cell.key[j] == cells[0].key[j]) {
                shared.push(about.names.setting(axis, &cells[0].key[j]));
            }
        }
        let with = if shared.is_empty() {
            String::new()
        } else {
            format!(", with {}", shared.join(", "))
        };
        format!(" in {} of {all} cells{with}", cells.len())
    }
}

fn shown(row: &Row, measure: &str) -> String {
    let found = row.measure(measure).unwrap_or_default();
    with_error(found.value.unwrap_or(f64::NAN), found.mcse, 1).value
}

/// The sets of two or more estimators that agree on every coefficient in a cell.
fn coinciding(cell: &CellResults) -> Vec<Vec<&str>> {
    let mut sets: Vec<Vec<&[Row]>> = Vec::new();
    for rows in by_method(&cell.rows).filter(|rows| !rows[0].is_test) {
        let agrees = |set: &&mut Vec<&[Row]>| {
            set[0].len() == rows.len() && set[0].iter().zip(rows).all(|(a, b)| coincide(a, b))
        };
        match sets.iter_mut().find(agrees) {
            Some(set) => set.push(rows),
            None => sets.push(vec![rows]),
        }
    }
    sets.retain(|set| set.len() > 1);
    sets.iter()
        .map(|set| set.iter().map(|rows| rows[0].label()).collect())
        .collect()
}

fn coincide(a: &Row, b: &Row) -> bool {
    let spread = a.value("decile_range").unwrap_or(0.0);
    let agree_on = |measure: &&str| match (a.value(measure), b.value(measure)) {
        (Some(x), Some(y)) => (x - y).abs() <= COINCIDENT * (spread + x.abs()),
        _ => false,
    };
    a.equation == b.equation && a.term == b.term && COMPARED.iter().all(agree_on)
}
