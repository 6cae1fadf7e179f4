//! `simeq check`.

use crate::common::{Sandbox, weak_design};

#[test]
fn kleins_model_on_its_data() {
    let parts = [
        "complete",
        "consumption: over-identified by 4 restrictions",
        "Reduced form at the 2SLS estimates",
        "stable",
        "0.7702 +- 0.3494i, 0.2973",
        "Long-run",
    ];
    Sandbox::new()
        .on("check", "tests/reference/klein.toml", "")
        .is(0, &parts);
}

#[test]
fn an_unidentified_equation_exits_with_one_and_gets_no_iv_estimates() {
    let sandbox = Sandbox::with(
        "endogenous = ['P']\nequations = { demand.formula = 'Q ~ P + D', supply.formula = 'Q ~ P' \
         }",
    );
    sandbox.simeq("check").is(
        1,
        &[
            "demand: under-identified",
            "order condition fails",
            "supply: exactly identified",
            "need not be zero",
        ],
    );
    sandbox.write(
        "kmenta.csv",
        std::fs::read(crate::common::project("tests/reference/data/kmenta.csv")).unwrap(),
    );
    sandbox
        .simeq("fit --data kmenta.csv")
        .is(2, &["`demand` is under-identified"]);
    let found = sandbox
        .fit(
            &format!("focus = ['supply']\n{}", sandbox.read("experiment.toml")),
            "kmenta.csv",
        )
        .0;
    assert!(
        found
            .select("equation=demand")
            .0
            .iter()
            .all(|row| row.text("estimator") == "ols")
    );
    assert_eq!(found.select("equation=supply estimator=2sls").0.len(), 2);
}

#[test]
fn a_design_shows_its_strength_and_each_distinct_verdict() {
    Sandbox::with(&weak_design("")).simeq("check").is(
        0,
        &[
            "over-identified by 1 restriction",
            "k = 6 outcome 30.00 6.000",
        ],
    );
    let short = weak_design("")
        .replace("[2, 6]", "[2, 1]")
        .replace("y ~ x", "y ~ x + z1");
    Sandbox::with(&short).simeq("check").is(
        1,
        &[
            "exactly identified",
            "In the cell k = 1",
            "under-identified",
        ],
    );
    Sandbox::with(&weak_design("").replace("0.6", "1.6"))
        .simeq("check")
        .is(2, &["semi-definite"]);
}

#[test]
fn stated_coefficients_give_the_dynamics() {
    let text =
        "equations.a = { formula = 'y ~ lag(y) + x', coefficients = { 'lag(y)' = 0.75, x = 2 } }";
    Sandbox::with(text)
        .simeq("check")
        .is(0, &["is stable", "0.7500", "x 8.000"]);
    Sandbox::with(&text.replace("0.75", "1.5"))
        .simeq("check")
        .is(0, &["explosive"]);
}
