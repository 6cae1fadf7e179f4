//! Tests that users write.

use std::sync::Arc;

use super::method::{AppliesTo, TestMethod};
use super::outcome::TestOutcome;
use crate::estimate::observations::{Observations, observe};
use crate::estimate::{Convention, Failure};

pub(crate) const BAD_P_VALUE: &str = "the p-value is not between 0 and 1";

/// A test of one equation, to be run beside the built-in ones on each equation in focus.
pub trait Test: Send + Sync {
    /// Tests on one sample. `null` has a hypothesised coefficient for each regressor, in their
    /// order: the truth plus `null_offset` in a simulation, and zero on data.
    fn test(&self, observations: &Observations, null: &[f64]) -> Result<TestOutcome, Failure>;
}

pub(crate) fn method(test: Arc<dyn Test>, convention: Convention, level: f64) -> TestMethod {
    of_a_user(convention).by(move |input| {
        let equation = input.factored.equation(input.equation_index())?;
        let null: Vec<f64> = equation
            .stated
            .estimated_terms()
            .map(|term| input.null_of(term))
            .collect();
        observe(equation, convention, level, |observations| {
            let outcome = test.test(observations, &null)?.checked()?;
            if outcome.p_value().is_some_and(|p| !(0.0..=1.0).contains(&p)) {
                return Err(observations.failure(BAD_P_VALUE));
            }
            Ok(outcome)
        })
    })
}

/// What a plan knows of a test that is computed outside simeq.
pub(crate) fn external(convention: Convention) -> TestMethod {
    let mut method = of_a_user(convention);
    method.is_external = true;
    method
}

fn of_a_user(convention: Convention) -> TestMethod {
    let mut method = TestMethod::new(AppliesTo::EachEquation, convention);
    method.needs_rows = true;
    method.is_custom = true;
    method
}
