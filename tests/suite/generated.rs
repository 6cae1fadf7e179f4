//! Variables that are made by expression, and equations that are only estimated.

use crate::common::{Sandbox, assert_close};

/// Those with `kind` below 0.3 comply, and gain 2. The always-takers gain nothing.
const COMPLIERS: &str = r#"
replications = 4000
estimators = ["ols", "2sls"]
parameters = { n = 1000, gain = 2 }
[exogenous]
z = { distribution = "bernoulli" }
kind = { distribution = "uniform" }
e = {}
[generated]
d = "(kind < 0.3) * z + (kind > 0.6)"
y = "gain * (kind < 0.3) * d + e"
[equations.outcome]
formula = "y ~ d | z"
coefficients = { d = "gain" }
"#;

#[test]
fn instruments_find_the_compliers_effect_and_only_estimands_get_rows() {
    let sandbox = Sandbox::with(COMPLIERS);
    sandbox.ok("run --out out");
    let summary = sandbox.table("out/summary.csv");
    summary
        .one("estimator=2sls")
        .assert_near("median_bias", 0.0);
    // Compliers are 0.15 of the 0.55 who are treated.
    summary
        .one("estimator=ols")
        .assert_near("mean_bias", 2.0 * 0.15 / 0.55 - 2.0);
    // The instrument explains 0.3² / 4 of the variance 0.55 × 0.45.
    let strength = simeq::check(&simeq::Experiment::parse(COMPLIERS).unwrap())
        .unwrap()
        .strength_table()
        .to_csv();
    sandbox.write("strength.csv", strength);
    assert_close(
        &sandbox.table("strength.csv").numbers("", "concentration"),
        &[100.0],
        0.005,
    );
}

#[test]
fn generated_variables_and_simulated_equations_feed_each_other() {
    let sandbox = Sandbox::with(
        r#"
parameters.n = 50
exogenous = { z = {}, e = {} }
generated = { d = "latent > 0", stock = "0.5 * lag(stock) + d", censored = "max(y, 0)" }
[equations]
first = { formula = "latent ~ z", coefficients.z = 1 }
outcome = { formula = "y ~ d + lag(stock) | z + lag(stock)", coefficients = { d = 2, "lag(stock)" = 1 }, variance = 0 }
naive = { formula = "censored ~ d | z", coefficients.d = 2 }
"#,
    );
    sandbox.ok("draw --out data.csv");
    let data = sandbox.table("data.csv").0;
    for pair in data.windows(2) {
        let [before, row] = pair else { unreachable!() };
        let d = f64::from(row.number("latent") > 0.0);
        let y = 2.0 * d + before.number("stock");
        let found = ["d", "stock", "y", "censored"].map(|name| row.number(name));
        assert_close(&found, &[d, 0.5 * before.number("stock") + d, y, y], 1e-12);
    }
    assert!(data[0].number("stock") > 0.0);
    sandbox.simeq("run --replications 20").is(0, &["naive.d"]);
    sandbox.ok("check");
}

#[test]
fn anderson_and_hsiao_remove_the_unit_effects_that_bias_least_squares() {
    let (summary, _) = Sandbox::run(
        r#"
replications = 600
estimators = ["2sls"]
burn_in = 30
panel = { units = 1000, periods = 3 }
covariance = { kind = "cluster", by = "unit" }
exogenous = { effect = { cluster = "unit" }, e = { distribution = "t", df = 7 } }
generated.y = "0.5 * lag(y) + effect + e"
equations.differences = { formula = "diff(y) ~ 0 + lag(diff(y)) | 0 + lag(y, 2)", coefficients = { "lag(diff(y))" = 0.5 } }
"#,
    );
    summary.one("").assert_near("median_bias", 0.0);
    summary.one("").assert_near("coverage", 0.95);
}

#[test]
fn what_would_have_no_effect_or_no_order_is_refused() {
    for (old, new, said) in [
        ("(kind > 0.6)", "y", "`y` is used before it is generated"),
        ("(kind > 0.6)", "knd", "`kind`"),
        ("e = {}", "e = {}\nd = {}", "`d` is already the name"),
        (
            "[generated]",
            "[errors]\nar = 0.5\n[generated]",
            "shocks are under [exogenous]",
        ),
        (
            "formula =",
            "concentration = 5\nformula =",
            "only estimated",
        ),
        ("{ d = \"gain\" }", "{ d = { sd = 1 } }", "is one number"),
        ("{ d = \"gain\" }", "{}", "has an estimand"),
        ("y ~ d | z", "y ~ d + x | z + e", "incomplete"),
        ("* d + e", "* d + log(e)", "not a finite number"),
        (
            "replications",
            "sampler = 'wishart'\nreplications",
            "generated variables",
        ),
    ] {
        Sandbox::with(&COMPLIERS.replace(old, new))
            .simeq("run --replications 2")
            .is(2, &[said]);
    }
    let circular = "parameters.n = 50\ngenerated.d = 'y > 0'\nequations.e = { formula = 'y ~ d', \
                    coefficients.d = 1 }";
    Sandbox::with(circular)
        .simeq("run")
        .is(2, &["`d` feeds back into itself"]);
}

#[test]
fn judges_whose_leniency_is_redrawn_have_no_population_strength() {
    let text = std::fs::read_to_string(crate::common::project("experiments/judges.toml")).unwrap();
    for (fixed, strengths) in [(false, 0), (true, 1)] {
        let text = text
            .replace("[20, 50, 100]", "5")
            .replace("sd = 0.3,", &format!("sd = 0.3, fixed = {fixed},"));
        let analysis = simeq::check(&simeq::Experiment::parse(&text).unwrap()).unwrap();
        assert_eq!(
            analysis.strength_table().to_csv().lines().count(),
            1 + strengths
        );
        assert!(analysis.to_string().contains("generated by expression"));
    }
}
