//! Errors that are made as normal ones, with all their dependence, and then given their distributions.

use std::f64::consts::PI;

use super::Distribution;
use crate::numeric::distribution::{
    chi_squared_tail, normal_cdf, normal_density, two_sided_critical,
};
use crate::numeric::random::Key;
use crate::numeric::scalar::threshold;
use crate::numeric::{Matrix, kernels};

/// A normal draw is beyond this once in 10¹⁵ times.
const REACH: f64 = 8.0;
/// The distance between the normal values whose quantiles are worked out. Cubics through those are
/// right to about seven digits.
const STEP: f64 = 1.0 / 32.0;
/// The terms of Mehler's series, and the step of the sums that give them.
const TERMS: usize = 60;
const FINE_STEP: f64 = 1.0 / 1024.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Copula {
    /// Each error is F⁻¹(Φ(x)) of its normal x, for its own distribution F.
    Gaussian,
    /// The normals of a row are all divided by one √(χ²(df) / (df − 2)): the multivariate t.
    StudentT { df: f64 },
}

/// Turns normal errors into a multivariate t with the same covariance.
pub fn share_a_divisor(errors: &mut Matrix, df: f64, key: Key) {
    let mut squares = Matrix::scratch(errors.rows(), 1);
    Distribution::ChiSquared { df }.fill(key, &mut squares);
    for j in 0..errors.cols() {
        kernels::update(errors.col_mut(j), &squares, |error, square| {
            error * ((df - 2.0) / square).sqrt()
        });
    }
}

/// The rising function that takes a standard normal to a distribution with mean 0 and variance 1.
pub struct Margin {
    distribution: Distribution,
    mean: f64,
    sd: f64,
    /// From one step below −[`REACH`] to two above it, where there is no closed form.
    quantiles: Vec<f64>,
    /// E[g(x) Hₖ(x)] of this function g, for the orthonormal Hermite polynomials from k = 1.
    hermite: Vec<f64>,
}

impl Margin {
    pub fn new(distribution: Distribution) -> Self {
        let steps = (2.0 * REACH / STEP) as usize + 4;
        let quantiles = (0..steps)
            .map_while(|i| searched_quantile(distribution, (i as f64 - 1.0) * STEP - REACH));
        let mut margin = Self {
            distribution,
            mean: distribution.mean(),
            sd: distribution.sd(),
            quantiles: quantiles.collect(),
            hermite: Vec::new(),
        };
        margin.hermite = margin.hermite_coefficients();
        margin
    }

    pub fn at(&self, x: f64) -> f64 {
        let value = match self.distribution {
            Distribution::Normal { .. } => return x,
            Distribution::LogNormal { mean, sd } => libm::exp(mean + sd * x),
            Distribution::Uniform { min, max } => min + (max - min) * normal_cdf(x),
            Distribution::Bernoulli { p } => f64::from(normal_cdf(-x) < p),
            _ => self.interpolated(x),
        };
        (value - self.mean) / self.sd
    }

    /// Lagrange's cubic through the four nearest quantiles.
    fn interpolated(&self, x: f64) -> f64 {
        let position = (x.clamp(-REACH, REACH) + REACH) / STEP;
        let t = position.fract();
        let near = &self.quantiles[position as usize..][..4];
        let outer = t * (t - 1.0) * ((t + 1.0) * near[3] - (t - 2.0) * near[0]) / 6.0;
        let inner = (t + 1.0) * (t - 2.0) * ((t - 1.0) * near[1] - t * near[2]) / 2.0;
        outer + inner
    }

    fn hermite_coefficients(&self) -> Vec<f64> {
        let mut coefficients = vec![0.0; TERMS];
        for i in 0..(2.0 * REACH / FINE_STEP) as usize {
            let x = (i as f64 + 0.5) * FINE_STEP - REACH;
            let weight = self.at(x) * normal_density(x) * FINE_STEP;
            // √(k + 1) Hₖ₊₁ = x Hₖ − √k Hₖ₋₁.
            let mut previous = 1.0;
            let mut current = x;
            for (k, coefficient) in (1_u32..).zip(&mut coefficients) {
                *coefficient += weight * current;
                let next = (x * current - f64::from(k).sqrt() * previous) / f64::from(k + 1).sqrt();
                previous = std::mem::replace(&mut current, next);
            }
        }
        coefficients
    }

    /// The correlation with another margin whose normal has the correlation r with this one's. By
    /// Mehler's formula it is Σ aₖ bₖ rᵏ, for their Hermite coefficients.
    pub fn correlation(&self, other: &Self, r: f64) -> f64 {
        if r == 1.0 && self.distribution == other.distribution {
            return 1.0;
        }
        self.hermite
            .iter()
            .zip(&other.hermite)
            .rev()
            .fold(0.0, |sum, (a, b)| r * (sum + a * b))
    }
}

/// F⁻¹(Φ(x)) for the distributions whose quantiles must be searched for.
fn searched_quantile(distribution: Distribution, x: f64) -> Option<f64> {
    let both_tails = 2.0 * normal_cdf(-x.abs());
    match distribution {
        Distribution::StudentT { df } => Some(two_sided_critical(both_tails, Some(df)).copysign(x)),
        Distribution::ChiSquared { df } => Some(threshold(|value| {
            chi_squared_tail(value, df) > normal_cdf(-x)
        })),
        // P(|X| > 2 cos a) = (2a − sin 2a) / π.
        Distribution::Semicircle => {
            let angle =
                threshold(|a| a < PI / 2.0 && (2.0 * a - libm::sin(2.0 * a)) / PI < both_tails);
            Some((2.0 * libm::cos(angle)).copysign(x))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn margins_have_the_quantiles_of_their_distributions() {
        // R's qt(0.975, 5) and qchisq(0.975, 3); the semicircle has P(X < 1) = 2/3 + √3 / 4π.
        let upper = 1.959_963_984_540_054;
        let at_one =
            crate::numeric::distribution::normal_quantile(2.0 / 3.0 + 3f64.sqrt() / (4.0 * PI));
        for (distribution, x, expected) in [
            (
                Distribution::StudentT { df: 5.0 },
                -upper,
                -2.570_581_835_636_315,
            ),
            (
                Distribution::ChiSquared { df: 3.0 },
                upper,
                9.348_403_604_496_148,
            ),
            (Distribution::Semicircle, at_one, 1.0),
        ] {
            let value = distribution.mean() + distribution.sd() * Margin::new(distribution).at(x);
            assert!(
                (value / expected - 1.0).abs() < 1e-7,
                "{distribution:?}: {value}"
            );
        }
    }

    #[test]
    fn correlations_are_those_with_closed_forms() {
        let r = 0.6_f64;
        for (distribution, expected, tolerance) in [
            (
                Distribution::Uniform { min: 0.0, max: 1.0 },
                6.0 / PI * (r / 2.0).asin(),
                1e-9,
            ),
            (
                Distribution::LogNormal { mean: 0.0, sd: 1.0 },
                r.exp_m1() / 1f64.exp_m1(),
                1e-6,
            ),
            (
                Distribution::Bernoulli { p: 0.5 },
                2.0 / PI * r.asin(),
                1e-6,
            ),
        ] {
            let margin = Margin::new(distribution);
            assert!(
                (margin.correlation(&margin, r) - expected).abs() < tolerance,
                "{distribution:?}"
            );
        }
    }
}
