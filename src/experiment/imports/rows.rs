//! The rows of a file of estimates, each read by itself.

use std::path::Path;

use crate::data::text::unguarded;
use crate::data::{DataTable, Format, Series, Usage, Wanted, is_missing};
use crate::error::{Error, Result, quoted_list};
use crate::estimate::Interval;
use crate::experiment::columns::{CASE, NO_STD_ERROR, REPLICATION, interval_columns};
use crate::experiment::parameters::whole;
use crate::external::{Answer, one_line};
use crate::limits;

const ESTIMATOR: &str = "estimator";
const EQUATION: &str = "equation";
const TERM: &str = "term";
const ESTIMATE: &str = "estimate";
const STD_ERROR: &str = "std_error";
const STATUS: &str = "status";
/// The run knows it better.
const TRUTH: &str = "truth";
const REQUIRED: [&str; 5] = [REPLICATION, ESTIMATOR, EQUATION, TERM, ESTIMATE];

pub struct ImportFile {
    name: String,
    table: DataTable,
    interval_columns: [&'static str; 2],
}

/// A row, but for its parameters.
pub struct ImportRow<'a> {
    pub replication: usize,
    pub estimator: &'a str,
    pub equation: &'a str,
    pub term: &'a str,
    pub answer: Answer,
}

impl ImportFile {
    /// `parameters` are the columns that may say which cell a row belongs to.
    pub fn read(path: &Path, parameters: &[String]) -> Result<Self> {
        let interval_columns = interval_columns(parameters);
        let mut names: Vec<&str> = parameters.iter().map(String::as_str).collect();
        names.extend(REQUIRED);
        names.extend([STD_ERROR, STATUS]);
        names.extend(interval_columns);
        let mut wanted = Vec::new();
        for name in names {
            let is_text = [CASE, ESTIMATOR, EQUATION, TERM, STATUS].contains(&name);
            wanted.push(Wanted {
                name: name.to_owned(),
                usage: if is_text {
                    Usage::Verbatim
                } else {
                    Usage::Numbers
                },
                block: false,
            });
        }
        let format = Format {
            has_no_totals: true,
            ..Format::default()
        };
        let file = Self {
            name: path.display().to_string(),
            table: DataTable::read(path, &wanted, &format)?,
            interval_columns,
        };

        let [lower, upper] = interval_columns;
        let mut required = REQUIRED.to_vec();
        if file.column(lower).is_some() || file.column(upper).is_some() {
            required.extend(interval_columns);
        }
        required.retain(|name| file.column(name).is_none());
        if !required.is_empty() {
            return Err(Error::new(format!(
                "{} has no column {}",
                file.name,
                quoted_list(required)
            ))
            .help(format!(
                "it needs the parameters that vary, {}; it may have `{STD_ERROR}`, `{STATUS}`, \
                 and `{lower}` with `{upper}`",
                quoted_list(REQUIRED)
            )));
        }
        Ok(file)
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for warning in &self.table.warnings {
            warnings.push(format!("{}: {warning}", self.name));
        }
        let mut ignored = self.table.header.clone();
        ignored.retain(|name| !name.is_empty() && name != TRUTH && self.column(name).is_none());
        if !ignored.is_empty() {
            warnings.push(format!(
                "{} has columns that are no parameters of the run and no columns of draws.csv, \
                 which are ignored: {}",
                self.name,
                quoted_list(ignored)
            ));
        }
        warnings
    }

    pub fn len(&self) -> usize {
        self.table.rows
    }

    pub fn column(&self, name: &str) -> Option<&Series> {
        Some(&self.table.series[self.table.position(name)?])
    }

    pub fn is_blank(&self, row: usize) -> bool {
        self.table
            .series
            .iter()
            .all(|series| series.values[row].is_nan())
    }

    /// NaN where the column or the cell is missing.
    fn number(&self, name: &str, row: usize) -> f64 {
        self.column(name)
            .map_or(f64::NAN, |series| series.values[row])
    }

    fn optional_text(&self, name: &str, row: usize) -> Option<&str> {
        let series = self.column(name)?;
        let code = Some(series.values[row]).filter(|code| !code.is_nan())?;
        Some(unguarded(&series.labels.as_ref()?[code as usize]))
    }

    pub fn text(&self, name: &str, row: usize) -> Result<&str> {
        self.optional_text(name, row).ok_or_else(|| empty(name))
    }

    pub fn row(&self, row: usize) -> Result<ImportRow<'_>> {
        let replication = self.number(REPLICATION, row);
        if replication.is_nan() {
            return Err(empty(REPLICATION));
        }

        Ok(ImportRow {
            replication: whole(REPLICATION, replication, 1..=limits::CELL_VALUES)?,
            estimator: self.text(ESTIMATOR, row)?,
            equation: self.text(EQUATION, row)?,
            term: self.text(TERM, row)?,
            answer: self.answer(row),
        })
    }

    /// Any status but `ok` is the reason of a failure, or of a lack of a standard error.
    fn answer(&self, row: usize) -> Answer {
        let [lower, upper] = self.interval_columns.map(|name| self.number(name, row));
        let mut answer = Answer::of_estimate(
            self.number(ESTIMATE, row),
            self.number(STD_ERROR, row),
            Interval { lower, upper },
        );
        let status = self.optional_text(STATUS, row).unwrap_or_default();
        if is_missing(status) || status.eq_ignore_ascii_case("ok") {
            return answer;
        }
        let Some(reason) = status.strip_prefix(NO_STD_ERROR) else {
            return Answer::of_failure(status);
        };
        if let Answer::Estimate(estimate) = &mut answer {
            estimate.std_error = Err(one_line(reason));
        }
        answer
    }
}

pub fn empty(column: &str) -> Error {
    Error::new(format!("`{column}` is empty"))
}
