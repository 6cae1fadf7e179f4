//! The Anderson-Rubin test of one coefficient, minimised over those of the other endogenous
//! regressors. Under homoskedasticity it holds its size with as many degrees of freedom fewer as
//! there are others (Guggenberger, Kleibergen, Mavroeidis and Chen 2012).

use super::sets::{CoefficientAxis, Curve, quadratic_roots};
use super::{AppliesTo, Setup, TestMethod, TestOutcome};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationSample, Failure};
use crate::numeric::distribution::f_tail;
use crate::numeric::qr::Split;
use crate::numeric::scalar::threshold;
use crate::numeric::{Matrix, eigen, lu};

pub fn test(options: &Options, _: &Setup) -> Result<TestMethod> {
    if !options.convention.is_classical() {
        return Err(Error::new("`subvector_ar` holds its size only under homoskedasticity")
            .help("to use it all the same, write { name = \"subvector_ar\", covariance = \"classical\" }"));
    }
    Ok(TestMethod::new(AppliesTo::EachEndogenous, Convention { small_sample: true, ..Convention::CLASSICAL }).along(
        |case| {
            let equation = case.equation()?;
            let (m, own, factor) = (equation.endogenous, case.regressor() - equation.included, equation.net_factor());
            let source = |j: usize| {
                if j + 1 == m {
                    own
                } else if j < m {
                    j + usize::from(j >= own)
                } else {
                    m
                }
            };
            let split = Split::new(&Matrix::from_fn(m + 1, m + 1, |i, j| factor[(i, source(j))]), 0.0);
            Ok(Box::new(Subvector {
                equation,
                axis: CoefficientAxis::new(&split.reduced),
                explained: split.rotation.sandwich(equation.explained),
            }))
        },
    ))
}

struct Subvector<'a> {
    equation: EquationSample<'a>,
    axis: CoefficientAxis,
    /// V'PV in a basis that has the other regressors first.
    explained: Matrix,
}

impl Curve for Subvector<'_> {
    fn axis(&self) -> CoefficientAxis {
        self.axis
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        let (others, direction) = (self.equation.endogenous - 1, self.axis.direction(coefficient));
        let entry = |i: usize, j: usize| {
            if i == others && j >= others { direction[j - others] } else { f64::from(i == j) }
        };
        let allowed = Matrix::from_fn(others + 1, others + 2, entry).sandwich(&self.explained);
        let share = eigen::symmetric(&allowed).ok_or(Failure::NotFinite)?.values[0];
        let (df, spare) = (self.equation.overidentification() + 1, self.equation.residual_df());
        Ok(TestOutcome::f(share / (1.0 - share) * spare / df as f64, df, spare))
    }

    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        let (others, df, spare) = (
            self.equation.endogenous - 1,
            (self.equation.overidentification() + 1) as f64,
            self.equation.residual_df(),
        );
        let ratio = threshold(|f| f_tail(f, df, spare) > alpha) * df / spare;
        let form = &self.explained + -ratio / (1.0 + ratio) * Matrix::identity(others + 2);
        let inverse = lu::invert(&form.corner(others)).ok_or(Failure::Singular)?.matrix;
        let own = others..others + 2;
        Ok(quadratic_roots(&(form.block(own.clone(), own.clone()) - form.block(own, 0..others).sandwich(&inverse))))
    }
}
