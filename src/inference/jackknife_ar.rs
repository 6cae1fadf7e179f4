//! The jackknife Anderson-Rubin test for many instruments and unequal variances (Crudu, Mellace
//! and Sandor 2021; Mikusheva and Sun 2022).
//!
//! The statistic is Σ P_ij u_i u_j / √(2 Σ P_ij² u_i² u_j²), with both sums over i ≠ j, after the
//! exogenous regressors are partialled out. It is normal as the number of instruments k grows.
//! Referring it to (χ²(k) − k) / √(2k), which has the same limit, keeps its size when they are few
//! as well.

use super::method::{AppliesTo, Setup, TestMethod};
use super::outcome::TestOutcome;
use super::sets::{self, CoefficientAxis, Curve};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationSample, Failure};
use crate::numeric::distribution::chi_squared_tail;
use crate::numeric::kernels::{pairs, triangle};
use crate::numeric::scalar::threshold;
use crate::numeric::{Matrix, dot};

pub fn test(options: &Options, _: &Setup) -> Result<TestMethod> {
    if !options.convention.is_independent() {
        return Err(
            Error::new("`jackknife_ar` assumes independent observations")
                .help("use `ar`, which allows for this covariance"),
        );
    }
    let test = TestMethod::new(AppliesTo::AllEndogenous, Convention::CLASSICAL.robust())
        .by(|input| {
            let equation = input.equation()?;
            JackknifeAr::new(equation).outcome(&input.null_residual(equation))
        })
        .along(|input| Ok(Box::new(JackknifeAr::new(input.equation()?))));
    Ok(test)
}

/// The numerator is linear, and the variance quadratic, in the products a_r a_s of the weights on
/// V.
struct JackknifeAr<'a> {
    equation: EquationSample<'a>,
    numerator: Matrix,
    variance: Matrix,
}

impl<'a> JackknifeAr<'a> {
    fn new(equation: EquationSample<'a>) -> Self {
        let rows = equation.rows();
        let width = equation.endogenous + 1;
        let excluded = equation.included..equation.instruments();
        let leverages = equation.partial_leverages();

        // u_i² is the sum over pairs (r, s) of a_r a_s times these products.
        let mut products = Matrix::scratch(rows.len(), triangle(width));
        let mut numerator = Matrix::scratch(triangle(width), 1);
        for (pair, (r, s)) in pairs(width).enumerate() {
            let count = if r == s { 1.0 } else { 2.0 };
            let left = rows.variable(equation.included + r);
            let right = rows.variable(equation.included + s);
            for (i, product) in products.col_mut(pair).iter_mut().enumerate() {
                *product = count * left[i] * right[i];
            }
            numerator[pair] =
                count * equation.explained[(r, s)] - dot(products.col(pair), &leverages);
        }
        let variance = 2.0 * rows.off_diagonal_products(excluded, &leverages, &products);
        Self {
            equation,
            numerator,
            variance,
        }
    }

    fn outcome(&self, weights: &[f64]) -> Result<TestOutcome, Failure> {
        let products: Vec<f64> = pairs(weights.len())
            .map(|(r, s)| weights[r] * weights[s])
            .collect();
        let statistic = dot(&self.numerator, &products) / self.variance.quadratic(&products).sqrt();
        let k = self.equation.excluded as f64;
        let p_value = chi_squared_tail(k + (2.0 * k).sqrt() * statistic, k);
        TestOutcome::with_p_value(statistic, p_value)
            .with_df(k)
            .checked()
    }
}

impl Curve for JackknifeAr<'_> {
    fn axis(&self) -> CoefficientAxis {
        CoefficientAxis::of(self.equation)
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        self.outcome(&self.axis().direction(coefficient))
    }

    /// The roots of a quartic: the products at (−t, 1) are t², −t and 1.
    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        let k = self.equation.excluded as f64;
        let critical = (threshold(|x| chi_squared_tail(x, k) > alpha) - k) / (2.0 * k).sqrt();
        let mut quartic = vec![Matrix::zeros(1, 1); 5];
        for i in 0..3 {
            for j in 0..3 {
                let sign = if (i + j) % 2 == 0 { 1.0 } else { -1.0 };
                let excess = self.numerator[i] * self.numerator[j]
                    - critical * critical * self.variance[(i, j)];
                quartic[4 - i - j][0] += sign * excess;
            }
        }
        sets::polynomial_roots(&quartic).ok_or(Failure::Singular)
    }
}
