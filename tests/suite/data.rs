//! `simeq fit` on awkward data, and the faults that users report in other packages.

use crate::common::{Sandbox, assert_close, project, with_columns};
use crate::textbook::{Data, EQUATION};

#[test]
fn workbooks_and_stata_files_give_the_csv_files_result() {
    let sandbox = Sandbox::new();
    let fitted = ["kmenta.csv", "kmenta.xlsx", "kmenta.dta", "kmenta_114.dta"].map(|name| {
        sandbox.write(
            name,
            std::fs::read(project(&format!("tests/reference/data/{name}"))).unwrap(),
        );
        sandbox
            .on(
                "fit",
                "tests/reference/kmenta.toml",
                &format!("--data {name} --out out"),
            )
            .is(0, &[]);
        sandbox.read("out/coefficients.csv")
    });
    assert!(fitted.iter().all(|text| *text == fitted[0]));
}

#[cfg(unix)]
#[test]
fn every_kind_of_file_may_be_compressed_and_may_come_through_a_pipe() {
    use std::io::Write;
    use std::process::Stdio;

    let sandbox =
        Sandbox::with("estimators = ['2sls']\nequations.demand.formula = 'Q ~ P + D | D + F + A'");
    for name in ["kmenta.csv", "kmenta.xlsx", "kmenta.dta"] {
        let plain = std::fs::read(project(&format!("tests/reference/data/{name}"))).unwrap();
        let mut compressed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        compressed.write_all(&plain).unwrap();
        for bytes in [plain, compressed.finish().unwrap()] {
            for (command, shown) in [("fit", "-0.2436"), ("check", "over-identified by 1")] {
                let mut command = sandbox.command([command, "--data", "/dev/stdin"]);
                let mut child = command
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap();
                child.stdin.take().unwrap().write_all(&bytes).unwrap();
                let output = child.wait_with_output().unwrap();
                assert!(
                    output.status.success()
                        && String::from_utf8_lossy(&output.stdout).contains(shown),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn lags_come_before_dropping_and_clusters_stay_with_their_rows() {
    let data = Data::new();
    let x = |i: usize| data.table.0[i].number("x");
    let holed = with_columns(&data.table, &["y", "past"], |row, i| {
        vec![
            if i % 7 == 3 {
                f64::NAN
            } else {
                row.number("y")
            },
            x(i.saturating_sub(1)),
        ]
    });
    let complete: Vec<&str> = holed
        .lines()
        .enumerate()
        .filter(|(i, line)| *i != 1 && !line.contains("NaN"))
        .map(|entry| entry.1)
        .collect();
    data.sandbox.write("holed.csv", &holed);
    data.sandbox.write("complete.csv", complete.join("\n"));
    let model = |past: &str| {
        format!(
            "estimators = ['2sls']\ncovariance = {{ kind = 'cluster', by = 'g' \
             }}\nequations.a.formula = 'y ~ x + {past} | z4 + z5 + {past}'"
        )
    };
    let by_hand = data.sandbox.fit(&model("past"), "complete.csv").0;
    let by_lag = data.sandbox.fit(&model("lag(x)"), "holed.csv").0;
    assert_eq!(
        by_lag.numbers("", "std_error"),
        by_hand.numbers("", "std_error")
    );
    data.sandbox
        .simeq("fit model.toml --data holed.csv")
        .is(0, &["dropped 14 of 90 rows", "`y` in 13", "`lag(x)` in 1"]);
}

#[test]
fn a_factor_takes_its_levels_from_the_complete_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", "y,place\n1,b\n3,b\nNA,a\n10,c\n14,c\n5,\n");
    let found = sandbox
        .fit(
            "estimators = ['ols']\nequations.a.formula = 'y ~ factor(place)'",
            "data.csv",
        )
        .0;
    assert_close(
        &["const", "factor(place)c"]
            .map(|term| found.one(&format!("term={term}")).number("estimate")),
        &[2.0, 10.0],
        1e-12,
    );
    assert_eq!(found.0.len(), 2);
}

#[test]
fn ols_is_never_passed_off_as_2sls() {
    let data = Data::new();
    data.sandbox.write(
        "sum.csv",
        with_columns(&data.table, &["x"], |row, _| {
            vec![row.number("z1") - 2.0 * row.number("z2")]
        }),
    );
    data.sandbox.write(
        "short.csv",
        data.sandbox
            .read("data.csv")
            .lines()
            .take(8)
            .collect::<Vec<_>>()
            .join("\n"),
    );
    data.sandbox.write("model.toml", EQUATION);
    data.sandbox
        .simeq("fit model.toml --data sum.csv")
        .is(0, &["the instruments reproduce `x`", "exogenous"]);
    data.sandbox
        .simeq("fit model.toml --data short.csv")
        .is(2, &["7 instruments for only 7 observations"]);
}

#[test]
fn a_fit_says_what_it_instruments_and_how_many_clusters_it_has() {
    let data = Data::new();
    let outcome = |formula: &str| {
        data.sandbox.write(
            "model.toml",
            format!(
                "covariance = {{ kind = 'cluster', by = 'g' }}\nequations.a.formula = '{formula}'"
            ),
        );
        data.sandbox.ok("fit model.toml --data data.csv")
    };
    // Its author forgot to repeat w after the bar.
    let forgetful =
        outcome("y ~ x + w | z4 + z5").is(0, &["a instruments x, w by z4, z5", "30 clusters by g"]);
    assert!(!forgetful.stderr.contains("clusters") && !forgetful.stderr.contains("just OLS"));
    outcome("y ~ x + w | . - v + z4").is(
        0,
        &[
            "`- v` removes nothing",
            "instruments no regressor",
            "just OLS",
        ],
    );
}

#[test]
fn a_redundant_instrument_is_named_and_changes_nothing() {
    let data = Data::new();
    data.sandbox.write(
        "more.csv",
        with_columns(&data.table, &["z6"], |row, _| vec![row.number("z2") + 10.0]),
    );
    let head = "estimators = ['2sls', 'fuller', 'nagar', 'gmm', 'cue', 'jive1', 'hful']";
    let (plain, tests) = data.fit(&format!("{head}\n{EQUATION}"));
    let (more, more_tests) = data.sandbox.fit(
        &format!("{head}\n{}", EQUATION.replace("z2 +", "z2 + z6 +")),
        "more.csv",
    );
    data.sandbox
        .simeq("fit model.toml --data more.csv")
        .is(0, &["redundant", "`z6`"]);
    assert_close(
        &more.numbers("", "statistic"),
        &plain.numbers("", "statistic"),
        1e-8,
    );
    assert_close(
        &more_tests.numbers("", "p_value"),
        &tests.numbers("", "p_value"),
        1e-7,
    );
    assert_eq!(more_tests.one("test=sargan").number("df"), 4.0);
    data.sandbox
        .write("model.toml", "equations.a.formula = 'y ~ z2 + z6'");
    data.sandbox
        .simeq("fit model.toml --data more.csv")
        .is(2, &["`z6` is collinear"]);
}

#[test]
fn liml_without_an_intercept_is_not_2sls() {
    use crate::textbook::*;
    let data = Data::new();
    let found = data
        .fit("estimators = ['2sls', 'liml']\nequations.a.formula = 'y ~ 0 + x | 0 + z1 + z2 + z3'")
        .0
        .numbers("", "estimate");
    let both = data.columns("y x");
    let x = data.columns("x");
    let m = annihilator(&data.columns("z1 z2 z3"));
    let weight = identity(N) - &m * smallest_root(&(t(&both) * &both), &(t(&both) * &m * &both));
    assert_close(
        &found[1..],
        &[scalar(t(&x) * &weight * &data.y) / form(&x, &weight)],
        1e-9,
    );
    assert!((found[0] - found[1]).abs() > 0.01);
}

#[test]
fn fewer_clusters_than_moments_give_a_reason_and_no_nonsense() {
    let data = Data::new();
    data.sandbox.write(
        "few.csv",
        with_columns(&data.table, &["g"], |_, i| vec![(i % 4) as f64]),
    );
    let (found, tests) = data.sandbox.fit(
        &format!("covariance = {{ kind = 'cluster', by = 'g' }}\n{EQUATION}"),
        "few.csv",
    );
    data.sandbox.simeq("fit model.toml --data few.csv").is(
        0,
        &["`gmm` gave no estimate", "too few clusters", "`hansen_j`"],
    );
    assert!(
        found.matching("estimator=gmm").0.is_empty()
            && found
                .numbers("estimator=2sls", "std_error")
                .iter()
                .all(|error| *error > 0.0)
    );
    assert!(tests.matching("test=hansen_j").0.is_empty() && tests.matching("test=ar").0.is_empty());
    assert!(
        tests
            .numbers("", "statistic")
            .iter()
            .all(|statistic| (0.0..1e6).contains(statistic))
    );
}

#[test]
fn weak_instruments_get_a_warning_also_when_each_first_stage_looks_strong() {
    let data = Data::new();
    let warns = |formula: &str, file: &str| {
        data.sandbox
            .write("model.toml", format!("equations.a.formula = '{formula}'"));
        data.sandbox
            .ok(&format!("fit model.toml --data {file} --out out"))
            .stderr
    };
    assert!(!warns("y ~ x | z4 + z5", "data.csv").contains("weak"));
    assert!(warns("y ~ x | z1", "data.csv").contains("are weak"));
    let sets = data.sandbox.table("out/confidence_sets.csv");
    assert_eq!(
        (
            sets.select("test=ar lower=-inf").0.len(),
            sets.select("test=tf lower=-inf upper=inf").0.len()
        ),
        (1, 1)
    );
    data.sandbox.write(
        "twins.csv",
        with_columns(&data.table, &["v"], |row, _| {
            vec![row.number("x") + 0.3 * row.number("w")]
        }),
    );
    assert!(
        warns("y ~ x + v | z4 + z5", "twins.csv")
            .contains("although each first stage looks strong")
    );
}

/// For y = a lag(y) + b x the long-run multiplier is b / (1 - a). Its variance needs that of a, b
/// and their covariance, which the Wald test of their sum gives away.
#[test]
fn multipliers_have_the_delta_methods_errors() {
    let data = Data::new();
    let model = "estimators = ['ols']\ntests = [{ name = 'wald', restrictions = ['a.lag(y) + a.w \
                 = 0'] }]\nequations.a.formula = 'y ~ lag(y) + w'";
    let (found, tests) = data.fit(model);
    let [(a, of_a), (b, of_b)] = ["lag(y)", "w"]
        .map(|term| found.one(&format!("term={term}")))
        .map(|row| (row.number("estimate"), row.number("std_error").powi(2)));
    let covariance =
        ((a + b).powi(2) / tests.one("test=wald").number("statistic") - of_a - of_b) / 2.0;
    let by_a = b / (1.0 - a).powi(2);
    let by_b = 1.0 / (1.0 - a);
    let multipliers = data.sandbox.table("fit/multipliers.csv");
    let long_run = multipliers.one("kind=long_run");
    let expected = [
        b / (1.0 - a),
        (by_a * by_a * of_a + by_b * by_b * of_b + 2.0 * by_a * by_b * covariance).sqrt(),
    ];
    assert_close(
        &[long_run.number("multiplier"), long_run.number("std_error")],
        &expected,
        1e-7,
    );
    assert_close(
        &[multipliers
            .one("kind=cumulated horizon=2")
            .number("multiplier")],
        &[b * (1.0 + a + a * a)],
        1e-10,
    );
}
