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
        Self { value: self.value, gradient: directions.t() * &self.gradient, hessian }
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
        let lower = |other: &Self| best.as_ref().is_none_or(|best| other.value < best.value - 1e-7);
        if let Some(other) = other.filter(lower) {
            *best = Some(other);
        }
    }
}

const MOST_STEPS: usize = 300;
/// A last Newton step from a decrement this small ends within about 1e-8 standard errors.
const CONVERGED: f64 = 1e-8;
/// Below this decrement a Newton step is safe, and its gain may be lost in the value's rounding.
const TRUSTED: f64 = 1e-4;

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
            return Some(Minimum { point: objective.moved(&point, -1.0, &step), value });
        }
        last_decrement = decrement;
        let falls = |value: f64, length: f64| value < here.value - 1e-4 * length * decrement;
        let full = objective.moved(&point, -1.0, &step);
        if let Some(next) = objective.expand(&full).filter(|next| trusted || falls(next.value, 1.0)) {
            point = full;
            here = next;
            continue;
        }
        point = (1..40).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
            let trial = objective.moved(&point, -length, &step);
            objective.value(&trial).is_some_and(|value| falls(value, length)).then_some(trial)
        })?;
        here = objective.expand(&point)?;
    }
    None
}

/// Factors the Hessian, after enlarging its diagonal if need be; says whether it did.
fn definite(hessian: &Matrix) -> Option<(Cholesky, bool)> {
    if let Some(factor) = Cholesky::with_tolerance(hessian, 1e-15) {
        return Some((factor, false));
    }
    (0..16).find_map(|round| {
        let mut damped = hessian.clone();
        for j in 0..damped.rows() {
            damped[(j, j)] += 1e-6 * 5f64.powi(round) * (hessian[(j, j)].abs() + 1.0);
        }
        Cholesky::with_tolerance(&damped, 1e-7).map(|factor| (factor, true))
    })
}
