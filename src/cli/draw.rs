//! `simeq draw`.

use std::path::PathBuf;

use super::arguments::{ModelArguments, count_up_to};
use super::{Status, console};
use crate::data::{Column, Table};
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::limits;
use crate::simulate::Sampler;
use crate::store::write_atomically;

/// Write one replication's sample, exactly
#[derive(clap::Args)]
#[command(after_help = "Example:\n  simeq draw study.toml --replication 17 --set k=10 --out sample.csv")]
pub struct DrawCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// The replication, counted from 1
    #[arg(long, value_name = "R", default_value_t = 1, value_parser = count_up_to(limits::CELL_VALUES))]
    replication: usize,
    /// The CSV file to write [default: standard output]
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
}

impl DrawCommand {
    pub fn execute(self) -> Result<Status> {
        let experiment = self.source.load(None)?;
        let text = sample(&experiment, self.replication).map_err(|error| experiment.quoting(error))?;
        let Some(out) = self.out else { return console::print(&text).map(|()| Status::Done) };
        if out.is_file() && !std::fs::read(&out).is_ok_and(|present| present == text.as_bytes()) {
            experiment.spare_inputs([out.clone()])?;
        }
        if out.is_file() && out.extension().is_some_and(|extension| extension == "toml") {
            return Err(Error::new(format!("{} seems to be a model file", out.display())).help("choose another --out"));
        }
        write_atomically(&out, text.as_bytes()).map(|()| Status::Done)
    }
}

fn sample(experiment: &Experiment, replication: usize) -> Result<String> {
    let point = experiment.grid.point(0)?;
    if experiment.grid.len() > 1 {
        let value =
            |axis: &str| point.get(axis).map(|value| value.to_string()).or(point.case.clone()).unwrap_or_default();
        let example: Vec<String> =
            experiment.grid.axes().iter().map(|axis| format!("--set {axis}={}", value(axis))).collect();
        return Err(Error::new(format!("the grid has {} cells, and a sample belongs to one", experiment.grid.len()))
            .help(format!("choose it, as with {}", example.join(" "))));
    }
    if experiment.sampler() == Sampler::Wishart {
        return Err(Error::new("the Wishart sampler draws cross-products, so there are no rows to write")
            .help("remove `sampler` to draw rows of the same design"));
    }
    let simulator = experiment.simulator(&point, Sampler::Rows)?;
    console::warn(experiment.design_warnings()?.into_iter().chain(simulator.caveats()));
    let mut sample = simulator.blank_sample();
    simulator.draw(replication as u64, &mut sample)?;
    let mut table = Table::new();
    for (name, values) in simulator.named_columns(&sample) {
        table.push(name, Column::Numbers(values.to_vec()));
    }
    Ok(table.to_csv())
}
