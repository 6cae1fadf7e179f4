//! The coefficients along a line that the data do not reject, however weak the instruments are.

use super::statistics::{Statistic, WeakTest};
use crate::estimate::{Convention, EquationSample, Failure, Interval};
use crate::inference::outcome::TestOutcome;
use crate::inference::reduced_form::Residuals;
use crate::inference::sets::{self, CoefficientAxis, Curve};
use crate::numeric::distribution::chi_squared_tail;
use crate::numeric::{Matrix, dot};

/// One degree apart. The search closes in on the centre, so no narrow piece there is missed.
const ANGLES: usize = 180;

/// The residuals `origin + t * direction`, as weights on V. The direction has length one and no
/// weight on the outcome, so the coefficients are linear in t.
pub struct ResidualLine {
    pub origin: Matrix,
    pub direction: Matrix,
    /// The t of the estimate that the line was drawn through.
    pub centre: f64,
}

impl ResidualLine {
    /// Its origin is its point nearest to OLS, so that t has the scale of the coordinates.
    pub fn through(estimate: &Matrix, direction: Matrix) -> Self {
        let direction = 1.0 / direction.norm_squared().sqrt() * direction;
        let centre = dot(estimate, &direction);
        Self {
            origin: estimate - centre * &direction,
            direction,
            centre,
        }
    }

    pub fn at(&self, t: f64) -> Matrix {
        t * &self.direction + &self.origin
    }

    /// The values of t in a confidence set. For one endogenous regressor that is CLR's. For more it
    /// is AR's, with all that AR cannot tell from the centre, since its own set may be empty.
    pub fn plausible(
        &self,
        equation: EquationSample,
        convention: Convention,
        alpha: f64,
    ) -> Result<Vec<Interval>, Failure> {
        let statistic = if equation.endogenous == 1 {
            Statistic::LikelihoodRatio
        } else {
            Statistic::AndersonRubin
        };
        let test = WeakTest::new(
            equation,
            statistic,
            convention.exact_if_classical(),
            Residuals::Null,
        )?;
        if equation.endogenous == 1 {
            let axis = test.axis();
            let mut set = sets::confidence_set(&test, alpha)?;
            for piece in &mut set {
                // The axis has the residuals (−t, 1).
                let ends =
                    [piece.lower, piece.upper].map(|end| -self.direction[0] * axis.place_of(end));
                *piece = Interval {
                    lower: ends[0].min(ends[1]),
                    upper: ends[0].max(ends[1]),
                };
            }
            return Ok(set);
        }
        let at_centre = test.anderson_rubin(&self.at(self.centre))?;
        sets::confidence_set(
            &JointTest {
                line: self,
                test,
                at_centre,
                alpha,
            },
            alpha,
        )
    }
}

struct JointTest<'a> {
    line: &'a ResidualLine,
    test: WeakTest<'a>,
    at_centre: f64,
    alpha: f64,
}

impl Curve for JointTest<'_> {
    fn axis(&self) -> CoefficientAxis {
        CoefficientAxis {
            centre: 0.0,
            unit: 1.0,
        }
    }

    fn at(&self, t: f64) -> Result<TestOutcome, Failure> {
        let equation = self.test.equation;
        let statistic = self
            .test
            .anderson_rubin(&(1.0 / t.hypot(1.0) * self.line.at(t)))?;
        let is_high =
            TestOutcome::wald_f(statistic, equation.excluded, self.test.df2()).rejects(self.alpha);
        let rise = (statistic - self.at_centre).max(0.0);
        let is_higher = chi_squared_tail(rise, equation.endogenous as f64) < self.alpha;
        Ok(TestOutcome::with_verdict(statistic, is_high && is_higher))
    }

    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        sets::search(self, alpha, ANGLES, &[self.line.centre.atan()])
    }
}
