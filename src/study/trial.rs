//! Whether a user's function that has only failed so far is broken, and should stop the run.
//!
//! It is tried on the same early samples whatever the threads, the shard or the work resumed. That
//! happens before any of its failures is stored, so that a run which stops for want of a package,
//! say, can be resumed as if it had not.

use crate::error::{Error, Result, counted};
use crate::experiment::Experiment;
use crate::external::{Answer, DIED, ShouldStop, SuppliedMethod, Suppliers};

/// So many first replications are tried, in so many cells that are spread over the grid.
const REPLICATIONS: usize = 20;
const CELLS: usize = 5;
/// A worker is slow to replace, so the trial ends once this many samples have killed one.
const DEATHS: usize = 5;

pub fn check_doubtful(
    experiment: &Experiment,
    suppliers: &Suppliers,
    should_stop: ShouldStop,
) -> Result<()> {
    for method in suppliers
        .methods()
        .iter()
        .filter(|method| method.is_in_doubt())
    {
        let mut trial = Trial {
            suppliers,
            method,
            should_stop,
            reasons: Vec::new(),
        };
        for index in spread(experiment.grid.len()) {
            trial.add_cell(experiment, index)?;
        }
        if method.is_in_doubt()
            && let Some(first) = trial.reasons.first()
        {
            return Err(Error::new(format!(
                "`{}` failed on all of {}, starting with: {first}",
                method.label,
                counted(trial.reasons.len(), "early sample")
            ))
            .help(
                "to try it by hand, take a sample from `simeq.samples` in Python, or from `simeq \
                 draw`",
            ));
        }
    }
    Ok(())
}

/// The first cell, the last, and some between them.
fn spread(cells: usize) -> Vec<usize> {
    let mut indices: Vec<usize> = (0..CELLS).map(|i| i * (cells - 1) / (CELLS - 1)).collect();
    indices.dedup();
    indices
}

struct Trial<'a> {
    suppliers: &'a Suppliers<'a>,
    method: &'a SuppliedMethod<'a>,
    should_stop: ShouldStop<'a>,
    /// One for each sample that it has failed on.
    reasons: Vec<String>,
}

impl Trial<'_> {
    fn is_decided(&self) -> bool {
        let deaths = self
            .reasons
            .iter()
            .filter(|reason| reason.starts_with(DIED));
        !self.method.is_in_doubt() || deaths.count() >= DEATHS
    }

    fn add_cell(&mut self, experiment: &Experiment, index: usize) -> Result<()> {
        if self.is_decided() {
            return Ok(());
        }
        let cell = experiment.cell(index)?;
        let mut inquiries = cell.plan.inquiries();
        inquiries.retain(|inquiry| self.method.answers(inquiry));
        for replication in 1..=REPLICATIONS {
            if self.is_decided() {
                break;
            }
            let batch = cell
                .batch_of(replication)
                .map_err(|error| experiment.in_cell(error, &cell.point))?;
            let mut answers = Vec::new();
            for inquiry in &inquiries {
                answers.extend(self.suppliers.ask(inquiry, &batch, self.should_stop)?);
            }
            if let Some(Answer::Failure(reason)) = answers.into_iter().next() {
                self.reasons.push(reason);
            }
        }
        Ok(())
    }
}
