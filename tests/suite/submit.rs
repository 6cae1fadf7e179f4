//! `simeq submit` against stand-ins for Slurm's commands. .ci/slurm tests it against the real ones.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::common::{Outcome, Sandbox, weak_design};

const AWKWARD: &str = "my 'results' $(touch oops); `x`";

fn cluster() -> Sandbox {
    let sandbox = Sandbox::with(&weak_design("replications = 60\nestimators = ['2sls']"));
    for (name, script) in [
        (
            "sbatch",
            "echo \"$*\" >> calls; echo \"$((100 + $(wc -l < calls)));cluster\"",
        ),
        ("squeue", "cat queue"),
    ] {
        sandbox.write(&format!("bin/{name}"), format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(
            sandbox.path(&format!("bin/{name}")),
            std::fs::Permissions::from_mode(0o755),
        )
        .unwrap();
    }
    sandbox.write("queue", "");
    sandbox
}

fn submit(sandbox: &Sandbox, rest: &str) -> Outcome {
    let arguments = ["submit", "--shards", "4", "--seed", "7", "--out", AWKWARD]
        .into_iter()
        .chain(rest.split_whitespace());
    Outcome::of(sandbox.command(arguments).env(
        "PATH",
        format!("{}:/usr/bin:/bin", sandbox.path("bin").display()),
    ))
}

fn job(sandbox: &Sandbox, script: &str, index: &str) -> Outcome {
    let path = sandbox.path(AWKWARD).join("simeq-slurm").join(script);
    Outcome::of(
        Command::new("sh")
            .arg(path)
            .env("SLURM_ARRAY_TASK_ID", index)
            .current_dir(sandbox.path("")),
    )
}

#[test]
fn a_dry_run_shows_the_jobs_and_writes_nothing() {
    let sandbox = cluster();
    submit(&sandbox, "--dry-run -- --time=5").is(
        0,
        &[
            "--time=5 --array=1-4",
            "--dependency=afterok:",
            "--shard \"$SLURM_ARRAY_TASK_ID/4\"",
        ],
    );
    assert!(!sandbox.path(AWKWARD).exists() && !sandbox.path("calls").exists());
}

#[test]
fn a_second_call_submits_only_what_is_missing() {
    let sandbox = cluster();
    submit(&sandbox, "-- --partition=short").is(0, &["job 101 for shards 1-4", "merge job 102"]);
    assert!(
        sandbox
            .read("calls")
            .lines()
            .all(|call| call.contains("--partition=short"))
            && sandbox.read("calls").contains("afterok:101")
    );
    job(&sandbox, "run.sh", "2").is(0, &[]);
    sandbox.write("queue", "3\n");
    submit(&sandbox, "").is(0, &["job 103 for shards 1,4"]);
    assert!(
        sandbox
            .read("calls")
            .contains("--dependency=afterany:101,afterok:103")
    );
    for index in ["1", "3", "4", "4"] {
        job(&sandbox, "run.sh", index).is(0, &[]);
    }
    job(&sandbox, "merge.sh", "").is(0, &[]);
    sandbox.ok("run --seed 7 --out whole");
    assert_eq!(
        sandbox.read(&format!("{AWKWARD}/summary.csv")),
        sandbox.read("whole/summary.csv")
    );
    submit(&sandbox, "").is(0, &["Nothing to do"]);
    assert!(!sandbox.path("oops").exists());
}
