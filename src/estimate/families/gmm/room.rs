//! Whether a sample leaves room for a second minimum of the CUE criterion or of its relatives.
//!
//! Q(a) = g'S⁻¹g is the largest (m'g)² / m'Sm over all multipliers m. So m = g gives it a *floor*
//! that costs one pass over the rows and no factorisation. The floor is taken in the directions,
//! far from the estimate, in which Q is likely to be least. If it is high in all of them, the low
//! values of Q lie in a narrow cone, over which S hardly changes and Q is nearly a quadratic.

use smallvec::SmallVec;

use super::conditions::Conditions;
use crate::estimate::search::Effort;
use crate::numeric::kernels::update;
use crate::numeric::{Matrix, dot, norm};

/// The rows of highest leverage whose directions are tried.
const MOST_PROBES: usize = 3;
/// Just above the leverage in a group of ten rows, so that rounding does not decide for such groups.
const HIGH_LEVERAGE: f64 = 0.105;

/// A floor counts as low below `multiple` times a value that the criterion reaches, plus `margin`.
/// They are found by trial: wider ones cost time, and hardly lower the measured miss rates.
#[derive(Clone, Copy)]
struct Nearness {
    multiple: f64,
    margin: f64,
}

/// Low enough for a scan, which is cheap; for a few descents; and for many.
const FOR_A_SCAN: Nearness = Nearness {
    multiple: 3.0,
    margin: 10.0,
};
const FOR_DESCENTS: Nearness = Nearness {
    multiple: 3.5,
    margin: 8.0,
};
const TIGHT: Nearness = Nearness {
    multiple: 1.2,
    margin: 4.0,
};

/// The room among an equation's exogenous regressors.
pub struct Outliers {
    /// The directions that leave some, each a point of length one.
    pub directions: SmallVec<[Matrix; MOST_PROBES]>,
    /// Whether the criterion may be about as low there as at the estimate.
    pub is_tight: bool,
}

/// Where a sample's criterion may have a second minimum.
pub struct Room<'c, 'g, 'a> {
    pub conditions: &'c Conditions<'g, 'a>,
    pub effort: Effort,
}

impl Room<'_, '_, '_> {
    /// A thorough search takes every floor for low.
    fn is_low(&self, floor: f64, reached: f64, near: Nearness) -> bool {
        self.effort == Effort::Thorough
            || floor.is_nan()
            || floor < near.multiple * reached + near.margin
    }

    /// (g'g)² / g'Sg.
    fn floor(&self, point: &Matrix) -> f64 {
        let moments = &self.conditions.jacobian * point;
        dot(&moments, &moments).powi(2) / self.conditions.covariance.along(point, &moments)
    }

    /// Whether there is room along the endogenous regressors. The far directions are the canonical
    /// ones but LIML's. The conditions are those of one equation.
    pub fn among_endogenous(&self, reached: f64) -> bool {
        let equation = self.conditions.group.only();
        let Ok(canonical) = equation.canonical() else {
            return true;
        };
        for other in 1..=equation.endogenous {
            let floor = self.floor(&equation.point(canonical.vectors.col(other)));
            if self.is_low(floor, reached, FOR_A_SCAN) {
                return true;
            }
        }
        equation.endogenous > 0
            && !self.conditions.covariance.is_classical()
            && self.rests_on_few_rows()
    }

    /// A moment that rests on a few rows has a variance that can nearly vanish, and so S may change
    /// much even within a narrow cone.
    fn rests_on_few_rows(&self) -> bool {
        let rows = self.conditions.group.only().rows();
        rows.leverages(0..rows.instruments())
            .iter()
            .any(|leverage| *leverage > HIGH_LEVERAGE)
    }

    /// The conditions are those of one equation, under a robust covariance.
    ///
    /// With a residual w in their span the floor is (Σw²)² / Σw⁴, or the same by clusters or lags,
    /// which is the number of rows that w effectively rests on. It is least where w is the fit to
    /// one row of high leverage: an outlier, or a small group's dummy.
    pub fn among_exogenous(&self, reached: f64) -> Outliers {
        let equation = self.conditions.group.only();
        let rows = equation.rows();
        let mut outliers = Outliers {
            directions: SmallVec::new(),
            is_tight: self.effort == Effort::Thorough,
        };
        let mut leverages = rows.leverages(0..equation.included);
        for _ in 0..equation.included.min(MOST_PROBES) {
            let row = first_highest(&leverages);
            let mut direction = Matrix::zeros(equation.regressors() + 1, 1);
            for r in 0..equation.included {
                direction[r] = rows.variable(r)[row];
            }
            let direction = 1.0 / norm(&direction) * direction;
            // Rows like this one are passed over next time.
            update(
                &mut leverages,
                &rows.residuals(&direction),
                |leverage, w| leverage - w * w,
            );
            let floor = self.floor(&direction);
            outliers.is_tight |= self.is_low(floor, reached, TIGHT);
            if self.is_low(floor, reached, FOR_DESCENTS) {
                outliers.directions.push(direction);
            }
        }
        outliers
    }
}

/// The first row whose leverage is the highest but for rounding, which must not choose among ties.
fn first_highest(leverages: &[f64]) -> usize {
    /// Far above the rounding of a factor by Cholesky, and far below what matters here.
    const TIED: f64 = 1e-6;
    let highest = leverages.iter().copied().fold(0.0, f64::max);
    leverages
        .iter()
        .position(|leverage| *leverage >= (1.0 - TIED) * highest)
        .unwrap_or(0)
}
