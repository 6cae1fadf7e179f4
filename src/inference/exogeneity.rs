//! Tests that compare an efficient estimator with one that stays consistent under the alternative.

use super::overidentification::is_overidentified_system;
use super::{AppliesTo, Setup, Subject, TestInput, TestMethod, TestOutcome};
use crate::error::Result;
use crate::estimate::basis::Regressors;
use crate::estimate::families::kclass;
use crate::estimate::families::least_squares::{Problem, differing_instruments};
use crate::estimate::options::Options;
use crate::estimate::{Convention, Covariance, EquationGroup, EquationSample, Failure};
use crate::numeric::qr::divide_by_upper;
use crate::numeric::qr::{echelon, least_squares};
use crate::numeric::{Matrix, dot, eigen, lu};

/// An orthonormal basis C of the first-stage fits net of the regressors, which is what adding the
/// first-stage residuals to the regression adds. It is C = (PY - Y Y'PY) `weights`.
struct Controls {
    weights: Matrix,
    /// C'y for the OLS residual y of length one.
    coefficients: Matrix,
}

impl Controls {
    fn new(equation: EquationSample) -> Result<Self, Failure> {
        let m = equation.endogenous;
        let roots = eigen::symmetric(&equation.explained.corner(m)).ok_or(Failure::NotFinite)?;
        // A combination of regressors that the instruments reproduce has no residual to add.
        let spread = |j: usize| roots.values[j] * (1.0 - roots.values[j]);
        let kept: Vec<usize> = (0..m).filter(|&j| spread(j) > 0.0 && roots.values[j] < 1.0 - 1e-12).collect();
        let weights = Matrix::from_fn(m, kept.len(), |i, j| roots.vectors[(i, kept[j])] / spread(kept[j]).sqrt());
        let coefficients = weights.t() * equation.explained.block(0..m, m..m + 1);
        if kept.is_empty() { Err(Failure::Singular) } else { Ok(Self { weights, coefficients }) }
    }
}

/// Durbin (1954): n times the share of the OLS residuals that the first-stage residuals explain.
pub fn durbin(_: &Options, _: &Setup) -> Result<TestMethod> {
    Ok(TestMethod::new(AppliesTo::Instrumented, Convention::CLASSICAL).by(|case| {
        let Controls { coefficients, .. } = Controls::new(case.equation()?)?;
        Ok(TestOutcome::chi_squared(case.equation()?.n() * coefficients.norm_squared(), coefficients.len()))
    }))
}

/// Wu (1973) and Hausman (1978): the F test of the first-stage residuals added to the regression.
pub fn wu_hausman(options: &Options, _: &Setup) -> Result<TestMethod> {
    let convention = options.convention.exact_if_classical();
    Ok(TestMethod::new(AppliesTo::Instrumented, convention).by(move |case| {
        let equation = case.equation()?;
        let controls = Controls::new(equation)?;
        let (df, share) = (controls.coefficients.len(), controls.coefficients.norm_squared());
        let df2 = equation.n() - (equation.regressors() + df) as f64;
        match convention.is_classical() {
            _ if df2 < 1.0 => Err(Failure::TooFewObservations),
            true => Ok(TestOutcome::f(share / df as f64 / ((1.0 - share) / df2), df, df2)),
            false => robust_wu_hausman(equation, &controls, convention),
        }
    }))
}

fn robust_wu_hausman(
    equation: EquationSample,
    controls: &Controls,
    convention: Convention,
) -> Result<TestOutcome, Failure> {
    let (rows, sample) = (equation.rows(), &equation.factored.sample);
    let (included, m, size) = (equation.included, equation.endogenous, equation.regressors());
    let observed = Matrix::from_fn(rows.len(), m, |i, j| rows.variable(included + j)[i]);
    let fitted = Matrix::from_fn(rows.len(), m, |i, j| rows.fitted(included + j)[i]);
    let added = (fitted - &observed * equation.explained.corner(m)) * &controls.weights;
    let count = size + added.cols();
    let scale = convention.scale(sample, count, |r| if r < size { rows.variable(r) } else { added.col(r - size) })?;
    let residuals = scale.apply(Matrix::from_slice(rows.variable(size)) - &added * &controls.coefficients);
    let kernel = convention.kernel(sample)?;
    let wald =
        kernel.factor(&kernel.meat(added.cols(), |j| (added.col(j), &residuals)))?.quadratic(&controls.coefficients);
    Ok(TestOutcome::wald_f(wald, added.cols(), convention, sample, count))
}

/// Spencer and Berk (1981): 2SLS with and without one included variable among the instruments.
///
/// Each covariance has its own error variance, as in Greene's (15-35). Where their difference then
/// gives no positive statistic, both take the variance of the estimate that uses the variable.
pub fn spencer_berk(options: &Options, _: &Setup) -> Result<TestMethod> {
    let convention = Convention { covariance: Covariance::Classical, ..options.convention };
    Ok(TestMethod::new(AppliesTo::EachExogenous, convention).by(move |case| {
        let (equation, suspect) = (case.equation()?, case.regressor());
        let size = equation.regressors();
        let group = EquationGroup::new(case.factored, &[equation.index])?;
        let (with, without) = (two_stage_without(equation, None)?, two_stage_without(equation, Some(suspect))?);
        let variance = |point: &Matrix| equation.error_variance(convention, &group.point(point));
        let (variance_with, variance_without) = (variance(&with.0), variance(&without.0));
        let difference = without.0 - &with.0;
        let own = lu::invert(&(variance_without * &without.1 + -variance_with * &with.1));
        let own =
            own.map(|inverse| inverse.matrix.bilinear(&difference, &difference)).filter(|statistic| *statistic > 0.0);
        // With a common variance the difference of the covariances has rank one.
        let common = || dot(&difference, &difference) / (variance_with * (without.1 - &with.1).corner(size).trace());
        Ok(TestOutcome::chi_squared(own.unwrap_or_else(common), 1))
    }))
}

/// The free coordinates of 2SLS and the inverse of X'PX, with one exogenous regressor left out of
/// the instruments.
fn two_stage_without(equation: EquationSample, suspect: Option<usize>) -> Result<(Matrix, Matrix), Failure> {
    let Some(suspect) = suspect else {
        let solution = kclass::solve(equation, 1.0)?;
        let (included, size) = (equation.included, equation.regressors());
        let entry = |i: usize, j: usize| {
            if i.min(j) < included { f64::from(i == j) } else { solution.bread[(i - included, j - included)] }
        };
        return Ok((solution.point.block(0..size, 0..1), Matrix::from_fn(size, size, entry)));
    };
    let (basis, factor, stated) = (equation.compressed(), &equation.factored.factor, equation.stated);
    let dropped = stated.regressors[stated.layout.free_terms[suspect]];
    let kept: Vec<usize> = stated.instruments.iter().copied().filter(|column| *column != dropped).collect();
    let column = |j: usize| kept.get(j).map_or_else(|| basis.variable(j - kept.len()), |&column| factor.col(column));
    let mut joined = Matrix::from_fn(basis.len(), kept.len() + equation.regressors() + 1, |i, j| column(j)[i]);
    let mut rank = 0;
    echelon(&mut joined, |j, head, rest| {
        let new = j >= kept.len() || rest * rest > 1e-22 * dot(head, head);
        rank += usize::from(new && j < kept.len());
        new
    });
    if rank >= equation.instruments() {
        return Err(Failure::Singular);
    }
    let solved = least_squares(joined.block(0..rank, kept.len()..joined.cols())).ok_or(Failure::NotIdentified)?;
    Ok((solved.solution, solved.normal.inverse()))
}

/// Hausman (1978): 2SLS against 3SLS, both with the errors' covariance from 2SLS, so that the
/// difference of their covariances is never indefinite. Its rank is the degrees of freedom.
pub fn hausman(options: &Options, setup: &Setup) -> Result<TestMethod> {
    let convention = Convention { covariance: Covariance::Classical, ..options.convention };
    let all: Vec<usize> = (0..setup.model.equations.len()).collect();
    let statistic = move |case: &TestInput| {
        let group = EquationGroup::new(case.factored, &all)?;
        let problem = Problem::new(&group, Regressors::Fitted, convention)?;
        let limited = problem.unweighted()?;
        let full = problem.reweighted(&limited.point)?;
        let wide = problem.covariance(&limited, Some(&problem.errors(&limited.point)))?;
        let (narrow, size) = (problem.covariance(&full, None)?, group.regressors);
        let units = Matrix::from_fn(size, size, |i, j| if i == j { wide[(i, i)].max(1e-300).sqrt() } else { 0.0 });
        let gap = divide_by_upper(divide_by_upper(wide - &narrow, &units).transpose(), &units);
        let roots = eigen::symmetric(&gap).ok_or(Failure::NotFinite)?;
        let difference = Matrix::vector(size, |a| (limited.point[a] - full.point[a]) / units[(a, a)]);
        let kept = || (0..size).filter(|&j| roots.values[j] > 1e-11);
        match kept().count() {
            0 => Err(Failure::Singular),
            df => Ok(TestOutcome::chi_squared(
                kept().map(|j| dot(roots.vectors.col(j), &difference).powi(2) / roots.values[j]).sum(),
                df,
            )),
        }
    };
    let applies = is_overidentified_system(setup.model) && differing_instruments(setup.model).is_none();
    Ok(TestMethod {
        fixed: applies.then_some(Subject { equation: None, term: None }),
        ..TestMethod::new(AppliesTo::Fixed, convention).by(statistic)
    })
}
