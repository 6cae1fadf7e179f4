//! The true coefficients and the instrument strengths that a file states, for one cell.

use super::grid::Parameters;
use super::tree::{Entry, Node, Value};
use super::variables::distribution;
use crate::error::{Error, Result};
use crate::model::expand::Scope;
use crate::model::formula::TermList;
use crate::model::{Model, Term, syntax};
use crate::numeric::random::Key;
use crate::simulate::{Target, Truth};

/// The entry that gives each term its value. One that names a member of a block wins over one that
/// names the block.
fn assign<'a>(terms: &[Term], entries: &'a [Entry], model: &Model, scope: &Scope) -> Result<Vec<Option<&'a Entry>>> {
    let mut assigned: Vec<Option<(bool, &Entry)>> = vec![None; terms.len()];
    for entry in entries {
        let (key, name) = (&entry.key.value, syntax::term_name(&entry.key.value));
        // A term may also be written differently from the formula, as `lag(x, 1)` for `lag(x)`.
        let expanded = || TermList::parse(key).and_then(|list| scope.expand(&list.terms)).unwrap_or_default();
        let named = |text: &String| *text == name || text == key;
        let mut found: Vec<(usize, bool)> = (0..terms.len())
            .filter(|&t| named(&terms[t].name) || named(&terms[t].group))
            .map(|t| (t, named(&terms[t].name)))
            .collect();
        if found.is_empty() {
            let same = |term: &Term, expr| {
                model.columns.iter().any(|column| column.expr == expr && column.linear == term.linear)
            };
            found = expanded()
                .into_iter()
                .filter_map(|e| terms.iter().position(|term| same(term, e.expr.clone())))
                .map(|t| (t, false))
                .collect();
        }
        if found.is_empty() && scope.block_size(&name) != Some(0) {
            let mut known: Vec<&String> = terms.iter().flat_map(|term| [&term.group, &term.name]).collect();
            known.dedup();
            return Err(Error::unknown("term", &name, known).at(&entry.key.span));
        }
        for (term, exact) in found {
            match assigned[term] {
                Some((earlier, _)) if earlier == exact => {
                    return Err(
                        Error::new(format!("`{}` is given a value twice", terms[term].name)).at(&entry.key.span)
                    );
                }
                Some((true, _)) => {}
                _ => assigned[term] = Some((exact, entry)),
            }
        }
    }
    Ok(assigned.into_iter().map(|found| found.map(|found| found.1)).collect())
}

pub fn truth(root: &Node, model: &Model, point: &Parameters, scope: &Scope) -> Result<Truth> {
    let (mut coefficients, mut omitted, mut random) = (Vec::new(), Vec::new(), Vec::new());
    for (equation, Entry { node, .. }) in model.equations.iter().zip(root.section("equations")) {
        for (term, entry) in
            equation.terms.iter().zip(assign(&equation.terms, node.section("coefficients"), model, scope)?)
        {
            let position = [("j", term.position)];
            match entry.map(|entry| &entry.node) {
                Some(law @ Node { value: Value::Table(_), .. }) => {
                    let label = Key::label(&format!("{}.{}", equation.name, term.name));
                    random.push((coefficients.len(), label, distribution(law, point, &position)?));
                    coefficients.push(0.0);
                }
                stated => coefficients.push(stated.map_or(Ok(0.0), |value| point.indexed(value, &position))?),
            }
        }
        let entries = assign(&equation.omitted, node.section("omitted"), model, scope)?;
        let value = |(term, entry): (&Term, Option<&Entry>)| {
            let lone =
                || Error::new(format!("give the omitted term `{}` a key of its own", term.name)).at(&equation.span);
            point.indexed(&entry.ok_or_else(lone)?.node, &[("j", term.position)])
        };
        omitted.push(equation.omitted.iter().zip(entries).map(value).collect::<Result<_>>()?);
    }
    Ok(Truth { random, ..Truth::fixed(&coefficients, omitted) })
}

pub fn targets(root: &Node, model: &Model, point: &Parameters, n: usize) -> Result<Vec<Target>> {
    let mut targets = Vec::new();
    for (equation, Entry { node, .. }) in root.section("equations").iter().enumerate() {
        let ways = [
            ("concentration", point.checked(node, "concentration", "at least 0", |mu2| mu2 >= 0.0)?),
            ("first_stage_f", point.checked(node, "first_stage_f", "at least 1", |f| f >= 1.0)?.map(|f| f - 1.0)),
            (
                "partial_r2",
                point
                    .checked(node, "partial_r2", "from 0 to below 1", |r2| (0.0..1.0).contains(&r2))?
                    .map(|r2| n as f64 * r2 / (1.0 - r2)),
            ),
        ];
        let mut stated = ways.into_iter().filter_map(|(key, value)| Some(node.get(key)?.locate(value?)));
        let Some(concentration) = stated.next() else { continue };
        if let Some(second) = stated.next() {
            return Err(Error::new("the instruments' strength is stated twice")
                .at(&second.span)
                .help("keep one of the keys"));
        }
        if model.identification[equation].endogenous == 0 {
            let error = Error::new(format!(
                "equation `{}` has no endogenous regressor to instrument",
                model.equations[equation].name
            ));
            return Err(error
                .at(&concentration.span)
                .help("state the strength on the structural equation, not on its first stage"));
        }
        targets.push(Target { equation, concentration, is_per_instrument: node.get("first_stage_f").is_some() });
    }
    Ok(targets)
}
