//! The true coefficients and the instrument strengths that a file states, for one cell.

use super::file::{
    EquationKeys, Given, LawKeys, ModelFile, Named, Number, Optional, OrTable, entries,
};
use super::laws::distribution;
use super::parameters::Parameters;
use crate::error::{Error, Located, Result};
use crate::model::expand::Scope;
use crate::model::formula::TermList;
use crate::model::{CoefficientId, Equation, Model, Term, tokens};
use crate::numeric::random::Key;
use crate::simulate::{RandomCoefficient, Target, TruePlace, Truth};

pub fn truth(file: &ModelFile, model: &Model, point: &Parameters, scope: &Scope) -> Result<Truth> {
    let mut coefficients = Vec::new();
    let mut random = Vec::new();
    let mut omitted = Vec::new();
    let mut unstated = Vec::new();
    // A random coefficient is 0 until it is drawn.
    let mut value = |entry: &Given<OrTable<Number, LawKeys>>,
                     equation: &Equation,
                     term: &Term,
                     place|
     -> Result<f64> {
        let position = [("j", term.position)];
        match &entry.value {
            OrTable::Plain(number) => point.indexed(&entry.with(number.clone()), &position),
            OrTable::Table(law) => {
                random.push(RandomCoefficient {
                    place,
                    stream: Key::label(&format!("{}.{}", equation.name, term.name)),
                    distribution: distribution(&entry.with(law.clone()), point, &position)?,
                });
                Ok(0.0)
            }
        }
    };
    for (j, Given { value: keys, .. }) in entries(&file.model.equations).enumerate() {
        let equation = &model.equations[j];
        let assigned = assign(&equation.terms, &keys.coefficients, model, scope)?;
        for (place, (term, entry)) in equation.terms.iter().zip(assigned).enumerate() {
            let Some(entry) = entry else {
                if equation.is_only_estimated {
                    unstated.push(CoefficientId {
                        equation: j,
                        term: place,
                    });
                }
                coefficients.push(0.0);
                continue;
            };
            let place = TruePlace::Estimated(coefficients.len());
            coefficients.push(value(entry, equation, term, place)?);
        }
        let mut values = Vec::new();
        let assigned = assign(&equation.omitted, &keys.omitted, model, scope)?;
        for (place, (term, entry)) in equation.omitted.iter().zip(assigned).enumerate() {
            let Some(entry) = entry else {
                return Err(Error::new(format!(
                    "give the omitted term `{}` a key of its own",
                    term.name
                ))
                .at(&equation.span));
            };
            values.push(value(
                entry,
                equation,
                term,
                TruePlace::Omitted {
                    equation: j,
                    term: place,
                },
            )?);
        }
        omitted.push(values);
    }
    Ok(Truth {
        random,
        unstated,
        ..Truth::fixed(&coefficients, omitted)
    })
}

/// A term that a key stands for.
struct Match {
    term: usize,
    /// Whether the key is the term's own name, and not that of its block.
    is_exact: bool,
}

/// The entry that gives each term its value. One that names a member of a block wins over one that
/// names the block.
fn assign<'a, T>(
    terms: &[Term],
    table: &'a Optional<Named<T>>,
    model: &Model,
    scope: &Scope,
) -> Result<Vec<Option<&'a Given<T>>>> {
    let mut assigned = vec![None; terms.len()];
    let mut was_exact = vec![false; terms.len()];
    for entry in entries(table) {
        let found = matches(&entry.key, terms, model, scope);
        let name = tokens::term_name(&entry.key);
        if found.is_empty() && scope.block_size(&name) != Some(0) {
            let mut known: Vec<&String> = terms
                .iter()
                .flat_map(|term| [&term.group, &term.name])
                .collect();
            known.dedup();
            return Err(Error::unknown("term", &name, known).at(&entry.key_span));
        }
        for Match { term, is_exact } in found {
            if assigned[term].is_some() && was_exact[term] == is_exact {
                return Err(
                    entry.key_fault(format!("`{}` is given a value twice", terms[term].name))
                );
            }
            if !was_exact[term] {
                assigned[term] = Some(entry);
                was_exact[term] = is_exact;
            }
        }
    }
    Ok(assigned)
}

fn matches(key: &str, terms: &[Term], model: &Model, scope: &Scope) -> Vec<Match> {
    let name = tokens::term_name(key);
    let mut found = Vec::new();
    for (place, term) in terms.iter().enumerate() {
        let is_exact = term.name == name || term.name == key;
        if is_exact || term.group == name || term.group == key {
            found.push(Match {
                term: place,
                is_exact,
            });
        }
    }
    if !found.is_empty() {
        return found;
    }
    // A term may also be written differently from the formula, as `lag(x, 1)` for `lag(x)`.
    for expanded in TermList::parse(key)
        .and_then(|list| scope.expand(&list.terms))
        .unwrap_or_default()
    {
        let Some(column) = model
            .columns
            .iter()
            .find(|column| column.expr == expanded.expr)
        else {
            continue;
        };
        if let Some(place) = terms.iter().position(|term| term.linear == column.linear) {
            found.push(Match {
                term: place,
                is_exact: false,
            });
        }
    }
    found
}

pub fn targets(
    file: &ModelFile,
    model: &Model,
    point: &Parameters,
    n: usize,
) -> Result<Vec<Target>> {
    let mut targets = Vec::new();
    for (
        equation,
        Given {
            key: name,
            value: keys,
            ..
        },
    ) in entries(&file.model.equations).enumerate()
    {
        let Some(concentration) = stated_strength(keys, point, n)? else {
            continue;
        };
        if model.identification[equation].endogenous == 0 {
            return Err(Error::new(format!(
                "equation `{name}` has no endogenous regressor to instrument"
            ))
            .at(&concentration.span)
            .help("state the strength on the structural equation, not on its first stage"));
        }
        targets.push(Target {
            equation,
            concentration,
            is_per_instrument: keys.first_stage_f.is_some(),
        });
    }
    Ok(targets)
}

/// The concentration parameter, in whichever way it is stated. That of an F is for each instrument.
fn stated_strength(
    keys: &EquationKeys,
    point: &Parameters,
    n: usize,
) -> Result<Option<Located<f64>>> {
    let concentration = point.checked(&keys.concentration, "at least 0", |mu2| mu2 >= 0.0)?;
    let f = point.checked(&keys.first_stage_f, "at least 1", |f| f >= 1.0)?;
    let r2 = point.checked(&keys.partial_r2, "from 0 to below 1", |r2| {
        (0.0..1.0).contains(&r2)
    })?;
    let value = concentration
        .or(f.map(|f| f - 1.0))
        .or(r2.map(|r2| n as f64 * r2 / (1.0 - r2)));

    let mut stated = [&keys.concentration, &keys.first_stage_f, &keys.partial_r2]
        .into_iter()
        .flatten();
    let Some(first) = stated.next() else {
        return Ok(None);
    };
    if let Some(second) = stated.next() {
        return Err(second
            .fault("the instruments' strength is stated twice")
            .help("keep one of the keys"));
    }
    Ok(value.map(|value| first.locate(value)))
}
