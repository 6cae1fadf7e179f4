//! `simeq calibrate`.

use std::path::PathBuf;

use super::arguments::{ModelArguments, ScriptPermission, count_up_to, default_out, start_threads};
use super::console::{self, Status};
use super::spinner::Spinner;

use super::run;
use crate::calibrate::{CalibrationSettings, ErrorModel, calibrate};
use crate::error::Result;
use crate::experiment::{Experiment, Overrides};
use crate::limits;
use crate::report::document::Document;
use crate::report::{render, verdict};
use crate::store::verdict::Verdict;

/// Turn a model and its data into an experiment: which estimator can be trusted on data like these?
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  simeq calibrate model.toml --run\n  simeq calibrate model.toml \
                  --out mine.toml && simeq run mine.toml"
)]
pub struct CalibrateCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// The data, in place of the file's `data`
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// The experiment to write; its data go beside it, as FILE.data.csv
    #[arg(long, value_name = "FILE.toml", default_value = "calibrated.toml")]
    out: PathBuf,
    /// The errors: residuals with random multipliers, or normal with their covariance
    #[arg(long, value_enum, default_value_t = ErrorsOption::Resampled)]
    errors: ErrorsOption,
    /// Simulate only the world in which this estimator is right, with the options that the file gives it
    #[arg(long, value_name = "NAME")]
    estimator: Option<String>,
    /// Use the data this many times over in each sample; several values make an axis
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1", value_parser = count_up_to(1_000_000))]
    copies: Vec<usize>,
    /// Replace existing files, except the model file and its data
    #[arg(long)]
    force: bool,
    /// Run the experiment too, and print its verdict
    #[arg(long)]
    run: bool,
    /// With --run: the folder for the results [default: results/the experiment's stem]
    #[arg(long, value_name = "DIR", requires = "run")]
    results: Option<PathBuf>,
    /// With --run: the replications in each world
    #[arg(long, value_name = "R", requires = "run", value_parser = count_up_to(limits::CELL_VALUES))]
    replications: Option<usize>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count_up_to(limits::THREADS))]
    threads: Option<usize>,
    #[command(flatten)]
    scripts: ScriptPermission,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ErrorsOption {
    Resampled,
    Gaussian,
}

impl CalibrateCommand {
    pub fn execute(self) -> Result<Status> {
        start_threads(self.threads)?;
        let settings = CalibrationSettings {
            estimator: self.estimator,
            errors: match self.errors {
                ErrorsOption::Resampled => ErrorModel::Resampled,
                ErrorsOption::Gaussian => ErrorModel::Gaussian,
            },
            copies: self.copies,
            ..CalibrationSettings::for_file(&self.out)
        };
        let experiment = self.source.load(self.data.as_ref())?;
        let experiment = experiment.with_scripts_allowed(self.scripts.allow_scripts);
        if self.run {
            experiment.check_scripts_allowed()?;
        }
        let calibration = Spinner::during("calibrating", || calibrate(&experiment, &settings))?;
        console::wrote(&calibration.save(&experiment, self.force)?)?;
        console::warn(&calibration.warnings);
        if !self.run {
            let options = if experiment.has_external_methods() {
                " --allow-scripts"
            } else {
                ""
            };
            return console::suggest("run", &self.out, options).map(|()| Status::Done);
        }
        let overrides = Overrides {
            seed: self.source.seed,
            replications: self.replications,
            ..Overrides::default()
        };
        let calibrated = Experiment::load(&self.out)?
            .with_overrides(&overrides)?
            .with_scripts_allowed(self.scripts.allow_scripts);
        let folder = self.results.unwrap_or_else(|| default_out(&self.out));
        let results = run::with_progress(&calibrated, &folder, false, false)?;
        let Some(verdict) = Verdict::of(&results) else {
            return run::conclude(&results, &folder);
        };
        let mut document = Document::new(&results.about.title);
        verdict::add_words(&mut document, &verdict);
        console::print(&format!(
            "\n{}\n{}",
            render::text(&document),
            console::written(&folder)
        ))?;
        Ok(Status::unless(!results.has_only_failures()))
    }
}
