//! From a cell's blocks to its rows of results.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::replicate::{Channels, HAS_SET, REJECTED, Recorded, UNBOUNDED};
use crate::estimate::Failure;
use crate::measures::{self, Histogram, Measure, Outcomes};
use crate::numeric::distribution::two_sided_critical;
use crate::store::block::Blocks;
use crate::store::results::{NO_STD_ERROR, Row};

/// The values that the rows being summarised at one time may copy between them.
const COPIED: usize = 25_000_000;

/// The rows of a cell from its first `count` replications. `clusters` counts those of each
/// variable that covariances cluster by.
pub fn summarise(channels: &Channels, blocks: &Blocks, count: usize, clusters: &[usize]) -> Vec<Row> {
    let summary = Summary { channels, blocks, count, clusters };
    let together = channels.rows().div_ceil((COPIED / count.max(1)).max(1));
    let row = |row: usize| {
        if row < channels.estimates.len() { summary.of_estimate(row) } else { summary.of_test(row) }
    };
    (0..channels.rows()).into_par_iter().with_min_len(together).map(row).collect()
}

struct Summary<'a> {
    channels: &'a Channels<'a>,
    blocks: &'a Blocks,
    count: usize,
    clusters: &'a [usize],
}

impl Summary<'_> {
    /// Calls `visit` with a row's two values and its random truth, for each replication that did
    /// not fail.
    fn each(&self, row: usize, mut visit: impl FnMut(f64, f64, Option<f64>)) {
        for (block, len) in self.blocks.first(self.count) {
            let truths = (row < self.channels.estimates.len()).then(|| self.channels.truths(block, row)).flatten();
            for (i, (first, second)) in block.channel(2 * row)[..len].iter().zip(block.channel(2 * row + 1)).enumerate()
            {
                if !first.is_nan() {
                    visit(*first, *second, truths.map(|truths| truths[i]));
                }
            }
        }
    }

    /// A row with its names and its failures.
    fn blank(&self, row: usize, label: &str, (equation, term): (&str, &str), successes: usize) -> Row {
        let mut counts = BTreeMap::new();
        for (block, len) in self.blocks.first(self.count).filter(|_| successes < self.count) {
            let pairs = block.channel(2 * row)[..len].iter().zip(block.channel(2 * row + 1));
            pairs.filter(|pair| pair.0.is_nan()).for_each(|pair| *counts.entry(*pair.1 as usize).or_insert(0) += 1);
        }
        Row {
            label: label.into(),
            equation: equation.into(),
            term: term.into(),
            replications: self.count,
            failures: self.count - successes,
            reasons: counts.into_iter().map(|(code, count)| (Failure::from_code(code).to_string(), count)).collect(),
            ..Row::default()
        }
    }

    fn of_estimate(&self, row: usize) -> Row {
        let (cell, (estimation, coefficient)) = (self.channels.cell, self.channels.estimates[row]);
        let (model, truth) = (&cell.simulator.model, self.channels.truth(row));
        let fitted = model.equations[coefficient.equation].layout.regressors();
        let df =
            estimation.method.convention.degrees_for(cell.simulator.design.n.value, fitted, |by| self.clusters[by]);
        let critical = two_sided_critical(cell.plan.alpha(), df);

        let mut outcomes = Outcomes { critical, ..Outcomes::default() };
        let mut values = Vec::with_capacity(self.count);
        let mut std_errors = Vec::with_capacity(self.count);
        let mut undefined = BTreeMap::<usize, usize>::new();
        self.each(row, |estimate, std_error, random| {
            let error = estimate - random.or(truth).unwrap_or(f64::NAN);
            values.push(error);
            if let Ok(Recorded { std_error: Err(reason), .. }) = Recorded::decode(estimate, std_error) {
                *undefined.entry(reason.code()).or_insert(0) += 1;
                return;
            }
            // A coefficient that restrictions fix has no interval but for rounding.
            let reach = critical * std_error + 1e-13 * estimate.abs();
            std_errors.push(std_error);
            outcomes.covered.add(error.abs() <= reach);
            outcomes.rejected.add((error - cell.null_offset).abs() > reach);
        });
        let successes = values.len();
        outcomes.values = values.into();
        outcomes.std_errors = std_errors.into();
        let measures = measured(&mut outcomes, false);
        let histogram = Histogram::new(&mut outcomes.values);
        let under_normality = estimation.method.moments_in(model, coefficient.equation);
        let of_errors = cell.simulator.error_moments(&estimation.method.group(model, coefficient.equation));
        let finite_moments = under_normality.into_iter().chain(of_errors).min();
        let mut blank = self.blank(row, &estimation.label, model.names(coefficient), successes);
        for (code, count) in undefined {
            blank.reasons.push((format!("{NO_STD_ERROR}{}", Failure::from_code(code)), count));
        }
        Row { truth, measures, finite_moments, histogram, ..blank }
    }

    fn of_test(&self, row: usize) -> Row {
        let (label, subject) = self.channels.tests[row - self.channels.estimates.len()];
        let mut statistics = Vec::with_capacity(self.count);
        let mut outcomes = Outcomes::default();
        self.each(row, |statistic, verdict, _| {
            statistics.push(statistic);
            outcomes.rejected.add(verdict as u8 & REJECTED != 0);
            if verdict as u8 & HAS_SET != 0 {
                outcomes.unbounded.add(verdict as u8 & UNBOUNDED != 0);
            }
        });
        let successes = statistics.len();
        outcomes.values = statistics.into();
        Row {
            is_test: true,
            measures: measured(&mut outcomes, true),
            ..self.blank(row, label, subject.names(&self.channels.cell.simulator.model), successes)
        }
    }
}

fn measured(outcomes: &mut Outcomes, of_test: bool) -> Vec<Option<Measure>> {
    measures::definitions(of_test).iter().map(|measure| Some((measure.function)(outcomes))).collect()
}
