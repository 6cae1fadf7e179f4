//! `simeq draw`.

use std::path::PathBuf;

use super::arguments::{ModelArguments, count_up_to};
use super::console::{self, Status};

use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::limits;
use crate::samples;
use crate::store::write_atomically;

/// Write one replication's sample, exactly
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  simeq draw study.toml --replication 17 --set k=10 --out sample.csv"
)]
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
        check_one_cell(&experiment).map_err(|error| experiment.quoting(error))?;
        let mut text = String::new();
        for sample in samples(&experiment, self.replication..=self.replication)? {
            let sample = sample?;
            console::warn(&sample.warnings);
            text = sample.data.to_csv();
        }
        let Some(out) = self.out else {
            return console::print(&text).map(|()| Status::Done);
        };
        if out.is_file() && !std::fs::read(&out).is_ok_and(|present| present == text.as_bytes()) {
            experiment.spare_inputs([out.clone()])?;
        }
        if out.is_file() && out.extension().is_some_and(|extension| extension == "toml") {
            return Err(
                Error::new(format!("{} seems to be a model file", out.display()))
                    .help("choose another --out"),
            );
        }
        write_atomically(&out, text.as_bytes()).map(|()| Status::Done)
    }
}

fn check_one_cell(experiment: &Experiment) -> Result<()> {
    let grid = &experiment.grid;
    if grid.len() == 1 {
        return Ok(());
    }
    let first = grid.point(0)?;
    let mut example = Vec::new();
    for axis in grid.axes() {
        let value = first
            .get(axis)
            .map(|value| value.to_string())
            .or(first.case.clone());
        example.push(format!("--set {axis}={}", value.unwrap_or_default()));
    }
    Err(Error::new(format!(
        "the grid has {} cells, and a sample belongs to one",
        grid.len()
    ))
    .help(format!("choose it, as with {}", example.join(" "))))
}
