//! Performance measures and their Monte Carlo standard errors (Morris, White and Crowther 2019).
//! No error here assumes that the estimates are normal.

use crate::store::results::{Histogram, Measure};

/// The normal quantile that sets the width of the window in which a quantile's density is read.
const WINDOW: f64 = 1.96;
const BINS: usize = 40;

impl Measure {
    pub(super) fn new(value: f64, mcse: f64) -> Self {
        let finite = |number: f64| number.is_finite().then_some(number + 0.0);
        Self { value: finite(value), mcse: finite(value).and(finite(mcse)) }
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self::new(self.value.map_or(f64::NAN, |value| value * factor), self.mcse.map_or(f64::NAN, |mcse| mcse * factor))
    }
}

pub fn share(hits: usize, trials: usize) -> Measure {
    let share = hits as f64 / trials as f64;
    Measure::new(share, (share * (1.0 - share) / trials as f64).sqrt())
}

/// The mean of `transform` over the values, and its standard error.
fn mean_of(values: &[f64], transform: impl Fn(f64) -> f64) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = sum(values, &transform) / count;
    (mean, (sum(values, |value| (transform(value) - mean).powi(2)) / (count - 1.0) / count).sqrt())
}

/// Four running sums, in a fixed order: quicker than one, and the same on every machine.
fn sum(values: &[f64], transform: impl Fn(f64) -> f64) -> f64 {
    let (fours, rest) = values.as_chunks::<4>();
    let sums = fours.iter().fold([0.0; 4], |sums, four| std::array::from_fn(|k| sums[k] + transform(four[k])));
    sums.into_iter().chain(rest.iter().map(|value| transform(*value))).sum()
}

pub fn mean(values: &[f64]) -> Measure {
    let (mean, error) = mean_of(values, |value| value);
    Measure::new(mean, error)
}

/// The root of a mean square, with the delta method's error.
fn root((square, error): (f64, f64)) -> Measure {
    Measure::new(square.sqrt(), if square == 0.0 { error } else { error / (2.0 * square.sqrt()) })
}

pub fn root_mean_square(values: &[f64]) -> Measure {
    root(mean_of(values, |value| value * value))
}

/// With the divisor one less than the count.
pub fn standard_deviation(values: &[f64]) -> Measure {
    let count = values.len() as f64;
    let centre = sum(values, |value| value) / count;
    root(mean_of(values, |value| (value - centre).powi(2) * count / (count - 1.0)))
}

/// Quantiles that interpolate between order statistics (Hyndman and Fan's type 7). The values are
/// reordered.
///
/// The error of the p quantile is sqrt(p(1 - p)/count) over the density there, which is read from
/// the quantiles that bound its 95% interval.
pub fn quantiles<const N: usize>(values: &mut [f64], probabilities: [f64; N]) -> [Measure; N] {
    let Some(last) = values.len().checked_sub(1) else { return [Measure::default(); N] };
    let spread = |p: f64| (p * (1.0 - p) / values.len() as f64).sqrt();
    let windows =
        probabilities.map(|p| (spread(p), [(p - WINDOW * spread(p)).max(0.0), p, (p + WINDOW * spread(p)).min(1.0)]));
    let below = |p: f64| (p * last as f64) as usize;
    let mut ranks: Vec<usize> =
        windows.iter().flat_map(|window| window.1).flat_map(|p| [below(p), last.min(below(p) + 1)]).collect();
    ranks.sort_unstable();
    ranks.dedup();
    select(values, 0, &ranks);
    let at = |p: f64| {
        values[below(p)] + (p * last as f64 - below(p) as f64) * (values[last.min(below(p) + 1)] - values[below(p)])
    };
    windows.map(|(spread, [low, p, high])| {
        Measure::new(at(p), if last == 0 { f64::NAN } else { spread * (at(high) - at(low)) / (high - low) })
    })
}

/// Puts the values with these ranks, less `offset`, where sorting would.
fn select(values: &mut [f64], offset: usize, ranks: &[usize]) {
    let Some(middle) = (0..ranks.len()).min_by_key(|&i| (ranks[i] - offset).abs_diff(values.len() / 2)) else {
        return;
    };
    let (lower, _, upper) = values.select_nth_unstable_by(ranks[middle] - offset, f64::total_cmp);
    select(lower, offset, &ranks[..middle]);
    select(upper, ranks[middle] + 1, &ranks[middle + 1..]);
}

/// The 90% quantile less the 10% one. Their errors have a correlation of 1/9.
pub fn decile_range(low: Measure, high: Measure) -> Measure {
    let [low, a, high, b] = [low.value, low.mcse, high.value, high.mcse].map(|number| number.unwrap_or(f64::NAN));
    Measure::new(high - low, (a * a + b * b - 2.0 * a * b / 9.0).sqrt())
}

/// A histogram out to three interquartile ranges beyond the quartiles.
pub fn histogram(values: &[f64], lower_quartile: f64, upper_quartile: f64) -> Option<Histogram> {
    let reach = 3.0 * (upper_quartile - lower_quartile);
    let (from, to) = (lower_quartile - reach, upper_quartile + reach);
    let (scale, mut counts) = (BINS as f64 / (to - from), vec![0; BINS]);
    if !scale.is_finite() {
        return None;
    }
    values
        .iter()
        .filter(|value| (from..to).contains(*value))
        .for_each(|value| counts[(((value - from) * scale) as usize).min(BINS - 1)] += 1);
    Some(Histogram { range: (from, to), counts })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_is(measure: Measure, value: f64, mcse: f64) {
        assert!((measure.value.unwrap() - value).abs() < 1e-12, "{measure:?} is not {value}");
        assert!((measure.mcse.unwrap() - mcse).abs() < 1e-12, "{measure:?} has not the error {mcse}");
    }

    /// The errors -2, -1, 0, 1, 7 have the mean 1 and the squared deviations 9, 4, 1, 0, 36.
    #[test]
    fn an_example_worked_on_paper() {
        let mut errors = [1.0, -2.0, 7.0, 0.0, -1.0];
        assert_is(mean(&errors), 1.0, (12.5f64 / 5.0).sqrt());
        // The squares 4, 1, 0, 1, 49 have the mean 11, and their squared deviations sum to 1814.
        assert_is(root_mean_square(&errors), 11f64.sqrt(), (1814f64 / 20.0).sqrt() / (2.0 * 11f64.sqrt()));
        // The squared deviations have the mean 10, and their own squared deviations sum to 894.
        assert_is(standard_deviation(&errors), 12.5f64.sqrt(), 1.25 * (894f64 / 20.0).sqrt() / (2.0 * 12.5f64.sqrt()));
        assert_is(share(1, 4), 0.25, 3f64.sqrt() / 8.0);

        // The median's window reaches w = 1.96 sqrt(0.05) either way, which is 4w order statistics.
        let (spread, w) = (0.05f64.sqrt(), 1.96 * 0.05f64.sqrt());
        let (low, high) = (-2.0 + (2.0 - 4.0 * w), 1.0 + 6.0 * (4.0 * w - 1.0));
        let [median, decile] = quantiles(&mut errors, [0.5, 0.9]);
        assert_is(median, 0.0, spread * (high - low) / (2.0 * w));
        assert!((decile.value.unwrap() - 4.6).abs() < 1e-12);
    }

    #[test]
    fn too_few_values_leave_measures_undefined() {
        assert_eq!(mean(&[]), Measure::default());
        assert_eq!(share(0, 0), Measure::default());
        assert_eq!(mean(&[3.0]), Measure { value: Some(3.0), mcse: None });
        assert_eq!(standard_deviation(&[3.0]), Measure::default());
        assert_eq!(quantiles(&mut [3.0], [0.5]), [Measure { value: Some(3.0), mcse: None }]);
    }

    /// Over many runs, each measure varies as much as its Monte Carlo error says.
    #[test]
    fn errors_match_the_spread_between_runs() {
        const RUNS: u64 = 1000;
        let run = |run| {
            let mut values = vec![0.0; 2000];
            crate::numeric::random::Key::new(3, run).fill_normal(&mut values);
            values.iter_mut().for_each(|value| *value = (0.4 * *value).exp());
            let [low, median, high] = quantiles(&mut values, [0.1, 0.5, 0.9]);
            [
                mean(&values),
                standard_deviation(&values),
                root_mean_square(&values),
                median,
                high,
                decile_range(low, high),
            ]
        };
        let runs: Vec<_> = (0..RUNS).map(run).collect();
        for k in 0..6 {
            let actual = standard_deviation(&runs.iter().map(|run| run[k].value.unwrap()).collect::<Vec<_>>());
            let claimed = root_mean_square(&runs.iter().map(|run| run[k].mcse.unwrap()).collect::<Vec<_>>());
            let gap = (actual.value.unwrap() - claimed.value.unwrap()).abs();
            assert!(gap < 4.0 * actual.mcse.unwrap(), "measure {k}: {actual:?} against {claimed:?}");
        }
    }
}
