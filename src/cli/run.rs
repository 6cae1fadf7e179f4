//! `simeq run`.

use std::path::Path;

use super::arguments::Job;
use super::console::{self, Status};
use super::progress::Progress;
use super::spinner::Spinner;
use crate::store::{Folder, Shard};
use crate::study::engine::{Engine, Storage};
use crate::study::{CHECKING_CELLS, Study};
use crate::{Experiment, Result, Results, RunOptions, run_with};

/// Simulate an experiment and write its tables
///
/// An interrupted run resumes when the same command is given again.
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
}

impl RunCommand {
    pub fn execute(self) -> Result<Status> {
        let job = &self.job;
        super::arguments::start_threads(job.threads)?;
        let experiment = job.load(&job.overrides())?;
        if let Some(shard) = self.shard {
            return run_shard(&experiment, shard, &job.out(), job.draws);
        }
        conclude(
            &with_progress(&experiment, &job.out(), job.draws)?,
            &job.out(),
        )
    }
}

/// Runs into a folder, behind a progress bar.
pub fn with_progress(experiment: &Experiment, out: &Path, draws: bool) -> Result<Results> {
    let progress = Progress::default();
    let options = RunOptions::new()
        .with_folder(out)
        .with_draws(draws)
        .with_observer(&progress);
    let results = run_with(experiment, &options);
    progress.finish();
    results
}

fn run_shard(experiment: &Experiment, shard: Shard, out: &Path, draws: bool) -> Result<Status> {
    experiment.spare_inputs(Folder::replaceable(out)?)?;
    let mut study = Spinner::during(CHECKING_CELLS, || Study::in_shards(experiment, out))?;
    console::warn_of_run(&study.about.warnings);
    let progress = Progress::default();
    let suppliers = experiment.suppliers(&progress)?;
    let claim = shard.open(out, &mut study.about.fingerprint)?;
    console::warn(&claim.notice);
    study.share_pilots(out);
    let ran = Engine::new(&study, Storage::Checkpoint(&claim.checkpoint), &progress)
        .consulting(suppliers)
        .run_shard(shard);
    progress.finish();
    ran?;
    shard.mark_done(out, draws)?;
    console::note(&format!(
        "shard {shard} is done; `simeq merge` joins the shards in {}",
        out.display()
    ));
    Ok(Status::Done)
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
