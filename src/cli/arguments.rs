//! Arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::RangedU64ValueParser;

use crate::error::{Error, Result};
use crate::experiment::snapshot::Snapshot;
use crate::experiment::{Experiment, Overrides};
use crate::limits;

/// The file that `init` writes and the other commands read by default.
pub const STARTER: &str = "experiment.toml";

pub fn count_up_to(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

/// A model file, and changes to it.
#[derive(Args)]
pub struct ModelArguments {
    /// The model file
    #[arg(default_value = STARTER)]
    pub file: PathBuf,
    /// Replace a parameter by a value, or by several separated by commas
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = setting)]
    pub settings: Vec<(String, String)>,
    /// Replace the file's seed
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
}

pub fn setting(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned()))
        .ok_or("expected NAME=VALUE, as in k=30")
}

impl ModelArguments {
    pub fn overrides(&self) -> Overrides {
        Overrides {
            seed: self.seed,
            settings: self.settings.clone(),
            ..Overrides::default()
        }
    }

    pub fn load_with(&self, overrides: &Overrides) -> Result<Experiment> {
        match Experiment::load(&self.file) {
            Ok(experiment) => experiment.with_overrides(overrides),
            Err(error) if self.file == Path::new(STARTER) && !self.file.exists() => {
                Err(error.help("name a model file, or write this one with `simeq init`"))
            }
            Err(error) => Err(error),
        }
    }

    /// The experiment, reading `data` in place of its own if that is given.
    pub fn load(&self, data: Option<&PathBuf>) -> Result<Experiment> {
        let experiment = self.load_with(&self.overrides())?;
        Ok(match data {
            Some(path) => experiment.with_data(path),
            None => experiment,
        })
    }

    pub fn default_out(&self) -> PathBuf {
        default_out(&self.file)
    }
}

/// The permission without which no file runs code.
#[derive(Args)]
pub struct ScriptPermission {
    /// Run the Python and R scripts that the file lists as estimators or tests
    #[arg(long)]
    pub allow_scripts: bool,
}

/// What `run`, `merge` and `submit` share.
#[derive(Args)]
pub struct Job {
    #[command(flatten)]
    pub source: ModelArguments,
    /// The folder for the results [default: results/FILE's stem]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the file's number of replications
    #[arg(long, value_name = "R", value_parser = count_up_to(limits::CELL_VALUES))]
    replications: Option<usize>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count_up_to(limits::THREADS))]
    pub threads: Option<usize>,
    /// Also write every replication's estimates to draws.csv, and its tests to test_draws.csv
    #[arg(long)]
    pub draws: bool,
    /// Add another program's estimates of these samples, in the layout of draws.csv; may be repeated
    #[arg(long = "import", value_name = "FILE.csv")]
    imports: Vec<PathBuf>,
    #[command(flatten)]
    pub scripts: ScriptPermission,
    /// Read the copy of the file, its data and its scripts that `submit` made
    #[arg(long, hide = true)]
    snapshot: Option<PathBuf>,
}

impl Job {
    pub fn load(&self, overrides: &Overrides) -> Result<Experiment> {
        let experiment = match self.snapshot.clone() {
            Some(folder) => Experiment::load_copy(&self.source.file, Snapshot { folder })?
                .with_overrides(overrides)?,
            None => self.source.load_with(overrides)?,
        };
        Ok(experiment.with_scripts_allowed(self.scripts.allow_scripts))
    }

    pub fn out(&self) -> PathBuf {
        self.out
            .clone()
            .unwrap_or_else(|| self.source.default_out())
    }

    pub fn overrides(&self) -> Overrides {
        Overrides {
            replications: self.replications,
            imports: self.imports.clone(),
            ..self.source.overrides()
        }
    }
}

/// On one thread for each core by default.
pub fn start_threads(threads: Option<usize>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .use_current_thread();
    pool.build_global().map_err(|cause| {
        Error::new(format!("cannot start the threads: {cause}"))
            .help("ask for fewer with --threads")
    })
}

/// The folder of a model file's results.
pub fn default_out(file: &Path) -> PathBuf {
    Path::new("results").join(file.file_stem().unwrap_or_default())
}
