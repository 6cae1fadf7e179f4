//! What a test gives.

use super::null_law::NullLaw;
use crate::estimate::Failure;

/// A bootstrap p-value can equal alpha exactly, which 1 − level misses by up to this share.
const ROUNDING_OF_ALPHA: f64 = 1e-12;

/// A test's statistic on one sample, and its p-value or its verdict.
#[derive(Clone, Copy, Debug)]
pub struct TestOutcome {
    pub(crate) statistic: f64,
    pub(crate) df: Option<f64>,
    pub(crate) df2: Option<f64>,
    evidence: Evidence,
}

#[derive(Clone, Copy, Debug)]
enum Evidence {
    /// A value of a statistic with this law, whose p-value is worked out only when it is wanted.
    OfLaw {
        value: f64,
        law: NullLaw,
    },
    PValue(f64),
    Rejects(bool),
}

impl TestOutcome {
    /// A statistic with its p-value.
    pub fn with_p_value(statistic: f64, p_value: f64) -> Self {
        Self::new(statistic, Evidence::PValue(p_value))
    }

    /// A statistic with whether it rejects the null, for a test that has only a critical value.
    pub fn with_verdict(statistic: f64, rejects: bool) -> Self {
        Self::new(statistic, Evidence::Rejects(rejects))
    }

    fn new(statistic: f64, evidence: Evidence) -> Self {
        Self {
            statistic,
            df: None,
            df2: None,
            evidence,
        }
    }

    pub(super) fn with_df(self, df: f64) -> Self {
        Self {
            df: Some(df),
            ..self
        }
    }

    pub(super) fn of_law(statistic: f64, law: NullLaw) -> Self {
        Self::new(
            statistic,
            Evidence::OfLaw {
                value: statistic,
                law,
            },
        )
    }

    /// A statistic that is chi-squared under the null.
    pub fn chi_squared(statistic: f64, df: usize) -> Self {
        let df = df as f64;
        Self::of_law(at_least_zero(statistic), NullLaw::ChiSquared { df }).with_df(df)
    }

    /// A statistic that is F under the null.
    pub fn f(statistic: f64, df: usize, df2: f64) -> Self {
        let df = df as f64;
        Self {
            df: Some(df),
            df2: Some(df2),
            ..Self::of_law(at_least_zero(statistic), NullLaw::F { df, df2 })
        }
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
        Self {
            statistic: self.statistic / divisor as f64,
            ..self
        }
    }

    /// The statistic.
    pub fn statistic(&self) -> f64 {
        self.statistic
    }

    /// `None` for a test that has only a critical value.
    pub fn p_value(&self) -> Option<f64> {
        match self.evidence {
            Evidence::OfLaw { value, law } => Some(law.tail(value)),
            Evidence::PValue(p) => Some(p),
            Evidence::Rejects(_) => None,
        }
    }

    /// Whether a test of size `alpha` rejects.
    pub fn rejects(&self, alpha: f64) -> bool {
        match self.evidence {
            Evidence::OfLaw { value, law } => law.rejects(value, alpha),
            Evidence::PValue(p) => p <= alpha * (1.0 + ROUNDING_OF_ALPHA),
            Evidence::Rejects(rejects) => rejects,
        }
    }

    /// The outcome, unless it holds a number that is not finite.
    pub(crate) fn checked(self) -> Result<Self, Failure> {
        let has_verdict = match self.evidence {
            Evidence::OfLaw { law, .. } if law.is_proper() => true,
            _ => self.p_value().is_none_or(f64::is_finite),
        };
        if self.statistic.is_finite() && has_verdict {
            Ok(self)
        } else {
            Err(Failure::NotFinite)
        }
    }
}

/// Rounding can take a sum of squares below zero; NaN stays NaN.
fn at_least_zero(statistic: f64) -> f64 {
    if statistic < 0.0 { 0.0 } else { statistic }
}
