//! The weights of a sample's rows.

use crate::numeric::Matrix;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WeightKind {
    /// Inversely proportional to the error's variance.
    Analytic,
    /// Inversely proportional to the chance of being sampled.
    Probability,
    /// The number of identical observations that the row stands for.
    Frequency,
}

#[derive(Clone)]
pub struct Weights {
    pub kind: WeightKind,
    /// They are positive, and sum to the number of observations.
    pub values: Matrix,
    /// What each row is multiplied by.
    pub roots: Matrix,
    pub observations: usize,
}

impl Weights {
    pub fn new(kind: WeightKind, stated: &[f64]) -> Self {
        let mut values = Matrix::from_slice(stated);
        let mut observations = stated.len();
        if kind == WeightKind::Frequency {
            observations = stated.iter().sum::<f64>() as usize;
        } else {
            // Each is divided first, so that no sum overflows.
            let mean: f64 = stated
                .iter()
                .map(|weight| weight / stated.len() as f64)
                .sum();
            for value in values.iter_mut() {
                *value /= mean;
            }
        }
        Self {
            kind,
            roots: Matrix::vector(values.len(), |row| values[row].sqrt()),
            values,
            observations,
        }
    }
}
