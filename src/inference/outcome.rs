//! What a test gives.

use crate::estimate::Failure;
use crate::numeric::distribution::{chi_squared_tail, f_tail};

/// A bootstrap p-value can equal alpha exactly, which 1 − level misses by up to this share.
const ROUNDING_OF_ALPHA: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
pub struct TestOutcome {
    pub statistic: f64,
    pub df: Option<f64>,
    pub df2: Option<f64>,
    pub evidence: Evidence,
}

#[derive(Clone, Copy, Debug)]
pub enum Evidence {
    PValue(f64),
    /// Whether the null is rejected, for a test that has only a critical value.
    Rejects(bool),
}

impl TestOutcome {
    /// An outcome without degrees of freedom.
    pub(super) fn new(statistic: f64, evidence: Evidence) -> Self {
        Self { statistic, df: None, df2: None, evidence }
    }

    pub(super) fn with_df(self, df: f64) -> Self {
        Self { df: Some(df), ..self }
    }

    pub(super) fn chi_squared(statistic: f64, df: usize) -> Self {
        let statistic = at_least_zero(statistic);
        let p_value = chi_squared_tail(statistic, df as f64);
        Self::new(statistic, Evidence::PValue(p_value)).with_df(df as f64)
    }

    pub(super) fn f(statistic: f64, df: usize, df2: f64) -> Self {
        let statistic = at_least_zero(statistic);
        let p_value = f_tail(statistic, df as f64, df2);
        Self { statistic, df: Some(df as f64), df2: Some(df2), evidence: Evidence::PValue(p_value) }
    }

    /// A Wald statistic over its degrees of freedom. It is referred to F if there is a `df2`, and
    /// otherwise to chi-squared over its degrees of freedom.
    pub(super) fn wald_f(wald: f64, df: usize, df2: Option<f64>) -> Self {
        match df2 {
            Some(df2) => Self::f(wald / df as f64, df, df2),
            None => Self::chi_squared(wald, df).divided_by(df),
        }
    }

    /// The same evidence, with the statistic in F form.
    pub(super) fn divided_by(self, divisor: usize) -> Self {
        Self { statistic: self.statistic / divisor as f64, ..self }
    }

    pub fn p_value(&self) -> Option<f64> {
        match self.evidence {
            Evidence::PValue(p) => Some(p),
            Evidence::Rejects(_) => None,
        }
    }

    pub fn rejects(&self, alpha: f64) -> bool {
        match self.evidence {
            Evidence::PValue(p) => p <= alpha * (1.0 + ROUNDING_OF_ALPHA),
            Evidence::Rejects(rejects) => rejects,
        }
    }

    /// The outcome, unless it holds a number that is not finite.
    pub fn checked(self) -> Result<Self, Failure> {
        let is_finite = self.statistic.is_finite() && self.p_value().is_none_or(f64::is_finite);
        if is_finite { Ok(self) } else { Err(Failure::NotFinite) }
    }
}

/// Rounding can take a sum of squares below zero; NaN stays NaN.
fn at_least_zero(statistic: f64) -> f64 {
    if statistic < 0.0 { 0.0 } else { statistic }
}
