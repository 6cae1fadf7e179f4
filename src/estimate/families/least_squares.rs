//! Least squares of several equations: pooled OLS and 2SLS, SUR (Zellner 1962) and 3SLS (Zellner
//! and Theil 1962). Each minimises u'(W x P)u, for weights W and a projection P or none.

use crate::error::Result;
use crate::estimate::Regressors;
use crate::estimate::families::kclass;
use crate::estimate::group::has_settled;
use crate::estimate::options::Options;
use crate::estimate::{Convention, Coupling, EquationGroup, Estimate, Failure, FiniteMoments, Method};
use crate::model::Model;
use crate::numeric::kernels::combine;
use crate::numeric::{Cholesky, Matrix};

const MOST_ITERATIONS: usize = 10_000;

pub fn sur(options: &Options, iterated: bool) -> Result<Method> {
    Ok(generalised(options.convention, Regressors::Observed, iterated)
        .identified_by(None)
        .finite_moments(FiniteMoments::All))
}

pub fn three_stage(options: &Options, iterated: bool) -> Result<Method> {
    let method =
        generalised(options.convention, Regressors::Fitted, iterated).finite_moments(FiniteMoments::Overidentification);
    Ok(method.objecting(|model, _| differing_instruments(model).map(|fault| format!("{fault}; use `five`"))))
}

/// Says which equations have different instruments, if any do.
pub fn differing_instruments(model: &Model) -> Option<String> {
    let first = &model.equations[0];
    let same =
        |other: &[usize]| other.len() == first.instruments.len() && other.iter().all(|z| first.instruments.contains(z));
    let other = model.equations.iter().find(|equation| !same(&equation.instruments))?;
    Some(format!("equations `{}` and `{}` have different instruments", first.name, other.name))
}

fn generalised(convention: Convention, regressors: Regressors, iterated: bool) -> Method {
    let estimator = move |stack: &EquationGroup| {
        let problem = Problem::new(stack, regressors, convention)?;
        let mut fit = problem.reweighted(&problem.first_step()?)?;
        for round in (0..=MOST_ITERATIONS).take_while(|_| iterated) {
            let previous = fit.point;
            fit = problem.reweighted(&previous)?;
            match has_settled(&previous, &fit.point) {
                true => break,
                false if round == MOST_ITERATIONS => return Err(Failure::NoConvergence),
                false => {}
            }
        }
        if convention.is_classical() {
            return stack.efficient_estimate(&fit.point, &fit.normal);
        }
        stack.estimate_if_known(&fit.point, problem.covariance(&fit, None))
    };
    Method::new(convention, estimator).coupling(Coupling::System)
}

/// OLS or 2SLS of several equations, with the covariances between them.
pub fn pooled(stack: &EquationGroup, regressors: Regressors, convention: Convention) -> Result<Estimate, Failure> {
    let problem = Problem::new(stack, regressors, convention)?;
    let fit = problem.unweighted()?;
    stack.estimate_if_known(&fit.point, problem.covariance(&fit, Some(&problem.errors(&fit.point))))
}

pub struct Problem<'s, 'a> {
    stack: &'s EquationGroup<'a>,
    regressors: Regressors,
    convention: Convention,
    observed: Matrix,
    projected: Matrix,
}

pub struct WeightedFit {
    pub point: Matrix,
    weights: Matrix,
    normal: Cholesky,
}

impl<'s, 'a> Problem<'s, 'a> {
    pub fn new(stack: &'s EquationGroup<'a>, regressors: Regressors, convention: Convention) -> Result<Self, Failure> {
        if stack.members.iter().any(|part| part.equation.coordinates().exact_fit) {
            return Err(Failure::ExactFit);
        }
        let observed = stack.cross_products(Regressors::Observed);
        let projected = match regressors {
            Regressors::Observed => observed.clone(),
            Regressors::Fitted => stack.instrumented()?.cross_products(regressors),
        };
        Ok(Self { stack, regressors, convention, observed, projected })
    }

    pub fn errors(&self, point: &[f64]) -> Matrix {
        self.stack.error_covariance(&self.observed, point, self.convention)
    }

    fn solve(&self, weights: Matrix) -> Result<WeightedFit, Failure> {
        let crate::estimate::group::QuadraticMinimum { point, normal } =
            self.stack.minimise_quadratic(self.stack.weighted(&self.projected, &weights))?;
        Ok(WeightedFit { point, weights, normal })
    }

    pub fn unweighted(&self) -> Result<WeightedFit, Failure> {
        let size = self.stack.size();
        self.solve(Matrix::from_fn(size, size, |i, j| if i == j { self.stack.unit_weight(i).powi(2) } else { 0.0 }))
    }

    /// The point of [`Self::unweighted`], which without restrictions each equation finds alone.
    fn first_step(&self) -> Result<Matrix, Failure> {
        if self.stack.is_restricted() {
            return Ok(self.unweighted()?.point);
        }
        let mut point = Matrix::scratch(self.stack.width(), 1);
        for part in &self.stack.members {
            let own = kclass::solve(part.equation, f64::from(self.regressors == Regressors::Fitted))?.point;
            part.coordinates().for_each(|(r, a)| point[a] = own[r]);
        }
        Ok(point)
    }

    /// The fit that is efficient if the errors are like the residuals at `point`.
    pub fn reweighted(&self, point: &[f64]) -> Result<WeightedFit, Failure> {
        self.solve(Cholesky::with_tolerance(&self.errors(point), 1e-12).ok_or(Failure::Singular)?.inverse())
    }

    /// The covariance of the regressor coordinates. The errors' covariance is the inverse of the
    /// fit's weights unless it is given.
    pub fn covariance(&self, fit: &WeightedFit, errors: Option<&Matrix>) -> Result<Matrix, Failure> {
        let stack = self.stack;
        let bread = stack.spread(fit.normal.inverse());
        let meat = match errors {
            _ if !self.convention.is_classical() => {
                robust_meat(stack, self.convention, &fit.point, &fit.weights, |place, r| {
                    stack.members[place].equation.rows().column(self.regressors, r)
                })?
            }
            Some(errors) => stack.weighted(&self.projected, &fit.weights.sandwich(errors)).corner(stack.regressors),
            None => return Ok(bread),
        };
        Ok(bread.sandwich(&meat))
    }
}

/// The covariance of X'(W x I)u, where `column(equation, r)` stands in for a regressor.
pub fn robust_meat<'a>(
    stack: &EquationGroup,
    convention: Convention,
    point: &[f64],
    weights: &Matrix,
    column: impl Fn(usize, usize) -> &'a [f64],
) -> Result<Matrix, Failure> {
    let (sample, size) = (&stack.factored.sample, stack.size());
    let (mut residuals, mut weighted) = (Matrix::scratch(sample.n, size), Matrix::scratch(sample.n, size));
    for (j, part) in stack.members.iter().enumerate() {
        let scale = convention.scale(sample, part.equation.regressors(), |r| column(j, r))?;
        residuals.col_mut(j).copy_from_slice(&scale.apply(part.equation.rows().residuals(&part.own(point))));
    }
    (0..size).for_each(|i| combine(weighted.col_mut(i), size, |j| (weights[(i, j)], residuals.col(j))));
    Ok(convention.kernel(sample)?.meat(stack.regressors, |a| {
        let crate::estimate::group::Owner { member: place, index: r } = stack.owner(a);
        (column(place, r), weighted.col(place))
    }))
}
