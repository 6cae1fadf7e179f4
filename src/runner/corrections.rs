//! What a released version got wrong. Its stored replications serve a later version, except where
//! the experiment uses one of these things: right and wrong replications are never mixed.

use std::collections::BTreeSet;

use crate::experiment::cell::Cell;

/// The corrections that bear on a cell. Checkpoints store these words, so they never change.
pub fn corrections(_cell: &Cell) -> BTreeSet<&'static str> {
    BTreeSet::new()
}
