//! Warnings of a model that is legal, but may not be what its author meant.

use super::dataset::Dataset;
use crate::error::quoted_list;
use crate::model::{Equation, Model};
use crate::numeric::Matrix;

/// A warning for each identity that the data contradict by more than rounding.
pub fn broken_identities(model: &Model, dataset: &Dataset) -> Vec<String> {
    let check = |identity: &crate::model::Identity| {
        let parts =
            identity.linear.iter().map(|&(atom, weight)| Some(weight * dataset.kept(&model.atoms.exprs[atom]).ok()?));
        let parts: Vec<Matrix> = parts.collect::<Option<_>>()?;
        let gap = |i: usize| parts.iter().map(|part| part[i]).sum::<f64>();
        let broken = (0..dataset.rows.len())
            .find(|&i| gap(i).abs() > 1e-5 * parts.iter().map(|part| part[i].abs()).sum::<f64>())?;
        let text = &identity.text;
        let row = dataset.rows[broken] + 1;
        Some(format!(
            "the identity `{text}` does not hold in the data (it is off by {:.4} in row {row}); FIML and the multipliers assume that it does",
            gap(broken)
        ))
    };
    model.identities.iter().filter_map(check).collect()
}

pub fn model_warnings(model: &Model) -> Vec<String> {
    let mut warnings = Vec::new();
    for (j, equation) in model.equations.iter().enumerate() {
        warnings.extend(of_dependences(model, equation));
        let endogenous = |column: &&usize| {
            model.columns[**column].linear.iter().any(|part| model.endogenous_atoms.contains(&part.0))
        };
        let suspects: Vec<&String> =
            equation.instruments.iter().filter(endogenous).map(|&column| &model.columns[column].name).collect();
        if !suspects.is_empty() {
            warnings.push(format!(
                "equation `{}` uses endogenous variables as instruments: {}",
                equation.name,
                quoted_list(suspects)
            ));
        }
        let twin = model.equations[..j].iter().find(|earlier| earlier.outcome == equation.outcome);
        if let Some(twin) = twin
            .filter(|twin| twin.layout.endogenous_terms().is_empty() && equation.layout.endogenous_terms().is_empty())
        {
            warnings.push(format!(
                "equations `{}` and `{}` share a left side but have no endogenous regressor, so instrumenting them is OLS; if they describe a market, list its price in `endogenous`",
                twin.name, equation.name
            ));
        }
    }
    warnings
}

fn of_dependences(model: &Model, equation: &Equation) -> Vec<String> {
    let name = &equation.name;
    let found = &equation.dependences;
    let mut warnings = Vec::new();
    let spanned: Vec<usize> = found.spanned.iter().copied().filter(|&term| !equation.is_dropped(term)).collect();
    if !spanned.is_empty() {
        warnings.push(format!(
            "in equation `{name}` the instruments reproduce {} exactly, which is therefore exogenous and not instrumented",
            quoted_list(equation.term_names(&spanned))
        ));
    }
    if !found.dropped.is_empty() {
        warnings.push(format!(
            "equation `{name}` drops terms that are collinear with its others: {}",
            quoted_list(equation.term_names(&found.dropped))
        ));
    }
    if !found.redundant.is_empty() {
        warnings.push(format!(
            "equation `{name}` drops redundant instruments, which the others reproduce: {}",
            quoted_list(model.column_names(&found.redundant))
        ));
    }
    warnings
}
