//! The CUE criterion around a half circle of directions, minimised over the exogenous regressors.
//!
//! The scan only has to tell which basins are worth a descent, so its bounds are rough on purpose.
//! They are on the criterion's own scale, which is that of a chi-squared statistic.

use std::f64::consts::PI;

use smallvec::SmallVec;

use super::batch::{Evaluation, Evaluator};
use super::conditions::Conditions;
use crate::numeric::Matrix;
use crate::numeric::lanes::WIDTH;

/// The criterion is a rational function whose degree grows with the instruments. So there are this
/// many angles more than instruments, in whole batches between the fewest and the most.
const SPARE_ANGLES: usize = 24;
const FEWEST_BATCHES: usize = 4;
const MOST_BATCHES: usize = 12;
/// The most steps that concentrate the exogenous regressors out at one angle.
const MOST_STEPS: usize = 10;
/// A step that promises less than this share of one plus the value could not reorder the basins.
const SETTLED: f64 = 1e-3;
/// Further steps are taken to gain at most this multiple of what the next one promises...
const GAIN_MULTIPLE: f64 = 4.0;
/// ...and this share of the value.
const DOUBT_SHARE: f64 = 0.01;

/// Whether a value is too far above the lowest so far for its angle to matter.
pub fn is_plainly_too_high(value: f64, lowest: f64) -> bool {
    value >= 2.0 * lowest + 5.0
}

/// The criterion at one angle.
#[derive(Clone, Copy)]
struct ScanPoint {
    value: f64,
    /// Its derivative by the angle.
    slope: f64,
    /// How much lower further concentration might take it.
    doubt: f64,
}

const UNSEEN: ScanPoint = ScanPoint {
    value: f64::INFINITY,
    slope: 0.0,
    doubt: 0.0,
};

pub struct AngleScan {
    /// In each column, the best point found at an angle.
    points: Matrix,
    scanned: SmallVec<[ScanPoint; MOST_BATCHES * WIDTH]>,
    lowest: f64,
}

/// The points of `WIDTH` neighbouring angles, one in each row, and their derivatives by the angle.
struct Batch {
    /// The number of the first angle.
    first: usize,
    points: Matrix,
    tangents: Matrix,
}

impl AngleScan {
    /// Scans the directions cos(t) `origin` + sin(t) `other` in V.
    pub fn new(conditions: &Conditions, origin: &[f64], other: &[f64]) -> Self {
        let equation = conditions.group.only();
        let width = equation.regressors() + 1;
        let batches =
            ((equation.excluded + SPARE_ANGLES) / WIDTH).clamp(FEWEST_BATCHES, MOST_BATCHES);
        let angles = batches * WIDTH;
        let mut scan = Self {
            points: Matrix::scratch(width, angles),
            scanned: SmallVec::from_elem(UNSEEN, angles),
            lowest: f64::INFINITY,
        };
        let evaluator = Evaluator::new(conditions);

        let (turn_sin, turn_cos) = scan.spacing().sin_cos();
        // The first batch is centred on the origin, where the criterion is likely to be lowest.
        let (mut sin, mut cos) = (-scan.spacing() * (WIDTH / 2) as f64).sin_cos();
        for first in (0..angles).step_by(WIDTH) {
            let mut batch = Batch {
                first,
                points: Matrix::zeros(WIDTH, width),
                tangents: Matrix::zeros(WIDTH, width),
            };
            for lane in 0..WIDTH {
                for v in 0..origin.len() {
                    let r = equation.included + v;
                    batch.points[(lane, r)] = cos * origin[v] + sin * other[v];
                    batch.tangents[(lane, r)] = cos * other[v] - sin * origin[v];
                }
                let next_sin = sin * turn_cos + cos * turn_sin;
                cos = cos * turn_cos - sin * turn_sin;
                sin = next_sin;
            }
            scan.concentrate(&mut batch, &evaluator);
        }
        scan
    }

    /// Steps a batch's exogenous coordinates until each angle is settled or plainly too high.
    fn concentrate(&mut self, batch: &mut Batch, evaluator: &Evaluator) {
        for _ in 0..MOST_STEPS {
            let evaluation = evaluator.evaluate(&batch.points);
            for value in evaluation.values {
                self.lowest = self.lowest.min(value);
            }
            let mut is_unsettled = false;
            for (lane, value) in evaluation.values.into_iter().enumerate() {
                let known = self.scanned[batch.first + lane].value;
                if value <= known {
                    is_unsettled |= self.accept(batch, lane, &evaluation);
                } else if known.is_finite() {
                    is_unsettled |= self.retreat(batch, lane, &evaluation);
                }
            }
            if !is_unsettled {
                break;
            }
        }
    }

    /// Keeps a lower point and takes its step. Says whether that step is worth evaluating.
    fn accept(&mut self, batch: &mut Batch, lane: usize, evaluation: &Evaluation) -> bool {
        let value = evaluation.values[lane];
        let gain = -evaluation.along(lane, &evaluation.steps);
        self.scanned[batch.first + lane] = ScanPoint {
            value,
            slope: 2.0 * evaluation.along(lane, &batch.tangents),
            doubt: GAIN_MULTIPLE * gain + DOUBT_SHARE * value,
        };
        for (r, coordinate) in self
            .points
            .col_mut(batch.first + lane)
            .iter_mut()
            .enumerate()
        {
            *coordinate = batch.points[(lane, r)];
        }
        for r in 0..evaluation.steps.cols() {
            batch.points[(lane, r)] += evaluation.steps[(lane, r)];
        }
        gain > SETTLED * (1.0 + value)
            && !is_plainly_too_high(value - GAIN_MULTIPLE * gain, self.lowest)
    }

    /// Takes back half of a step that went too far. Says whether the rest is worth evaluating.
    fn retreat(&self, batch: &mut Batch, lane: usize, evaluation: &Evaluation) -> bool {
        let kept = self.points.col(batch.first + lane);
        for (r, coordinate) in kept[..evaluation.steps.cols()].iter().enumerate() {
            batch.points[(lane, r)] = f64::midpoint(batch.points[(lane, r)], *coordinate);
        }
        let value = evaluation.values[lane];
        let known = self.scanned[batch.first + lane];
        value - known.value > SETTLED * (1.0 + value)
            && !is_plainly_too_high(known.value - known.doubt, self.lowest)
    }

    /// The number of angles.
    pub fn len(&self) -> usize {
        self.scanned.len()
    }

    fn spacing(&self) -> f64 {
        PI / self.len() as f64
    }

    /// Infinite where the criterion is not defined.
    pub fn value(&self, angle: usize) -> f64 {
        self.scanned[angle].value
    }

    pub fn point(&self, angle: usize) -> Matrix {
        Matrix::from_slice(self.points.col(angle))
    }

    /// The least that the criterion could plausibly reach near an angle, if that marks a basin: it
    /// is lower than both its neighbours, or falls towards one that is higher.
    pub fn basin_floor(&self, angle: usize) -> Option<f64> {
        let here = self.scanned[angle];
        let is_below_previous =
            here.value <= self.scanned[(angle + self.len() - 1) % self.len()].value;
        let is_below_next = here.value <= self.scanned[(angle + 1) % self.len()].value;
        let is_basin = is_below_previous && (is_below_next || here.slope > 0.0)
            || is_below_next && here.slope < 0.0;
        if !is_basin {
            return None;
        }
        Some(here.value - here.slope.abs() * self.spacing() - here.doubt)
    }
}
