//! HLIM and HFUL (Hausman, Newey, Woutersen, Chao and Swanson 2012): LIML and Fuller without the
//! own-observation terms, which makes them consistent with many instruments and unequal variances.
//!
//! With P0 the projection less its diagonal, b = (X'P0X − aX'X)⁻¹ (X'P0y − aX'y). For HLIM, a is
//! the least value ã of u'P0u / u'u. For HFUL it is (ã − c) / (1 − c), with c = (1 − ã) alpha / n.

use super::jackknife::without_own_rows;
use super::kclass::ALPHA;
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{
    Convention, Correction, Covariance, EquationGroup, EquationSample, Estimate, Failure,
    FiniteMoments, Method,
};
use crate::numeric::kernels::update;
use crate::numeric::{Matrix, dot, eigen, lu};

pub fn hlim(options: &Options) -> Result<Method> {
    method(options, 0.0)
}

pub fn hful(options: &Options) -> Result<Method> {
    method(options, options.non_negative(ALPHA, 1.0)?)
}

fn method(options: &Options, alpha: f64) -> Result<Method> {
    if !options.convention.is_independent() {
        return Err(Error::new("HLIM and HFUL assume independent observations")
            .help("give this estimator covariance = \"hc0\""));
    }
    let convention = options.convention.with(Covariance::Hc(0));
    let moments = if alpha > 0.0 {
        FiniteMoments::All
    } else {
        FiniteMoments::NoneIfOveridentified
    };
    let method = Method::new(convention, move |group| estimate(group, alpha, convention));
    Ok(method
        .finite_moments(moments)
        .objecting(|model, _| {
            model.absorbs().then(|| {
                "it is another estimator once effects are swept out, and its standard errors need \
                 their dummies; use `factor()`, or `ijive`"
                    .into()
            })
        })
        .corrected(Correction::Replaced(
            "Hausman, Newey, Woutersen, Chao and Swanson",
        )))
}

fn estimate(
    group: &EquationGroup,
    alpha: f64,
    convention: Convention,
) -> Result<Estimate, Failure> {
    let equation = group.instrumented()?.only();
    if !equation.order_holds() {
        return Err(Failure::NotIdentified);
    }
    let rows = equation.rows();
    let size = equation.regressors();
    let leverages = equation.leverages(equation.instruments())?;
    // P0 [X y], and [X y]'P0 [X y]. [X y] itself is orthonormal.
    let fits = without_own_rows(equation, size + 1, &leverages);
    let products = Matrix::from_fn(size + 1, size + 1, |r, s| {
        dot(rows.variable(r), fits.col(s))
    });

    let least = eigen::symmetric(&products)
        .ok_or(Failure::NotFinite)?
        .values[0];
    let c = (1.0 - least) * alpha / equation.n();
    let hessian = products - (least - c) / (1.0 - c) * Matrix::identity(size + 1);
    let bread = lu::invert(&hessian.corner(size))
        .ok_or(Failure::NotIdentified)?
        .matrix;
    let point = group.point(&-(&bread * hessian.block(0..size, size..size + 1)));

    let scores = Scores::new(equation, &point, &fits, leverages);
    let inflation = convention.inflation(equation.sample(), size);
    let all_slopes = equation.coordinates().readout.columns(0..size);
    // The meat costs a pass over all pairs of instruments for each column of scores. So only the wanted
    // coefficients' are taken, if no variance can be negative.
    if group.wants_only_some()
        && !has_negative_variance(&(&all_slopes * &bread), &scores.least_meat())
    {
        return group.read_out(&point, |slopes| {
            inflation * scores.along(&(slopes * &bread)).meat()
        });
    }
    let covariance = inflation * bread.sandwich(&scores.meat());
    if has_negative_variance(&all_slopes, &covariance) {
        return group.estimate_without_errors(&point, Failure::NegativeVariance);
    }
    group.estimate(&point, &covariance)
}

fn has_negative_variance(slopes: &Matrix, covariance: &Matrix) -> bool {
    slopes
        .sandwich(covariance)
        .diagonal()
        .any(|variance| variance < 0.0)
}

/// What the covariance is made of, with W = X − u u'X / u'u.
struct Scores<'a> {
    equation: EquationSample<'a>,
    /// W_i u_i, and (P0 W)_i u_i.
    own: Matrix,
    fitted: Matrix,
    leverages: Matrix,
}

impl<'a> Scores<'a> {
    fn new(equation: EquationSample<'a>, point: &Matrix, fits: &Matrix, leverages: Matrix) -> Self {
        let rows = equation.rows();
        let size = equation.regressors();
        let u = rows.residuals(point);
        let fit_of_u = fits * point;
        let slopes = 1.0 / point.norm_squared() * point;
        let mut own = Matrix::from_columns(rows.len(), size, |r| rows.variable(r));
        let mut fitted = fits.columns(0..size);
        for r in 0..size {
            update(own.col_mut(r), &u, |x, u| (x - slopes[r] * u) * u);
            update(fitted.col_mut(r), &fit_of_u, |fit, of_u| {
                fit - slopes[r] * of_u
            });
        }
        Self {
            equation,
            own,
            fitted: fitted.times_by_row(&u),
            leverages,
        }
    }

    /// Their combinations by each row of `weights`.
    fn along(&self, weights: &Matrix) -> Self {
        Self {
            equation: self.equation,
            own: &self.own * weights.t(),
            fitted: &self.fitted * weights.t(),
            leverages: self.leverages.clone(),
        }
    }

    /// The sum over i of (P0 W)_i (P0 W)_i' u_i², plus that over i ≠ j of P_ij² W_i u_i u_j W_j'.
    fn meat(&self) -> Matrix {
        let instruments = 0..self.equation.instruments();
        let of_pairs =
            self.equation
                .rows()
                .off_diagonal_products(instruments, &self.leverages, &self.own);
        self.equation.sample().outer_products(&self.fitted) + of_pairs
    }

    /// A lower bound on that. With i = j included, the second sum would be positive semi-definite.
    fn least_meat(&self) -> Matrix {
        let sample = self.equation.sample();
        sample.outer_products(&self.fitted)
            - sample.outer_products(&self.own.times_by_row(&self.leverages))
    }
}
