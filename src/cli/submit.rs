//! `simeq submit`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};

use super::arguments::{Job, count_up_to};
use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::limits;
use crate::store::json::{FORMAT_VERSION, read_json};
use crate::store::run_tables::DRAWS;
use crate::store::{Fingerprint, Lock, MANIFEST, Shard, write_atomically};
use crate::study::Study;

/// Run the shards as a Slurm job array, and their merge as a dependent job
///
/// A second call submits only the shards that are neither done nor still in the queue.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  simeq submit study.toml --shards 20 -- --partition=short --time=1:00:00 --cpus-per-task=8"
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
}

/// The folder, within the results', for the scripts, the logs and the record of the jobs.
const SLURM: &str = "simeq-slurm";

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
    path.to_str().map(str::to_owned).ok_or_else(|| Error::io("use", &path, "its name is not valid Unicode"))
}

/// Runs one of Slurm's programs, and gives what it printed.
fn slurm(program: &str, arguments: &[String]) -> Result<String> {
    let output = Command::new(program).args(arguments).output();
    let output = output.map_err(|cause| {
        Error::new(format!("cannot run {program}: {cause}"))
            .help("submit from a machine with Slurm; --dry-run shows the jobs")
    })?;
    if output.status.success() {
        Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
    } else {
        Err(Error::new(format!("{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim())))
    }
}

/// The array indices of a job that are still queued or running; one entry for a plain job.
fn queued(job: &str) -> Result<Vec<String>> {
    match slurm("squeue", &["--noheader", "--array", "--format=%K", &format!("--jobs={job}")].map(String::from)) {
        // Slurm forgets a job some minutes after its end.
        Err(error) if error.message().contains("Invalid job id") => Ok(Vec::new()),
        listed => Ok(listed?.lines().map(|line| line.trim().to_owned()).collect()),
    }
}

/// Numbers as sbatch takes them: `1-3,7`.
fn ranges(numbers: &[usize]) -> String {
    let run = |run: &[usize]| {
        if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() }
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect::<Vec<_>>().join(",")
}

impl SubmitCommand {
    pub fn execute(self) -> Result<Status> {
        if self.options.iter().any(|option| option.starts_with("--array") || option.starts_with("-a")) {
            return Err(Error::new("simeq sets sbatch's --array itself").help("use --shards"));
        }
        let out = self.job.out();
        let experiment = self.job.source.load_with(&self.job.overrides())?;
        let study = Study::new(&experiment)?;
        console::warn_of_run(&study.about.warnings);
        let fingerprint = &study.about.fingerprint;
        let folder = out.join(SLURM);
        let is_finished = read_json::<Fingerprint>(&out.join(MANIFEST))?
            .is_some_and(|finished| finished.changes(fingerprint).is_empty());
        if is_finished && (!self.job.draws || out.join(DRAWS).exists()) {
            return console::print(&format!("Nothing to do: the run in {} is complete.\n", out.display()))
                .map(|()| Status::Done);
        }
        let _lock = (!self.dry_run).then(|| Lock::take(&folder, true)).transpose()?;
        let mut record: JobRecord = read_json(&folder.join("jobs.json"))?.unwrap_or_default();
        let mut active = Vec::new();
        let mut busy = Vec::new();
        for array in record.arrays.drain(..) {
            let indices = queued(&array)?;
            if !indices.is_empty() {
                active.push(array);
            }
            busy.extend(indices);
        }
        if !active.is_empty() && record.run != (fingerprint.checksum(), self.shards) {
            return Err(Error::new(format!("jobs of another design or split are still queued for {}", out.display()))
                .help(format!("wait, or scancel {}", active.join(" "))));
        }
        let mut missing = Vec::new();
        for number in (1..=self.shards).filter(|number| !busy.contains(&number.to_string())) {
            let shard = Shard { number, count: self.shards };
            if !shard.is_done(&out, fingerprint)? {
                missing.push(number);
            }
        }
        if missing.is_empty() && !record.merge.as_deref().map_or(Ok(Vec::new()), queued)?.is_empty() {
            return console::print("Nothing to do: the remaining jobs are in the queue.\n").map(|()| Status::Done);
        }

        let mut record = JobRecord {
            format_version: FORMAT_VERSION,
            run: (fingerprint.checksum(), self.shards),
            arrays: active,
            merge: None,
        };
        let save = |record: &JobRecord| {
            if self.dry_run {
                Ok(())
            } else {
                write_atomically(&folder.join("jobs.json"), &serde_json::to_vec(record).unwrap_or_default())
            }
        };
        // An earlier array may have failed in part, which the new one makes good.
        let mut dependencies: Vec<String> = record.arrays.iter().map(|array| format!("afterany:{array}")).collect();
        if !missing.is_empty() {
            let array = self.sbatch(
                &folder,
                "run",
                &[format!("--array={}", ranges(&missing)), "--output=shard-%a.log".into()],
            )?;
            dependencies.push(format!("afterok:{array}"));
            record.arrays.push(array);
            save(&record)?;
        }
        let waits = (!dependencies.is_empty())
            .then(|| [format!("--dependency={}", dependencies.join(",")), "--kill-on-invalid-dep=yes".into()]);
        record.merge = Some(self.sbatch(
            &folder,
            "merge",
            &waits.into_iter().flatten().chain(["--output=merge.log".into()]).collect::<Vec<_>>(),
        )?);
        save(&record).map(|()| Status::Done)
    }

    /// The script of a job that runs one of simeq's commands.
    fn script(&self, command: &str) -> Result<String> {
        let program = std::env::current_exe()
            .map_err(|cause| Error::new(format!("cannot find this program's own path: {cause}")))?;
        let job = &self.job;
        let overrides = self.job.overrides();
        let mut words = vec![
            absolute(&program)?,
            command.into(),
            absolute(&job.source.file)?,
            "--out".into(),
            absolute(&job.out())?,
        ];
        words.extend(overrides.seed.map(|seed| format!("--seed={seed}")));
        words.extend(overrides.replications.map(|count| format!("--replications={count}")));
        words.extend(overrides.settings.iter().map(|(name, value)| format!("--set={name}={value}")));
        if job.draws {
            words.push("--draws".into());
        }
        let threads = job.threads.map_or("\"${SLURM_CPUS_PER_TASK:-1}\"".into(), |threads| threads.to_string());
        let shard =
            if command == "run" { format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\"", self.shards) } else { String::new() };
        Ok(format!(
            "#!/bin/sh\nexec {} --threads {threads}{shard}\n",
            words.iter().map(|word| console::quoted(word)).collect::<Vec<_>>().join(" ")
        ))
    }

    /// Submits a job, or shows it, and gives its number.
    fn sbatch(&self, folder: &Path, command: &str, own: &[String]) -> Result<String> {
        let (script, path): (String, PathBuf) = (self.script(command)?, folder.join(format!("{command}.sh")));
        let usual = [
            "--parsable".into(),
            "--requeue".into(),
            "--open-mode=append".into(),
            format!("--job-name=simeq-{command}"),
            format!("--chdir={}", absolute(folder)?),
        ];
        // The user's options may replace the name and the log, but not the array or the dependency.
        let (logs, fixed): (Vec<String>, Vec<String>) =
            own.iter().cloned().partition(|option| option.starts_with("--output"));
        let arguments = [&usual[..], &logs, &self.options, &fixed, &[absolute(&path)?]].concat();
        if self.dry_run {
            let line: Vec<String> = arguments.iter().map(|word| console::quoted(word)).collect();
            console::print(&format!("# {command}.sh\n{script}\nsbatch {}\n\n", line.join(" ")))?;
            return Ok("ARRAY_JOB".into());
        }
        write_atomically(&path, script.as_bytes())?;
        let answer = slurm("sbatch", &arguments)?;
        let job = answer
            .lines()
            .last()
            .and_then(|line| line.split(';').next()?.split_whitespace().last())
            .filter(|job| job.parse::<u64>().is_ok());
        let job = job.ok_or_else(|| Error::new(format!("sbatch answered `{answer}`, which is no job number")))?;
        let shards = own[0].strip_prefix("--array=").map_or(String::new(), |numbers| format!(" for shards {numbers}"));
        console::print(&format!("Submitted {command} job {job}{shards}\n")).map(|()| job.to_owned())
    }
}
