//! `simeq fit`.

use std::path::PathBuf;

use super::arguments::{ModelArguments, ScriptPermission};
use super::console::{self, Status};
use super::progress::Progress;
use crate::error::Result;
use crate::report::publish::{open_for_fit, publish_fit};
use crate::store::{Folder, ResultKind, Stamp};

/// Estimate a model on data, with every test that applies
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  simeq fit model.toml\n  simeq fit model.toml --data wages.dta \
                  --out results/wages"
)]
pub struct FitCommand {
    #[command(flatten)]
    source: ModelArguments,
    /// The data: CSV, TSV, a workbook or a Stata file [default: the file's `data`]
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// The folder for the results [default: results/FILE's stem]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    scripts: ScriptPermission,
}

impl FitCommand {
    pub fn execute(self) -> Result<Status> {
        let experiment = self.source.load(self.data.as_ref())?;
        let experiment = experiment.with_scripts_allowed(self.scripts.allow_scripts);
        let fit = crate::fit_with(&experiment, &Progress::default())?;
        let mut out = self
            .out
            .clone()
            .unwrap_or_else(|| self.source.default_out());
        // The same file's simulation has the first claim on the default folder.
        if self.out.is_none()
            && Stamp::read(&out)?.is_some_and(|stamp| stamp.kind == ResultKind::Run)
        {
            out.as_mut_os_string().push("-fit");
        }
        experiment.spare_inputs(Folder::replaceable(&out)?)?;
        let mut folder = open_for_fit(&out)?;
        let notice = folder.make_way(None)?;
        publish_fit(&mut folder, &fit)?;
        console::print(&format!("{fit}\n{}", console::written(&out)))?;
        console::warn(notice.iter().chain(fit.warnings()));
        Ok(Status::Done)
    }
}
