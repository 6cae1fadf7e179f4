//! One replication: draw, estimate, test, record.
//!
//! Each row of the results has two channels: an estimate and its standard error, or a statistic and
//! its verdict. A failure is NaN in the first and its code in the second. An estimate without a
//! standard error has minus one less the code of the reason in the second. Random coefficients add
//! a channel for each estimate's truth.

use std::ops::Range;

use crate::error::Result;
use crate::estimate::leverage::Trimmings;
use crate::estimate::{Estimate, FactoredSample, Failure};
use crate::experiment::cell::Cell;
use crate::experiment::plan::{Estimation, Reported};
use crate::inference::{Subject, TestInput, TestMethod, Tested};
use crate::model::CoefficientId;
use crate::numeric::Matrix;
use crate::store::block::{Block, Blocks};
use crate::store::results::NO_STD_ERROR;
use crate::store::run_tables::Draw;

/// Bits of a verdict.
pub const REJECTED: u8 = 1;
pub const HAS_SET: u8 = 2;
pub const UNBOUNDED: u8 = 4;

/// The rows of a cell's results, and so the channels of its blocks.
pub struct Channels<'a> {
    pub cell: &'a Cell,
    pub estimates: Vec<(&'a Estimation, CoefficientId)>,
    pub tests: Vec<(&'a str, Subject)>,
}

/// One replication's estimate of one coefficient.
#[derive(Clone, Copy)]
pub struct Recorded {
    pub std_error: Result<f64, Failure>,
}

impl Recorded {
    #[inline]
    fn encode(estimate: &Estimate, place: usize) -> [f64; 2] {
        let second = match estimate.lacks_errors {
            None => estimate.std_error(place),
            Some(reason) => -1.0 - reason.code() as f64,
        };
        [estimate.coefficients[place], second]
    }

    #[inline]
    pub fn decode(first: f64, second: f64) -> Result<Self, Failure> {
        if first.is_nan() {
            return Err(Failure::from_code(second as usize));
        }
        let std_error = if second < 0.0 { Err(Failure::from_code((-1.0 - second) as usize)) } else { Ok(second) };
        Ok(Self { std_error })
    }
}

impl<'a> Channels<'a> {
    pub fn new(cell: &'a Cell) -> Self {
        let reported = |e: &'a Estimation| {
            e.groups.iter().flat_map(|group| &group.reported).map(move |entry| (e, entry.coefficient))
        };
        let tests =
            cell.plan.tests.iter().flat_map(|test| test.subjects.iter().map(|subject| (test.label.as_str(), *subject)));
        Self { cell, estimates: cell.plan.estimations.iter().flat_map(reported).collect(), tests: tests.collect() }
    }

    pub fn rows(&self) -> usize {
        self.estimates.len() + self.tests.len()
    }

    pub fn count(&self) -> usize {
        2 * self.rows() + if self.cell.simulator.design.truth.is_random() { self.estimates.len() } else { 0 }
    }

    /// The true value of an estimate's coefficient, unless it is random.
    pub fn truth(&self, row: usize) -> Option<f64> {
        let simulator = &self.cell.simulator;
        let (place, truth) = (simulator.model.place(self.estimates[row].1), &simulator.design.truth);
        let scaled = truth.is_random() && simulator.is_scaled(self.estimates[row].1);
        (!scaled && truth.random.iter().all(|random| random.place != place)).then(|| simulator.truth()[place])
    }

    /// The true value of an estimate's coefficient in each replication of a block, if it is random.
    pub fn truths<'b>(&self, block: &'b Block, row: usize) -> Option<&'b [f64]> {
        self.cell.simulator.design.truth.is_random().then(|| block.channel(2 * self.rows() + row))
    }

    /// Each estimate of the first `count` replications.
    pub fn draws<'b>(&'b self, blocks: &'b Blocks, count: usize) -> impl Iterator<Item = Draw<'b>> {
        let truths: Vec<f64> = (0..self.estimates.len()).map(|row| self.truth(row).unwrap_or(f64::NAN)).collect();
        let replications = blocks.first(count).flat_map(|(block, len)| (0..len).map(move |i| (block, i)));
        replications.flat_map(|(block, i)| (0..self.estimates.len()).map(move |row| (block, i, row))).map(
            move |(block, i, row)| {
                let (estimation, coefficient) = self.estimates[row];
                let (equation, term) = self.cell.simulator.model.names(coefficient);
                let (estimate, second) = (block.channel(2 * row)[i], block.channel(2 * row + 1)[i]);
                Draw {
                    replication: block.range.start + i + 1,
                    estimator: &estimation.label,
                    equation,
                    term,
                    estimate,
                    std_error: Recorded::decode(estimate, second).and_then(|found| found.std_error).unwrap_or(f64::NAN),
                    status: match Recorded::decode(estimate, second).map(|found| found.std_error) {
                        Ok(Ok(_)) => "ok".into(),
                        Ok(Err(reason)) => format!("{NO_STD_ERROR}{reason}").into(),
                        Err(failure) => failure.to_string().into(),
                    },
                    truth: self.truths(block, row).map_or(truths[row], |truths| truths[i]),
                }
            },
        )
    }
}

/// A thread's buffers for one cell.
pub struct Worker<'a> {
    channels: &'a Channels<'a>,
    factored: FactoredSample<'a>,
}

impl<'a> Worker<'a> {
    pub fn new(channels: &'a Channels<'a>) -> Self {
        let simulator = &channels.cell.simulator;
        Self { channels, factored: FactoredSample::new(&simulator.model, simulator.blank_sample()) }
    }

    pub fn block(&mut self, range: Range<usize>) -> Result<Block> {
        let mut values = vec![0.0; self.channels.count() * range.len()];
        for (i, replication) in range.clone().enumerate() {
            let mut slots = values[i..].iter_mut().step_by(range.len());
            self.replicate(replication as u64 + 1, |value| slots.next().into_iter().for_each(|slot| *slot = value))?;
        }
        Ok(Block { range, values })
    }

    /// Runs a replication, counted from 1, and records a value for each channel in turn.
    fn replicate(&mut self, replication: u64, mut record: impl FnMut(f64)) -> Result<()> {
        let Cell { simulator, plan, null_offset, full_leverage_rows, .. } = self.channels.cell;
        let random_truth = simulator.draw(replication, &mut self.factored.sample)?;
        self.factored.refresh();
        let (factored, model) = (&self.factored, self.factored.model);
        let trimmings = (*full_leverage_rows > 0).then(|| Trimmings::new(factored));
        let mut record_pair = |outcome: Result<[f64; 2], Failure>| {
            outcome.unwrap_or_else(|failure| [f64::NAN, failure.code() as f64]).map(&mut record)
        };
        for estimation in &plan.estimations {
            for group in &estimation.groups {
                let whole = estimation.method.estimate(factored, &group.equations);
                let retried = trimmings.as_ref().and_then(|t| t.retry(&estimation.method, &group.equations, &whole));
                for &Reported { coefficient, place } in &group.reported {
                    record_pair(match (&retried, &whole) {
                        (Some((found, trimmed)), _) if trimmed.keeps(model, coefficient) => {
                            Ok(Recorded::encode(found, place))
                        }
                        (_, Ok(found)) => Ok(Recorded::encode(found, place)),
                        (_, Err(failure)) => Err(*failure),
                    });
                }
            }
        }
        let truth = random_truth.as_deref().unwrap_or(simulator.truth());
        if !plan.tests.is_empty() {
            let null = Matrix::vector(truth.len(), |i| truth[i] + null_offset);
            for testing in &plan.tests {
                for &subject in &testing.subjects {
                    let run_on = |factored: &FactoredSample| {
                        verdict(&testing.test, &TestInput { factored, subject, null: &null }, plan.alpha())
                    };
                    record_pair(run_on(factored).or_else(|failure| {
                        let trimmed =
                            trimmings.as_ref().and_then(|trimmings| subject.trimmed(trimmings, model, failure));
                        run_on(&trimmed.ok_or(failure)?.factored())
                    }));
                }
            }
        }
        if random_truth.is_some() {
            self.channels.estimates.iter().for_each(|estimate| record(truth[simulator.model.place(estimate.1)]));
        }
        Ok(())
    }
}

/// A test's statistic, and the bits of its verdict.
fn verdict(test: &TestMethod, case: &TestInput, alpha: f64) -> Result<[f64; 2], Failure> {
    let Tested { outcome, is_unbounded: unbounded } = test.run(case, alpha)?;
    let set = unbounded.map_or(0, |unbounded| HAS_SET | (u8::from(unbounded) * UNBOUNDED));
    Ok([outcome.statistic, f64::from((u8::from(outcome.rejects(alpha)) * REJECTED) | set)])
}
