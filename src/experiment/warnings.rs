//! Warnings of a model that is legal, but may not be what its author meant.

use super::dataset::Dataset;
use crate::error::quoted_list;
use crate::model::{CoefficientId, Identity, Model};

/// An identity holds if it is off by less than this share of its terms' sizes, which allows for
/// data stored in single precision or printed to six digits.
const HOLDS: f64 = 1e-5;

/// A warning for each identity that the data contradict by more than rounding.
pub fn broken_identities(model: &Model, dataset: &Dataset) -> Vec<String> {
    model
        .identities
        .iter()
        .filter_map(|identity| contradiction(identity, model, dataset))
        .collect()
}

fn contradiction(identity: &Identity, model: &Model, dataset: &Dataset) -> Option<String> {
    let mut parts = Vec::new();
    for &(atom, weight) in &identity.linear {
        parts.push(weight * dataset.kept(&model.atoms.exprs[atom]).ok()?);
    }
    for (i, row) in dataset.rows.iter().enumerate() {
        let gap: f64 = parts.iter().map(|part| part[i]).sum();
        let size: f64 = parts.iter().map(|part| part[i].abs()).sum();
        if gap.abs() > HOLDS * size {
            return Some(format!(
                "the identity `{}` does not hold in the data (it is off by {gap:.4} in row {}); \
                 FIML and the multipliers assume that it does",
                identity.text,
                row + 1
            ));
        }
    }
    None
}

pub fn model_warnings(model: &Model) -> Vec<String> {
    let mut warnings = Vec::new();
    for (j, equation) in model.equations.iter().enumerate() {
        warnings.extend(of_dependences(model, j));
        let suspects: Vec<&String> = equation
            .instruments
            .iter()
            .filter(|&&column| model.is_endogenous_column(column))
            .map(|&column| &model.columns[column].name)
            .collect();
        if !suspects.is_empty() {
            warnings.push(format!(
                "equation `{}` uses endogenous variables as instruments: {}",
                equation.name,
                quoted_list(suspects)
            ));
        }
        let twin = model.equations[..j]
            .iter()
            .find(|earlier| earlier.outcome == equation.outcome);
        if let Some(twin) = twin.filter(|twin| {
            twin.layout.endogenous_terms().is_empty()
                && equation.layout.endogenous_terms().is_empty()
        }) {
            warnings.push(format!(
                "equations `{}` and `{}` share a left side but have no endogenous regressor, so \
                 instrumenting them is OLS; if they describe a market, list its price in \
                 `endogenous`",
                twin.name, equation.name
            ));
        }
    }
    warnings
}

/// What follows "the other regressors" in a sentence about collinearity.
pub fn or_effects(model: &Model) -> &'static str {
    if model.absorbs() {
        " or the absorbed effects"
    } else {
        ""
    }
}

fn of_dependences(model: &Model, j: usize) -> Vec<String> {
    let equation = &model.equations[j];
    let name = &equation.name;
    let found = &equation.dependences;
    let mut warnings = Vec::new();
    let spanned: Vec<usize> = found
        .spanned
        .iter()
        .copied()
        .filter(|&term| !equation.is_dropped(term))
        .collect();
    if !spanned.is_empty() {
        warnings.push(format!(
            "in equation `{name}` the instruments reproduce {} exactly, which is therefore \
             exogenous and not instrumented",
            quoted_list(equation.term_names(&spanned))
        ));
    }
    let mut dropped = found.dropped.clone();
    dropped.retain(|&term| !model.is_absorbed_intercept(CoefficientId { equation: j, term }));
    let effects = or_effects(model);
    if !dropped.is_empty() {
        warnings.push(format!(
            "equation `{name}` drops terms that are collinear with its others{effects}: {}",
            quoted_list(equation.term_names(&dropped))
        ));
    }
    if !found.redundant.is_empty() {
        warnings.push(format!(
            "equation `{name}` drops redundant instruments, which the others{effects} reproduce: \
             {}",
            quoted_list(model.column_names(&found.redundant))
        ));
    }
    warnings
}
