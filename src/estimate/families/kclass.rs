//! The k-class (Theil 1958): b = [X'(I - kM)X]^-1 X'(I - kM)y, where M annihilates the instruments.

use crate::error::{Error, Result};
use crate::estimate::Regressors;
use crate::estimate::families::least_squares;
use crate::estimate::options::Options;
use crate::estimate::{
    Convention, Correction, Coupling, EquationGroup, EquationSample, Estimate, Failure, FiniteMoments, Method,
};
use crate::numeric::kernels::combine;
use crate::numeric::{Cholesky, Matrix, dot, lu};

/// A squared canonical correlation this small is rounding error.
const IRRELEVANT: f64 = 1e-22;

pub fn ols(options: &Options) -> Result<Method> {
    Ok(poolable(options.convention, 0.0, Regressors::Observed).identified_by(None).finite_moments(FiniteMoments::All))
}

pub fn two_stage(options: &Options) -> Result<Method> {
    Ok(poolable(options.convention, 1.0, Regressors::Fitted).finite_moments(FiniteMoments::Overidentification))
}

fn poolable(convention: Convention, k: f64, regressors: Regressors) -> Method {
    let estimator = move |stack: &EquationGroup| match stack.size() {
        1 => estimate(stack, k, k, convention),
        _ => least_squares::pooled(stack, regressors, convention),
    };
    Method::new(convention, estimator).coupling(Coupling::Linked)
}

/// Solving the reduced form for the structure gives 2SLS wherever it gives one answer.
pub fn indirect(options: &Options) -> Result<Method> {
    Ok(with_rule(options, |_| Ok(1.0)).objecting(|model, group| {
        let (name, found) = (&model.equations[group[0]].name, &model.identification[group[0]]);
        (found.endogenous > 0 && found.excluded > found.endogenous).then(|| {
            format!("equation `{name}` is over-identified, so its reduced form gives several answers; use `2sls`")
        })
    }))
}

pub fn fixed(options: &Options) -> Result<Method> {
    let missing = || Error::new("`kclass` needs its `k`").help("write { name = \"kclass\", k = 0.5 }");
    let k = options.number("k").ok_or_else(missing)?;
    let finite_moments =
        [(k < 1.0, FiniteMoments::All), (k == 1.0, FiniteMoments::Overidentification)].into_iter().find(|case| case.0);
    let convention = options.convention;
    let method = Method::new(convention, move |stack| estimate(stack, k, k.min(1.0), convention));
    Ok(method.finite_moments(finite_moments.map_or(FiniteMoments::None, |case| case.1)))
}

/// Nagar (1959): k = 1 + (over-identifying restrictions - 1) / n.
pub fn nagar(options: &Options) -> Result<Method> {
    Ok(with_rule(options, |equation| Ok(1.0 + (equation.overidentification() as f64 - 1.0) / equation.n())))
}

/// Donald and Newey (2001): k = 1 / (1 - (over-identifying restrictions - 1) / n).
pub fn bias_corrected(options: &Options) -> Result<Method> {
    Ok(with_rule(options, |equation| Ok(1.0 / (1.0 - (equation.overidentification() as f64 - 1.0) / equation.n()))))
}

pub fn liml(options: &Options) -> Result<Method> {
    likelihood_based(options, 0.0)
}

/// Fuller (1977): LIML's k less alpha / (n - number of instruments).
pub fn fuller(options: &Options) -> Result<Method> {
    let alpha = options.non_negative("alpha", 1.0)?;
    Ok(likelihood_based(options, alpha)?.finite_moments(if alpha > 0.0 {
        FiniteMoments::All
    } else {
        FiniteMoments::None
    }))
}

fn likelihood_based(options: &Options, alpha: f64) -> Result<Method> {
    let rule = move |equation: EquationSample| Ok(liml_root(equation)? - alpha / equation.residual_df());
    if options.word("correction").is_none() {
        return Ok(with_rule(options, rule));
    }
    let convention = options.convention;
    if !convention.is_classical() {
        return Err(options
            .fault("correction", "Bekker's standard errors assume homoskedastic, independent errors")
            .help("give this estimator covariance = \"classical\", or use `hlim` or `hful`"));
    }
    let estimator = move |stack: &EquationGroup| bekker(stack, rule(stack.only().instrumented()?)?, convention);
    Ok(Method::new(convention, estimator).corrected(Some(Correction::Replaced("Bekker"))))
}

fn with_rule(
    options: &Options,
    rule: impl Fn(EquationSample) -> Result<f64, Failure> + Send + Sync + 'static,
) -> Method {
    let convention = options.convention;
    Method::new(convention, move |stack| estimate(stack, rule(stack.only().instrumented()?)?, 1.0, convention))
}

/// LIML's k: the least ratio of the residual variance to that net of all instruments.
pub fn liml_root(equation: EquationSample) -> Result<f64, Failure> {
    let smallest = if equation.overidentification() == 0 { 0.0 } else { equation.canonical()?.values[0].max(0.0) };
    Ok(1.0 / (1.0 - smallest))
}

pub struct Solution {
    pub point: Matrix,
    /// The inverse of V'(I - kM)V over the endogenous regressors.
    pub bread: Matrix,
}

pub fn solve(equation: EquationSample, k: f64) -> Result<Solution, Failure> {
    let m = equation.endogenous;
    if k != 0.0 && equation.instrumented()?.excluded < m {
        return Err(Failure::NotIdentified);
    }
    let mixed = |i, j| equation.explained[(i, j)] + (1.0 - k) * equation.unexplained[(i, j)];
    let bread = match m {
        1 => Matrix::from_slice(&[1.0 / mixed(0, 0)]),
        _ => lu::invert(&Matrix::from_fn(m, m, mixed)).ok_or(Failure::NotIdentified)?.matrix,
    };
    if !bread.iter().all(|entry| entry.abs() * IRRELEVANT < 1.0) {
        return Err(Failure::NotIdentified);
    }
    let point = Matrix::vector(equation.regressors() + 1, |r| match r.checked_sub(equation.included) {
        Some(i) if i == m => 1.0,
        Some(i) if k != 0.0 => -(0..m).map(|j| bread[(i, j)] * mixed(j, m)).sum::<f64>(),
        _ => 0.0,
    });
    Ok(Solution { point, bread })
}

/// The robust covariance has the scores (I - cM)X u for c = `in_scores`. That is 1 for a k that
/// tends to 1, as in Stata and linearmodels, which makes them the scores of 2SLS.
pub fn estimate(stack: &EquationGroup, k: f64, in_scores: f64, convention: Convention) -> Result<Estimate, Failure> {
    let equation = stack.only();
    let (included, m) = (equation.included, equation.endogenous);
    let Solution { point, bread } = solve(equation, k)?;
    let covariance = if convention.is_classical() {
        // Beyond LIML's k the bread can be indefinite. The estimate then gets the covariance of
        // IV with the instruments (I - kM)X, which is positive whatever k is.
        let definite = if m == 1 { bread[0] > 0.0 } else { k <= 1.0 || Cholesky::new(&bread).is_some() };
        let gram = || (equation.explained + (1.0 - k).powi(2) * equation.unexplained).corner(m);
        let block = if definite { bread } else { bread.sandwich(&gram()) };
        Ok(equation.error_variance(convention, &point) * equation.over_regressors(&block))
    } else {
        let rows = equation.rows();
        let mut mixed = Matrix::scratch(rows.len(), m);
        for (j, r) in (included..equation.regressors()).enumerate() {
            combine(mixed.col_mut(j), 2, |part| {
                [(1.0 - in_scores, rows.variable(r)), (in_scores, rows.fitted(r))][part]
            });
        }
        let column = |r: usize| if r < included { rows.variable(r) } else { mixed.col(r - included) };
        equation.meat(convention, &point, column).map(|meat| equation.over_regressors(&bread).sandwich(&meat))
    };
    stack.estimate_if_known(&point, covariance)
}

/// Bekker's (1994) covariance in the form of Hansen, Hausman and Newey (2008): H^-1 S H^-1 with
/// H = X'PX - aX'X, a = u'Pu / u'u, S = s^2 [(1 - a)^2 W'PW + a^2 W'MW] and W = X - u u'X / u'u.
fn bekker(stack: &EquationGroup, k: f64, convention: Convention) -> Result<Estimate, Failure> {
    let equation = stack.only();
    let (point, m) = (solve(equation, k)?.point, equation.endogenous);
    let u = &point.col(0)[equation.included..];
    let share = equation.explained.bilinear(u, u) / dot(u, u);
    let purged = Matrix::from_fn(m, m + 1, |i, j| f64::from(i == j) - u[i] * u[j] / dot(u, u));
    let inner = (1.0 - share).powi(2) * equation.explained + share * share * equation.unexplained;
    let hessian = equation.explained.corner(m) + -share * Matrix::identity(m);
    let Some(bread) = lu::invert(&hessian) else { return stack.estimate_without_errors(&point, Failure::Singular) };
    let covariance = equation.over_regressors(&bread.matrix.sandwich(&purged.sandwich(&inner)));
    stack.estimate(&point, &(equation.error_variance(convention, &point) * covariance))
}
