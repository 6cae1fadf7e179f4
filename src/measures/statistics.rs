//! Means, quantiles and shares, each with its Monte Carlo standard error.

use serde::{Deserialize, Serialize};

/// The normal quantile that sets the width of the window in which a quantile's density is read.
const WINDOW: f64 = 1.96;

/// A performance measure with its Monte Carlo standard error; `None` where undefined.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Measure {
    /// The measure.
    pub value: Option<f64>,
    /// Its Monte Carlo standard error.
    pub mcse: Option<f64>,
}

impl Measure {
    fn new(value: f64, mcse: f64) -> Self {
        if !value.is_finite() {
            return Self::default();
        }
        // Adding zero turns −0 into 0.
        Self {
            value: Some(value + 0.0),
            mcse: mcse.is_finite().then_some(mcse + 0.0),
        }
    }

    fn value_or_nan(self) -> f64 {
        self.value.unwrap_or(f64::NAN)
    }

    fn mcse_or_nan(self) -> f64 {
        self.mcse.unwrap_or(f64::NAN)
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self::new(self.value_or_nan() * factor, self.mcse_or_nan() * factor)
    }

    /// The square root, with the delta method's error.
    fn root(self) -> Self {
        let root = self.value_or_nan().sqrt();
        let mcse = if root == 0.0 {
            self.mcse_or_nan()
        } else {
            self.mcse_or_nan() / (2.0 * root)
        };
        Self::new(root, mcse)
    }
}

/// How often something happened, among the replications in which it could.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    hits: usize,
    trials: usize,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, is_hit: bool) {
        self.hits += usize::from(is_hit);
        self.trials += 1;
    }

    pub fn share(self) -> Measure {
        let share = self.hits as f64 / self.trials as f64;
        Measure::new(share, (share * (1.0 - share) / self.trials as f64).sqrt())
    }
}

/// One number from each of some replications.
#[derive(Default)]
pub struct Values {
    in_order: Vec<f64>,
    /// A copy, sorted only as far as the quantiles so far have needed.
    partly_sorted: Vec<f64>,
    /// The ranks, rising, whose values stand where sorting would put them.
    placed: Vec<usize>,
}

impl From<Vec<f64>> for Values {
    fn from(in_order: Vec<f64>) -> Self {
        Self {
            in_order,
            ..Self::default()
        }
    }
}

impl Values {
    pub fn in_order(&self) -> &[f64] {
        &self.in_order
    }

    pub fn absolute(&self) -> Self {
        let absolute: Vec<f64> = self.in_order.iter().map(|value| value.abs()).collect();
        Self::from(absolute)
    }

    pub fn mean(&self) -> Measure {
        self.mean_of(|value| value)
    }

    pub fn root_mean_square(&self) -> Measure {
        self.mean_of(|value| value * value).root()
    }

    /// With the divisor one less than the count.
    pub fn standard_deviation(&self) -> Measure {
        let count = self.in_order.len() as f64;
        let centre = self.sum_of(|value| value) / count;
        self.mean_of(|value| (value - centre).powi(2) * count / (count - 1.0))
            .root()
    }

    fn mean_of(&self, transform: impl Fn(f64) -> f64) -> Measure {
        let count = self.in_order.len() as f64;
        let mean = self.sum_of(&transform) / count;
        let variance = self.sum_of(|value| (transform(value) - mean).powi(2)) / (count - 1.0);
        Measure::new(mean, (variance / count).sqrt())
    }

    /// Four running sums, in a fixed order: quicker than one, and the same on every machine.
    fn sum_of(&self, transform: impl Fn(f64) -> f64) -> f64 {
        let (fours, rest) = self.in_order.as_chunks::<4>();
        let mut sums = [0.0; 4];
        for four in fours {
            for (sum, value) in sums.iter_mut().zip(four) {
                *sum += transform(*value);
            }
        }
        sums.into_iter()
            .chain(rest.iter().map(|value| transform(*value)))
            .sum()
    }

    /// The quantile that interpolates between order statistics (Hyndman and Fan's type 7).
    ///
    /// Its error is √(p(1 − p) / count) over the density there, which is read from the quantiles
    /// that bound its 95% interval.
    pub fn quantile(&mut self, p: f64) -> Measure {
        match self.in_order[..] {
            [] => return Measure::default(),
            [only] => return Measure::new(only, f64::NAN),
            _ => {}
        }
        let spread = (p * (1.0 - p) / self.in_order.len() as f64).sqrt();
        let low = (p - WINDOW * spread).max(0.0);
        let high = (p + WINDOW * spread).min(1.0);
        self.place([low, p, high].map(|p| self.ranks_around(p)).as_flattened());
        let rise = self.interpolated(high) - self.interpolated(low);
        Measure::new(self.interpolated(p), spread * rise / (high - low))
    }

    /// The 90% quantile less the 10% one. Their errors have a correlation of 1/9.
    pub fn decile_range(&mut self) -> Measure {
        let low = self.quantile(0.1);
        let high = self.quantile(0.9);
        let a = low.mcse_or_nan();
        let b = high.mcse_or_nan();
        Measure::new(
            high.value_or_nan() - low.value_or_nan(),
            (a * a + b * b - 2.0 * a * b / 9.0).sqrt(),
        )
    }

    fn ranks_around(&self, p: f64) -> [usize; 2] {
        let last = self.in_order.len() - 1;
        let below = (p * last as f64) as usize;
        [below, last.min(below + 1)]
    }

    fn interpolated(&self, p: f64) -> f64 {
        let [below, above] = self.ranks_around(p);
        let fraction = p * (self.in_order.len() - 1) as f64 - below as f64;
        let sorted = &self.partly_sorted;
        sorted[below] + fraction * (sorted[above] - sorted[below])
    }

    /// Puts the values with these ranks where sorting would. Each selection works only between two
    /// placed ranks, and splits that stretch as evenly as it can.
    fn place(&mut self, ranks: &[usize]) {
        if self.partly_sorted.is_empty() {
            self.partly_sorted = self.in_order.clone();
        }
        for &rank in ranks {
            while let Err(next) = self.placed.binary_search(&rank) {
                let start = if next == 0 {
                    0
                } else {
                    self.placed[next - 1] + 1
                };
                let end = self
                    .placed
                    .get(next)
                    .copied()
                    .unwrap_or(self.partly_sorted.len());
                let within = ranks
                    .iter()
                    .copied()
                    .filter(|other| (start..end).contains(other));
                let chosen = within
                    .min_by_key(|other| other.abs_diff(usize::midpoint(start, end)))
                    .unwrap_or(rank);
                self.partly_sorted[start..end]
                    .select_nth_unstable_by(chosen - start, f64::total_cmp);
                self.placed.insert(next, chosen);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_is(measure: Measure, value: f64, mcse: f64) {
        assert!(
            (measure.value.unwrap() - value).abs() < 1e-12,
            "{measure:?} is not {value}"
        );
        assert!(
            (measure.mcse.unwrap() - mcse).abs() < 1e-12,
            "{measure:?} has not the error {mcse}"
        );
    }

    /// The errors -2, -1, 0, 1, 7 have the mean 1 and the squared deviations 9, 4, 1, 0, 36.
    #[test]
    fn an_example_worked_on_paper() {
        let mut errors = Values::from(vec![1.0, -2.0, 7.0, 0.0, -1.0]);
        assert_is(errors.mean(), 1.0, (12.5f64 / 5.0).sqrt());
        // The squares 4, 1, 0, 1, 49 have the mean 11, and their squared deviations sum to 1814.
        assert_is(
            errors.root_mean_square(),
            11f64.sqrt(),
            (1814f64 / 20.0).sqrt() / (2.0 * 11f64.sqrt()),
        );
        // The squared deviations have the mean 10, and their own squared deviations sum to 894.
        assert_is(
            errors.standard_deviation(),
            12.5f64.sqrt(),
            1.25 * (894f64 / 20.0).sqrt() / (2.0 * 12.5f64.sqrt()),
        );
        assert_is(
            Tally { hits: 1, trials: 4 }.share(),
            0.25,
            3f64.sqrt() / 8.0,
        );

        // The median's window reaches w = 1.96 sqrt(0.05) either way, which is 4w order statistics.
        let spread = 0.05f64.sqrt();
        let w = 1.96 * 0.05f64.sqrt();
        let low = -2.0 + (2.0 - 4.0 * w);
        let high = 1.0 + 6.0 * (4.0 * w - 1.0);
        let median = errors.quantile(0.5);
        let decile = errors.quantile(0.9);
        assert_is(median, 0.0, spread * (high - low) / (2.0 * w));
        assert!((decile.value.unwrap() - 4.6).abs() < 1e-12);
    }

    #[test]
    fn too_few_values_leave_measures_undefined() {
        assert_eq!(Values::default().mean(), Measure::default());
        assert_eq!(Tally::default().share(), Measure::default());
        assert_eq!(
            Values::from(vec![3.0]).mean(),
            Measure {
                value: Some(3.0),
                mcse: None
            }
        );
        assert_eq!(
            Values::from(vec![3.0]).standard_deviation(),
            Measure::default()
        );
        assert_eq!(
            Values::from(vec![3.0]).quantile(0.5),
            Measure {
                value: Some(3.0),
                mcse: None
            }
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn quantiles_in_any_order_are_those_of_the_sorted_values(
        numbers in proptest::collection::vec(-5i32..50, 2..300),
        probabilities in proptest::collection::vec(0.001..0.999, 1..9),
    ) {
        let mut sorted: Vec<f64> = numbers.into_iter().map(f64::from).collect();
        let mut values = Values::from(sorted.clone());
        sorted.sort_by(f64::total_cmp);
        for p in probabilities {
            let place: f64 = p * (sorted.len() - 1) as f64;
            let below = place as usize;
            let expected = sorted[below] + place.fract() * (sorted[below + 1] - sorted[below]);
            assert_eq!(values.quantile(p).value, Some(expected));
        }
    }
    }

    /// Over many runs, each measure varies as much as its Monte Carlo error says.
    #[test]
    fn errors_match_the_spread_between_runs() {
        const RUNS: u64 = 1000;
        let run = |run| {
            let mut values = vec![0.0; 2000];
            crate::numeric::random::Key::new(3, run).fill_normal(&mut values);
            for value in values.iter_mut() {
                *value = (0.4 * *value).exp();
            }
            let mut values = Values::from(values);
            [
                values.mean(),
                values.standard_deviation(),
                values.root_mean_square(),
                values.quantile(0.5),
                values.quantile(0.9),
                values.decile_range(),
            ]
        };
        let runs: Vec<_> = (0..RUNS).map(run).collect();
        for k in 0..6 {
            let actual = Values::from(
                runs.iter()
                    .map(|run| run[k].value.unwrap())
                    .collect::<Vec<_>>(),
            )
            .standard_deviation();
            let claimed = Values::from(
                runs.iter()
                    .map(|run| run[k].mcse.unwrap())
                    .collect::<Vec<_>>(),
            )
            .root_mean_square();
            let gap = (actual.value.unwrap() - claimed.value.unwrap()).abs();
            assert!(
                gap < 4.0 * actual.mcse.unwrap(),
                "measure {k}: {actual:?} against {claimed:?}"
            );
        }
    }
}
