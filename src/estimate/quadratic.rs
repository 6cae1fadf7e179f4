//! The robust covariance of one equation's moments Z'u, for every point at once.
//!
//! It is quadratic in the point a: S(a) = Σ a_r a_s T_rs. With few regressors, the matrices T_rs
//! cost one pass over the data, and make every later evaluation independent of n.

use super::basis::Basis;
use super::covariance::{Convention, Scale};
use super::kernel::Kernel;
use crate::numeric::kernels::{self, BLOCK_ROWS, combine, pairs, triangle};
use crate::numeric::{Matrix, dot};

#[derive(Clone)]
pub struct QuadraticCovariance {
    /// The symmetric T_rs, one in each column, in the order of [`pairs`].
    pub terms: Matrix,
    /// The number of moments.
    pub size: usize,
    /// What the terms were made with.
    pub convention: Convention,
    pub centred: bool,
}

/// How S(a) changes with the point, as seen through multipliers m.
pub struct CovarianceDerivatives {
    /// In column r, the derivative of S m by a_r.
    pub changes: Matrix,
    /// Half the Hessian of m'S m.
    pub curvature: Matrix,
}

impl QuadraticCovariance {
    pub fn new(rows: &Basis, convention: Convention, kernel: &Kernel, scale: &Scale) -> Self {
        let mut variables = Matrix::scratch(rows.len(), rows.variables());
        for r in 0..rows.variables() {
            variables
                .col_mut(r)
                .copy_from_slice(&scale.apply(Matrix::from_slice(rows.variable(r))));
        }
        let terms = if kernel.is_identity() && !rows.sums_by_groups(kernel, rows.instruments()) {
            independent_terms(rows, &variables)
        } else {
            dependent_terms(rows, &variables, kernel)
        };
        Self {
            terms,
            size: rows.instruments(),
            convention,
            centred: kernel.centred,
        }
    }

    /// S at a point.
    pub fn at(&self, point: &[f64]) -> Matrix {
        let mut factors = Matrix::scratch(self.terms.cols(), 1);
        for (factor, (r, s)) in factors.iter_mut().zip(pairs(point.len())) {
            let times = if r == s { 1.0 } else { 2.0 };
            *factor = times * point[r] * point[s];
        }
        let mut covariance = Matrix::scratch(self.size, self.size);
        combine(&mut covariance, factors.len(), |pair| {
            (factors[pair], self.terms.col(pair))
        });
        covariance
    }

    /// The changes are 2 Σ_s a_s T_rs m, and the curvature is m'T_rs m.
    pub fn derivatives(&self, point: &[f64], multipliers: &[f64]) -> CovarianceDerivatives {
        let size = self.size;
        let mut changes = Matrix::zeros(size, point.len());
        let mut curvature = Matrix::scratch(point.len(), point.len());
        let mut product = Matrix::scratch(size, 1);
        for (pair, (r, s)) in pairs(point.len()).enumerate() {
            let term = self.terms.col(pair);
            combine(&mut product, size, |j| {
                (multipliers[j], &term[j * size..][..size])
            });
            curvature[(r, s)] = dot(&product, multipliers);
            curvature[(s, r)] = curvature[(r, s)];
            kernels::update(changes.col_mut(r), &product, |sum, value| {
                sum + 2.0 * point[s] * value
            });
            if r != s {
                kernels::update(changes.col_mut(s), &product, |sum, value| {
                    sum + 2.0 * point[r] * value
                });
            }
        }
        CovarianceDerivatives { changes, curvature }
    }
}

/// T_rs = Σ_i x_ir x_is z_i z_i', for the variables x and the instruments z.
fn independent_terms(rows: &Basis, variables: &Matrix) -> Matrix {
    let size = rows.instruments();
    let count = triangle(variables.cols());
    let mut terms = Matrix::zeros(size * size, count);
    for start in (0..rows.len()).step_by(BLOCK_ROWS) {
        let range = start..rows.len().min(start + BLOCK_ROWS);
        let mut weights = Matrix::scratch(range.len(), count);
        for (pair, (r, s)) in pairs(variables.cols()).enumerate() {
            kernels::multiply(
                weights.col_mut(pair),
                &variables.col(r)[start..],
                &variables.col(s)[start..],
            );
        }
        let packed =
            kernels::weighted_grams(size, |i| &rows.instrument(i)[range.clone()], &weights);
        for pair in 0..count {
            let term = terms.col_mut(pair);
            for i in 0..size {
                for (j, value) in packed.col(pair)[triangle(i)..][..=i].iter().enumerate() {
                    term[i + j * size] += value;
                    term[j + i * size] = term[i + j * size];
                }
            }
        }
    }
    terms
}

/// T_rs is the symmetric part of the covariance of Z'x_r with Z'x_s.
fn dependent_terms(rows: &Basis, variables: &Matrix, kernel: &Kernel) -> Matrix {
    let size = rows.instruments();
    let joint = rows.moment_covariance(kernel, 0..size, variables);
    let mut terms = Matrix::scratch(size * size, triangle(variables.cols()));
    for (pair, (r, s)) in pairs(variables.cols()).enumerate() {
        let block = joint.block(r * size..(r + 1) * size, s * size..(s + 1) * size);
        terms
            .col_mut(pair)
            .copy_from_slice(&(0.5 * (block.transpose() + &block)));
    }
    terms
}
