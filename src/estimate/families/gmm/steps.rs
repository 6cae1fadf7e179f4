//! GMM in steps: with a fixed weight, or with the efficient one from the step before.

use super::conditions::{Conditions, FixedWeight, GmmStep};
use super::moment_covariance::{CENTRED, Evaluations};
use crate::error::Result;
use crate::estimate::iteration::{Update, fixed_point};
use crate::estimate::options::{Declaration, OptionKind, OptionValue, Options, StatedWeight};
use crate::estimate::{
    Correction, Coupling, Covariance, Estimate, Failure, FiniteMoments, Method, Program,
};
use crate::model::Model;
use crate::numeric::kernels::pairs;
use crate::numeric::{Cholesky, Matrix, lu};

pub const WEIGHT: Declaration = Declaration::new(
    "weight",
    OptionKind::Weight,
    "The weight matrix; the identity by default.",
);
pub const FIRST_STEP: Declaration = Declaration::new(
    "first_step",
    OptionKind::Weight,
    "The first step's weight matrix; that of 2SLS by default.",
);
pub const WINDMEIJER: Declaration = Declaration::new(
    "correction",
    OptionKind::Choice(&["windmeijer"]),
    "Standard errors that allow for the estimated weight.",
);

const MOST_ITERATIONS: usize = 2_000;
/// A stated weight matrix counts as symmetric if it is so to the eight digits that people copy.
const SYMMETRIC: f64 = 1e-8;

pub fn one_step(options: &Options) -> Result<Method> {
    let convention = options.robust_convention();
    let weight = fixed_weight(options, WEIGHT)?.unwrap_or(FixedWeight::Identity);
    let to_check = weight.clone();
    let is_two_stage = matches!(weight, FixedWeight::TwoStage);
    let method = Method::new(convention, move |group| {
        match Conditions::new(group, convention, false, Evaluations::Once) {
            Ok(conditions) => conditions.one_step_estimate(&weight),
            // The estimate itself needs no covariance of the moments.
            Err(reason) => {
                let classical = Conditions::new(
                    group,
                    convention.with(Covariance::Classical),
                    false,
                    Evaluations::Once,
                )?;
                group.estimate_without_errors(&classical.fixed_step(&weight)?.point, reason)
            }
        }
    });
    Ok(method
        .feeling_dummies(!is_two_stage)
        .finite_moments(FiniteMoments::Overidentification)
        .objecting(move |model, equations| wrong_size(&to_check, model, equations)))
}

pub fn two_step(options: &Options) -> Result<Method> {
    efficient(options, Update::Once)
}

pub fn iterated(options: &Options) -> Result<Method> {
    efficient(options, Update::Repeatedly)
}

pub fn system_two_step(options: &Options) -> Result<Method> {
    Ok(two_step(options)?.coupling(Coupling::System))
}

pub fn system_iterated(options: &Options) -> Result<Method> {
    Ok(iterated(options)?.coupling(Coupling::System))
}

#[derive(Clone, Copy, PartialEq)]
enum StandardErrors {
    /// (G'S⁻¹G)⁻¹, with the S that the weight came from.
    OfTheWeight,
    /// The sandwich, with S estimated again at the final estimate.
    AtTheEstimate,
    Windmeijer,
}

fn efficient(options: &Options, update: Update) -> Result<Method> {
    let convention = options.robust_convention();
    let centred = options.flag(CENTRED);
    let errors = if options.is_set(WINDMEIJER) {
        StandardErrors::Windmeijer
    } else if convention.program == Program::Ivregress {
        StandardErrors::AtTheEstimate
    } else {
        StandardErrors::OfTheWeight
    };
    let first = fixed_weight(options, FIRST_STEP)?.unwrap_or(FixedWeight::TwoStage);
    let to_check = first.clone();
    let is_plain = update == Update::Once
        && errors == StandardErrors::OfTheWeight
        && matches!(first, FixedWeight::TwoStage);
    let evaluations = if update == Update::Once {
        Evaluations::Once
    } else {
        Evaluations::Iteration
    };
    let mut method = Method::new(convention, move |group| {
        let conditions = Conditions::new(group, convention, centred, evaluations)?;
        estimate(&conditions, &first, update, errors)
    });
    if errors == StandardErrors::Windmeijer {
        method = method.corrected(Correction::Added("Windmeijer"));
    }
    Ok(method
        .feeling_dummies(!is_plain)
        .finite_moments(FiniteMoments::Overidentification)
        .objecting(move |model, equations| wrong_size(&to_check, model, equations)))
}

fn estimate(
    conditions: &Conditions,
    first: &FixedWeight,
    update: Update,
    errors: StandardErrors,
) -> Result<Estimate, Failure> {
    if conditions.overidentification() == 0 {
        return conditions.one_step_estimate(first);
    }
    let start = conditions.fixed_step(first)?;
    let mut step = conditions.efficient_step(&start.point)?;
    if update == Update::Repeatedly {
        step = fixed_point(
            step,
            MOST_ITERATIONS,
            |step| &step.point,
            |point| conditions.efficient_step(point),
        )?;
    }
    let covariance = match (errors, update) {
        (StandardErrors::OfTheWeight, _) => Ok(conditions.efficient_covariance(&step)),
        (StandardErrors::AtTheEstimate, _) => Ok(conditions.sandwich_covariance(&step)),
        (StandardErrors::Windmeijer, Update::Once) => {
            Ok(windmeijer_after(conditions, &start, &step))
        }
        (StandardErrors::Windmeijer, Update::Repeatedly) => {
            windmeijer_at_fixed_point(conditions, &step)
        }
    };
    conditions.group.estimate_if_known(&step.point, covariance)
}

/// Windmeijer's (2005) correction for the estimation of the weight: V + DV + VD' + D V1 D', after a
/// first step with the covariance V1.
fn windmeijer_after(conditions: &Conditions, first: &GmmStep, second: &GmmStep) -> Matrix {
    let covariance = conditions.efficient_covariance(second);
    let slope = slope_through_weight(conditions, &first.point, second);
    let cross = &slope * &covariance;
    covariance + &cross + cross.transpose() + slope.sandwich(&conditions.sandwich_covariance(first))
}

/// The same at a fixed point: (I − D)⁻¹ V (I − D)'⁻¹.
fn windmeijer_at_fixed_point(conditions: &Conditions, step: &GmmStep) -> Result<Matrix, Failure> {
    let slope = slope_through_weight(conditions, &step.point, step);
    let inverse = lu::invert(&(Matrix::identity(slope.rows()) - slope)).ok_or(Failure::Singular)?;
    Ok(inverse
        .matrix
        .sandwich(&conditions.efficient_covariance(step)))
}

/// D: the derivative of a step's estimate by the point that its weight came from.
fn slope_through_weight(conditions: &Conditions, weighted_at: &[f64], step: &GmmStep) -> Matrix {
    let changes = conditions.weight_changes(weighted_at, step);
    conditions.influence(step) * changes.columns(0..conditions.group.regressors)
}

/// Full-information instrumental variables efficient (Brundy and Jorgenson 1971): two-step GMM of
/// the system with the weight that is efficient under homoskedasticity.
pub fn five(options: &Options) -> Result<Method> {
    let convention = options.convention;
    let method = Method::new(convention, move |group| {
        let classical = Conditions::new(
            group,
            convention.with(Covariance::Classical),
            false,
            Evaluations::Once,
        )?;
        let step = classical.two_step()?;
        if convention.is_classical() {
            return group.estimate(&step.point, &classical.efficient_covariance(&step));
        }
        let robust = Conditions::new(group, convention, false, Evaluations::Once);
        group.estimate_if_known(
            &step.point,
            robust.map(|robust| robust.sandwich_covariance(&step)),
        )
    });
    Ok(method
        .coupling(Coupling::System)
        .finite_moments(FiniteMoments::Overidentification))
}

/// The weight that an option states, if it is set.
fn fixed_weight(options: &Options, option: Declaration) -> Result<Option<FixedWeight>> {
    let Some(OptionValue::Weight(stated)) = options.get(option) else {
        return Ok(None);
    };
    let rows = match stated {
        StatedWeight::TwoStage => return Ok(Some(FixedWeight::TwoStage)),
        StatedWeight::Identity => return Ok(Some(FixedWeight::Identity)),
        StatedWeight::Rows(rows) => rows,
    };
    let weight = Matrix::from_fn(rows.len(), rows.len(), |i, j| rows[i][j]);
    let is_symmetric = pairs(rows.len()).all(|(i, j)| {
        (rows[i][j] - rows[j][i]).abs() <= SYMMETRIC * (rows[i][i] * rows[j][j]).sqrt()
    });
    match Cholesky::new(&weight) {
        Some(factor) if is_symmetric => Ok(Some(FixedWeight::Given(factor.upper()))),
        _ => Err(options.fault(
            option,
            "a weight matrix must be symmetric and positive definite",
        )),
    }
}

fn wrong_size(weight: &FixedWeight, model: &Model, equations: &[usize]) -> Option<String> {
    let FixedWeight::Given(root) = weight else {
        return None;
    };
    let moments: usize = equations
        .iter()
        .map(|&j| model.equations[j].instruments.len())
        .sum();
    if root.rows() == moments {
        return None;
    }
    Some(format!(
        "its weight matrix has {} rows for {moments} instruments, counting any intercept; `simeq \
         check` lists them",
        root.rows()
    ))
}
