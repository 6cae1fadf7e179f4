//! The population second moments of the predetermined variables and of the errors.
//!
//! They are exact where the atoms are the design's own random variables, or never change.
//! Otherwise they come from a pilot.

use std::collections::HashMap;

use super::design::{Design, Origin};
use super::errors::Shocks;
use super::system::{STRUCTURAL_ZERO, System};
use crate::model::Model;
use crate::numeric::cholesky::{ZERO_PIVOT, semidefinite_root};
use crate::numeric::{Cholesky, Matrix, eigen};

/// An eigenvalue of a correlation matrix below this is the rounding of a zero.
const ZERO_ROOT: f64 = 1e-13;

/// Matrices whose columns' inner products are second moments: one column for each atom, with the
/// means in row 0, and one for each error.
#[derive(Clone)]
pub struct Population {
    pub atoms: Matrix,
    pub errors: Matrix,
}

/// The moments of a design.
pub struct Pilot {
    pub whole: Population,
    /// The moments in independent runs of equal length. None where `whole` is exact.
    pub parts: Vec<Population>,
    /// The number of samples behind `whole`, and behind each part.
    pub samples: usize,
    pub samples_per_part: usize,
}

impl Pilot {
    /// The numbers that it holds.
    pub fn values(&self) -> usize {
        (1 + self.parts.len()) * (self.whole.atoms.len() + self.whole.errors.len())
    }
}

/// Whether the errors that move endogenous regressors have the same covariance in every row.
pub fn errors_are_uniform(model: &Model, system: &System, shocks: &Shocks) -> bool {
    let terms = model.equations.iter().flat_map(|equation| &equation.terms);
    let in_terms: Vec<usize> = terms
        .flat_map(|term| &term.linear)
        .map(|&(atom, _)| atom)
        .collect();
    let mut regressors: Vec<usize> = (0..system.solved.len()).collect();
    regressors.retain(|&g| in_terms.contains(&system.solved[g]));
    let mut errors: Vec<usize> = (0..model.equations.len()).collect();
    errors.retain(|&j| {
        regressors
            .iter()
            .any(|&g| system.pattern.on_errors[(g, j)].abs() > STRUCTURAL_ZERO)
    });
    errors
        .iter()
        .all(|&i| errors.iter().all(|&j| j > i || shocks.is_uniform(i, j)))
}

/// The moments of atoms that are all redrawn variables, or lags of serially independent ones.
pub fn exact_atoms(model: &Model, design: &Design, system: &System) -> Option<Matrix> {
    // Each block at each lag is independent of the others, and gets rows of its own.
    let mut starts = HashMap::new();
    let mut rows = 1;
    let mut entries = vec![((0, 0), 1.0)];
    for (atom, expr) in model.atoms.exprs.iter().enumerate().skip(1) {
        if system.solved.contains(&atom) {
            continue;
        }
        let (base, lag) = expr.unlagged();
        let name = base.as_variable()?;
        let block = design
            .exogenous
            .iter()
            .find(|block| block.names.iter().any(|member| member == name))?;
        let member = block.names.iter().position(|member| member == name)?;
        let Origin::Random {
            distribution,
            root,
            ar,
            fixed: false,
            cluster,
        } = &block.origin
        else {
            return None;
        };
        if lag > 0 && (*ar != 0.0 || cluster.is_some()) {
            return None;
        }
        let start = *starts.entry((&block.name, lag)).or_insert(rows);
        rows = rows.max(start + block.names.len());

        entries.push(((0, atom), distribution.mean()));
        match root {
            Some(root) => entries.extend(
                (0..=member).map(|i| ((start + i, atom), distribution.sd() * root[(member, i)])),
            ),
            None => entries.push(((start + member, atom), distribution.sd())),
        }
    }
    let mut atoms = Matrix::zeros(rows, model.atoms.exprs.len());
    for (place, value) in entries {
        atoms[place] = value;
    }
    Some(atoms)
}

/// An R with R'R equal to a covariance matrix that may be singular. `None` if it is not finite.
pub fn root(covariance: &Matrix) -> Option<Matrix> {
    let size = covariance.rows();
    let units = Matrix::vector(size, |i| covariance[(i, i)].abs().sqrt());
    let eigen = eigen::symmetric(&correlations(covariance, &units))?;
    let weights = Matrix::vector(size, |i| {
        if eigen.values[i] > ZERO_ROOT {
            eigen.values[i].sqrt()
        } else {
            0.0
        }
    });
    Some(Matrix::from_fn(size, size, |i, j| {
        weights[i] * eigen.vectors[(j, i)] * units[j]
    }))
}

/// The same in a fraction of the time, with other rounding. No sample may depend on that.
pub fn quick_root(covariance: &Matrix) -> Option<Matrix> {
    let size = covariance.rows();
    let units = Matrix::vector(size, |i| covariance[(i, i)].abs().sqrt());
    let mut correlations = correlations(covariance, &units);
    // A variable that does not vary gets a pivot, which its unit then takes away.
    for i in 0..size {
        correlations[(i, i)] = 1.0;
    }
    let upper = match Cholesky::with_tolerance(&correlations, ZERO_PIVOT) {
        Some(factor) => Some(factor.upper()),
        None => semidefinite_root(&correlations).map(|lower| lower.transpose()),
    };
    let Some(mut upper) = upper else {
        return root(covariance);
    };
    for (column, unit) in upper.chunks_exact_mut(size).zip(units.iter()) {
        for entry in column {
            *entry *= unit;
        }
    }
    Some(upper)
}

/// Zero where a variable does not vary.
fn correlations(covariance: &Matrix, units: &[f64]) -> Matrix {
    Matrix::from_fn(units.len(), units.len(), |i, j| {
        let unit = units[i] * units[j];
        if unit == 0.0 {
            0.0
        } else {
            covariance[(i, j)] / unit
        }
    })
}
