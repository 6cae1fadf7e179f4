//! The model and the conventions in force, in words, for the output to state.

use crate::estimate::Correction;
use crate::experiment::plan::Plan;
use crate::model::Model;
use crate::model::specification::Specification;

pub fn model_lines(specification: &Specification) -> Vec<String> {
    let names = |&(i, j): &(usize, usize)| {
        format!("uncorrelated: {} and {}", specification.equations[i].name, specification.equations[j].name)
    };
    (specification.equations.iter().map(|equation| format!("{}: {}", equation.name, equation.text)))
        .chain(specification.identities.iter().map(|identity| format!("identity: {}", identity.value.text)))
        .chain(specification.restrictions.iter().map(|restriction| format!("restriction: {}", restriction.value.text)))
        .chain(specification.uncorrelated.iter().map(names))
        .collect()
}

/// Labels under the covariance that they share, in order of first appearance.
#[derive(Default)]
struct Kinds<'a>(Vec<(String, Vec<&'a str>)>);

impl<'a> Kinds<'a> {
    fn add(&mut self, kind: String, label: &'a str) {
        match self.0.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, labels)) => labels.push(label),
            None => self.0.push((kind, vec![label])),
        }
    }

    fn line(&self, heading: &str) -> Option<String> {
        let parts: Vec<String> =
            self.0.iter().map(|(kind, labels)| format!("{kind} ({})", labels.join(", "))).collect();
        if parts.is_empty() { None } else { Some(format!("{heading}: {}.", parts.join("; "))) }
    }
}

pub fn conventions(plan: &Plan, model: &Model) -> Vec<String> {
    let mut errors = Kinds::default();
    for estimation in plan.estimations.iter().filter(|estimation| !estimation.groups.is_empty()) {
        let method = &estimation.method;
        let mut kind = method.convention.covariance_name(model);
        match method.correction {
            Some(Correction::Added(name)) => kind += &format!(" with {name}'s correction"),
            Some(Correction::Replaced(own)) => kind = own.into(),
            None => {}
        }
        if method.convention.small_sample != plan.convention.small_sample {
            kind += if method.convention.small_sample { ", small-sample" } else { ", large-sample" };
        }
        errors.add(kind, &estimation.label);
    }
    let mut tests = Kinds::default();
    for testing in plan.tests.iter().filter(|testing| testing.requested || !testing.subjects.is_empty()) {
        let kind =
            if testing.test.is_custom { "its own".into() } else { testing.test.convention.covariance_name(model) };
        tests.add(kind, &testing.label);
    }
    let scale = if plan.convention.small_sample {
        "Variances are corrected for degrees of freedom and critical values are Student's t"
    } else {
        "Variances divide by n and critical values are normal"
    };
    let mut lines = vec![format!("{scale}; the confidence level is {}.", plan.level)];
    lines.extend(errors.line("Standard errors"));
    lines.extend(tests.line("Tests"));
    lines
}
