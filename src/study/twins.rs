//! Cells of a grid that differ in their parameters, and in nothing that bears on a result.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::error::{Result, counted};
use crate::experiment::Experiment;
use crate::experiment::cell::Cell;

/// A number that is the same for twin cells. Coefficients count to ten digits, after any scaling.
pub fn signature(experiment: &Experiment, cell: &Cell) -> u64 {
    if experiment.grid.len() == 1 {
        return 0;
    }
    let simulator = &cell.simulator;
    let design = &simulator.design;
    let mut hasher = DefaultHasher::new();
    let draws = (
        &design.exogenous,
        &design.errors,
        &design.truth.random,
        &design.initial,
        &design.recursive,
        design.n.value,
        design.burn_in,
        design.panel_digest(),
    );
    let analysis = (
        cell.plan.level,
        cell.null_offset,
        experiment.readings.distinguishing_values(&cell.point),
    );
    format!("{draws:?}{analysis:?}{:?}", simulator.model.atoms.exprs).hash(&mut hasher);
    for coefficient in simulator
        .truth()
        .iter()
        .chain(simulator.omitted().iter().flatten())
    {
        format!("{:.9e}", coefficient + 0.0).hash(&mut hasher);
    }
    hasher.finish()
}

/// A warning of the cells that repeat earlier ones, given every cell's fingerprint.
pub fn warning(
    experiment: &Experiment,
    signatures: impl Iterator<Item = u64>,
) -> Result<Option<String>> {
    let mut firsts = HashMap::new();
    let mut twins = Vec::new();
    for (index, signature) in signatures.enumerate() {
        let first = *firsts.entry(signature).or_insert(index);
        if first != index {
            twins.push((first, index));
        }
    }
    let Some(&(first, second)) = twins.first() else {
        return Ok(None);
    };
    let grid = &experiment.grid;
    let first = grid.describe(&grid.point(first)?);
    let second = grid.describe(&grid.point(second)?);
    let mut warning = format!(
        "the cells ({first}) and ({second}) are twins, with the same design and the same results"
    );
    if twins.len() > 1 {
        warning += &format!(
            "; earlier cells are repeated by {} in all",
            counted(twins.len(), "cell")
        );
    }
    Ok(Some(warning))
}
