//! The local minima that descents from several starts reach.

use smallvec::SmallVec;

use super::Matrix;
use super::newton::{Minimum, Objective, minimise};

/// Two descents to one minimum end this near in value, which is ten times their last decrement.
const SAME_VALUE: f64 = 1e-7;
/// Minima are counted as different only beyond this, since a descent may stall short of its end.
const DISTINCT: f64 = 1e-4;

#[derive(Default)]
pub struct Minima {
    /// Of those with the same value, the one that was reached first.
    pub lowest: Option<Minimum>,
    values: SmallVec<[f64; 64]>,
}

impl Minima {
    pub fn descend(&mut self, objective: &impl Objective, start: Matrix) {
        self.record(minimise(objective, start));
    }

    /// Takes note of where a descent ended, if it did.
    pub fn record(&mut self, reached: Option<Minimum>) {
        let Some(reached) = reached else { return };
        if self
            .values
            .iter()
            .all(|value| (value - reached.value).abs() > DISTINCT)
        {
            self.values.push(reached.value);
        }
        if reached.value < self.lowest_value() - SAME_VALUE {
            self.lowest = Some(reached);
        }
    }

    /// Infinite while there is none.
    pub fn lowest_value(&self) -> f64 {
        self.lowest
            .as_ref()
            .map_or(f64::INFINITY, |lowest| lowest.value)
    }

    /// The number of other minima that are within `gap` of the lowest.
    pub fn rivals(&self, gap: f64) -> usize {
        let ceiling = self.lowest_value() + gap;
        self.values
            .iter()
            .filter(|value| **value < ceiling)
            .count()
            .saturating_sub(1)
    }
}
