//! Whether the instruments of a fit are weak, in plain words.

use serde::{Deserialize, Serialize};

use crate::estimate::{Convention, Covariance, EquationSample, FactoredSample};
use crate::experiment::plan::Plan;
use crate::inference::tf::TfTable;
use crate::inference::{critical, strength};
use crate::model::identification::IdentifiedBy;

/// Staiger and Stock's (1997) rule of thumb.
const RULE_OF_THUMB: f64 = 10.0;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct CriticalValue {
    pub equation: String,
    /// The test whose statistic it is for.
    pub test: String,
    /// `stock_yogo_bias`, `stock_yogo_size`, `nagar_bias` or `tf`.
    pub criterion: String,
    /// The bias or the size that is tolerated.
    pub tolerance: f64,
    /// `None` if no finite value does.
    pub value: Option<f64>,
}

/// The critical values of each equation with one endogenous regressor, and warnings for all.
pub fn assess(factored: &FactoredSample, plan: &Plan, warnings: &mut Vec<String>) -> Vec<CriticalValue> {
    let identified = (0..factored.model.equations.len())
        .filter(|&j| factored.model.identification[j].identified_by == Some(IdentifiedBy::Instruments));
    let equations = identified.filter_map(|j| factored.equation(j).ok()?.instrumented().ok());
    let mut values = Vec::new();
    for equation in equations.filter(|equation| equation.excluded >= equation.endogenous) {
        match equation.endogenous {
            0 => {}
            1 => warnings.extend(of_one(equation, plan, &mut values)),
            _ => warnings.extend(of_several(equation, plan.convention)),
        }
    }
    values
}

fn of_one(equation: EquationSample, plan: &Plan, values: &mut Vec<CriticalValue>) -> Option<String> {
    let (k, convention) = (equation.excluded, plan.convention);
    let mut add = |test: &str, criterion: &str, tolerance: f64, value: Option<f64>| {
        values.push(CriticalValue {
            equation: equation.stated.name.clone(),
            test: test.into(),
            criterion: criterion.into(),
            tolerance,
            value,
        });
        value
    };
    let bias = [0.05, 0.1, 0.2, 0.3]
        .map(|share| add("first_stage_f", "stock_yogo_bias", share, Some(critical::stock_yogo_bias(k, share)?)));
    let size = [0.1, 0.15, 0.2, 0.25]
        .map(|size| add("first_stage_f", "stock_yogo_size", size, Some(critical::stock_yogo_size(k, size))));
    let effective = strength::effective_f(equation, convention.robust()).ok();
    let nagar = effective
        .as_ref()
        .and_then(|found| add("effective_f", "nagar_bias", 0.1, critical::effective_f(&found.covariance, 0.1)));
    let own_f = strength::first_stage_f(equation, 0, convention).ok().map(|outcome| outcome.statistic);
    if let (1, Some(f), Some(table)) = (k, own_f, TfTable::shared(plan.alpha())) {
        add("tf", "tf", (plan.alpha() * 1e12).round() / 1e12, Some(table.at(f)).filter(|value| value.is_finite()));
    }

    let (name, statistic, needed) = match convention.is_classical() {
        true => ("first-stage F", own_f?, if k >= 3 { bias[1]? } else { size[1]? }.max(RULE_OF_THUMB)),
        false => ("effective F", effective?.statistic, nagar?),
    };
    let term = &equation.stated.terms[equation.stated.layout.endogenous_terms()[0]].name;
    (statistic < needed).then(|| {
        format!(
            "the instruments for `{term}` in equation `{}` are weak: the {name} is {statistic:.2}, below {needed:.1}. \
             2SLS is then biased towards OLS and its intervals are too narrow; rely on the AR or CLR confidence set",
            equation.stated.name
        )
    })
}

fn of_several(equation: EquationSample, convention: Convention) -> Option<String> {
    let classical = Convention { covariance: Covariance::Classical, ..convention };
    let robust = (!convention.is_classical()).then(|| strength::rank_wald(equation, convention).ok()).flatten();
    let (name, joint) = match robust {
        Some(outcome) => ("Kleibergen-Paap", outcome.statistic),
        None => ("Cragg-Donald", strength::cragg_donald_f(equation).ok()?),
    };

    let own_f = |j: usize| strength::first_stage_f(equation, j, classical).ok();
    let each_strong = (0..equation.endogenous).filter_map(own_f).all(|outcome| outcome.statistic >= RULE_OF_THUMB);
    let although = if each_strong {
        ", although each first stage looks strong: they do not identify the regressors jointly, because they move them all alike"
    } else {
        ""
    };
    (joint < RULE_OF_THUMB).then(|| {
        format!(
            "the instruments of equation `{}` are weak{although}. The {name} F is {joint:.2}, below {RULE_OF_THUMB}; rely on the AR tests, not on 2SLS intervals",
            equation.stated.name
        )
    })
}
