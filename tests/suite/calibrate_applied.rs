//! Calibrating to data with weights, absorbed effects or a panel.

use crate::common::{Sandbox, Table, assert_close, with_columns};

const PANEL: &str = r#"
panel = { units = 40, periods = 7 }
errors.correlation = 0.5
exogenous = { effect.cluster = "unit", z.count = 2, w = {}, u = { distribution = "uniform", min = 1, max = 4 }, f = "floor(u)" }
equations.outcome = { formula = "y ~ x + lag(y) + w", coefficients = { x = 1, "lag(y)" = 0.4 }, omitted = { effect = 2, time = 0.1 } }
equations.first = { formula = "x ~ z", coefficients.z = 0.5, omitted.effect = 1 }
"#;

/// The rows are shuffled, and some are absent or incomplete.
fn with_data() -> Sandbox {
    let sandbox = Sandbox::with(PANEL);
    sandbox.ok("draw --out drawn.csv");
    let drawn = sandbox.table("drawn.csv").0;
    let shuffled = (0..drawn.len())
        .map(|i| i * 37 % drawn.len())
        .filter(|i| i % 23 != 4);
    let rows = Table(shuffled.map(|i| drawn[i].clone()).collect());
    let with_gaps = with_columns(&rows, &["w"], |row, i| {
        vec![if i % 31 == 0 {
            f64::NAN
        } else {
            row.number("w")
        }]
    });
    sandbox.write("data.csv", with_gaps);
    sandbox
}

const STATIC: &str = "equations.e.formula = 'y ~ x + w | z1 + z2 + w'";
const DYNAMIC: &str = "unit = 'unit'\ntime = 'time'\nequations.e.formula = 'y ~ x + lag(y, 2) + \
                       lag(w) | z1 + z2 + lag(y, 2) + lag(w)'";

fn models() -> [String; 6] {
    [
        format!(
            "weights = 'u'\nabsorb = ['unit', 'time:f']\ncovariance = {{ kind = 'cluster', by = \
             'unit' }}\n{STATIC}"
        ),
        format!("weights = {{ by = 'u^2', kind = 'probability' }}\n{STATIC}"),
        format!(
            "weights = {{ by = 'f', kind = 'frequency' }}\nabsorb = 'unit'\ncovariance = \
             'hc1'\n{STATIC}"
        ),
        format!(
            "unit = 'unit'\ntime = 'time'\ncovariance = {{ kind = 'hac', lags = 2 }}\n{STATIC}"
        ),
        format!("absorb = 'unit'\nweights = 'u'\nsmall_sample = true\n{DYNAMIC}"),
        format!("covariance = {{ kind = 'hac', lags = 1 }}\n{DYNAMIC}"),
    ]
}

/// With every multiplier 1 and the strength as fitted, a sample of the experiment is the data. So
/// all that an estimator sees of them must have been carried over.
#[test]
fn the_experiment_gives_the_data_back_when_its_errors_are_the_residuals() {
    let sandbox = with_data();
    let head = "estimators = ['2sls', 'ujive', { name = 'liml', label = 'few', instruments = \
                ['I(z1 + z2^2)'] }]";
    for model in models() {
        let (fitted, _) = sandbox.fit(&format!("data = 'data.csv'\n{head}\n{model}"), "data.csv");
        sandbox.ok("calibrate model.toml --estimator 2sls --out world.toml --force");
        let mut world: toml::Table = sandbox.read("world.toml").parse().unwrap();
        world.remove("errors");
        world.remove("verdict");
        let mut exogenous = world["exogenous"].as_table().unwrap().clone();
        for (_, equation) in world["equations"].as_table_mut().unwrap() {
            let equation = equation.as_table_mut().unwrap();
            equation.remove("concentration");
            let residuals = equation
                .remove("residuals")
                .unwrap()
                .as_str()
                .unwrap()
                .to_owned();
            exogenous.insert(
                residuals.clone(),
                toml::toml! { distribution = "data" }.into(),
            );
            equation.insert("variance".into(), 0.into());
            let omitted = equation
                .entry("omitted")
                .or_insert(toml::Table::new().into());
            omitted.as_table_mut().unwrap().insert(residuals, 1.into());
        }
        world.insert("exogenous".into(), exogenous.into());
        sandbox.write("exact.toml", world.to_string());
        sandbox.ok("run exact.toml --replications 1 --set strength=1 --draws --out out");
        for estimator in ["2sls", "ujive", "few"] {
            for column in ["estimate", "std_error"] {
                let conditions = format!("estimator={estimator} term=x");
                assert_close(
                    &sandbox.table("out/draws.csv").numbers(&conditions, column),
                    &fitted.numbers(&conditions, column),
                    1e-7,
                );
            }
        }
    }
}

#[test]
fn each_model_gets_a_verdict_also_with_copies_and_gaussian_errors() {
    let sandbox = with_data();
    for (place, model) in models().iter().enumerate() {
        sandbox.write("model.toml", format!("data = 'data.csv'\n{model}"));
        let options = ["--copies 1,2", "--errors gaussian"][place % 2];
        sandbox.ok(&format!(
            "calibrate model.toml --out world{place}.toml --run --replications 200 {options}"
        ));
        let verdict = sandbox.table(&format!("results/world{place}/verdict.csv"));
        let row = verdict.one("method=ar");
        assert_eq!(row.number("worst_failure_rate"), 0.0);
        // Five Monte Carlo errors below 0.9.
        assert!(
            row.number("worst_coverage") > 0.9 - 5.0 * (0.09_f64 / 200.0).sqrt(),
            "{model}: {row:?}"
        );
    }
}

#[test]
fn frequencies_that_cannot_be_written_out_are_refused() {
    let sandbox = with_data();
    for (model, said) in [
        (
            format!("weights = {{ by = '1e5 * f', kind = 'frequency' }}\n{STATIC}"),
            "limit of 2000000",
        ),
        (
            format!("weights = {{ by = 'f', kind = 'frequency' }}\n{DYNAMIC}"),
            "no order",
        ),
    ] {
        sandbox.write("model.toml", format!("data = 'data.csv'\n{model}"));
        sandbox.simeq("calibrate model.toml").is(2, &[said]);
    }
}
