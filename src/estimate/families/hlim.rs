//! HLIM and HFUL (Hausman, Newey, Woutersen, Chao and Swanson 2012): LIML and Fuller without the
//! own-observation terms, which makes them consistent with many instruments and unequal variances.
//!
//! With P0 the projection less its diagonal, b = (X'P0X - aX'X)^-1 (X'P0y - aX'y). For HLIM, a is
//! the least value of u'P0u / u'u.

use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{
    Correction, Covariance, EquationGroup, EquationSample, Estimate, Failure, FiniteMoments, Method,
};
use crate::numeric::kernels::{pairs, weighted_grams};
use crate::numeric::{Matrix, dot, eigen, lu};

pub fn hlim(options: &Options) -> Result<Method> {
    Ok(method(options, 0.0)?.finite_moments(FiniteMoments::NoneIfOveridentified))
}

pub fn hful(options: &Options) -> Result<Method> {
    let constant = options.non_negative("alpha", 1.0)?;
    Ok(method(options, constant)?.finite_moments(if constant > 0.0 {
        FiniteMoments::All
    } else {
        FiniteMoments::NoneIfOveridentified
    }))
}

fn method(options: &Options, constant: f64) -> Result<Method> {
    if matches!(options.convention.covariance, Covariance::Cluster(_) | Covariance::Hac(_)) {
        return Err(Error::new("HLIM and HFUL assume independent observations")
            .help("give this estimator covariance = \"hc0\""));
    }
    let convention = crate::estimate::Convention { covariance: Covariance::Hc(0), ..options.convention };
    let estimator = move |stack: &EquationGroup| {
        let inflation = convention.inflation(&stack.factored.sample, stack.regressors);
        estimate(stack.instrumented()?, constant, inflation)
    };
    Ok(Method::new(convention, estimator)
        .corrected(Some(Correction::Replaced("Hausman, Newey, Woutersen, Chao and Swanson"))))
}

fn estimate(stack: &EquationGroup, constant: f64, inflation: f64) -> Result<Estimate, Failure> {
    let equation = stack.only();
    if equation.excluded < equation.endogenous {
        return Err(Failure::NotIdentified);
    }
    let (rows, size) = (equation.rows(), equation.regressors());
    let leverages = rows.leverages(0..equation.instruments());
    // P0 times each variable.
    let others = Matrix::from_fn(rows.len(), size + 1, |i, r| rows.fitted(r)[i] - leverages[i] * rows.variable(r)[i]);
    let jackknifed = Matrix::from_fn(size + 1, size + 1, |r, s| dot(rows.variable(r), others.col(s)));
    let least = eigen::symmetric(&jackknifed).ok_or(Failure::NotFinite)?.values[0];
    let shift = (1.0 - least) * constant / equation.n();
    let hessian = jackknifed + -(least - shift) / (1.0 - shift) * Matrix::identity(size + 1);
    let bread = lu::invert(&hessian.corner(size)).ok_or(Failure::NotIdentified)?.matrix;
    let point = stack.point(&(&bread * Matrix::vector(size, |r| -hessian[(r, size)])));
    let covariance = inflation * bread.sandwich(&meat(equation, &point, &others, &leverages));
    let slopes =
        equation.coordinates().readout.block(0..equation.coordinates().readout.rows(), 0..size).sandwich(&covariance);
    if (0..slopes.rows()).any(|term| slopes[(term, term)] < 0.0) {
        return stack.estimate_without_errors(&point, Failure::NegativeVariance);
    }
    stack.estimate(&point, &covariance)
}

/// The sum over i of (P0 W)_i (P0 W)_i' u_i^2, plus that over i != j of P_ij^2 W_i u_i u_j W_j',
/// where W = X - u u'X / u'u.
fn meat(equation: EquationSample, point: &Matrix, others: &Matrix, leverages: &Matrix) -> Matrix {
    let (rows, size) = (equation.rows(), equation.regressors());
    let (u, others_u) = (rows.residuals(point), others * point);
    let slopes = 1.0 / point.norm_squared() * point;
    let scores = Matrix::from_fn(rows.len(), size, |i, r| (rows.variable(r)[i] - slopes[r] * u[i]) * u[i]);
    let first = Matrix::from_fn(rows.len(), size, |i, r| (others[(i, r)] - slopes[r] * others_u[i]) * u[i]).gram();
    let mut triangles = weighted_grams(equation.instruments(), |i| rows.instrument(i), &scores);
    for (entry, _) in pairs(equation.instruments()).enumerate().filter(|(_, (i, j))| i != j) {
        (0..size).for_each(|r| triangles[(entry, r)] *= std::f64::consts::SQRT_2);
    }
    let own = Matrix::from_fn(rows.len(), size, |i, r| leverages[i] * scores[(i, r)]).gram();
    first + triangles.gram() - &own
}
