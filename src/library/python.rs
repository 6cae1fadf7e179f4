//! What the Python package needs beyond the public API. None of it is supported for other uses.

use std::sync::Arc;

use super::samples::check_has_rows;
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::experiment::cell::Cell;
pub use crate::experiment::custom::PythonFunction;
use crate::external::{Inquiry, SampleRequest};
pub use crate::external::{MethodKind, PYTHON_BRIDGE};

/// Adds an estimator or a test.
pub fn with_function(mut experiment: Experiment, function: PythonFunction) -> Experiment {
    experiment.custom.functions.push(Arc::new(function));
    experiment
}

/// The number of cells in the grid.
pub fn cells(experiment: &Experiment) -> usize {
    experiment.grid.len()
}

/// One equation's samples in one cell, as a test would be sent them.
pub struct SampleSource {
    cell: Cell,
    equation: usize,
    /// What the cell's design may not have of what the file states.
    pub warnings: Vec<String>,
}

impl SampleSource {
    /// By default the equation is the first in focus.
    pub fn new(experiment: &Experiment, cell: usize, equation: Option<&str>) -> Result<Self> {
        check_has_rows(experiment)?;
        let cell = experiment.cell_without_methods(cell)?;
        let model = &cell.simulator.model;
        let names = model.equations.iter().map(|equation| &equation.name);
        let equation = match equation {
            Some(name) => names
                .clone()
                .position(|known| known == name)
                .ok_or_else(|| Error::unknown("equation", name, names))?,
            None => experiment.first_in_focus(model)?,
        };
        Ok(Self {
            warnings: [experiment.design_warnings()?, cell.simulator.caveats()].concat(),
            cell,
            equation,
        })
    }

    /// The request that holds a replication, counted from 1.
    pub fn request(&self, replication: usize) -> Result<Vec<u8>> {
        let inquiry = Inquiry {
            kind: MethodKind::Test,
            label: "",
            equation: self.equation,
            terms: Vec::new(),
            own_model: None,
            convention: self.cell.plan.convention,
        };
        Ok(SampleRequest::new(&inquiry, &self.cell.batch_of(replication)?, &(0..1)).joined())
    }
}
