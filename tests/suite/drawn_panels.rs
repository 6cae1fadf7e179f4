//! Panels in a simulation.

use crate::common::{Sandbox, Table, assert_close};

const DYNAMIC: &str = r#"
estimators = ["ols"]
focus = ["e.lag(y)"]
panel = { units = "N", periods = "T" }
parameters = { N = 400, T = 4 }
exogenous.effect = { cluster = "unit" }
equations.e = { formula = "y ~ lag(y)", coefficients = { "lag(y)" = 0.5 }, omitted = { effect = 1 } }
"#;

/// Nickell's (1981) equation 18.
fn nickell_bias(rho: f64, periods: f64) -> f64 {
    let a = 1.0 - (1.0 - rho.powf(periods)) / (periods * (1.0 - rho));
    -(1.0 + rho) / (periods - 1.0) * a / (1.0 - 2.0 * rho * a / ((1.0 - rho) * (periods - 1.0)))
}

#[test]
fn the_within_estimator_has_nickells_bias_after_a_burn_in_or_from_a_stationary_start() {
    let stationary =
        "burn_in = 0\ninitial.y = '2 * effect + start / sqrt(0.75)'\nexogenous.start = {}";
    for head in ["burn_in = 30", stationary] {
        let (summary, _) = Sandbox::run(&format!(
            "{head}\nreplications = 400\nabsorb = 'unit'{DYNAMIC}"
        ));
        summary
            .one("")
            .assert_near("mean_bias", nickell_bias(0.5, 4.0));
    }
}

#[test]
fn a_drawn_panel_has_each_units_lags_and_gives_a_fit_the_replications_estimates() {
    for head in [
        "covariance = { kind = 'hac', lags = 'n / 800' }",
        "absorb = ['unit', 'time']\ncovariance = { kind = 'cluster', by = 'unit' }",
    ] {
        let sandbox = Sandbox::with(&format!("{head}{DYNAMIC}"));
        sandbox.ok("run --replications 2 --draws --out out");
        sandbox.ok("draw --replication 2 --out data.csv");
        assert_eq!(
            sandbox.table("data.csv").numbers("unit=7", "time"),
            [0.0, 1.0, 2.0, 3.0, 4.0]
        );
        sandbox
            .simeq("fit --data data.csv --out fit")
            .is(0, &["1600 observations"]);
        for column in ["estimate", "std_error"] {
            let fitted = sandbox
                .table("fit/coefficients.csv")
                .numbers("term=lag(y)", column);
            assert_close(
                &sandbox
                    .table("out/draws.csv")
                    .numbers("replication=2", column),
                &fitted,
                1e-9,
            );
        }
    }
}

#[test]
fn autoregressions_start_again_in_each_unit() {
    const UNITS: f64 = 4000.0;
    let sandbox = Sandbox::with(
        "panel = { units = 4000, periods = 2 }\nexogenous.x.ar = 0.8\nerrors.ar = \
         0.6\nequations.e.formula = 'y ~ x + factor(time)'",
    );
    sandbox.ok("draw --out data.csv");
    let data = sandbox.table("data.csv");
    let mean_product =
        |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / UNITS;
    for (name, ar) in [("x", 0.8_f64), ("y", 0.6)] {
        let first = data.numbers("time=1", name);
        let second = data.numbers("time=2", name);
        assert!(
            (mean_product(&first, &second) - ar).abs() < 4.5 * ((1.0 + ar * ar) / UNITS).sqrt()
        );
        assert!(mean_product(&first[1..], &second).abs() < 4.5 / UNITS.sqrt());
    }
}

/// Firm 1 lacks 2003, and firm 2 its x of 2002. Without errors, y = lag(y) + x from the observed y.
#[test]
fn a_panel_of_data_starts_each_spell_from_its_own_initial_values() {
    let model = "data = 'data.csv'\nunit = 'firm'\ntime = 'year'\ninitial.y = 'seen'\nequations.e \
                 = { formula = 'y ~ 0 + lag(y) + x', coefficients = { 'lag(y)' = 1, x = 1 }, \
                 variance = 0 }\n[exogenous]\nx.distribution = 'data'\nseen.distribution = \
                 'data'\nfirm.distribution = 'data'";
    let sandbox = Sandbox::with(model);
    sandbox.write(
        "data.csv",
        "firm,year,x,seen\n2,2003,5,70\n1,2001,1,20\n1,2000,,10\n1,2002,2,30\n1,2004,9,40\n1,2005,\
         3,0\n2,2001,9,50\n2,2002,,60",
    );
    let drawn = |line: &str| -> Table {
        sandbox.ok(line);
        sandbox.table("drawn.csv")
    };
    assert_eq!(
        drawn("draw --out drawn.csv").numbers("", "y"),
        [10.0, 11.0, 13.0, 40.0, 43.0, 60.0, 65.0]
    );
    sandbox.write("longer.toml", format!("parameters.n = 5\n{model}"));
    let longer = drawn("draw longer.toml --out drawn.csv");
    assert_eq!(longer.numbers("firm=6", "y"), [10.0, 11.0]);
}

#[test]
fn a_panel_that_contradicts_the_file_is_refused() {
    for (old, new, said) in [
        (
            "T = 4",
            "T = 4, n = 100",
            "the panel has 1600 rows, but n is 100",
        ),
        ("T = 4", "T = 0.5", "periods"),
        (", periods = \"T\"", "", "`periods`"),
        (
            "panel =",
            "unit = 'effect'\npanel =",
            "whose variables are `unit` and `time`",
        ),
        ("panel =", "exogenous.time = {}\npanel =", "defined twice"),
        (
            "panel =",
            "initial.y = 'lag(effect)'\npanel =",
            "no earlier rows",
        ),
    ] {
        Sandbox::with(&DYNAMIC.replace(old, new))
            .simeq("run --replications 2")
            .is(2, &[said]);
    }
}
