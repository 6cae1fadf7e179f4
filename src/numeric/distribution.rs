//! Tail probabilities and quantiles of the distributions that tests refer to.

use std::f64::consts::SQRT_2;

use statrs::function::{beta, erf, gamma};

use super::scalar::threshold;

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

pub fn normal_density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt()
}

pub fn normal_quantile(p: f64) -> f64 {
    -SQRT_2 * erf::erfc_inv(2.0 * p)
}

/// P(X > x) for a chi-squared X; with no degrees of freedom X is zero.
pub fn chi_squared_tail(x: f64, df: f64) -> f64 {
    match x {
        _ if x.is_nan() => f64::NAN,
        _ if x <= 0.0 => 1.0,
        _ if df == 0.0 || x == f64::INFINITY => 0.0,
        _ if df == 1.0 => libm::erfc((x / 2.0).sqrt()),
        _ => gamma::checked_gamma_ur(df / 2.0, x / 2.0).unwrap_or(f64::NAN),
    }
}

/// P(X > x) for an F variable.
pub fn f_tail(x: f64, df: f64, df2: f64) -> f64 {
    if x <= 0.0 {
        return 1.0;
    }
    beta::checked_beta_reg(df2 / 2.0, df / 2.0, df2 / (df2 + df * x)).unwrap_or(f64::NAN)
}

/// P(|T| > |t|) for Student's t, or for the normal where `df` is `None`.
pub fn two_sided_tail(t: f64, df: Option<f64>) -> f64 {
    df.map_or_else(|| 2.0 * normal_cdf(-t.abs()), |df| f_tail(t * t, 1.0, df))
}

/// The c with `two_sided_tail(c, df) == alpha`.
pub fn two_sided_critical(alpha: f64, df: Option<f64>) -> f64 {
    match df {
        None => -normal_quantile(alpha / 2.0),
        Some(_) => threshold(|t| two_sided_tail(t, df) > alpha),
    }
}

/// P(X > x) for a noncentral chi-squared X, as a Poisson mixture of central ones. Two more degrees of
/// freedom add (x/2)^a exp(−x/2) / Γ(a + 1) to a central tail, where a is half of those it had.
pub fn noncentral_chi_squared_tail(x: f64, df: f64, noncentrality: f64) -> f64 {
    if x <= 0.0 {
        return 1.0;
    }
    let mut next_tail = None;
    poisson_mean(noncentrality / 2.0, |j| {
        let tail = next_tail.unwrap_or_else(|| chi_squared_tail(x, df + 2.0 * j));
        next_tail = Some(tail + poisson_mass(x / 2.0, df / 2.0 + j));
        tail
    })
}

fn poisson_mass(rate: f64, count: f64) -> f64 {
    (count * rate.ln() - rate - libm::lgamma(count + 1.0)).exp()
}

/// The mean of a bounded `function` of a Poisson variable, which is called on successive counts.
pub fn poisson_mean(rate: f64, mut function: impl FnMut(f64) -> f64) -> f64 {
    if rate <= 0.0 {
        return function(0.0);
    }
    let reach = 8.0 * rate.sqrt() + 20.0;
    ((rate - reach) as u64..(rate + reach) as u64)
        .map(|j| poisson_mass(rate, j as f64) * function(j as f64))
        .sum()
}

/// Some hits among some trials.
#[derive(Clone, Copy)]
pub struct Share {
    pub hits: f64,
    pub trials: f64,
}

impl Share {
    pub fn at_rate(rate: f64, trials: f64) -> Self {
        Self {
            hits: (rate.clamp(0.0, 1.0) * trials).round(),
            trials,
        }
    }
}

/// The two-sided p-value of Fisher's exact test that two shares are equal: twice the
/// hypergeometric tail from the first one's hits outwards.
pub fn fisher_exact(first: Share, second: Share) -> f64 {
    /// The tail's terms fall ever faster, so those below this share of its first add nothing.
    const NEGLIGIBLE: f64 = 1e-12;
    let all_hits = first.hits + second.hits;
    let all_trials = first.trials + second.trials;
    let mass = |hits: f64| {
        (log_choose(first.trials, hits) + log_choose(second.trials, all_hits - hits)
            - log_choose(all_trials, all_hits))
        .exp()
    };
    let outward = if first.hits * all_trials < all_hits * first.trials {
        -1.0
    } else {
        1.0
    };
    let possible = (all_hits - second.trials).max(0.0)..=all_hits.min(first.trials);
    let least = NEGLIGIBLE * mass(first.hits);

    let mut tail = 0.0;
    let mut hits = first.hits;
    while possible.contains(&hits) && mass(hits) > least {
        tail += mass(hits);
        hits += outward;
    }
    f64::min(2.0 * tail, 1.0)
}

fn log_choose(n: f64, k: f64) -> f64 {
    libm::lgamma(n + 1.0) - libm::lgamma(k + 1.0) - libm::lgamma(n - k + 1.0)
}
