//! The jackknife Anderson-Rubin test for many instruments and unequal variances (Crudu, Mellace
//! and Sandor 2021; Mikusheva and Sun 2022).
//!
//! The statistic is the sum over i != j of P_ij u_i u_j, over the root of twice that of
//! P_ij^2 u_i^2 u_j^2, after the exogenous regressors are partialled out. It is normal as the
//! number of instruments k grows. Referring it to (chi-squared(k) - k) / sqrt(2k), which has the
//! same limit, keeps its size when they are few as well.

use super::sets::{self, CoefficientAxis, Curve};
use super::{AppliesTo, Evidence, Setup, TestInput, TestMethod, TestOutcome};
use crate::error::{Error, Result};
use crate::estimate::options::Options;
use crate::estimate::{Convention, Covariance, EquationSample, Failure};
use crate::numeric::distribution::chi_squared_tail;
use crate::numeric::kernels::{pairs, triangle, weighted_grams};
use crate::numeric::scalar::threshold;
use crate::numeric::{Matrix, dot};

pub fn test(options: &Options, _: &Setup) -> Result<TestMethod> {
    if matches!(options.convention.covariance, Covariance::Cluster(_) | Covariance::Hac(_)) {
        return Err(Error::new("`jackknife_ar` assumes independent observations")
            .help("use `ar`, which allows for this covariance"));
    }
    let joint = |case: &TestInput| {
        let equation = case.equation()?;
        let terms = equation.stated.layout.endogenous_terms();
        let weights = Matrix::vector(terms.len() + 1, |j| terms.get(j).map_or(1.0, |&term| -case.null_of(term)));
        Jackknife::new(equation).outcome(&(equation.net_factor() * &weights))
    };
    Ok(TestMethod::new(AppliesTo::AllEndogenous, Convention::CLASSICAL.robust())
        .by(joint)
        .along(|case| Ok(Box::new(Jackknife::new(case.equation()?)))))
}

/// The numerator is linear, and the variance quadratic, in the products a_r a_s of the weights on V.
struct Jackknife<'a> {
    equation: EquationSample<'a>,
    numerator: Matrix,
    variance: Matrix,
}

impl<'a> Jackknife<'a> {
    fn new(equation: EquationSample<'a>) -> Self {
        let (rows, included, width) = (equation.rows(), equation.included, equation.endogenous + 1);
        let leverages = rows.leverages(included..equation.instruments());
        let (mut products, mut numerator) =
            (Matrix::scratch(rows.len(), triangle(width)), Matrix::scratch(triangle(width), 1));
        for (pair, (r, s)) in pairs(width).enumerate() {
            let (count, x, y) =
                (if r == s { 1.0 } else { 2.0 }, rows.variable(included + r), rows.variable(included + s));
            products.col_mut(pair).iter_mut().enumerate().for_each(|(i, product)| *product = count * x[i] * y[i]);
            numerator[pair] = count * equation.explained[(r, s)] - dot(products.col(pair), &leverages);
        }
        let mut triangles = weighted_grams(equation.excluded, |i| rows.instrument(included + i), &products);
        for (entry, _) in pairs(equation.excluded).enumerate().filter(|(_, (i, j))| i != j) {
            (0..triangles.cols()).for_each(|pair| triangles[(entry, pair)] *= std::f64::consts::SQRT_2);
        }
        let own = Matrix::from_fn(rows.len(), products.cols(), |i, pair| leverages[i] * products[(i, pair)]);
        Self { equation, numerator, variance: 2.0 * (triangles.gram() - own.gram()) }
    }

    fn tail(&self, statistic: f64) -> f64 {
        let k = self.equation.excluded as f64;
        chi_squared_tail(k + (2.0 * k).sqrt() * statistic, k)
    }

    fn outcome(&self, weights: &[f64]) -> Result<TestOutcome, Failure> {
        let products: Vec<f64> = pairs(weights.len()).map(|(r, s)| weights[r] * weights[s]).collect();
        let statistic = dot(&self.numerator, &products) / self.variance.bilinear(&products, &products).sqrt();
        TestOutcome {
            statistic,
            df: Some(self.equation.excluded as f64),
            df2: None,
            evidence: Evidence::PValue(self.tail(statistic)),
        }
        .checked()
    }
}

impl Curve for Jackknife<'_> {
    fn axis(&self) -> CoefficientAxis {
        CoefficientAxis::of(self.equation)
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        self.outcome(&self.axis().direction(coefficient))
    }

    /// The roots of a quartic: the products at (-t, 1) are t^2, -t and 1.
    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        let k = self.equation.excluded as f64;
        let critical = (threshold(|x| chi_squared_tail(x, k) > alpha) - k) / (2.0 * k).sqrt();
        let mut quartic = vec![Matrix::zeros(1, 1); 5];
        for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
            let sign = if (i + j) % 2 == 0 { 1.0 } else { -1.0 };
            quartic[4 - i - j][0] +=
                sign * (self.numerator[i] * self.numerator[j] - critical * critical * self.variance[(i, j)]);
        }
        sets::polynomial_roots(&quartic).ok_or(Failure::Singular)
    }
}
