//! The samples of an experiment, exactly as a run draws them.

use std::ops::RangeInclusive;

use crate::data::{Column, Table};
use crate::error::{Error, Result};
use crate::experiment::{Experiment, Parameters};
use crate::simulate::{Sampler, Simulator};

/// One replication's sample in one cell.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DrawnSample {
    /// The cell's case, if the file has cases.
    pub case: Option<String>,
    /// The name and the value of each of the cell's parameters.
    pub parameters: Vec<(String, f64)>,
    /// The replication, counted from 1.
    pub replication: usize,
    /// The variables, from as far before the sample's first row as the model's lags reach.
    pub data: Table,
    /// What the cell's design may not have of what the file states.
    pub warnings: Vec<String>,
}

/// The iterator that [`samples`] gives. It ends after an error.
pub struct Samples<'a> {
    experiment: &'a Experiment,
    replications: RangeInclusive<usize>,
    /// The number of the next cell to start.
    next_cell: usize,
    current: Option<CellSamples>,
}

struct CellSamples {
    point: Parameters,
    simulator: Simulator,
    warnings: Vec<String>,
    waiting: RangeInclusive<usize>,
}

/// These replications, counted from 1, of each cell in turn. `simeq draw` writes one of them.
pub fn samples(
    experiment: &Experiment,
    replications: RangeInclusive<usize>,
) -> Result<Samples<'_>> {
    if replications.contains(&0) {
        return Err(Error::new("replications are counted from 1"));
    }
    check_has_rows(experiment)?;
    Ok(Samples {
        experiment,
        replications,
        next_cell: 0,
        current: None,
    })
}

pub(super) fn check_has_rows(experiment: &Experiment) -> Result<()> {
    if experiment.sampler() == Sampler::Wishart {
        return Err(Error::new(
            "the Wishart sampler draws cross-products, so there are no rows to write",
        )
        .help("remove `sampler` to draw rows of the same design"));
    }
    Ok(())
}

impl Iterator for Samples<'_> {
    type Item = Result<DrawnSample>;

    fn next(&mut self) -> Option<Self::Item> {
        let drawn = self.draw_next();
        if drawn.is_err() {
            self.current = None;
            self.next_cell = self.experiment.grid.len();
        }
        drawn.transpose()
    }
}

impl Samples<'_> {
    fn draw_next(&mut self) -> Result<Option<DrawnSample>> {
        let experiment = self.experiment;
        loop {
            if let Some(cell) = &mut self.current
                && let Some(replication) = cell.waiting.next()
            {
                return cell
                    .draw(replication)
                    .map(Some)
                    .map_err(|error| experiment.in_cell(error, &cell.point));
            }
            if self.next_cell == experiment.grid.len() {
                return Ok(None);
            }
            let point = experiment
                .grid
                .point(self.next_cell)
                .map_err(|error| experiment.quoting(error))?;
            self.current = Some(
                self.start(&point)
                    .map_err(|error| experiment.in_cell(error, &point))?,
            );
            self.next_cell += 1;
        }
    }

    fn start(&self, point: &Parameters) -> Result<CellSamples> {
        let simulator = self.experiment.simulator(point, Sampler::Rows)?;
        let warnings = [self.experiment.design_warnings()?, simulator.caveats()].concat();
        Ok(CellSamples {
            point: point.clone(),
            simulator,
            warnings,
            waiting: self.replications.clone(),
        })
    }
}

impl CellSamples {
    fn draw(&self, replication: usize) -> Result<DrawnSample> {
        let mut sample = self.simulator.blank_sample();
        self.simulator.draw(replication as u64, &mut sample)?;
        let mut data = Table::new();
        for (name, values) in self.simulator.named_columns(&sample) {
            data.push(name, Column::Numbers(values));
        }
        let Parameters { case, values } = self.point.clone();
        Ok(DrawnSample {
            case,
            parameters: values.into_iter().collect(),
            replication,
            data,
            warnings: self.warnings.clone(),
        })
    }
}
