//! The Wald test of linear restrictions: chi-squared, or F under `small_sample`.

use super::{AppliesTo, Setup, Subject, TestInput, TestMethod, TestOutcome};
use crate::error::{Error, Result};
use crate::estimate::Listed;
use crate::estimate::options::{OptionValue, Options};
use crate::estimate::{Coupling, Failure, Method};
use crate::model::restriction::{Restriction, solve_all};
use crate::numeric::{Cholesky, Matrix};

use crate::estimate::options::{Declaration, OptionKind};

pub const RESTRICTIONS: Declaration =
    Declaration::new("restrictions", OptionKind::Equalities, "The linear restrictions to test.");
pub const ESTIMATOR: Declaration =
    Declaration::new("estimator", OptionKind::Estimator, "The estimator whose estimates are tested; 2sls by default.");

const DEFAULT_ESTIMATOR: &str = "2sls";

/// The estimator with the options that the file gives it, and whether those add anything. The
/// test's own covariance and `small_sample` come first.
fn estimator(options: &Options, setup: &Setup) -> Result<(Method, bool)> {
    let chosen = match options.word(ESTIMATOR) {
        Some(name) => Listed::choose(setup.estimators, name, options.convention)
            .map_err(|error| options.locate(ESTIMATOR, error))?,
        None => {
            let labelled = setup.estimators.iter().find(|listed| listed.label == DEFAULT_ESTIMATOR);
            Listed::choose(labelled.map_or(&[], std::slice::from_ref), DEFAULT_ESTIMATOR, options.convention)?
        }
    };
    let combined = chosen.options.overridden_by(options);
    let method = (chosen.entry.build)(&combined)?;
    let plain = (chosen.entry.build)(&Options { settings: Vec::new(), ..options.clone() });
    let is_plain = combined.settings.is_empty() && plain.is_ok_and(|plain| plain.convention == method.convention);
    Ok((method, !is_plain))
}

pub fn test(options: &Options, setup: &Setup) -> Result<TestMethod> {
    let model = setup.model;
    let Some(OptionValue::Equalities(stated)) = options.get(RESTRICTIONS) else {
        return Err(Error::new("`wald` needs its `restrictions`")
            .help("write { name = \"wald\", restrictions = [\"demand.p = -1\"] }"));
    };
    let (mut solved, mut hypotheses) = (solve_all(model), Vec::new());
    for stated in stated {
        let restriction = Restriction::new(stated, model, setup.scope)?;
        for (coefficient, _) in &restriction.weights {
            if model.equations[coefficient.equation].is_dropped(coefficient.term) {
                let message =
                    format!("`{}` is dropped as collinear, so it cannot be tested", model.names(*coefficient).1);
                return Err(Error::new(message).at(&stated.span));
            }
        }
        if solved.add(model, &restriction).map_err(|error| error.at(&stated.span))? {
            hypotheses.push(restriction);
        }
    }
    if hypotheses.is_empty() {
        return Err(options.fault(RESTRICTIONS, "there is nothing to test that the model does not impose"));
    }
    let name = options.word(ESTIMATOR).unwrap_or(DEFAULT_ESTIMATOR);
    let (method, has_listed_options) = estimator(options, setup)?;
    let involved: Vec<usize> =
        (0..model.equations.len()).filter(|&j| hypotheses.iter().any(|h| h.involves(j))).collect();
    let mut group: Vec<usize> = involved.iter().flat_map(|&j| method.group(model, j)).collect();
    group.sort_unstable();
    group.dedup();
    let apart = (method.coupling == Coupling::Equation && group.len() > 1)
        .then(|| "it gives no covariance between equations".to_owned());
    if let Some(reason) = apart.or_else(|| method.refusal(model, &group)) {
        return Err(options.fault(ESTIMATOR, format!("`{name}` cannot test this: {reason}")));
    }

    let estimated: Vec<_> = model.coefficients().filter(|c| group.contains(&c.equation)).collect();
    let weight = |i: usize, j: usize| hypotheses[i].weights.iter().find(|w| w.0 == estimated[j]).map_or(0.0, |w| w.1);
    let weights = Matrix::from_fn(hypotheses.len(), estimated.len(), weight);
    let values = Matrix::vector(hypotheses.len(), |i| hypotheses[i].value);
    let fitted = involved.iter().map(|&j| model.equations[j].layout.regressors()).max().unwrap_or(0);
    let subject = Subject { equation: involved.first().copied().filter(|_| involved.len() == 1), term: None };
    let is_beside_restriction =
        group.len() > 1 && model.cross_restrictions.iter().any(|r| !group.iter().any(|&j| r.involves(j)));
    let test = TestMethod {
        fixed: Some(subject),
        is_corrected: has_listed_options || is_beside_restriction,
        needs_rows: method.needs_rows,
        ..TestMethod::new(AppliesTo::Fixed, method.convention)
    };
    Ok(test.by(move |case: &TestInput| {
        let estimate = method.estimate(case.factored, &group)?.complete()?;
        let factor =
            Cholesky::with_tolerance(&weights.sandwich(&estimate.covariance), 1e-11).ok_or(Failure::Singular)?;
        let (wald, df) = (factor.quadratic(&(&weights * &estimate.coefficients - &values)), values.len());
        Ok(match method.convention.degrees_of_freedom(&case.factored.sample, fitted) {
            Some(df2) => TestOutcome::f(wald / df as f64, df, df2),
            None => TestOutcome::chi_squared(wald, df),
        })
    }))
}
