//! The columns that a model asks of its data, and those that it gets.

use super::number::DecimalMark;
use crate::error::Error;

/// A column that a model needs.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub name: String,
    pub usage: Usage,
    /// Whether `name` is a block, which stands for the columns name1, name2, ...
    pub block: bool,
}

/// What a model does with a column. Of several uses, the latest in this list decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Usage {
    /// Its values are words as they stand, even 01 or NULL. Only an empty cell is missing.
    Verbatim,
    /// Its values only name groups.
    Labels,
    /// It is a term by itself: numbers, or a factor if it holds text.
    Term,
    Numbers,
}

impl Wanted {
    pub(super) fn matches(&self, header: &str) -> bool {
        let member = |rest: &str| self.block && rest.bytes().all(|byte| byte.is_ascii_digit());
        header
            .strip_prefix(&self.name)
            .is_some_and(|rest| rest.is_empty() || member(rest))
    }
}

/// What the `wanted` columns of a model ask of the one with this header, if anything.
pub(super) fn usage_of(header: &str, wanted: &[Wanted]) -> Option<Usage> {
    let uses = wanted.iter().filter(|wanted| wanted.matches(header));
    let usages = uses.map(|wanted| {
        if wanted.name == header {
            wanted.usage
        } else {
            Usage::Numbers
        }
    });
    usages.max()
}

/// How to read a file, where it does not say so itself.
#[derive(Clone, Debug, Default)]
pub struct Format {
    pub decimal: Option<DecimalMark>,
    pub sheet: Option<String>,
    /// What marks a missing value, besides the usual.
    pub missing: Vec<String>,
    /// Which of the columns that are not wanted to read too, as [`DataTable::others`].
    pub others: Option<fn(&str) -> bool>,
    /// Whether a program wrote it, so that no row is a total, whatever its label.
    pub has_no_totals: bool,
}

/// A column's values, with NaN for missing ones; they may be infinite. Text is coded by its place
/// in `labels`.
#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub values: Vec<f64>,
    pub labels: Option<Vec<String>>,
}

/// The wanted columns that a file has.
#[derive(Clone, Debug)]
pub struct DataTable {
    /// The names of all of the file's columns.
    pub header: Vec<String>,
    pub series: Vec<Series>,
    /// If they were asked for, the other columns that hold only numbers or only text. They have no
    /// bearing on how the wanted ones are read.
    pub others: Vec<Series>,
    pub rows: usize,
    /// What the reader decided that the user should know of.
    pub warnings: Vec<String>,
}

impl DataTable {
    pub fn position(&self, name: &str) -> Option<usize> {
        self.series.iter().position(|series| series.name == name)
    }

    /// The names of the columns that hold text.
    pub fn text_columns(&self) -> Vec<String> {
        self.series
            .iter()
            .filter(|series| series.labels.is_some())
            .map(|series| series.name.clone())
            .collect()
    }

    /// Whether every column has a finite value in a row.
    pub fn is_complete(&self, row: usize) -> bool {
        self.series
            .iter()
            .all(|series| series.values[row].is_finite())
    }

    /// The error for a variable that the file lacks.
    pub fn lacks(&self, name: &str) -> Error {
        let error = Error::unknown(
            "variable",
            name,
            self.header.iter().filter(|name| !name.is_empty()),
        )
        .context("the data have no such column");
        let is_part = |column: &&String| {
            column
                .split(['-', '+', ':', '*'])
                .any(|part| part.trim() == name)
        };
        match self.header.iter().find(is_part) {
            Some(column) => error.help(format!(
                "for the column {column}, write `{column}` between backticks"
            )),
            None => error,
        }
    }
}

impl Series {
    /// A value as the data wrote it.
    pub fn name_of(&self, value: f64) -> String {
        match &self.labels {
            Some(labels) => labels[value as usize].clone(),
            None => value.to_string(),
        }
    }
}
