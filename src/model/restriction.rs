//! Linear restrictions on coefficients. Those within an equation are solved out of it, so that
//! every estimator and test sees an unrestricted equation in fewer, combined columns.

use indexmap::IndexMap;

use super::expand::Scope;
use super::expression::{Expr, Operator};
use super::linear::{Atoms, Combination, add_to};
use super::specification::Equality;
use super::{CoefficientId, Equation, Layout, Model, Restriction};
use crate::error::{Error, Located, Result};
use crate::numeric::{Matrix, dot};

/// An entry that elimination leaves below this share of its size has cancelled, but for rounding.
const CANCELLED: f64 = 1e-12;

impl Restriction {
    pub fn new(stated: &Located<Equality>, model: &Model, scope: &Scope) -> Result<Self> {
        Self::resolve(&stated.value, model, scope).map_err(|error| error.at(&stated.span))
    }

    fn resolve(stated: &Equality, model: &Model, scope: &Scope) -> Result<Self> {
        let difference = Expr::binary(
            Operator::Subtract,
            stated.left.clone(),
            stated.right.clone(),
        );
        let all: Vec<CoefficientId> = model.coefficients().collect();
        // Each coefficient becomes a variable named by its place.
        let difference = difference.substitute(&mut |variable| {
            let name = super::tokens::term_name(&Expr::Leaf(variable.clone()).to_string());
            match (model.select(&name), scope.parameter(&name)) {
                (Ok(found), _) if found.len() == 1 => {
                    Ok(Expr::variable(&model.place(found[0]).to_string()))
                }
                (Ok(_), _) => Err(Error::new(format!(
                    "`{name}` stands for several coefficients; name one"
                ))),
                (Err(_), Some(value)) => Ok(Expr::Number(value)),
                (Err(error), None) => Err(error),
            }
        })?;
        let mut atoms = Atoms::new();
        let mut restriction = Self {
            text: stated.text.clone(),
            weights: Vec::new(),
            value: 0.0,
        };
        for (atom, weight) in atoms.linearise(&difference) {
            match atoms.exprs[atom]
                .as_variable()
                .and_then(|name| name.parse::<usize>().ok())
            {
                _ if !weight.is_finite() => {
                    return Err(Error::new("this holds a number that is not finite"));
                }
                Some(place) if model.is_absorbed_intercept(all[place]) => {
                    return Err(Error::new(
                        "the intercept is absorbed with the effects, and has no coefficient",
                    ));
                }
                Some(place) => restriction.weights.push((all[place], weight)),
                None if atom == 0 => restriction.value = -weight,
                None => return Err(Error::new("this must be linear in the coefficients")),
            }
        }
        if restriction.weights.is_empty() {
            return Err(Error::new("this does not restrict any coefficient"));
        }
        Ok(restriction)
    }

    /// The weighted sum less its value, for the coefficients of the whole system.
    pub fn discrepancy(&self, model: &Model, coefficients: &[f64]) -> f64 {
        self.weights
            .iter()
            .map(|&(c, weight)| weight * coefficients[model.place(c)])
            .sum::<f64>()
            - self.value
    }
}

/// Linear equations in reduced row echelon form. A row ends with its right side.
pub struct Elimination {
    /// Each under the place of its pivot.
    rows: IndexMap<usize, Vec<f64>>,
    /// The unknowns in the order in which they are preferred as pivots; ties go to the largest.
    priority: Vec<u8>,
}

impl Elimination {
    pub fn new(model: &Model) -> Self {
        let instrumented =
            |c: CoefficientId| u8::from(!model.equations[c.equation].is_exogenous(c.term));
        Self {
            rows: IndexMap::new(),
            priority: model.coefficients().map(instrumented).collect(),
        }
    }

    /// Adds a restriction, and says whether it is new. An error if it contradicts the others.
    pub fn add(&mut self, model: &Model, restriction: &Restriction) -> Result<bool> {
        let size = self.priority.len();
        let mut row = vec![0.0; size + 1];
        for &(c, weight) in restriction.weights.iter() {
            row[model.place(c)] = weight;
        }
        row[size] = restriction.value;
        for (pivot, earlier) in &self.rows {
            eliminate(&mut row, *pivot, earlier);
        }
        let rank = |j: usize| (self.priority[j], -row[j].abs());
        let candidates = (0..size).rev().filter(|&j| row[j] != 0.0);
        let Some(pivot) = candidates.reduce(|a, b| if rank(b) < rank(a) { b } else { a }) else {
            return if row[size] == 0.0 {
                Ok(false)
            } else {
                Err(Error::new("this contradicts the other restrictions"))
            };
        };
        let scale = row[pivot];
        for value in row.iter_mut() {
            *value /= scale;
        }
        for earlier in self.rows.values_mut() {
            eliminate(earlier, pivot, &row);
        }
        self.rows.insert(pivot, row);
        Ok(true)
    }

    /// The row that gives the coefficient at `place` in terms of the free ones, unless it is free.
    fn solving(&self, place: usize) -> Option<&[f64]> {
        self.rows.get(&place).map(Vec::as_slice)
    }

    /// Overwrites the coefficients that are not free, so that every restriction holds.
    pub fn satisfy(&self, coefficients: &mut [f64]) {
        for (pivot, row) in &self.rows {
            coefficients[*pivot] = 0.0;
            coefficients[*pivot] = row[coefficients.len()] - dot(row, coefficients);
        }
    }
}

fn eliminate(row: &mut [f64], pivot: usize, other: &[f64]) {
    let factor = row[pivot];
    for (value, other) in row.iter_mut().zip(other) {
        let difference = *value - factor * other;
        *value = if difference.abs() <= CANCELLED * value.abs() {
            0.0
        } else {
            difference
        };
    }
}

impl Layout {
    fn new(equation: &Equation, solved: &Elimination, absorbs: bool) -> Self {
        let terms = 0..equation.terms.len();
        let row = |term: usize| solved.solving(equation.offset + term);
        let is_free = |term: &usize| row(*term).is_none() && !equation.is_dropped(*term);
        let (mut free_terms, endogenous): (Vec<usize>, Vec<usize>) = terms
            .clone()
            .filter(is_free)
            .partition(|&term| equation.is_exogenous(term));
        let included = free_terms.len();
        let mut excluded = equation.instruments.clone();
        if absorbs {
            excluded.retain(|column| *column > 0);
        }
        for &term in free_terms.iter().chain(&equation.dependences.dropped) {
            excluded.retain(|column| *column != equation.regressors[term]);
        }
        free_terms.extend(endogenous);

        let size = free_terms.len();
        let lift = Matrix::from_fn(terms.len(), size + 1, |term, j| {
            match (row(term), free_terms.get(j)) {
                (None, free) => f64::from(free == Some(&term)),
                (Some(row), Some(free)) => -row[equation.offset + free],
                (Some(row), None) => row[row.len() - 1],
            }
        });
        // A regressor is the terms weighted by its column of the lift; the outcome loses what the
        // restrictions fix.
        let mut variables = vec![Combination::new(); size];
        variables.push(vec![(equation.outcome, 1.0)]);
        for (j, variable) in variables.iter_mut().enumerate() {
            let mut parts: Combination = terms
                .clone()
                .map(|term| (equation.regressors[term], lift[(term, j)]))
                .collect();
            parts.retain(|(_, weight)| *weight != 0.0);
            add_to(variable, if j < size { 1.0 } else { -1.0 }, &parts);
        }
        let others: Vec<Combination> = excluded.iter().map(|&column| vec![(column, 1.0)]).collect();
        let sources = [&variables[..included], &others, &variables[included..]].concat();
        let instruments = &sources[..included + excluded.len()];
        let in_place = (0..instruments.len())
            .take_while(|&j| instruments[j] == [(j, 1.0)])
            .count();
        let instruments_lead = instruments
            .iter()
            .flatten()
            .all(|&(column, _)| column < instruments.len());
        Self {
            variables,
            included,
            excluded,
            sources,
            in_place,
            instruments_lead,
            free_terms,
            lift: (size < terms.len()).then_some(lift),
        }
    }
}

/// Adds the restrictions to the model, dropping those that follow from the others.
pub(super) fn impose(model: &mut Model, stated: &[Located<Equality>], scope: &Scope) -> Result<()> {
    let mut resolved = Vec::new();
    for equality in stated {
        resolved.push(Located {
            value: Restriction::new(equality, model, scope)?,
            span: equality.span.clone(),
        });
    }
    // Those within an equation come first, so that none of them is dropped for one across
    // equations.
    resolved.sort_by_key(|restriction| restriction.value.equation().is_none());
    let mut solved = Elimination::new(model);
    for Located {
        value: restriction,
        span,
    } in resolved
    {
        if solved
            .add(model, &restriction)
            .map_err(|error| error.at(&span))?
        {
            match restriction.equation() {
                Some(j) => model.equations[j].restrictions.push(restriction),
                None => model.cross_restrictions.push(restriction),
            }
        }
    }
    lay_out(model);
    Ok(())
}

/// Gives each equation its layout, from its own restrictions and its dependences.
pub fn lay_out(model: &mut Model) {
    let mut solved = Elimination::new(model);
    for restriction in model
        .equations
        .iter()
        .flat_map(|equation| &equation.restrictions)
    {
        // They were found consistent when they were imposed.
        let _ = solved.add(model, restriction);
    }
    let absorbs = model.absorbs();
    for equation in &mut model.equations {
        let intercept = equation.regressors.iter().position(|column| *column == 0);
        if let Some(term) = intercept
            && absorbs
            && !equation.is_dropped(term)
        {
            equation.dependences.dropped.push(term);
            equation.dependences.dropped.sort_unstable();
        }
        equation.layout = Layout::new(equation, &solved, absorbs);
    }
}

/// Every restriction of the model, solved.
pub fn solve_all(model: &Model) -> Elimination {
    let mut solved = Elimination::new(model);
    for restriction in model.restrictions() {
        // They were found consistent when the model was built.
        let _ = solved.add(model, restriction);
    }
    solved
}
