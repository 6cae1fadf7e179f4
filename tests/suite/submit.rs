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
        (
            "squeue",
            "echo \"$*\" >> asked; echo 'CLUSTER: cluster'; cat queue",
        ),
        ("scontrol", "echo \"$*\" >> asked; cat configuration"),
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

#[test]
fn jobs_read_the_file_its_data_and_its_imports_as_they_were_submitted() {
    let sandbox = cluster();
    let design = weak_design("replications = 60\nestimators = ['2sls']\ndata = 'inputs/w.csv'")
        .replace("[exogenous]", "[exogenous]\nw = { distribution = 'data' }")
        .replace("y ~ x", "y ~ x + w")
        .replace("x ~ z", "x ~ z + w");
    sandbox.write("experiment.toml", design);
    sandbox.write(
        "inputs/w.csv",
        (1..=100).fold("w\n".to_owned(), |text, row| {
            format!("{text}{}\n", row * row % 17)
        }),
    );
    sandbox.ok("run --seed 7 --out drawn --draws");
    sandbox.write(
        "mine.csv",
        sandbox.read("drawn/draws.csv").replace("2sls", "mine"),
    );
    sandbox.ok("run --seed 7 --out whole --import mine.csv");
    submit(&sandbox, "--import mine.csv").is(0, &[]);
    sandbox.write("experiment.toml", "edited");
    sandbox.write("mine.csv", "edited");
    std::fs::remove_dir_all(sandbox.path("inputs")).unwrap();
    for index in ["1", "2", "3", "4"] {
        job(&sandbox, "run.sh", index).is(0, &[]);
    }
    job(&sandbox, "merge.sh", "").is(0, &[]);
    for name in ["summary.csv", "summary.md"] {
        assert_eq!(
            sandbox.read(&format!("{AWKWARD}/{name}")),
            sandbox.read(&format!("whole/{name}"))
        );
    }
}

#[test]
fn more_shards_than_an_array_holds_go_into_several_under_one_throttle() {
    let sandbox = cluster();
    sandbox.write(
        "configuration",
        "MaxArraySize            = 4\nMaxJobCount = 9\n",
    );
    submit(&sandbox, "--throttle 2").is(
        0,
        &[
            "job 101 for shards 1-3",
            "job 102 for shards 4",
            "merge job 103",
        ],
    );
    let calls = sandbox.read("calls");
    for part in [
        "--array=1-3%2 ",
        "--dependency=afterany:101 --array=1%2 ",
        "--dependency=afterok:101,afterok:102 ",
    ] {
        assert!(calls.contains(part), "{calls}");
    }
    job(&sandbox, "run-3.sh", "1").is(0, &["shard 4/4 is done"]);
    // Task 1 of both arrays seems queued.
    sandbox.write("queue", "1\n");
    submit(&sandbox, "").is(0, &["job 104 for shards 2-3", "merge job 105"]);
}

#[test]
fn a_users_own_dependencies_hold_beside_those_between_the_jobs() {
    let submitted = |options: &str| {
        let sandbox = cluster();
        sandbox.write("configuration", "MaxArraySize = 4\n");
        let outcome = submit(&sandbox, &format!("--throttle 2 {options}"));
        let calls = sandbox.read("calls");
        let dependencies: Vec<String> = calls
            .split_whitespace()
            .filter_map(|word| word.strip_prefix("--dependency="))
            .map(str::to_owned)
            .collect();
        (outcome, dependencies)
    };
    let (outcome, dependencies) = submitted("--merge-option=-dafterok:8 -- --dependency=afterok:7");
    outcome.is(0, &[]);
    assert_eq!(
        dependencies,
        [
            "afterok:7",
            "afterok:7,afterany:101",
            "afterok:8,afterok:101,afterok:102"
        ]
    );
    let (outcome, dependencies) = submitted("-- --dependency=afterok:7?afterok:8");
    outcome.is(0, &["does not wait for `afterok:7?afterok:8`"]);
    assert_eq!(
        dependencies,
        [
            "afterok:7?afterok:8",
            "afterany:101",
            "afterok:101,afterok:102"
        ]
    );
}

#[test]
fn a_users_own_options_come_after_the_defaults_that_they_replace() {
    let printed = submit(
        &cluster(),
        "--dry-run -- --kill-on-invalid-dep=no --no-requeue",
    )
    .stdout;
    let (_, merge) = printed.split_once("# merge.sh").unwrap();
    for (default, own) in [
        ("--kill-on-invalid-dep=yes", "--kill-on-invalid-dep=no"),
        ("--requeue", "--no-requeue"),
    ] {
        assert!(
            merge.find(default).unwrap() < merge.find(own).unwrap(),
            "{merge}"
        );
    }
}

#[test]
fn later_jobs_and_later_calls_keep_to_the_cluster_that_was_chosen() {
    let sandbox = cluster();
    submit(&sandbox, "-- -M other,cluster").is(0, &[]);
    sandbox.write("queue", "3\n");
    submit(&sandbox, "").is(0, &["shards 1-2,4"]);
    let calls = sandbox.read("calls");
    assert!(
        calls
            .lines()
            .skip(1)
            .all(|call| call.contains("--clusters=cluster ") && !call.contains("other"))
    );
    assert!(
        sandbox
            .read("asked")
            .lines()
            .filter(|line| line.contains("--jobs"))
            .all(|line| line.starts_with("--clusters=cluster "))
    );
    submit(&sandbox, "--fresh").is(2, &["still queued", "scancel --clusters=cluster 101 103"]);
}

#[test]
fn the_merge_asks_for_a_whole_cell() {
    let sandbox = cluster();
    let printed = submit(&sandbox, "--replications 100000000 --dry-run -- --mem=500").stdout;
    let (of_shards, of_merge) = printed.split_once("# merge.sh").unwrap();
    assert!(of_shards.contains("--mem=500 ") && !of_merge.contains("--mem=500 "));
    let (_, size) = of_merge.split_once("--mem=").unwrap();
    // 100 million estimates with their errors take 1.6 GB, and summarising them 2.4 GB more.
    assert!((4_000..8_000).contains(&size.split('M').next().unwrap().parse::<usize>().unwrap()));
}

#[test]
fn a_finished_run_is_reused_by_the_next_unless_that_is_fresh() {
    let sandbox = cluster();
    let all_jobs = || {
        let said: String = ["1", "2", "3", "4"]
            .map(|index| job(&sandbox, "run.sh", index).is(0, &[]).stderr)
            .concat();
        said + &job(&sandbox, "merge.sh", "").is(0, &[]).stderr
    };
    submit(&sandbox, "").is(0, &[]);
    all_jobs();
    assert!(
        !submit(&sandbox, "")
            .is(0, &["Nothing to do"])
            .stdout
            .contains("title")
    );
    sandbox.write(
        "experiment.toml",
        format!("title = 'New'\n{}", sandbox.read("experiment.toml")),
    );
    submit(&sandbox, "").is(0, &["Nothing to do", "new title"]);
    submit(&sandbox, "--set k=2,4,6").is(0, &["2 of 3 cells"]);
    assert!(all_jobs().contains("2 of 3 cells"));
    submit(&sandbox, "--set k=2,4,6 --fresh").is(0, &["shards 1-4"]);
    let said = all_jobs();
    assert!(
        !said.contains("reused") && !said.contains("resumed"),
        "{said}"
    );
}
