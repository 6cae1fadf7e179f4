//! The null distribution of Moreira's likelihood ratio, given the strength of the instruments.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::numeric::distribution::chi_squared_tail;
use crate::numeric::scalar::integrate;

/// The error allowed in each panel of the integral, far below any digit that is reported.
const PANEL_ERROR: f64 = 1e-8;
/// The least and the greatest angle at which the first panel ends, so that neither is empty.
const EARLIEST_KNEE: f64 = 1e-9;
const LATEST_KNEE: f64 = 0.4;

/// The p-value of LR given the strength r, for k instruments (Andrews, Moreira and Stock 2007):
///
/// ```text
/// 2 Γ(k/2) / (√π Γ((k − 1)/2)) ∫ P[χ²(k) > (r + LR) / (1 + r sin²a / LR)] cos^(k − 2) a da
/// ```
///
/// over a from 0 to π/2.
pub fn conditional_tail(ratio: f64, strength: f64, k: usize) -> f64 {
    if k == 1 || ratio <= 0.0 {
        return chi_squared_tail(ratio, 1.0);
    }
    let half = k as f64 / 2.0;
    let constant = 2.0 * (libm::lgamma(half) - libm::lgamma(half - 0.5)).exp() / PI.sqrt();
    let integrand = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        let bound = (strength + ratio) / (1.0 + strength * sin * sin / ratio);
        chi_squared_tail(bound, k as f64) * cos.powi(k as i32 - 2)
    };
    // The integrand rises where the bound passes k, so a panel ends there.
    let knee = (ratio / k as f64).sqrt().clamp(EARLIEST_KNEE, LATEST_KNEE);
    let integral = integrate(0.0, knee, PANEL_ERROR, &integrand)
        + integrate(knee, FRAC_PI_2, PANEL_ERROR, &integrand);
    (constant * integral).min(1.0)
}
