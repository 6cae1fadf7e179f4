//! Finding the highest peak of the likelihood.

use smallvec::SmallVec;

use super::likelihood::Likelihood;
use crate::estimate::families::least_squares::Problem;
use crate::estimate::group::Member;
use crate::estimate::search::{Effort, Exploration};
use crate::estimate::{Convention, EquationGroup, Failure, Regressors};
use crate::model::Model;
use crate::numeric::minima::Minima;
use crate::numeric::newton::{Minimum, minimise};
use crate::numeric::{Cholesky, Matrix};

/// A peak stands alone if each equation's second canonical root is this many times its misfit.
const ALONE: f64 = 3.0;
/// The arbitrary starts before any rival is known, for each equation that calls for them.
const STARTS_PER_EQUATION: usize = 4;
/// The most arbitrary starts.
const MOST_STARTS: usize = 128;

/// The point of the maximum, not normalised.
pub fn maximum(likelihood: &Likelihood, effort: Effort) -> Result<Matrix, Failure> {
    if is_limited_information(likelihood.group)
        && let Some(point) = limited_information(likelihood, None)
    {
        return Ok(point);
    }
    Ok(climb(likelihood, effort)?.point)
}

/// Whether all equations but one are unrestricted reduced forms, so that the maximum is LIML's. A
/// search could only lose digits there: far out, the errors are nearly collinear.
fn is_limited_information(group: &EquationGroup) -> bool {
    let model = group.factored.model;
    let mut structural = 0;
    for Member { equation, .. } in &group.members {
        if equation.endogenous > 0 {
            structural += 1;
        } else if equation.excluded > 0 {
            return false;
        }
        if !equation.stated.has_instruments_of(group.only().stated) {
            return false;
        }
    }
    // Without a list of its own, the instruments include what is predetermined in the identities.
    let has_all_instruments = model
        .equations
        .iter()
        .all(|equation| !equation.lists_instruments);
    structural == 1
        && model.uncorrelated.is_empty()
        && (model.identities.is_empty() || has_all_instruments || is_triangular(model))
}

/// Identities leave the Jacobian triangular if each endogenous regressor has its own reduced form.
fn is_triangular(model: &Model) -> bool {
    for equation in &model.equations {
        for &term in equation.layout.endogenous_terms() {
            let column = equation.regressors[term];
            if !model
                .equations
                .iter()
                .any(|other| other.outcome == column && other.layout.endogenous_terms().is_empty())
            {
                return false;
            }
        }
    }
    true
}

pub fn climb(likelihood: &Likelihood, effort: Effort) -> Result<Minimum, Failure> {
    let group = likelihood.group;
    let mut peaks = Minima::default();
    if effort != Effort::Local
        && let Some(start) = limited_information(likelihood, None)
    {
        peaks.descend(likelihood, start);
    }
    if effort == Effort::Adaptive
        && let Some(peak) = peaks
            .lowest
            .take_if(|peak| stands_alone(likelihood, &peak.point))
    {
        return Ok(peak);
    }

    // 3SLS, then SUR, which exists also where only the errors' covariance identifies the system.
    for regressors in [Regressors::Fitted, Regressors::Observed] {
        let problem = Problem::new(group, regressors, Convention::CLASSICAL)?;
        let Ok(first) = problem.unweighted() else {
            continue;
        };
        let second = problem.reweighted(&first.point).unwrap_or(first);
        peaks.descend(likelihood, second.point);
        if effort == Effort::Local {
            return peaks.lowest.ok_or(Failure::NoConvergence);
        }
    }
    for (place, member) in group.members.iter().enumerate() {
        if member.equation.endogenous > 0
            && let Some(start) = limited_information(likelihood, Some(place))
        {
            peaks.descend(likelihood, start);
        }
    }
    let exploration = Exploration {
        fewest: fewest_starts(likelihood),
        most: MOST_STARTS,
        reaches: &[0.0, 0.3],
    };
    exploration
        .with_effort(effort)
        .run(group, &mut peaks, |start| minimise(likelihood, start));
    peaks.lowest.ok_or(Failure::NoConvergence)
}

/// The surfaces on which the Jacobian is singular wall the peaks off from one another. With two
/// structural equations the estimators' own starts suffice, but each further equation adds walls.
/// Under restrictions those starts are lacking or poor.
fn fewest_starts(likelihood: &Likelihood) -> usize {
    let group = likelihood.group;
    let structural = group
        .members
        .iter()
        .filter(|member| member.equation.endogenous > 0)
        .count();
    let is_restricted = group.is_restricted() || likelihood.pattern().is_some();
    STARTS_PER_EQUATION * (structural.saturating_sub(2) + usize::from(is_restricted))
}

/// Each equation's LIML estimate, or for the `rival` its second canonical direction. Equations
/// with no endogenous regressor are then fitted given the others' residuals, which makes this the
/// maximum itself when they are unrestricted reduced forms.
pub fn limited_information(likelihood: &Likelihood, rival: Option<usize>) -> Option<Matrix> {
    let group = likelihood.group;
    if group.is_restricted() {
        return None;
    }
    let mut point = Matrix::zeros(group.width(), 1);
    let mut structural = SmallVec::<[usize; 8]>::new();
    for (place, member) in group.members.iter().enumerate() {
        let root = if rival == Some(place) { 1 } else { 0 };
        let direction = member.equation.canonical().ok()?.vectors.col(root);
        member.set_own(&mut point, &member.equation.point(direction));
        if member.equation.endogenous > 0 {
            structural.push(place);
        }
    }
    let count = structural.len();
    if count == 0 || count == group.size() {
        return Some(point);
    }

    let points = group.by_equation(&point);
    let with_residuals = &likelihood.products * &points;
    let products = points.t() * &with_residuals;
    let controls = Cholesky::new(&Matrix::from_fn(count, count, |i, j| {
        products[(structural[i], structural[j])]
    }))?;
    for member in group
        .members
        .iter()
        .filter(|member| member.equation.endogenous == 0)
    {
        let size = member.equation.regressors();
        let with_controls = Matrix::from_fn(count, size + 1, |k, r| {
            with_residuals[(member.coordinate(r), structural[k])]
        });
        // The cross-products of the equation's variables net of the structural residuals.
        let net = Matrix::identity(size + 1) - controls.whiten(with_controls).gram();
        let solution = Cholesky::new(&net.corner(size))?.solve(-net.block(0..size, size..size + 1));
        for (r, a) in member.coordinates() {
            point[a] = if r < size { solution[r] } else { 1.0 };
        }
    }
    Some(point)
}

/// Whether any higher peak would have to lie close to this one.
///
/// The likelihood ratio against the unrestricted reduced form is at least each equation's
/// Anderson-Rubin statistic. If it is small beside every equation's second canonical root, all
/// points that are as likely lie in a narrow cone around LIML.
fn stands_alone(likelihood: &Likelihood, point: &Matrix) -> bool {
    let group = likelihood.group;
    if likelihood.pattern().is_some() {
        return false;
    }
    let Some(total) = Cholesky::new(&group.residual_products(&likelihood.products, point)) else {
        return false;
    };
    let explained = group.residual_products(&group.cross_products(Regressors::Fitted), point);
    let misfit = total.relative(&explained).trace() + 1.0 / group.n();
    group.members.iter().all(|Member { equation, .. }| {
        equation.endogenous == 0
            || equation
                .canonical()
                .is_ok_and(|roots| roots.values[1] > ALONE * misfit)
    })
}
