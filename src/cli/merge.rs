//! `simeq merge`.

use std::time::Instant;

use super::arguments::Job;
use super::console::{self, Status};
use super::run;
use super::spinner::Spinner;
use crate::error::{Error, Result};
use crate::experiment::Overrides;
use crate::report::publish::{check_verdict_is_free, open_for_run, publish_run};
use crate::store::manifest::Timing;
use crate::store::results::Results;
use crate::store::{Folder, Shards};
use crate::study::engine::{Engine, Storage};
use crate::study::{CHECKING_CELLS, Study};

/// Join the shards that ran with the same --out into the results of one run
///
/// The shards' own --seed, --replications, --set and --import apply unless they are given here.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  simeq merge study.toml --out results/study")]
pub struct MergeCommand {
    #[command(flatten)]
    job: Job,
}

impl MergeCommand {
    pub fn execute(self) -> Result<Status> {
        let started = Instant::now();
        let job = &self.job;
        let out = self.job.out();
        super::arguments::start_threads(job.threads)?;
        if !out.is_dir() {
            return Err(Error::new(format!(
                "there are no shards in {}: the folder does not exist",
                out.display()
            )));
        }
        let mut folder = open_for_run(&out, job.draws)?;
        let of_shards = Shards::usual_overrides(&out)?;
        let finished = folder.finished_run()?;
        let given = job.overrides();
        let usual = of_shards
            .clone()
            .or(finished.as_ref().map(|run| run.overrides.clone()))
            .unwrap_or_default();
        let settings = if given.settings.is_empty() {
            usual.settings
        } else {
            given.settings
        };
        let imports = if given.imports.is_empty() {
            usual.imports
        } else {
            given.imports
        };
        let experiment = job.load(&Overrides {
            seed: given.seed.or(usual.seed),
            replications: given.replications.or(usual.replications),
            settings,
            imports,
        })?;
        experiment.spare_inputs(Folder::replaceable(&out)?)?;
        let mut study = Spinner::during(CHECKING_CELLS, || Study::in_shards(&experiment, &out))?;
        check_verdict_is_free(&folder, &study.about)?;
        if let Some(corrections) = Shards::common_corrections(&out)? {
            study.accept_uncorrected(corrections);
        }
        console::warn_of_run(&study.about.warnings);
        let is_merged =
            finished.is_some_and(|run| run.changes(&study.about.fingerprint).is_empty());
        let shards = match Shards::gather(&out, &mut study.about.fingerprint) {
            Err(_) if is_merged && of_shards.is_none() => {
                console::note("the shards were merged already");
                return run::conclude(&Results::load(&out)?, &out);
            }
            gathered => gathered?,
        };
        let engine = Engine::new(&study, Storage::Shards(&shards), &());
        let results = engine.run()?;
        console::warn(folder.make_way(Some(&study.about.fingerprint))?);
        publish_run(
            &mut folder,
            &results,
            Timing::since(started),
            (job.draws || shards.want_draws()).then_some(&engine),
        )?;
        drop(engine);
        shards.remove()?;
        run::conclude(&results, &out)
    }
}
