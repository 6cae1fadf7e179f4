//! `simeq run` and `simeq draw`.

use crate::common::{Sandbox, assert_close, weak_design};

#[test]
fn threads_change_no_byte() {
    let sandbox = Sandbox::with(&weak_design(
        "replications = 700\ntests = ['clr', { name = 'wild_bootstrap', draws = 19 }]",
    ));
    let outcomes = [1, 2, 5].map(|threads| {
        sandbox.ok(&format!(
            "run --draws --threads {threads} --out out{threads}"
        ))
    });
    assert_eq!(
        outcomes[0].stderr, "",
        "there is no progress bar without a terminal"
    );
    for name in [
        "summary.csv",
        "tests.csv",
        "draws.csv",
        "summary.md",
        "summary.tex",
        "report.html",
    ] {
        assert!(
            [2, 5]
                .iter()
                .all(|threads| sandbox.read(&format!("out{threads}/{name}"))
                    == sandbox.read(&format!("out1/{name}"))),
            "{name}"
        );
    }
}

#[test]
fn adding_an_estimator_or_a_grid_value_changes_no_other_row() {
    let few = Sandbox::run(
        &weak_design("replications = 200\nestimators = ['cue', 'gmm', 'fiml']")
            .replace("[2, 6]", "[6]"),
    )
    .0;
    let all = Sandbox::run(&weak_design("replications = 200\ntests = ['hansen_j']")).0;
    for name in ["cue", "gmm", "fiml"] {
        assert_eq!(
            few.one(&format!("estimator={name}")),
            all.one(&format!("estimator={name} k=6"))
        );
    }
}

#[test]
fn a_drawn_sample_reproduces_its_draws() {
    let dynamic = weak_design(
        "replications = 5\nidentities = ['s = 0.5 * lag(s) + y']\ncovariance = { kind = 'hac', \
         lags = 2 }",
    )
    .replace("y ~ x", "y ~ x + lag(s, 2) + lag(z1)");
    for text in [weak_design("replications = 5"), dynamic] {
        let sandbox = Sandbox::with(&text);
        sandbox.ok("run --draws --out out");
        sandbox.ok("draw --replication 4 --set k=6 --out sample.csv");
        sandbox
            .simeq("fit --data sample.csv --out fit")
            .is(0, &["100 observations"]);
        for column in ["estimate", "std_error"] {
            let drawn = sandbox
                .table("out/draws.csv")
                .numbers("k=6 replication=4", column);
            assert_eq!(drawn.len(), 8);
            assert_close(
                &sandbox
                    .table("fit/coefficients.csv")
                    .numbers("equation=outcome term=x", column),
                &drawn,
                1e-8,
            );
        }
    }
}

#[test]
fn the_summary_is_that_of_the_draws() {
    let sandbox = Sandbox::with(
        &weak_design("replications = 101\nestimators = ['2sls']\nlevel = 0.9\nsmall_sample = true")
            .replace("{ x = 1 }", "{ x = 2 }"),
    );
    sandbox.ok("run --draws --out out");
    let row = sandbox.table("out/summary.csv").one("k=6");
    let draws = sandbox.table("out/draws.csv");
    let mut errors = draws.numbers("k=6", "estimate");
    let mut widths = draws.numbers("k=6", "std_error");
    for estimate in errors.iter_mut() {
        *estimate -= 2.0;
    }
    // Student's t with 98 degrees of freedom.
    for std_error in widths.iter_mut() {
        *std_error *= 1.660_551_217_065_7;
    }
    let covered = errors
        .iter()
        .zip(&widths)
        .filter(|(error, width)| error.abs() <= **width)
        .count() as f64
        / 101.0;
    let mean = errors.iter().sum::<f64>() / 101.0;
    let square = errors.iter().map(|error| error * error).sum::<f64>() / 101.0;
    errors.sort_by(f64::total_cmp);
    widths.sort_by(f64::total_cmp);
    let found = [
        "truth",
        "mean_bias",
        "rmse",
        "q05",
        "median_bias",
        "decile_range",
        "coverage",
        "median_ci_length",
    ]
    .map(|name| row.number(name));
    assert_close(
        &found,
        &[
            2.0,
            mean,
            square.sqrt(),
            errors[5],
            errors[50],
            errors[90] - errors[10],
            covered,
            2.0 * widths[50],
        ],
        1e-10,
    );
}

#[test]
fn irrelevant_instruments_run_and_leave_2sls_where_ols_is() {
    let summary = Sandbox::run(
        &weak_design("replications = 1500").replace("concentration = 30", "concentration = 0"),
    )
    .0;
    for name in ["ols", "2sls", "liml"] {
        summary
            .one(&format!("k=6 estimator={name}"))
            .assert_near("median_bias", 0.6);
    }
}

#[test]
fn failures_are_counted_by_reason_and_spare_the_other_estimators() {
    let text = weak_design("replications = 400\nestimators = ['ols', '2sls']")
        .replace("\"normal\"", "'bernoulli', p = 0.01")
        .replace("[2, 6]", "1");
    let sandbox = Sandbox::with(&text);
    sandbox
        .simeq("run --draws --out out")
        .is(0, &["do not identify"]);
    let summary = sandbox.table("out/summary.csv");
    let failures = summary
        .one("estimator=2sls replications=400")
        .number("failures");
    // The instrument is all zeros with probability 0.99^100.
    assert!((failures / 400.0 - 0.366).abs() < 4.5 * (0.366f64 * 0.634 / 400.0).sqrt());
    assert_eq!(summary.one("estimator=ols").number("failures"), 0.0);
    assert_eq!(
        sandbox
            .table("out/draws.csv")
            .select("estimator=2sls estimate=")
            .0
            .len() as f64,
        failures
    );
    let manifest: serde_json::Value =
        serde_json::from_str(&sandbox.read("out/manifest.json")).unwrap();
    assert_eq!(
        manifest["cells"][0]["failures"][0]["count"].as_f64(),
        Some(failures)
    );
    assert_close(
        &[
            manifest["cells"][0]["instrument_strength"][0]["concentration"]
                .as_f64()
                .unwrap(),
        ],
        &[30.0],
        1e-9,
    );
}

#[test]
fn an_estimate_without_a_standard_error_counts_in_bias_and_rmse() {
    let one_cluster =
        "{ name = '2sls', label = 'bare', covariance = { kind = 'cluster', by = 'g' } }";
    let head =
        format!("replications = 50\nestimators = ['2sls', {one_cluster}]\nsmall_sample = true");
    let text = weak_design(&head).replace(
        "[exogenous]",
        "[exogenous]\ng = { distribution = 'groups', groups = 1 }",
    );
    let sandbox = Sandbox::with(&text);
    sandbox
        .simeq("run --draws --out out")
        .is(0, &["no standard error: too few clusters"]);
    let [whole, bare] = ["2sls", "bare"].map(|name| {
        sandbox
            .table("out/summary.csv")
            .one(&format!("k=6 estimator={name}"))
    });
    for column in ["failures", "median_bias", "rmse"] {
        assert_eq!(bare.number(column), whole.number(column));
    }
    assert_eq!(
        [bare.text("coverage"), bare.text("mean_std_error")],
        ["", ""]
    );
    let draw = sandbox
        .table("out/draws.csv")
        .one("k=6 estimator=bare replication=7 std_error=");
    assert!(draw.text("status").starts_with("no standard error"));

    sandbox.ok("draw --set k=6 --replication 7 --out sample.csv");
    sandbox
        .simeq("fit --data sample.csv --out fit")
        .is(0, &["`bare` gave no standard errors"]);
    sandbox.ok("report fit");
    let row = sandbox
        .table("fit/coefficients.csv")
        .one("estimator=bare equation=outcome term=x std_error= lower=");
    assert_close(&[row.number("estimate")], &[draw.number("estimate")], 1e-9);
}

#[test]
fn finite_moments_follow_the_estimator_and_the_errors_tails() {
    let moments = |formula: &str, errors: &str| {
        let summary = Sandbox::run(&format!(
            "replications = 2\nestimators = ['ols', '2sls', 'liml', 'cue']\nfocus = \
             ['a.const']\nparameters.n = 50
            exogenous.z.count = 6\nerrors = {{ {errors} }}\nequations.a.formula = '{formula}'
            equations.b = {{ formula = 'x ~ z', coefficients = {{ z = 1 }} }}"
        ));
        summary
            .0
            .0
            .iter()
            .map(|row| row.text("finite_moments").to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(moments("y ~ x", ""), ["", "5", "0", "0"]);
    assert_eq!(moments("y ~ z1", ""), ["", "", "", "0"]);
    assert_eq!(moments("y ~ z", ""), ["", "", "", ""]);
    assert_eq!(
        moments("y ~ x", "distribution = 't', df = 3"),
        ["2", "2", "0", "0"]
    );
    assert_eq!(
        moments("y ~ x", "distribution = 't', df = 7.5"),
        ["7", "5", "0", "0"]
    );
}

#[test]
fn random_coefficients_are_judged_against_their_own_truth() {
    let random = weak_design("replications = 300\nestimators = ['2sls']").replace(
        "{ x = 1 }",
        "{ x = { distribution = 'uniform', min = -50, max = 50 } }",
    );
    let [random, fixed] = [
        random,
        weak_design("replications = 300\nestimators = ['2sls']"),
    ]
    .map(|text| Sandbox::run(&text).0.one("k=6"));
    assert_eq!(random.text("truth"), "");
    assert_close(&[random.number("rmse")], &[fixed.number("rmse")], 1e-8);
}

#[test]
fn a_cell_stops_at_its_precision_on_any_number_of_threads() {
    let sandbox = Sandbox::with(&weak_design(
        "replications = 7000\nestimators = ['2sls']\ntarget_mcse = { coverage = 0.0035 }",
    ));
    let [one, two] = [1, 2].map(|threads| {
        sandbox.ok(&format!("run --threads {threads} --out out"));
        sandbox.table("out/summary.csv")
    });
    assert_eq!(one, two);
    let easy = one.one("k=2");
    let hard = one.one("k=6");
    assert!(
        easy.number("replications") < 7000.0
            && (0.003..=0.0035).contains(&easy.number("coverage_mcse")),
        "{easy:?}"
    );
    assert_eq!(hard.number("replications"), 7000.0);
}

#[test]
fn expectations_are_reported_and_a_miss_exits_with_one() {
    let expecting = |value: f64| {
        let entry = format!(
            "[[expect]]\ncell = {{ k = 6 }}\ntest = 'ar'\nmeasure = 'rejection_rate'\nvalue = \
             {value}\ntolerance = 0.02"
        );
        Sandbox::with(
            &(weak_design("replications = 3000\nestimators = []\ntests = ['ar']") + &entry),
        )
    };
    expecting(0.05)
        .simeq("run")
        .is(0, &["1 of 1 expectation met"]);
    let missing = expecting(0.1);
    missing.simeq("run --out out").is(1, &["0 of 1", "MISSED"]);
    assert!(missing.path("out/summary.csv").exists());
}

#[test]
fn warnings_and_suggestions() {
    let explosive = weak_design("replications = 20\nestimators = ['2sls']")
        .replace("y ~ x", "y ~ x + lag(y)")
        .replace("{ x = 1 }", "{ x = 1, 'lag(y)' = 1.02 }");
    Sandbox::with(&explosive)
        .simeq("run")
        .is(0, &["explosive", "1.0200"]);
    let large =
        weak_design("replications = 5\nestimators = ['2sls']").replace("n = 100", "n = 20000");
    Sandbox::with(&large)
        .simeq("run")
        .is(0, &["sampler = \"wishart\""]);
    assert_eq!(
        Sandbox::with(&large.replace("2sls", "gmm"))
            .ok("run")
            .stderr,
        ""
    );
}

#[test]
fn a_file_saved_on_windows_runs() {
    let text = weak_design("title = 'Größe'\nreplications = 20").replace('\n', "\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        utf16,
        encoding_rs::WINDOWS_1252.encode(&text).0.into(),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("experiment.toml", bytes);
        sandbox.simeq("run").is(0, &["Größe"]);
    }
}

#[test]
fn every_warning_of_a_large_grid_is_kept() {
    let roots: Vec<String> = (1..=50).map(|i| format!("1.{i:03}")).collect();
    let sandbox = Sandbox::with(&format!(
        "replications = 5\nestimators = ['ols']\nparameters = {{ n = 20, root = [{}] \
         }}\nexogenous.z = {{}}
        equations.a = {{ formula = 'y ~ lag(y) + z', coefficients = {{ 'lag(y)' = 'root' }} }}",
        roots.join(", ")
    ));
    sandbox
        .simeq("run --out out")
        .is(0, &["modulus 1.0400", "10 more follow"]);
    sandbox
        .simeq("report out")
        .is(0, &["modulus 1.0400", "10 more follow"]);
    for text in [
        sandbox.read("out/manifest.json"),
        sandbox.read("out/report.html"),
        sandbox.simeq("check").stderr,
    ] {
        assert_eq!(text.matches("the design is explosive").count(), 50);
    }
}

#[test]
fn a_run_in_which_nothing_could_be_estimated_fails() {
    let sandbox = Sandbox::with(
        "replications = 20\nestimators = ['gmm']\ncovariance = { kind = 'cluster', by = 'g' \
         }\nfocus = ['a.x']\nparameters.n = 50
        exogenous = { z.count = 5, g = { distribution = 'groups', groups = 2 } }
        equations = { a.formula = 'y ~ x', b = { formula = 'x ~ z', coefficients.z = 1 } }",
    );
    sandbox
        .simeq("run --out out")
        .is(1, &["nothing could be estimated"]);
    assert_eq!(
        sandbox.table("out/summary.csv").one("").number("failures"),
        20.0
    );
    sandbox.ok("run --out parts --shard 1/1");
    sandbox
        .simeq("merge --out parts")
        .is(1, &["nothing could be estimated"]);
}
