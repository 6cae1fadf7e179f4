//! `simeq draw`.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::arguments::{ModelArguments, count_up_to};
use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::library::stacked::write_samples;
use crate::limits;
use crate::samples;
use crate::store::csv::CsvFile;
use crate::store::{stream_atomically, write_atomically};

/// Write the samples of one replication or of many, exactly
#[derive(clap::Args)]
#[command(after_help = "Examples:
  simeq draw study.toml --replication 17 --set k=10 --out sample.csv
  simeq draw study.toml --replications 1-500 --out samples.csv")]
pub struct DrawCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// One replication of one cell, counted from 1
    #[arg(long, value_name = "R", default_value_t = 1, value_parser = count_up_to(limits::CELL_VALUES))]
    replication: usize,
    /// These replications of every cell, with columns that say which is which; 500 means 1-500
    #[arg(long, value_name = "FIRST-LAST", value_parser = range, conflicts_with = "replication")]
    replications: Option<RangeInclusive<usize>>,
    /// The CSV file to write [default: standard output]
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
}

fn range(text: &str) -> Result<RangeInclusive<usize>, String> {
    let (first, last) = text.split_once('-').unwrap_or(("1", text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) if 1 <= first && first <= last && last <= limits::CELL_VALUES => {
            Ok(first..=last)
        }
        _ => Err(format!(
            "expected a rising range between 1 and {}, as in 1-500",
            limits::CELL_VALUES
        )),
    }
}

impl DrawCommand {
    pub fn execute(self) -> Result<Status> {
        let experiment = self.source.load(None)?;
        match &self.replications {
            Some(replications) => self.write_many(&experiment, replications.clone())?,
            None => self.write_one(&experiment)?,
        }
        Ok(Status::Done)
    }

    fn write_one(&self, experiment: &Experiment) -> Result<()> {
        check_one_cell(experiment).map_err(|error| experiment.quoting(error))?;
        let mut text = String::new();
        for sample in samples(experiment, self.replication..=self.replication)? {
            let sample = sample?;
            console::warn(&sample.warnings);
            text = sample.data.to_csv();
        }
        let Some(out) = &self.out else {
            return console::print(&text);
        };
        if out.is_file() && std::fs::read(out).is_ok_and(|present| present == text.as_bytes()) {
            return Ok(());
        }
        check_replaceable(experiment, out)?;
        write_atomically(out, text.as_bytes())
    }

    fn write_many(
        &self,
        experiment: &Experiment,
        replications: RangeInclusive<usize>,
    ) -> Result<()> {
        let Some(path) = &self.out else {
            let mut file = CsvFile::new(std::io::stdout().lock());
            console::warn(write_samples(experiment, replications, &mut file)?);
            return console::printed(file.finish());
        };
        check_replaceable(experiment, path)?;
        stream_atomically(path, |out| {
            let mut file = CsvFile::new(out);
            console::warn(write_samples(experiment, replications, &mut file)?);
            file.finish()
                .map_err(|cause| Error::io("write", path, cause))
        })
    }
}

fn check_replaceable(experiment: &Experiment, out: &Path) -> Result<()> {
    if !out.is_file() {
        return Ok(());
    }
    experiment.spare_inputs([out.to_owned()])?;
    if out.extension().is_some_and(|extension| extension == "toml") {
        return Err(
            Error::new(format!("{} seems to be a model file", out.display()))
                .help("choose another --out"),
        );
    }
    Ok(())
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
    .help(format!(
        "choose it, as with {}, or draw them all with --replications",
        example.join(" ")
    )))
}
