//! The rows of the data that a file's `subset` keeps.

use super::dataset::Dataset;
use super::file::Given;
use super::parameters::Parameters;
use crate::data::{Series, Usage, number_in_label};
use crate::error::{Error, Located, Result};
use crate::model::expression::Expr;
use crate::model::syntax::{self, Condition, TextMatch};
use crate::numeric::Matrix;

pub struct Subset {
    condition: Located<Condition>,
}

impl Subset {
    pub fn new(stated: &Given<String>) -> Result<Self> {
        Ok(Self {
            condition: stated.parsed(syntax::condition)?,
        })
    }

    fn text_match(&self, leaf: &str) -> Option<&TextMatch> {
        self.condition
            .value
            .matches
            .iter()
            .find(|found| found.leaf == leaf)
    }

    /// The columns that it reads. None is asked for as numbers alone, which would keep a formula
    /// from taking it as a factor.
    pub fn columns(&self) -> Vec<(&str, Usage)> {
        let mut columns = Vec::new();
        for leaf in self.condition.value.expr.leaves() {
            columns.push(match self.text_match(&leaf.name) {
                Some(found) => (found.variable.as_str(), Usage::Labels),
                None => (leaf.name.as_str(), Usage::Term),
            });
        }
        columns
    }

    /// Keeps the rows in which the condition holds, and warns of those where it is undefined.
    pub fn apply(&self, dataset: &mut Dataset, point: &Parameters) -> Result<Option<String>> {
        let placed = |error: Error| error.at(&self.condition.span);
        let holds = self.evaluate(dataset, point).map_err(placed)?;
        dataset.rows.retain(|&row| holds[row].abs() > 0.0);
        if dataset.rows.is_empty() {
            return Err(placed(Error::new("no row of the data is in the subset")));
        }
        let undefined = holds.iter().filter(|value| value.is_nan()).count();
        Ok((undefined > 0).then(|| {
            format!(
                "the subset is undefined in {undefined} of the rows, for missing values, and \
                 leaves them out"
            )
        }))
    }

    fn evaluate(&self, dataset: &Dataset, point: &Parameters) -> Result<Matrix> {
        let table = &dataset.table;
        // A column comes before a parameter of its name.
        let expr = self.condition.value.expr.substitute(&mut |leaf| {
            Ok(match point.get(&leaf.name) {
                Some(value) if table.position(&leaf.name).is_none() => Expr::Number(value),
                _ => Expr::Leaf(leaf.clone()),
            })
        })?;
        dataset.evaluate_with(&expr, |name| match self.text_match(name) {
            Some(found) => matches(dataset.column(&found.variable)?, &found.text),
            None => numbers(dataset.column(name)?),
        })
    }
}

/// 1 where a column has this text, and 0 where it has another.
fn matches((series, values): (&Series, &[f64]), text: &str) -> Result<Matrix> {
    let value = match &series.labels {
        Some(labels) => {
            let place = labels.iter().position(|label| label == text.trim());
            let unknown =
                || Error::unknown("value", text, labels).context(&format!("of `{}`", series.name));
            place.ok_or_else(unknown)? as f64
        }
        None => number_in_label(text).ok_or_else(|| {
            Error::new(format!(
                "`{}` holds numbers, and is compared with the text `{text}`",
                series.name
            ))
        })?,
    };
    Ok(where_present(values, |own| f64::from(own == value)))
}

/// A column's values or, if it has labels, the numbers that those spell.
fn numbers((series, values): (&Series, &[f64])) -> Result<Matrix> {
    let Some(labels) = &series.labels else {
        return Ok(Matrix::from_slice(values));
    };
    let mut spelled = Vec::new();
    for label in labels {
        spelled.push(number_in_label(label).ok_or_else(|| {
            Error::new(format!("`{}` holds text, such as `{label}`", series.name)).help(format!(
                "compare it with a text in quotes: {} == '{label}'",
                series.name
            ))
        })?);
    }
    Ok(where_present(values, |code| spelled[code as usize]))
}

/// A function of each value, which stays missing where the value is.
fn where_present(values: &[f64], function: impl Fn(f64) -> f64) -> Matrix {
    Matrix::vector(values.len(), |row| {
        if values[row].is_nan() {
            f64::NAN
        } else {
            function(values[row])
        }
    })
}
