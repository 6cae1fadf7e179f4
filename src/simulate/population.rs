//! The population second moments of the predetermined variables and of the errors.
//!
//! They are exact where the atoms are the design's own random variables, or never change.
//! Otherwise they are averages over a pilot of about a million rows, from a stream of its own that
//! no seed affects, and are good to two or three parts in a thousand.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::exogenous::Innovations;
use super::system::{STRUCTURAL_ZERO, Solution};
use super::{EXOGENOUS, Origin, Simulator};
use crate::error::Result;
use crate::numeric::random::Key;
use crate::numeric::{Matrix, eigen, kernels};

const PILOT_ROWS: usize = 1 << 20;
/// A pilot of the whole system is drawn row by row, and again for each trial strength.
const SYSTEM_PILOT_ROWS: usize = 1 << 16;
const PILOT_STREAM: u64 = u64::MAX;

/// Matrices whose columns' inner products are second moments: one column for each atom, with the
/// means in row 0, and one for each error.
pub struct Population {
    pub atoms: Matrix,
    pub errors: Matrix,
}

/// Populations that pilots have found, kept because many cells of a grid share one.
#[derive(Default)]
pub struct Pilots(Mutex<HashMap<String, Arc<Population>>>);

impl Pilots {
    /// `None` where the moments depend on the coefficients, or are infinite.
    pub(super) fn population(&self, simulator: &Simulator) -> Result<Option<Arc<Population>>> {
        const KEPT: usize = 16;
        if !simulator.system.feedback.is_empty() {
            return Ok(None);
        }
        let (design, exact) = (&simulator.design, exact_atoms(simulator));
        if exact.as_ref().is_some_and(|atoms| !atoms.is_finite()) {
            return Ok(None);
        }
        if let Some(atoms) = exact.clone().filter(|_| errors_are_uniform(simulator)) {
            return Ok(
                root(&simulator.shocks.uniform_covariance(design)).map(|errors| Arc::new(Population { atoms, errors }))
            );
        }
        let key = format!(
            "{:?}",
            (&design.exogenous, &design.errors, &simulator.model.atoms.exprs, design.n.value, design.burn_in)
        );
        let made = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = made().get(&key) {
            return Ok(Some(known.clone()));
        }
        let Some(found) = pilot(simulator, None)? else { return Ok(None) };
        let (found, mut made) = (Arc::new(Population { atoms: exact.unwrap_or(found.atoms), ..found }), made());
        if made.len() == KEPT {
            made.clear();
        }
        made.insert(key, found.clone());
        Ok(Some(found))
    }
}

/// Whether the errors that move endogenous regressors have the same covariance in every row.
fn errors_are_uniform(simulator: &Simulator) -> bool {
    let (model, system) = (&simulator.model, &simulator.system);
    let is_regressor =
        |atom: usize| model.equations.iter().flat_map(|e| &e.terms).flat_map(|t| &t.linear).any(|part| part.0 == atom);
    let regressors: Vec<usize> = (0..system.solved.len()).filter(|&g| is_regressor(system.solved[g])).collect();
    let matters = |j: &usize| regressors.iter().any(|&g| system.pattern.on_errors[(g, *j)].abs() > STRUCTURAL_ZERO);
    let errors: Vec<usize> = (0..model.equations.len()).filter(matters).collect();
    errors.iter().all(|&i| errors.iter().all(|&j| j > i || simulator.shocks.is_uniform(i, j)))
}

/// The moments of atoms that are all redrawn variables, or lags of serially independent ones.
fn exact_atoms(simulator: &Simulator) -> Option<Matrix> {
    let (exprs, design) = (&simulator.model.atoms.exprs, &simulator.design);
    // Each block at each lag is independent of the others, and gets rows of its own.
    let (mut starts, mut rows, mut entries) = (HashMap::new(), 1, vec![(0, 0, 1.0)]);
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
        let (mean, sd) = distribution.moments();
        entries.push((0, atom, mean));
        match root {
            Some(root) => entries.extend((0..=member).map(|i| (start + i, atom, sd * root[(member, i)]))),
            None => entries.push((start + member, atom, sd)),
        }
    }
    let mut atoms = Matrix::zeros(rows, exprs.len());
    entries.into_iter().for_each(|(row, atom, value)| atoms[(row, atom)] = value);
    Some(atoms)
}

/// Averages over whole samples. With a solution, the system is drawn too, for its lags.
pub(super) fn pilot(simulator: &Simulator, solution: Option<&Solution>) -> Result<Option<Population>> {
    let (design, variables, system) = (&simulator.design, &simulator.variables, &simulator.system);
    let (count, rows) = (system.atoms.len(), variables.first..variables.rows);
    let random = (1..variables.width).filter(|&slot| !variables.is_constant(slot)).count() > system.solved.len();
    let wanted = if solution.is_some() { SYSTEM_PILOT_ROWS } else { PILOT_ROWS / (1 + count / 32) };
    let samples = if random || solution.is_some() { wanted.div_ceil(rows.len()) } else { 1 };
    let mut store = variables.constant_store(design);
    let (mut products, mut errors) =
        (Matrix::zeros(count, count), Matrix::zeros(design.errors.laws.len(), design.errors.laws.len()));
    let (mut shifted, mut origins) = (Matrix::zeros(rows.len(), count), Matrix::zeros(count, 1));
    for sample in 0..samples {
        let key = Key::new(0, PILOT_STREAM).child(sample as u64);
        match solution {
            Some(solution) => simulator.fill(&mut store, key, solution, &mut Innovations::Rows)?,
            None => variables.fill_random(design, &mut store, key.child(EXOGENOUS), &mut Innovations::Rows),
        }
        // Products are taken about the first row, so that a large mean costs no digits.
        for atom in (0..count).filter(|atom| !system.solved.contains(atom)) {
            let values = &store.col(system.atoms[atom])[rows.clone()];
            if solution.is_none() && sample == 0 && values.iter().any(|value| !value.is_finite()) {
                return Err(simulator.model.not_finite(atom));
            }
            origins[atom] = if sample == 0 && atom > 0 { values[0] } else { origins[atom] };
            shifted.col_mut(atom).iter_mut().zip(values).for_each(|(out, value)| *out = value - origins[atom]);
        }
        kernels::add_gram(&mut products, |atom| shifted.col(atom));
        errors = errors.plus(1.0 / samples as f64, &simulator.shocks.mean_covariance(design, &store, rows.clone())?);
    }
    let products = products.scaled(1.0 / (samples * rows.len()) as f64);
    let covariance = Matrix::from_fn(count, count, |i, j| products[(i, j)] - products[(0, i)] * products[(0, j)]);
    Ok(root(&covariance).zip(root(&errors)).map(|(spread, errors)| {
        let entry = |i: usize, atom| {
            if i == 0 { products[(0, atom)] + origins[atom] } else { spread[(i - 1, atom)] }
        };
        Population { atoms: Matrix::from_fn(count + 1, count, entry), errors }
    }))
}

/// An R with R'R equal to a covariance matrix that may be singular. `None` if it is not finite.
fn root(covariance: &Matrix) -> Option<Matrix> {
    let size = covariance.rows();
    let unit = |i: usize| covariance[(i, i)].abs().sqrt();
    let scaled = |i, j| {
        if unit(i) * unit(j) == 0.0 { 0.0 } else { covariance[(i, j)] / (unit(i) * unit(j)) }
    };
    let eigen = eigen::symmetric(&Matrix::from_fn(size, size, scaled))?;
    let weight = |i: usize| if eigen.values[i] > 1e-13 { eigen.values[i].sqrt() } else { 0.0 };
    Some(Matrix::from_fn(size, size, |i, j| weight(i) * eigen.vectors[(j, i)] * unit(j)))
}
