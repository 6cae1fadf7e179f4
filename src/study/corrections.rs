//! What a released version got wrong. Its stored replications serve a later version, except where
//! the experiment uses one of these things: right and wrong replications are never mixed.

use std::collections::BTreeSet;

use crate::experiment::cell::Cell;

use crate::simulate::Origin;

/// The corrections that bear on a cell. Checkpoints store these words, so they never change.
pub fn corrections(cell: &Cell) -> BTreeSet<&'static str> {
    let design = &cell.simulator.design;
    let mut corrections = BTreeSet::new();
    let has_serial_groups = design.exogenous.iter().any(
        |block| matches!(block.origin, Origin::Random { ar, cluster: Some(_), .. } if ar != 0.0),
    );
    if has_serial_groups || design.errors.cluster.is_some() && design.errors.is_serial() {
        corrections.insert("`cluster` with `ar`");
    }
    let equations = &cell.simulator.model.equations;
    let has_dependences = equations.iter().any(|equation| {
        !equation.dependences.spanned.is_empty() || !equation.dependences.dropped.is_empty()
    });
    let counts_idle_instruments = design.targets.iter().any(|target| {
        target.is_per_instrument && !equations[target.equation].dependences.idle.is_empty()
    });
    if has_dependences || counts_idle_instruments {
        corrections.insert("dependent terms");
    }
    if cell.simulator.accuracy.is_recalibrated {
        corrections.insert("the pilot's strength");
    }
    if cell
        .plan
        .tests
        .iter()
        .any(|testing| testing.test.is_corrected)
    {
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
