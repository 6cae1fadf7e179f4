//! A system's roots and multipliers, with standard errors by the delta method.

use crate::estimate::{Coupling, Estimate, FactoredSample};
use crate::experiment::plan::{Estimation, PlannedGroup};
use crate::model::Model;
use crate::model::dynamics::Dynamics;
use crate::numeric::Matrix;
use crate::store::fit::{Multiplier, MultiplierKind, Responses};

/// Past this many coefficients, differentiating by each takes too long to do unasked.
const MOST_COEFFICIENTS: usize = 300;
/// A central difference steps this many standard errors, near the cube root of the machine's
/// precision, which balances its two errors.
const STEP_IN_ERRORS: f64 = 1e-5;
/// It steps this share of the coefficient besides, so that rounding never swallows the step.
const STEP_IN_SIZE: f64 = 1e-9;

/// The multipliers of one kind at one horizon: a row for each response, a column for each impulse.
struct MultiplierMatrix {
    kind: MultiplierKind,
    horizon: Option<usize>,
    values: Matrix,
}

/// The multipliers as a function of the coefficients.
struct MultiplierFunction<'a> {
    model: &'a Model,
    omitted: &'a [Vec<f64>],
    horizon: usize,
    has_long_run: bool,
}

impl MultiplierFunction<'_> {
    fn matrices(&self, dynamics: &Dynamics) -> Vec<MultiplierMatrix> {
        let steps = dynamics.multipliers(if dynamics.is_static() {
            0
        } else {
            self.horizon
        });
        let mut all = vec![MultiplierMatrix {
            kind: MultiplierKind::Impact,
            horizon: Some(0),
            values: steps[0].clone(),
        }];
        if dynamics.is_static() {
            return all;
        }
        for (period, step) in steps.iter().enumerate() {
            all.push(MultiplierMatrix {
                kind: MultiplierKind::Dynamic,
                horizon: Some(period),
                values: step.clone(),
            });
        }
        let mut total = Matrix::zeros(steps[0].rows(), steps[0].cols());
        for (period, step) in steps.iter().enumerate() {
            total += step;
            all.push(MultiplierMatrix {
                kind: MultiplierKind::Cumulated,
                horizon: Some(period),
                values: total.clone(),
            });
        }
        if self.has_long_run
            && let Some(values) = dynamics.long_run()
        {
            all.push(MultiplierMatrix {
                kind: MultiplierKind::LongRun,
                horizon: None,
                values,
            });
        }
        all
    }

    /// Every multiplier, with coefficient `j` moved by `step`.
    fn shifted(&self, coefficients: &[f64], j: usize, step: f64) -> Option<Vec<f64>> {
        let mut shifted = coefficients.to_vec();
        shifted[j] += step;
        let dynamics = Dynamics::new(self.model, &shifted, self.omitted).ok()?;
        Some(
            self.matrices(&dynamics)
                .iter()
                .flat_map(|matrix| matrix.values.to_vec())
                .collect(),
        )
    }

    /// √(g' V g) for each of `count` multipliers, where g is its gradient.
    fn std_errors(
        &self,
        coefficients: &[f64],
        covariance: &Matrix,
        count: usize,
    ) -> Option<Matrix> {
        if coefficients.len() > MOST_COEFFICIENTS {
            return None;
        }
        let mut gradients = Matrix::zeros(coefficients.len(), count);
        for j in (0..coefficients.len()).filter(|&j| covariance[(j, j)] > 0.0) {
            let step =
                STEP_IN_ERRORS * covariance[(j, j)].sqrt() + STEP_IN_SIZE * coefficients[j].abs();
            let up = self.shifted(coefficients, j, step)?;
            let down = self.shifted(coefficients, j, -step)?;
            if up.len() != count || down.len() != count {
                return None;
            }
            for i in 0..count {
                gradients[(j, i)] = (up[i] - down[i]) / (2.0 * step);
            }
        }
        Some(Matrix::vector(count, |i| {
            covariance.quadratic(gradients.col(i)).max(0.0).sqrt()
        }))
    }
}

/// The responses at these coefficients; with standard errors if their covariance is given.
pub fn responses(
    model: &Model,
    coefficients: &[f64],
    omitted: &[Vec<f64>],
    covariance: Option<&Matrix>,
    horizon: usize,
) -> Option<Responses> {
    let dynamics = Dynamics::new(model, coefficients, omitted).ok()?;
    let function = MultiplierFunction {
        model,
        omitted,
        horizon,
        has_long_run: dynamics.is_stable(),
    };
    let mut multipliers = Vec::new();
    for MultiplierMatrix {
        kind,
        horizon,
        values,
    } in function.matrices(&dynamics)
    {
        for (j, impulse) in dynamics.impulses.iter().enumerate() {
            for (i, response) in dynamics.responses.iter().enumerate() {
                let value = values[(i, j)] + 0.0;
                multipliers.push(Multiplier {
                    kind,
                    response: response.clone(),
                    impulse: impulse.clone(),
                    horizon,
                    value,
                    std_error: None,
                });
            }
        }
    }
    if let Some(covariance) = covariance
        && let Some(std_errors) = function.std_errors(coefficients, covariance, multipliers.len())
    {
        for (multiplier, &std_error) in multipliers.iter_mut().zip(std_errors.iter()) {
            multiplier.std_error = std_error.is_finite().then_some(std_error);
        }
    }
    multipliers.retain(|multiplier| multiplier.value.is_finite());
    let roots = dynamics
        .roots()
        .iter()
        .map(|root| [root.re, root.im])
        .collect();
    Some(Responses {
        estimator: String::new(),
        roots,
        stable: function.has_long_run,
        multipliers,
    })
}

pub(super) struct GroupEstimate<'a> {
    pub group: &'a PlannedGroup,
    pub estimate: Estimate,
}

/// The responses of a complete system of which an estimator has estimated every equation. They have
/// standard errors where it gives the covariances between the equations.
pub(super) fn of_fit(
    estimation: &Estimation,
    estimates: &[GroupEstimate],
    factored: &FactoredSample,
    horizon: usize,
) -> Option<Responses> {
    let model = factored.model;
    let is_plain_regression =
        model.equations.len() + model.identities.len() == 1 && model.longest_lag() == 0;
    let estimated: usize = estimates
        .iter()
        .map(|found| found.group.equations.len())
        .sum();
    if model.loadings.is_err() || is_plain_regression || estimated < model.equations.len() {
        return None;
    }
    let mut coefficients = vec![0.0; model.coefficient_count()];
    for GroupEstimate { group, estimate } in estimates {
        for reported in &group.reported {
            coefficients[model.place(reported.coefficient)] = estimate.coefficients[reported.place];
        }
    }

    let covariance = joint_covariance(estimation, estimates, factored);
    let mut found = responses(model, &coefficients, &[], covariance.as_ref(), horizon)?;
    for equation in &model.equations {
        let dropped: Vec<&str> = equation.term_names(&equation.dependences.dropped).collect();
        found
            .multipliers
            .retain(|multiplier| !dropped.contains(&multiplier.impulse.as_str()));
    }
    Some(Responses {
        estimator: estimation.label.clone(),
        ..found
    })
}

fn joint_covariance(
    estimation: &Estimation,
    estimates: &[GroupEstimate],
    factored: &FactoredSample,
) -> Option<Matrix> {
    let joint = match estimates {
        [only] => only.estimate.clone(),
        _ if estimation.method.coupling == Coupling::Linked => {
            let all: Vec<usize> = (0..factored.model.equations.len()).collect();
            estimation.method.estimate(factored, &all).ok()?
        }
        _ => return None,
    };
    Some(joint.covariance).filter(|covariance| {
        covariance.is_finite() && covariance.diagonal().all(|variance| variance >= 0.0)
    })
}
