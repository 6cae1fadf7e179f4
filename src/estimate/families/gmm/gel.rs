//! Generalised empirical likelihood (Newey and Smith 2004): minimise over the coefficients the
//! maximum over m of 2 sum rho(m'z_i u_i). Empirical likelihood has rho(v) = log(1 + v), and
//! exponential tilting 1 - exp(-v). The covariance is efficient GMM's at the estimate.

use super::{Conditions, Evaluations, FixedWeight, cue};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Covariance, EquationGroup, Failure, FiniteMoments, Method};
use crate::numeric::kernels::{self, combine};
use crate::numeric::newton::{Expansion, Minimum, Objective, minimise};
use crate::numeric::{Cholesky, Matrix, dot};

/// rho, its derivative, and the square root of minus its second derivative.
type Carrier = fn(f64) -> [f64; 3];

pub fn empirical(options: &Options) -> Result<Method> {
    method(options, |v| [v.ln_1p(), 1.0 / (1.0 + v), 1.0 / (1.0 + v)])
}

pub fn tilting(options: &Options) -> Result<Method> {
    method(options, |v| {
        let root = (-v / 2.0).exp();
        [1.0 - root * root, root * root, root]
    })
}

fn method(options: &Options, carrier: Carrier) -> Result<Method> {
    let convention = options.convention.robust();
    if !matches!(convention.covariance, Covariance::Hc(_)) {
        return Err(Error::new("empirical likelihood and exponential tilting assume independent observations")
            .help("give this estimator covariance = \"hc0\", or use `cue`"));
    }
    let estimator = move |stack: &EquationGroup| {
        let conditions = Conditions::new(stack, convention, false, Evaluations::Search)?;
        if conditions.overidentification() == 0 {
            return conditions.sandwich(&conditions.fixed_step(&FixedWeight::TwoStage)?);
        }
        let (saddle, mut best) = (Saddle { stack, carrier }, None);
        for start in [conditions.two_step()?.point].into_iter().chain(cue::search(&conditions).map(|found| found.point))
        {
            Minimum::keep_lower(&mut best, minimise(&saddle, start));
        }
        // Where no weights balance the moments, tilting's criterion is flat at its bound of 2n.
        conditions
            .estimate_at(best.filter(|best| best.value < 2.0 * stack.n() - 1e-3).ok_or(Failure::NoConvergence)?.point)
    };
    Ok(Method::new(convention, estimator).finite_moments(FiniteMoments::NoneIfOveridentified))
}

/// The inner problem at given residuals: minus the criterion, as a function of the multipliers.
struct Tilt {
    scores: Matrix,
    carrier: Carrier,
}

impl Tilt {
    /// A column for each of the carrier's three values, a row for each observation.
    fn carried(&self, multipliers: &Matrix) -> Option<Matrix> {
        let mut index = Matrix::scratch(self.scores.rows(), 1);
        combine(&mut index, multipliers.len(), |i| (multipliers[i], self.scores.col(i)));
        let mut carried = Matrix::scratch(index.len(), 3);
        for (i, v) in index.iter().enumerate() {
            [carried[(i, 0)], carried[(i, 1)], carried[(i, 2)]] = (self.carrier)(*v);
        }
        carried.is_finite().then_some(carried)
    }
}

/// Each column of `matrix` times `factors`, row by row.
fn by_rows(matrix: &Matrix, factors: &[f64]) -> Matrix {
    let mut product = Matrix::scratch(matrix.rows(), matrix.cols());
    (0..matrix.cols()).for_each(|j| kernels::multiply(product.col_mut(j), matrix.col(j), factors));
    product
}

impl Objective for Tilt {
    fn value(&self, multipliers: &Matrix) -> Option<f64> {
        Some(-2.0 * self.carried(multipliers)?.col(0).iter().sum::<f64>())
    }

    fn expand(&self, multipliers: &Matrix) -> Option<Expansion> {
        let carried = self.carried(multipliers)?;
        Some(Expansion {
            value: -2.0 * carried.col(0).iter().sum::<f64>(),
            gradient: Matrix::vector(multipliers.len(), |i| -2.0 * dot(self.scores.col(i), carried.col(1))),
            hessian: 2.0 * by_rows(&self.scores, carried.col(2)).gram(),
        })
    }
}

/// The outer problem.
struct Saddle<'s, 'a> {
    stack: &'s EquationGroup<'a>,
    carrier: Carrier,
}

impl Saddle<'_, '_> {
    fn inner(&self, point: &Matrix) -> Option<(Tilt, Minimum)> {
        let equation = self.stack.only();
        let (rows, residuals) = (equation.rows(), equation.rows().residuals(point));
        let mut scores = Matrix::scratch(rows.len(), equation.instruments());
        (0..scores.cols()).for_each(|i| kernels::multiply(scores.col_mut(i), rows.instrument(i), &residuals));
        let tilt = Tilt { scores, carrier: self.carrier };
        minimise(&tilt, Matrix::zeros(equation.instruments(), 1)).map(|minimum| (tilt, minimum))
    }
}

impl Objective for Saddle<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(-self.inner(point)?.1.value)
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        let (rows, (tilt, Minimum { point: multipliers, value })) = (self.stack.only().rows(), self.inner(point)?);
        let carried = tilt.carried(&multipliers)?;
        let mut index = Matrix::scratch(rows.len(), 1);
        combine(&mut index, multipliers.len(), |i| (multipliers[i], rows.instrument(i)));
        let variables = Matrix::from_fn(rows.len(), point.len(), |i, r| rows.variable(r)[i]);
        let (first, slopes) =
            (by_rows(&variables, carried.col(1)), by_rows(&by_rows(&variables, &index), carried.col(2)));
        let scores = by_rows(&tilt.scores, carried.col(2));
        let direct = Matrix::from_fn(multipliers.len(), point.len(), |i, r| dot(rows.instrument(i), first.col(r)));
        let mixed = Cholesky::new(&scores.gram())?.whiten(direct - scores.t() * &slopes);
        let hessian = 2.0 * (mixed.gram() - slopes.gram());
        Some(self.stack.confine(point, Expansion { value: -value, gradient: 2.0 * (first.t() * &index), hessian }))
    }
}
