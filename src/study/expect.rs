//! Holding results against the values that an experiment expects of them.

use crate::error::{Error, Result, quoted_list};
use crate::experiment::Experiment;
use crate::experiment::reporting::Expectation;
use crate::measures::Measure;
use crate::model::syntax::term_name;
use crate::store::results::{Results, Row, Verdict};

/// The Monte Carlo errors that are added to a tolerance when `--replications` shortens a run.
const TRIAL_ERRORS: f64 = 5.0;

/// The row that an expectation is about, if a cell has it.
pub(super) fn row<'a>(expectation: &Expectation, rows: &'a [Row]) -> Result<Option<&'a Row>> {
    let names = |row: &Row, term: &String| {
        [&row.subject(), &row.term, &row.equation].iter().any(|name| *name == term || **name == term_name(term))
    };
    let matches = |row: &&Row| {
        row.is_test == expectation.of_test
            && row.label == expectation.label
            && expectation.term.as_ref().is_none_or(|term| names(row, term))
    };
    match rows.iter().filter(matches).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [row] => Ok(Some(row)),
        ref several => Err(Error::new("this expectation fits several rows")
            .at(&expectation.span)
            .help(format!("add a `term`: one of {}", quoted_list(several.iter().map(|row| row.subject()))))),
    }
}

pub(super) fn judge(experiment: &Experiment, results: &Results) -> Result<Vec<Verdict>> {
    let mut verdicts = Vec::new();
    for (index, cell) in results.cells.iter().enumerate().filter(|_| !experiment.stated_expectations().is_empty()) {
        let point = experiment.grid.point(index)?;
        for expectation in experiment.expectations(&point)? {
            let Some(row) = row(&expectation, &cell.rows)? else { continue };
            let Expectation { label, measure, value, tolerance, source, .. } = expectation;
            let Measure { value: found, mcse } = row.measure(&measure).unwrap_or_default();
            // A tolerance is meant for the file's replications; a shorter trial gets room for its own error.
            let is_trial = experiment.is_shortened(&point)?;
            let tolerance = tolerance
                + if is_trial { TRIAL_ERRORS * mcse.unwrap_or(0.0).max(1.0 / row.replications as f64) } else { 0.0 };
            let met = found.is_some_and(|found| (found - value).abs() <= tolerance);
            verdicts.push(Verdict {
                cell: results.describe(cell),
                label,
                subject: row.subject(),
                measure,
                expected: value,
                tolerance,
                found,
                met,
                source,
            });
        }
    }
    Ok(verdicts)
}
