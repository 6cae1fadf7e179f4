//! Running experiments and fits: replications on rayon, their summaries, and what is stored.

pub mod calibrate;
pub mod check;
pub mod compare;
mod conventions;
mod corrections;
pub mod engine;
pub mod expect;
pub mod fit;
mod measures;
mod replicate;
mod study;
mod summary;
mod twins;

pub use study::Study;

use crate::error::{Error, Result};
use crate::experiment::Experiment;

/// Simulates an experiment in memory, on rayon's threads.
pub fn run(experiment: &Experiment) -> Result<crate::store::results::Results> {
    let study = Study::new(experiment)?;
    engine::Engine::new(&study, engine::Storage::None, &()).run()?.ok_or_else(|| Error::new("the run was cut short"))
}
