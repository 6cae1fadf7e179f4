//! Jackknife IV: each observation's instrument is a first-stage fit that leaves it out.
//!
//! With leverages h, that fit is (PX - hX) / (1 - h). Every estimator here is IV with as many
//! such instruments as regressors, and has that IV estimator's covariance.

use super::covariance::FULL_LEVERAGE;
use super::equation::{Basis, divide_by_upper};
use super::options::Options;
use super::{Equation, Failure, Method, Stack};
use crate::error::Result;
use crate::numeric::kernels::combine;
use crate::numeric::{Matrix, dot, lu};

/// The instruments, and the matrix K of the estimating equations K a = 0.
type Instrumentation = (Matrix, Matrix);

/// Angrist, Imbens and Krueger (1999).
pub fn jive1(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let leverages = below_one(rows.leverages(0..equation.instruments()))?;
        Ok(ordinary(equation, fits(equation, |r, i| leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i]))))
    }))
}

/// Their second estimator, which does not divide by 1 - h.
pub fn jive2(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let leverages = rows.leverages(0..equation.instruments());
        Ok(ordinary(equation, fits(equation, |r, i| rows.fitted(r)[i] - leverages[i] * rows.variable(r)[i])))
    }))
}

/// Ackerberg and Devereux (2009): JIVE1 after the exogenous regressors are partialled out.
pub fn ijive(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let included = equation.included;
        let leverages = below_one(rows.leverages(included..equation.instruments()))?;
        let instruments = fits(equation, |r, i| match r < included {
            true => rows.variable(r)[i],
            false => leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i]),
        });
        Ok(ordinary(equation, instruments))
    }))
}

/// Kolesar (2013): the leave-out fit on all instruments less that on the exogenous regressors.
/// It instruments y - Yb as it stands; the exogenous regressors' coefficients follow by OLS.
pub fn ujive(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let (included, size) = (equation.included, equation.regressors());
        let (all, own) = (below_one(rows.leverages(0..equation.instruments()))?, rows.leverages(0..included));
        let instruments = fits(equation, |r, i| match r < included {
            true => rows.variable(r)[i],
            false => {
                leave_out(rows.fitted(r)[i], rows.variable(r)[i], all[i]) - leave_out(0.0, rows.variable(r)[i], own[i])
            }
        });
        let (instruments, conditions) = ordinary(equation, instruments);
        let mut in_units = conditions.mul(&equation.factor);
        (0..included).for_each(|j| in_units.col_mut(j)[included..size].fill(0.0));
        Ok((instruments, divide_by_upper(in_units, &equation.factor)))
    }))
}

fn leave_out(fitted: f64, own: f64, leverage: f64) -> f64 {
    (fitted - leverage * own) / (1.0 - leverage)
}

fn below_one(leverages: Matrix) -> Result<Matrix, Failure> {
    if leverages.iter().all(|h| 1.0 - h > FULL_LEVERAGE) { Ok(leverages) } else { Err(Failure::FullLeverage) }
}

/// A column for each regressor, from `entry(regressor, row)`.
fn fits(equation: Equation, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    Matrix::from_fn(equation.rows().len(), equation.regressors(), |i, r| entry(r, i))
}

/// The conditions that the instruments be orthogonal to the residuals.
fn ordinary(equation: Equation, instruments: Matrix) -> Instrumentation {
    let size = equation.regressors();
    let conditions = Matrix::from_fn(size, size + 1, |i, r| dot(instruments.col(i), equation.rows().variable(r)));
    (instruments, conditions)
}

fn method(options: &Options, build: fn(Equation, &Basis) -> Result<Instrumentation, Failure>) -> Method {
    let convention = options.convention;
    let estimator = move |stack: &Stack| {
        let equation = stack.instrumented()?.only();
        let size = equation.regressors();
        if equation.excluded < equation.endogenous {
            return Err(Failure::NotIdentified);
        }
        let (instruments, conditions) = build(equation, equation.rows())?;
        let bread = lu::invert(&conditions.corner(size)).ok_or(Failure::NotIdentified)?.matrix;
        let mut free = Matrix::scratch(size, 1);
        combine(&mut free, size, |j| (-conditions[(j, size)], bread.col(j)));
        let point = stack.point(&free);
        let meat = convention.meat(equation, &point, |j| instruments.col(j));
        stack.estimate_if_known(&point, meat.map(|meat| bread.sandwich(&meat)))
    };
    Method::new(convention, estimator).reading_rows()
}
