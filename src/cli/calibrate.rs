//! `simeq calibrate`.

use std::path::PathBuf;

use super::arguments::{ModelArguments, count_up_to};
use super::console::{self, Status};
use super::init::write_new;
use crate::calibrate::{CalibrationSettings, ErrorModel, calibrate};
use crate::error::Result;

/// Turn a model and its data into an experiment: which estimator can be trusted on data like these?
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  simeq calibrate model.toml --out mine.toml && simeq run mine.toml"
)]
pub struct CalibrateCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// The data, in place of the file's `data`
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// The experiment to write; its data go beside it, as FILE.data.csv
    #[arg(long, value_name = "FILE.toml")]
    out: PathBuf,
    /// The errors: residuals with random signs, or normal with their covariance
    #[arg(long, value_enum, default_value_t = ErrorsOption::Resampled)]
    errors: ErrorsOption,
    /// The estimator whose estimates become the truth, with the options that the file gives it
    #[arg(long, value_name = "NAME", default_value = "2sls")]
    estimator: String,
    /// Use the data this many times over in each sample; several values make an axis
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1", value_parser = count_up_to(1_000_000))]
    copies: Vec<usize>,
    /// Replace existing files, except the model file and its data
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ErrorsOption {
    Resampled,
    Gaussian,
}

impl CalibrateCommand {
    pub fn execute(self) -> Result<Status> {
        let data_path = self.out.with_extension("data.csv");
        let data_name = data_path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let settings = CalibrationSettings {
            estimator: self.estimator,
            errors: match self.errors {
                ErrorsOption::Resampled => ErrorModel::Resampled,
                ErrorsOption::Gaussian => ErrorModel::Gaussian,
            },
            copies: self.copies,
            data_name,
        };
        let experiment = self.source.load(self.data.as_ref())?;
        experiment.spare_inputs([self.out.clone(), data_path.clone()])?;
        let calibration = calibrate(&experiment, &settings)?;
        write_new(
            &[
                (data_path, &calibration.data.to_csv()),
                (self.out.clone(), &calibration.text),
            ],
            self.force,
        )?;
        console::warn(&calibration.warnings);
        console::suggest("run", &self.out).map(|()| Status::Done)
    }
}
