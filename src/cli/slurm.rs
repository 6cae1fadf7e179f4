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

/// The array indices of a job that are still queued or running; one entry for a plain job.
pub fn queued(job: &str) -> Result<Vec<String>> {
    match slurm(
        "squeue",
        &[
            "--noheader",
            "--array",
            "--format=%K",
            &format!("--jobs={job}"),
        ]
        .map(String::from),
    ) {
        // Slurm forgets a job some minutes after its end.
        Err(error) if error.message().contains("Invalid job id") => Ok(Vec::new()),
        listed => Ok(listed?.lines().map(|line| line.trim().to_owned()).collect()),
    }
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

/// Submits a job, and gives its number.
pub fn sbatch(arguments: &[String]) -> Result<String> {
    let answer = slurm("sbatch", arguments)?;
    let last_line = answer.lines().last().unwrap_or_default();
    // A cluster's name may follow a semicolon.
    match last_line
        .split(';')
        .next()
        .and_then(|words| words.split_whitespace().last())
    {
        Some(job) if job.parse::<u64>().is_ok() => Ok(job.to_owned()),
        _ => Err(Error::new(format!(
            "sbatch answered `{answer}`, which is no job number"
        ))),
    }
}
