//! The Anderson-Rubin test of one coefficient, minimised over those of the other endogenous
//! regressors. Under homoskedasticity it holds its size with as many degrees of freedom fewer as
//! there are others (Guggenberger, Kleibergen, Mavroeidis and Chen 2012).

use super::method::{AppliesTo, Setup, TestMethod};
use super::outcome::TestOutcome;
use super::sets::{CoefficientAxis, Curve, quadratic_roots};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationSample, Failure};
use crate::numeric::distribution::f_tail;
use crate::numeric::qr::Split;
use crate::numeric::scalar::threshold;
use crate::numeric::{Matrix, eigen, lu};

pub fn test(options: &Options, _: &Setup) -> Result<TestMethod> {
    if !options.convention.is_classical() {
        return Err(
            Error::new("`subvector_ar` holds its size only under homoskedasticity").help(
                "to use it all the same, write { name = \"subvector_ar\", covariance = \
                 \"classical\" }",
            ),
        );
    }
    let convention = Convention::CLASSICAL.exact_if_classical();
    let test = TestMethod::new(AppliesTo::EachEndogenous, convention);
    Ok(test.along(|input| {
        let equation = input.equation()?;
        let split = Split::new(&input.with_regressor_last(equation), 0.0);
        Ok(Box::new(Subvector {
            equation,
            axis: CoefficientAxis::new(&split.reduced),
            explained: split.rotation.sandwich(equation.explained),
        }))
    }))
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
        // The residuals that the null allows combine the other regressors with y − xb.
        let others = self.equation.endogenous - 1;
        let [of_x, of_y] = self.axis.direction(coefficient);
        let mut allowed = Matrix::from_fn(others + 1, others + 2, |i, j| f64::from(i == j));
        allowed[(others, others)] = of_x;
        allowed[(others, others + 1)] = of_y;
        let roots =
            eigen::symmetric(&allowed.sandwich(&self.explained)).ok_or(Failure::NotFinite)?;

        let share = roots.values[0];
        let df = self.equation.overidentification() + 1;
        let df2 = self.equation.residual_df();
        Ok(TestOutcome::f(
            share / (1.0 - share) * df2 / df as f64,
            df,
            df2,
        ))
    }

    /// The least share is c where V'PV − cI is singular on those residuals, and so where its Schur
    /// complement vanishes.
    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        let others = self.equation.endogenous - 1;
        let df = (self.equation.overidentification() + 1) as f64;
        let df2 = self.equation.residual_df();
        let ratio = threshold(|f| f_tail(f, df, df2) > alpha) * df / df2;
        let form = &self.explained - ratio / (1.0 + ratio) * Matrix::identity(others + 2);

        let own = others..others + 2;
        let inverse = lu::invert(&form.corner(others))
            .ok_or(Failure::Singular)?
            .matrix;
        let complement =
            form.block(own.clone(), own.clone()) - form.block(own, 0..others).sandwich(&inverse);
        Ok(quadratic_roots(&complement))
    }
}
