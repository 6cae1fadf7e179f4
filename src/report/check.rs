//! What `simeq check` prints.

use std::fmt;

use super::digits::significant;
use super::document::{Document, TextTable};
use super::strength::{STRENGTH_COLUMNS, strength_entries};
use super::{render, responses};
use crate::check::{Analysis, OfCell};
use crate::error::counted;
use crate::model::Model;
use crate::model::dynamics::is_explosive;
use crate::model::structure::ReducedForm;
use crate::store::fit::{MultiplierKind, Responses};

/// The cells whose strength is listed.
const MOST_CELLS: usize = 60;
/// The periods whose multipliers are shown.
const PERIODS: [usize; 5] = [1, 2, 3, 5, 10];
/// A reduced-form coefficient below this share of its term's largest is a rounded zero.
const ROUNDED_ZERO: f64 = 1e-13;

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut document = Document::new(&self.title);
        for OfCell { cell, found: model } in &self.models {
            if !cell.is_empty() {
                document.heading(format!("In the cell {cell}:"));
            }
            identification(&mut document, model);
        }
        if let Some(reduced) = &self.reduced_form {
            let OfCell { cell, found: model } = &self.models[0];
            let of_cell = if cell.is_empty() {
                ""
            } else {
                " of the first cell"
            };
            let origin = self
                .coefficients
                .as_ref()
                .map(|known| format!("{}{of_cell}", known.origin));
            document.table(reduced_form(model, reduced, origin.as_deref()));
        }
        strengths(&mut document, self);
        if let Some(found) = &self.responses {
            dynamics(&mut document, found);
        }
        f.write_str(&render::text(&document))
    }
}

fn dynamics(document: &mut Document, found: &Responses) {
    let modulus = found.largest_modulus();
    let verdict = if found.stable {
        "stable"
    } else if is_explosive(modulus) {
        "explosive"
    } else {
        "not stable"
    };
    if found.roots.is_empty() {
        document.paragraph("No endogenous variable enters with a lag, so the system is stable.");
    } else {
        let roots = responses::roots(found);
        document.paragraph(format!(
            "The system is {verdict}. Its roots are {roots}; the largest modulus is {modulus:.4}."
        ));
    }
    document.table(responses::multipliers(found, MultiplierKind::Impact, None));
    document.table(responses::multipliers(
        found,
        MultiplierKind::Dynamic,
        Some(&PERIODS),
    ));
    document.table(responses::multipliers(
        found,
        MultiplierKind::Cumulated,
        Some(&PERIODS),
    ));
    document.table(responses::multipliers(found, MultiplierKind::LongRun, None));
}

fn identification(document: &mut Document, model: &Model) {
    let rows = model.equations.len() + model.identities.len();
    document.paragraph(match &model.loadings {
        Ok(_) => {
            let names: Vec<String> = model
                .endogenous_atoms
                .iter()
                .map(|&atom| model.atom_name(atom))
                .collect();
            let identities = if model.identities.is_empty() {
                ""
            } else {
                ", counting identities,"
            };
            format!(
                "The system is complete: {}{identities} for {}.",
                counted(rows, "equation"),
                names.join(", ")
            )
        }
        Err(reason) => format!("There is no reduced form, because {reason}."),
    });
    for (equation, found) in model.equations.iter().zip(&model.identification) {
        document.heading(format!("{}: {}", equation.name, found.verdict()));
        let remaining = model.remaining_instruments(equation);
        let instruments: Vec<&str> = model.column_names(&remaining).collect();
        let restrictions = equation
            .restrictions
            .iter()
            .map(|restriction| format!("restriction: {}", restriction.text));
        let listed = format!(
            "instruments: {}",
            if instruments.is_empty() {
                "none".into()
            } else {
                instruments.join(", ")
            }
        );
        document.lines(
            [found.order_condition(), found.rank_condition(), listed]
                .into_iter()
                .chain(restrictions)
                .collect(),
        );
    }
}

/// The reduced form at known coefficients, or else which of its entries are not zero.
fn reduced_form(model: &Model, reduced: &ReducedForm, origin: Option<&str>) -> TextTable {
    let names: Vec<String> = model
        .endogenous_atoms
        .iter()
        .map(|&atom| model.atom_name(atom))
        .collect();
    let caption = origin.map_or(
        "Reduced form; x marks an entry that need not be zero".into(),
        |origin| format!("Reduced form at {origin}"),
    );
    let mut table = TextTable::new(
        caption,
        &["term"],
        &names.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    let has_intercept = model
        .equations
        .iter()
        .any(|equation| equation.instruments.contains(&0));
    for atom in (usize::from(!has_intercept)..model.atoms.exprs.len())
        .filter(|atom| !model.endogenous_atoms.contains(atom))
    {
        let column = reduced.on_atoms.col(atom);
        let largest = column
            .iter()
            .fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let entry = |value: &f64| match origin {
            _ if value.abs() <= ROUNDED_ZERO * largest => "0".to_owned(),
            Some(_) => significant(*value, 5),
            None => "x".to_owned(),
        };
        table.add(&[&model.atom_name(atom)], column.iter().map(entry));
    }
    table
}

fn strengths(document: &mut Document, analysis: &Analysis) {
    let skipped = usize::from(
        analysis
            .strengths
            .iter()
            .all(|strength| strength.cell.is_empty()),
    );
    let mut table = TextTable::new(
        "Population instrument strength",
        &["cell", "equation"][skipped..],
        &STRENGTH_COLUMNS,
    );
    for OfCell { cell, found } in analysis.strengths.iter().take(MOST_CELLS) {
        table.add(
            &[cell.as_str(), &found.equation][skipped..],
            strength_entries(found),
        );
    }
    document.table(table);
    if analysis.strengths.len() > MOST_CELLS {
        document.paragraph(format!(
            "{} more are left out; choose cells with --set.",
            analysis.strengths.len() - MOST_CELLS
        ));
    }
    let mut table = TextTable::new(
        "Instrument strength in the data",
        &["equation"],
        &["cragg_donald"],
    );
    for (equation, f) in analysis.sample_strengths.iter() {
        table.add(&[equation], [significant(*f, 4)]);
    }
    document.table(table);
}
