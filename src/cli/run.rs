//! `simeq run`.

use std::path::Path;
use std::time::Instant;

use super::Status;
use super::arguments::Job;
use super::console::{self, Progress};
use crate::error::Result;
use crate::report::publish::{open_for_run, publish_run};
use crate::store::manifest::Timing;
use crate::store::results::Results;
use crate::store::{Checkpoint, Folder, Shard};
use crate::study::Study;
use crate::study::engine::{Engine, Storage};

/// Simulate an experiment and write its tables
///
/// An interrupted run resumes when the same command is given again.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  simeq run study.toml
  simeq run study.toml --replications 500 --set k=3,10 --out /tmp/trial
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
        let (started, job) = (Instant::now(), &self.job);
        job.start_threads()?;
        let experiment = job.source.load_with(&job.overrides())?;
        experiment.spare_inputs(Folder::replaceable(&job.out())?)?;
        let mut study = Study::new(&experiment)?;
        console::warn_of_run(&study.about.warnings);
        if let Some(shard) = self.shard {
            return run_shard(&mut study, shard, &job.out(), job.draws);
        }
        let mut folder = open_for_run(&job.out(), job.draws)?;
        console::warn(folder.make_way(Some(&study.about.fingerprint))?);
        let checkpoint = Checkpoint::open(folder.checkpoint_path(), &mut study.about.fingerprint, job.draws)?;
        let progress = Progress::start(study.outlines.iter().map(|outline| outline.replications).sum());
        let engine = Engine::new(&study, Storage::Checkpoint(&checkpoint), &progress);
        let results = engine.run();
        progress.finish();
        let Some(results) = results? else { return Ok(interrupted()) };
        publish_run(&mut folder, &results, Timing::since(started), job.draws.then_some(&engine))?;
        folder.remove_checkpoint()?;
        conclude(&results, &folder.path)
    }
}

fn run_shard(study: &mut Study, shard: Shard, out: &Path, draws: bool) -> Result<Status> {
    let (checkpoint, _locks, notice) = shard.open(out, &mut study.about.fingerprint)?;
    console::warn(notice);
    let progress = Progress::start(
        study.outlines.iter().enumerate().map(|(cell, outline)| shard.range(cell, outline.replications).len()).sum(),
    );
    let finished = Engine::new(study, Storage::Checkpoint(&checkpoint), &progress).run_shard(shard);
    progress.finish();
    if !finished? {
        return Ok(interrupted());
    }
    shard.mark_done(out, draws)?;
    console::note(&format!("shard {shard} is done; `simeq merge` joins the shards in {}", out.display()));
    Ok(Status::Done)
}

fn interrupted() -> Status {
    console::note("interrupted; the same command resumes");
    Status::Interrupted
}

/// Prints finished results, and says where they are.
pub fn conclude(results: &Results, out: &Path) -> Result<Status> {
    console::print(&format!("{results}\n{}", super::written(out)))?;
    if results.has_only_failures() {
        console::note("error: nothing could be estimated, as every replication failed; the table of failures says why");
        return Ok(Status::Fault);
    }
    Ok(Status::unless(results.meets_expectations()))
}
