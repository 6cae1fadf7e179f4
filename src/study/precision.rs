//! When a cell has reached the Monte Carlo errors that the file aims at.

use indexmap::IndexMap;

use crate::store::results::Row;

/// The replications before a precision is first judged.
pub const FIRST_ROUND: usize = 1_000;
/// A round multiplies the replications by at least enough to make progress, and at most so much
/// that a poor first estimate of an error wastes little.
const LEAST_GROWTH: f64 = 1.02;
const MOST_GROWTH: f64 = 4.0;

/// The replications that the precision seems to need, judged from the first `count` alone, so that
/// a cell stops at the same point however it is run. It is `count` once the precision is reached.
pub fn next_goal(rows: &[Row], precision: &IndexMap<String, f64>, count: usize) -> usize {
    let mut worst: f64 = 0.0;
    for (name, target) in precision {
        for row in rows.iter().filter(|row| row.is_reliable(name)) {
            if let Some(mcse) = row.measure(name).and_then(|measure| measure.mcse) {
                worst = worst.max(mcse / target);
            }
        }
    }
    if worst <= 1.0 {
        return count;
    }
    // An error falls with the root of the number of replications.
    let growth = (worst * worst).clamp(LEAST_GROWTH, MOST_GROWTH);
    ((count as f64 * growth) as usize + 1).next_multiple_of(100)
}
