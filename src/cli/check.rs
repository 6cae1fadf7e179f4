//! `simeq check`.

use std::path::PathBuf;

use super::arguments::ModelArguments;
use super::console::{self, Status};
use super::spinner::Spinner;

use crate::error::Result;

/// Validate a file; report identification, the reduced form, instrument strength and stability
///
/// Exits with 1 if an equation is not identified.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  simeq check model.toml\n  simeq check study.toml --set k=3")]
pub struct CheckCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// The data, in place of the file's `data`
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
}

impl CheckCommand {
    pub fn execute(self) -> Result<Status> {
        let experiment = self.source.load(self.data.as_ref())?;
        let analysis = Spinner::during("checking the model", || crate::check(&experiment))?;
        console::print(&analysis.to_string())?;
        console::warn(analysis.warnings());
        if !analysis.is_identified() {
            return Ok(Status::Fault);
        }
        analysis.fault.map_or(Ok(Status::Done), Err)
    }
}
