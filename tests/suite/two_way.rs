//! Clusters in two ways.

use crate::common::{Sandbox, assert_close};

/// Firms and years that cross unevenly; `pair` is their intersection, and a `plant` is in one firm.
const DESIGN: &str = r#"
parameters.n = 900
errors.correlation = 0.5
[exogenous]
row = { distribution = "trend" }
firm = "floor((row - 1) / 20)"
year = "floor(row / 2) - 37 * floor(row / 74)"
pair = "100 * firm + year"
plant = "floor((row - 1) / 5)"
z.count = 3
[equations]
outcome = { formula = "y ~ x", coefficients.x = 1, concentration = 200 }
first_stage = { formula = "x ~ z", coefficients.z = 1 }
"#;

fn with_data() -> Sandbox {
    let sandbox = Sandbox::with(DESIGN);
    sandbox.ok("draw --out data.csv");
    sandbox
}

fn model(by: &str, head: &str) -> String {
    format!(
        "covariance = {{ kind = 'cluster', by = {by} }}\n{head}\nequations.e.formula = 'y ~ x | \
         z1 + z2 + z3'"
    )
}

#[test]
fn the_variance_is_that_of_each_way_less_that_of_their_intersections() {
    let sandbox = with_data();
    let variances = |by: &str, small_sample: bool| -> Vec<f64> {
        let head = format!(
            "estimators = ['ols', '2sls', 'liml', 'fuller']\nsmall_sample = {small_sample}"
        );
        let (coefficients, _) = sandbox.fit(&model(by, &head), "data.csv");
        coefficients
            .numbers("", "std_error")
            .iter()
            .map(|error| error * error)
            .collect()
    };
    let [firm, year, pair] = ["'firm'", "['year']", "'pair'"].map(|by| variances(by, false));
    let expected: Vec<f64> = (0..firm.len())
        .map(|i| firm[i] + year[i] - pair[i])
        .collect();
    assert_close(&variances("['firm', 'year']", false), &expected, 1e-9);

    // There are 45 firms and 37 years.
    let corrected: Vec<f64> = expected
        .iter()
        .map(|v| v * 37.0 / 36.0 * 899.0 / 898.0)
        .collect();
    assert_close(&variances("['year', 'firm']", true), &corrected, 1e-9);
}

#[test]
fn a_nested_second_way_changes_no_estimator_and_no_test() {
    let sandbox = with_data();
    let (one_way, one_way_tests) = sandbox.fit(&model("'firm'", "small_sample = true"), "data.csv");
    let (two_way, tests) = sandbox.fit(
        &model("['plant', 'firm']", "small_sample = true"),
        "data.csv",
    );
    for column in ["estimate", "std_error", "upper"] {
        assert_close(
            &two_way.numbers("", column),
            &one_way.numbers("", column),
            1e-6,
        );
    }
    assert_eq!(
        tests.0.len() + 1,
        one_way_tests.0.len(),
        "all but the bootstrap"
    );
    for row in &tests.0 {
        let same = one_way_tests.one(&format!(
            "test={} term={}",
            row.text("test"),
            row.text("term")
        ));
        assert_close(
            &[row.number("statistic")],
            &[same.number("statistic")],
            1e-6,
        );
        assert_eq!(row.text("df2"), same.text("df2"));
    }
}

/// The residuals sum to zero in each row and each column of a square, which leaves only the
/// negative part of the variance.
#[test]
fn a_negative_variance_is_no_standard_error() {
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", "a,b,y\n1,1,6\n1,2,4\n2,1,4\n2,2,6\n");
    let head = "estimators = ['ols']\ncovariance = { kind = 'cluster', by = ['a', 'b'] }";
    let (coefficients, _) = sandbox.fit(
        &format!("{head}\nequations.e.formula = 'y ~ 1'"),
        "data.csv",
    );
    assert_eq!(coefficients.one("").text("std_error"), "");
    sandbox
        .simeq("fit model.toml --data data.csv --out fit")
        .is(0, &["variance is negative: `e.const`"]);

    let design = "replications = 200\nparameters.n = 4\nequations.e.formula = 'y ~ 1'
        exogenous = { row.distribution = 'trend', a = 'row > 2', b = 'row == 1 | row == 3' }";
    sandbox.write("experiment.toml", format!("{head}\n{design}"));
    sandbox
        .simeq("run --out out")
        .is(0, &["no standard error: an estimated variance is negative"]);
    assert!(
        sandbox
            .table("out/summary.csv")
            .one("")
            .number("mean_std_error")
            > 0.0
    );
}

#[test]
fn it_is_calibrated_and_what_cannot_take_it_says_why() {
    let sandbox = with_data();
    sandbox.write("model.toml", model("['firm', 'year']", ""));
    sandbox
        .simeq("calibrate model.toml --data data.csv --run --replications 20")
        .is(0, &["correlated only within `year`"]);
    for (by, head, part) in [
        (
            "['firm', 'year']",
            "tests = ['wild_bootstrap']",
            "only one way of clustering",
        ),
        ("['firm', 'firm']", "", "two different ones"),
        ("['firm', 'year', 'plant']", "", "two different ones"),
        ("[]", "", "two different ones"),
    ] {
        sandbox.write("model.toml", model(by, head));
        sandbox
            .simeq("fit model.toml --data data.csv")
            .is(2, &[part]);
    }
}
