//! Estimators that users write.

use std::sync::Arc;

use super::observations::{Observations, observe};
use super::{Convention, Correction, Estimate, Failure, FiniteMoments, Interval, Method};
use crate::model::Equation;
use crate::numeric::Matrix;

/// An estimator of one equation, to be run beside the built-in ones. `examples/custom_estimator.rs`
/// has a whole one.
pub trait Estimator: Send + Sync {
    /// Estimates the equation on one sample. The estimate lists the regressors in their order.
    fn estimate(&self, observations: &Observations) -> Result<Estimate, Failure>;

    /// Whether the estimates have finite moments. If not, tables mark their mean bias and RMSE.
    fn has_moments(&self) -> bool {
        true
    }
}

pub(crate) fn method(estimator: Arc<dyn Estimator>, convention: Convention, level: f64) -> Method {
    let has_moments = estimator.has_moments();
    let method = Method::new(convention, move |group| {
        let equation = group.only();
        let estimate = observe(equation, convention, level, |observations| {
            estimator.estimate(observations)
        })?;
        checked(estimate, equation.stated)
    });
    of_a_user(method, has_moments).objecting(|model, equations| {
        let is_restricted = !model.equations[equations[0]].restrictions.is_empty();
        is_restricted.then(|| "a custom estimator is not told of restrictions".into())
    })
}

/// What a plan knows of an estimator that is computed outside simeq.
pub(crate) fn external(convention: Convention, has_moments: bool) -> Method {
    let mut method = of_a_user(
        Method::new(convention, |_| Err(Failure::Custom)),
        has_moments,
    );
    method.is_external = true;
    method
}

/// A method that may do anything with the rows, and has standard errors or intervals of its own.
fn of_a_user(mut method: Method, has_moments: bool) -> Method {
    let finite_moments = if has_moments {
        FiniteMoments::All
    } else {
        FiniteMoments::None
    };
    method.may_give_intervals = true;
    method
        .identified_by(None)
        .finite_moments(finite_moments)
        .reading_rows()
        .corrected(Correction::Replaced("its own"))
}

fn checked(estimate: Estimate, equation: &Equation) -> Result<Estimate, Failure> {
    if estimate.coefficients.len() != equation.estimated_terms().count() {
        return Err(Failure::WrongLength);
    }
    if !estimate.coefficients.is_finite() {
        return Err(Failure::NotFinite);
    }
    let estimate = with_dropped_terms(estimate, equation);
    if estimate
        .covariance
        .diagonal()
        .any(|variance| variance < 0.0)
    {
        Ok(estimate.without_errors(Failure::NegativeVariance))
    } else if !estimate.covariance.diagonal().all(f64::is_finite) {
        Ok(estimate.without_errors(Failure::NotFinite))
    } else {
        Ok(estimate)
    }
}

/// The estimate with a zero for each dropped term, as the built-in estimators give it.
fn with_dropped_terms(given: Estimate, equation: &Equation) -> Estimate {
    if equation.dependences.dropped.is_empty() {
        return given;
    }
    let size = equation.terms.len();
    let mut whole = Estimate::from_parts(Matrix::zeros(size, 1), Matrix::zeros(size, size));
    let mut intervals = vec![Interval::UNDEFINED; size];
    for (i, term) in equation.estimated_terms().enumerate() {
        whole.coefficients[term] = given.coefficients[i];
        intervals[term] = given.own_interval(i).unwrap_or(Interval::UNDEFINED);
        for (j, other) in equation.estimated_terms().enumerate() {
            whole.covariance[(term, other)] = given.covariance[(i, j)];
        }
    }
    whole.intervals = given.intervals.map(|_| intervals.into());
    whole
}
