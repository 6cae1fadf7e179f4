//! A system's roots and multipliers, as `fit` and `check` show them.

use super::digits::{significant, with_error};
use super::distinct::distinct;
use super::document::{Entry, TextTable};
use crate::store::fit::{Multiplier, MultiplierKind, Responses};

/// A root whose imaginary part is below this is real but for rounding.
const REAL: f64 = 1e-12;

/// The roots, each conjugate pair once.
pub fn roots(responses: &Responses) -> String {
    let mut roots = Vec::new();
    for &[real, imaginary] in &responses.roots {
        if imaginary > REAL {
            roots.push(format!("{real:.4} +- {imaginary:.4}i"));
        } else if imaginary >= -REAL {
            roots.push(format!("{real:.4}"));
        }
    }
    roots.join(", ")
}

/// One kind of multiplier, with a column for each response; by period if `periods` limits them.
pub fn multipliers(
    responses: &Responses,
    kind: MultiplierKind,
    periods: Option<&[usize]>,
) -> TextTable {
    let mut found: Vec<&Multiplier> = responses
        .multipliers
        .iter()
        .filter(|multiplier| multiplier.kind == kind)
        .collect();
    if let Some(periods) = periods {
        found.retain(|multiplier| {
            multiplier
                .horizon
                .is_some_and(|horizon| periods.contains(&horizon))
        });
    }
    let names = distinct(found.iter().map(|multiplier| multiplier.response.as_str()));
    let impulses = distinct(found.iter().map(|multiplier| multiplier.impulse.as_str()));
    found.sort_by_key(|multiplier| {
        impulses
            .iter()
            .position(|impulse| *impulse == multiplier.impulse)
    });

    let mut caption = String::from(match kind {
        MultiplierKind::Impact => "Impact multipliers",
        MultiplierKind::Dynamic => "Dynamic multipliers",
        MultiplierKind::Cumulated => "Cumulated multipliers",
        MultiplierKind::LongRun => "Long-run multipliers",
    });
    if !responses.estimator.is_empty() {
        caption += &format!(" of {}", responses.estimator);
    }
    let stub: &[&str] = if periods.is_some() {
        &["impulse", "period"]
    } else {
        &["impulse"]
    };
    let mut table = TextTable::new(caption, stub, &names);
    for row in found.chunk_by(|a, b| a.impulse == b.impulse && a.horizon == b.horizon) {
        let labels = [
            row[0].impulse.as_str(),
            &row[0].horizon.unwrap_or(0).to_string(),
        ];
        table.add(
            &labels[..stub.len()],
            names.iter().map(|name| entry(row, name)),
        );
    }
    table
}

fn entry(row: &[&Multiplier], response: &str) -> Entry {
    match row
        .iter()
        .find(|multiplier| multiplier.response == response)
    {
        Some(Multiplier {
            value,
            std_error: None,
            ..
        }) => significant(*value, 4).into(),
        Some(Multiplier {
            value, std_error, ..
        }) => with_error(*value, *std_error, 2),
        None => Entry::default(),
    }
}
