//! What a chosen plot or a display name refers to among a run's results.

use std::collections::HashSet;

use super::distinct::distinct;
use crate::error::{Error, Result, quoted_list};
use crate::experiment::figures::{DISTRIBUTION, PlotChoice};
use crate::experiment::reporting::{SAME_VALUE, every_measure};
use crate::store::results::{CellResults, Results, Row};

/// The measures of a plot that names none.
pub const USUAL_MEASURES: [&str; 3] = ["median_bias", "decile_range", "coverage"];

/// The part of the results that a plot shows.
#[cfg_attr(not(feature = "plots"), allow(dead_code))]
pub struct Chosen<'a> {
    pub cells: Vec<&'a CellResults>,
    /// `None` if one cell is left.
    pub x: Option<&'a str>,
    pub measures: Vec<&'a str>,
    pub subject: String,
    labels: &'a [String],
}

impl<'a> Chosen<'a> {
    pub fn new(results: &'a Results, choice: &'a PlotChoice) -> Result<Self> {
        choice.check(&results.about.parameters)?;
        let cells = chosen_cells(results, choice)?;
        let labels = distinct(results.all_rows().map(Row::label));
        if let Some(unknown) = choice
            .estimators
            .iter()
            .find(|label| !labels.contains(&label.as_str()))
        {
            return Err(Error::unknown("estimator or test", unknown, labels));
        }
        let mut chosen = Self {
            x: horizontal_axis(results, choice, &cells)?,
            cells,
            measures: choice.y.iter().map(String::as_str).collect(),
            subject: String::new(),
            labels: &choice.estimators,
        };
        let rows = chosen.cells.iter().flat_map(|cell| &cell.rows);
        let mut rows: Vec<&Row> = rows.filter(|row| chosen.has_method(row)).collect();
        if chosen.measures.is_empty() {
            let has_estimators = rows.iter().any(|row| !row.is_test);
            chosen.measures = if has_estimators {
                USUAL_MEASURES.to_vec()
            } else {
                vec!["rejection_rate"]
            };
        }
        if let Some(term) = &choice.term {
            rows.retain(|row| row.subject() == *term);
            if rows.is_empty() {
                return Err(Error::unknown(
                    "term",
                    term,
                    distinct(results.all_rows().map(Row::subject)),
                ));
            }
        }
        rows.retain(|row| {
            chosen
                .measures
                .iter()
                .any(|measure| has_value(row, measure))
        });
        let Some(first) = rows
            .iter()
            .find(|row| !row.is_of_intercept())
            .or(rows.first())
        else {
            return Err(Error::new(
                "the chosen estimators and tests have no value of these measures",
            ));
        };
        chosen.subject = first.subject();
        Ok(chosen)
    }

    fn has_method(&self, row: &Row) -> bool {
        self.labels.is_empty() || self.labels.contains(&row.label)
    }

    #[cfg(feature = "plots")]
    pub fn has(&self, row: &Row) -> bool {
        self.has_method(row) && row.subject() == self.subject
    }
}

pub fn has_value(row: &Row, measure: &str) -> bool {
    if measure == DISTRIBUTION {
        return row.histogram.is_some();
    }
    row.value(measure).is_some()
}

fn chosen_cells<'a>(results: &'a Results, choice: &PlotChoice) -> Result<Vec<&'a CellResults>> {
    let mut cells: Vec<&CellResults> = results.cells.iter().collect();
    for (j, parameter) in results.about.parameters.iter().enumerate() {
        let Some(values) = choice.cell.get(parameter) else {
            continue;
        };
        let known = distinct(cells.iter().map(|cell| cell.key[j].as_str()));
        for value in values {
            if !known.iter().any(|known| is_same_value(known, value)) {
                let error = Error::new(format!("no chosen cell has {parameter} = {value}"));
                return Err(error.help(format!("the choices are {}", quoted_list(known))));
            }
        }
        cells.retain(|cell| {
            values
                .iter()
                .any(|value| is_same_value(&cell.key[j], value))
        });
    }
    Ok(cells)
}

fn is_same_value(known: &str, given: &str) -> bool {
    match (known.parse::<f64>(), given.parse::<f64>()) {
        (Ok(known), Ok(given)) => (known - given).abs() <= SAME_VALUE * known.abs(),
        _ => known == given,
    }
}

/// The stated axis, or else the first along which the cells still differ.
fn horizontal_axis<'a>(
    results: &'a Results,
    choice: &'a PlotChoice,
    cells: &[&CellResults],
) -> Result<Option<&'a str>> {
    if let Some(x) = &choice.x {
        if !results.about.axes.contains(x) {
            let error = Error::new(format!("`{x}` is no axis of the grid"));
            return Err(error.help("choose a parameter that was given several values"));
        }
        return Ok(Some(x));
    }
    for (j, axis) in results.about.axis_columns() {
        if cells.iter().any(|cell| cell.key[j] != cells[0].key[j]) {
            return Ok(Some(axis));
        }
    }
    Ok(None)
}

/// What can have a display name in some results.
pub struct Nameable<'a> {
    /// The parameters, measures, methods and terms.
    keys: Vec<String>,
    /// The parameters' values, which are too many to offer as choices.
    values: HashSet<&'a str>,
}

impl<'a> Nameable<'a> {
    pub fn new(results: &'a Results) -> Self {
        let measures = every_measure().into_iter().chain([DISTRIBUTION]);
        let labels = distinct(results.all_rows().map(Row::label));
        let mut keys = results.about.parameters.clone();
        keys.extend(measures.chain(labels).map(str::to_owned));
        keys.extend(distinct(results.all_rows().map(Row::subject)));
        let values = results.cells.iter().flat_map(|cell| &cell.key);
        Self {
            keys,
            values: values.map(String::as_str).collect(),
        }
    }

    /// Refuses a key that stands for nothing in the results.
    pub fn check(&self, key: &str) -> Result<()> {
        if self.values.contains(key) || self.keys.iter().any(|known| known == key) {
            return Ok(());
        }
        Err(Error::unknown(
            "parameter, method, term or measure",
            key,
            &self.keys,
        ))
    }
}

/// The choices that could not be followed, in words. `--set` may have taken away what they are about,
/// so they stop no run.
pub fn unmet(results: &Results) -> Vec<String> {
    let mut notes = Vec::new();
    for choice in &results.about.plots {
        if let Err(error) = Chosen::new(results, choice) {
            notes.push(format!(
                "The plot `{}` is left out: {}.",
                choice.name,
                error.message()
            ));
        }
    }
    if results.about.names.is_empty() {
        return notes;
    }
    let nameable = Nameable::new(results);
    for key in results.about.names.by_key.keys() {
        if nameable.check(key).is_err() {
            notes.push(format!(
                "`{key}` has a display name, but is not in these results."
            ));
        }
    }
    notes
}
