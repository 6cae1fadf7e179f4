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

impl Minimum {
    /// Replaces `best` by a minimum that is lower by more than rounding.
    pub fn keep_lower(best: &mut Option<Self>, other: Option<Self>) {
        if let Some(other) = other
            && best
                .as_ref()
                .is_none_or(|best| other.value < best.value - SAME_VALUE)
        {
            *best = Some(other);
        }
    }
}

const MOST_STEPS: usize = 300;
/// A last Newton step from a decrement this small ends within about 1e-8 standard errors.
const CONVERGED: f64 = 1e-8;
/// Below this decrement a Newton step is safe, and its gain may be lost in the value's rounding.
const TRUSTED: f64 = 1e-4;
/// Two descents to one minimum end this near in value, which is ten times their last decrement.
const SAME_VALUE: f64 = 1e-7;
/// A step must gain this share of what its slope promises: Armijo's rule, with the usual constant.
const SUFFICIENT_GAIN: f64 = 1e-4;
const MOST_HALVINGS: i32 = 40;
/// A Hessian is definite if each pivot keeps more than the rounding of its diagonal entry.
const DEFINITE: f64 = 1e-15;
/// Otherwise its diagonal is enlarged by this share, and then by five times as much each round,
/// until each pivot keeps a tenth of the first share, which bounds the step.
const FIRST_DAMPING: f64 = 1e-6;
const DAMPED_DEFINITE: f64 = 1e-7;
const DAMPING_ROUNDS: i32 = 16;

/// Descends from `start` to a local minimum. `None` if it finds none.
pub fn minimise(objective: &impl Objective, start: Matrix) -> Option<Minimum> {
    let mut here = objective.expand(&start)?;
    let mut point = start;
    let mut last_decrement = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        let (factor, damped) = definite(&here.hessian)?;
        let step = factor.solve(here.gradient.clone());
        let decrement = dot(&step, &here.gradient);
        let trusted = !damped && decrement < TRUSTED;
        let stalled = trusted && last_decrement < TRUSTED && decrement >= last_decrement;
        if trusted && decrement < CONVERGED || stalled {
            let value = here.value - decrement / 2.0;
            return Some(Minimum {
                point: objective.moved(&point, -1.0, &step),
                value,
            });
        }
        last_decrement = decrement;
        let falls =
            |value: f64, length: f64| value < here.value - SUFFICIENT_GAIN * length * decrement;
        let full = objective.moved(&point, -1.0, &step);
        if let Some(next) = objective
            .expand(&full)
            .filter(|next| trusted || falls(next.value, 1.0))
        {
            point = full;
            here = next;
            continue;
        }
        point = (1..MOST_HALVINGS)
            .map(|halvings| 0.5f64.powi(halvings))
            .find_map(|length| {
                let trial = objective.moved(&point, -length, &step);
                objective
                    .value(&trial)
                    .is_some_and(|value| falls(value, length))
                    .then_some(trial)
            })?;
        here = objective.expand(&point)?;
    }
    None
}

/// Factors the Hessian, after enlarging its diagonal if need be; says whether it did.
fn definite(hessian: &Matrix) -> Option<(Cholesky, bool)> {
    if let Some(factor) = Cholesky::with_tolerance(hessian, DEFINITE) {
        return Some((factor, false));
    }
    (0..DAMPING_ROUNDS).find_map(|round| {
        let mut damped = hessian.clone();
        for j in 0..damped.rows() {
            damped[(j, j)] += FIRST_DAMPING * 5f64.powi(round) * (hessian[(j, j)].abs() + 1.0);
        }
        Cholesky::with_tolerance(&damped, DAMPED_DEFINITE).map(|factor| (factor, true))
    })
}
