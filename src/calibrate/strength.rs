//! An equation's instrument strength in the data.

use crate::estimate::{Convention, EquationSample};
use crate::inference::strength::{cragg_donald_f, effective_f};

/// An estimate at or below zero would leave no strength to vary. So it is at least this share of
/// the sample's k F, or 1 if that is less.
const LEAST_SHARE: f64 = 0.1;

pub struct SampleStrength {
    pub equation: usize,
    pub f: f64,
    /// The concentration parameter without the part of the sample's that is noise.
    pub concentration: f64,
}

impl SampleStrength {
    /// k F has a mean of about k more than the concentration, or k − m + 1 for the weakest
    /// combination of m regressors. Under a robust covariance the noise is larger by F over the
    /// effective F.
    pub fn new(equation: EquationSample, convention: Convention) -> Option<Self> {
        let k = equation.excluded as f64;
        let f = cragg_donald_f(equation).ok()?;
        let mut noise = (equation.overidentification() + 1) as f64;
        if equation.endogenous == 1
            && !convention.is_classical()
            && let Ok(effective) = effective_f(equation, convention)
        {
            noise *= f / effective.statistic;
        }
        let unbiased = k * f * (1.0 - 2.0 / equation.residual_df()) - noise;
        let least = (LEAST_SHARE * k * f).min(1.0);
        Some(Self {
            equation: equation.index,
            f,
            concentration: unbiased.max(least),
        })
    }
}
