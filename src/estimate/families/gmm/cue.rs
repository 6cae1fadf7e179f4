//! Continuously updated GMM (Hansen, Heaton and Yaron 1996): minimise g(a)' S(a)⁻¹ g(a).
//!
//! The criterion ignores the scale of a, so for one endogenous regressor it lives on a half circle
//! that includes an infinite coefficient. The circle is scanned, with the exogenous regressors'
//! coefficients concentrated out, and Newton's method descends into every promising basin.

use super::conditions::{Conditions, FixedWeight};
use super::moment_covariance::{CENTRED, Evaluations};
use super::scan::AngleScan;
use crate::error::Result;
use crate::estimate::options::{Declaration, OptionKind, Options};
use crate::estimate::{
    Convention, Correction, Coupling, EquationGroup, Estimate, Failure, FiniteMoments, Method,
};
use crate::numeric::newton::{Minimum, minimise};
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
    };
    let mut method = Method::new(cue.convention, move |group| cue.estimate(group));
    if cue.is_corrected {
        method = method.corrected(Correction::Added("Newey and Windmeijer"));
    }
    method.finite_moments(FiniteMoments::NoneIfOveridentified)
}

#[derive(Clone, Copy)]
struct Cue {
    convention: Convention,
    centred: bool,
    is_corrected: bool,
}

impl Cue {
    fn conditions<'g, 'a>(
        self,
        group: &'g EquationGroup<'a>,
    ) -> Result<Conditions<'g, 'a>, Failure> {
        Conditions::new(group, self.convention, self.centred, Evaluations::Search)
    }

    fn estimate(self, group: &EquationGroup) -> Result<Estimate, Failure> {
        let conditions = self.conditions(group)?;
        if conditions.overidentification() == 0 {
            return conditions.one_step_estimate(&FixedWeight::TwoStage);
        }
        let minimum = if group.size() == 1 {
            search(&conditions)?
        } else {
            self.search_system(&conditions)?
        };
        if !self.is_corrected {
            return conditions.estimate_at(minimum.point);
        }
        let point = group.normalised(minimum.point);
        group.estimate_if_known(&point, newey_windmeijer(&conditions, &point))
    }

    /// The lower of the minima reached from two-step GMM and from each equation's own CUE.
    fn search_system(self, conditions: &Conditions) -> Result<Minimum, Failure> {
        let group = conditions.group;
        let mut start = conditions.two_step()?.point;
        let mut best = minimise(conditions, start.clone());
        if !group.is_restricted() {
            for member in &group.members {
                let alone = EquationGroup::new(group.factored, &[member.equation.index])?;
                if let Ok(own) = self.conditions(&alone).and_then(|own| search(&own)) {
                    member.set_own(&mut start, &own.point);
                }
            }
            Minimum::keep_lower(&mut best, minimise(conditions, start));
        }
        best.ok_or(Failure::NoConvergence)
    }
}

/// The lowest minimum of one equation's criterion: global for one endogenous regressor. With more,
/// the circles through LIML's direction and each other canonical one supply the starts.
pub fn search(conditions: &Conditions) -> Result<Minimum, Failure> {
    let equation = conditions.group.only();
    // A row that the regressors fit exactly makes S singular at OLS, and the criterion jump there.
    let ols = conditions
        .group
        .point(&Matrix::zeros(equation.regressors(), 1));
    conditions.covariance.factor(&ols)?;

    let directions = &equation.canonical()?.vectors;
    let mut best = None;
    for other in 1..=equation.endogenous {
        let scan = AngleScan::new(conditions, directions.col(0), directions.col(other));
        descend_into_basins(conditions, &scan, &mut best);
    }
    if equation.endogenous != 1 || best.is_none() {
        Minimum::keep_lower(
            &mut best,
            minimise(conditions, conditions.two_step()?.point),
        );
    }
    best.ok_or(Failure::NoConvergence)
}

/// Takes the basins from the most promising on, until none could hold a lower minimum.
fn descend_into_basins(conditions: &Conditions, scan: &AngleScan, best: &mut Option<Minimum>) {
    let mut floors = Matrix::vector(scan.len(), |i| scan.basin_floor(i).unwrap_or(f64::INFINITY));
    while let Some(i) = (0..floors.len()).min_by(|&a, &b| floors[a].total_cmp(&floors[b])) {
        let lowest = best.as_ref().map_or(f64::INFINITY, |best| best.value);
        if floors[i] >= lowest || floors[i].is_nan() {
            break;
        }
        floors[i] = f64::INFINITY;
        Minimum::keep_lower(best, minimise(conditions, scan.point(i)));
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
