//! Every coefficient of a system by one estimator, and other values that obey its restrictions.

use crate::error::{Error, Result};
use crate::estimate::{EquationSample, FactoredSample, Method};
use crate::model::CoefficientId;
use crate::numeric::{Cholesky, Matrix};

/// Coefficients count as tied to each other by the restrictions if, given the others, one keeps
/// less than this share of its variance.
const TIED: f64 = 1e-10;

#[derive(Clone)]
pub struct Baseline {
    pub coefficients: Matrix,
    /// Zero between equations that are not estimated together.
    covariance: Matrix,
}

impl Baseline {
    pub fn new(factored: &FactoredSample, method: &Method, name: &str) -> Result<Self> {
        let model = factored.model;
        let count = model.coefficient_count();
        let mut baseline = Self {
            coefficients: Matrix::zeros(count, 1),
            covariance: Matrix::zeros(count, count),
        };
        for j in 0..model.equations.len() {
            let group = method.group(model, j);
            if group[0] != j {
                continue;
            }
            let outcome = match method.refusal(model, &group) {
                Some(reason) => Err(reason),
                None => method
                    .estimate(factored, &group)
                    .map_err(|failure| failure.to_string()),
            };
            let estimate = outcome.map_err(|reason| {
                Error::new(format!("`{name}` cannot estimate this model: {reason}"))
                    .help("choose another with --estimator")
            })?;
            let estimated = model
                .coefficients()
                .filter(|coefficient| group.contains(&coefficient.equation));
            let places: Vec<usize> = estimated
                .map(|coefficient| model.place(coefficient))
                .collect();
            for (a, &row) in places.iter().enumerate() {
                baseline.coefficients[row] = estimate.coefficients[a];
                for (b, &column) in places.iter().enumerate() {
                    baseline.covariance[(row, column)] = estimate.covariance[(a, b)];
                }
            }
        }
        Ok(baseline)
    }

    /// `coefficients` with one equation's replaced by those whose residual has these weights on V.
    ///
    /// Where restrictions tie the equation to others, all of them move by their regression on its
    /// instrumented coefficients, which keeps the restrictions. `None` if those cannot move freely.
    pub fn moved(
        &self,
        coefficients: &Matrix,
        equation: EquationSample,
        weights: &Matrix,
    ) -> Option<Matrix> {
        let model = equation.factored.model;
        let own = &equation.coordinates().readout * equation.point(weights);
        let mut moved = coefficients.clone();
        if !model.is_linked(equation.index) {
            moved.col_mut(0)[equation.stated.offset..][..own.len()].copy_from_slice(&own);
            return Some(moved);
        }
        let terms = equation.stated.layout.endogenous_terms();
        let m = terms.len();
        let places: Vec<usize> = terms
            .iter()
            .map(|&term| {
                model.place(CoefficientId {
                    equation: equation.index,
                    term,
                })
            })
            .collect();
        let among = Matrix::from_fn(m, m, |i, j| self.covariance[(places[i], places[j])]);
        let across = Matrix::from_columns(moved.len(), m, |j| self.covariance.col(places[j]));
        let change = Matrix::vector(m, |j| own[terms[j]] - coefficients[places[j]]);
        moved += &(across * Cholesky::with_tolerance(&among, TIED)?.solve(change));
        moved.is_finite().then_some(moved)
    }
}
