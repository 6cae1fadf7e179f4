//! What an estimator gives.

use super::failure::Failure;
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

    #[inline]
    pub(crate) fn from_parts(coefficients: Matrix, covariance: Matrix) -> Self {
        Self { coefficients, covariance, lacks_errors: None }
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

/// A confidence interval, or a piece of a confidence set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lower end, which may be minus infinity.
    pub lower: f64,
    /// The upper end, which may be infinity.
    pub upper: f64,
}

impl Interval {
    /// Whether the value is in the interval or at one of its ends.
    pub fn contains(self, value: f64) -> bool {
        self.lower <= value && value <= self.upper
    }
}
