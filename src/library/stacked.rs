//! The samples of many replications and cells, one below another, for other programs to read.

use std::ops::RangeInclusive;

use super::samples::{DrawnSample, samples};
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::experiment::columns::{CASE, REPLICATION};
use crate::simulate::Sampler;
use crate::store::columns::{Columns, Sink};

/// Writes each parameter, the replication and the variables, and gives the design's warnings. A
/// variable that a cell lacks, such as the tenth instrument where there are three, is empty there.
pub fn write_samples(
    experiment: &Experiment,
    replications: RangeInclusive<usize>,
    sink: &mut impl Sink,
) -> Result<Vec<String>> {
    let drawn = samples(experiment, replications)?;
    let variables = variables(experiment)?;
    let mut warnings = Vec::new();
    for sample in drawn {
        let sample = sample?;
        sink.write(&columns(&sample, &variables), 0..sample.data.rows());
        if sink.has_failed() {
            break;
        }
        for warning in sample.warnings {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    Ok(warnings)
}

/// The variables of all cells, each after the one that it follows in its own cell.
fn variables(experiment: &Experiment) -> Result<Vec<String>> {
    let mut all: Vec<String> = Vec::new();
    for index in 0..experiment.grid.len() {
        let point = experiment
            .grid
            .point(index)
            .map_err(|error| experiment.quoting(error))?;
        let simulator = experiment
            .simulated_model(&point)
            .and_then(|model| experiment.unscaled_simulator(&point, &model, Sampler::Rows))
            .map_err(|error| experiment.in_cell(error, &point))?;
        let mut next = 0;
        for name in simulator.variable_names() {
            match all.iter().position(|known| known == name) {
                Some(place) => next = place + 1,
                None => {
                    all.insert(next, name.to_owned());
                    next += 1;
                }
            }
        }
    }

    let taken = experiment.grid.columns();
    match all
        .iter()
        .find(|name| *name == REPLICATION || taken.contains(name))
    {
        Some(name) => Err(Error::new(format!(
            "the variable `{name}` has the name of a column that says which sample a row is from"
        ))
        .help("rename the variable")),
        None => Ok(all),
    }
}

fn columns<'a>(sample: &'a DrawnSample, variables: &[String]) -> Columns<'a, usize> {
    let mut columns: Columns<usize> = Columns::new();
    if let Some(case) = &sample.case {
        columns.composed(CASE, |_| case.clone());
    }
    for (name, value) in &sample.parameters {
        columns.number(name, |_| *value);
    }
    columns.count(REPLICATION, |_| sample.replication);
    for name in variables {
        let values = sample.data.numbers(name);
        columns.number(name, move |&row| Some(values?[row]));
    }
    columns
}
