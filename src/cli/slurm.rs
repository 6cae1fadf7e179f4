//! Talking to Slurm's programs.

use std::process::Command;

use crate::error::{Error, Result};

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
        Err(Error::new(format!(
            "{program} failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        )))
    }
}

fn on(cluster: Option<&str>) -> Vec<String> {
    Vec::from_iter(cluster.map(|name| format!("--clusters={name}")))
}

/// The array indices of a job that are still queued or running; one entry for a plain job.
pub fn queued(job: &str, cluster: Option<&str>) -> Result<Vec<String>> {
    let mut arguments = on(cluster);
    arguments.extend(
        [
            "--noheader",
            "--array",
            "--format=%K",
            &format!("--jobs={job}"),
        ]
        .map(String::from),
    );
    let listed = match slurm("squeue", &arguments) {
        // Slurm forgets a job some minutes after its end.
        Err(error) if error.message().contains("Invalid job id") => return Ok(Vec::new()),
        listed => listed?,
    };
    // A cluster's name is printed even without a header.
    let lines = listed
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with("CLUSTER:"));
    Ok(lines.map(str::to_owned).collect())
}

/// The highest index that an array may have, on each of some clusters.
pub fn highest_index(clusters: Option<&str>) -> usize {
    const USUAL_MAX_ARRAY_SIZE: usize = 1_001;
    let of_cluster = |cluster: Option<&str>| {
        let arguments = [on(cluster), vec!["show".into(), "config".into()]].concat();
        let configuration = slurm("scontrol", &arguments).unwrap_or_default();
        let setting = |name: &str| {
            let (_, rest) = configuration.split_once(name)?;
            let mut words = rest.split(|c: char| c.is_whitespace() || c == '=' || c == ',');
            words.find(|word| !word.is_empty())?.parse::<usize>().ok()
        };
        let size = setting("MaxArraySize").unwrap_or(USUAL_MAX_ARRAY_SIZE);
        size.saturating_sub(1)
            .min(setting("max_array_tasks").unwrap_or(usize::MAX))
            .max(1)
    };
    let of_each = clusters.and_then(|names| names.split(',').map(Some).map(of_cluster).min());
    of_each.unwrap_or_else(|| of_cluster(None))
}

/// Numbers as sbatch takes them: `1-3,7`.
pub fn ranges(numbers: &[usize]) -> String {
    let run = |run: &[usize]| {
        if let [first, .., last] = run {
            format!("{first}-{last}")
        } else {
            run[0].to_string()
        }
    };
    numbers
        .chunk_by(|a, b| a + 1 == *b)
        .map(run)
        .collect::<Vec<_>>()
        .join(",")
}

pub struct Submitted {
    pub job: String,
    /// Where it went, if there was a choice.
    pub cluster: Option<String>,
}

pub fn sbatch(arguments: &[String]) -> Result<Submitted> {
    let answer = slurm("sbatch", arguments)?;
    let mut parts = answer.lines().last().unwrap_or_default().split(';');
    match parts
        .next()
        .and_then(|words| words.split_whitespace().last())
    {
        Some(job) if job.parse::<u64>().is_ok() => Ok(Submitted {
            job: job.to_owned(),
            cluster: parts.next().map(|name| name.trim().to_owned()),
        }),
        _ => Err(Error::new(format!(
            "sbatch answered `{answer}`, which is no job number"
        ))),
    }
}
