//! Cholesky factors and triangular solves.

use faer::Par;
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};

use super::pool::with_stack;
use super::small::{self, SMALL};
use super::{Matrix, dot};

/// A pivot that keeps less than this share of its diagonal entry is rounding error.
const SINGULAR: f64 = 1e-13;

/// A pivot of a correlation matrix this near to zero is zero, but for rounding.
pub const ZERO_PIVOT: f64 = 1e-12;

/// The lower triangular L with L L' = A.
#[derive(Clone)]
pub struct Cholesky {
    lower: Matrix,
}

impl Cholesky {
    /// Factors `matrix`, reading its lower triangle. `None` unless it is positive definite.
    pub fn new(matrix: &Matrix) -> Option<Self> {
        Self::with_tolerance(matrix, SINGULAR)
    }

    /// As [`Self::new`], but every pivot must keep `tolerance` times its diagonal entry.
    pub fn with_tolerance(matrix: &Matrix, tolerance: f64) -> Option<Self> {
        let size = matrix.rows();
        let mut lower = matrix.clone();
        if size <= SMALL {
            small::cholesky(size, &mut lower);
        } else {
            let required = cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default());
            with_stack(required, |stack| {
                let view = lower.as_faer_mut();
                cholesky_in_place(
                    view,
                    Default::default(),
                    Par::Seq,
                    stack,
                    Default::default(),
                )
                .ok()
            })?;
            for j in 0..size {
                lower.col_mut(j)[..j].fill(0.0);
            }
        }
        let is_sound = (0..size).all(|j| {
            let pivot = lower[(j, j)];
            pivot > 0.0 && pivot * pivot > tolerance * matrix[(j, j)]
        });
        is_sound.then_some(Self { lower })
    }

    /// The factor whose transpose is the upper triangular `upper`.
    pub fn from_upper(upper: &Matrix) -> Self {
        Self {
            lower: upper.transpose(),
        }
    }

    /// L'.
    pub fn upper(&self) -> Matrix {
        self.lower.transpose()
    }

    /// L^-1 B.
    pub fn whiten(&self, mut b: Matrix) -> Matrix {
        let size = self.lower.rows();
        if size > SMALL {
            solve_lower_triangular_in_place(self.lower.as_faer(), b.as_faer_mut(), Par::Seq);
        } else {
            small::forward_substitute(size, &self.lower, &mut b);
        }
        b
    }

    /// L'^-1 B.
    pub fn back_substitute(&self, mut b: Matrix) -> Matrix {
        let size = self.lower.rows();
        if size > SMALL {
            solve_upper_triangular_in_place(
                self.lower.as_faer().transpose(),
                b.as_faer_mut(),
                Par::Seq,
            );
        } else {
            small::back_substitute(size, &self.lower, &mut b);
        }
        b
    }

    /// A^-1 B.
    pub fn solve(&self, b: Matrix) -> Matrix {
        self.back_substitute(self.whiten(b))
    }

    /// A^-1.
    pub fn inverse(&self) -> Matrix {
        self.whiten(Matrix::identity(self.lower.rows())).gram()
    }

    /// x' A^-1 x.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        self.whiten(Matrix::from_slice(x)).norm_squared()
    }

    /// L^-1 B L'^-1 for a symmetric B, whose eigenvalues are those of B relative to A.
    pub fn relative(&self, b: &Matrix) -> Matrix {
        self.whiten(self.whiten(b.clone()).transpose())
    }

    /// The largest pivot over the smallest, whose square is at most the condition number.
    pub fn spread(&self) -> f64 {
        let least = self.lower.diagonal().fold(f64::INFINITY, f64::min);
        let most = self.lower.diagonal().fold(0.0, f64::max);
        most / least
    }

    pub fn log_determinant(&self) -> f64 {
        self.lower.diagonal().map(|pivot| 2.0 * pivot.ln()).sum()
    }
}

/// A lower triangular L with L L' = A for a positive semi-definite A with a unit diagonal.
pub fn semidefinite_root(correlation: &Matrix) -> Option<Matrix> {
    let size = correlation.rows();
    let mut upper = Matrix::zeros(size, size);
    for j in 0..size {
        for i in 0..=j {
            let rest = correlation[(i, j)] - dot(&upper.col(i)[..i], &upper.col(j)[..i]);
            upper[(i, j)] = match (i == j, upper[(i, i)] > 0.0) {
                (true, _) if rest > ZERO_PIVOT => rest.sqrt(),
                (true, _) if rest >= -ZERO_PIVOT => 0.0,
                (false, true) => rest / upper[(i, i)],
                (false, false) if rest.abs() <= ZERO_PIVOT.sqrt() => 0.0,
                _ => return None,
            };
        }
    }
    Some(upper.transpose())
}
