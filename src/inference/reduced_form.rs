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
pub struct Sampling<'a> {
    pub kernel: Kernel<'a>,
    /// A block for each pair of combinations.
    joint: Matrix,
    excluded: usize,
    /// The number of coefficients that the residuals are net of.
    pub fitted: usize,
}

impl<'a> Sampling<'a> {
    /// Each column of `combinations` holds weights on V.
    pub fn new(
        equation: EquationSample<'a>,
        convention: Convention,
        residuals: Residuals,
        combinations: &Matrix,
    ) -> Result<Self, Failure> {
        let (rows, sample) = (equation.rows(), &equation.factored.sample);
        let (included, excluded) = (equation.included, equation.excluded);
        let (fitted, share) = if residuals == Residuals::Null { (included, 0.0) } else { (included + excluded, 1.0) };
        let scale = convention.scale(sample, fitted, |i| rows.instrument(i))?;
        let mut errors = Matrix::scratch(rows.len(), combinations.cols());
        for j in 0..combinations.cols() {
            let mut error = Matrix::scratch(rows.len(), 1);
            crate::numeric::kernels::combine(&mut error, 2 * combinations.rows(), |k| {
                let (weight, r) = (combinations[(k / 2, j)], included + k / 2);
                if k % 2 == 0 { (weight, rows.variable(r)) } else { (-share * weight, rows.fitted(r)) }
            });
            errors.col_mut(j).copy_from_slice(&scale.apply(error));
        }
        let kernel = convention.kernel(sample)?;
        let joint = kernel
            .meat(excluded * errors.cols(), |k| (rows.instrument(included + k % excluded), errors.col(k / excluded)));
        Ok(Self { kernel, joint, excluded, fitted })
    }

    /// The covariance of the moments of two mixtures of the combinations.
    pub fn between(&self, left: &[f64], right: &[f64]) -> Matrix {
        let size = self.excluded;
        let mut block = Matrix::zeros(size, size);
        for (s, right) in right.iter().enumerate() {
            for j in 0..size {
                for (left, part) in left.iter().zip(self.joint.col(s * size + j).chunks_exact(size)) {
                    block.col_mut(j).iter_mut().zip(part).for_each(|(sum, value)| *sum += left * right * value);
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
