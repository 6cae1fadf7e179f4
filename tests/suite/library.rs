//! The public API.

use simeq::{Estimate, Estimator, Experiment, Failure, Observations, Results};

use crate::common::{Sandbox, assert_close, project, weak_design};

/// OLS with an intercept and one regressor, which gives up when the first outcome is large.
struct Simple {
    limit: f64,
}

impl Estimator for Simple {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        let (y, x) = (observations.outcome(), observations.regressors().last().unwrap().1);
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let (centre, level) = (mean(x), mean(y));
        let slope = x.iter().zip(y).map(|(x, y)| (x - centre) * y).sum::<f64>()
            / x.iter().map(|x| (x - centre).powi(2)).sum::<f64>();
        if y[0] > self.limit {
            Err(Failure::NoConvergence)
        } else {
            Ok(Estimate::new(&[(level - slope * centre, 1.0), (slope, 1.0)]))
        }
    }
}

#[test]
fn a_custom_estimator_runs_beside_the_built_in_ones() {
    let experiment = Experiment::parse(&weak_design("estimators = ['ols']"))
        .unwrap()
        .with_replications(400)
        .with_parameter("k", "3")
        .unwrap();
    let experiment = experiment
        .with_estimator("mine", Simple { limit: f64::INFINITY })
        .with_estimator("picky", Simple { limit: 0.0 });
    let sandbox = Sandbox::new();
    simeq::run(&experiment).unwrap().save(sandbox.path("out")).unwrap();
    let results = Results::load(sandbox.path("out")).unwrap();
    let rows: Vec<_> = results.rows().collect();
    assert_eq!((&rows[1].0[..], rows[1].1.label()), (&[("n", "100"), ("k", "3")][..], "mine"));
    let rmse = |row: usize| rows[row].1.measure("rmse").unwrap().value.unwrap();
    assert_close(&[rmse(1)], &[rmse(0)], 1e-10);
    assert!(rows[1].1.failures() == 0 && rows[2].1.failures().abs_diff(200) <= 45);
    assert!(
        simeq::run(&experiment.with_estimator("ols", Simple { limit: 0.0 }))
            .unwrap_err()
            .message()
            .contains("duplicate label")
    );
}

/// Always the same estimate, with standard errors only when the first outcome is positive.
struct Doubtful;

impl Estimator for Doubtful {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        let std_error = if observations.outcome()[0] > 0.0 { 100.0 } else { f64::NAN };
        Ok(Estimate::new(&[(0.0, std_error), (3.0, std_error)]))
    }
}

#[test]
fn coverage_is_among_the_replications_that_have_an_interval() {
    let experiment = Experiment::parse(&weak_design("estimators = []\nreplications = 400")).unwrap();
    let results = simeq::run(&experiment.with_estimator("mine", Doubtful)).unwrap();
    let (_, row) = results.rows().next().unwrap();
    let value = |name| row.measure(name).unwrap().value;
    assert!(row.failures() == 0 && row.undefined_errors().abs_diff(200) <= 45);
    assert_eq!([value("rmse"), value("coverage"), value("mean_std_error")], [Some(2.0), Some(1.0), Some(100.0)]);
}

#[test]
fn a_model_is_fitted_from_rust() {
    let fit = simeq::fit(&Experiment::load(project("tests/reference/mroz.toml")).unwrap()).unwrap();
    let schooling = fit.coefficients().iter().find(|row| row.estimator == "2sls" && row.term == "educ").unwrap();
    assert_close(&[schooling.estimate], &[0.080_391_759_055], 1e-9);
    assert!(fit.warnings()[0].contains("325 of 753"));
}
