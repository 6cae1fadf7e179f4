//! A system's roots and multipliers, with standard errors by the delta method.

use serde::{Deserialize, Serialize};

use crate::estimate::{Coupling, Estimate, FactoredSample};
use crate::experiment::plan::{Estimation, PlannedGroup, Reported};
use crate::model::Model;
use crate::model::dynamics::Dynamics;
use crate::numeric::Matrix;

/// Past this many coefficients, differentiating by each takes too long to do unasked.
const MOST_COEFFICIENTS: usize = 300;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Responses {
    pub estimator: String,
    /// The real and imaginary part of each characteristic root, largest first.
    pub roots: Vec<(f64, f64)>,
    pub stable: bool,
    pub multipliers: Vec<Multiplier>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Multiplier {
    /// `impact`, `dynamic`, `cumulated` or `long_run`.
    pub kind: String,
    pub response: String,
    pub impulse: String,
    pub horizon: Option<usize>,
    pub value: f64,
    pub std_error: Option<f64>,
}

/// Each kind of multiplier with its horizon and its matrix.
fn matrices(dynamics: &Dynamics, horizon: usize, long_run: bool) -> Vec<(&'static str, Option<usize>, Matrix)> {
    let steps = dynamics.multipliers(if dynamics.is_static() { 0 } else { horizon });
    let mut all = vec![("impact", Some(0), steps[0].clone())];
    if !dynamics.is_static() {
        all.extend(steps.iter().enumerate().map(|(period, step)| ("dynamic", Some(period), step.clone())));
        let mut total = Matrix::zeros(steps[0].rows(), steps[0].cols());
        for (period, step) in steps.iter().enumerate() {
            total += step;
            all.push(("cumulated", Some(period), total.clone()));
        }
        all.extend(dynamics.long_run().filter(|_| long_run).map(|matrix| ("long_run", None, matrix)));
    }
    all
}

/// The responses at these coefficients; with standard errors if their covariance is given.
pub fn responses(
    model: &Model,
    coefficients: &[f64],
    omitted: &[Vec<f64>],
    covariance: Option<&Matrix>,
    horizon: usize,
) -> Result<Responses, String> {
    let dynamics = Dynamics::new(model, coefficients, omitted)?;
    let stable = dynamics.is_stable();
    let found = matrices(&dynamics, horizon, stable);
    let count = found.iter().map(|entry| entry.2.len()).sum();
    let flat = |shift: usize, step: f64| {
        let mut shifted = coefficients.to_vec();
        shifted[shift] += step;
        let all = matrices(&Dynamics::new(model, &shifted, omitted).ok()?, horizon, stable);
        Some(all.iter().flat_map(|entry| entry.2.to_vec()).collect::<Vec<f64>>()).filter(|values| values.len() == count)
    };
    let std_errors = covariance.filter(|_| coefficients.len() <= MOST_COEFFICIENTS).and_then(|covariance| {
        let mut slopes = Matrix::zeros(coefficients.len(), count);
        for j in (0..coefficients.len()).filter(|&j| covariance[(j, j)] > 0.0) {
            let step = 1e-5 * covariance[(j, j)].sqrt() + 1e-9 * coefficients[j].abs();
            flat(j, step)?
                .iter()
                .zip(flat(j, -step)?)
                .enumerate()
                .for_each(|(i, (up, down))| slopes[(j, i)] = (up - down) / (2.0 * step));
        }
        Some(Matrix::vector(count, |i| covariance.bilinear(slopes.col(i), slopes.col(i)).max(0.0).sqrt()))
    });
    let mut multipliers = Vec::new();
    for (kind, horizon, matrix) in &found {
        for (entry, value) in matrix.iter().enumerate() {
            multipliers.push(Multiplier {
                kind: (*kind).into(),
                response: dynamics.responses[entry % matrix.rows()].clone(),
                impulse: dynamics.impulses[entry / matrix.rows()].clone(),
                horizon: *horizon,
                value: *value + 0.0,
                std_error: std_errors
                    .as_ref()
                    .map(|errors| errors[multipliers.len()])
                    .filter(|error| error.is_finite()),
            });
        }
    }
    multipliers.retain(|multiplier| multiplier.value.is_finite());
    Ok(Responses {
        estimator: String::new(),
        roots: dynamics.roots().iter().map(|root| (root.re, root.im)).collect(),
        stable,
        multipliers,
    })
}

/// The responses of a complete system of which an estimator has estimated every equation. They have
/// standard errors where it gives the covariances between the equations.
pub(super) fn of_fit(
    estimation: &Estimation,
    estimates: &[(&PlannedGroup, Estimate)],
    factored: &FactoredSample,
    horizon: usize,
) -> Option<Responses> {
    let model = factored.model;
    let is_plain_regression = model.equations.len() + model.identities.len() == 1 && model.longest_lag() == 0;
    if model.loadings.is_err()
        || is_plain_regression
        || estimates.iter().map(|entry| entry.0.equations.len()).sum::<usize>() < model.equations.len()
    {
        return None;
    }
    let mut coefficients = vec![0.0; model.coefficient_count()];
    for (group, estimate) in estimates {
        group.reported.iter().for_each(|&Reported { coefficient, place }| {
            coefficients[model.place(coefficient)] = estimate.coefficients[place]
        });
    }
    let all: Vec<usize> = (0..model.equations.len()).collect();
    let joint = match estimates {
        [(_, only)] => Some(only.clone()),
        _ => (estimation.method.coupling == Coupling::Linked)
            .then(|| estimation.method.estimate(factored, &all).ok())
            .flatten(),
    };
    let joint = joint.and_then(|joint| joint.complete().ok());
    let mut found =
        responses(model, &coefficients, &[], joint.as_ref().map(|joint| &joint.covariance), horizon).ok()?;
    for equation in &model.equations {
        let dropped: Vec<&str> = equation.term_names(&equation.dependences.dropped).collect();
        found.multipliers.retain(|multiplier| !dropped.contains(&multiplier.impulse.as_str()));
    }
    Some(Responses { estimator: estimation.label.clone(), ..found })
}
