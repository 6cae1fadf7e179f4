//! A population with generic coefficients and correlations, in which identification is judged.
//!
//! A rank that is full for any values of these is full at generic ones. So an equation that is not
//! identified here is certainly not identified, whatever the parameters.

use std::collections::BTreeSet;
use std::ops::Range;

use super::Model;
use super::linear::Combination;
use super::structure::{
    ReducedForm, generic, generic_coefficients, generic_omitted, structural_form,
};
use crate::numeric::{Cholesky, Matrix};

/// The errors, which reach a predetermined term through lags of endogenous variables.
const ERROR_STREAM: usize = usize::MAX;

/// Each generic variable keeps this share of its variance given the others, so that no rank is in
/// doubt.
const WELL_APART: f64 = 0.1;

/// How the equations are taken to generate the endogenous variables.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// As a system, with its omitted terms. An error is orthogonal to its own instruments only.
    System,
    /// As FIML does: nothing is omitted, and errors are orthogonal to every predetermined term.
    Closed,
    /// Not at all: each equation is a specification of its own.
    Separate,
}

/// Random variables as vectors whose inner products are their population second moments.
pub struct GenericPopulation {
    /// A column for each atom, and one for each equation's error.
    atoms: Matrix,
    pub errors: Matrix,
}

impl GenericPopulation {
    pub fn new(model: &Model, reading: Reading) -> Self {
        let count = model.atoms.exprs.len();
        let solved = &model.endogenous_atoms;
        let equations = model.equations.len();
        // Coordinates: one for each atom, one for each equation's shock, one for each filler's.
        let size = count + equations + solved.len();
        let predetermined = predetermined(model);
        let errors = errors(model, &predetermined, size, reading);
        let mut atoms = Matrix::from_fn(size, count, |i, j| {
            if i < count {
                predetermined[(i, j)]
            } else {
                0.0
            }
        });
        if let Some((reduced, rows)) = solve(model, reading) {
            let shocks = Matrix::from_fn(size, solved.len(), |i, row| match rows.start + row {
                _ if row >= rows.len() => f64::from(i == count + equations + row),
                equation if equation < equations => errors[(i, equation)],
                _ => 0.0,
            });
            let responses = &atoms * reduced.on_atoms.t() + &shocks * reduced.on_errors.t();
            for (row, &atom) in solved.iter().enumerate() {
                atoms.col_mut(atom).copy_from_slice(responses.col(row));
            }
        }
        Self { atoms, errors }
    }

    /// A vector for each combination of the model's columns.
    pub fn vectors(&self, model: &Model, combinations: &[&Combination]) -> Matrix {
        let mut vectors = Matrix::zeros(self.atoms.rows(), combinations.len());
        for (j, combination) in combinations.iter().enumerate() {
            for &(column, outer) in *combination {
                for &(atom, inner) in &model.columns[column].linear {
                    let pairs = vectors.col_mut(j).iter_mut().zip(self.atoms.col(atom));
                    for (value, part) in pairs {
                        *value += outer * inner * part;
                    }
                }
            }
        }
        vectors
    }
}

/// The reduced form, and which rows of the structural form it uses. Endogenous atoms that lack an
/// equation get an unrestricted one, a filler.
fn solve(model: &Model, reading: Reading) -> Option<(ReducedForm, Range<usize>)> {
    let count = model.atoms.exprs.len();
    let solved = &model.endogenous_atoms;
    let omitted = if reading == Reading::System {
        generic_omitted(model)
    } else {
        Vec::new()
    };
    let stated = structural_form(model, &generic_coefficients(model), &omitted);
    let filler = generic(solved.len(), count, 1);
    let completed = |rows: Range<usize>| {
        let entry = |i: usize, j| {
            if i < rows.len() {
                stated[(rows.start + i, j)]
            } else {
                filler[(i, j)]
            }
        };
        let form =
            (rows.len() <= solved.len()).then(|| Matrix::from_fn(solved.len(), count, entry))?;
        Some((ReducedForm::new(&form, solved)?, rows))
    };
    // Equations that contradict each other describe no population; each is then judged alone.
    let whole = if reading == Reading::Separate {
        None
    } else {
        completed(0..stated.rows())
    };
    whole
        .or_else(|| completed(model.equations.len()..stated.rows()))
        .or_else(|| completed(0..0))
}

/// An upper triangular matrix with a column for each atom. Row 0 holds generic means. Any two atoms
/// are correlated, unless a design makes them from different streams.
fn predetermined(model: &Model) -> Matrix {
    let count = model.atoms.exprs.len();
    let streams = atom_streams(model);
    let is_free = |atom: usize| atom > 0 && !model.endogenous_atoms.contains(&atom);
    let free: Vec<bool> = (0..count).map(is_free).collect();
    let arbitrary = generic(count, count, 4);
    let mut scale = 0.3 / (count as f64).sqrt();
    loop {
        let correlation = Matrix::from_fn(count, count, |i, j| {
            let are_related = || {
                streams
                    .as_ref()
                    .is_none_or(|streams| !streams[i].is_disjoint(&streams[j]))
            };
            if i > j && free[i] && free[j] && are_related() {
                scale * arbitrary[(i, j)]
            } else {
                f64::from(i == j)
            }
        });
        if let Some(factor) = Cholesky::with_tolerance(&correlation, WELL_APART) {
            let mut upper = factor.upper();
            for atom in (0..count).filter(|&atom| free[atom]) {
                upper[(0, atom)] = arbitrary[(0, atom)];
            }
            return upper;
        }
        scale /= 2.0;
    }
}

/// The streams behind each atom of a design. An endogenous variable has those of the whole system.
fn atom_streams(model: &Model) -> Option<Vec<BTreeSet<usize>>> {
    let streams = model.streams.as_ref()?;
    let exogenous_part = |atom: usize| {
        let leaves = model.atoms.exprs[atom].leaves().into_iter();
        leaves
            .filter_map(|variable| streams.get(&variable.name))
            .flatten()
            .copied()
            .collect::<BTreeSet<usize>>()
    };
    let terms = model
        .equations
        .iter()
        .flat_map(|equation| equation.terms.iter().chain(&equation.omitted));
    let in_system = terms
        .flat_map(|term| &term.linear)
        .chain(model.identities.iter().flat_map(|i| &i.linear));
    let mut of_system = BTreeSet::from([ERROR_STREAM]);
    of_system.extend(in_system.flat_map(|&(atom, _)| exogenous_part(atom)));
    let mut of_atoms = Vec::new();
    for (atom, expr) in model.atoms.exprs.iter().enumerate() {
        let mut own = exogenous_part(atom);
        if model.depends_on_endogenous(expr) {
            own.extend(&of_system);
        }
        of_atoms.push(own);
    }
    Some(of_atoms)
}

/// Errors that are correlated with each other, and with all but their own instruments, except
/// where the model or the reading says otherwise.
fn errors(model: &Model, predetermined: &Matrix, size: usize, reading: Reading) -> Matrix {
    let count = model.atoms.exprs.len();
    let equations = model.equations.len();
    let arbitrary = generic(equations, equations, 2);
    let covariance = Matrix::from_fn(equations, equations, |i, j| match (i.min(j), i.max(j)) {
        _ if i == j => 1.0,
        pair if model.uncorrelated.contains(&pair) => 0.0,
        pair => 0.7 * arbitrary[pair] / equations as f64,
    });
    let root = Cholesky::new(&covariance)
        .map_or_else(|| Matrix::identity(equations), |factor| factor.upper());
    let mut with_atoms = f64::from(reading != Reading::Closed) * generic(count, equations, 3);
    for (j, equation) in model.equations.iter().enumerate() {
        let spanned = equation
            .dependences
            .spanned
            .iter()
            .map(|&term| &equation.regressors[term]);
        let own = equation
            .instruments
            .iter()
            .chain(spanned)
            .flat_map(|&column| &model.columns[column].linear);
        for atom in own
            .map(|&(atom, _)| atom)
            .chain(model.endogenous_atoms.iter().copied())
        {
            with_atoms[(atom, j)] = 0.0;
        }
    }
    let loadings = Cholesky::from_upper(predetermined).whiten(with_atoms);
    let mut errors = Matrix::zeros(size, equations);
    for j in 0..equations {
        errors.col_mut(j)[..count].copy_from_slice(loadings.col(j));
        errors.col_mut(j)[count..count + equations].copy_from_slice(root.col(j));
    }
    errors
}
