//! Full-information maximum likelihood.
//!
//! The log-likelihood is n log|det J| - (n/2) log det Sigma, where J is the Jacobian of the errors
//! by the endogenous variables once the identities are substituted. It does not depend on how an
//! equation is normalised, and neither does the search: Newton's method climbs from LIML, and from
//! further starts wherever weak instruments leave room for a second peak.

mod likelihood;
mod pattern;

use std::collections::BTreeSet;

use likelihood::Likelihood;

use crate::error::{Result, quoted_list};
use crate::estimate::Regressors;
use crate::estimate::families::least_squares::{Problem, robust_meat};
use crate::estimate::options::Options;
use crate::estimate::{Convention, Coupling, EquationGroup, EquationSample, Estimate, Failure, Method};
use crate::model::identification::IdentifiedBy;
use crate::model::structure::generic;
use crate::numeric::newton::{Minimum, minimise};
use crate::numeric::qr::least_squares;
use crate::numeric::{Cholesky, Matrix};

pub fn method(options: &Options) -> Result<Method> {
    let convention = options.convention;
    let method = Method::new(convention, move |stack| estimate(stack, convention));
    let method = method.coupling(Coupling::System).identified_by(Some(IdentifiedBy::Covariances));
    Ok(method.abstaining(|model| model.likelihood_fault.clone()).cautioning(unlisted_instruments).objecting(
        |model, _| model.loadings.as_ref().err().map(|fault| format!("it needs a complete linear system, and {fault}")),
    ))
}

/// The likelihood takes every predetermined term of the system as exogenous in every equation.
/// Says so where an equation's own list of instruments leaves one out.
fn unlisted_instruments(stack: &EquationGroup) -> Option<String> {
    let model = stack.factored.model;
    let terms = model.equations.iter().flat_map(|equation| &equation.terms).flat_map(|term| &term.linear);
    let all = terms.chain(model.identities.iter().flat_map(|identity| &identity.linear)).map(|&(atom, _)| atom);
    let predetermined: BTreeSet<usize> =
        all.filter(|atom| *atom > 0 && !model.endogenous_atoms.contains(atom)).collect();
    for equation in model.equations.iter().filter(|equation| equation.lists_instruments) {
        let mut unlisted = predetermined.clone();
        for &column in equation.instruments.iter().chain(&equation.regressors) {
            model.columns[column].linear.iter().for_each(|(atom, _)| _ = unlisted.remove(atom));
        }
        if !unlisted.is_empty() {
            let names = quoted_list(unlisted.into_iter().map(|atom| model.atom_name(atom)));
            return Some(format!(
                "takes {names} as exogenous in equation `{}`, whose own list does not",
                equation.name
            ));
        }
    }
    None
}

fn estimate(stack: &EquationGroup, convention: Convention) -> Result<Estimate, Failure> {
    let likelihood = Likelihood::new(stack.instrumented()?)?;
    let solved = is_limited_information(stack).then(|| limited_information(&likelihood, None)).flatten();
    let point = stack.normalised(solved.map_or_else(|| climb(&likelihood).map(|peak| peak.point), Ok)?);
    match stack.factored.model.uncorrelated.is_empty() {
        true => with_covariance(&likelihood, &point, convention)
            .or_else(|reason| stack.estimate_without_errors(&point, reason)),
        false => stack.estimate_if_known(&point, pattern::covariance(&likelihood, &point, convention)),
    }
}

/// Whether all equations but one are unrestricted reduced forms, so that the maximum is LIML's. A
/// search could only lose digits there: far out, the errors are nearly collinear.
fn is_limited_information(stack: &EquationGroup) -> bool {
    let (model, first) = (stack.factored.model, &stack.members[0].equation.stated.instruments);
    let alike = |own: &[usize]| own.len() == first.len() && own.iter().all(|column| first.contains(column));
    // Identities leave the Jacobian triangular if each endogenous regressor has its own equation.
    let has_own_equation = |column: usize| {
        model.equations.iter().any(|other| other.outcome == column && other.layout.endogenous_terms().is_empty())
    };
    let is_triangular = model.equations.iter().all(|equation| {
        equation.layout.endogenous_terms().iter().all(|&term| has_own_equation(equation.regressors[term]))
    });
    (model.identities.is_empty() || is_triangular)
        && model.uncorrelated.is_empty()
        && stack.members.iter().filter(|part| part.equation.endogenous > 0).count() == 1
        && stack.members.iter().all(|part| {
            (part.equation.endogenous > 0 || part.equation.excluded == 0) && alike(&part.equation.stated.instruments)
        })
}

fn climb(likelihood: &Likelihood) -> Result<Minimum, Failure> {
    let stack = likelihood.stack;
    let from = |start: Option<Matrix>| start.and_then(|start| minimise(likelihood, start));
    let mut best = from(limited_information(likelihood, None));
    if best.as_ref().is_some_and(|best| stands_alone(stack, &best.point, likelihood)) {
        return best.ok_or(Failure::NoConvergence);
    }
    for regressors in [Regressors::Fitted, Regressors::Observed] {
        let problem = Problem::new(stack, regressors, Convention::CLASSICAL)?;
        let Ok(first) = problem.unweighted() else { continue };
        Minimum::keep_lower(&mut best, from(problem.reweighted(&first.point).ok().map(|fit| fit.point)));
        Minimum::keep_lower(&mut best, from(Some(first.point)));
    }
    for place in (0..stack.size()).filter(|&place| stack.members[place].equation.endogenous > 0) {
        Minimum::keep_lower(&mut best, from(limited_information(likelihood, Some(place))));
    }
    // Least squares can make the Jacobian singular, as when two equations have the same terms.
    for stream in (0..4).filter(|_| stack.is_restricted() || !stack.factored.model.uncorrelated.is_empty()) {
        Minimum::keep_lower(&mut best, from(Some(stack.point(&(0.5 * generic(stack.freedom(), 1, stream))))));
    }
    best.ok_or(Failure::NoConvergence)
}

/// Each equation's LIML estimate, or for the `rival` its second canonical direction. Equations
/// with no endogenous regressor are then fitted given the others' residuals, which makes this the
/// maximum itself when they are unrestricted reduced forms.
fn limited_information(likelihood: &Likelihood, rival: Option<usize>) -> Option<Matrix> {
    let stack = likelihood.stack;
    if stack.is_restricted() {
        return None;
    }
    let mut point = Matrix::zeros(stack.width(), 1);
    for (place, part) in stack.members.iter().enumerate() {
        let direction =
            part.equation.point(part.equation.canonical().ok()?.vectors.col(usize::from(rival == Some(place))));
        part.coordinates().for_each(|(r, a)| point[a] = direction[r]);
    }
    let instrumented = || (0..stack.size()).filter(|&place| stack.members[place].equation.endogenous > 0);
    let count = instrumented().count();
    if count == 0 || count == stack.size() {
        return Some(point);
    }
    let with_residuals = &likelihood.products * stack.by_equation(&point);
    let products = stack.residual_products(&likelihood.products, &point);
    let nth = |k: usize| instrumented().nth(k).unwrap_or(0);
    let controls = Cholesky::new(&Matrix::from_fn(count, count, |i, j| products[(nth(i), nth(j))]))?;
    for part in stack.members.iter().filter(|part| part.equation.endogenous == 0) {
        let size = part.equation.regressors();
        let shared =
            controls.whiten(Matrix::from_fn(count, size + 1, |k, r| with_residuals[(part.coordinate(r), nth(k))]));
        let net = Matrix::identity(size + 1) - shared.gram();
        let solution = Cholesky::new(&net.corner(size))?.solve(Matrix::vector(size, |r| -net[(r, size)]));
        part.coordinates().for_each(|(r, a)| point[a] = solution.get(r).copied().unwrap_or(1.0));
    }
    Some(point)
}

/// Whether any higher peak would have to lie close to this one.
///
/// The likelihood ratio against the unrestricted reduced form is at least each equation's
/// Anderson-Rubin statistic. If it is small beside every equation's second canonical root, all
/// points that are as likely lie in a narrow cone around LIML.
fn stands_alone(stack: &EquationGroup, point: &Matrix, likelihood: &Likelihood) -> bool {
    let errors = |products: &Matrix| stack.residual_products(products, point);
    let Some(total) = Cholesky::new(&errors(&likelihood.products)) else { return false };
    let misfit = total.relative(&errors(&stack.cross_products(Regressors::Fitted))).trace() + 1.0 / stack.n();
    let clear = |part: &crate::estimate::group::Member| {
        part.equation.endogenous == 0 || part.equation.canonical().is_ok_and(|roots| roots.values[1] > 2.0 * misfit)
    };
    stack.factored.model.uncorrelated.is_empty() && stack.members.iter().all(clear)
}

/// The 3SLS formula, with regressors fitted from the restricted reduced form: those are the
/// regressors less their response to the residuals.
fn with_covariance(likelihood: &Likelihood, point: &Matrix, convention: Convention) -> Result<Estimate, Failure> {
    let stack = likelihood.stack;
    let points = stack.by_equation(point);
    let responses = likelihood.responses(&points).ok_or(Failure::Singular)?.0;
    let fitted = |columns: Matrix| {
        let explained = &columns * &points * responses.t();
        columns - &explained
    };
    let errors = stack.error_covariance(&likelihood.products, point, convention);
    let errors = Cholesky::with_tolerance(&errors, 1e-15).ok_or(Failure::Singular)?;
    let weights = errors.inverse();
    let information = stack.weighted(&fitted(fitted(likelihood.products.clone()).transpose()), &weights);
    // An estimate far out makes the information ill-conditioned; it is then factored from its root.
    let normal = match stack.minimise_quadratic(information) {
        Ok(found) if found.normal.spread() < 1e4 => found.normal,
        _ => {
            let (columns, root) =
                (fitted(stack.variables(EquationSample::compressed)), errors.whiten(Matrix::identity(weights.rows())));
            let (len, owners) = (columns.rows(), stack.owners());
            let entry = |i: usize, a: usize| root[(i / len, usize::from(owners[a]))] * columns[(i % len, a)];
            let whitened = stack.restrict(Matrix::from_fn(len * root.rows(), stack.width(), entry));
            least_squares(whitened).ok_or(Failure::NotIdentified)?.normal
        }
    };
    if convention.is_classical() {
        return stack.efficient_estimate(point, &normal);
    }
    let rows = fitted(stack.variables(EquationSample::rows));
    let meat =
        robust_meat(stack, convention, point, &weights, |place, r| rows.col(stack.members[place].coordinate(r)))?;
    stack.estimate(point, &stack.spread(normal.inverse()).sandwich(&meat))
}

#[cfg(test)]
mod tests;
