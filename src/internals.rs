//! What the program and the benchmarks need from the library. None of it is a supported API.

#![allow(missing_docs)]

use std::hint::black_box;

#[cfg(feature = "cli")]
pub use crate::cli::main;
use crate::estimate::FactoredSample;
pub use crate::numeric::random::Key;
pub use crate::numeric::{Cholesky, Matrix, eigen, kernels, lanes, lu, qr};
use crate::{Experiment, Result};

/// The first cell of an experiment, taken apart so that each stage of a replication can be timed.
pub struct Stages(crate::experiment::cell::Cell);

/// A sample of that cell.
pub struct Replication<'a>(&'a Stages, FactoredSample<'a>);

impl Stages {
    pub fn new(experiment: &Experiment) -> Result<Self> {
        experiment.cell(0).map(Self)
    }

    pub fn replication(&self) -> Replication<'_> {
        Replication(self, FactoredSample::new(&self.0.simulator.model, self.0.simulator.blank_sample()))
    }
}

impl Replication<'_> {
    pub fn draw(&mut self, replication: u64) -> Result<()> {
        self.0.0.simulator.draw(replication, &mut self.1.sample).map(drop)
    }

    pub fn factor(&mut self) {
        self.1.refresh();
    }

    /// Applies every estimator, and counts those that gave an estimate.
    pub fn estimate(&self) -> usize {
        let groups =
            self.0.0.plan.estimations.iter().flat_map(|e| e.groups.iter().map(move |group| (&e.method, group)));
        groups.filter(|(method, group)| black_box(method.estimate(&self.1, &group.equations)).is_ok()).count()
    }
}
