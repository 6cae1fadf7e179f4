//! Generalised empirical likelihood (Newey and Smith 2004): minimise over the coefficients the
//! maximum over m of 2 Σ ρ(m'z_i u_i). Empirical likelihood has ρ(v) = log(1 + v), and exponential
//! tilting 1 − exp(−v). The covariance is efficient GMM's at the estimate.

use super::conditions::{Conditions, FixedWeight};
use super::cue;
use super::moment_covariance::Evaluations;
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationGroup, Estimate, Failure, FiniteMoments, Method};
use crate::numeric::kernels;
use crate::numeric::newton::{Expansion, Minimum, Objective, minimise};
use crate::numeric::{Cholesky, Matrix, dot};

/// Where no weights balance the moments, tilting's criterion is flat at its bound of 2n. The inner
/// search then stops within this distance of the bound, which no real minimum comes near.
const AT_THE_BOUND: f64 = 1e-3;

/// ρ at one value.
struct Rho {
    value: f64,
    slope: f64,
    /// √(−ρ'').
    curvature_root: f64,
}

type Carrier = fn(f64) -> Rho;

pub fn empirical(options: &Options) -> Result<Method> {
    method(options, |v| Rho {
        value: v.ln_1p(),
        slope: 1.0 / (1.0 + v),
        curvature_root: 1.0 / (1.0 + v),
    })
}

pub fn tilting(options: &Options) -> Result<Method> {
    method(options, |v| {
        let root = (-v / 2.0).exp();
        Rho {
            value: 1.0 - root * root,
            slope: root * root,
            curvature_root: root,
        }
    })
}

fn method(options: &Options, carrier: Carrier) -> Result<Method> {
    let convention = options.convention.robust();
    if !convention.is_independent() {
        return Err(Error::new(
            "empirical likelihood and exponential tilting assume independent observations",
        )
        .help("give this estimator covariance = \"hc0\", or use `cue`"));
    }
    let method = Method::new(convention, move |group| {
        estimate(group, carrier, convention)
    });
    Ok(method.finite_moments(FiniteMoments::NoneIfOveridentified))
}

/// The lower of the minima reached from two-step GMM and from CUE.
fn estimate(
    group: &EquationGroup,
    carrier: Carrier,
    convention: Convention,
) -> Result<Estimate, Failure> {
    let conditions = Conditions::new(group, convention, false, Evaluations::Search)?;
    if conditions.overidentification() == 0 {
        return conditions.one_step_estimate(&FixedWeight::TwoStage);
    }
    let saddle = Saddle { group, carrier };
    let mut best = minimise(&saddle, conditions.two_step()?.point);
    if let Ok(cue) = cue::search(&conditions) {
        Minimum::keep_lower(&mut best, minimise(&saddle, cue.point));
    }
    match best {
        Some(best) if best.value < 2.0 * group.n() - AT_THE_BOUND => {
            conditions.estimate_at(best.point)
        }
        _ => Err(Failure::NoConvergence),
    }
}

/// The inner problem at given residuals: minus the criterion, as a function of the multipliers.
struct Tilt {
    /// z_i u_i, in row i.
    scores: Matrix,
    carrier: Carrier,
}

/// [`Rho`] over the observations.
struct Carried {
    sum: f64,
    slopes: Matrix,
    curvature_roots: Matrix,
}

impl Tilt {
    /// `None` outside the domain of ρ.
    fn carried(&self, multipliers: &Matrix) -> Option<Carried> {
        let n = self.scores.rows();
        let index = Matrix::combination(n, multipliers.len(), |k| {
            (multipliers[k], self.scores.col(k))
        });
        let mut carried = Carried {
            sum: 0.0,
            slopes: Matrix::scratch(n, 1),
            curvature_roots: Matrix::scratch(n, 1),
        };
        for (i, v) in index.iter().enumerate() {
            let rho = (self.carrier)(*v);
            carried.sum += rho.value;
            carried.slopes[i] = rho.slope;
            carried.curvature_roots[i] = rho.curvature_root;
        }
        if carried.sum.is_finite() && carried.slopes.is_finite() {
            Some(carried)
        } else {
            None
        }
    }
}

impl Objective for Tilt {
    fn value(&self, multipliers: &Matrix) -> Option<f64> {
        Some(-2.0 * self.carried(multipliers)?.sum)
    }

    fn expand(&self, multipliers: &Matrix) -> Option<Expansion> {
        let carried = self.carried(multipliers)?;
        Some(Expansion {
            value: -2.0 * carried.sum,
            gradient: Matrix::vector(multipliers.len(), |k| {
                -2.0 * dot(self.scores.col(k), &carried.slopes)
            }),
            hessian: 2.0 * self.scores.times_by_row(&carried.curvature_roots).gram(),
        })
    }
}

/// The outer problem.
struct Saddle<'g, 'a> {
    group: &'g EquationGroup<'a>,
    carrier: Carrier,
}

impl Saddle<'_, '_> {
    fn tilt(&self, point: &Matrix) -> Tilt {
        let rows = self.group.only().rows();
        let residuals = rows.residuals(point);
        let mut scores = Matrix::scratch(rows.len(), rows.instruments());
        for k in 0..scores.cols() {
            kernels::multiply(scores.col_mut(k), rows.instrument(k), &residuals);
        }
        Tilt {
            scores,
            carrier: self.carrier,
        }
    }
}

fn solve_inner(tilt: &Tilt) -> Option<Minimum> {
    minimise(tilt, Matrix::zeros(tilt.scores.cols(), 1))
}

impl Objective for Saddle<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(-solve_inner(&self.tilt(point))?.value)
    }

    /// Write f(a, m) = Σ ρ(m'z_i x_i'a). At the inner maximum half the gradient is f_a, and half
    /// the Hessian f_aa − f_am f_mm⁻¹ f_ma.
    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        let rows = self.group.only().rows();
        let tilt = self.tilt(point);
        let inner = solve_inner(&tilt)?;
        let carried = tilt.carried(&inner.point)?;
        let index = rows.combine_instruments(&inner.point);
        let variables = Matrix::from_columns(rows.len(), point.len(), |r| rows.variable(r));
        let tilted = variables.times_by_row(&carried.slopes);
        // The derivatives of ρ's argument by a and by m, each times √(−ρ'').
        let by_point = variables
            .times_by_row(&index)
            .times_by_row(&carried.curvature_roots);
        let by_multipliers = tilt.scores.times_by_row(&carried.curvature_roots);

        let direct = Matrix::from_fn(rows.instruments(), point.len(), |k, r| {
            dot(rows.instrument(k), tilted.col(r))
        });
        let mixed = direct - by_multipliers.t() * &by_point;
        let through_multipliers = Cholesky::new(&by_multipliers.gram())?.whiten(mixed).gram();
        let expansion = Expansion {
            value: -inner.value,
            gradient: 2.0 * (tilted.t() * index),
            hessian: 2.0 * (through_multipliers - by_point.gram()),
        };
        Some(self.group.confine(point, expansion))
    }
}
