//! From a cell's blocks to its rows of results.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::measures::{self, quantiles, share};
use super::replicate::{Channels, HAS_SET, REJECTED, Recorded, UNBOUNDED};
use crate::estimate::Failure;
use crate::numeric::distribution::two_sided_critical;
use crate::store::block::Blocks;
use crate::store::results::{Measure, NO_STD_ERROR, Row};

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

        let (mut values, mut covered, mut rejected) = (Vec::with_capacity(self.count), 0, 0);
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
            covered += usize::from(error.abs() <= reach);
            rejected += usize::from((error - cell.null_offset).abs() > reach);
        });
        let successes = values.len();
        let (mean_bias, sd, rmse) =
            (measures::mean(&values), measures::standard_deviation(&values), measures::root_mean_square(&values));
        let [q05, q10, q25, median_bias, q75, q90, q95] =
            quantiles(&mut values, [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]);
        let histogram = q25.value.zip(q75.value).and_then(|(lower, upper)| measures::histogram(&values, lower, upper));
        values.iter_mut().for_each(|error| *error = error.abs());
        let [median_abs_error] = quantiles(&mut values, [0.5]);
        values.clear();
        self.each(row, |estimate, second, _| {
            values.extend(Recorded::decode(estimate, second).and_then(|r| r.std_error))
        });
        let intervals = values.len();
        let mean_std_error = measures::mean(&values);
        let [median_std_error] = quantiles(&mut values, [0.5]);
        let measures: [Measure; crate::experiment::columns::MEASURES.len()] = [
            mean_bias,
            median_bias,
            sd,
            rmse,
            median_abs_error,
            q05,
            q10,
            q25,
            q75,
            q90,
            q95,
            mean_std_error,
            share(covered, intervals),
            median_std_error.times(2.0 * critical),
            share(rejected, intervals),
            measures::decile_range(q10, q90),
        ];
        let under_normality = estimation.method.moments_in(model, coefficient.equation);
        let of_errors = cell.simulator.error_moments(&estimation.method.group(model, coefficient.equation));
        let finite_moments = under_normality.into_iter().chain(of_errors).min();
        let mut blank = self.blank(row, &estimation.label, model.names(coefficient), successes);
        for (code, count) in undefined {
            blank.reasons.push((format!("{NO_STD_ERROR}{}", Failure::from_code(code)), count));
        }
        Row { truth, measures: measures.map(Some).into(), finite_moments, histogram, ..blank }
    }

    fn of_test(&self, row: usize) -> Row {
        let (label, subject) = self.channels.tests[row - self.channels.estimates.len()];
        let (mut statistics, mut counts) = (Vec::with_capacity(self.count), [0; 3]);
        self.each(row, |statistic, verdict, _| {
            statistics.push(statistic);
            counts
                .iter_mut()
                .zip([REJECTED, HAS_SET, UNBOUNDED])
                .for_each(|(count, bit)| *count += usize::from(verdict as u8 & bit != 0));
        });
        let [rejected, sets, unbounded] = counts;
        let measures = [measures::mean(&statistics), share(rejected, statistics.len()), share(unbounded, sets)];
        Row {
            is_test: true,
            measures: measures.map(Some).into(),
            ..self.blank(row, label, subject.names(&self.channels.cell.simulator.model), statistics.len())
        }
    }
}
