//! `simeq check`.

use std::path::PathBuf;

use super::arguments::ModelArguments;
use super::console::{self, Status};
use crate::check::analyse;
use crate::error::Result;
use crate::report;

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
        let analysis = analyse(&self.source.load(self.data.as_ref())?)?;
        console::print(&report::check::text(&analysis))?;
        console::warn(&analysis.warnings);
        match (analysis.is_identified(), analysis.fault) {
            (true, Some(fault)) => Err(fault),
            (is_identified, _) => Ok(Status::unless(is_identified)),
        }
    }
}
