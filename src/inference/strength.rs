//! How strong the instruments are. The p-values test the null that they identify nothing; whether
//! they are strong enough is for the critical values in [`super::critical`] to say.

use super::reduced_form::{Residuals, Sampling};
use super::{AppliesTo, Evidence, Setup, TestInput, TestMethod, TestOutcome};
use crate::error::Result;
use crate::estimate::options::Options;
use crate::estimate::{Convention, Covariance, EquationSample, Failure};
use crate::numeric::distribution::chi_squared_tail;
use crate::numeric::qr::{Split, least_squares};
use crate::numeric::{Matrix, eigen};

/// The weights on V that make the subject's endogenous regressor, net of the exogenous ones.
fn regressor(case: &TestInput, equation: EquationSample) -> Matrix {
    Matrix::from_slice(equation.net_factor().col(case.regressor() - equation.included))
}

/// The F statistic of the excluded instruments in a regression of a combination of V on all.
pub fn first_stage_f(
    equation: EquationSample,
    weights: &Matrix,
    df: usize,
    convention: Convention,
) -> Result<TestOutcome, Failure> {
    if convention.is_classical() {
        let ratio = equation.explained.bilinear(weights, weights) / equation.unexplained.bilinear(weights, weights);
        return Ok(TestOutcome::f(ratio * equation.residual_df() / df as f64, df, equation.residual_df()));
    }
    let sampling = Sampling::new(equation, convention, Residuals::Unrestricted, weights)?;
    let wald = sampling.kernel.factor(sampling.joint())?.quadratic(&(equation.relevance * weights));
    Ok(TestOutcome::wald_f(wald, df, convention, &equation.factored.sample, sampling.fitted))
}

fn each_first_stage(convention: Convention) -> Result<TestMethod> {
    Ok(TestMethod::new(AppliesTo::EachEndogenous, convention.exact_if_classical()).by(move |case| {
        let equation = case.equation()?;
        first_stage_f(equation, &regressor(case, equation), equation.excluded, convention)
    }))
}

pub fn first_stage(options: &Options, _: &Setup) -> Result<TestMethod> {
    let covariance = if options.own_covariance { options.convention.covariance } else { Covariance::Classical };
    each_first_stage(Convention { covariance, ..options.convention })
}

pub fn robust_first_stage(options: &Options, _: &Setup) -> Result<TestMethod> {
    each_first_stage(options.robust_convention())
}

/// Sanderson and Windmeijer (2016): the first-stage F of one regressor's 2SLS residual on the
/// others, with as many degrees of freedom fewer as there are others.
pub fn conditional(options: &Options, _: &Setup) -> Result<TestMethod> {
    let convention = options.convention.exact_if_classical();
    Ok(TestMethod::new(AppliesTo::EachEndogenous, convention).by(move |case| {
        let equation = case.equation()?;
        let (m, own, factor) = (equation.endogenous, case.regressor() - equation.included, equation.net_factor());
        let own_last =
            Matrix::from_fn(m + 1, m, |i, j| factor[(i, if j + 1 == m { own } else { j + usize::from(j >= own) })]);
        let slopes = least_squares(equation.relevance * &own_last).ok_or(Failure::NotIdentified)?.solution;
        let weights = &own_last * Matrix::vector(m, |j| slopes.get(j).copied().unwrap_or(1.0));
        first_stage_f(equation, &weights, equation.overidentification() + 1, convention)
    }))
}

/// Montiel Olea and Pflueger's (2013) statistic, and the covariance whose trace it divides by.
pub fn effective_f(equation: EquationSample, convention: Convention) -> Result<(f64, Matrix), Failure> {
    let covariance = match convention.is_classical() {
        true => equation.unexplained[(0, 0)] / equation.residual_df() * Matrix::identity(equation.excluded),
        false => Sampling::new(equation, convention, Residuals::Unrestricted, &Matrix::from_slice(&[1.0, 0.0]))?
            .joint()
            .clone(),
    };
    Ok((equation.explained[(0, 0)] / covariance.trace(), covariance))
}

/// The p-value is from Patnaik's approximation, with fractional degrees of freedom.
pub fn effective(options: &Options, _: &Setup) -> Result<TestMethod> {
    let convention = options.robust_convention().exact_if_classical();
    Ok(TestMethod::new(AppliesTo::OnlyEndogenous, convention).by(move |case| {
        let (statistic, covariance) = effective_f(case.equation()?, convention)?;
        let df = covariance.trace().powi(2) / covariance.norm_squared();
        Ok(TestOutcome {
            statistic,
            df: Some(df),
            df2: None,
            evidence: Evidence::PValue(chi_squared_tail(statistic * df, df)),
        })
    }))
}

/// Cragg and Donald (1993), in Stock and Yogo's F form: the first-stage F of the combination of
/// the endogenous regressors that the instruments explain least.
pub fn cragg_donald_f(equation: EquationSample) -> Result<f64, Failure> {
    let weakest = eigen::symmetric(&equation.explained.corner(equation.endogenous)).ok_or(Failure::NotFinite)?;
    let weights = weakest.vectors.col(0);
    let ratio = equation.explained.bilinear(weights, weights) / equation.unexplained.bilinear(weights, weights);
    Ok(ratio * equation.residual_df() / equation.excluded as f64)
}

pub fn cragg_donald(_: &Options, _: &Setup) -> Result<TestMethod> {
    Ok(TestMethod::new(AppliesTo::Instrumented, Convention::CLASSICAL)
        .by(|case| case.equation().and_then(classical_rank)))
}

fn classical_rank(equation: EquationSample) -> Result<TestOutcome, Failure> {
    let statistic = cragg_donald_f(equation)? * equation.excluded as f64;
    Ok(TestOutcome::chi_squared(statistic, equation.overidentification() + 1).divided_by(equation.excluded))
}

/// Kleibergen and Paap's (2006) rk statistic: that weakest combination's moments, in the directions
/// that the other combinations leave, against their robust covariance.
pub fn kleibergen_paap_rank(
    equation: EquationSample,
    convention: Convention,
    wald: bool,
) -> Result<TestOutcome, Failure> {
    let m = equation.endogenous;
    let roots = eigen::symmetric(&equation.explained.corner(m)).ok_or(Failure::NotFinite)?;
    if convention.is_classical() {
        return if wald {
            classical_rank(equation)
        } else {
            Ok(TestOutcome::chi_squared(equation.n() * roots.values[0], equation.overidentification() + 1))
        };
    }
    let moments = equation.relevance.block(0..equation.excluded, 0..m) * &roots.vectors;
    let left = Split::new(&moments.block(0..equation.excluded, 1..m), 0.0).complement().transpose();
    let residuals = if wald { Residuals::Unrestricted } else { Residuals::Null };
    let sampling = Sampling::new(equation, convention, residuals, &roots.vectors.block(0..m, 0..1))?;
    let factor = sampling.kernel.factor(&left.sandwich(sampling.joint()))?;
    let outcome = TestOutcome::chi_squared(factor.quadratic((&left * &moments).col(0)), left.rows());
    Ok(if wald { outcome.divided_by(equation.excluded) } else { outcome })
}

pub fn kleibergen_paap(options: &Options, wald: bool) -> Result<TestMethod> {
    let stated = options.robust_convention();
    let convention = if stated.is_classical() { Convention::CLASSICAL } else { stated };
    Ok(TestMethod::new(AppliesTo::Instrumented, convention)
        .by(move |case| kleibergen_paap_rank(case.equation()?, convention, wald)))
}
