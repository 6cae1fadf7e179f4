//! Holding results against the values that an experiment expects of them.

use crate::error::{Error, Result, quoted_list};
use crate::experiment::Experiment;
use crate::experiment::reporting::Expectation;
use crate::measures::Measure;
use crate::model::tokens::term_name;
use crate::store::results::{ExpectationOutcome, Results, Row};

/// The Monte Carlo errors that are added to a tolerance when `--replications` shortens a run.
const TRIAL_ERRORS: f64 = 5.0;

/// The row that an expectation is about, if a cell has it.
pub fn row<'a>(expectation: &Expectation, rows: &'a [Row]) -> Result<Option<&'a Row>> {
    let fitting: Vec<&Row> = rows
        .iter()
        .filter(|row| is_about(expectation, row))
        .collect();
    if fitting.len() > 1 {
        let terms = quoted_list(fitting.iter().map(|row| row.subject()));
        return Err(Error::new("this expectation fits several rows")
            .at(&expectation.span)
            .help(format!("add a `term`: one of {terms}")));
    }
    Ok(fitting.first().copied())
}

fn is_about(expectation: &Expectation, row: &Row) -> bool {
    if row.is_test != expectation.of_test || row.label != expectation.label {
        return false;
    }
    let Some(term) = &expectation.term else {
        return true;
    };
    let names = [&row.subject(), &row.term, &row.equation];
    names.contains(&term) || names.contains(&&term_name(term))
}

pub fn judge(experiment: &Experiment, results: &Results) -> Result<Vec<ExpectationOutcome>> {
    let mut verdicts = Vec::new();
    if experiment.stated_expectations().is_empty() {
        return Ok(verdicts);
    }
    for (index, cell) in results.cells.iter().enumerate() {
        let point = experiment.grid.point(index)?;
        for expectation in experiment.expectations(&point)? {
            let Some(row) = row(&expectation, &cell.rows)? else {
                continue;
            };
            let Measure { value: found, mcse } =
                row.measure(&expectation.measure).unwrap_or_default();
            // A tolerance is meant for the file's replications; a shorter trial gets room for its
            // own error.
            let mut tolerance = expectation.tolerance;
            if experiment.is_shortened(&point)? {
                tolerance += TRIAL_ERRORS * mcse.unwrap_or(0.0).max(1.0 / row.replications as f64);
            }
            verdicts.push(ExpectationOutcome {
                cell: results.describe(cell),
                label: expectation.label,
                subject: row.subject(),
                measure: expectation.measure,
                expected: expectation.value,
                tolerance,
                found,
                met: found.is_some_and(|found| (found - expectation.value).abs() <= tolerance),
                source: expectation.source,
            });
        }
    }
    Ok(verdicts)
}
