//! What `simeq check` prints.

use super::digits::significant;
use super::document::{Document, TextTable};
use super::{render, responses};
use crate::check::Analysis;
use crate::error::counted;
use crate::model::Model;
use crate::model::structure::ReducedForm;
use crate::store::fit::MultiplierKind;

/// The cells whose strength is listed.
const MOST_CELLS: usize = 60;

pub fn text(analysis: &Analysis) -> String {
    let mut document = Document::new(&analysis.title);
    for (cell, model) in &analysis.models {
        if !cell.is_empty() {
            document.heading(format!("In the cell {cell}:"));
        }
        identification(&mut document, model);
    }
    let (cell, model) = &analysis.models[0];
    let origin = analysis
        .coefficients
        .as_ref()
        .map(|known| format!("{}{}", known.origin, if cell.is_empty() { "" } else { " of the first cell" }));
    analysis.reduced_form.iter().for_each(|reduced| document.table(reduced_form(model, reduced, origin.as_deref())));
    strengths(&mut document, analysis);
    if let Some(responses) = &analysis.responses {
        let modulus = responses.largest_modulus();
        let verdict = [(responses.stable, "stable"), (modulus > 1.0 + 1e-9, "explosive")]
            .into_iter()
            .find(|case| case.0)
            .map_or("not stable", |case| case.1);
        document.paragraph(match responses.roots.is_empty() {
            true => "No endogenous variable enters with a lag, so the system is stable.".into(),
            false => format!(
                "The system is {verdict}. Its roots are {}; the largest modulus is {modulus:.4}.",
                responses::roots(responses)
            ),
        });
        document.table(responses::multipliers(responses, MultiplierKind::Impact, None));
        for kind in [MultiplierKind::Dynamic, MultiplierKind::Cumulated] {
            document.table(responses::multipliers(responses, kind, Some(&[1, 2, 3, 5, 10])));
        }
        document.table(responses::multipliers(responses, MultiplierKind::LongRun, None));
    }
    render::text(&document)
}

fn identification(document: &mut Document, model: &Model) {
    let rows = model.equations.len() + model.identities.len();
    document.paragraph(match &model.loadings {
        Ok(_) => {
            let names: Vec<String> = model.endogenous_atoms.iter().map(|&atom| model.atom_name(atom)).collect();
            let identities = if model.identities.is_empty() { "" } else { ", counting identities," };
            format!("The system is complete: {}{identities} for {}.", counted(rows, "equation"), names.join(", "))
        }
        Err(reason) => format!("There is no reduced form, because {reason}."),
    });
    for (equation, found) in model.equations.iter().zip(&model.identification) {
        document.heading(format!("{}: {}", equation.name, found.verdict()));
        let instruments: Vec<&str> =
            equation.instruments.iter().map(|&column| model.columns[column].name.as_str()).collect();
        let restrictions = equation.restrictions.iter().map(|restriction| format!("restriction: {}", restriction.text));
        let listed =
            format!("instruments: {}", if instruments.is_empty() { "none".into() } else { instruments.join(", ") });
        document
            .lines([found.order_condition(), found.rank_condition(), listed].into_iter().chain(restrictions).collect());
    }
}

/// The reduced form at known coefficients, or else which of its entries are not zero.
fn reduced_form(model: &Model, reduced: &ReducedForm, origin: Option<&str>) -> TextTable {
    let names: Vec<String> = model.endogenous_atoms.iter().map(|&atom| model.atom_name(atom)).collect();
    let caption = origin.map_or("Reduced form; x marks an entry that need not be zero".into(), |origin| {
        format!("Reduced form at {origin}")
    });
    let mut table = TextTable::new(caption, &["term"], &names.iter().map(String::as_str).collect::<Vec<_>>());
    let has_intercept = model.equations.iter().any(|equation| equation.instruments.contains(&0));
    for atom in
        (usize::from(!has_intercept)..model.atoms.exprs.len()).filter(|atom| !model.endogenous_atoms.contains(atom))
    {
        let column = reduced.on_atoms.col(atom);
        let largest = column.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let entry = |value: &f64| match origin {
            _ if value.abs() <= 1e-13 * largest => "0".to_owned(),
            Some(_) => significant(*value, 5),
            None => "x".to_owned(),
        };
        table.add(&[&model.atom_name(atom)], column.iter().map(entry));
    }
    table
}

fn strengths(document: &mut Document, analysis: &Analysis) {
    let skipped = usize::from(analysis.strengths.iter().all(|entry| entry.0.is_empty()));
    let mut table = TextTable::new(
        "Population instrument strength",
        &["cell", "equation"][skipped..],
        &["concentration", "first_stage_f", "partial_r2"],
    );
    for (cell, found) in analysis.strengths.iter().take(MOST_CELLS) {
        table.add(
            &[cell.as_str(), &found.equation][skipped..],
            [found.concentration, found.first_stage_f, found.partial_r2].map(|value| significant(value, 4)),
        );
    }
    document.table(table);
    if analysis.strengths.len() > MOST_CELLS {
        document.paragraph(format!(
            "{} more are left out; choose cells with --set.",
            analysis.strengths.len() - MOST_CELLS
        ));
    }
    let mut table = TextTable::new("Instrument strength in the data", &["equation"], &["cragg_donald"]);
    analysis.sample_strengths.iter().for_each(|(equation, f)| table.add(&[equation], [significant(*f, 4)]));
    document.table(table);
}
