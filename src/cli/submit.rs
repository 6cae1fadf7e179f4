//! `simeq submit`.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::arguments::{Job, count_up_to};
use super::console::{self, Status};
use super::slurm::{self, queued, ranges};
use super::spinner::Spinner;
use crate::error::{Error, Result};
use crate::limits;
use crate::store::draws::DRAWS;
use crate::store::json::{FORMAT_VERSION, read_json};
use crate::store::{Fingerprint, Lock, MANIFEST, Shard, write_atomically};
use crate::study::{CHECKING_CELLS, Study};

/// Run the shards as a Slurm job array, and their merge as a dependent job
///
/// A second call submits only the shards that are neither done nor still in the queue.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  simeq submit study.toml --shards 20 -- --partition=short \
                  --time=1:00:00 --cpus-per-task=8"
)]
pub struct SubmitCommand {
    #[command(flatten)]
    job: Job,
    /// The number of shards
    #[arg(long, value_name = "N", value_parser = count_up_to(limits::SHARDS))]
    shards: usize,
    /// Print the scripts and the commands, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Options for sbatch, after `--`
    #[arg(last = true, value_name = "SBATCH OPTIONS")]
    options: Vec<String>,
    /// The words that start this program.
    #[arg(skip)]
    program: Vec<String>,
}

/// The folder, within the results', for the scripts, the logs and the record of the jobs.
const SLURM: &str = "simeq-slurm";
const JOBS: &str = "jobs.json";

/// The jobs that earlier calls submitted.
#[derive(Default, Deserialize, Serialize)]
struct JobRecord {
    format_version: u64,
    /// The run's checksum and its number of shards.
    run: (u32, usize),
    arrays: Vec<String>,
    merge: Option<String>,
}

fn absolute(path: &Path) -> Result<String> {
    let path = std::path::absolute(path).map_err(|cause| Error::io("find", path, cause))?;
    path.to_str()
        .map(str::to_owned)
        .ok_or_else(|| Error::io("use", &path, "its name is not valid Unicode"))
}

/// What a job does.
#[derive(Clone, Copy)]
enum Task<'a> {
    /// Runs these shards.
    Run(&'a [usize]),
    /// Merges once these dependencies are met.
    Merge(&'a [String]),
}

impl Task<'_> {
    fn command(self) -> &'static str {
        match self {
            Self::Run(_) => "run",
            Self::Merge(_) => "merge",
        }
    }

    fn log(self) -> &'static str {
        match self {
            Self::Run(_) => "shard-%a.log",
            Self::Merge(_) => "merge.log",
        }
    }

    /// The options of sbatch that the user's may not replace.
    fn fixed_options(self) -> Vec<String> {
        match self {
            Self::Run(shards) => vec![format!("--array={}", ranges(shards))],
            Self::Merge([]) => Vec::new(),
            Self::Merge(dependencies) => {
                vec![
                    format!("--dependency={}", dependencies.join(",")),
                    "--kill-on-invalid-dep=yes".into(),
                ]
            }
        }
    }
}

impl SubmitCommand {
    pub fn execute(mut self, relaunch: &[String]) -> Result<Status> {
        self.program = relaunch.to_vec();
        if relaunch.is_empty() {
            let program = std::env::current_exe().map_err(|cause| {
                Error::new(format!("cannot find this program's own path: {cause}"))
            })?;
            self.program.push(absolute(&program)?);
        }
        if self
            .options
            .iter()
            .any(|option| option.starts_with("--array") || option.starts_with("-a"))
        {
            return Err(Error::new("simeq sets sbatch's --array itself").help("use --shards"));
        }
        let out = self.job.out();
        let experiment = self.job.load(&self.job.overrides())?;
        experiment.check_scripts_allowed()?;
        let study = Spinner::during(CHECKING_CELLS, || Study::in_shards(&experiment, &out))?;
        console::warn_of_run(&study.about.warnings);
        let fingerprint = &study.about.fingerprint;

        let finished = read_json::<Fingerprint>(&out.join(MANIFEST))?;
        let is_finished = finished.is_some_and(|finished| finished.changes(fingerprint).is_empty());
        if is_finished && (!self.job.draws || out.join(DRAWS).exists()) {
            console::print(&format!(
                "Nothing to do: the run in {} is complete.\n",
                out.display()
            ))?;
        } else {
            let _lock = if self.dry_run {
                None
            } else {
                Some(Lock::take(&out.join(SLURM), true)?)
            };
            self.submit_missing(&out, &study)?;
        }
        Ok(Status::Done)
    }

    fn submit_missing(&self, out: &Path, study: &Study) -> Result<()> {
        let fingerprint = &study.about.fingerprint;
        let folder = out.join(SLURM);
        let earlier: JobRecord = read_json(&folder.join(JOBS))?.unwrap_or_default();
        let mut record = JobRecord {
            format_version: FORMAT_VERSION,
            run: (fingerprint.checksum(), self.shards),
            arrays: Vec::new(),
            merge: None,
        };
        let mut busy = Vec::new();
        for array in earlier.arrays {
            let indices = queued(&array)?;
            if !indices.is_empty() {
                record.arrays.push(array);
                busy.extend(indices);
            }
        }
        if !record.arrays.is_empty() && earlier.run != record.run {
            return Err(Error::new(format!(
                "jobs of another design or split are still queued for {}",
                out.display()
            ))
            .help(format!("wait, or scancel {}", record.arrays.join(" "))));
        }

        let mut missing = Vec::new();
        for number in 1..=self.shards {
            let shard = Shard {
                number,
                count: self.shards,
            };
            if !busy.contains(&number.to_string()) && !shard.is_done(out, fingerprint)? {
                missing.push(number);
            }
        }
        if missing.is_empty()
            && let Some(merge) = &earlier.merge
            && !queued(merge)?.is_empty()
        {
            return console::print("Nothing to do: the remaining jobs are in the queue.\n");
        }

        // An earlier array may have failed in part, which the new one makes good.
        let mut dependencies: Vec<String> = record
            .arrays
            .iter()
            .map(|array| format!("afterany:{array}"))
            .collect();
        if !missing.is_empty() {
            if !self.dry_run {
                study.share_pilots(out);
            }
            let array = self.sbatch(&folder, Task::Run(&missing))?;
            dependencies.push(format!("afterok:{array}"));
            record.arrays.push(array);
            self.save(&record, &folder)?;
        }
        record.merge = Some(self.sbatch(&folder, Task::Merge(&dependencies))?);
        self.save(&record, &folder)
    }

    fn save(&self, record: &JobRecord, folder: &Path) -> Result<()> {
        if self.dry_run {
            return Ok(());
        }
        write_atomically(
            &folder.join(JOBS),
            &serde_json::to_vec(record).unwrap_or_default(),
        )
    }

    /// The script of a job, which runs one of simeq's commands.
    fn script(&self, task: Task) -> Result<String> {
        let job = &self.job;
        let overrides = job.overrides();
        let mut words = self.program.clone();
        words.extend([
            task.command().into(),
            absolute(&job.source.file)?,
            "--out".into(),
            absolute(&job.out())?,
        ]);
        words.extend(overrides.seed.map(|seed| format!("--seed={seed}")));
        words.extend(
            overrides
                .replications
                .map(|count| format!("--replications={count}")),
        );
        words.extend(
            overrides
                .settings
                .iter()
                .map(|(name, value)| format!("--set={name}={value}")),
        );
        for path in &overrides.imports {
            words.push(format!("--import={}", absolute(path)?));
        }
        if job.scripts.allow_scripts && matches!(task, Task::Run(_)) {
            words.push("--allow-scripts".into());
        }
        if job.draws {
            words.push("--draws".into());
        }
        let threads = job
            .threads
            .map_or("\"${SLURM_CPUS_PER_TASK:-1}\"".into(), |threads| {
                threads.to_string()
            });
        let mut line = format!("exec {} --threads {threads}", shell_line(&words));
        if let Task::Run(_) = task {
            line += &format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\"", self.shards);
        }
        Ok(format!("#!/bin/sh\n{line}\n"))
    }

    /// Submits a job, or shows it, and gives its number.
    fn sbatch(&self, folder: &Path, task: Task) -> Result<String> {
        let command = task.command();
        let script = self.script(task)?;
        let path = folder.join(format!("{command}.sh"));
        // Of two options, sbatch takes the later.
        let mut arguments = vec![
            "--parsable".into(),
            "--requeue".into(),
            "--open-mode=append".into(),
            format!("--job-name=simeq-{command}"),
            format!("--chdir={}", absolute(folder)?),
            format!("--output={}", task.log()),
        ];
        arguments.extend(self.options.iter().cloned());
        arguments.extend(task.fixed_options());
        arguments.push(absolute(&path)?);
        if self.dry_run {
            console::print(&format!(
                "# {command}.sh\n{script}\nsbatch {}\n\n",
                shell_line(&arguments)
            ))?;
            return Ok("ARRAY_JOB".into());
        }

        write_atomically(&path, script.as_bytes())?;
        let job = slurm::sbatch(&arguments)?;
        match task {
            Task::Run(shards) => console::print(&format!(
                "Submitted run job {job} for shards {}\n",
                ranges(shards)
            ))?,
            Task::Merge(_) => console::print(&format!("Submitted merge job {job}\n"))?,
        }
        Ok(job)
    }
}

fn shell_line(words: &[String]) -> String {
    words
        .iter()
        .map(|word| console::quoted(word))
        .collect::<Vec<_>>()
        .join(" ")
}
