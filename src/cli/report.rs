//! `simeq report`.

use std::path::PathBuf;

use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::report::publish::{publish_fit, redraw_run};
use crate::store::fit::Fit;
use crate::store::run_reader::{self, StoredRun};
use crate::store::{Folder, ResultKind, Stamp};

/// Redraw the tables and plots of finished results, without simulating
///
/// A layout given here is kept for later redrawings.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  simeq report results/study --rows k,mu2 --columns estimator \
                  --measures median_bias,coverage"
)]
pub struct ReportCommand {
    /// The folder of a run or a fit
    dir: PathBuf,
    /// What varies down a table: parameters, estimator, term or measure
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    rows: Option<Vec<String>>,
    /// What varies across it
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// The measures to show
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    measures: Option<Vec<String>>,
}

impl ReportCommand {
    pub fn execute(self) -> Result<Status> {
        let unfinished = || {
            Error::new(format!("{} holds no finished results", self.dir.display()))
                .help("give the --out of a run or a fit that has ended")
        };
        let kind = Stamp::read(&self.dir)?.ok_or_else(unfinished)?.kind;
        let mut folder = Folder::open(&self.dir, &[])?;
        let text = if kind == ResultKind::Fit {
            if self.rows.is_some() || self.columns.is_some() || self.measures.is_some() {
                return Err(Error::new(
                    "--rows, --columns and --measures apply to a run, and this folder holds a fit",
                ));
            }
            let fit = Fit::load(&self.dir)?;
            publish_fit(&mut folder, &fit)?;
            console::warn(fit.warnings());
            fit.to_string()
        } else {
            let StoredRun {
                mut results,
                timing,
            } = run_reader::load(&self.dir)?;
            let layout = &mut results.about.layout;
            if self.rows.is_some() || self.columns.is_some() {
                layout.rows = self.rows.unwrap_or_default();
                layout.columns = self.columns.unwrap_or_default();
            }
            layout.measures = self
                .measures
                .unwrap_or(std::mem::take(&mut layout.measures));
            layout.check(&results.about.parameters)?;
            redraw_run(&mut folder, &results, timing)?;
            console::warn_of_run(results.warnings());
            results.to_string()
        };
        console::print(&format!("{text}\n{}", console::written(&self.dir))).map(|()| Status::Done)
    }
}
