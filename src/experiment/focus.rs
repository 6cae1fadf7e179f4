//! The coefficients that get rows.

use super::file::AnalysisKeys;
use crate::error::{Error, Result, quoted_list};
use crate::model::{CoefficientId, Model};

pub(super) fn focus(keys: &AnalysisKeys, model: &Model) -> Result<Vec<CoefficientId>> {
    let Some(stated) = &keys.focus else {
        return Ok(model.coefficients().collect());
    };
    let mut focus = Vec::new();
    for name in &stated.value {
        focus.extend(name.parsed(|name| model.select(name))?.value);
    }
    focus.sort_unstable();
    focus.dedup();
    if focus.is_empty() {
        return Err(stated
            .fault("`focus` names no coefficient")
            .help("remove it to report all"));
    }
    Ok(focus)
}

/// The coefficients in focus that a simulation can report. A dropped term has no estimate. The
/// terms that take up its effect have one, but no true value to set it against.
pub(super) fn with_true_values(
    model: &Model,
    focus: &[CoefficientId],
    notes: &mut Vec<String>,
) -> Result<Vec<CoefficientId>> {
    let mut reported = Vec::new();
    let mut absorbing = Vec::new();
    for &coefficient in focus {
        let equation = &model.equations[coefficient.equation];
        if equation.is_dropped(coefficient.term) {
            continue;
        }
        if equation.dependences.absorbing.contains(&coefficient.term) {
            absorbing.push(format!(
                "{}.{}",
                equation.name, equation.terms[coefficient.term].name
            ));
        } else {
            reported.push(coefficient);
        }
    }
    if !absorbing.is_empty() {
        notes.push(format!(
            "coefficients that take up the effect of a dropped term have no true value, and no \
             rows: {}",
            quoted_list(absorbing)
        ));
    }
    if reported.is_empty() {
        let error = Error::new(
            "every coefficient in focus is collinear with others, so none can be estimated",
        );
        return Err(error.at(&model.equations[focus[0].equation].span));
    }
    Ok(reported)
}
