//! `simeq compare`.

use std::path::PathBuf;

use super::console::{self, Status};
use crate::compare::compare;
use crate::error::Result;

use crate::store::results::Results;

/// Say whether two runs differ by more than Monte Carlo error
///
/// Rows that come from the same draws must agree to rounding. Exits with 1 if anything moved.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  simeq compare results/before results/after")]
pub struct CompareCommand {
    /// The folder of the earlier run
    old: PathBuf,
    /// The folder of the later run
    new: PathBuf,
    /// The chance of any false alarm among all statistical comparisons
    #[arg(long, default_value_t = 0.001, value_parser = probability)]
    alpha: f64,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|p| *p > 0.0 && *p < 1.0)
        .ok_or("expected a number between 0 and 1")
}

impl CompareCommand {
    pub fn execute(self) -> Result<Status> {
        let comparison = compare(
            &Results::load(&self.old)?,
            &Results::load(&self.new)?,
            self.alpha,
        )?;
        console::print(&comparison.to_string())?;
        Ok(Status::unless(comparison.agrees()))
    }
}
