//! Running an experiment, in memory or into a folder.

use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::data::Table;
use crate::error::{Error, Result};
use crate::experiment::Experiment;
use crate::limits;
use crate::memory;
use crate::observer::Observer;
use crate::report::publish::{check_verdict_is_free, open_for_run, publish_run};
use crate::store::draws::{DRAWS, DrawsOf, TEST_DRAWS};
use crate::store::finished::FinishedRows;
use crate::store::lenders::Lenders;
use crate::store::manifest::Timing;
use crate::store::results::Results;
use crate::store::{Checkpoint, Folder, build};
use crate::study::budget::Holding;
use crate::study::engine::{Engine, Storage};
use crate::study::reuse::{OF_ANOTHER_BUILD, Reuse};
use crate::study::{CHECKING_CELLS, Study};

/// How to run an experiment. None of it changes a result.
#[derive(Clone)]
pub struct RunOptions<'a> {
    threads: Option<usize>,
    folder: Option<PathBuf>,
    draws: bool,
    reuses: bool,
    is_fresh: bool,
    observer: &'a dyn Observer,
}

impl Default for RunOptions<'_> {
    fn default() -> Self {
        Self {
            threads: None,
            folder: None,
            draws: false,
            reuses: false,
            is_fresh: false,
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

    /// Whether to reuse the cells and the built-in methods that this very executable has finished in the
    /// folder, as `simeq run` does. Leave it off in a library that another program loads.
    pub fn with_reuse(self, reuses: bool) -> Self {
        Self { reuses, ..self }
    }

    /// Whether to start over, and neither resume nor reuse what the folder holds.
    pub fn with_fresh(self, is_fresh: bool) -> Self {
        Self { is_fresh, ..self }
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
    memory::guarded(|| match &options.folder {
        Some(path) => run_into(path, experiment, options),
        None => run_in_memory(experiment, options),
    })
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
    let mut study = Study::in_folder(experiment, path, options.is_fresh || !options.reuses)?;
    options.observer.warn(&study.about.warnings);

    if options.observer.is_cancelled() {
        return Err(Error::cancelled());
    }
    // Nothing in the folder is moved for a run that cannot fit.
    study.concurrency(Holding::Cell)?;
    let suppliers = experiment.suppliers(options.observer)?;
    let mut folder = open_for_run(path, options.draws)?;
    check_verdict_is_free(&folder, &study.about)?;
    let build = if options.reuses {
        build::current()
    } else {
        None
    };
    study.about.fingerprint.build = build;
    if let Some(notice) = folder.make_way(Some(&study.about.fingerprint))? {
        options.observer.warn(&[notice]);
    }
    if options.is_fresh {
        folder.remove_checkpoint()?;
        FinishedRows::forget(path)?;
    } else {
        folder.bring_back_checkpoint(&study.about.fingerprint)?;
    }
    let mut reuse = Reuse::default();
    let mut draws = options.draws;
    if let Some(build) = build {
        study.leave_pilots(path);
        (reuse, draws) = earlier_work(&folder, &study, build, options)?;
    }
    let mut checkpoint = None;
    if !study.about.fingerprint.has_custom_methods() {
        let signatures = study.signatures();
        checkpoint = Some(Checkpoint::open(
            folder.checkpoint_path(),
            &mut study.about.fingerprint,
            signatures,
            draws,
        )?);
    }
    if study.about.fingerprint.build != build {
        options.observer.note(OF_ANOTHER_BUILD);
        reuse.finished = None;
    }
    let storage = checkpoint
        .as_ref()
        .map_or(options.storage_in_memory(), Storage::Checkpoint);
    let engine = Engine::new(&study, storage, options.observer)
        .consulting(suppliers)
        .reusing(reuse);
    let results = engine.run()?;
    publish_run(
        &mut folder,
        &results,
        Timing::since(started),
        draws.then_some(&engine),
    )?;
    folder.remove_checkpoint()?;
    Ok(results)
}

/// What a run need not do again, and whether it has yet to write its draws.
fn earlier_work(
    folder: &Folder,
    study: &Study,
    build: u32,
    options: &RunOptions,
) -> Result<(Reuse, bool)> {
    let finished = FinishedRows::open(&folder.path, build)?;
    let has_draws = folder.has_file(DRAWS)
        && folder.has_file(TEST_DRAWS) == study.outlines.iter().any(|outline| outline.has_tests)
        && finished.holds(study.key_of_draws())
        && study.signatures().iter().all(Option::is_some);
    let draws = options.draws && !has_draws;
    let mut reuse = Reuse {
        rows: study.finished_rows(&folder.path, build)?,
        finished: Some(finished),
        ..Reuse::default()
    };
    if !options.is_fresh {
        reuse.lenders = Lenders::find(&folder.path, build, None);
    }
    if draws && !reuse.rows.is_empty() {
        options
            .observer
            .note("earlier results are not reused, since the draws need every replication");
        reuse.rows.clear();
    }
    if let Some(words) = study.describe_reuse(&reuse.rows) {
        options.observer.note(&words);
    }
    Ok((reuse, draws))
}
