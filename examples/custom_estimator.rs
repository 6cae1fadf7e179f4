//! Runs an estimator of your own beside the built-in ones: `cargo run --release --example
//! custom_estimator`.

use simeq::{Estimate, Estimator, Experiment, Failure, Observations};

/// Wald's estimator for `y ~ 0 + x`: instrumental variables with the sign of the first instrument.
struct Grouping;

impl Estimator for Grouping {
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure> {
        let (_, x) = observations
            .regressors()
            .next()
            .ok_or(Failure::WrongLength)?;
        let (_, z) = observations
            .instruments()
            .next()
            .ok_or(Failure::WrongLength)?;
        let y = observations.outcome();
        let contrast = |values: &[f64]| {
            values
                .iter()
                .zip(z)
                .map(|(value, z)| value * z.signum())
                .sum::<f64>()
        };
        let slope = contrast(y) / contrast(x);
        let squares: f64 = y.iter().zip(x).map(|(y, x)| (y - slope * x).powi(2)).sum();
        Ok(Estimate::new(&[(
            slope,
            squares.sqrt() / contrast(x).abs(),
        )]))
    }

    /// A ratio whose denominator can be zero has no mean.
    fn has_moments(&self) -> bool {
        false
    }
}

const STUDY: &str = r#"
estimators = ["ols", "2sls"]
focus = ["outcome.x"]
parameters = { n = 200, mu2 = [10, 100] }
exogenous.z = { distribution = "normal" }
errors.correlation = 0.8

[equations]
outcome = { formula = "y ~ 0 + x", coefficients = { x = 1 }, concentration = "mu2" }
first_stage = { formula = "x ~ 0 + z", coefficients = { z = 1 } }
"#;

fn main() -> simeq::Result<()> {
    let experiment = Experiment::parse(STUDY)?.with_estimator("grouping", Grouping);
    println!("{}", simeq::run(&experiment)?);
    Ok(())
}
