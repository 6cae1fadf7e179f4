//! An equation as estimators see it.

use super::linear::Combination;
use crate::numeric::Matrix;

/// An equation with its restrictions solved out: y = X1 b1 + Y b2 + u, in combinations of columns.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The regressors that are their own instruments, then the endogenous ones, then the outcome.
    pub variables: Vec<Combination>,
    /// How many regressors are their own instruments.
    pub included: usize,
    /// The other instruments.
    pub excluded: Vec<usize>,
    /// The exogenous regressors, the other instruments, the endogenous regressors and the outcome.
    pub sources: Vec<Combination>,
    /// How many instruments, from the first on, have the same place among the sources as among the
    /// model's columns.
    pub in_place: usize,
    /// Whether the instruments are the model's first columns, in any order.
    pub instruments_lead: bool,
    /// The term whose coefficient each regressor carries.
    pub free_terms: Vec<usize>,
    /// With restrictions or dropped terms, the matrix that takes (b1, b2, 1) to the coefficients of
    /// all terms.
    pub lift: Option<Matrix>,
}

impl Layout {
    /// The number of free coefficients.
    pub fn regressors(&self) -> usize {
        self.free_terms.len()
    }

    /// The place of a regressor among the sources.
    pub fn source_of(&self, regressor: usize) -> usize {
        if regressor < self.included {
            regressor
        } else {
            regressor + self.excluded.len()
        }
    }

    /// The terms that are endogenous regressors.
    pub fn endogenous_terms(&self) -> &[usize] {
        &self.free_terms[self.included..]
    }
}
