//! Estimators that users write.

use std::sync::Arc;

use super::{Convention, Correction, EquationGroup, EquationSample, Estimate, Failure, FiniteMoments, Method};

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

/// One equation's data in one sample. Every column has a value for each observation.
pub struct Observations<'a>(EquationSample<'a>);

impl<'a> Observations<'a> {
    /// The equation's name.
    pub fn equation(&self) -> &'a str {
        &self.0.stated.name
    }

    /// The left side.
    pub fn outcome(&self) -> &'a [f64] {
        self.0.factored.sample.column(self.0.stated.outcome)
    }

    /// The name and the values of each regressor, the intercept `const` included, and any that is
    /// dropped as collinear left out.
    pub fn regressors(&self) -> impl ExactSizeIterator<Item = (&'a str, &'a [f64])> + use<'a> {
        let EquationSample { factored, stated, .. } = self.0;
        let terms: Vec<usize> = (0..stated.terms.len()).filter(|&term| !stated.is_dropped(term)).collect();
        terms
            .into_iter()
            .map(|term| (stated.terms[term].name.as_str(), factored.sample.column(stated.regressors[term])))
    }

    /// The name and the values of each instrument, the exogenous regressors included.
    pub fn instruments(&self) -> impl ExactSizeIterator<Item = (&'a str, &'a [f64])> + use<'a> {
        let EquationSample { factored, stated, .. } = self.0;
        stated
            .instruments
            .iter()
            .map(|&column| (factored.model.columns[column].name.as_str(), factored.sample.column(column)))
    }
}

pub(crate) fn method(estimator: Arc<dyn Estimator>, convention: Convention) -> Method {
    let finite_moments = if estimator.has_moments() { FiniteMoments::All } else { FiniteMoments::None };
    let checked = move |group: &EquationGroup| {
        let estimate = estimator.estimate(&Observations(group.only()))?;
        let stated = group.only().stated;
        let (given, needed) = (estimate.coefficients.len(), stated.terms.len() - stated.dependences.dropped.len());
        if given != needed {
            return Err(Failure::WrongLength);
        }
        let estimate = with_dropped_terms(estimate, stated);
        if !estimate.coefficients.is_finite() {
            Err(Failure::NotFinite)
        } else if estimate.covariance.iter().any(|variance| *variance < 0.0) {
            Ok(Estimate::without_errors(estimate.coefficients, Failure::NegativeVariance))
        } else if !estimate.covariance.is_finite() {
            Ok(Estimate::without_errors(estimate.coefficients, Failure::NotFinite))
        } else {
            Ok(estimate)
        }
    };
    let method = Method::new(convention, checked)
        .identified_by(None)
        .finite_moments(finite_moments)
        .reading_rows()
        .corrected(Correction::Replaced("its own"));
    method.objecting(|model, equations| {
        (!model.equations[equations[0]].restrictions.is_empty())
            .then(|| "a custom estimator is not told of restrictions".into())
    })
}

/// The estimate with a zero for each dropped term, as the built-in estimators give it.
fn with_dropped_terms(estimate: Estimate, equation: &crate::model::Equation) -> Estimate {
    if equation.dependences.dropped.is_empty() {
        return estimate;
    }
    let mut pairs = Vec::new();
    let mut given = 0;
    for term in 0..equation.terms.len() {
        if equation.is_dropped(term) {
            pairs.push((0.0, 0.0));
        } else {
            pairs.push((estimate.coefficients[given], estimate.std_error(given)));
            given += 1;
        }
    }
    Estimate::new(&pairs)
}
