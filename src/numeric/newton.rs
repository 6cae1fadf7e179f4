//! A damped Newton method for smooth objectives on the scale of a chi-squared statistic.

use super::{Cholesky, Matrix, dot};

/// An objective's value and first two derivatives at a point.
pub struct Expansion {
    pub value: f64,
    pub gradient: Matrix,
    pub hessian: Matrix,
}

impl Expansion {
    /// Keeps coordinate `j` where it is during the next step.
    pub fn hold(&mut self, j: usize) {
        let size = self.gradient.len();
        self.hessian.col_mut(j).fill(0.0);
        for column in self.hessian.chunks_exact_mut(size) {
            column[j] = 0.0;
        }
        self.gradient[j] = 0.0;
        self.hessian[(j, j)] = 1.0;
    }

    /// The expansion along the columns of `directions`.
    pub fn along(self, directions: &Matrix) -> Self {
        let hessian = directions.t() * (&self.hessian * directions);
        Self {
            value: self.value,
            gradient: directions.t() * &self.gradient,
            hessian,
        }
    }
}

/// A function to minimise. Its methods give `None` outside its domain.
pub trait Objective {
    fn value(&self, point: &Matrix) -> Option<f64>;

    /// The expansion in the coordinates that [`Self::moved`] takes.
    fn expand(&self, point: &Matrix) -> Option<Expansion>;

    /// The point after `length` times `step`.
    fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        point + length * step
    }
}

/// A local minimum.
pub struct Minimum {
    pub point: Matrix,
    pub value: f64,
}

const MOST_STEPS: usize = 300;
/// A last Newton step from a decrement this small ends within about 1e-8 standard errors.
const CONVERGED: f64 = 1e-8;
/// Below this decrement a Newton step is safe, and its gain may be lost in the value's rounding.
const TRUSTED: f64 = 1e-4;
/// Such a step may raise the value by this much, which is its rounding at a nearly singular point.
const VALUE_ROUNDING: f64 = 1e-7;
/// A Newton step gains half its decrement. One that gains less than this share of it is idle.
const IDLE_SHARE: f64 = 0.1;

/// A step must gain this share of what its slope promises: Armijo's rule, with the usual constant.
const SUFFICIENT_GAIN: f64 = 1e-4;
const MOST_HALVINGS: i32 = 40;
/// A Hessian is definite if each pivot keeps more than the rounding of its diagonal entry.
const DEFINITE: f64 = 1e-15;
/// Otherwise its diagonal is enlarged by a share of itself, which starts here and grows and shrinks
/// by this factor.
const FIRST_DAMPING: f64 = 0.1;
const DAMPING_FACTOR: f64 = 4.0;
/// Less is no help against the rounding of a Hessian, and more means that it is not finite.
const LEAST_DAMPING: f64 = 1e-12;
const MOST_DAMPING: f64 = 1e6;

/// Descends from `start` to a local minimum. `None` if it finds none.
pub fn minimise(objective: &impl Objective, start: Matrix) -> Option<Minimum> {
    let mut here = objective.expand(&start)?;
    let mut point = start;
    let mut damping = FIRST_DAMPING;
    // The last decrement, if that was trusted and its step gained next to nothing.
    let mut idle_decrement = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        let (factor, is_damped) = definite(&here.hessian, &mut damping)?;
        let step = factor.solve(here.gradient.clone());
        let decrement = dot(&step, &here.gradient);
        let is_trusted = !is_damped && decrement < TRUSTED;
        let full = objective.moved(&point, -1.0, &step);
        if is_trusted && decrement < CONVERGED {
            return Some(Minimum {
                point: full,
                value: here.value - decrement / 2.0,
            });
        }
        // Only rounding keeps Newton's method from converging here.
        if is_trusted && decrement >= idle_decrement {
            return Some(Minimum {
                point,
                value: here.value,
            });
        }

        let allowed = if is_trusted {
            VALUE_ROUNDING
        } else {
            -SUFFICIENT_GAIN * decrement
        };
        let next = match objective.expand(&full) {
            Some(next) if next.value < here.value + allowed => {
                point = full;
                next
            }
            _ => match shortened(objective, &point, &step, here.value, decrement) {
                Some(lower) => {
                    point = lower;
                    objective.expand(&point)?
                }
                None if is_trusted => {
                    return Some(Minimum {
                        point,
                        value: here.value,
                    });
                }
                None => return None,
            },
        };
        let is_idle = is_trusted && here.value - next.value < IDLE_SHARE * decrement;
        idle_decrement = if is_idle { decrement } else { f64::INFINITY };
        here = next;
    }
    None
}

/// The point after the longest of half a step, a quarter and so on that gains enough.
fn shortened(
    objective: &impl Objective,
    point: &Matrix,
    step: &Matrix,
    value: f64,
    decrement: f64,
) -> Option<Matrix> {
    let mut length = 1.0;
    for _ in 0..MOST_HALVINGS {
        length /= 2.0;
        let trial = objective.moved(point, -length, step);
        if objective
            .value(&trial)
            .is_some_and(|lower| lower < value - SUFFICIENT_GAIN * length * decrement)
        {
            return Some(trial);
        }
    }
    None
}

/// Factors the Hessian, after enlarging its diagonal if need be; says whether it did. The share
/// that it was last enlarged by is the best guess of the next.
fn definite(hessian: &Matrix, damping: &mut f64) -> Option<(Cholesky, bool)> {
    if let Some(factor) = Cholesky::with_tolerance(hessian, DEFINITE) {
        return Some((factor, false));
    }
    *damping = LEAST_DAMPING.max(*damping / DAMPING_FACTOR);
    while damped(hessian, *damping).is_none() {
        *damping *= DAMPING_FACTOR;
        if *damping > MOST_DAMPING {
            return None;
        }
    }
    // What barely suffices would give a step without bound.
    Some((damped(hessian, 2.0 * *damping)?, true))
}

fn damped(hessian: &Matrix, share: f64) -> Option<Cholesky> {
    let mut damped = hessian.clone();
    for j in 0..damped.rows() {
        damped[(j, j)] += share * (hessian[(j, j)].abs() + 1.0);
    }
    Cholesky::with_tolerance(&damped, DEFINITE)
}
