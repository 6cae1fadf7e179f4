//! What a fit's reports show. Its CSV files have the rest too.

use std::collections::HashSet;

use crate::experiment::file::AnalysisKeys;
use crate::experiment::plan::Plan;
use crate::model::Model;
use crate::model::expand::TermKind;
use crate::store::fit::Fit;

/// Hides the coefficients outside `focus`, and the tests that a list of `tests` leaves out, or that
/// concern no coefficient in focus. A factor's dummies get tests only if the file names them or the
/// test.
pub fn hide_unasked(fit: &mut Fit, keys: &AnalysisKeys, plan: &Plan, model: &Model) {
    let focus: HashSet<(&str, &str)> = plan
        .focus
        .iter()
        .map(|&coefficient| model.names(coefficient))
        .collect();
    let mut exogenous = HashSet::new();
    let mut dummies = HashSet::new();
    for coefficient in model.coefficients() {
        let equation = &model.equations[coefficient.equation];
        if equation.is_exogenous(coefficient.term) {
            exogenous.insert(model.names(coefficient));
            if matches!(
                equation.terms[coefficient.term].kind,
                TermKind::Dummy | TermKind::Slope
            ) {
                dummies.insert(model.names(coefficient));
            }
        }
    }
    let equations: HashSet<&str> = focus.iter().map(|(equation, _)| *equation).collect();

    for row in &mut fit.coefficients {
        row.is_hidden = !focus.contains(&(row.equation.as_str(), row.term.as_str()));
    }
    for row in fit
        .first_stages
        .iter_mut()
        .flat_map(|stage| &mut stage.coefficients)
    {
        row.is_hidden |= !equations.contains(row.equation.as_str());
    }
    for row in &mut fit.tests {
        let subject = (row.equation.as_str(), row.term.as_str());
        let is_listed = plan
            .tests
            .iter()
            .any(|testing| testing.requested && testing.label == row.test);
        let is_in_focus = if exogenous.contains(&subject) {
            focus.contains(&subject)
        } else {
            row.equation.is_empty() || equations.contains(row.equation.as_str())
        };
        let is_unasked_dummy = dummies.contains(&subject) && keys.focus.is_none();
        row.is_hidden = !is_in_focus || !is_listed && (keys.tests.is_some() || is_unasked_dummy);
    }
}
