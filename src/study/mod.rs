//! A Monte Carlo study: its replications on rayon, and their summaries.

mod corrections;
pub mod engine;
pub mod expect;

mod outline;
mod replicate;
mod summary;
mod twins;

pub use outline::{PilotEffort, Study};

use crate::error::{Error, Result};
use crate::experiment::Experiment;

/// Simulates an experiment in memory, on rayon's threads.
pub fn run(experiment: &Experiment) -> Result<crate::store::results::Results> {
    let study = Study::new(experiment)?;
    engine::Engine::new(&study, engine::Storage::None, &()).run()?.ok_or_else(|| Error::new("the run was cut short"))
}
