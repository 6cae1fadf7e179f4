//! Every estimator of a fit, with its rows of coefficients.

use super::Coefficient;
use super::multipliers::{self, Responses};
use crate::error::quoted_list;
use crate::estimate::leverage::Trimmings;
use crate::estimate::{Estimate, FactoredSample};
use crate::experiment::observed::row_numbers;
use crate::experiment::plan::{Estimation, Plan, PlannedGroup, Reported};
use crate::numeric::distribution::{two_sided_critical, two_sided_tail};

#[derive(Default)]
pub struct Estimates {
    pub coefficients: Vec<Coefficient>,
    pub dynamics: Vec<Responses>,
    pub warnings: Vec<String>,
}

/// What the estimators and tests of a fit work on.
pub struct FitData<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub trimmings: &'a Trimmings<'a>,
    /// The row of the data that each of the sample's is.
    pub rows: &'a [usize],
}

impl FitData<'_> {
    /// The warning that some methods did without these rows of the sample.
    pub fn left_out(&self, methods: &str, removed: &[usize]) -> String {
        let rows: Vec<usize> = removed.iter().map(|&place| self.rows[place]).collect();
        format!("rows of leverage one are dropped for {methods}, which cannot take them: {}", row_numbers(&rows))
    }
}

pub fn run(data: &FitData, plan: &Plan, horizon: usize) -> Estimates {
    let (factored, model) = (data.factored, data.factored.model);
    let mut all = Estimates::default();
    for estimation in &plan.estimations {
        let label = &estimation.label;
        let mut estimates = Vec::new();
        for group in &estimation.groups {
            let equations = quoted_list(group.equations.iter().map(|&j| &model.equations[j].name));
            let whole = estimation.method.estimate(factored, &group.equations);
            let retried = data.trimmings.retry(&estimation.method, &group.equations, &whole);
            match (whole, retried) {
                (_, Some((estimate, trimmed))) => {
                    all.warnings.push(data.left_out(&format!("`{label}` in {equations}"), &trimmed.removed));
                    let mut kept = group.clone();
                    kept.reported.retain(|reported| trimmed.keeps(model, reported.coefficient));
                    all.coefficients.extend(rows_of(estimation, &kept, &estimate, &trimmed.factored(), plan.alpha()));
                }
                (Ok(estimate), None) => {
                    if let Some(reason) = estimate.lacks_errors {
                        all.warnings.push(format!("`{label}` gave no standard errors for {equations}: {reason}"));
                    }
                    all.coefficients.extend(rows_of(estimation, group, &estimate, factored, plan.alpha()));
                    estimates.push((group, estimate));
                }
                (Err(failure), None) => {
                    all.warnings.push(format!("`{label}` gave no estimate of {equations}: {failure}"))
                }
            }
        }
        all.dynamics.extend(multipliers::of_fit(estimation, &estimates, factored, horizon));
    }
    let unstable: Vec<&String> =
        all.dynamics.iter().filter(|found| !found.stable).map(|found| &found.estimator).collect();
    if !unstable.is_empty() {
        all.warnings.push(format!(
            "the system is explosive or has a unit root, and so no long run, at the estimates of {}",
            quoted_list(unstable)
        ));
    }
    all
}

fn rows_of(
    estimation: &Estimation,
    group: &PlannedGroup,
    estimate: &Estimate,
    factored: &FactoredSample,
    alpha: f64,
) -> Vec<Coefficient> {
    let row = |&Reported { coefficient, place }: &Reported| {
        let (equation, term) = factored.model.names(coefficient);
        let fitted = factored.model.equations[coefficient.equation].layout.regressors();
        let df = estimation.method.convention.degrees_of_freedom(&factored.sample, fitted);
        let (value, std_error) = (estimate.coefficients[place] + 0.0, estimate.std_error(place));
        let (statistic, reach) =
            (Some(value / std_error).filter(|ratio| ratio.is_finite()), two_sided_critical(alpha, df) * std_error);
        Coefficient {
            estimator: estimation.label.clone(),
            equation: equation.into(),
            term: term.into(),
            estimate: value,
            std_error,
            statistic,
            p_value: statistic.map(|ratio| two_sided_tail(ratio, df)),
            lower: value - reach,
            upper: value + reach,
        }
    };
    group.reported.iter().map(row).collect()
}
