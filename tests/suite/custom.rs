//! Estimators and tests of a program's own.

use simeq::{
    Estimate, Estimator, Experiment, Failure, Interval, Observations, Results, Row, RunOptions,
    Test, TestOutcome,
};

use crate::common::{Sandbox, assert_close, project, weak_design};

const CLUSTERED: &str = r#"
replications = 300
estimators = ["ols"]
tests = [{ name = "wald", estimator = "ols", restrictions = ["outcome.x = 1.2"] }]
covariance = { kind = "cluster", by = "g" }
level = 0.9
null_offset = 0.2
focus = ["outcome.x"]
parameters = { n = 120 }
exogenous = { x = { mean = 1 }, g = { distribution = "groups", groups = 30 } }
equations.outcome = { formula = "y ~ 0 + x", coefficients = { x = 1 } }
errors = { cluster = "g", share = 0.4 }
"#;

/// The 95% quantile of the normal distribution.
const Z_90: f64 = 1.644_853_626_951_472_7;

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// OLS through the origin, with clustered standard errors.
struct Clustered;

impl Estimator for Clustered {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        let (_, x) = observations.regressors().next().unwrap();
        let y = observations.outcome();
        let clusters = observations
            .clusters()
            .ok_or_else(|| observations.failure("there are no clusters"))?;
        let slope = dot(x, y) / dot(x, x);
        let mut scores = vec![0.0; y.len()];
        for (i, &cluster) in clusters.iter().enumerate() {
            scores[cluster] += x[i] * (y[i] - slope * x[i]);
        }
        Estimate::with_covariance(&[slope], &[dot(&scores, &scores) / dot(x, x).powi(2)])
    }
}

impl Test for Clustered {
    fn test(&self, observations: &Observations, null: &[f64]) -> Result<TestOutcome, Failure> {
        let estimate = self.estimate(observations)?;
        let ratio = (estimate.coefficients()[0] - null[0]) / estimate.std_errors()[0];
        Ok(TestOutcome::chi_squared(ratio * ratio, 1))
    }
}

/// The same interval, given as its own and without a standard error.
struct OnlyInterval;

impl Estimator for OnlyInterval {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        assert_eq!(observations.level(), 0.9);
        let estimate = Clustered.estimate(observations)?;
        let slope = estimate.coefficients()[0];
        let reach = Z_90 * estimate.std_errors()[0];
        Estimate::new(&[(slope, f64::NAN)]).with_intervals(&[Interval {
            lower: slope - reach,
            upper: slope + reach,
        }])
    }
}

fn row<'a>(results: &'a Results, label: &str) -> &'a Row {
    results
        .rows()
        .map(|(_, row)| row)
        .find(|row| row.label() == label)
        .unwrap()
}

fn values(row: &Row, measures: &[&str]) -> Vec<f64> {
    measures
        .iter()
        .map(|name| row.measure(name).unwrap().value.unwrap())
        .collect()
}

fn clustered() -> Experiment {
    let experiment = Experiment::parse(CLUSTERED).unwrap();
    experiment
        .with_estimator("mine", Clustered)
        .with_estimator("interval", OnlyInterval)
        .with_test("my_wald", Clustered)
}

#[test]
fn clusters_intervals_and_a_test_give_the_built_in_rows() {
    let results = simeq::run_with(&clustered(), &RunOptions::new().with_draws(true)).unwrap();
    let of_intervals = ["rmse", "coverage", "median_ci_length", "rejection_rate"];
    let built_in = row(&results, "ols");
    assert_close(
        &values(row(&results, "mine"), &["mean_std_error"]),
        &values(built_in, &["mean_std_error"]),
        1e-10,
    );
    for label in ["mine", "interval"] {
        assert_close(
            &values(row(&results, label), &of_intervals),
            &values(built_in, &of_intervals),
            1e-10,
        );
    }
    assert_eq!(row(&results, "interval").reasons().count(), 0);
    assert_eq!(
        row(&results, "interval")
            .measure("mean_std_error")
            .unwrap()
            .value,
        None
    );

    let of_tests = ["mean_statistic", "rejection_rate"];
    assert_close(
        &values(row(&results, "my_wald"), &of_tests),
        &values(row(&results, "wald"), &of_tests),
        1e-10,
    );

    let draws = results.draws_table().unwrap();
    assert_eq!(
        draws.texts("estimator").unwrap()[..3],
        ["ols", "mine", "interval"]
    );
    let upper =
        draws.numbers("estimate").unwrap()[0] + Z_90 * draws.numbers("std_error").unwrap()[0];
    assert_close(&[draws.numbers("upper").unwrap()[2]], &[upper], 1e-10);
}

#[test]
fn they_give_the_built_in_rows_of_a_fit() {
    let sample = simeq::samples(&clustered(), 1..=1)
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let fit = simeq::fit(&clustered().with_table(sample.data)).unwrap();
    let [ols, mine, interval] = fit.coefficients() else {
        panic!("{fit}")
    };
    assert_close(
        &[mine.std_error, interval.lower, interval.upper],
        &[ols.std_error, ols.lower, ols.upper],
        1e-10,
    );
    assert!(
        fit.warnings()
            .iter()
            .all(|warning| !warning.contains("standard errors")),
        "{:?}",
        fit.warnings()
    );
    let test = fit
        .tests()
        .iter()
        .find(|test| test.test == "my_wald")
        .unwrap();
    assert_close(
        &[test.statistic, test.p_value.unwrap()],
        &[ols.statistic.unwrap().powi(2), ols.p_value.unwrap()],
        1e-9,
    );
}

#[test]
fn an_estimator_and_a_test_are_tried_without_an_experiment() {
    let observations = Observations::new(&[1.0, 3.0, 2.0]).with_regressor("x", &[1.0; 3]);
    assert_eq!(
        Clustered.estimate(&observations).unwrap_err(),
        Failure::Custom
    );
    assert_eq!(observations.reason().unwrap(), "there are no clusters");

    // The residuals −1, 1 and 0 sum to −1 and 1 by cluster.
    let observations = observations.with_clusters(&[0, 1, 1]);
    let estimate = Clustered.estimate(&observations).unwrap();
    assert_close(
        &[estimate.coefficients()[0], estimate.covariance()[0]],
        &[2.0, 2.0 / 9.0],
        1e-15,
    );
    assert_close(
        &[Clustered.test(&observations, &[1.0]).unwrap().statistic()],
        &[4.5],
        1e-15,
    );
    assert_eq!(
        Estimate::with_covariance(&[1.0, 2.0], &[1.0; 3]).unwrap_err(),
        Failure::WrongLength
    );
}

/// Pure noise, which gives up for one of `reasons` reasons half of the time.
struct Noise {
    reasons: usize,
}

impl Estimator for Noise {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        let mut random = observations.random();
        if random.sign() < 0.0 {
            return Err(observations.failure(format!("=reason {}", random.index(self.reasons))));
        }
        Ok(Estimate::new(&vec![
            (1.0 + random.normal(), 1.0);
            observations.regressors().len()
        ]))
    }
}

impl Test for Noise {
    fn test(&self, observations: &Observations, _: &[f64]) -> Result<TestOutcome, Failure> {
        Ok(TestOutcome::with_p_value(
            0.0,
            2.0 * observations.random().uniform(),
        ))
    }
}

#[test]
fn own_draws_and_reasons_do_not_depend_on_threads() {
    let experiment =
        Experiment::parse(&weak_design("estimators = []\nreplications = 2000")).unwrap();
    let experiment = experiment
        .with_estimator("few", Noise { reasons: 2 })
        .with_estimator("many", Noise { reasons: 500 })
        .with_test("wild", Noise { reasons: 0 });
    let sandbox = Sandbox::new();
    for (threads, folder) in [(1, "one"), (4, "four")] {
        let options = RunOptions::new()
            .with_threads(threads)
            .with_folder(sandbox.path(folder))
            .with_draws(true);
        simeq::run_with(&experiment, &options).unwrap();
    }
    for file in ["summary.csv", "tests.csv", "draws.csv", "summary.md"] {
        assert_eq!(
            sandbox.read(&format!("one/{file}")),
            sandbox.read(&format!("four/{file}")),
            "{file}"
        );
    }
    let noise = sandbox.table("one/summary.csv").one("estimator=few k=2");
    noise.assert_near("sd", 1.0);
    noise.assert_near("coverage", 0.95);
    assert!(sandbox.read("one/draws.csv").contains(",'=reason 1,"));

    let results = Results::load(sandbox.path("one")).unwrap();
    let many = row(&results, "many");
    assert_eq!(row(&results, "few").reasons().count(), 2);
    assert_eq!(many.reasons().last().unwrap().0, "other reasons");
    assert_eq!(
        many.reasons().map(|(_, count)| count).sum::<usize>(),
        many.failures()
    );
    let (reason, count) = row(&results, "wild").reasons().next().unwrap();
    assert!(
        reason == "the p-value is not between 0 and 1" && count.abs_diff(1000) <= 100,
        "{reason}: {count}"
    );

    // The estimator's code may have changed, so a later run leaves no earlier draws beside its
    // results.
    simeq::run_with(
        &experiment,
        &RunOptions::new().with_folder(sandbox.path("one")),
    )
    .unwrap();
    assert!(!sandbox.path("one/draws.csv").exists());
}

struct Refusing;

impl Estimator for Refusing {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        Err(observations.failure("the solver gave up"))
    }
}

/// Every coefficient is 0.1, with a standard error of 1 and no word of covariances.
struct OnlyErrors;

impl Estimator for OnlyErrors {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        Ok(Estimate::new(&vec![
            (0.1, 1.0);
            observations.regressors().len()
        ]))
    }
}

#[test]
fn a_fit_gives_the_reason_and_invents_no_covariance() {
    let text = "estimators = ['ols']\nequations.a.formula = 'C ~ lag(C) + G'";
    let experiment = Experiment::parse(text)
        .unwrap()
        .with_data(project("experiments/data/klein.csv"));
    let fit = simeq::fit(
        &experiment
            .with_estimator("no", Refusing)
            .with_estimator("mine", OnlyErrors),
    )
    .unwrap();
    assert!(
        fit.warnings()
            .contains(&"`no` gave no estimate of `a`: the solver gave up".to_owned()),
        "{:?}",
        fit.warnings()
    );
    let covariance = &fit.covariances()[1];
    assert_eq!(covariance.between("a.G", "a.G"), Some(1.0));
    assert!(covariance.between("a.G", "a.const").unwrap().is_nan());

    // A multiplier's standard error needs the covariances.
    let multipliers = fit.multipliers_table();
    for (estimator, std_error) in multipliers
        .texts("estimator")
        .unwrap()
        .iter()
        .zip(multipliers.numbers("std_error").unwrap())
    {
        assert_eq!(std_error.is_nan(), estimator == "mine");
    }
}
