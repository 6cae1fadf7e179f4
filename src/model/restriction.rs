//! Linear restrictions on coefficients. Those within an equation are solved out of it, so that
//! every estimator and test sees an unrestricted equation in fewer, combined columns.

use super::expand::Scope;
use super::expression::{Expr, Operator};
use super::linear::{Atoms, Combination, add_to};
use super::specification::Equality;
use super::{CoefficientId, Equation, Model};
use crate::error::{Error, Located, Result};
use crate::numeric::Matrix;

/// A weighted sum of coefficients, and the value that it must have.
#[derive(Clone, Debug)]
pub struct Restriction {
    pub text: String,
    pub weights: Vec<(CoefficientId, f64)>,
    pub value: f64,
}

impl Restriction {
    pub fn new(stated: &Located<Equality>, model: &Model, scope: &Scope) -> Result<Self> {
        Self::resolve(&stated.value, model, scope).map_err(|error| error.at(&stated.span))
    }

    fn resolve(stated: &Equality, model: &Model, scope: &Scope) -> Result<Self> {
        let difference = Expr::binary(Operator::Subtract, stated.left.clone(), stated.right.clone());
        let all: Vec<CoefficientId> = model.coefficients().collect();
        // Each coefficient becomes a variable named by its place.
        let difference = difference.substitute(&mut |variable| {
            let name = super::syntax::term_name(&Expr::Leaf(variable.clone()).to_string());
            match (model.select(&name), scope.parameter(&name)) {
                (Ok(found), _) if found.len() == 1 => Ok(Expr::variable(&model.place(found[0]).to_string())),
                (Ok(_), _) => Err(Error::new(format!("`{name}` stands for several coefficients; name one"))),
                (Err(_), Some(value)) => Ok(Expr::Number(value)),
                (Err(error), None) => Err(error),
            }
        })?;
        let mut atoms = Atoms::new();
        let mut restriction = Self { text: stated.text.clone(), weights: Vec::new(), value: 0.0 };
        for (atom, weight) in atoms.linearise(&difference) {
            match atoms.exprs[atom].as_variable().and_then(|name| name.parse::<usize>().ok()) {
                _ if !weight.is_finite() => {
                    return Err(Error::new("this holds a number that is not finite"));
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

    pub fn involves(&self, equation: usize) -> bool {
        self.weights.iter().any(|weight| weight.0.equation == equation)
    }

    /// The equation, if only one is involved.
    pub fn equation(&self) -> Option<usize> {
        let first = self.weights[0].0.equation;
        self.weights.iter().all(|weight| weight.0.equation == first).then_some(first)
    }

    /// The weighted sum less its value, for the coefficients of the whole system.
    pub fn discrepancy(&self, model: &Model, coefficients: &[f64]) -> f64 {
        self.weights.iter().map(|&(c, weight)| weight * coefficients[model.place(c)]).sum::<f64>() - self.value
    }
}

/// Linear equations in reduced row echelon form. A row ends with its right side.
pub struct Elimination {
    rows: Vec<(usize, Vec<f64>)>,
    /// The unknowns in the order in which they are preferred as pivots; ties go to the largest.
    priority: Vec<u8>,
}

impl Elimination {
    pub fn new(model: &Model) -> Self {
        let instrumented = |c: CoefficientId| u8::from(!model.equations[c.equation].is_exogenous(c.term));
        Self { rows: Vec::new(), priority: model.coefficients().map(instrumented).collect() }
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
        for (_, earlier) in self.rows.iter_mut() {
            eliminate(earlier, pivot, &row);
        }
        self.rows.push((pivot, row));
        Ok(true)
    }

    /// The row that gives the coefficient at `place` in terms of the free ones, unless it is free.
    fn solving(&self, place: usize) -> Option<&[f64]> {
        self.rows.iter().find(|row| row.0 == place).map(|row| row.1.as_slice())
    }

    /// Overwrites the coefficients that are not free, so that every restriction holds.
    pub fn satisfy(&self, coefficients: &mut [f64]) {
        for (pivot, row) in &self.rows {
            coefficients[*pivot] = 0.0;
            coefficients[*pivot] = row[coefficients.len()] - crate::numeric::dot(row, coefficients);
        }
    }
}

fn eliminate(row: &mut [f64], pivot: usize, other: &[f64]) {
    let factor = row[pivot];
    for (value, other) in row.iter_mut().zip(other) {
        let difference = *value - factor * other;
        *value = if difference.abs() <= 1e-12 * value.abs() { 0.0 } else { difference };
    }
}

/// An equation with its restrictions solved out: y = X1 b1 + Y b2 + u, in combinations of columns.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The regressors that are their own instruments, then the endogenous ones, then the outcome.
    pub variables: Vec<Combination>,
    /// How many regressors are their own instruments.
    pub included: usize,
    /// The other instruments.
    pub excluded: Vec<usize>,
    /// The exogenous regressors, the other instruments, the endogenous regressors and the outcome.
    pub sources: Vec<Combination>,
    /// The term whose coefficient each regressor carries.
    pub free_terms: Vec<usize>,
    /// With restrictions or dropped terms, the matrix that takes (b1, b2, 1) to the coefficients of all terms.
    pub lift: Option<Matrix>,
}

impl Layout {
    fn new(equation: &Equation, solved: &Elimination) -> Self {
        let terms = 0..equation.terms.len();
        let row = |term: usize| solved.solving(equation.offset + term);
        let is_free = |term: &usize| row(*term).is_none() && !equation.is_dropped(*term);
        let (mut free_terms, endogenous): (Vec<usize>, Vec<usize>) =
            terms.clone().filter(is_free).partition(|&term| equation.is_exogenous(term));
        let included = free_terms.len();
        let mut excluded = equation.instruments.clone();
        for &term in free_terms.iter().chain(&equation.dependences.dropped) {
            excluded.retain(|column| *column != equation.regressors[term]);
        }
        free_terms.extend(endogenous);

        let size = free_terms.len();
        let lift = Matrix::from_fn(terms.len(), size + 1, |term, j| match (row(term), free_terms.get(j)) {
            (None, free) => f64::from(free == Some(&term)),
            (Some(row), Some(free)) => -row[equation.offset + free],
            (Some(row), None) => row[row.len() - 1],
        });
        let combined = |j: usize| {
            let (mut combination, sign) =
                if j < size { (Vec::new(), 1.0) } else { (vec![(equation.outcome, 1.0)], -1.0) };
            let parts: Combination =
                terms.clone().map(|t| (equation.regressors[t], lift[(t, j)])).filter(|p| p.1 != 0.0).collect();
            add_to(&mut combination, sign, &parts);
            combination
        };
        let variables: Vec<Combination> = (0..=size).map(combined).collect();
        let others: Vec<Combination> = excluded.iter().map(|&column| vec![(column, 1.0)]).collect();
        let sources = [&variables[..included], &others, &variables[included..]].concat();
        Self { variables, included, excluded, sources, free_terms, lift: (size < terms.len()).then_some(lift) }
    }

    /// The number of free coefficients.
    pub fn regressors(&self) -> usize {
        self.free_terms.len()
    }

    /// The place of a regressor among the sources.
    pub fn source_of(&self, regressor: usize) -> usize {
        if regressor < self.included { regressor } else { regressor + self.excluded.len() }
    }

    /// The terms that are endogenous regressors.
    pub fn endogenous_terms(&self) -> &[usize] {
        &self.free_terms[self.included..]
    }
}

/// Adds the restrictions to the model, dropping those that follow from the others.
pub(super) fn impose(model: &mut Model, stated: &[Located<Equality>], scope: &Scope) -> Result<()> {
    let resolve = |stated| Ok((Restriction::new(stated, model, scope)?, &stated.span));
    let resolved: Vec<(Restriction, _)> = stated.iter().map(resolve).collect::<Result<_>>()?;
    let (within, across): (Vec<_>, Vec<_>) = resolved.into_iter().partition(|r| r.0.equation().is_some());
    let mut solved = Elimination::new(model);
    for (restriction, span) in within {
        if solved.add(model, &restriction).map_err(|error| error.at(span))? {
            model.equations[restriction.weights[0].0.equation].restrictions.push(restriction);
        }
    }
    lay_out(model);
    for (restriction, span) in across {
        if solved.add(model, &restriction).map_err(|error| error.at(span))? {
            model.cross_restrictions.push(restriction);
        }
    }
    Ok(())
}

/// Gives each equation its layout, from its own restrictions and its dependences.
pub fn lay_out(model: &mut Model) {
    let mut solved = Elimination::new(model);
    for restriction in model.equations.iter().flat_map(|equation| &equation.restrictions) {
        // They were found consistent when they were imposed.
        let _ = solved.add(model, restriction);
    }
    for equation in &mut model.equations {
        equation.layout = Layout::new(equation, &solved);
    }
}

/// Every restriction of the model, solved.
pub fn solve_all(model: &Model) -> Elimination {
    let mut solved = Elimination::new(model);
    for restriction in model.equations.iter().flat_map(|e| &e.restrictions).chain(&model.cross_restrictions) {
        // They were found consistent when the model was built.
        let _ = solved.add(model, restriction);
    }
    solved
}
