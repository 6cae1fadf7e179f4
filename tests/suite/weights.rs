//! Analytic, probability and frequency weights.

use crate::alike::{CLOSED_FORM, OF_SYSTEMS, assert_within};
use crate::common::{Sandbox, Table, assert_close, with_columns};

/// `f` is from 1 to 4.
const DESIGN: &str = r#"
parameters.n = 240
errors.correlation = 0.5
[exogenous]
row = { distribution = "trend" }
firm = "floor((row - 1) / 6)"
year = "row - 29 * floor(row / 29)"
u = { distribution = "uniform", min = 1, max = 5 }
f = "floor(u)"
w = {}
z.count = 3
[equations]
outcome = { formula = "y ~ x + w", coefficients = { x = 1, w = 1 }, concentration = 150, variance = "0.5 + z1^2" }
first_stage = { formula = "x ~ z + w", coefficients.z = 1 }
"#;

const ONE: &str = "equations.e.formula = 'y ~ x + w | z1 + z2 + z3 + w'";
const SYSTEM: &str = "equations = { e.formula = 'y ~ x + w', first.formula = 'x ~ z1 + z2 + z3' }";
const FREQUENCY: &str = "weights = { by = 'f', kind = 'frequency' }";

/// The estimators that search or iterate, and those that absorbed effects would change.
const OTHERS: &str = "'jive2', 'onestep_gmm', 'igmm', 'cue', { name = 'gmm', centred = true, \
                      correction = 'windmeijer', label = 'windmeijer' }, { name = 'cue', centred \
                      = true, correction = 'newey_windmeijer', label = 'newey' }";
const INDEPENDENT: &str = "'hlim', 'hful', 'el', 'et'";

const COVARIANCES: [&str; 7] = [
    "'classical'",
    "'hc0'",
    "'hc1'",
    "'hc2'",
    "'hc3'",
    "{ kind = 'cluster', by = 'firm' }",
    "{ kind = 'cluster', by = ['firm', 'year'] }",
];

/// data.csv, and repeated.csv with each row `f` times.
fn with_data() -> Sandbox {
    let sandbox = Sandbox::with(DESIGN);
    sandbox.ok("draw --out data.csv");
    let mut repeated = Vec::new();
    for row in sandbox.table("data.csv").0 {
        repeated.extend(vec![row.clone(); row.number("f") as usize]);
    }
    sandbox.write(
        "repeated.csv",
        with_columns(&Table(repeated), &[], |_, _| Vec::new()),
    );
    sandbox
}

#[test]
fn frequency_weights_are_repeated_rows() {
    let sandbox = with_data();
    for (place, covariance) in COVARIANCES.iter().enumerate() {
        let independent = if covariance.contains("cluster") {
            ""
        } else {
            INDEPENDENT
        };
        let model = format!(
            "covariance = {covariance}\nsmall_sample = {}\nestimators = [{CLOSED_FORM}, {OTHERS}, \
             {independent}]\n{ONE}",
            place % 2 == 1
        );
        let weighted = sandbox.fit(&format!("{FREQUENCY}\n{model}"), "data.csv");
        let (coefficients, mut tests) = sandbox.fit(&model, "repeated.csv");
        if !covariance.contains("cluster") {
            tests.0.retain(|row| row.text("test") != "wild_bootstrap");
        }
        assert!(assert_within(&(coefficients, tests), &weighted, 1e-6) > 70);
    }
}

#[test]
fn frequency_weights_are_repeated_rows_in_a_system() {
    let sandbox = with_data();
    for head in [
        "",
        "covariance = 'hc2'",
        "covariance = 'hc0'\nuncorrelated = [['e', 'first']]",
        "covariance = { kind = 'cluster', by = 'firm' }",
    ] {
        let model =
            format!("{head}\nestimators = [{OF_SYSTEMS}, 'system_igmm', 'system_cue']\n{SYSTEM}");
        let weighted = sandbox.fit(&format!("{FREQUENCY}\n{model}"), "data.csv");
        assert!(assert_within(&weighted, &sandbox.fit(&model, "repeated.csv"), 1e-6) > 80);
    }
}

#[test]
fn a_level_whose_only_row_is_repeated_is_no_singleton() {
    let sandbox = Sandbox::with("");
    sandbox.write(
        "data.csv",
        "y,x,g,f\n1,2,1,1\n3,1,1,2\n2,5,1,1\n7,3,2,3\n4,4,3,1\n5,1,1,1",
    );
    sandbox.write(
        "model.toml",
        format!("{FREQUENCY}\nestimators = ['ols']\nequations.e.formula = 'y ~ x + factor(g)'"),
    );
    sandbox
        .simeq("fit model.toml --data data.csv")
        .is(0, &["8 observations", "row 5 of the data", "in 5 rows"]);
}

#[test]
fn analytic_weights_multiply_each_row_by_their_root_whatever_their_scale() {
    let sandbox = with_data();
    let names = ["one", "y", "x", "w", "z1", "z2", "z3"];
    let scaled = with_columns(&sandbox.table("data.csv"), &names, |row, _| {
        let value = |name: &&str| {
            if *name == "one" {
                1.0
            } else {
                row.number(name)
            }
        };
        names
            .iter()
            .map(|name| value(name) * row.number("u").sqrt())
            .collect()
    });
    sandbox.write("scaled.csv", scaled);
    for covariance in [
        "'classical'",
        "'hc3'",
        "{ kind = 'cluster', by = 'firm' }",
        "{ kind = 'hac', lags = 2 }",
    ] {
        let head = format!("covariance = {covariance}\nestimators = [{CLOSED_FORM}, {OTHERS}]");
        let by_hand = "equations.e.formula = 'y ~ 0 + one + x + w | 0 + one + z1 + z2 + z3 + w'";
        let (mut coefficients, mut tests) =
            sandbox.fit(&format!("{head}\n{by_hand}"), "scaled.csv");
        coefficients.0.retain(|row| row.text("term") != "one");
        tests.0.retain(|row| row.text("term") != "one");
        let weighted = sandbox.fit(&format!("weights = '1e6 * u'\n{head}\n{ONE}"), "data.csv");
        assert!(assert_within(&(coefficients, tests), &weighted, 1e-6) > 50);
    }
}

#[test]
fn probability_weights_are_analytic_with_a_robust_covariance() {
    let sandbox = with_data();
    let errors = |head: &str| {
        let (coefficients, _) =
            sandbox.fit(&format!("{head}\nestimators = ['2sls']\n{ONE}"), "data.csv");
        coefficients.numbers("", "std_error")
    };
    let probability = "weights = { by = 'u', kind = 'probability' }";
    let expected = errors("weights = 'u'\ncovariance = 'hc0'");
    assert_close(&errors(probability), &expected, 1e-12);
    assert_close(
        &errors(&format!("{probability}\ncovariance = 'classical'")),
        &expected,
        1e-12,
    );
    sandbox.simeq("fit model.toml --data data.csv").is(
        0,
        &[
            "`hc0` takes the place of `classical`",
            "probability weights: u",
        ],
    );
}

#[test]
fn rows_without_a_weight_are_dropped_and_bad_weights_are_refused() {
    let sandbox = Sandbox::with("");
    sandbox.write(
        "data.csv",
        "y,x,my weight,minus,half,text\n1,2,1,1,1,a\n3,1,0,2,2,b\n2,5,,-1,1.5,a\n7,3,2,3,1,a\n4,4,\
         3,1,1,b\n5,1,1,1,1,a",
    );
    let fit = |head: &str| {
        sandbox.write(
            "model.toml",
            format!("{head}\nestimators = ['ols']\nequations.e.formula = 'y ~ x'"),
        );
        sandbox.simeq("fit model.toml --data data.csv")
    };
    fit("weights = 'my weight'").is(
        0,
        &["4 observations", "`weights` in 1", "1 row of weight zero"],
    );
    fit("weights = 'minus'").is(2, &["row 3 of the data has the weight -1"]);
    fit("weights = { by = 'half', kind = 'frequency' }").is(2, &["row 3", "whole number"]);
    fit("weights = '0 * half'").is(2, &["every row has the weight zero"]);
    fit("weights = 'halve'").is(2, &["`halve`", "half"]);
    fit("weights = 'text'").is(2, &["`text`"]);
    fit("weights = { kind = 'frequency' }").is(2, &["`by`"]);
    let frequency = "weights = { by = 'x', kind = 'frequency' }";
    fit(&format!(
        "{frequency}\ncovariance = {{ kind = 'hac', lags = 1 }}"
    ))
    .is(2, &["no order in time"]);
    fit(&format!("{frequency}\ntests = ['wild_bootstrap']")).is(2, &["a row holds several"]);
}
