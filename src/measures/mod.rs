//! Performance measures and their Monte Carlo standard errors (Morris, White and Crowther 2019).
//! No error here assumes that the estimates are normal.

mod histogram;
mod statistics;
mod table;

pub use histogram::Histogram;
pub use statistics::{Measure, Values};
pub use table::{Compared, MeasureDefinition, Outcomes, Over, definitions, is_measure, names};
