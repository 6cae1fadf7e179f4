//! `simeq run`.

use std::path::Path;

use super::arguments::Job;
use super::console::{self, Status};
use super::progress::Progress;
use super::spinner::Spinner;
use crate::store::lenders::Lenders;
use crate::store::{Folder, Shard, build};
use crate::study::engine::{Engine, Storage};
use crate::study::reuse::{OF_ANOTHER_BUILD, Reuse};
use crate::study::{CHECKING_CELLS, Study};
use crate::{Experiment, Result, Results, RunOptions, run_with};

/// Simulate an experiment and write its tables
///
/// An interrupted run resumes when the same command is given again. The cells and estimators that
/// this build has finished in the folder are reused.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  simeq run study.toml
  simeq run study.toml --replications 500 --set k=3,10 --out /tmp/trial
  simeq run study.toml --replications 500 --import mine.csv
  simeq run study.toml --shard 1/2; simeq run study.toml --shard 2/2; simeq merge study.toml")]
pub struct RunCommand {
    #[command(flatten)]
    job: Job,
    /// Do only part I of N, for `simeq merge` to join
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Start over: neither resume nor reuse what the folder holds
    #[arg(long)]
    fresh: bool,
}

impl RunCommand {
    pub fn execute(self) -> Result<Status> {
        let job = &self.job;
        super::arguments::start_threads(job.threads)?;
        let experiment = job.load(&job.overrides())?;
        if let Some(shard) = self.shard {
            return self.run_shard(&experiment, shard);
        }
        conclude(
            &with_progress(&experiment, &job.out(), job.draws, self.fresh)?,
            &job.out(),
        )
    }

    fn run_shard(&self, experiment: &Experiment, shard: Shard) -> Result<Status> {
        let out = &self.job.out();
        experiment.spare_inputs(Folder::replaceable(out)?)?;
        let mut study = Spinner::during(CHECKING_CELLS, || {
            Study::in_folder(experiment, out, self.fresh)
        })?;
        console::warn_of_run(&study.about.warnings);
        let progress = Progress::default();
        let suppliers = experiment.suppliers(&progress)?;
        let build = build::current();
        study.about.fingerprint.build = build;
        let signatures = study.signatures();
        let claim = shard.open(out, &mut study.about.fingerprint, signatures, self.fresh)?;
        console::warn(&claim.notice);
        if study.about.fingerprint.build != build {
            console::note(OF_ANOTHER_BUILD);
        }
        study.leave_pilots(out);
        let mut reuse = Reuse::default();
        if let Some(build) = build.filter(|_| !self.fresh) {
            reuse.lenders = Lenders::find(out, build, Some(shard));
            if !self.job.draws {
                reuse.rows = study.rows_for_shards(out, build)?;
            }
        }
        if let Some(words) = study.describe_reuse(&reuse.rows) {
            console::note(&words);
        }
        let ran = Engine::new(&study, Storage::Checkpoint(&claim.checkpoint), &progress)
            .consulting(suppliers)
            .reusing(reuse)
            .run_shard(shard);
        progress.finish();
        ran?;
        shard.mark_done(out, self.job.draws)?;
        console::note(&format!(
            "shard {shard} is done; `simeq merge` joins the shards in {}",
            out.display()
        ));
        Ok(Status::Done)
    }
}

/// Runs into a folder, behind a progress bar.
pub fn with_progress(
    experiment: &Experiment,
    out: &Path,
    draws: bool,
    fresh: bool,
) -> Result<Results> {
    let progress = Progress::default();
    let options = RunOptions::new()
        .with_folder(out)
        .with_draws(draws)
        .with_reuse(true)
        .with_fresh(fresh)
        .with_observer(&progress);
    let results = run_with(experiment, &options);
    progress.finish();
    results
}

/// Prints finished results, and says where they are.
pub fn conclude(results: &Results, out: &Path) -> Result<Status> {
    console::print(&format!("{results}\n{}", console::written(out)))?;
    if results.has_only_failures() {
        console::note(
            "error: nothing could be estimated, as every replication failed; the table of \
             failures says why",
        );
        return Ok(Status::Fault);
    }
    Ok(Status::unless(results.meets_expectations()))
}
