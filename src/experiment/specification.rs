//! The model that a file states: its equations, identities, instruments and restrictions.

use super::tree::Node;
use crate::error::{Error, Located, Result, Span};
use crate::limits;
use crate::model::formula::{Formula, Product, TermList};
use crate::model::specification::{Equality, Specification, StatedEquation};
use crate::model::{dialects, syntax};

pub fn read(root: &Node) -> Result<Specification> {
    let stated = root.section("equations");
    if stated.is_empty() {
        return Err(Error::new("the file has no equations")
            .help("add [equations.outcome] with formula = \"y ~ x | z\"; `simeq init` writes a starter"));
    }
    if stated.len() + root.list("identities").len() > limits::EQUATIONS {
        return Err(stated[0]
            .node
            .fault(format!("the system has more than the limit of {} equations and identities", limits::EQUATIONS)));
    }
    let mut specification = Specification::default();
    for entry in stated {
        if entry.key.value.trim().is_empty() {
            return Err(Error::new("an equation needs a name").at(&entry.key.span));
        }
        let formula = entry.node.require("formula", "\"y ~ x\"")?;
        let parsed = formula.parsed(|text| Formula::parse(&dialects::rewrite(text)?))?;
        specification.unmatched.extend(parsed.value.unmatched.iter().map(|term| formula.locate(term.clone())));
        let mut omitted = Vec::new();
        for entry in entry.node.section("omitted") {
            omitted.push(terms(&entry.key.value, &entry.key.span, &mut specification)?);
        }
        specification.equations.push(StatedEquation {
            name: entry.key.value.clone(),
            formula: parsed,
            text: formula.text().unwrap_or_default().to_owned(),
            omitted,
        });
    }
    specification.identities = equalities(root.list("identities"), false)?;
    specification.restrictions = equalities(root.list("restrictions"), true)?;
    specification.endogenous = root.list("endogenous").iter().map(variable).collect::<Result<_>>()?;
    specification.exogenous = root.section("exogenous").iter().map(|entry| entry.key.value.clone()).collect();
    for node in root.list("instruments") {
        let listed = terms(node.text().unwrap_or_default(), &node.span, &mut specification)?;
        specification.instruments.push(listed);
    }
    for set in root.list("uncorrelated") {
        let members: Vec<usize> =
            set.items().iter().map(|node| equation(&specification, node)).collect::<Result<_>>()?;
        let pairs: Vec<_> =
            members.iter().flat_map(|&i| members.iter().filter(move |&&j| i < j).map(move |&j| (i, j))).collect();
        if pairs.is_empty() {
            return Err(set.fault("a set of uncorrelated errors needs two different equations"));
        }
        specification.uncorrelated.extend(pairs);
    }
    specification.uncorrelated.sort_unstable();
    specification.uncorrelated.dedup();
    for owner in [root].into_iter().chain(root.list("estimators")).chain(root.list("tests")) {
        let by = owner.get("covariance").and_then(|covariance| covariance.get("by")).map(variable).transpose()?;
        let new = by.filter(|by| specification.clusters.iter().all(|known| known.value != by.value));
        specification.clusters.extend(new);
    }
    Ok(specification)
}

/// A list of terms. Any that it removes in vain are noted in the specification.
fn terms(text: &str, span: &Span, specification: &mut Specification) -> Result<Located<Vec<Product>>> {
    let list = TermList::parse(text).map_err(|error| error.at(span))?;
    specification.unmatched.extend(list.unmatched.into_iter().map(|term| Located { value: term, span: span.clone() }));
    Ok(Located { value: list.terms, span: span.clone() })
}

/// A variable's name, with or without backticks.
pub fn variable(node: &Node) -> Result<Located<String>> {
    node.parsed(|text| Ok(text.trim().trim_matches('`').to_owned()))
}

pub fn equalities(nodes: &[Node], of_coefficients: bool) -> Result<Vec<Located<Equality>>> {
    let parse = |text: &str| {
        syntax::equality(text, of_coefficients).map(|(left, right)| Equality { text: text.to_owned(), left, right })
    };
    nodes.iter().map(|node| node.parsed(parse)).collect()
}

fn equation(specification: &Specification, node: &Node) -> Result<usize> {
    let (name, names) =
        (node.text().unwrap_or_default(), specification.equations.iter().map(|equation| &equation.name));
    names.clone().position(|known| known == name).ok_or_else(|| Error::unknown("equation", name, names).at(&node.span))
}
