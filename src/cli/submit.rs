//! `simeq submit`.

use std::path::{Path, PathBuf};

use super::arguments::{Job, count_up_to};
use super::console::{self, Status};
use super::job_record::JobRecord;
use super::job_script::{JobCommand, NOTICE, shell_line};
use super::sbatch_options::SbatchOptions;
use super::slurm::{self, ranges};
use super::spinner::Spinner;
use crate::error::{Error, Result};
use crate::experiment::snapshot::{Copied, Snapshot};
use crate::limits;
use crate::store::draws::DRAWS;
use crate::store::json::read_json;
use crate::store::{
    Fingerprint, Lock, MANIFEST, Shard, Shards, build, stream_atomically, write_atomically,
};
use crate::study::{CHECKING_CELLS, Study};

/// Run the shards as a Slurm job array, and their merge as a dependent job
///
/// The jobs read a copy of the model file, its data and its scripts. A second call submits only the
/// shards that are neither done nor still in the queue.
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
    /// Run at most this many shards at a time
    #[arg(long, value_name = "N", value_parser = count_up_to(limits::SHARDS))]
    throttle: Option<usize>,
    /// An sbatch option for the merge alone, as in --merge-option=--mem=16G; may be repeated
    #[arg(
        long = "merge-option",
        value_name = "OPTION",
        allow_hyphen_values = true
    )]
    merge_options: Vec<String>,
    /// Start over: neither resume nor reuse what the folder holds
    #[arg(long)]
    fresh: bool,
    /// Print the scripts and the commands, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Options for sbatch, after `--`
    #[arg(last = true, value_name = "SBATCH OPTIONS")]
    options: Vec<String>,
}

/// The folder, within the results', for the scripts, the copies, the logs and the record of the jobs.
const SLURM: &str = "simeq-slurm";

fn absolute(path: &Path) -> Result<String> {
    let path = std::path::absolute(path).map_err(|cause| Error::io("find", path, cause))?;
    path.to_str()
        .map(str::to_owned)
        .ok_or_else(|| Error::io("use", &path, "its name is not valid Unicode"))
}

impl SubmitCommand {
    pub fn execute(self, relaunch: &[String]) -> Result<Status> {
        let options = SbatchOptions {
            words: self.options.clone(),
        };
        if options.sets_array() {
            return Err(Error::new("simeq sets sbatch's --array itself")
                .help("use --shards, and --throttle"));
        }
        let out = self.job.out();
        let experiment = self.job.load(&self.job.overrides())?;
        experiment.check_scripts_allowed()?;
        let study = Spinner::during(CHECKING_CELLS, || {
            Study::in_folder(&experiment, &out, self.fresh)
        })?;
        console::warn_of_run(&study.about.warnings);
        if let Some(finished) = self.complete_run(&study)?.filter(|_| !self.fresh) {
            let mut text = format!(
                "Nothing to do: the run in {} is complete; --fresh starts over.\n",
                out.display()
            );
            if finished.build.is_some() && finished.experiment != study.about.fingerprint.experiment
            {
                text += "For the new title or layout, `simeq run` with the same options reuses its results.\n";
            }
            return console::print(&text).map(|()| Status::Done);
        }
        let folder = out.join(SLURM);
        let _lock = if self.dry_run {
            None
        } else {
            Some(Lock::take(&folder, true)?)
        };
        let (record, busy) = JobRecord::still_queued(&folder, options.clusters().as_deref())?;
        let content = (study.about.fingerprint.checksum(), experiment.text());
        let checksum = crc32fast::hash(&serde_json::to_vec(&content).unwrap_or_default());
        let mut submission = Submission {
            command: &self,
            study: &study,
            program: program(relaunch)?,
            snapshot: Snapshot {
                folder: folder.join(format!("snapshot-{checksum:08x}")),
            },
            folder,
            options,
            record,
        };
        submission.check_queue()?;
        let mut missing = Vec::new();
        for number in (1..=self.shards).filter(|number| !busy.contains(number)) {
            if self.fresh
                || !(Shard {
                    number,
                    count: self.shards,
                })
                .is_done(&out, &study.about.fingerprint, self.job.draws)?
            {
                missing.push(number);
            }
        }
        if missing.is_empty() && submission.record.merge.is_some() {
            console::print("Nothing to do: the remaining jobs are in the queue.\n")?;
        } else {
            submission.submit(&missing)?;
        }
        Ok(Status::Done)
    }

    /// The folder's results, if they are this run's. Another build's are not reused.
    fn complete_run(&self, study: &Study) -> Result<Option<Fingerprint>> {
        let out = self.job.out();
        let Some(finished) = read_json::<Fingerprint>(&out.join(MANIFEST))? else {
            return Ok(None);
        };
        let has_files =
            out.join("report.html").exists() && (!self.job.draws || out.join(DRAWS).exists());
        let is_same = finished.changes(&study.about.fingerprint).is_empty();
        Ok((has_files && is_same && !finished.is_of_another_build()).then_some(finished))
    }
}

/// The words that start this program.
fn program(relaunch: &[String]) -> Result<Vec<String>> {
    if !relaunch.is_empty() {
        return Ok(relaunch.to_vec());
    }
    let program = std::env::current_exe()
        .map_err(|cause| Error::new(format!("cannot find this program's own path: {cause}")))?;
    Ok(vec![absolute(&program)?])
}

fn warn_of_displaced(dependency: Option<String>) {
    console::warn(dependency.map(|list| {
        format!("a job that waits for simeq's earlier ones does not wait for `{list}` too: Slurm cannot join a list with `?` to others")
    }));
}

/// One call's jobs.
struct Submission<'a> {
    command: &'a SubmitCommand,
    study: &'a Study<'a>,
    program: Vec<String>,
    folder: PathBuf,
    snapshot: Snapshot,
    options: SbatchOptions,
    record: JobRecord,
}

/// A job as sbatch gets it.
struct BatchJob {
    /// `run` or `merge`.
    name: &'static str,
    file: String,
    script: String,
    log: String,
    options: Vec<String>,
}

impl Submission<'_> {
    /// Refuses to go on beside jobs that this call would spoil, and otherwise stays on their cluster.
    fn check_queue(&mut self) -> Result<()> {
        let run = (self.study.about.fingerprint.checksum(), self.command.shards);
        let record = &mut self.record;
        let queued: Vec<&str> = record
            .arrays
            .iter()
            .chain(&record.merge)
            .map(String::as_str)
            .collect();
        if !record.arrays.is_empty() && (record.run != run || self.command.fresh) {
            let whose = if record.run == run {
                ""
            } else {
                " of another design or split"
            };
            let on = record
                .cluster
                .as_ref()
                .map_or(String::new(), |name| format!("--clusters={name} "));
            let error = Error::new(format!(
                "jobs{whose} are still queued for {}",
                self.command.job.out().display()
            ));
            return Err(error.help(format!("wait, or scancel {on}{}", queued.join(" "))));
        }
        if record.arrays.is_empty() && self.options.clusters().is_some() {
            record.cluster = None;
        }
        if let Some(cluster) = &record.cluster {
            self.options.keep_to(cluster);
        }
        if std::mem::replace(&mut record.run, run) != run {
            record.merge = None;
        }
        Ok(())
    }

    fn submit(&mut self, missing: &[usize]) -> Result<()> {
        if !self.command.dry_run {
            self.prepare()?;
        }
        // An earlier array may have failed in part, which the new ones make good.
        let mut dependencies: Vec<String> = self
            .record
            .arrays
            .iter()
            .map(|array| format!("afterany:{array}"))
            .collect();
        let highest = slurm::highest_index(self.options.clusters().as_deref());
        let offset_of = |number: usize| (number - 1) / highest * highest;
        for shards in missing.chunk_by(|&a, &b| offset_of(a) == offset_of(b)) {
            let offset = offset_of(shards[0]);
            let job = self.sbatch(&self.array(shards, offset)?)?;
            self.say(&format!(
                "Submitted run job {job} for shards {}\n",
                ranges(shards)
            ))?;
            dependencies.push(format!("afterok:{job}"));
            self.record.add_array(job, offset);
            self.record.merge = None;
            self.save()?;
        }
        let job = self.sbatch(&self.merge(&dependencies)?)?;
        self.say(&format!("Submitted merge job {job}\n"))?;
        self.record.merge = Some(job);
        self.save()
    }

    /// Copies the inputs, and leaves for the shards what they would all work out.
    fn prepare(&self) -> Result<()> {
        let out = self.command.job.out();
        for (path, copied) in self.study.experiment.copies(&self.snapshot)? {
            match copied {
                Copied::Text(text) => write_atomically(&path, text.as_bytes())?,
                Copied::File(original) => stream_atomically(&path, |copy| {
                    let mut file = std::fs::File::open(&original)
                        .map_err(|cause| Error::io("read", &original, cause))?;
                    std::io::copy(&mut file, copy)
                        .map(drop)
                        .map_err(|cause| Error::io("write", &path, cause))
                })?,
            }
        }
        // The shards themselves are not told, since one that is requeued must resume.
        if self.command.fresh {
            Shards::start_over(&out, &self.study.about.fingerprint)?;
        }
        self.study.leave_pilots(&out);
        if let Some(build) = build::current().filter(|_| !self.command.job.draws)
            && let Some(words) = self
                .study
                .describe_reuse(&self.study.rows_for_shards(&out, build)?)
        {
            console::note(&words);
        }
        Ok(())
    }

    fn say(&self, text: &str) -> Result<()> {
        if self.command.dry_run {
            Ok(())
        } else {
            console::print(text)
        }
    }

    fn save(&self) -> Result<()> {
        if self.command.dry_run {
            Ok(())
        } else {
            self.record.save(&self.folder)
        }
    }

    fn array(&self, shards: &[usize], offset: usize) -> Result<BatchJob> {
        let indices: Vec<usize> = shards.iter().map(|number| number - offset).collect();
        let mut array = format!("--array={}", ranges(&indices));
        let mut given = self.options.clone();
        if let Some(most) = self.command.throttle {
            array += &format!("%{most}");
            // Slurm throttles each array alone, so they run one after another.
            if let Some(earlier) = self.record.arrays.last() {
                warn_of_displaced(given.wait_for(&format!("afterany:{earlier}")));
            }
        }
        let options = [
            vec![format!("--signal=B:USR1@{NOTICE}")],
            given.words,
            vec![array],
        ]
        .concat();
        let (file, log) = match offset {
            0 => ("run.sh".to_owned(), "shard-%a.log".to_owned()),
            _ => (format!("run-{offset}.sh"), format!("shard-{offset}+%a.log")),
        };
        let script = self
            .job_command("run")?
            .shard_script(offset, self.command.shards);
        Ok(BatchJob {
            name: "run",
            file,
            script,
            log,
            options,
        })
    }

    fn merge(&self, dependencies: &[String]) -> Result<BatchJob> {
        let megabytes = (self.study.bytes_to_merge() / f64::from(1 << 20)).ceil() as usize;
        let mut shared = self.options.clone();
        if !dependencies.is_empty() {
            shared.drop_dependency();
        }
        let mut options = shared.for_merge(megabytes, &self.command.merge_options);
        if !dependencies.is_empty() {
            warn_of_displaced(options.wait_for(&dependencies.join(",")));
            // It stands first, so that the user's own choice holds.
            options.words.insert(0, "--kill-on-invalid-dep=yes".into());
        }
        Ok(BatchJob {
            name: "merge",
            file: "merge.sh".into(),
            script: self.job_command("merge")?.merge_script(),
            log: "merge.log".into(),
            options: options.words,
        })
    }

    /// Slurm reads `%` and `\` in a log's whole path as its own, and then cannot open it.
    fn misread_folder(&self) -> Result<Option<String>> {
        Ok(Some(absolute(&self.folder)?).filter(|path| path.contains(['%', '\\'])))
    }

    fn job_command(&self, name: &str) -> Result<JobCommand> {
        let job = &self.command.job;
        let overrides = job.overrides();
        let mut words = self.program.clone();
        words.extend([
            name.into(),
            absolute(&job.source.file)?,
            "--out".into(),
            absolute(&job.out())?,
        ]);
        // A dry run makes no copy, and its scripts must work as they are printed.
        let snapshot = Some(&self.snapshot).filter(|_| !self.command.dry_run);
        if let Some(snapshot) = snapshot {
            words.push(format!("--snapshot={}", absolute(&snapshot.folder)?));
        }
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
        for (number, path) in overrides.imports.iter().enumerate() {
            let read = snapshot.map_or(path.clone(), |snapshot| snapshot.import(number, path));
            words.push(format!("--import={}", absolute(&read)?));
        }
        if job.scripts.allow_scripts && name == "run" {
            words.push("--allow-scripts".into());
        }
        if job.draws {
            words.push("--draws".into());
        }
        Ok(JobCommand {
            words,
            threads: job.threads,
            log_folder: self.misread_folder()?,
        })
    }

    /// Submits a job, or shows it, and gives its number.
    fn sbatch(&mut self, batch: &BatchJob) -> Result<String> {
        let BatchJob {
            name, file, script, ..
        } = batch;
        let path = self.folder.join(file);
        let log = if self.misread_folder()?.is_some() {
            "/dev/null"
        } else {
            &batch.log
        };
        // Of two options, sbatch takes the later.
        let mut arguments = vec![
            "--parsable".into(),
            "--requeue".into(),
            "--open-mode=append".into(),
            format!("--job-name=simeq-{name}"),
            format!("--chdir={}", absolute(&self.folder)?),
            format!("--output={log}"),
        ];
        arguments.extend_from_slice(&batch.options);
        arguments.push(absolute(&path)?);
        if self.command.dry_run {
            console::print(&format!(
                "# {file}\n{script}\nsbatch {}\n\n",
                shell_line(&arguments)
            ))?;
            return Ok("ARRAY_JOB".into());
        }
        write_atomically(&path, script.as_bytes())?;
        let submitted = slurm::sbatch(&arguments)?;
        if let Some(cluster) = submitted.cluster {
            self.options.keep_to(&cluster);
            self.record.cluster = Some(cluster);
        }
        Ok(submitted.job)
    }
}
