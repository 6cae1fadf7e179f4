//! The tests of a fit, each at zero, with their confidence sets and p-value curves.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::estimates::FitData;
use crate::error::quoted_list;
use crate::estimate::{FactoredSample, Failure};
use crate::experiment::plan::{Plan, Testing};
use crate::inference::sets::confidence_set;
use crate::inference::{Curve, Subject, TestInput};

/// The points of a p-value curve.
const POINTS: usize = 161;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct TestResult {
    pub test: String,
    pub equation: String,
    pub term: String,
    pub statistic: f64,
    pub df: Option<f64>,
    pub df2: Option<f64>,
    pub p_value: Option<f64>,
    /// The intervals of the confidence set, with `None` for an infinite end.
    pub set: Option<Vec<(Option<f64>, Option<f64>)>>,
    /// The p-value at each of some values of the coefficient.
    pub curve: Vec<(f64, f64)>,
}

/// Whether a test that the file does not list is too slow to run unasked on these data.
fn is_costly(testing: &Testing, factored: &FactoredSample, subject: Subject) -> bool {
    let Some(equation) = subject.equation.map(|j| &factored.model.equations[j]) else {
        return false;
    };
    !testing.requested && (testing.test.is_costly)(equation, factored.sample.n)
}

pub fn run(data: &FitData, plan: &Plan, warnings: &mut Vec<String>) -> Vec<TestResult> {
    let (factored, model) = (data.factored, data.factored.model);
    let null = vec![0.0; model.coefficient_count()];
    let (mut results, mut curves, mut failed) = (Vec::new(), Vec::new(), Vec::<(Failure, Vec<&str>)>::new());
    let mut retried: BTreeMap<&[usize], BTreeSet<&str>> = BTreeMap::new();
    for testing in &plan.tests {
        for &subject in testing.subjects.iter().filter(|subject| !is_costly(testing, factored, **subject)) {
            let failure = match one(testing, &TestInput { factored, subject, null: &null }, plan.alpha()) {
                Ok((result, curve)) => {
                    results.push(result);
                    curves.push(curve);
                    continue;
                }
                Err(failure) => failure,
            };
            if testing.test.needs_rows
                && let Some(trimmed) = subject.trimmed(data.trimmings, model, failure)
                && let Ok((result, _)) =
                    one(testing, &TestInput { factored: &trimmed.factored(), subject, null: &null }, plan.alpha())
            {
                results.push(result);
                curves.push(None);
                retried.entry(&trimmed.removed).or_default().insert(&testing.label);
                continue;
            }
            // In these data a test that was not asked for may turn out not to apply.
            if failure != Failure::InstrumentCount || testing.requested {
                match failed.iter_mut().find(|entry| entry.0 == failure) {
                    Some((_, labels)) => labels.extend((!labels.contains(&&*testing.label)).then_some(&*testing.label)),
                    None => failed.push((failure, vec![&testing.label])),
                }
            }
        }
    }
    warnings.extend(retried.into_iter().map(|(removed, labels)| data.left_out(&quoted_list(labels), removed)));
    warnings.extend(failed.iter().map(|(failure, labels)| {
        format!("not every statistic of {} could be computed: {failure}", quoted_list(labels))
    }));
    for (place, curve) in curves.iter().enumerate().filter_map(|(place, curve)| Some((place, curve.as_deref()?))) {
        let (from, to) = window(&results, &results[place], curve);
        let point = |i: usize| {
            let value = from + (to - from) * i as f64 / (POINTS - 1) as f64;
            Some((value, curve.at(value).ok()?.p_value().filter(|p| p.is_finite())?))
        };
        results[place].curve = (0..POINTS).filter_map(point).collect();
    }
    results
}

fn one<'a>(
    testing: &Testing,
    case: &TestInput<'a>,
    alpha: f64,
) -> Result<(TestResult, Option<Box<dyn Curve + 'a>>), Failure> {
    let curve = testing.test.curve(case)?;
    let outcome = match &curve {
        Some(curve) => curve.at(0.0)?.checked()?,
        None => testing.test.run(case, alpha)?.outcome,
    };
    let finite = |end: f64| end.is_finite().then_some(end);
    let set = curve.as_deref().map(|curve| confidence_set(curve, alpha)).transpose()?;
    let (equation, term) = case.subject.names(case.factored.model);
    let result = TestResult {
        test: testing.label.clone(),
        equation: equation.into(),
        term: term.into(),
        statistic: outcome.statistic,
        df: outcome.df,
        df2: outcome.df2,
        p_value: outcome.p_value(),
        set: set.map(|set| set.into_iter().map(|piece| (finite(piece.lower), finite(piece.upper))).collect()),
        curve: Vec::new(),
    };
    Ok((result, curve))
}

/// The range over which a coefficient's curves are drawn: around the ends of those sets that are
/// one interval, or of any sets, or failing that around OLS.
fn window(results: &[TestResult], own: &TestResult, curve: &dyn Curve) -> (f64, f64) {
    let sets = || {
        results
            .iter()
            .filter(|other| other.equation == own.equation && other.term == own.term)
            .filter_map(|other| other.set.as_ref())
    };
    let span = |ends: Vec<f64>| {
        let (from, to) =
            ends.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(from, to), end| (from.min(*end), to.max(*end)));
        (from < to).then_some((from - 0.3 * (to - from), to + 0.3 * (to - from)))
    };
    let ends = |single: bool| {
        sets().filter(|set| !single || set.len() == 1).flatten().flat_map(|ends| [ends.0, ends.1]).flatten().collect()
    };
    span(ends(true))
        .or_else(|| span(ends(false)))
        .unwrap_or_else(|| (curve.axis().coefficient(-5.0), curve.axis().coefficient(5.0)))
}
