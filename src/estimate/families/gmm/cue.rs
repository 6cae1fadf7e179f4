//! Continuously updated GMM (Hansen, Heaton and Yaron 1996): minimise g(a)' S(a)⁻¹ g(a).

use super::conditions::{Conditions, FixedWeight};
use super::cue_search;
use super::moment_covariance::{CENTRED, Evaluations};
use crate::error::Result;
use crate::estimate::options::{Declaration, OptionKind, Options};
use crate::estimate::search::{Effort, Searched};
use crate::estimate::{
    Convention, Correction, Coupling, EquationGroup, Estimate, Failure, FiniteMoments, Method,
};
use crate::numeric::{Cholesky, Matrix};

pub const NEWEY_WINDMEIJER: Declaration = Declaration::new(
    "correction",
    OptionKind::Choice(&["newey_windmeijer"]),
    "Standard errors for many weak moments.",
);

pub fn of_equation(options: &Options) -> Result<Method> {
    let method = method(options);
    // With a classical weight it is LIML, which without endogenous regressors is OLS.
    if method.convention.is_classical() {
        return Ok(method.finite_moments(FiniteMoments::None));
    }
    Ok(method)
}

pub fn of_system(options: &Options) -> Result<Method> {
    Ok(method(options).coupling(Coupling::System))
}

fn method(options: &Options) -> Method {
    let cue = Cue {
        convention: options.robust_convention(),
        centred: options.flag(CENTRED),
        is_corrected: options.is_set(NEWEY_WINDMEIJER),
        effort: Effort::of(options),
    };
    let mut method = Method::new(cue.convention, move |group| cue.estimate(group));
    if cue.is_corrected {
        method = method.corrected(Correction::Added("Newey and Windmeijer"));
    }
    method
        .feeling_dummies(true)
        .searching(Searched::Cue)
        .finite_moments(FiniteMoments::NoneIfOveridentified)
}

#[derive(Clone, Copy)]
struct Cue {
    convention: Convention,
    centred: bool,
    is_corrected: bool,
    effort: Effort,
}

impl Cue {
    fn estimate(self, group: &EquationGroup) -> Result<Estimate, Failure> {
        let conditions =
            Conditions::new(group, self.convention, self.centred, Evaluations::Search)?;
        if conditions.overidentification() == 0 {
            return conditions.one_step_estimate(&FixedWeight::TwoStage);
        }
        let minimum = if group.size() == 1 {
            cue_search::of_equation(&conditions, self.effort)?
        } else {
            cue_search::of_system(&conditions, self.effort)?
        };
        if !self.is_corrected {
            return conditions.estimate_at(minimum.point);
        }
        let point = group.normalised(minimum.point);
        group.estimate_if_known(&point, newey_windmeijer(&conditions, &point))
    }
}

/// Newey and Windmeijer's (2009) covariance, which allows for many weak moments: H⁻¹ D'S⁻¹D H⁻¹.
/// H is half the criterion's Hessian, and D = G − cov(G, g) S⁻¹g is the part of the moments'
/// Jacobian that is uncorrelated with the moments.
fn newey_windmeijer(conditions: &Conditions, point: &Matrix) -> Result<Matrix, Failure> {
    let group = conditions.group;
    let factor = conditions.covariance.factor(point)?;
    let multipliers = factor.solve(&conditions.jacobian * point);
    let purged = &conditions.jacobian - conditions.covariance.cross_covariance(point, &multipliers);
    let free = group.embedding().columns(0..group.freedom());
    let expansion = conditions
        .criterion(point)
        .ok_or(Failure::Singular)?
        .along(&free);
    let bread = Cholesky::new(&(0.5 * expansion.hessian))
        .ok_or(Failure::Singular)?
        .inverse();
    let meat = factor.whiten(purged * free).gram();
    Ok(group.spread(bread.sandwich(&meat)))
}
