//! What a cell's pilots came to, so that they need not be run again.

use serde::{Deserialize, Serialize};

use super::design::TrueValues;
use super::simulator::{Accuracy, Simulator};
use crate::error::Result;
use crate::numeric::Matrix;

/// The true values once every equation has its strength.
#[derive(Clone, Deserialize, Serialize)]
pub struct Scaling {
    coefficients: Vec<f64>,
    omitted: Vec<Vec<f64>>,
    accuracy: Accuracy,
}

impl Simulator {
    /// `None` where no pilot is drawn, or where each replication scales coefficients of its own.
    pub fn scaling(&self) -> Option<Scaling> {
        let draws_pilot = !self.system.feedback.is_empty()
            || self.pilot.as_ref().is_some_and(|pilot| pilot.samples > 1);
        (draws_pilot && !self.design.truth.is_random()).then(|| Scaling {
            coefficients: self.truth().to_vec(),
            omitted: self.omitted().to_vec(),
            accuracy: self.accuracy.clone(),
        })
    }

    /// Stands in for [`Self::with_strengths`]. The result draws the same samples, but has no pilot
    /// to tell its [strengths](Self::strengths) by.
    pub fn with_scaling(mut self, scaling: &Scaling) -> Result<Self> {
        let values = TrueValues {
            coefficients: Matrix::from_slice(&scaling.coefficients),
            omitted: scaling.omitted.clone(),
        };
        self.solution = self.system.solve(&self.model, values)?;
        self.accuracy = scaling.accuracy.clone();
        Ok(self)
    }
}
