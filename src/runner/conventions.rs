//! The model and the conventions in force, in words, for the output to state.

use crate::estimate::{Convention, Covariance};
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

fn covariance(convention: Convention, model: &Model) -> String {
    match convention.covariance {
        Covariance::Classical => "classical".into(),
        Covariance::Hc(kind) => format!("HC{kind}"),
        Covariance::Cluster(by) => format!("clustered by {}", model.clusters[by]),
        Covariance::Hac(lags) => format!("Newey-West with {}", crate::error::counted(lags, "lag")),
    }
}

pub fn conventions(plan: &Plan, model: &Model) -> Vec<String> {
    let mut kinds: Vec<(String, Vec<&str>)> = Vec::new();
    for estimation in plan.estimations.iter().filter(|estimation| !estimation.groups.is_empty()) {
        let (method, mut kind) = (&estimation.method, covariance(estimation.method.convention, model));
        match method.correction {
            Some("Windmeijer") => kind += " with Windmeijer's correction",
            Some(own) => kind = own.into(),
            None => {}
        }
        if method.convention.small_sample != plan.convention.small_sample {
            kind += if method.convention.small_sample { ", small-sample" } else { ", large-sample" };
        }
        match kinds.iter_mut().find(|known| known.0 == kind) {
            Some(known) => known.1.push(&estimation.label),
            None => kinds.push((kind, vec![&estimation.label])),
        }
    }
    let errors: Vec<String> = kinds.iter().map(|(kind, labels)| format!("{kind} ({})", labels.join(", "))).collect();
    let scale = match plan.convention.small_sample {
        true => "Variances are corrected for degrees of freedom and critical values are Student's t",
        false => "Variances divide by n and critical values are normal",
    };
    let mut lines = vec![format!("{scale}; the confidence level is {}.", plan.level)];
    lines.extend((!errors.is_empty()).then(|| format!("Standard errors: {}.", errors.join("; "))));
    if plan.tests.iter().any(|test| !test.subjects.is_empty()) {
        lines.push(format!("Tests that can use the file's covariance do: {}.", covariance(plan.convention, model)));
    }
    lines
}
