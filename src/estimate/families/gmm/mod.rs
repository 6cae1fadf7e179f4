//! The generalised method of moments (Hansen 1982): minimise g'Wg, where g = Z'u.

mod conditions;
pub mod cue;
pub mod gel;
mod scan;
mod weight;

pub use conditions::{Conditions, GmmStep};
pub use weight::{Evaluations, Quadratic};

use crate::error::Result;
use crate::estimate::group::has_settled;
use crate::estimate::options::{OptionValue, Options};
use crate::estimate::{
    Convention, Correction, Coupling, Covariance, EquationGroup, Estimate, Failure, FiniteMoments, Method,
};
use crate::model::Model;
use crate::numeric::{Cholesky, Matrix, lu};

const MOST_ITERATIONS: usize = 2_000;

/// A weight matrix that does not depend on the residuals.
#[derive(Clone)]
pub enum FixedWeight {
    /// (Z'Z)^-1.
    TwoStage,
    Identity,
    /// The upper triangular C with W = C'C.
    Given(Matrix),
}

impl FixedWeight {
    fn read(options: &Options, key: &str, default: Self) -> Result<Self> {
        let rows = match options.get(key) {
            Some(OptionValue::Word(word)) if word == "identity" => return Ok(Self::Identity),
            Some(OptionValue::Word(_)) => return Ok(Self::TwoStage),
            Some(OptionValue::Matrix(rows)) => rows,
            _ => return Ok(default),
        };
        let matrix = Matrix::from_fn(rows.len(), rows.len(), |i, j| rows[i][j]);
        let mirrored = |i: usize, j: usize| (rows[i][j] - rows[j][i]).abs() <= 1e-8 * (rows[i][i] * rows[j][j]).sqrt();
        let symmetric = (0..rows.len()).all(|i| (0..i).all(|j| mirrored(i, j)));
        let factor = Cholesky::new(&matrix).filter(|_| symmetric);
        let fault = || options.fault(key, "a weight matrix must be symmetric and positive definite");
        Ok(Self::Given(factor.ok_or_else(fault)?.upper()))
    }

    fn objection(&self, model: &Model, group: &[usize]) -> Option<String> {
        let Self::Given(root) = self else { return None };
        let moments: usize = group.iter().map(|&j| model.equations[j].instruments.len()).sum();
        (root.rows() != moments).then(|| {
            format!("its weight matrix has {} rows for {moments} instruments, counting any intercept; `simeq check` lists them", root.rows())
        })
    }
}

/// How often the weight is estimated from residuals.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Once,
    Repeatedly,
}

pub fn one_step(options: &Options) -> Result<Method> {
    let (convention, weight) =
        (options.robust_convention(), FixedWeight::read(options, "weight", FixedWeight::Identity)?);
    let checked = weight.clone();
    let estimator = move |stack: &EquationGroup| {
        match Conditions::new(stack, convention, false, Evaluations::Once) {
            Ok(conditions) => conditions.sandwich(&conditions.fixed_step(&weight)?),
            // The estimate itself needs no covariance of the moments.
            Err(reason) => {
                let classical = Convention { covariance: Covariance::Classical, ..convention };
                let step = Conditions::new(stack, classical, false, Evaluations::Once)?.fixed_step(&weight)?;
                stack.estimate_without_errors(&step.point, reason)
            }
        }
    };
    let method = Method::new(convention, estimator).finite_moments(FiniteMoments::Overidentification);
    Ok(method.objecting(move |model, group| checked.objection(model, group)))
}

pub fn efficient(options: &Options, update: Update, coupling: Coupling) -> Result<Method> {
    let (convention, centred) = (options.robust_convention(), options.flag("centred"));
    let first = FixedWeight::read(options, "first_step", FixedWeight::TwoStage)?;
    let (checked, corrected) = (first.clone(), options.word("correction").is_some());
    let evaluations = if update == Update::Once { Evaluations::Once } else { Evaluations::Iteration };
    let estimator = move |stack: &EquationGroup| {
        solve(&Conditions::new(stack, convention, centred, evaluations)?, &first, update, corrected)
    };
    let method =
        Method::new(convention, estimator).coupling(coupling).finite_moments(FiniteMoments::Overidentification);
    Ok(method
        .corrected(corrected.then_some(Correction::Added("Windmeijer")))
        .objecting(move |model, group| checked.objection(model, group)))
}

/// Full-information instrumental variables efficient (Brundy and Jorgenson 1971): two-step GMM of
/// the system with the weight that is efficient under homoskedasticity.
pub fn five(options: &Options) -> Result<Method> {
    let convention = options.convention;
    let estimator = move |stack: &EquationGroup| {
        let classical = Convention { covariance: Covariance::Classical, ..convention };
        let conditions = Conditions::new(stack, classical, false, Evaluations::Once)?;
        let step = conditions.two_step()?;
        if convention.is_classical() {
            return stack.estimate(&step.point, &conditions.efficient_covariance(&step));
        }
        let robust = Conditions::new(stack, convention, false, Evaluations::Once);
        stack.estimate_if_known(&step.point, robust.map(|robust| robust.sandwich_covariance(&step)))
    };
    Ok(Method::new(convention, estimator).coupling(Coupling::System).finite_moments(FiniteMoments::Overidentification))
}

fn solve(conditions: &Conditions, first: &FixedWeight, update: Update, corrected: bool) -> Result<Estimate, Failure> {
    let start = conditions.fixed_step(first)?;
    if conditions.overidentification() == 0 {
        return conditions.sandwich(&start);
    }
    let mut step = conditions.efficient_step(&start.point)?;
    for round in (0..=MOST_ITERATIONS).take_while(|_| update == Update::Repeatedly) {
        let previous = step.point;
        step = conditions.efficient_step(&previous)?;
        match has_settled(&previous, &step.point) {
            true => break,
            false if round == MOST_ITERATIONS => return Err(Failure::NoConvergence),
            false => {}
        }
    }
    let covariance = match corrected {
        true => windmeijer(conditions, (update == Update::Once).then_some(&start), &step),
        false => Ok(conditions.efficient_covariance(&step)),
    };
    conditions.stack.estimate_if_known(&step.point, covariance)
}

/// Windmeijer's (2005) correction for the estimation of the weight. With D the derivative of the
/// estimate by the one that its weight came from, it is V + DV + VD' + D V1 D' after a first step
/// with covariance V1, and (I - D)^-1 V (I - D)'^-1 at a fixed point.
fn windmeijer(conditions: &Conditions, first: Option<&GmmStep>, last: &GmmStep) -> Result<Matrix, Failure> {
    let (covariance, size) = (conditions.efficient_covariance(last), conditions.stack.regressors);
    let changes = conditions.weight_changes(first.map_or(&last.point, |first| &first.point), last);
    let slope = conditions.influence(last) * changes.block(0..changes.rows(), 0..size);
    let Some(first) = first else {
        let inverse = lu::invert(&(Matrix::identity(size) - &slope)).ok_or(Failure::Singular)?;
        return Ok(inverse.matrix.sandwich(&covariance));
    };
    let cross = &slope * &covariance;
    Ok(covariance + &cross + cross.transpose() + slope.sandwich(&conditions.sandwich_covariance(first)))
}
