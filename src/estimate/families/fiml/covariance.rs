//! The covariance of FIML's estimate.

use super::likelihood::{Likelihood, State};
use super::pattern::{Curvatures, Pattern};
use crate::data::WeightKind;
use crate::estimate::families::least_squares::robust_meat;
use crate::estimate::{Convention, EquationGroup, EquationSample, Estimate, Failure};
use crate::numeric::qr::least_squares;
use crate::numeric::{Cholesky, Matrix};

/// Far from the origin the residuals are rightly almost collinear, so U'U counts as singular only
/// when a pivot is within a few units of the last place.
const COLLINEAR_RESIDUALS: f64 = 1e-15;
/// A factor of the information whose pivots spread over more than this has lost half its digits.
const ILL_CONDITIONED: f64 = 1e4;

/// The 3SLS formula [X̂'(Σ⁻¹ ⊗ I)X̂]⁻¹, with regressors fitted from the restricted reduced form.
/// Those are the regressors less their response to the residuals: X̂ = X − UR'.
pub fn as_three_stage(
    likelihood: &Likelihood,
    point: &Matrix,
    convention: Convention,
) -> Result<Estimate, Failure> {
    let group = likelihood.group;
    let points = group.by_equation(point);
    let responses = likelihood
        .jacobian(&points)
        .ok_or(Failure::Singular)?
        .responses;
    let fitting = Fitting { points, responses };
    let errors = group.error_covariance(&likelihood.products, point, convention);
    let errors = Cholesky::with_tolerance(&errors, COLLINEAR_RESIDUALS).ok_or(Failure::Singular)?;
    let weights = errors.inverse();

    let fitted_products = fitting.apply(fitting.apply(likelihood.products.clone()).transpose());
    let information = match group.minimise_quadratic(group.weighted(&fitted_products, &weights)) {
        Ok(found) if found.normal.spread() < ILL_CONDITIONED => found.normal,
        _ => information_from_root(group, &fitting, &errors)?,
    };
    if convention.is_classical() {
        return group.efficient_estimate(point, &information);
    }
    let fitted = fitting.apply(group.variables(EquationSample::rows));
    let meat = robust_meat(group, convention, point, &weights, |member, r| {
        fitted.col(group.members[member].coordinate(r))
    })?;
    group.estimate(point, &group.spread(information.inverse()).sandwich(&meat))
}

/// What takes X to X̂.
struct Fitting {
    points: Matrix,
    responses: Matrix,
}

impl Fitting {
    /// X − X A R'.
    fn apply(&self, variables: Matrix) -> Matrix {
        let through_errors = &variables * &self.points * self.responses.t();
        variables - through_errors
    }
}

/// An estimate far out makes the information ill-conditioned. It is then factored by QR of its root
/// (Σ^(-1/2) ⊗ I)X̂.
fn information_from_root(
    group: &EquationGroup,
    fitting: &Fitting,
    errors: &Cholesky,
) -> Result<Cholesky, Failure> {
    let fitted = fitting.apply(group.variables(EquationSample::compressed));
    let root = errors.whiten(Matrix::identity(group.size()));
    let len = fitted.rows();
    let owners = group.owners();
    let whitened = Matrix::from_fn(len * group.size(), group.width(), |i, a| {
        root[(i / len, usize::from(owners[a]))] * fitted[(i % len, a)]
    });
    Ok(least_squares(group.restrict(whitened))
        .ok_or(Failure::NotIdentified)?
        .normal)
}

/// The inverse of the observed information, or its sandwich. The 3SLS formula would ignore
/// restrictions on the errors' covariance, which may be all that identifies an equation.
pub fn from_information(
    likelihood: &Likelihood,
    point: &Matrix,
    convention: Convention,
) -> Result<Matrix, Failure> {
    let group = likelihood.group;
    let sample = &group.factored.sample;
    let state = likelihood.state(point).ok_or(Failure::Singular)?;
    let information = 0.5
        * likelihood
            .expansion(&state)
            .ok_or(Failure::Singular)?
            .hessian;
    let mut covariance = group.spread(group.minimise_quadratic(information)?.normal.inverse());
    if let Some(pattern) = likelihood.pattern()
        && !convention.is_classical()
    {
        let scores = scores(group, &pattern, &state, point).ok_or(Failure::Singular)?;
        let ones = Matrix::filled(sample.n, 1.0);
        let meat = convention
            .kernel(sample)?
            .meat(group.regressors, |a| (scores.col(a), &ones));
        covariance = covariance.sandwich(&meat);
    }
    let size = group.regressors;
    let factors = Matrix::vector(size, |a| {
        convention.inflation(
            sample,
            group.members[group.owner(a).member].equation.regressors(),
        )
    });
    Ok(Matrix::from_fn(size, size, |a, b| {
        covariance[(a, b)] * (factors[a] * factors[b]).sqrt()
    }))
}

/// Each observation's derivative of minus the log-likelihood, net of those by the free covariances.
fn scores(
    group: &EquationGroup,
    pattern: &Pattern,
    state: &State,
    point: &Matrix,
) -> Option<Matrix> {
    let n = group.factored.sample.n;
    // A row's log-likelihood counts as often as its weight says, unless that is only its precision.
    let counts = match &group.factored.sample.weights {
        Some(weights) if weights.kind != WeightKind::Analytic => weights.values.clone(),
        _ => Matrix::filled(n, 1.0),
    };
    let precision = &state.residuals.precision;
    let variables = group.variables(EquationSample::rows);
    // U W.
    let weighted = &variables * group.by_equation(point) * precision;
    let mut of_covariances = Matrix::scratch(n, pattern.free().count());
    for (e, (i, j)) in pattern.free().enumerate() {
        for t in 0..n {
            of_covariances[(t, e)] =
                counts[t] * precision[(i, j)] - group.n() * weighted[(t, i)] * weighted[(t, j)];
        }
    }
    let mut of_coordinates = Matrix::scratch(n, group.width());
    for (j, member) in group.members.iter().enumerate() {
        for (_, a) in member.coordinates() {
            for t in 0..n {
                of_coordinates[(t, a)] = group.n() * variables[(t, a)] * weighted[(t, j)]
                    - counts[t] * state.responses[(a, j)];
            }
        }
    }
    let Curvatures {
        across,
        inverse_among,
    } = pattern.curvatures(group, &state.residuals)?;
    Some(of_coordinates - of_covariances * (inverse_among * across.transpose()))
}
