//! Confidence sets: the values of a coefficient that a test does not reject, on the whole line.

use std::f64::consts::{FRAC_PI_2, PI};

use super::TestOutcome;
use crate::estimate::{EquationSample, Failure};
use crate::numeric::scalar::bisect;
use crate::numeric::{Matrix, eigen};

/// A natural origin and unit for a coefficient b. The residual at b = centre + unit * t is the
/// OLS residual less t times the regressor, each of length one.
#[derive(Clone, Copy)]
pub struct CoefficientAxis {
    pub centre: f64,
    pub unit: f64,
}

impl CoefficientAxis {
    /// From the triangular factor whose last two columns are the regressor's and the outcome's.
    pub fn new(factor: &Matrix) -> Self {
        let (x, y) = (factor.cols() - 2, factor.cols() - 1);
        Self { centre: factor[(x, y)] / factor[(x, x)], unit: factor[(y, y)] / factor[(x, x)] }
    }

    pub fn of(equation: EquationSample) -> Self {
        Self::new(&equation.coordinates().factor)
    }

    pub fn coefficient(self, t: f64) -> f64 {
        self.centre + self.unit * t
    }

    /// The weights on those two columns of the residual at a coefficient, scaled to length one.
    pub fn direction(self, coefficient: f64) -> [f64; 2] {
        let t = (coefficient - self.centre) / self.unit;
        if t.is_infinite() { [-t.signum(), 0.0] } else { [-t / t.hypot(1.0), 1.0 / t.hypot(1.0)] }
    }
}

/// A test of one coefficient in one sample, as a function of the hypothesised value.
pub trait Curve {
    fn axis(&self) -> CoefficientAxis;

    /// The outcome at a value of the coefficient, which may be infinite.
    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure>;

    /// Values of t on the axis that include every point at which the verdict changes.
    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure>;
}

/// The confidence set as intervals in rising order. It may be empty, unbounded or in pieces.
pub fn confidence_set(curve: &dyn Curve, alpha: f64) -> Result<Vec<(f64, f64)>, Failure> {
    let mut edges = curve.boundaries(alpha)?;
    edges.retain(|t| t.is_finite());
    edges.extend([f64::NEG_INFINITY, f64::INFINITY]);
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    let (axis, mut set) = (curve.axis(), Vec::<(f64, f64)>::new());
    for pair in edges.windows(2) {
        let inside = f64::midpoint(pair[0].atan(), pair[1].atan()).tan();
        if curve.at(axis.coefficient(inside))?.rejects(alpha) {
            continue;
        }
        let (lower, upper) = (axis.coefficient(pair[0]), axis.coefficient(pair[1]));
        match set.last_mut() {
            Some(last) if last.1 == lower => last.1 = upper,
            _ => set.push((lower, upper)),
        }
    }
    Ok(set)
}

/// The t at which the quadratic form vanishes on the direction (-t, 1).
pub fn quadratic_roots(form: &Matrix) -> Vec<f64> {
    let (a, b, c) = (form[(0, 0)], form[(0, 1)], form[(1, 1)]);
    let far = b + (b * b - a * c).sqrt().copysign(b);
    if far.is_nan() { Vec::new() } else { vec![far / a, c / far] }
}

/// The real t at which a matrix polynomial is singular. Nearly real ones count, since a needless
/// boundary does no harm.
pub fn polynomial_roots(coefficients: &[Matrix]) -> Option<Vec<f64>> {
    let roots = eigen::polynomial_roots(coefficients)?;
    Some(roots.iter().filter(|root| root.im.abs() <= 1e-7 * (1.0 + root.re.abs())).map(|root| root.re).collect())
}

/// Evenly spaced angles on the half circle, whose tangents are values of t.
pub fn angles(count: usize) -> impl Iterator<Item = f64> {
    (0..=count).map(move |i| PI * i as f64 / count as f64 - FRAC_PI_2)
}

/// Finds the boundaries of a test that has no closed form for them. The half circle of directions
/// is the whole line and its infinity, so no range is left out; `landmarks` are angles near which
/// the set may have a narrow piece, and the search closes in on each.
pub fn search(curve: &dyn Curve, alpha: f64, count: usize, landmarks: &[f64]) -> Result<Vec<f64>, Failure> {
    let near = |landmark: &f64| {
        let offsets = (0..12).map(|power| PI / count as f64 / 3f64.powi(power));
        offsets.flat_map(|offset| [landmark - offset, landmark + offset]).chain([*landmark]).collect::<Vec<_>>()
    };
    let wrapped = |angle: f64| (angle + FRAC_PI_2).rem_euclid(PI) - FRAC_PI_2;
    let mut grid: Vec<f64> = angles(count).chain(landmarks.iter().flat_map(near).map(wrapped)).collect();
    grid.sort_by(f64::total_cmp);
    let rejects = |angle: f64| Ok(curve.at(curve.axis().coefficient(angle.tan()))?.rejects(alpha));
    let verdicts: Vec<bool> = grid.iter().map(|&angle| rejects(angle)).collect::<Result<_, Failure>>()?;
    let changes = (1..grid.len()).filter(|&i| verdicts[i - 1] != verdicts[i]);
    Ok(changes.map(|i| bisect(grid[i - 1], grid[i], |angle| rejects(angle) == Ok(verdicts[i - 1])).tan()).collect())
}
