//! Turns a [`Specification`] into a [`Model`]: what is endogenous, and what instruments what.

use super::expand::{Expanded, Scope, TermKind};
use super::expression::{Expr, Operator};
use super::formula::{Product, within_limit};
use super::layout::Layout;
use super::linear::{Atoms, indices};
use super::specification::{Equality, Specification, StatedEquation};
use super::{
    Dependences, Equation, Identity, Model, ModelColumn, Term, identification, restriction,
};
use crate::error::{Error, Located, Result};

/// An equation whose terms are single columns.
struct Flat {
    outcome: Expanded,
    regressors: Vec<Expanded>,
    instruments: Option<Vec<Expanded>>,
}

impl Model {
    /// Gives the equations their dependences, and works out again all that follows from those.
    pub fn with_dependences(&self, dependences: Vec<Dependences>) -> Self {
        let mut model = self.clone();
        for (equation, found) in model.equations.iter_mut().zip(dependences) {
            equation.dependences = found;
        }
        restriction::lay_out(&mut model);
        identification::identify(&mut model);
        model
    }

    pub fn new(specification: &Specification, scope: &Scope) -> Result<Self> {
        let mut flat = Vec::new();
        for stated in &specification.equations {
            let own = flatten(stated, scope).map_err(|error| error.at(&stated.formula.span))?;
            if !specification.absorbed.is_empty()
                && own
                    .regressors
                    .iter()
                    .all(|term| term.kind == TermKind::Intercept)
            {
                return Err(Error::new(
                    "the formula has no regressors besides the intercept, which is absorbed",
                )
                .at(&stated.formula.span));
            }
            flat.push(own);
        }
        let mut atoms = Atoms::new();
        for equation in &flat {
            for term in [&equation.outcome].into_iter().chain(&equation.regressors) {
                atoms.linearise(&term.expr);
            }
        }
        let identities = specification
            .identities
            .iter()
            .map(|stated| identity(stated, scope, &mut atoms));
        let identities: Vec<Identity> = identities.collect::<Result<_>>()?;
        let endogenous = endogenous_variables(specification, scope, &flat, &atoms)?;
        let common = common_instruments(
            specification,
            scope,
            &flat,
            &identities,
            &endogenous,
            &mut atoms,
        )?;

        // Instruments come first, the first equation's own regressors before its others: its
        // triangular factor is then a corner of the sample's.

        let mut columns = ColumnCollector {
            numbers: Atoms::new(),
            columns: Vec::new(),
            atoms,
        };
        columns.number("const", &Expr::Number(1.0));
        for equation in &flat {
            let own = equation.instruments.as_ref().unwrap_or(&common);
            let included = equation
                .regressors
                .iter()
                .filter(|r| own.iter().any(|z| z.expr == r.expr));
            included
                .chain(own)
                .for_each(|term| _ = columns.number(&term.name, &term.expr));
        }
        let mut equations: Vec<Equation> = Vec::new();
        for (stated, flat) in specification.equations.iter().zip(&flat) {
            let offset = equations
                .last()
                .map_or(0, |last| last.offset + last.terms.len());
            equations.push(columns.equation(
                stated,
                flat,
                flat.instruments.as_ref().unwrap_or(&common),
                offset,
            )?);
        }
        let ColumnCollector {
            columns, mut atoms, ..
        } = columns;

        let endogenous_atoms = (0..atoms.exprs.len())
            .filter(|&atom| holds_current(&atoms.exprs[atom], &endogenous))
            .collect();
        for (stated, equation) in specification.equations.iter().zip(&mut equations) {
            equation.omitted = omitted(stated, equation, scope, &mut atoms)?;
        }

        let mut model = Self {
            columns,
            atoms,
            endogenous,
            endogenous_atoms,
            equations,
            identities,
            cross_restrictions: Vec::new(),
            uncorrelated: specification.uncorrelated.clone(),
            clusters: specification
                .clusters
                .iter()
                .map(|by| by.value.clone())
                .collect(),
            weights: specification.weights.clone(),
            absorbed: specification.absorbed.clone(),
            loadings: Err(String::new()),
            identification: Vec::new(),
            likelihood_fault: None,
            streams: scope.streams.clone(),
        };
        restriction::impose(&mut model, &specification.restrictions, scope)?;
        identification::identify(&mut model);
        Ok(model)
    }
}

fn flatten(stated: &StatedEquation, scope: &Scope) -> Result<Flat> {
    let formula = &stated.formula.value;
    let Ok([outcome]) =
        <[Expanded; 1]>::try_from(scope.expand(&[Product::of(formula.outcome.clone())])?)
    else {
        return Err(Error::new(
            "the left side must be one variable, not a block",
        ));
    };
    let regressors = scope.expand(&formula.regressors)?;
    let instruments = formula
        .instruments
        .as_ref()
        .map(|terms| scope.expand(terms))
        .transpose()?;
    if regressors
        .iter()
        .chain(instruments.iter().flatten())
        .any(|term| term.expr == outcome.expr)
    {
        return Err(Error::new(format!(
            "`{}` is on both sides of the formula",
            outcome.name
        )));
    }
    if regressors.is_empty() {
        return Err(Error::new("the formula has no regressors"));
    }
    Ok(Flat {
        outcome,
        regressors,
        instruments,
    })
}

fn identity(stated: &Located<Equality>, scope: &Scope, atoms: &mut Atoms) -> Result<Identity> {
    let Located {
        value: Equality { text, left, right },
        span,
    } = stated;
    if left.as_variable().is_none() {
        let error = Error::new("the left side of an identity must be one current variable");
        return Err(error.at(span).help("write it as in `X = C + I + G`"));
    }
    let right = scope
        .aggregate(right)
        .map_err(|e| e.at(span))?
        .substitute(&mut |variable| {
            let leaf = Expr::Leaf(variable.clone());
            let known = atoms.find(&leaf).is_some() || variable.name == "pi";
            match scope.parameter(&variable.name) {
                Some(value) if !known => Ok(Expr::Number(value)),
                _ => Ok(leaf),
            }
        })?;
    let linear = atoms.linearise(&Expr::binary(Operator::Subtract, left.clone(), right));
    let nonlinear = indices(&linear)
        .map(|atom| &atoms.exprs[atom])
        .find(|a| !matches!(a, Expr::Leaf(_) | Expr::Number(_)));
    if let Some(atom) = nonlinear {
        return Err(
            Error::new(format!("an identity must be linear, and `{atom}` is not")).at(span),
        );
    }
    if linear.iter().any(|(_, weight)| !weight.is_finite()) {
        return Err(
            Error::new("this identity has a coefficient that is not a finite number").at(span),
        );
    }
    Ok(Identity {
        text: text.clone(),
        linear,
    })
}

fn current_names(expr: &Expr) -> impl Iterator<Item = &String> {
    expr.leaves()
        .into_iter()
        .filter(|variable| variable.lag == 0)
        .map(|variable| &variable.name)
}

fn holds_current(expr: &Expr, variables: &[String]) -> bool {
    current_names(expr).any(|name| variables.contains(name))
}

fn endogenous_variables(
    specification: &Specification,
    scope: &Scope,
    flat: &[Flat],
    atoms: &Atoms,
) -> Result<Vec<String>> {
    let mut names: Vec<String> = Vec::new();
    for equation in flat {
        // In `I(y - w) ~ ...` only the first variable is taken to be what the equation explains.
        names.extend(current_names(&equation.outcome.expr).next().cloned());
    }
    names.extend(
        specification
            .identities
            .iter()
            .flat_map(|stated| current_names(&stated.value.left))
            .cloned(),
    );
    let used: Vec<&String> = atoms.exprs.iter().flat_map(current_names).collect();
    for Located { value: name, span } in &specification.endogenous {
        for member in scope.members_of(name) {
            if !used.contains(&&member) {
                return Err(Error::unknown("variable", &member, &used).at(span));
            }
            let mut listed = flat
                .iter()
                .flat_map(|equation| equation.instruments.iter().flatten());
            if listed.any(|z| z.expr.as_variable() == Some(&member)) {
                let error = Error::new(format!(
                    "`{member}` is listed as endogenous, but also as an instrument"
                ));
                return Err(error.at(span).help("remove it from the list after `|`"));
            }
            names.push(member);
        }
    }
    let declared: Vec<String> = specification
        .exogenous
        .iter()
        .flat_map(|name| scope.members_of(name))
        .collect();
    for equation in flat {
        let Some(instruments) = &equation.instruments else {
            continue;
        };
        let exogenous: Vec<&String> = instruments
            .iter()
            .flat_map(|z| current_names(&z.expr))
            .collect();
        let variables = equation
            .regressors
            .iter()
            .flat_map(|term| current_names(&term.expr));
        // A variable that the file itself draws stays exogenous; only its term is instrumented.
        names.extend(
            variables
                .filter(|name| !exogenous.contains(name) && !declared.contains(name))
                .cloned(),
        );
    }
    let mut seen = std::collections::HashSet::new();
    names.retain(|name| seen.insert(name.clone()));
    Ok(names)
}

/// The instruments of an equation without `|`: every predetermined term of the system.
fn common_instruments(
    specification: &Specification,
    scope: &Scope,
    flat: &[Flat],
    identities: &[Identity],
    endogenous: &[String],
    atoms: &mut Atoms,
) -> Result<Vec<Expanded>> {
    let mut found = Vec::new();
    let mut hidden: Vec<usize> = Vec::new();
    for term in flat
        .iter()
        .flat_map(|e| e.regressors.iter().chain(e.instruments.iter().flatten()))
    {
        if holds_current(&term.expr, endogenous) {
            hidden.extend(indices(&atoms.linearise(&term.expr)));
        } else {
            found.push(term.clone());
        }
    }
    hidden.extend(
        identities
            .iter()
            .flat_map(|identity| indices(&identity.linear)),
    );
    for expr in hidden
        .into_iter()
        .map(|atom| &atoms.exprs[atom])
        .filter(|expr| !holds_current(expr, endogenous))
    {
        let name = if expr.as_number().is_some() {
            "const".into()
        } else {
            super::tokens::term_name(&expr.to_string())
        };
        found.push(Expanded {
            group: name.clone(),
            name,
            position: 1,
            kind: TermKind::Plain,
            expr: expr.clone(),
        });
    }
    for Located { value: terms, span } in &specification.instruments {
        if flat.iter().all(|equation| equation.instruments.is_some()) {
            let error = Error::new(
                "no equation would use these instruments: each has its own list after `|`",
            );
            return Err(error.at(span).help("add them after the `|`"));
        }
        let intercept = found
            .iter()
            .any(|z| z.expr.as_number().is_some())
            .then(Product::default);
        let terms: Vec<Product> = intercept.into_iter().chain(terms.iter().cloned()).collect();
        for term in scope.expand(&terms).map_err(|e| e.at(span))? {
            if holds_current(&term.expr, endogenous) {
                return Err(Error::new(format!(
                    "`{}` is endogenous, so it cannot be an instrument",
                    term.name
                ))
                .at(span));
            }
            found.push(term);
        }
    }
    found.sort_by_key(|term| term.expr.as_number().is_none());
    let mut seen = std::collections::HashSet::new();
    found.retain(|term| seen.insert(term.expr.to_string()));
    Ok(found)
}

fn term(expanded: &Expanded, atoms: &mut Atoms) -> Term {
    let Expanded {
        name,
        group,
        position,
        kind,
        expr,
    } = expanded.clone();
    Term {
        name,
        group,
        position,
        kind,
        linear: atoms.linearise(&expr),
    }
}

fn omitted(
    stated: &StatedEquation,
    equation: &Equation,
    scope: &Scope,
    atoms: &mut Atoms,
) -> Result<Vec<Term>> {
    let mut terms = Vec::new();
    for Located { value, span } in &stated.omitted {
        for expanded in scope.expand(value).map_err(|e| e.at(span))? {
            let term = term(&expanded, atoms);
            if equation.terms.iter().any(|own| own.linear == term.linear) {
                let error = Error::new(format!(
                    "`{}` is in the formula, so it is not omitted",
                    term.name
                ));
                return Err(error.at(span).help("give its value under `coefficients`"));
            }
            if terms.iter().all(|earlier: &Term| earlier.name != term.name) {
                terms.push(term);
            }
        }
    }
    Ok(terms)
}

/// The model's columns while they are being collected.
struct ColumnCollector {
    numbers: Atoms,
    columns: Vec<ModelColumn>,
    atoms: Atoms,
}

impl ColumnCollector {
    fn number(&mut self, name: &str, expr: &Expr) -> usize {
        let number = self.numbers.number(expr);
        if number == self.columns.len() {
            self.columns.push(ModelColumn {
                name: name.into(),
                expr: expr.clone(),
                linear: self.atoms.linearise(expr),
            });
        }
        number
    }

    fn equation(
        &mut self,
        stated: &StatedEquation,
        flat: &Flat,
        instruments: &[Expanded],
        offset: usize,
    ) -> Result<Equation> {
        let mut numbers = |terms: &[Expanded]| {
            terms
                .iter()
                .map(|t| self.number(&t.name, &t.expr))
                .collect()
        };
        let regressors = numbers(&flat.regressors);
        let instruments = numbers(instruments);
        let outcome = self.number(&flat.outcome.name, &flat.outcome.expr);
        within_limit(self.columns.len()).map_err(|e| e.at(&stated.formula.span))?;
        Ok(Equation {
            name: stated.name.clone(),
            span: stated.formula.span.clone(),
            outcome,
            terms: flat
                .regressors
                .iter()
                .map(|expanded| term(expanded, &mut self.atoms))
                .collect(),
            regressors,
            instruments,
            lists_instruments: flat.instruments.is_some(),
            omitted: Vec::new(),
            offset,
            restrictions: Vec::new(),
            dependences: Dependences::default(),
            layout: Layout::default(),
        })
    }
}
