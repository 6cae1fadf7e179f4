//! Solving a system for its endogenous variables, given the exogenous ones and the errors.
//!
//! Each variable is its reduced form. What depends only on exogenous variables and errors is
//! added column by column. Lagged and nonlinear endogenous terms feed back, and are added row by
//! row, in an order in which each is known before it is needed. So are the generated variables that
//! need them, or their own past.

use std::ops::Range;

use super::design::{Recursive, TrueValues};
use super::determined::{determined, reduced_form};
use super::exogenous::Variables;
use super::factor_atoms::FactorAtoms;
use super::frame::Frame;
use super::{Design, Sampler};
use crate::error::{Error, Result, Span};
use crate::model::Model;
use crate::model::expression::{Expr, Slot};
use crate::model::linear::Combination;
use crate::model::structure::{ReducedForm, generic, generic_omitted};
use crate::numeric::Matrix;
use crate::numeric::kernels::combine;

pub struct System {
    /// The atom of each variable that the equations and identities determine.
    pub solved: Vec<usize>,
    /// The store's column for each atom, and for each of the model's columns.
    pub atoms: Vec<usize>,
    pub columns: Vec<usize>,
    /// The other atoms that are made row by row.
    pub feedback: Vec<usize>,
    /// The reduced form at generic coefficients, whose zeros are the structural ones.
    pub pattern: ReducedForm,
    pub factor: Option<FactorAtoms>,
    order: Vec<SolveStep>,
    /// The model's columns that are combinations of atoms, as combinations of the store's.
    combined: Vec<(usize, Combination)>,
    initial: Vec<InitialValues>,
    span: Span,
}

/// A column's values before the first row, most recent first.
struct InitialValues {
    slot: usize,
    values: Vec<Expr<Slot>>,
}

/// A column that is worked out in each row: an atom, a generated variable, or both.
struct RowFormula<'a> {
    slot: usize,
    expr: &'a Expr,
    atom: Option<usize>,
    name: Option<&'a str>,
}

enum SolveStep {
    Atom(usize, Expr<Slot>),
    Variable(usize),
}

/// The reduced form at some coefficients.
pub struct SolvedSystem {
    pub values: TrueValues,
    pub reduced: ReducedForm,
    terms: Vec<VariableTerms>,
}

/// A variable's nonzero coefficients on the store's columns.
#[derive(Default)]
struct VariableTerms {
    known_in_advance: Combination,
    /// The weights of the [`FactorAtoms`] by label, and how many of those others come before them.
    by_label: Vec<f64>,
    before_factor: usize,
    fed_back: Combination,
}

/// A generic reduced-form coefficient this small is a structural zero.
pub const STRUCTURAL_ZERO: f64 = 1e-12;

impl System {
    pub fn new(model: &Model, design: &Design, variables: &mut Variables) -> Result<Self> {
        let span = model.equations[model.equations.len() - 1].span.clone();
        let factor =
            FactorAtoms::find(model, variables).filter(|_| design.sampler == Sampler::Rows);
        let determined = determined(model).map_err(|error| error.at(&span))?;
        let recursive = design.recursive.iter().map(|variable| &variable.name);
        let by_row: Vec<&String> = determined.iter().chain(recursive).collect();
        let mut initial = Vec::new();
        for &name in &by_row {
            let slot = variables.add_column(false);
            if variables.name(name, slot).is_err() {
                let block = design
                    .exogenous
                    .iter()
                    .find(|block| block.names.contains(name));
                let error = Error::new(format!(
                    "`{name}` is under [exogenous], but the system determines it"
                ));
                return Err(error.at(block.map_or(&span, |block| &block.span)));
            }
            let values = match design.initial.get(name) {
                Some(values) => values
                    .iter()
                    .map(|value| variables.bind(value))
                    .collect::<Result<_>>()?,
                None => vec![Expr::Number(0.0)],
            };
            initial.push(InitialValues { slot, values });
        }

        let mut formulas = Vec::new();
        for Recursive { name, expr } in &design.recursive {
            formulas.push(RowFormula {
                slot: variables.slot(name)?,
                expr,
                atom: model.atoms.find(&Expr::variable(name)),
                name: Some(name),
            });
        }
        let mut atoms = vec![0];
        for (atom, expr) in model.atoms.exprs.iter().enumerate().skip(1) {
            atoms.push(match expr.as_variable() {
                Some(name) => variables.slot(name)?,
                None if expr
                    .leaves()
                    .iter()
                    .any(|leaf| by_row.contains(&&leaf.name)) =>
                {
                    let slot = variables.add_column(false);
                    formulas.push(RowFormula {
                        slot,
                        expr,
                        atom: Some(atom),
                        name: None,
                    });
                    slot
                }
                None => variables.add_formula(expr)?,
            });
        }
        let feedback = formulas.iter().filter_map(|formula| formula.atom).collect();
        let solved: Vec<usize> = determined
            .iter()
            .filter_map(|name| model.atoms.find(&Expr::variable(name)))
            .collect();
        let pattern = reduced_form(
            model,
            &generic(model.coefficient_count(), 1, 0),
            &generic_omitted(model),
            &solved,
        )
        .ok_or_else(|| {
            Error::new(
                "the system is singular: whatever its coefficients, it cannot be solved for its \
                 endogenous variables",
            )
            .at(&span)
            .help(
                "each endogenous variable must enter linearly somewhere, and no equation or \
                 identity may follow from the others",
            )
        })?;

        let mut combined = Vec::new();
        let mut columns = Vec::new();
        for column in &model.columns {
            if let [(atom, 1.0)] = column.linear[..] {
                columns.push(atoms[atom]);
            } else {
                let slot = variables.add_column(false);
                combined.push((
                    slot,
                    column
                        .linear
                        .iter()
                        .map(|&(atom, weight)| (atoms[atom], weight))
                        .collect(),
                ));
                columns.push(slot);
            }
        }
        let mut system = Self {
            solved,
            atoms,
            columns,
            feedback,
            pattern,
            factor,
            order: Vec::new(),
            combined,
            initial,
            span,
        };
        system.order = system.ordered(model, formulas, &determined, variables)?;
        Ok(system)
    }

    fn feeds(&self, atom: usize, variable: usize) -> bool {
        self.pattern.on_atoms[(variable, atom)].abs() > STRUCTURAL_ZERO
    }

    fn ordered(
        &self,
        model: &Model,
        mut formulas: Vec<RowFormula>,
        determined: &[String],
        variables: &Variables,
    ) -> Result<Vec<SolveStep>> {
        let mut order = Vec::new();
        if formulas.is_empty() {
            return Ok(order);
        }
        let mut unknown: Vec<usize> = (0..self.solved.len()).collect();
        while formulas.len() + unknown.len() > 0 {
            let before = order.len();
            let mut waiting: Vec<&str> =
                formulas.iter().filter_map(|formula| formula.name).collect();
            waiting.extend(unknown.iter().map(|&g| determined[g].as_str()));
            let is_ready = |formula: &mut RowFormula| {
                formula
                    .expr
                    .leaves()
                    .iter()
                    .all(|leaf| leaf.lag > 0 || !waiting.contains(&leaf.name.as_str()))
            };
            for formula in formulas.extract_if(.., is_ready) {
                order.push(SolveStep::Atom(formula.slot, variables.bind(formula.expr)?));
            }
            let is_fed = |g: usize| {
                formulas
                    .iter()
                    .filter_map(|formula| formula.atom)
                    .any(|atom| self.feeds(atom, g))
            };
            order.extend(
                unknown
                    .extract_if(.., |g| !is_fed(*g))
                    .map(SolveStep::Variable),
            );
            if order.len() == before {
                let term = formulas
                    .iter()
                    .find_map(|formula| formula.atom)
                    .map(|atom| model.atom_name(atom))
                    .unwrap_or_default();
                return Err(Error::new(format!(
                    "the system cannot be simulated: the nonlinear term `{term}` feeds back into \
                     itself"
                ))
                .at(&self.span)
                .help("a nonlinear term may use only variables that are determined without it"));
            }
        }
        Ok(order)
    }

    pub fn solve(&self, model: &Model, values: TrueValues) -> Result<SolvedSystem> {
        let reduced = reduced_form(model, &values.coefficients, &values.omitted, &self.solved)
            .ok_or_else(|| {
                Error::new(
                    "the system is singular at these coefficients, so it has no unique solution",
                )
                .at(&self.span)
                .help(
                    "equations that determine the same variables must differ in their slopes; a \
                     coefficient left out is 0",
                )
            })?;
        let mut terms = Vec::new();
        for g in 0..self.solved.len() {
            let mut own = VariableTerms::default();
            for (atom, &slot) in self.atoms.iter().enumerate() {
                let weight = reduced.on_atoms[(g, atom)];
                if let Some(factor) = &self.factor
                    && factor.atoms.contains(&atom)
                {
                    if atom == factor.atoms.start {
                        own.by_label = factor.by_label(|atom| reduced.on_atoms[(g, atom)]);
                        own.before_factor = own.known_in_advance.len();
                    }
                    continue;
                }
                if weight == 0.0 {
                    continue;
                }
                if !self.feedback.contains(&atom) {
                    own.known_in_advance.push((slot, weight));
                } else if self.feeds(atom, g) {
                    own.fed_back.push((slot, weight));
                }
            }
            terms.push(own);
        }
        Ok(SolvedSystem {
            values,
            reduced,
            terms,
        })
    }

    /// Fills the endogenous variables, and every column made from them, in the rows that are drawn.
    pub fn fill(
        &self,
        store: &mut Matrix,
        errors: &Matrix,
        solution: &SolvedSystem,
        frame: &Frame,
    ) {
        let lead = frame.lead;
        for (g, terms) in solution.terms.iter().enumerate() {
            let known = &terms.known_in_advance;
            let of_factor = self
                .factor
                .as_ref()
                .map(|factor| factor.sum(store, &terms.by_label));
            let (out, column) = store.isolate(self.atoms[self.solved[g]]);
            combine(
                &mut out[lead..],
                known.len() + usize::from(of_factor.is_some()) + errors.cols(),
                |mut k| {
                    // The sum keeps the order of the atoms, on which its rounding depends.
                    match &of_factor {
                        Some(sum) if k == terms.before_factor => return (1.0, &sum.col(0)[lead..]),
                        Some(_) if k > terms.before_factor => k -= 1,
                        _ => {}
                    }
                    if let Some(&(slot, weight)) = known.get(k) {
                        return (weight, &column(slot)[lead..]);
                    }
                    let j = k - known.len();
                    (solution.reduced.on_errors[(g, j)], &errors.col(j)[lead..])
                },
            );
        }
        if lead > 0 || !self.order.is_empty() {
            for rows in frame.drawn(store) {
                self.start(store, rows.start - lead..rows.start);
                self.feed_back(store, solution, rows);
            }
        }
        for (slot, parts) in &self.combined {
            let (out, column) = store.isolate(*slot);
            combine(&mut out[lead..], parts.len(), |k| {
                let (part, weight) = parts[k];
                (weight, &column(part)[lead..])
            });
        }
    }

    /// Puts the initial values into the rows before a series.
    fn start(&self, store: &mut Matrix, rows: Range<usize>) {
        for InitialValues { slot, values } in &self.initial {
            for (back, row) in rows.clone().rev().enumerate() {
                store[(row, *slot)] = values[back.min(values.len() - 1)].at(store, row);
            }
        }
    }

    fn feed_back(&self, store: &mut Matrix, solution: &SolvedSystem, rows: Range<usize>) {
        if self.order.is_empty() {
            return;
        }
        for row in rows {
            for step in &self.order {
                match step {
                    SolveStep::Atom(slot, expr) => store[(row, *slot)] = expr.at(store, row),
                    SolveStep::Variable(g) => {
                        let terms = &solution.terms[*g].fed_back;
                        let feedback: f64 = terms
                            .iter()
                            .map(|&(slot, weight)| weight * store[(row, slot)])
                            .sum();
                        store[(row, self.atoms[self.solved[*g]])] += feedback;
                    }
                }
            }
        }
    }
}
