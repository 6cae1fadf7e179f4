//! What released versions stored still opens. tests/released/record made these folders.

use crate::common::{Outcome, Sandbox, project};

/// A sandbox with a copy of one of the first release's folders as `out`.
fn stored(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy(&format!("tests/released/0.1.0/{name}"), "out");
    sandbox
}

/// Asserts that `out` has the first release's results, to rounding.
#[track_caller]
fn assert_released_results(sandbox: &Sandbox) {
    let released = project("tests/released/0.1.0/results");
    Outcome::of(&mut sandbox.command(["compare", &released, "out"]))
        .is(0, &["agree", "and 0 statistically"]);
}

/// Asserts that the manifest names the first release and this one.
#[track_caller]
fn assert_both_versions(sandbox: &Sandbox) {
    let manifest: serde_json::Value =
        serde_json::from_str(&sandbox.read("out/manifest.json")).unwrap();
    assert_eq!(
        manifest["program_versions"],
        serde_json::json!(["0.1.0", env!("CARGO_PKG_VERSION")])
    );
}

#[test]
fn results_are_reported_and_a_new_run_reproduces_them() {
    let sandbox = stored("results");
    let summary = sandbox.read("out/summary.csv");
    sandbox
        .simeq("report out")
        .is(0, &["A stored study", "2 cells of 40 replications", "liml"]);
    assert_eq!(sandbox.read("out/summary.csv"), summary);
    assert_released_results(&sandbox);
    sandbox
        .on("run", "tests/released/study.toml", "--out out")
        .is(0, &[]);
    assert_released_results(&sandbox);
    assert!(!sandbox.path("out/previous-1").exists());
}

#[test]
fn a_fit_is_reported() {
    let sandbox = stored("fit");
    let estimates = sandbox.table("out/coefficients.csv");
    sandbox
        .simeq("report out")
        .is(0, &["20 observations", "-0.2436 (0.0890)"]);
    assert_eq!(sandbox.table("out/coefficients.csv"), estimates);
    assert!(
        sandbox
            .read("out/manifest.json")
            .contains(r#""program_version": "0.1.0""#)
    );
}

#[test]
fn shards_merge_alone_and_with_this_versions() {
    for redone in [false, true] {
        let sandbox = stored("shards");
        if redone {
            std::fs::remove_dir_all(sandbox.path("out/simeq-shards/2-of-2")).unwrap();
            sandbox
                .on("run", "tests/released/study.toml", "--out out --shard 2/2")
                .is(0, &[]);
        }
        sandbox
            .on("merge", "tests/released/study.toml", "--out out")
            .is(0, &[]);
        assert_released_results(&sandbox);
        assert_both_versions(&sandbox);
    }
}

#[test]
fn a_checkpoint_resumes() {
    let sandbox = stored("checkpoint");
    sandbox
        .on("run", "tests/released/study.toml", "--out out")
        .is(
            0,
            &[
                "resumed: 43 replications",
                "lack the measures that came later",
            ],
        );
    assert_released_results(&sandbox);
    assert_both_versions(&sandbox);
}

/// To a later version, today's results lack its new measures; to this one, a later version's have
/// columns that it does not know.
#[test]
fn results_with_fewer_or_more_measures_open() {
    let sandbox = stored("results");
    sandbox.write(
        "out/summary.csv",
        sandbox.read("out/summary.csv").replace("rmse", "newer"),
    );
    sandbox.write(
        "out/tests.csv",
        sandbox
            .read("out/tests.csv")
            .replace("unbounded_rate", "newer_rate"),
    );
    sandbox
        .simeq("report out")
        .is(0, &["median_bias", "coverage"]);
    let released = project("tests/released/0.1.0/results");
    Outcome::of(&mut sandbox.command(["compare", "out", &released])).is(
        0,
        &[
            "agree",
            "Not recorded by both runs: `rejection_above`, `rejection_below`, `rmse`, \
             `unbounded_rate`",
        ],
    );
}

#[test]
fn replications_from_before_a_correction_are_never_mixed_with_right_ones() {
    const FILE: &str = "tests/released/corrected.toml";
    const SAID: &str = "the correction of `cluster` with `ar`";
    let alone = stored("corrected");
    alone.on("merge", FILE, "--out out").is(0, &[SAID]);
    alone
        .on("run", FILE, "--out out")
        .is(0, &[SAID, "previous-1"]);

    let mixed = stored("corrected");
    mixed
        .on("run", FILE, "--out out --shard 2/2")
        .is(0, &[SAID, "previous-1"]);
    mixed
        .on("merge", FILE, "--out out")
        .is(2, &["shard 1/2", SAID]);
}
