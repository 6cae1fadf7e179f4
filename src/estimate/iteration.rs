//! Repeating a weighted estimate until its weight no longer moves it.

use super::failure::Failure;
use crate::numeric::Matrix;

/// An iteration ends when no coordinate changes by more than this share of its size. A standard
/// error is about n^(-1/2) on that scale, so what is left is far below any that a table shows.
const SETTLED: f64 = 1e-9;
/// The size that a coordinate near zero is taken to have.
const LEAST_SIZE: f64 = 0.1;

/// How often a weight is estimated from residuals.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Once,
    Repeatedly,
}

/// Replaces a fit by the `next` at its `point`, until that is a fixed point.
pub fn fixed_point<Fit>(
    mut fit: Fit,
    most_rounds: usize,
    point: impl Fn(&Fit) -> &Matrix,
    next: impl Fn(&Matrix) -> Result<Fit, Failure>,
) -> Result<Fit, Failure> {
    for _ in 0..=most_rounds {
        let following = next(point(&fit))?;
        if has_settled(point(&fit), point(&following)) {
            return Ok(following);
        }
        fit = following;
    }
    Err(Failure::NoConvergence)
}

fn has_settled(previous: &[f64], point: &[f64]) -> bool {
    point
        .iter()
        .zip(previous)
        .all(|(now, before)| (now - before).abs() <= SETTLED * (LEAST_SIZE + now.abs()))
}
