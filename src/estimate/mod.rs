//! Shared moments, covariances and the estimators, one file for each family.
//!
//! [`Moments`] passes over a sample once. Each [`Equation`] then gets orthonormal coordinates, in
//! which every estimator is a small, well-conditioned problem whatever the units of the data.

pub mod covariance;
pub mod custom;
pub mod dependences;
pub mod equation;
mod failure;
mod fiml;
pub mod gmm;
mod hlim;
mod jackknife;
pub mod kclass;
pub mod least_squares;
mod method;
mod moments;
pub mod options;
pub mod registry;
pub mod stack;

pub use covariance::{Convention, Covariance};
pub use equation::Equation;
pub use failure::Failure;
pub use method::{Method, Reach, Tails};
pub use moments::Moments;
pub use stack::Stack;

use crate::numeric::Matrix;

/// Estimated coefficients and their covariance.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(crate) coefficients: Matrix,
    pub(crate) covariance: Matrix,
}

impl Estimate {
    /// An estimate from a (coefficient, standard error) pair for each regressor, in order.
    pub fn new(pairs: &[(f64, f64)]) -> Self {
        let variance = |i: usize, j| if i == j { pairs[i].1 * pairs[i].1.abs() } else { 0.0 };
        let coefficients = Matrix::vector(pairs.len(), |i| pairs[i].0);
        Self { coefficients, covariance: Matrix::from_fn(pairs.len(), pairs.len(), variance) }
    }

    pub(crate) fn std_error(&self, i: usize) -> f64 {
        self.covariance[(i, i)].sqrt()
    }
}

#[cfg(test)]
mod tests;
