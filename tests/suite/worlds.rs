//! The worlds that `simeq calibrate` simulates.

use crate::common::{Sandbox, assert_close};

const MODEL: &str = "equations.e.formula = 'y ~ x | z1 + z2 + z3 + z4 + z5'";

/// A sandbox with a design as experiment.toml, one sample of it as data.csv, and the model of that
/// as model.toml. `head` is for both files, and `design` for the first.
pub fn sampled(concentration: f64, head: &str, design: &str) -> Sandbox {
    let sandbox = Sandbox::with(&format!(
        "{head}\n{design}\nfocus = ['e.x']\nparameters.n = 300\nexogenous.z.count = \
         5\nerrors.correlation = 0.8
        equations.e.formula = 'y ~ x'\nequations.e.concentration = {concentration}
        equations.f = {{ formula = 'x ~ z', coefficients.z = 1 }}"
    ));
    sandbox.ok("draw --out data.csv");
    sandbox.write("model.toml", format!("data = 'data.csv'\n{head}\n{MODEL}"));
    sandbox
}

#[test]
fn the_corners_are_the_ends_of_the_clr_set_and_the_centre_is_liml() {
    for covariance in ["classical", "hc0"] {
        let sandbox = sampled(60.0, &format!("covariance = '{covariance}'"), "");
        let outcome = sandbox.ok("calibrate model.toml --run --replications 10");
        assert!(
            !outcome.stderr.contains("`fiml` is left out"),
            "{}",
            outcome.stderr
        );
        sandbox.ok("fit model.toml --out fit");
        let summary = sandbox.table("results/calibrated/summary.csv");
        let truth =
            |world: usize| summary.numbers(&format!("world={world} estimator=2sls"), "truth")[0];
        let set = sandbox.table("fit/confidence_sets.csv").one("test=clr");
        let liml = sandbox
            .table("fit/coefficients.csv")
            .one("estimator=liml term=x")
            .number("estimate");
        assert_close(
            &[truth(1), truth(2), truth(3)],
            &[liml, set.number("lower"), set.number("upper")],
            1e-8,
        );
    }
}

/// Whatever the coefficient, the reduced form's errors are the data's. OLS then tends to the same
/// value in each world, where the instruments explain next to nothing.
#[test]
fn every_world_could_have_given_the_data() {
    let sandbox = sampled(1.0, "", "");
    sandbox.ok("fit model.toml --out fit");
    let ols = sandbox
        .table("fit/coefficients.csv")
        .one("estimator=ols term=x");
    for errors in ["resampled", "gaussian"] {
        sandbox.ok(&format!(
            "calibrate model.toml --errors {errors} --run --replications 200 --force"
        ));
        let worlds = sandbox
            .table("results/calibrated/summary.csv")
            .select("estimator=ols mu2=0");
        assert!(worlds.0.len() >= 2);
        for row in worlds.0 {
            let centre = row.number("truth") + row.number("median_bias");
            assert!(
                (centre - ols.number("estimate")).abs() < ols.number("std_error"),
                "{row:?}"
            );
        }
    }
}

#[test]
fn the_spread_of_ols_is_within_a_quarter_of_the_true_one() {
    for (head, design) in [
        (
            "covariance = 'hc0'",
            "equations.e.variance = '0.5 + 0.5 * z1^2'",
        ),
        (
            "covariance = { kind = 'cluster', by = 'g' }",
            "exogenous.g = { distribution = 'groups', groups = 100 }\nerrors.cluster = \
             'g'\nerrors.share = 0.6",
        ),
        ("covariance = { kind = 'hac', lags = 4 }", "errors.ar = 0.4"),
    ] {
        let sandbox = sampled(30.0, &format!("estimators = ['ols']\n{head}"), design);
        sandbox.ok("run --replications 2000 --out truth");
        sandbox.ok("calibrate model.toml");
        sandbox.ok("run calibrated.toml --set case=central --replications 1000 --out out");
        let [simulated, real] = ["out", "truth"].map(|out| {
            sandbox
                .table(&format!("{out}/summary.csv"))
                .one("estimator=ols")
                .number("sd")
        });
        assert!(
            (simulated / real - 1.0).abs() < 0.25,
            "{head}: {simulated} for {real}"
        );
    }
}

#[test]
fn every_world_obeys_the_restrictions() {
    let sandbox = Sandbox::new();
    sandbox.copy("examples/data/fish.csv", "fish.csv");
    sandbox.write(
        "model.toml",
        "data = 'fish.csv'\nendogenous = ['lavgprc']\nrestrictions = ['demand.lavgprc + \
         supply.lavgprc = 1']
        equations.demand.formula = 'ltotqty ~ lavgprc + mon + tues + wed + thurs'
        equations.supply.formula = 'ltotqty ~ lavgprc + wave2 + wave3'",
    );
    sandbox.ok("calibrate model.toml --run --replications 10");
    let summary = sandbox.table("results/calibrated/summary.csv");
    let [demand, supply] = ["demand", "supply"]
        .map(|name| summary.numbers(&format!("estimator=2sls equation={name}"), "truth"));
    let sums: Vec<f64> = demand
        .iter()
        .zip(supply)
        .map(|(demand, supply)| demand + supply)
        .collect();
    assert_close(&sums, &vec![1.0; sums.len()], 1e-9);
    assert!(demand.iter().any(|slope| (slope - demand[0]).abs() > 0.5));
}

/// With two regressors each corner lies on the boundary of the Anderson-Rubin set.
#[test]
fn the_corners_of_several_regressors_are_on_the_boundary_of_the_joint_set() {
    let sandbox = Sandbox::with(
        "parameters.n = 300\nexogenous.z.count = 2\nerrors.correlation = 0.4\nequations.e.formula \
         = 'y ~ x1 + x2'
        equations.f = { formula = 'x1 ~ z', coefficients.z1 = 0.5 }\nequations.g = { formula = 'x2 \
         ~ z', coefficients.z2 = 0.4 }",
    );
    sandbox.ok("draw --out data.csv");
    sandbox.write(
        "model.toml",
        "data = 'data.csv'\nequations.e.formula = 'y ~ x1 + x2 | z1 + z2'",
    );
    sandbox
        .simeq("calibrate model.toml --run --replications 400")
        .is(0, &["e, its instrumented coefficients jointly"]);
    let summary = sandbox.table("results/calibrated/summary.csv");
    for world in 2..=5 {
        let [first, second] = ["x1", "x2"].map(|term| {
            summary.numbers(
                &format!("world={world} estimator=2sls term={term}"),
                "truth",
            )[0]
        });
        let model = format!(
            "estimators = ['2sls']\nequations.e.formula = 'I(y - ({first}) * x1 - ({second}) * \
             x2) ~ x1 + x2 | z1 + z2'"
        );
        let (_, tests) = sandbox.fit(&model, "data.csv");
        assert_close(&[tests.one("test=ar").number("p_value")], &[0.05], 1e-6);
    }
}

#[test]
fn choose_picks_a_number_or_a_column_of_residuals() {
    let sandbox = Sandbox::with(
        "data = 'data.csv'\nparameters = { n = 3, world = [1, 2] }\nexogenous.x.distribution = \
         'data'
        equations.e = { formula = 'y ~ 0 + x', coefficients.x = 'choose(world, 2, -0.5)', \
         residuals = 'choose(world, u, `v, w`)' }",
    );
    sandbox.write("data.csv", "x,u,\"v, w\"\n1,1,4\n2,2,5\n4,3,6\n");
    for (world, slope, sizes) in [(1, 2.0, [1.0, 2.0, 3.0]), (2, -0.5, [4.0, 5.0, 6.0])] {
        sandbox.ok(&format!("draw --set world={world} --out {world}.csv"));
        let sample = sandbox.table(&format!("{world}.csv")).0;
        let errors: Vec<f64> = sample
            .iter()
            .map(|row| (row.number("y") - slope * row.number("x")).abs())
            .collect();
        assert_eq!(errors, sizes);
    }
    sandbox
        .simeq("draw --set world=3")
        .is(2, &["world", "experiment.toml:4"]);
    sandbox
        .simeq("draw --set world=1.5")
        .is(2, &["world", "experiment.toml:4"]);
}
