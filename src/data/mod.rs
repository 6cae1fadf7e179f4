//! Reading tables, and the sample that estimators read.

mod collector;
mod column;
mod delimited;
mod dialect;
mod fields;
mod number;
mod rows;
mod sample;
mod stata;
pub mod text;
mod totals;
mod workbook;

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;
pub use number::DecimalMark;
pub use sample::{Groups, Sample};

use crate::error::{Error, Result};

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
    /// Its values only name groups.
    Labels,
    /// It is a term by itself: numbers, or a factor if it holds text.
    Term,
    Numbers,
}

impl Wanted {
    fn matches(&self, header: &str) -> bool {
        let member = |rest: &str| self.block && rest.bytes().all(|byte| byte.is_ascii_digit());
        header.strip_prefix(&self.name).is_some_and(|rest| rest.is_empty() || member(rest))
    }
}

/// How to read a file where it does not say so itself.
#[derive(Clone, Debug, Default)]
pub struct Format {
    pub decimal: Option<DecimalMark>,
    pub sheet: Option<String>,
}

/// A column's values, with NaN for missing ones; they may be infinite. Text is coded by its place in `labels`.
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
    pub rows: usize,
    /// What the reader decided that the user should know of.
    pub warnings: Vec<String>,
}

impl DataTable {
    /// Reads delimited text, a workbook or a Stata file, told apart by their first bytes. Any may
    /// be compressed by gzip. The file is read once from start to end, so it may be a pipe.
    pub fn read(path: &Path, wanted: &[Wanted], format: &Format) -> Result<Self> {
        let failed = |cause| Error::io("read the data file", path, cause);
        let mut source = Peeked::new(Box::new(File::open(path).map_err(failed)?)).map_err(failed)?;
        if source.start.starts_with(b"\x1f\x8b") {
            source = Peeked::new(Box::new(MultiGzDecoder::new(source.whole()))).map_err(failed)?;
        }
        let start = &source.start[..];
        let table = if start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xd0\xcf\x11\xe0") {
            workbook::read(source.whole(), wanted, format)
        } else if start.starts_with(b"<stata_dta>") || matches!(start, [102..=115, 0..=2, 1, ..]) {
            stata::read(source.whole(), wanted)
        } else {
            let encoding = text::declared(start);
            delimited::read(source.whole(), encoding, wanted, format)
        };
        table.map_err(|error| error.context(&format!("in {}", path.display())))
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.series.iter().position(|series| series.name == name)
    }

    /// The names of the columns that hold text.
    pub fn text_columns(&self) -> Vec<String> {
        self.series.iter().filter(|series| series.labels.is_some()).map(|series| series.name.clone()).collect()
    }

    /// Whether every column has a finite value in a row.
    pub fn is_complete(&self, row: usize) -> bool {
        self.series.iter().all(|series| series.values[row].is_finite())
    }

    /// The error for a variable that the file lacks.
    pub fn lacks(&self, name: &str) -> Error {
        let error = Error::unknown("variable", name, self.header.iter().filter(|name| !name.is_empty()))
            .context("the data have no such column");
        let is_part = |column: &&String| column.split(['-', '+', ':', '*']).any(|part| part.trim() == name);
        match self.header.iter().find(is_part) {
            Some(column) => error.help(format!("for the column {column}, write `{column}` between backticks")),
            None => error,
        }
    }
}

/// A source whose first bytes have been read.
struct Peeked {
    start: Vec<u8>,
    rest: Box<dyn Read>,
}

impl Peeked {
    fn new(mut rest: Box<dyn Read>) -> std::io::Result<Self> {
        let mut start = Vec::new();
        rest.by_ref().take(200).read_to_end(&mut start)?;
        Ok(Self { start, rest })
    }

    fn whole(self) -> impl Read {
        Cursor::new(self.start).chain(self.rest)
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

#[cfg(test)]
mod tests;
