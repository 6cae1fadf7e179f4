//! The population second moments of the predetermined variables and of the errors.
//!
//! They are exact where the atoms are the design's own random variables, or never change.
//! Otherwise they come from a pilot.

use std::collections::HashMap;

use super::system::STRUCTURAL_ZERO;
use super::{Origin, Simulator};
use crate::numeric::{Matrix, eigen};

/// Matrices whose columns' inner products are second moments: one column for each atom, with the
/// means in row 0, and one for each error.
#[derive(Clone)]
pub struct Population {
    pub atoms: Matrix,
    pub errors: Matrix,
}

/// Whether the errors that move endogenous regressors have the same covariance in every row.
pub fn errors_are_uniform(simulator: &Simulator) -> bool {
    let model = &simulator.model;
    let system = &simulator.system;
    let is_regressor =
        |atom: usize| model.equations.iter().flat_map(|e| &e.terms).flat_map(|t| &t.linear).any(|part| part.0 == atom);
    let regressors: Vec<usize> = (0..system.solved.len()).filter(|&g| is_regressor(system.solved[g])).collect();
    let matters = |j: &usize| regressors.iter().any(|&g| system.pattern.on_errors[(g, *j)].abs() > STRUCTURAL_ZERO);
    let errors: Vec<usize> = (0..model.equations.len()).filter(matters).collect();
    errors.iter().all(|&i| errors.iter().all(|&j| j > i || simulator.shocks.is_uniform(i, j)))
}

/// The moments of atoms that are all redrawn variables, or lags of serially independent ones.
pub fn exact_atoms(simulator: &Simulator) -> Option<Matrix> {
    let exprs = &simulator.model.atoms.exprs;
    let design = &simulator.design;
    // Each block at each lag is independent of the others, and gets rows of its own.
    let mut starts = HashMap::new();
    let mut rows = 1;
    let mut entries = vec![(0, 0, 1.0)];
    for (atom, expr) in exprs.iter().enumerate().skip(1).filter(|entry| !simulator.system.solved.contains(&entry.0)) {
        let (base, lag) = expr.unlagged();
        let name = base.as_variable()?;
        let (index, member) = (0..)
            .zip(&design.exogenous)
            .find_map(|(i, block)| Some((i, block.names.iter().position(|n| n == name)?)))?;
        let block = &design.exogenous[index];
        let Origin::Random { distribution, root, ar, fixed: false, cluster } = &block.origin else {
            return None;
        };
        if lag > 0 && (*ar != 0.0 || cluster.is_some()) {
            return None;
        }
        let start = *starts.entry((index, lag)).or_insert_with(|| {
            rows += block.names.len();
            rows - block.names.len()
        });
        let sd = distribution.sd();
        entries.push((0, atom, distribution.mean()));
        match root {
            Some(root) => entries.extend((0..=member).map(|i| (start + i, atom, sd * root[(member, i)]))),
            None => entries.push((start + member, atom, sd)),
        }
    }
    let mut atoms = Matrix::zeros(rows, exprs.len());
    for (row, atom, value) in entries {
        atoms[(row, atom)] = value;
    }
    Some(atoms)
}

/// An R with R'R equal to a covariance matrix that may be singular. `None` if it is not finite.
pub fn root(covariance: &Matrix) -> Option<Matrix> {
    let size = covariance.rows();
    let unit = |i: usize| covariance[(i, i)].abs().sqrt();
    let scaled = |i, j| {
        if unit(i) * unit(j) == 0.0 { 0.0 } else { covariance[(i, j)] / (unit(i) * unit(j)) }
    };
    let eigen = eigen::symmetric(&Matrix::from_fn(size, size, scaled))?;
    let weight = |i: usize| if eigen.values[i] > 1e-13 { eigen.values[i].sqrt() } else { 0.0 };
    Some(Matrix::from_fn(size, size, |i, j| weight(i) * eigen.vectors[(j, i)] * unit(j)))
}
