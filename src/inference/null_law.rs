//! The null distributions of statistics. A simulation asks only whether each test rejects, which a
//! remembered critical value says in a fraction of the time that a p-value takes.

use std::cell::RefCell;

use super::weak::conditional_tail;
use crate::numeric::distribution::{chi_squared_tail, f_tail};
use crate::numeric::scalar::sign_change;

/// A thread remembers the critical values of so many laws.
const REMEMBERED: usize = 1024;
/// A statistic that is relatively this near to where the critical value may be gets its p-value.
const NARROW: f64 = 1e-3;
/// The conditional law's critical value falls as the strength r rises. It is bounded by those at so
/// many even steps of r / (r + k).
const STRENGTH_STEPS: f64 = 32.0;
/// Stands for the infinite strength at the last step.
const STRONGEST: f64 = 1e12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NullLaw {
    ChiSquared {
        df: f64,
    },
    F {
        df: f64,
        df2: f64,
    },
    /// Moreira's likelihood ratio with k instruments, given their strength.
    Conditional {
        strength: f64,
        k: usize,
    },
}

/// A critical value lies between these.
#[derive(Clone, Copy)]
struct Bounds {
    lower: f64,
    upper: f64,
}

struct Remembered {
    law: NullLaw,
    alpha: f64,
    critical: f64,
}

thread_local! {
    static KNOWN: RefCell<Vec<Remembered>> = const { RefCell::new(Vec::new()) };
}

impl NullLaw {
    /// P(X > x).
    pub fn tail(self, x: f64) -> f64 {
        match self {
            Self::ChiSquared { df } => chi_squared_tail(x, df),
            Self::F { df, df2 } => f_tail(x, df, df2),
            Self::Conditional { strength, k } => conditional_tail(x, strength, k),
        }
    }

    /// Whether its numbers are such that [`Self::tail`] is a probability.
    pub fn is_proper(self) -> bool {
        match self {
            Self::ChiSquared { .. } => true,
            Self::F { df, df2 } => df > 0.0 && df2 > 0.0 && df2.is_finite(),
            Self::Conditional { strength, .. } => strength.is_finite() && strength >= 0.0,
        }
    }

    /// Whether the tail beyond x is at most alpha.
    pub fn rejects(self, x: f64, alpha: f64) -> bool {
        if self.is_proper() {
            let Bounds { lower, upper } = self.bounds(alpha);
            let margin = NARROW * upper.max(1.0);
            if x < lower - margin || x > upper + margin {
                return x > upper;
            }
        }
        self.tail(x) <= alpha
    }

    fn bounds(self, alpha: f64) -> Bounds {
        let Self::Conditional { strength, k } = self else {
            let critical = self.critical(alpha);
            return Bounds {
                lower: critical,
                upper: critical,
            };
        };
        let step = (STRENGTH_STEPS * strength / (strength + k as f64)).floor();
        let at = |step: f64| {
            let strength = (k as f64 * step / (STRENGTH_STEPS - step)).clamp(0.0, STRONGEST);
            Self::Conditional { strength, k }.critical(alpha)
        };
        Bounds {
            lower: at(STRENGTH_STEPS.min(step + 1.0)),
            upper: at(step),
        }
    }

    fn critical(self, alpha: f64) -> f64 {
        KNOWN.with_borrow_mut(|known| {
            // The latest are the likeliest.
            if let Some(found) = known
                .iter()
                .rev()
                .find(|found| found.law == self && found.alpha == alpha)
            {
                return found.critical;
            }
            if known.len() == REMEMBERED {
                known.clear();
            }
            let critical = sign_change(|x| self.tail(x) - alpha);
            known.push(Remembered {
                law: self,
                alpha,
                critical,
            });
            critical
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::NullLaw;

    proptest! {
        #[test]
        fn a_verdict_is_that_of_the_p_value(k in 1..12_usize, log_strength in -4.0..9.0_f64, alpha in prop::sample::select(&[0.001, 0.05, 0.5][..])) {
            let df = k as f64;
            let strength = log_strength.exp();
            for law in [NullLaw::ChiSquared { df }, NullLaw::F { df, df2: 7.0 }, NullLaw::Conditional { strength, k }] {
                let critical = crate::numeric::scalar::threshold(|x| law.tail(x) > alpha);
                for factor in [0.0, 0.9, 0.99, 0.9999, 1.0001, 1.01, 1.1, 1e6] {
                    prop_assert_eq!(law.rejects(factor * critical, alpha), factor > 1.0);
                }
            }
        }
    }
}
