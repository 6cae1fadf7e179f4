//! Stands in for the plots where the feature `plots` is off.

use super::document::{Explorer, Figure};
use crate::experiment::figures::DisplayNames;
use crate::store::fit::Fit;
use crate::store::results::Results;
use crate::store::verdict::Verdict;

pub fn of_fit(_: &Fit) -> Vec<Figure> {
    Vec::new()
}

pub fn of_run(_: &Results) -> Vec<Figure> {
    Vec::new()
}

pub fn of_verdict(_: &Verdict, _: &DisplayNames) -> Vec<Figure> {
    Vec::new()
}

pub fn explorer(_: &Results) -> Option<Explorer> {
    None
}
