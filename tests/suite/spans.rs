//! Models whose terms are dependent, or are instrumented one by one: in `fit` and in `run`.

use crate::common::{Sandbox, assert_close, project};

/// A design with sorted groups `g`, a control `w` that is constant within them, and a factor `b`.
fn design(outcome: &str, first_stage: &str, extra: &str) -> String {
    format!(
        "replications = 400\nparameters.n = 120\nerrors.correlation = 0.5\n{extra}
        equations.a = {{ {outcome} }}\nequations.b = {{ {first_stage} }}
        [exogenous]
        g = {{ distribution = 'groups', groups = 6 }}\nw = {{ cluster = 'g' }}\nb = {{ \
         distribution = 'bernoulli' }}
        z = {{ count = 2 }}\nboth = 'z1 + z2'\nv = {{}}\ntwice = '2 * v'\njunk = {{}}"
    )
}

const FIRST_STAGE: &str = "formula = 'x ~ z', coefficients = { z = 1 }";

#[test]
fn a_simulation_drops_a_control_that_dummies_span() {
    let outcome =
        |terms: &str| format!("formula = 'y ~ x + factor(g){terms}', coefficients = {{ x = 1 }}");
    let sandbox = Sandbox::with(&design(
        &outcome(" + w").replace("x = 1", "x = 1, w = 3"),
        FIRST_STAGE,
        "",
    ));
    sandbox.simeq("run --out out").is(
        0,
        &[
            "collinear with its others: `w`",
            "no true value",
            "`a.factor(g)2`",
        ],
    );
    let with = sandbox.table("out/summary.csv");
    let without = Sandbox::run(&design(&outcome(""), FIRST_STAGE, "")).0;
    assert_eq!(with.select("equation=a estimator=2sls").0.len(), 1);
    for estimator in ["ols", "2sls", "liml", "gmm", "cue", "3sls"] {
        let row = format!("estimator={estimator} equation=a term=x");
        assert_close(
            &with.numbers(&row, "rmse"),
            &without.numbers(&row, "rmse"),
            1e-7,
        );
    }
}

#[test]
fn a_simulation_takes_a_reproduced_term_as_exogenous() {
    let outcome = |last: &str| {
        format!("formula = 'y ~ x + v | z + {last}', coefficients = {{ x = 1, v = 1 }}")
    };
    let head = "estimators = ['2sls', 'liml', 'jive1']\ntests = ['ar', 'sargan']\nfocus = ['a']";
    let sandbox = Sandbox::with(&design(&outcome("twice"), FIRST_STAGE, head));
    sandbox
        .simeq("run --out out")
        .is(0, &["reproduce `v` exactly"]);
    let (summary, tests) = Sandbox::run(&design(&outcome("v"), FIRST_STAGE, head));
    assert_close(
        &sandbox.table("out/summary.csv").numbers("", "rmse"),
        &summary.numbers("", "rmse"),
        1e-7,
    );
    let statistics = sandbox.table("out/tests.csv").numbers("", "mean_statistic");
    assert_close(&statistics, &tests.numbers("", "mean_statistic"), 1e-7);
}

#[test]
fn a_redundant_instrument_counts_in_no_stated_f() {
    let outcome = "formula = 'y ~ x | z + both', first_stage_f = 6";
    let (summary, tests) = Sandbox::run(&design(
        outcome,
        FIRST_STAGE,
        "tests = ['first_stage_f']\nfocus = ['a.x']",
    ));
    // The mean of a noncentral F is df2 / (df2 - 2) times the stated one.
    tests
        .one("")
        .assert_near("mean_statistic", 6.0 * 117.0 / 115.0);
    assert_eq!(summary.one("estimator=2sls").number("finite_moments"), 1.0);
}

#[test]
fn a_design_identifies_by_what_its_variables_are_made_of() {
    let run = |outcome: &str, first_stage: &str| {
        Sandbox::with(&design(
            outcome,
            first_stage,
            "estimators = ['2sls', 'fiml']\nfocus = ['a.x']",
        ))
        .simeq("run")
    };
    run("formula = 'y ~ x | both'", FIRST_STAGE).is(0, &["`fiml` takes `z1`, `z2` as exogenous"]);
    run("formula = 'y ~ x | junk'", FIRST_STAGE).is(2, &["under-identified", "rank condition"]);
    run(
        "formula = 'y ~ x | junk'",
        "formula = 'x ~ 1', omitted = { junk = 1 }",
    )
    .is(0, &["`fiml` is left out"]);
    run(
        "formula = 'y ~ 0 + x + factor(b) | z1 + factor(b)'",
        FIRST_STAGE,
    )
    .is(0, &["reproduce `factor(b)0`"]);
}

fn fit(model: &str) -> (Sandbox, crate::common::Outcome) {
    let sandbox = Sandbox::with(model);
    let data = project("tests/faults/data/collinear_dummies.csv");
    let outcome =
        crate::common::Outcome::of(&mut sandbox.command(["fit", "--data", &data, "--out", "out"]));
    (sandbox, outcome)
}

#[test]
fn every_estimator_and_test_passes_over_dropped_and_spanned_terms() {
    let head = "estimators = ['ols', '2sls', 'liml', 'fuller', 'jive1', 'ujive', 'hful', 'gmm', \
                'cue', 'el', '3sls']";
    let (plain, outcome) = fit(&format!(
        "{head}\nequations.a.formula = 'y ~ x + factor(state) | z1 + I(z1^3) + factor(state)'"
    ));
    outcome.is(0, &[]);
    for formula in [
        "y ~ size + x + factor(state) | z1 + I(z1^3) + factor(state)",
        "y ~ x + factor(state) + factor(zone) | z1 + I(z1^3) + factor(zone):factor(state)",
    ] {
        let (sandbox, outcome) = fit(&format!("{head}\nequations.a.formula = '{formula}'"));
        outcome.is(0, &["collinear with its others"]);
        let [found, expected] =
            [&sandbox, &plain].map(|sandbox| sandbox.table("out/coefficients.csv"));
        assert_close(
            &found.numbers("", "statistic"),
            &expected.numbers("", "statistic"),
            1e-6,
        );
        let [found, expected] = [&sandbox, &plain].map(|sandbox| sandbox.table("out/tests.csv"));
        for test in ["first_stage_f", "sargan", "hansen_j", "dwh", "ar", "clr"] {
            let row = format!("test={test}");
            assert_close(
                &found.numbers(&row, "p_value"),
                &expected.numbers(&row, "p_value"),
                1e-6,
            );
        }
        sandbox.copy("tests/faults/data/collinear_dummies.csv", "data.csv");
        sandbox.ok("calibrate --data data.csv --out made.toml");
        sandbox.ok("run made.toml --replications 3");
    }
}

#[test]
fn a_restriction_may_resolve_collinearity_and_the_only_instrumented_term_is_never_dropped() {
    let restricted = "estimators = ['ols']\nrestrictions = ['a.size = 2']\nequations.a.formula = \
                      'y ~ size + factor(state)'";
    let (sandbox, outcome) = fit(restricted);
    assert!(!outcome.is(0, &[]).stderr.contains("collinear"));
    assert_eq!(
        sandbox
            .table("out/coefficients.csv")
            .one("term=size")
            .number("estimate"),
        2.0
    );
    fit("equations.a.formula = 'y ~ size + factor(state) | z1 + factor(state)'")
        .1
        .is(2, &["`size` is collinear"]);
    let tested = "tests = [{ name = 'wald', restrictions = ['a.size = 0'] }]\nequations.a.formula \
                  = 'y ~ size + factor(state)'";
    fit(tested).1.is(2, &["`size` is dropped as collinear"]);
}

#[test]
fn a_text_column_is_a_factor_in_data_and_in_a_design() {
    let [bare, wrapped] = ["region", "factor(region)"].map(|term| {
        let (sandbox, outcome) = fit(&format!(
            "estimators = ['2sls']\nequations.a.formula = 'y ~ x + w*{term} | z1 + w*{term}'"
        ));
        outcome.is(0, &[]);
        sandbox.table("out/coefficients.csv")
    });
    assert_eq!(
        bare.numbers("", "estimate"),
        wrapped.numbers("", "estimate")
    );
    assert_eq!(bare.select("term=w:regionwest").0.len(), 1);
    fit("equations.a.formula = 'y ~ log(region)'")
        .1
        .is(2, &["`north` is not a number"]);
    fit("equations.a.formula = 'y ~ i.state'")
        .1
        .is(2, &["Stata's i.state is factor(state)"]);

    let sandbox = Sandbox::with(
        "data = 'data.csv'\nreplications = 5\nestimators = ['ols']\nexogenous.sex.distribution = \
         'data'\nequations.a.formula = 'y ~ sex'",
    );
    sandbox.copy("tests/faults/data/collinear_dummies.csv", "data.csv");
    sandbox.simeq("run").is(0, &["a.sexm"]);
}
