//! How hard an estimator looks for the lowest of several minima, and the starts that it looks from.

use super::group::EquationGroup;
use super::options::{Declaration, OptionKind, Options};
use crate::numeric::minima::Minima;
use crate::numeric::newton::Minimum;
use crate::numeric::random::Key;
use crate::numeric::{Matrix, norm};

const LOCAL: &str = "local";
const THOROUGH: &str = "thorough";

pub const SEARCH: Declaration = Declaration::new(
    "search",
    OptionKind::Choice(&[LOCAL, "adaptive", THOROUGH]),
    "How hard to look for the global optimum; adaptive by default.",
);

/// What a method searches the optimum of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Searched {
    Cue,
    EmpiricalLikelihood,
    Likelihood,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effort {
    /// One descent from the efficient two-step estimate.
    Local,
    /// Further starts only where the sample leaves room for a second optimum.
    Adaptive,
    /// Many starts in every sample.
    Thorough,
}

impl Effort {
    pub fn of(options: &Options) -> Self {
        match options.word(SEARCH) {
            Some(LOCAL) => Self::Local,
            Some(THOROUGH) => Self::Thorough,
            _ => Self::Adaptive,
        }
    }
}

/// A minimum is a rival of the lowest if it is within this of it, on the scale of a chi-squared
/// statistic. Each rival is a sign of more, and earns this many starts.
const RIVAL_GAP: f64 = 5.0;
const STARTS_PER_RIVAL: usize = 8;
/// A search that has found nothing after this many starts gives up.
const STARTS_IN_VAIN: usize = 16;
/// The fewest and the most starts of a thorough search.
const THOROUGH_FEWEST: usize = 200;
const THOROUGH_MOST: usize = 1000;

/// A search from arbitrary starts. It goes on for as long as they find new rivals of the best.
pub struct Exploration {
    /// It makes this many starts, and more for each rival...
    pub fewest: usize,
    /// ...but no more than this many.
    pub most: usize,
    /// How far the starts' exogenous coefficients lie from least squares, in turn. At 1 each moves
    /// the residuals by about their own length.
    pub reaches: &'static [f64],
}

impl Exploration {
    /// The same with as many starts as the effort asks for.
    pub fn with_effort(self, effort: Effort) -> Self {
        if effort != Effort::Thorough {
            return self;
        }
        Self {
            fewest: THOROUGH_FEWEST,
            most: THOROUGH_MOST,
            ..self
        }
    }

    pub fn run(
        &self,
        group: &EquationGroup,
        minima: &mut Minima,
        descend: impl Fn(Matrix) -> Option<Minimum>,
    ) {
        for number in 0..self.most {
            let wanted = match minima.lowest {
                Some(_) => self.fewest + STARTS_PER_RIVAL * minima.rivals(RIVAL_GAP),
                None => self.fewest.max(STARTS_IN_VAIN),
            };
            if number >= wanted {
                break;
            }
            minima.record(descend(self.start(group, number)));
        }
    }

    /// A start is a fixed point in the coordinates. So it depends on the sample alone: not on the
    /// seed, the command or the units of the data.
    fn start(&self, group: &EquationGroup, number: usize) -> Matrix {
        let mut point = Matrix::scratch(group.width(), 1);
        Key::new(0, number as u64).fill_normal(&mut point);
        if group.is_restricted() {
            // A ratio of normal draws reaches far now and then, as a direction does.
            let free = point.block(0..group.freedom(), 0..1);
            return group.point(&(0.5 / point[group.regressors] * free));
        }
        let reach = self.reaches[number % self.reaches.len()];
        for member in &group.members {
            let mut own = member.own(&point);
            for r in 0..member.equation.included {
                own[r] *= reach;
            }
            member.set_own(&mut point, &(1.0 / norm(&own) * own));
        }
        point
    }
}
