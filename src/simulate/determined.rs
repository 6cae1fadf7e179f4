//! The part of a model that a simulation solves: all but the equations of generated variables.

use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::structure::{ReducedForm, count_mismatch, structural_form};
use crate::numeric::Matrix;

/// The variables that the equations and identities determine, if they do.
pub fn determined(model: &Model) -> Result<Vec<String>> {
    let mut equations = 0;
    for equation in model
        .equations
        .iter()
        .filter(|equation| !equation.is_only_estimated)
    {
        if model.columns[equation.outcome].expr.as_variable().is_none() {
            return Err(Error::new(
                "to be simulated, an equation must have a plain variable on its left",
            )
            .at(&equation.span)
            .help(
                "give the transformed variable a name of its own, such as `lwage`, or make the \
                 variable under [generated]",
            ));
        }
        equations += 1;
    }
    let mut names = model.endogenous.clone();
    names.retain(|name| !model.generated.contains(name));
    let Some(mismatch) = count_mismatch(model, equations, &names) else {
        return Ok(names);
    };
    let help = if names.len() > equations + model.identities.len() {
        "give each endogenous variable an equation, such as a first stage, or an identity"
    } else {
        "if equations share a left side, list what else they determine: endogenous = [\"p\"]"
    };
    Err(Error::new(mismatch).help(help))
}

/// The reduced form of the `solved` atoms. It has zeros for the errors of the equations that are only
/// estimated.
pub fn reduced_form(
    model: &Model,
    coefficients: &[f64],
    omitted: &[Vec<f64>],
    solved: &[usize],
) -> Option<ReducedForm> {
    let form = structural_form(model, coefficients, omitted);
    if model.generated.is_empty() {
        return ReducedForm::new(&form, solved);
    }
    let is_solved = |row: &usize| {
        model
            .equations
            .get(*row)
            .is_none_or(|equation| !equation.is_only_estimated)
    };
    let rows: Vec<usize> = (0..form.rows()).filter(is_solved).collect();
    let part = Matrix::from_fn(rows.len(), form.cols(), |i, atom| form[(rows[i], atom)]);
    let mut on_errors = Matrix::zeros(solved.len(), form.rows());
    if rows.is_empty() {
        return Some(ReducedForm {
            on_atoms: part,
            on_errors,
        });
    }
    let reduced = ReducedForm::new(&part, solved)?;
    for (i, &row) in rows.iter().enumerate() {
        on_errors
            .col_mut(row)
            .copy_from_slice(reduced.on_errors.col(i));
    }
    Some(ReducedForm {
        on_errors,
        ..reduced
    })
}
