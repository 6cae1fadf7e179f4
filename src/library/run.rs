//! Running an experiment, in memory or into a folder.

use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::data::Table;
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::limits;
use crate::observer::Observer;
use crate::report::publish::{check_verdict_is_free, open_for_run, publish_run};
use crate::store::draws::DrawsOf;
use crate::store::manifest::Timing;
use crate::store::results::Results;
use crate::store::{Checkpoint, Folder};
use crate::study::engine::{Engine, Storage};
use crate::study::{CHECKING_CELLS, Study};

/// How to run an experiment. None of it changes a result.
#[derive(Clone)]
pub struct RunOptions<'a> {
    threads: Option<usize>,
    folder: Option<PathBuf>,
    draws: bool,
    observer: &'a dyn Observer,
}

impl Default for RunOptions<'_> {
    fn default() -> Self {
        Self {
            threads: None,
            folder: None,
            draws: false,
            observer: &(),
        }
    }
}

impl<'a> RunOptions<'a> {
    /// In memory, on rayon's current threads, without the draws.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs on this many threads of its own.
    pub fn with_threads(self, threads: usize) -> Self {
        Self {
            threads: Some(threads),
            ..self
        }
    }

    /// Writes the results to a folder, and resumes the work that an interrupted run left there, as
    /// `simeq run` does. A run with a custom estimator or test starts afresh, since their code may
    /// have changed.
    pub fn with_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: Some(folder.into()),
            ..self
        }
    }

    /// Whether to keep every replication's estimates: in the folder's draws.csv or, without a
    /// folder, in [`Results::draws_table`]. The tests' go beside them.
    pub fn with_draws(self, draws: bool) -> Self {
        Self { draws, ..self }
    }

    /// Reports progress to an observer, which may cancel the run.
    pub fn with_observer(self, observer: &'a dyn Observer) -> Self {
        Self { observer, ..self }
    }

    fn storage_in_memory(&self) -> Storage<'static> {
        if self.draws {
            Storage::Memory
        } else {
            Storage::None
        }
    }
}

/// Simulates an experiment in memory, on rayon's threads.
pub fn run(experiment: &Experiment) -> Result<Results> {
    run_with(experiment, &RunOptions::new())
}

/// Simulates an experiment. If the observer cancels, the error [says so](Error::is_cancelled).
pub fn run_with(experiment: &Experiment, options: &RunOptions) -> Result<Results> {
    let Some(threads) = options.threads else {
        return run_on_current_threads(experiment, options);
    };
    if !(1..=limits::THREADS).contains(&threads) {
        return Err(Error::new(format!(
            "the number of threads is {threads}, but must be from 1 to {}",
            limits::THREADS
        )));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool = pool.map_err(|cause| {
        Error::new(format!("cannot start the threads: {cause}")).help("ask for fewer")
    })?;
    pool.install(|| run_on_current_threads(experiment, options))
}

fn run_on_current_threads(experiment: &Experiment, options: &RunOptions) -> Result<Results> {
    experiment.check_scripts_allowed()?;
    options.observer.stage(CHECKING_CELLS);
    match &options.folder {
        Some(path) => run_into(path, experiment, options),
        None => run_in_memory(experiment, options),
    }
}

fn run_in_memory(experiment: &Experiment, options: &RunOptions) -> Result<Results> {
    let study = Study::new(experiment)?;
    options.observer.warn(&study.about.warnings);
    let engine = Engine::new(&study, options.storage_in_memory(), options.observer)
        .consulting(experiment.suppliers(options.observer)?);
    let mut results = engine.run()?;
    if options.draws {
        let table = |whose: DrawsOf| -> Result<Table> {
            let mut table = Table::new();
            engine.write_draws(&results, whose, &mut table)?;
            Ok(table)
        };
        let test_draws = results
            .has_tests()
            .then(|| table(DrawsOf::Tests))
            .transpose()?;
        results.draws = Some(table(DrawsOf::Estimators)?);
        results.test_draws = test_draws;
    }
    Ok(results)
}

fn run_into(path: &Path, experiment: &Experiment, options: &RunOptions) -> Result<Results> {
    let started = Instant::now();
    experiment.spare_inputs(Folder::replaceable(path)?)?;
    let mut study = Study::new(experiment)?;
    options.observer.warn(&study.about.warnings);

    if options.observer.is_cancelled() {
        return Err(Error::cancelled());
    }
    let suppliers = experiment.suppliers(options.observer)?;
    let mut folder = open_for_run(path, options.draws)?;
    check_verdict_is_free(&folder, &study.about)?;
    let fingerprint = &mut study.about.fingerprint;
    if let Some(notice) = folder.make_way(Some(fingerprint))? {
        options.observer.warn(&[notice]);
    }
    let mut checkpoint = None;
    if !fingerprint.has_custom_methods() {
        checkpoint = Some(Checkpoint::open(
            folder.checkpoint_path(),
            fingerprint,
            options.draws,
        )?);
    }
    let storage = checkpoint
        .as_ref()
        .map_or(options.storage_in_memory(), Storage::Checkpoint);

    let engine = Engine::new(&study, storage, options.observer).consulting(suppliers);
    let results = engine.run()?;
    publish_run(
        &mut folder,
        &results,
        Timing::since(started),
        options.draws.then_some(&engine),
    )?;
    folder.remove_checkpoint()?;
    Ok(results)
}
