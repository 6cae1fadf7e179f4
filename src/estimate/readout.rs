//! From a group's point, and the covariance of its coordinates, to an estimate in the data's units.

use super::failure::Failure;
use super::group::EquationGroup;
use super::result::Estimate;
use crate::numeric::{Cholesky, Matrix};

impl EquationGroup<'_> {
    /// The coefficients at a normalised point, given the covariance of its regressor coordinates.
    #[inline]
    pub fn estimate(&self, point: &Matrix, covariance: &Matrix) -> Result<Estimate, Failure> {
        self.read_out(point, |slopes| slopes.sandwich(covariance))
    }

    /// The same where the covariance may have failed, which costs the standard errors only.
    #[inline]
    pub fn estimate_if_known(
        &self,
        point: &Matrix,
        covariance: Result<Matrix, Failure>,
    ) -> Result<Estimate, Failure> {
        match covariance {
            Ok(covariance) => self.estimate(point, &covariance),
            Err(reason) => self.estimate_without_errors(point, reason),
        }
    }

    #[cold]
    pub fn estimate_without_errors(
        &self,
        point: &Matrix,
        reason: Failure,
    ) -> Result<Estimate, Failure> {
        let found = self.estimate(point, &Matrix::zeros(self.regressors, self.regressors))?;
        Ok(found.without_errors(reason))
    }

    /// The same where the covariance of the free coordinates is the inverse of `information`.
    pub fn efficient_estimate(
        &self,
        point: &Matrix,
        information: &Cholesky,
    ) -> Result<Estimate, Failure> {
        if self.is_restricted() {
            return self.estimate(point, &self.spread(information.inverse()));
        }
        self.read_out(point, |slopes| {
            let root = information.whiten(slopes.transpose()).transpose();
            &root * root.t()
        })
    }

    /// The same where `covariance` gives that of the wanted coefficients, from their slopes by the
    /// regressor coordinates.
    #[inline]
    pub fn read_out(
        &self,
        point: &Matrix,
        covariance: impl FnOnce(Matrix) -> Matrix,
    ) -> Result<Estimate, Failure> {
        let readout = if self.size() == 1 {
            &self.members[0].equation.coordinates().readout
        } else {
            &self.joined_readout()
        };
        let coefficients = readout * point;
        if !coefficients.is_finite() {
            return Err(Failure::NotFinite);
        }
        let mut covariance = covariance(match self.wanted {
            Some(terms) => {
                Matrix::from_fn(terms.len(), self.regressors, |i, r| readout[(terms[i], r)])
            }
            None => readout.columns(0..self.regressors),
        });
        if !covariance.is_finite() {
            return Ok(
                Estimate::from_parts(coefficients, covariance).without_errors(Failure::NotFinite)
            );
        }
        // A coefficient that the restrictions fix has no variance, which rounding may take below
        // zero. Two-way clusters can take one truly below, and that has no standard error.
        for i in 0..covariance.rows() {
            if covariance[(i, i)] < 0.0 && self.is_rounding(readout, &covariance, i) {
                covariance[(i, i)] = 0.0;
            }
        }
        Ok(match self.wanted {
            Some(terms) => Estimate::with_variances(coefficients, terms, &covariance),
            None => Estimate::from_parts(coefficients, covariance),
        })
    }

    /// Whether some coefficients need no variance.
    pub fn wants_only_some(&self) -> bool {
        self.wanted.is_some()
    }

    /// Whether no wanted variance of a single equation depends on its exogenous coordinates. That holds
    /// for the coefficients of endogenous regressors, unless a restriction ties them to the others.
    pub fn ignores_exogenous(&self) -> bool {
        let equation = self.only();
        let readout = &equation.coordinates().readout;
        let is_free_of_them =
            |&term: &usize| (0..equation.included).all(|r| readout[(term, r)] == 0.0);
        self.wanted
            .is_some_and(|terms| terms.iter().all(is_free_of_them))
    }

    /// Whether a variance is nothing beside the largest, once each is free of its term's units.
    #[cold]
    fn is_rounding(&self, readout: &Matrix, covariance: &Matrix, term: usize) -> bool {
        const ROUNDING: f64 = 1e-9;
        let free_of_units = |i: usize| {
            let scale: f64 = (0..self.regressors).map(|r| readout[(i, r)].powi(2)).sum();
            covariance[(i, i)].abs() / scale
        };
        let largest = (0..covariance.rows())
            .map(free_of_units)
            .fold(0.0, f64::max);
        self.factored.model.clusters.len() < 2 || free_of_units(term) <= ROUNDING * largest
    }

    /// The matrix that takes the group's point to the coefficients of all its equations.
    fn joined_readout(&self) -> Matrix {
        let terms = self
            .members
            .iter()
            .map(|member| member.equation.stated.terms.len())
            .sum();
        let mut joined = Matrix::zeros(terms, self.width());
        let mut first = 0;
        for member in &self.members {
            let own = &member.equation.coordinates().readout;
            for (r, a) in member.coordinates() {
                joined.col_mut(a)[first..][..own.rows()].copy_from_slice(own.col(r));
            }
            first += own.rows();
        }
        joined
    }
}
