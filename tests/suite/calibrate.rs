//! `simeq calibrate`.

use crate::common::{Sandbox, assert_close};
use crate::textbook::{Data, EQUATION};

#[test]
fn every_reference_model_becomes_an_experiment_that_runs() {
    for case in [
        "klein",
        "kmenta",
        "mroz",
        "mroz_robust",
        "fish_hac",
        "fish_system",
        "grunfeld_common",
        "outside_wages",
        "outside_two_regressors",
    ] {
        for errors in ["resampled", "gaussian"] {
            let sandbox = Sandbox::new();
            sandbox
                .on(
                    "calibrate",
                    &format!("tests/reference/{case}.toml"),
                    &format!("--errors {errors} --out sub/made.toml"),
                )
                .is(0, &[]);
            sandbox.ok("run sub/made.toml --replications 10 --out out");
            assert!(
                sandbox
                    .table("out/summary.csv")
                    .select("estimator=2sls")
                    .0
                    .iter()
                    .all(|row| row.number("failures") == 0.0),
                "{case}"
            );
        }
    }
}

#[test]
fn the_truth_is_the_fit_and_the_strength_is_net_of_noise() {
    let data = Data::new();
    let (found, tests) = data.fit(EQUATION);
    data.sandbox.ok(
        "calibrate model.toml --data data.csv --estimator 2sls --errors gaussian --out made.toml",
    );
    data.sandbox
        .ok("run made.toml --replications 3000 --out out");
    let row = data
        .sandbox
        .table("out/summary.csv")
        .one("strength=1 estimator=2sls");
    let f = tests.one("test=first_stage_f").number("statistic");
    assert_close(
        &[row.number("truth")],
        &[found.one("estimator=2sls term=x").number("estimate")],
        1e-10,
    );
    assert_close(&[row.number("mu2")], &[5.0 * f * 81.0 / 83.0 - 5.0], 1e-3);
    // So the simulated first-stage F is, on average, the one in the data.
    data.sandbox
        .table("out/tests.csv")
        .one("strength=1 test=first_stage_f")
        .assert_near("mean_statistic", f);
    data.sandbox
        .simeq("calibrate model.toml --data data.csv --out made.toml")
        .is(2, &["exists already"]);
}

#[test]
fn resampled_errors_keep_their_size_their_clusters_and_their_correlation() {
    let data = Data::new();
    data.sandbox.write(
        "model.toml",
        "covariance = { kind = 'cluster', by = 'g' }\nequations.a.formula = 'I(y / 2) ~ log(w) + \
         x | log(w) + z4 + z5'",
    );
    data.sandbox
        .ok("calibrate model.toml --data data.csv --estimator 2sls --copies 2 --out made.toml");
    // Without a distribution the multipliers are signs.
    let text = data.sandbox.read("made.toml");
    assert!(text.contains("distribution = \"semicircle\"\n"));
    data.sandbox.write(
        "made.toml",
        text.replace("distribution = \"semicircle\"\n", ""),
    );
    data.sandbox
        .ok("draw made.toml --set strength=1 --out sample.csv");
    let sample = data.sandbox.table("sample.csv");
    let stored = data.sandbox.table("made.data.csv");
    let made: toml::Table = data.sandbox.read("made.toml").parse().unwrap();
    let coefficient = |term: &str| {
        made["equations"]["a"]["coefficients"][term]
            .as_float()
            .unwrap()
    };
    let sign = |i: usize| {
        let row = &sample.0[i];
        let error = row.number("I(y/2)")
            - coefficient("const")
            - coefficient("log(w)") * row.number("log(w)")
            - coefficient("x") * row.number("x");
        error / stored.0[i % 90].number("residual_a")
    };
    let signs: Vec<f64> = (0..180).map(sign).collect();
    assert_close(
        &signs.iter().map(|sign| sign.abs()).collect::<Vec<_>>(),
        &[1.0; 180],
        1e-8,
    );
    assert!(
        signs
            .chunks(3)
            .all(|cluster| cluster.iter().all(|sign| sign * cluster[0] > 0.0))
    );
    assert!(
        (0..90).any(|i| signs[i] * signs[i + 90] < 0.0),
        "each copy has clusters of its own"
    );
    assert_close(
        &[sample.0[95].number("log(w)")],
        &[data.table.0[5].number("w").ln()],
        1e-14,
    );
}

/// The bundled file is as the first release wrote it, with signs for multipliers.
#[test]
fn one_world_of_the_fish_market_is_the_bundled_experiment() {
    let sandbox = Sandbox::new();
    sandbox
        .on(
            "calibrate",
            "examples/fulton_model.toml",
            "--estimator 2sls --copies 1,14 --out fulton.toml",
        )
        .is(0, &[]);
    sandbox.write(
        "fulton.toml",
        sandbox
            .read("fulton.toml")
            .replace("distribution = \"semicircle\"", ""),
    );
    sandbox.ok("run fulton.toml --replications 20 --out new");
    sandbox
        .on(
            "run",
            "experiments/fulton.toml",
            "--replications 20 --out old",
        )
        .is(0, &[]);
    let [new, old] = ["new", "old"].map(|out| {
        sandbox
            .table(&format!("{out}/summary.csv"))
            .numbers("estimator=2sls", "median_bias")
    });
    assert_close(&new, &old, 1e-7);
    for row in sandbox.table("new/verdict.csv").0 {
        assert_eq!(row.number("worst_coverage"), row.number("best_coverage"));
    }
}
