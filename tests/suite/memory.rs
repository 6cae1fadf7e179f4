//! What cannot fit is refused before any work, and what is tight runs on fewer threads.

use std::process::Command;

use crate::common::{Outcome, Sandbox, weak_design};

/// Runs with so many megabytes of addresses.
fn capped(sandbox: &Sandbox, megabytes: usize, line: &str) -> Outcome {
    let script = format!("ulimit -v {}; exec \"$0\" {line}", megabytes * 1000);
    Outcome::of(
        Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_simeq")])
            .env("RAYON_NUM_THREADS", "2")
            .current_dir(sandbox.path("")),
    )
}

#[test]
fn a_sample_that_cannot_fit_is_refused() {
    let sandbox = Sandbox::with(
        &weak_design("estimators = ['2sls']")
            .replace("[2, 6]", "2")
            .replace("n = 100", "n = 80000000"),
    );
    for command in ["run --threads 2", "run --threads 2 --shard 1/9", "draw"] {
        capped(&sandbox, 4000, command).is(
            2,
            &[
                "80000000 rows",
                "at least 5.8 GB",
                "ulimit -v",
                "experiment.toml:",
            ],
        );
    }
}

#[test]
fn replications_that_cannot_fit_are_refused_before_anything_is_moved() {
    let text = weak_design("replications = 5\nestimators = ['ols', '2sls']")
        .replace("focus = [\"outcome.x\"]", "");
    let sandbox = Sandbox::with(&text.replace("[2, 6]", "63"));
    sandbox.ok("run --out out");
    capped(
        &sandbox,
        4000,
        "run --threads 2 --out out --replications 3700000",
    )
    .is(
        2,
        &["3700000 replications of 264 values", "7.9 GB", "`focus`"],
    );
    assert!(!sandbox.path("out/previous-1").exists());
}

/// One sample takes 360 MB, and four would not fit.
#[test]
fn large_samples_take_turns() {
    let text = weak_design("replications = 4\nestimators = ['2sls']").replace("[2, 6]", "[1, 2]");
    let sandbox = Sandbox::with(&text.replace("n = 100", "n = 5000000"));
    capped(&sandbox, 1000, "run --threads 4 --out out").is(0, &["2 cells of 4 replications"]);
}

#[test]
fn too_many_cases_are_refused_at_the_first_that_is_too_many() {
    let cases: Vec<String> = (0..=100_000)
        .map(|case| format!("{{name='c{case}'}},\n"))
        .collect();
    let sandbox = Sandbox::with(&weak_design(&format!("cases = [\n{}]", cases.concat())));
    sandbox
        .simeq("run")
        .is(2, &["limit of 100000 cells", "c100000"]);
}

/// The pilot would find that no scaling gives this strength.
#[test]
fn too_many_moments_are_refused_before_the_pilots() {
    let mut text = "estimators = ['3sls']\nparameters.n = 200\nexogenous.z = { count = 100 }\n\
                    equations.a = { formula = 'y ~ x1', concentration = 30 }\n"
        .to_owned();
    for j in 1..=50 {
        text += &format!("equations.b{j}.formula = 'x{j} ~ z'\n");
    }
    Sandbox::with(&text)
        .simeq("run")
        .is(2, &["limit of 5000 moment conditions"]);
}

/// The estimate allows for the k-class, and not for GMM's copy of the instruments.
#[test]
fn memory_that_runs_out_after_all_is_an_error() {
    let text = weak_design("replications = 2\nestimators = ['gmm']").replace("[2, 6]", "10");
    let sandbox = Sandbox::with(&text.replace("n = 100", "n = 5000000"));
    capped(&sandbox, 1000, "run --threads 1").is(2, &["out of memory", "a further 400 MB"]);
}

/// Its columns double as they grow, to 403 MB.
#[test]
fn a_data_file_that_cannot_fit_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("experiment.toml", "equations.outcome.formula = 'y ~ x | z'");
    sandbox.write(
        "large.csv",
        format!("y,x,z\n{}", "1,2,3\n".repeat(9_000_000)),
    );
    capped(&sandbox, 400, "fit --data large.csv").is(2, &["large.csv", "out of memory at row"]);
}
