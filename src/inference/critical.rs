//! Critical values for 5% tests that the instruments of one endogenous regressor are weak,
//! computed from their definitions.

use crate::numeric::distribution::{
    chi_squared_tail, noncentral_chi_squared_tail, normal_density, normal_quantile, poisson_mean,
};
use crate::numeric::scalar::{bisect, integrate, threshold};
use crate::numeric::{Matrix, eigen};

/// The 95% quantile of a first-stage F with this concentration parameter.
fn f_quantile(instruments: f64, concentration: f64) -> f64 {
    threshold(|f| noncentral_chi_squared_tail(f * instruments, instruments, concentration) > 0.05)
}

/// Stock and Yogo (2005): the F above which the bias of 2SLS is at most `share` of that of OLS.
///
/// That ratio is 1F1(1; k/2; -mu^2/2) (Skeels and Windmeijer 2018), here as a Poisson mean. With
/// one instrument 2SLS has no mean.
pub fn stock_yogo_bias(instruments: usize, share: f64) -> Option<f64> {
    let shape = instruments as f64 / 2.0 - 1.0;
    let ratio =
        |concentration: f64| poisson_mean(concentration / 2.0, |j| if j == 0.0 { 1.0 } else { shape / (shape + j) });
    (instruments >= 2).then(|| f_quantile(instruments as f64, threshold(|concentration| ratio(concentration) > share)))
}

/// Stock and Yogo (2005): the F above which a nominal 5% 2SLS t test has at most this `size`.
pub fn stock_yogo_size(instruments: usize, size: f64) -> f64 {
    f_quantile(instruments as f64, threshold(|mu| worst_size(instruments, mu) > size).powi(2))
}

/// The rejection rate at perfectly correlated errors, which is the worst case.
///
/// The first-stage moments are then x ~ N(mu, 1) along their mean and have squared length
/// s^2 = x^2 + chi-squared(k - 1), and the test rejects where |s^3 - mu x s| > 1.96 mu |x|.
fn worst_size(instruments: usize, mu: f64) -> f64 {
    let rejection = |x: f64| {
        let (slope, bound) = (mu * x, normal_quantile(0.975) * mu * x.abs());
        let cubic = |s: f64| s * (s * s - slope);
        let beyond = |s: f64| chi_squared_tail(s * s - x * x, instruments as f64 - 1.0);
        let trough = (slope.max(0.0) / 3.0).sqrt();
        let below = |end: f64| beyond(bisect(trough, end, |s| cubic(s) < -bound));
        let low = if cubic(trough) < -bound { below(0.0) - below(2.0 * trough) } else { 0.0 };
        normal_density(x - mu) * (beyond(threshold(|s| cubic(s) <= bound)) + low)
    };
    (-7..7).map(|step| integrate(mu + f64::from(step), mu + f64::from(step + 1), 1e-8, &rejection)).sum()
}

/// Montiel Olea and Pflueger's (2013) simplified critical value: the effective F above which the
/// Nagar bias of 2SLS is at most `share` of its worst case, given the first stage's covariance.
pub fn effective_f(covariance: &Matrix, share: f64) -> Option<f64> {
    let (trace, largest) = (covariance.trace(), *eigen::symmetric(covariance)?.values.last()?);
    let df = trace * trace * (1.0 + 2.0 / share) / (covariance.norm_squared() + 2.0 / share * trace * largest);
    df.is_finite().then(|| f_quantile(df, df / share))
}
