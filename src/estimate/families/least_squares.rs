//! OLS and 2SLS, SUR (Zellner 1962) and 3SLS (Zellner and Theil 1962).
//!
//! Each minimises u'(W ⊗ P)u over a group of equations, for weights W, and P the identity or the
//! projection on the instruments. For one equation that is the k-class with k = 0 or 1.

use super::kclass;
use crate::error::Result;
use crate::estimate::group::QuadraticMinimum;
use crate::estimate::iteration::{Update, fixed_point};
use crate::estimate::options::Options;
use crate::estimate::{
    Convention, Coupling, EquationGroup, Estimate, Failure, FiniteMoments, Method, Regressors,
};
use crate::model::Model;
use crate::numeric::kernels::combine;
use crate::numeric::{Cholesky, Matrix};

const MOST_ITERATIONS: usize = 10_000;
/// The errors' covariance is singular if a residual keeps less than this share of its variance net
/// of the others'. Its inverse would then have no more than four right digits.
const SINGULAR_ERRORS: f64 = 1e-12;

pub fn ols(options: &Options) -> Result<Method> {
    let method = unweighted(options.convention, Regressors::Observed);
    Ok(method
        .identified_by(None)
        .finite_moments(FiniteMoments::All))
}

pub fn two_stage(options: &Options) -> Result<Method> {
    let method = unweighted(options.convention, Regressors::Fitted);
    Ok(method.finite_moments(FiniteMoments::Overidentification))
}

/// Several equations are pooled, which gives the covariances between them.
fn unweighted(convention: Convention, regressors: Regressors) -> Method {
    let k = k_of(regressors);
    let method = Method::new(convention, move |group| {
        if group.size() == 1 {
            return kclass::estimate(group, k, k, convention);
        }
        let problem = Problem::new(group, regressors, convention)?;
        let fit = problem.unweighted()?;
        let errors = problem.errors(&fit.point);
        group.estimate_if_known(&fit.point, problem.covariance(&fit, Some(&errors)))
    });
    method.coupling(Coupling::Linked)
}

fn k_of(regressors: Regressors) -> f64 {
    match regressors {
        Regressors::Observed => 0.0,
        Regressors::Fitted => 1.0,
    }
}

pub fn sur(options: &Options) -> Result<Method> {
    Ok(weighted(
        options.convention,
        Regressors::Observed,
        Update::Once,
    ))
}

pub fn iterated_sur(options: &Options) -> Result<Method> {
    Ok(weighted(
        options.convention,
        Regressors::Observed,
        Update::Repeatedly,
    ))
}

pub fn three_stage(options: &Options) -> Result<Method> {
    Ok(weighted(
        options.convention,
        Regressors::Fitted,
        Update::Once,
    ))
}

pub fn iterated_three_stage(options: &Options) -> Result<Method> {
    Ok(weighted(
        options.convention,
        Regressors::Fitted,
        Update::Repeatedly,
    ))
}

/// W is the inverse of the residuals' covariance.
fn weighted(convention: Convention, regressors: Regressors, update: Update) -> Method {
    let method = Method::new(convention, move |group| {
        Problem::new(group, regressors, convention)?.efficient(update)
    });
    let method = method.coupling(Coupling::System);
    match regressors {
        Regressors::Observed => method
            .identified_by(None)
            .finite_moments(FiniteMoments::All),
        Regressors::Fitted => method
            .finite_moments(FiniteMoments::Overidentification)
            .objecting(|model, _| {
                differing_instruments(model).map(|fault| format!("{fault}; use `five`"))
            }),
    }
}

/// Says which equations have different instruments, if any do.
pub fn differing_instruments(model: &Model) -> Option<String> {
    let first = &model.equations[0];
    let other = model
        .equations
        .iter()
        .find(|other| !other.has_instruments_of(first))?;
    Some(format!(
        "equations `{}` and `{}` have different instruments",
        first.name, other.name
    ))
}

pub struct Problem<'g, 'a> {
    group: &'g EquationGroup<'a>,
    regressors: Regressors,
    convention: Convention,
    /// The cross-products of the variables, and of their projections by P.
    observed: Matrix,
    projected: Matrix,
}

pub struct WeightedFit {
    pub point: Matrix,
    /// W, and the factor of X'(W ⊗ P)X.
    weights: Matrix,
    normal: Cholesky,
}

impl<'g, 'a> Problem<'g, 'a> {
    pub fn new(
        group: &'g EquationGroup<'a>,
        regressors: Regressors,
        convention: Convention,
    ) -> Result<Self, Failure> {
        if group
            .members
            .iter()
            .any(|member| member.equation.coordinates().exact_fit)
        {
            return Err(Failure::ExactFit);
        }
        let observed = group.cross_products(Regressors::Observed);
        let projected = match regressors {
            Regressors::Observed => observed.clone(),
            Regressors::Fitted => group.instrumented()?.cross_products(regressors),
        };
        Ok(Self {
            group,
            regressors,
            convention,
            observed,
            projected,
        })
    }

    /// The errors' covariance, from the residuals at a point.
    pub fn errors(&self, point: &[f64]) -> Matrix {
        self.group
            .error_covariance(&self.observed, point, self.convention)
    }

    fn solve(&self, weights: Matrix) -> Result<WeightedFit, Failure> {
        let criterion = self.group.weighted(&self.projected, &weights);
        let QuadraticMinimum { point, normal } = self.group.minimise_quadratic(criterion)?;
        Ok(WeightedFit {
            point,
            weights,
            normal,
        })
    }

    pub fn unweighted(&self) -> Result<WeightedFit, Failure> {
        self.solve(Matrix::from_diagonal(self.group.size(), |j| {
            self.group.unit_weight(j).powi(2)
        }))
    }

    /// The point of [`Self::unweighted`], which without restrictions each equation finds alone.
    fn first_step(&self) -> Result<Matrix, Failure> {
        if self.group.is_restricted() {
            return Ok(self.unweighted()?.point);
        }
        let mut point = Matrix::scratch(self.group.width(), 1);
        for member in &self.group.members {
            let own = kclass::solve(member.equation, k_of(self.regressors))?;
            member.set_own(&mut point, &own.point);
        }
        Ok(point)
    }

    /// The fit that is efficient if the errors are like the residuals at `point`.
    pub fn reweighted(&self, point: &[f64]) -> Result<WeightedFit, Failure> {
        let errors = Cholesky::with_tolerance(&self.errors(point), SINGULAR_ERRORS)
            .ok_or(Failure::Singular)?;
        self.solve(errors.inverse())
    }

    fn efficient(&self, update: Update) -> Result<Estimate, Failure> {
        let mut fit = self.reweighted(&self.first_step()?)?;
        if update == Update::Repeatedly {
            fit = fixed_point(
                fit,
                MOST_ITERATIONS,
                |fit| &fit.point,
                |point| self.reweighted(point),
            )?;
        }
        if self.convention.is_classical() {
            return self.group.efficient_estimate(&fit.point, &fit.normal);
        }
        self.group
            .estimate_if_known(&fit.point, self.covariance(&fit, None))
    }

    /// The covariance of the regressor coordinates. Classically it is B X'(WΣW ⊗ P)X B, with
    /// B = [X'(W ⊗ P)X]⁻¹. The errors' covariance Σ is W⁻¹ unless it is given.
    pub fn covariance(
        &self,
        fit: &WeightedFit,
        errors: Option<&Matrix>,
    ) -> Result<Matrix, Failure> {
        let group = self.group;
        let bread = group.spread(fit.normal.inverse());
        if !self.convention.is_classical() {
            let meat = robust_meat(
                group,
                self.convention,
                &fit.point,
                &fit.weights,
                |member, r| {
                    group.members[member]
                        .equation
                        .rows()
                        .column(self.regressors, r)
                },
            )?;
            return Ok(bread.sandwich(&meat));
        }
        let Some(errors) = errors else {
            return Ok(bread);
        };
        let meat = group.weighted(&self.projected, &fit.weights.sandwich(errors));
        Ok(bread.sandwich(&meat.corner(group.regressors)))
    }
}

/// The covariance of X'(W ⊗ I)u, where `column(member, r)` stands in for a regressor.
pub fn robust_meat<'a>(
    group: &EquationGroup,
    convention: Convention,
    point: &[f64],
    weights: &Matrix,
    column: impl Fn(usize, usize) -> &'a [f64],
) -> Result<Matrix, Failure> {
    let sample = &group.factored.sample;
    let size = group.size();
    let mut residuals = Matrix::scratch(sample.n, size);
    for (j, member) in group.members.iter().enumerate() {
        let scale = convention.scale(sample, member.equation.regressors(), |r| column(j, r))?;
        residuals
            .col_mut(j)
            .copy_from_slice(&scale.apply(member.residuals(point)));
    }
    let mut weighted = Matrix::scratch(sample.n, size);
    for i in 0..size {
        combine(weighted.col_mut(i), size, |j| {
            (weights[(i, j)], residuals.col(j))
        });
    }
    Ok(convention.kernel(sample)?.meat(group.regressors, |a| {
        let owner = group.owner(a);
        (
            column(owner.member, owner.index),
            weighted.col(owner.member),
        )
    }))
}
