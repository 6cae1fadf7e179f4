//! One replication: draw, estimate, test, record.

use std::ops::Range;

use super::channels::{Channels, EstimateRow, TestRow};
use super::recorded::{Reason, Recorded};
use crate::error::Result;
use crate::estimate::leverage::Trimmings;
use crate::estimate::{Estimate, FactoredSample, Failure, Interval};
use crate::experiment::cell::Cell;
use crate::experiment::plan::PlannedGroup;
use crate::inference::{TestInput, Tested};
use crate::numeric::Matrix;
use crate::store::block::Block;

/// A thread's buffers for one cell.
pub struct Worker<'a> {
    channels: &'a Channels<'a>,
    factored: FactoredSample<'a>,
}

impl<'a> Worker<'a> {
    pub fn new(channels: &'a Channels<'a>) -> Self {
        let simulator = &channels.cell.simulator;
        Self {
            channels,
            factored: FactoredSample::new(&simulator.model, simulator.blank_sample()),
        }
    }

    /// Runs a range of replications, counted from 0.
    pub fn block(&mut self, range: Range<usize>) -> Result<Block> {
        let mut block = Block::new(range.clone(), self.channels.count);
        for (place, replication) in range.enumerate() {
            self.replicate(replication as u64 + 1, &mut block, place)?;
        }
        Ok(block)
    }

    /// Runs a replication, counted from 1, and records it at a place in the block.
    fn replicate(&mut self, number: u64, block: &mut Block, place: usize) -> Result<()> {
        let Channels {
            cell,
            estimates,
            tests,
            ..
        } = self.channels;
        let random_truth = cell.simulator.draw(number, &mut self.factored.sample)?;
        let truth = random_truth.as_deref().unwrap_or(cell.simulator.truth());
        self.factored.refresh();
        let trimmings = (cell.full_leverage_rows > 0).then(|| Trimmings::new(&self.factored));
        let mut replication = Replication {
            cell,
            factored: &self.factored,
            trimmings: trimmings.as_ref(),
            truth,
            block,
            place,
        };

        let mut rows = estimates.as_slice();
        for group in cell
            .plan
            .estimations
            .iter()
            .flat_map(|estimation| &estimation.groups)
        {
            let (own, rest) = rows.split_at(group.reported.len());
            replication.estimate(group, own);
            rows = rest;
        }
        if !tests.is_empty() {
            let null = Matrix::vector(truth.len(), |i| truth[i] + cell.null_offset);
            for row in tests {
                replication.test(row, &null);
            }
        }
        Ok(())
    }
}

/// A sample that has been drawn, and where its results go.
struct Replication<'a> {
    cell: &'a Cell,
    factored: &'a FactoredSample<'a>,
    /// `None` unless the design has rows of leverage one.
    trimmings: Option<&'a Trimmings<'a>>,
    truth: &'a [f64],
    block: &'a mut Block,
    place: usize,
}

impl Replication<'_> {
    #[inline]
    fn record(&mut self, channel: usize, recorded: Recorded) {
        self.block.set(channel, self.place, recorded.first);
        self.block.set(channel + 1, self.place, recorded.second);
    }

    fn reason(&self, failure: Failure) -> Reason {
        Reason::new(failure, self.factored, &self.cell.custom_reasons)
    }

    /// Estimates a group of equations, and records each of its reported coefficients in its row.
    #[inline]
    fn estimate(&mut self, group: &PlannedGroup, rows: &[EstimateRow]) {
        let method = &rows[0].estimation.method;
        let model = self.factored.model;
        let estimated = method.estimate(self.factored, &group.equations);
        let whole = estimated.as_ref().map_err(|failure| self.reason(*failure));
        let retried = self
            .trimmings
            .and_then(|trimmings| trimmings.retry(method, &group.equations, &estimated));
        for (row, reported) in rows.iter().zip(&group.reported) {
            let outcome = match &retried {
                Some((estimate, trimmed)) if trimmed.keeps(model, row.coefficient) => Ok(estimate),
                _ => whole,
            };
            self.record_estimate(row, outcome, reported.place);
        }
    }

    /// Records the coefficient at `place` in an estimate.
    #[inline]
    fn record_estimate(
        &mut self,
        row: &EstimateRow,
        outcome: Result<&Estimate, Reason>,
        place: usize,
    ) {
        match outcome {
            Ok(estimate) => self.record(row.channel, Recorded::of_estimate(estimate, place)),
            Err(reason) => self.record(row.channel, Recorded::of_failure(reason)),
        }
        if let Some(channel) = row.truth_channel {
            let truth = self.truth[self.factored.model.place(row.coefficient)];
            self.block.set(channel, self.place, truth);
        }
        if let Some(channel) = row.interval_channel {
            let own = outcome
                .ok()
                .and_then(|estimate| estimate.own_interval(place));
            let Interval { lower, upper } = own.unwrap_or(Interval::UNDEFINED);
            self.record(
                channel,
                Recorded {
                    first: lower,
                    second: upper,
                },
            );
        }
    }

    fn test(&mut self, row: &TestRow, null: &[f64]) {
        let recorded = match self.tested(row, null) {
            Ok(tested) => Recorded::of_test(&tested, self.cell.plan.alpha()),
            Err(failure) => Recorded::of_failure(self.reason(failure)),
        };
        self.record(row.channel, recorded);
    }

    /// The test on the whole sample or, if it fails on rows of leverage one, without them.
    fn tested(&self, row: &TestRow, null: &[f64]) -> Result<Tested, Failure> {
        let TestRow {
            testing, subject, ..
        } = *row;
        let alpha = self.cell.plan.alpha();
        let whole = testing.test.run(
            &TestInput {
                factored: self.factored,
                subject,
                null,
            },
            alpha,
        );
        if let Err(failure) = whole
            && let Some(trimmings) = self.trimmings
            && let Some(trimmed) = subject.trimmed(trimmings, self.factored.model, failure)
        {
            return testing.test.run(
                &TestInput {
                    factored: &trimmed.factored(),
                    subject,
                    null,
                },
                alpha,
            );
        }
        whole
    }
}
