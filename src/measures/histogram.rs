//! The shape of a sampling distribution.

use serde::{Deserialize, Serialize};

use super::statistics::Values;

const BINS: usize = 40;
/// The interquartile ranges by which a histogram reaches beyond each quartile.
const REACH: f64 = 3.0;

/// Counts of the estimate less the truth in equal bins. The far tails are outside the range.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Histogram {
    pub range: (f64, f64),
    pub counts: Vec<u32>,
}

impl Histogram {
    /// `None` if the values do not spread.
    pub fn new(values: &mut Values) -> Option<Self> {
        let lower_quartile = values.quantile(0.25).value?;
        let upper_quartile = values.quantile(0.75).value?;
        let reach = REACH * (upper_quartile - lower_quartile);
        let from = lower_quartile - reach;
        let to = upper_quartile + reach;
        let scale = BINS as f64 / (to - from);
        if !scale.is_finite() {
            return None;
        }
        let mut counts = vec![0; BINS];
        for value in values.in_order() {
            if (from..to).contains(value) {
                let bin = ((value - from) * scale) as usize;
                counts[bin.min(BINS - 1)] += 1;
            }
        }
        Some(Self {
            range: (from, to),
            counts,
        })
    }

    pub fn start(&self) -> f64 {
        let (start, _) = self.range;
        start
    }

    pub fn end(&self) -> f64 {
        let (_, end) = self.range;
        end
    }

    pub fn interquartile_range(&self) -> f64 {
        (self.end() - self.start()) / (1.0 + 2.0 * REACH)
    }
}
