//! What a released version got wrong. Its stored replications serve a later version, except where
//! the experiment uses one of these things: right and wrong replications are never mixed.

use std::collections::BTreeSet;

use crate::experiment::cell::Cell;
use crate::model::Equation;
use crate::simulate::{Exogenous, Origin, Target};

/// The corrections that bear on a cell. Checkpoints store these words, so they never change.
pub fn corrections(cell: &Cell) -> BTreeSet<&'static str> {
    let design = &cell.simulator.design;
    let mut corrections = BTreeSet::new();
    let is_serial_by_group =
        |block: &Exogenous| matches!(block.origin, Origin::Random { ar, cluster: Some(_), .. } if ar != 0.0);
    if design.errors.cluster.is_some() && design.errors.is_serial() || design.exogenous.iter().any(is_serial_by_group) {
        corrections.insert("`cluster` with `ar`");
    }
    let has_dependences = |equation: &Equation| {
        let found = &equation.dependences;
        !found.spanned.is_empty() || !found.dropped.is_empty()
    };
    let counts_instruments = |target: &Target| {
        target.is_per_instrument && !cell.simulator.model.equations[target.equation].dependences.idle.is_empty()
    };
    if cell.simulator.model.equations.iter().any(has_dependences) || design.targets.iter().any(counts_instruments) {
        corrections.insert("dependent terms");
    }
    if cell.simulator.accuracy.is_recalibrated {
        corrections.insert("the pilot's strength");
    }
    if cell.plan.tests.iter().any(|testing| testing.test.is_corrected) {
        corrections.insert("the estimator of `wald`");
    }
    if cell.level_is_parameter {
        corrections.insert("the parameter `level`");
    }
    if cell.full_leverage_rows > 0 {
        corrections.insert("rows of leverage one");
    }
    corrections
}
