//! The parts of the public API that draw on several folders. The command line uses them too.

pub mod python;
mod run;
mod samples;
pub mod stacked;

pub use run::{RunOptions, run, run_with};
pub use samples::{DrawnSample, Samples, samples};
