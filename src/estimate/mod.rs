//! Shared moments, covariances and the estimators, one file for each family.
//!
//! [`FactoredSample`] passes over a sample once. Each [`EquationSample`] then gets orthonormal coordinates, in
//! which every estimator is a small, well-conditioned problem whatever the units of the data.

pub mod covariance;
pub mod custom;
pub mod dependences;
pub mod equation;
mod factored;
mod failure;
mod fiml;
pub mod gmm;
pub mod group;
mod hlim;
mod jackknife;
pub mod kclass;
pub mod least_squares;
pub mod leverage;
mod method;
pub mod options;
pub mod registry;

pub use covariance::{Convention, Covariance};
pub use equation::EquationSample;
pub use factored::FactoredSample;
pub use failure::Failure;
pub use group::EquationGroup;
pub use method::{Correction, Coupling, FiniteMoments, Method};

use crate::numeric::Matrix;

/// Estimated coefficients and their covariance.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(crate) coefficients: Matrix,
    pub(crate) covariance: Matrix,
    /// Why there are no standard errors, if there are none. The covariance is then NaN.
    pub(crate) lacks_errors: Option<Failure>,
}

impl Estimate {
    /// An estimate from a (coefficient, standard error) pair for each regressor, in order. A
    /// standard error that is NaN or negative is undefined: the estimate then counts in bias and
    /// RMSE, but not in coverage.
    pub fn new(pairs: &[(f64, f64)]) -> Self {
        let variance = |i: usize, j| if i == j { pairs[i].1 * pairs[i].1.abs() } else { 0.0 };
        let coefficients = Matrix::vector(pairs.len(), |i| pairs[i].0);
        Self { coefficients, covariance: Matrix::from_fn(pairs.len(), pairs.len(), variance), lacks_errors: None }
    }

    pub(crate) fn without_errors(coefficients: Matrix, reason: Failure) -> Self {
        let covariance = Matrix::from_fn(coefficients.len(), coefficients.len(), |_, _| f64::NAN);
        Self { coefficients, covariance, lacks_errors: Some(reason) }
    }

    /// The estimate, for a use that needs its covariance.
    pub(crate) fn complete(self) -> Result<Self, Failure> {
        self.lacks_errors.map_or(Ok(self), Err)
    }

    pub(crate) fn std_error(&self, i: usize) -> f64 {
        self.covariance[(i, i)].sqrt()
    }
}

#[cfg(test)]
mod tests;
