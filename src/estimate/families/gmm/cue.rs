//! Continuously updated GMM (Hansen, Heaton and Yaron 1996): minimise g(a)' S(a)^-1 g(a).
//!
//! The criterion ignores the scale of a, so for one endogenous regressor it lives on a half circle
//! that includes an infinite coefficient. The circle is scanned, with the exogenous regressors'
//! coefficients concentrated out, and Newton's method descends into every promising basin.

use super::scan::{AngleScan, ScanPoint};
use super::{Conditions, Evaluations, FixedWeight};
use crate::error::Result;
use crate::estimate::options::Options;
use crate::estimate::{Correction, Coupling, EquationGroup, Failure, FiniteMoments, Method};
use crate::numeric::newton::{Minimum, minimise};
use crate::numeric::{Cholesky, Matrix};

pub fn method(options: &Options, coupling: Coupling) -> Result<Method> {
    let (convention, centred) = (options.robust_convention(), options.flag("centred"));
    let is_corrected = options.word("correction").is_some();
    let estimator = move |stack: &EquationGroup| {
        let conditions = Conditions::new(stack, convention, centred, Evaluations::Search)?;
        if conditions.overidentification() == 0 {
            return conditions.sandwich(&conditions.fixed_step(&FixedWeight::TwoStage)?);
        }
        let minimum =
            if stack.size() == 1 { search(&conditions)? } else { search_system(&conditions, convention, centred)? };
        if !is_corrected {
            return conditions.estimate_at(minimum.point);
        }
        let point = stack.normalised(minimum.point);
        stack.estimate_if_known(&point, newey_windmeijer(&conditions, &point))
    };
    // With a classical weight it is LIML, which without endogenous regressors is OLS.
    let is_liml = convention.is_classical() && coupling == Coupling::Equation;
    let finite_moments = if is_liml { FiniteMoments::None } else { FiniteMoments::NoneIfOveridentified };
    Ok(Method::new(convention, estimator)
        .coupling(coupling)
        .finite_moments(finite_moments)
        .corrected(is_corrected.then_some(Correction::Added("Newey and Windmeijer"))))
}

/// Newey and Windmeijer's (2009) covariance, which allows for many weak moments: H^-1 D'S^-1 D H^-1.
/// H is half the criterion's Hessian, and D = G - cov(G, g) S^-1 g is the part of the moments'
/// Jacobian that is uncorrelated with the moments.
fn newey_windmeijer(conditions: &Conditions, point: &Matrix) -> Result<Matrix, Failure> {
    let stack = conditions.stack;
    let factor = conditions.factor(point)?;
    let multipliers = factor.solve(&conditions.jacobian * point);
    let explained = conditions.weight.cross_covariance(stack, point, &multipliers);
    let purged = &conditions.jacobian - &explained;

    let free = stack.embedding().block(0..stack.width(), 0..stack.freedom());
    let expansion = conditions.criterion(point).ok_or(Failure::Singular)?.along(&free);
    let bread = Cholesky::new(&(0.5 * expansion.hessian)).ok_or(Failure::Singular)?.inverse();
    let meat = factor.whiten(&purged * &free).gram();
    Ok(stack.spread(bread.sandwich(&meat)))
}

/// The lowest minimum of one equation's criterion: global for one endogenous regressor. With more,
/// the circles through LIML's direction and each other canonical one supply the starts.
pub fn search(conditions: &Conditions) -> Result<Minimum, Failure> {
    let equation = conditions.stack.only();
    // A row that the regressors fit exactly makes S singular at OLS, and the criterion jump there.
    conditions.factor(&conditions.stack.point(&Matrix::zeros(equation.regressors(), 1)))?;
    let directions = &equation.canonical()?.vectors;
    let mut best = None;
    for other in 1..=equation.endogenous {
        let circle = AngleScan::scan(conditions, directions.col(0), directions.col(other));
        descend_into_basins(conditions, &circle, &mut best);
    }
    if equation.endogenous != 1 || best.is_none() {
        Minimum::keep_lower(&mut best, minimise(conditions, conditions.two_step()?.point));
    }
    best.ok_or(Failure::NoConvergence)
}

fn descend_into_basins(conditions: &Conditions, circle: &AngleScan, best: &mut Option<Minimum>) {
    // The least that the criterion could plausibly reach near each station that marks a basin.
    let mut floors = Matrix::vector(circle.len(), |i| {
        let [before, here, after]: [ScanPoint; 3] =
            [i + circle.len() - 1, i, i + 1].map(|i| circle.station(i % circle.len()));
        let lowest = here.value <= before.value && here.value <= after.value;
        let falls_towards = |next: ScanPoint, way: f64| way * here.slope < 0.0 && here.value <= next.value;
        if lowest || falls_towards(before, -1.0) || falls_towards(after, 1.0) {
            here.value - here.slope.abs() * circle.spacing() - here.doubt
        } else {
            f64::INFINITY
        }
    });
    while let Some(i) = (0..floors.len()).min_by(|&a, &b| floors[a].total_cmp(&floors[b])) {
        if floors[i] >= best.as_ref().map_or(f64::INFINITY, |best| best.value) || floors[i].is_nan() {
            break;
        }
        floors[i] = f64::INFINITY;
        Minimum::keep_lower(best, minimise(conditions, circle.point(i)));
    }
}

/// The lower of the minima reached from two-step GMM and from each equation's own CUE.
fn search_system(
    conditions: &Conditions,
    convention: crate::estimate::Convention,
    centred: bool,
) -> Result<Minimum, Failure> {
    let stack = conditions.stack;
    let mut start = conditions.two_step()?.point;
    let mut best = minimise(conditions, start.clone());
    if !stack.is_restricted() {
        for part in &stack.members {
            let alone = EquationGroup::new(stack.factored, &[part.equation.index])?;
            if let Ok(own) =
                Conditions::new(&alone, convention, centred, Evaluations::Search).and_then(|own| search(&own))
            {
                part.coordinates().for_each(|(r, a)| start[a] = own.point[r]);
            }
        }
        Minimum::keep_lower(&mut best, minimise(conditions, start));
    }
    best.ok_or(Failure::NoConvergence)
}
