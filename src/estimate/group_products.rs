//! The cross-products of a group's variables, and the errors' covariance that they give.

use super::basis::{Basis, Regressors};
use super::covariance::Convention;
use super::equation::EquationSample;
use super::group::EquationGroup;
use crate::numeric::Matrix;

impl<'a> EquationGroup<'a> {
    /// Every coordinate's variable, in one of each equation's bases.
    pub fn variables(&self, basis: fn(&EquationSample<'a>) -> Basis<'a>) -> Matrix {
        let mut columns = Matrix::scratch(basis(&self.only()).len(), self.width());
        for member in &self.members {
            for (r, a) in member.coordinates() {
                columns
                    .col_mut(a)
                    .copy_from_slice(basis(&member.equation).variable(r));
            }
        }
        columns
    }

    /// The cross-products of all coordinates' variables, or of their projections on the
    /// instruments.
    pub fn cross_products(&self, regressors: Regressors) -> Matrix {
        if self.size() < self.factored.model.equations.len() {
            return self.compute_cross_products(regressors);
        }
        let shared = &self.factored.system_products[regressors as usize];
        shared
            .get_or_init(|| self.compute_cross_products(regressors))
            .clone()
    }

    fn compute_cross_products(&self, regressors: Regressors) -> Matrix {
        let mut columns = Matrix::scratch(self.factored.factor.rows(), self.width());
        for member in &self.members {
            let basis = member.equation.compressed();
            for (r, a) in member.coordinates() {
                columns
                    .col_mut(a)
                    .copy_from_slice(basis.column(regressors, r));
            }
        }
        let transposed = columns.transpose();
        &transposed * transposed.t()
    }

    /// The matrix with each equation's own point in a column, which takes the variables to the
    /// residuals.
    pub fn by_equation(&self, point: &[f64]) -> Matrix {
        let mut columns = Matrix::zeros(self.width(), self.size());
        for (j, member) in self.members.iter().enumerate() {
            let column = columns.col_mut(j);
            let own = member.start..member.start + member.equation.regressors();
            column[own.clone()].copy_from_slice(&point[own]);
            column[member.outcome] = point[member.outcome];
        }
        columns
    }

    /// U'U, given the cross-products of the variables.
    pub fn residual_products(&self, cross_products: &Matrix, point: &[f64]) -> Matrix {
        let points = self.by_equation(point);
        points.t() * (cross_products * &points)
    }

    /// What takes each entry of U'U to a covariance: 1/n, times the geometric mean of the two
    /// equations' small-sample corrections.
    pub fn variance_factors(&self, convention: Convention) -> Matrix {
        let sample = &self.factored.sample;
        let own = Matrix::vector(self.size(), |j| {
            convention.inflation(sample, self.members[j].equation.regressors()) / self.n()
        });
        Matrix::from_fn(self.size(), self.size(), |i, j| (own[i] * own[j]).sqrt())
    }

    /// The errors' covariance, from the residuals at a point.
    pub fn error_covariance(
        &self,
        cross_products: &Matrix,
        point: &[f64],
        convention: Convention,
    ) -> Matrix {
        self.residual_products(cross_products, point)
            .times_each(&self.variance_factors(convention))
    }

    /// Each entry of `cross_products` times the weight for its pair of equations.
    pub fn weighted(&self, cross_products: &Matrix, weights: &Matrix) -> Matrix {
        let by_row = self.by_equation(&Matrix::filled(self.width(), 1.0)) * weights;
        let owners = self.owners();
        Matrix::from_columns(self.width(), self.width(), |a| by_row.col(owners[a].into()))
            .times_each(cross_products)
    }

    /// Weights that treat the equations' residuals alike in their own units. They matter only
    /// under cross-equation restrictions.
    pub fn unit_weight(&self, place: usize) -> f64 {
        if !self.is_restricted() {
            return 1.0;
        }
        residual_length(self.members[place].equation) / residual_length(self.only())
    }
}

/// The length of the OLS residuals, in the outcome's units.
fn residual_length(equation: EquationSample) -> f64 {
    let last = equation.regressors();
    equation.coordinates().factor[(last, last)]
}
