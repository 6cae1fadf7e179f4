//! The robust covariance of an equation's reduced form, Q2'V.

use crate::estimate::kernel::Kernel;
use crate::estimate::{Convention, EquationSample, Failure};
use crate::numeric::Matrix;

/// Which residuals the covariance is estimated from.
#[derive(Clone, Copy, PartialEq)]
pub enum Residuals {
    /// Net of the exogenous regressors only, as the null hypothesis allows: a score test.
    Null,
    /// Net of all instruments: a Wald test.
    Unrestricted,
}

/// The covariance of the excluded instruments' moments with some combinations of V.
pub struct ReducedFormCovariance<'a> {
    pub kernel: Kernel<'a>,
    /// A block for each pair of combinations.
    joint: Matrix,
    excluded: usize,
    /// The number of coefficients that the residuals are net of.
    pub fitted: usize,
}

impl<'a> ReducedFormCovariance<'a> {
    /// Each column of `combinations` holds weights on V.
    pub fn new(
        equation: EquationSample<'a>,
        convention: Convention,
        residuals: Residuals,
        combinations: &Matrix,
    ) -> Result<Self, Failure> {
        let EquationSample {
            included, excluded, ..
        } = equation;
        let rows = equation.rows();
        let is_unrestricted = residuals == Residuals::Unrestricted;
        let fitted = if is_unrestricted {
            included + excluded
        } else {
            included
        };
        let scale = convention.scale(equation.sample(), fitted, |i| rows.instrument(i))?;

        // Vw, or (V − PV)w.
        let of_fit = if is_unrestricted { -1.0 } else { 0.0 };
        let mut errors = Matrix::scratch(rows.len(), combinations.cols());
        for j in 0..combinations.cols() {
            let weights = combinations.col(j);
            let error = Matrix::combination(rows.len(), 2 * weights.len(), |term| {
                let v = term / 2;
                if term % 2 == 0 {
                    (weights[v], rows.variable(included + v))
                } else {
                    (of_fit * weights[v], rows.fitted(included + v))
                }
            });
            errors.col_mut(j).copy_from_slice(&scale.apply(error));
        }

        let kernel = convention.kernel(equation.sample())?;
        let joint = rows.moment_covariance(&kernel, included..included + excluded, &errors);
        Ok(Self {
            kernel,
            joint,
            excluded,
            fitted,
        })
    }

    /// The covariance of the moments of two mixtures of the combinations.
    pub fn between(&self, left: &[f64], right: &[f64]) -> Matrix {
        let size = self.excluded;
        let mut block = Matrix::zeros(size, size);
        for (s, right_weight) in right.iter().enumerate() {
            for j in 0..size {
                let parts = self.joint.col(s * size + j).chunks_exact(size);
                for (left_weight, part) in left.iter().zip(parts) {
                    for (sum, value) in block.col_mut(j).iter_mut().zip(part) {
                        *sum += left_weight * right_weight * value;
                    }
                }
            }
        }
        block
    }

    /// The whole covariance, which for one combination is that of its moments.
    pub fn joint(&self) -> &Matrix {
        &self.joint
    }
}
