//! Householder triangularisation that passes over dependent columns, and what follows from it.

use super::kernels::{BLOCK_ROWS, update};
use super::small::{self, SMALL};
use super::{Cholesky, Matrix, dot};

/// Squares of numbers below this are subnormal, so a reflection built on them would not be orthogonal.
const UNDERFLOW: f64 = 1e-150;
/// A remainder with this share of its column's length is far below the column's rounding error.
const NEGLIGIBLE: f64 = 1e-20;

/// Reduces `matrix` to row echelon form by reflections, and returns its rank.
///
/// `independent(j, head, rest)` decides whether column j takes a pivot: `head` is its part in the
/// span of the earlier pivot columns, and `rest` the norm of what is left. A column that is
/// refused loses that rest. Pivots are positive. Zeros at the foot of a column cost nothing, so a
/// matrix that is nearly triangular is reduced quickly.
pub fn echelon(matrix: &mut Matrix, mut independent: impl FnMut(usize, &[f64], f64) -> bool) -> usize {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    let mut rank = 0;
    for j in 0..cols {
        let (column, later) = matrix.split_at_mut(j * rows).1.split_at_mut(rows);
        let (head, foot) = column.split_at_mut(rank);
        let len = foot.iter().rposition(|value| *value != 0.0).map_or(0, |last| last + 1);
        let foot = &mut foot[..len];
        let norm = super::matrix::norm(foot);
        let norm = if norm < UNDERFLOW { 0.0 } else { norm };
        if !independent(j, head, norm) || norm == 0.0 {
            foot.fill(0.0);
            continue;
        }
        if len > 1 || foot[0] < 0.0 {
            reflect(foot, norm, later, (rank, rows));
        }
        rank += 1;
    }
    rank
}

/// Maps `foot`, which starts at row `first`, to (norm, 0, ..., 0), and the other columns by the
/// same orthogonal matrix.
fn reflect(foot: &mut [f64], norm: f64, others: &mut [f64], (first, rows): (usize, usize)) {
    let sign = if foot[0] < 0.0 { -1.0 } else { 1.0 };
    foot[0] += sign * norm;
    let (scale, range) = (1.0 / (norm * foot[0].abs()), first..first + foot.len());
    if rows <= SMALL {
        let mut padded = [0.0; SMALL];
        padded[range].copy_from_slice(foot);
        small::reflect(others, &padded[..rows], scale, first, -sign);
    } else {
        for other in others.chunks_exact_mut(rows).map(|column| &mut column[range.clone()]) {
            let factor = scale * dot(foot, other);
            update(other, foot, |value, v| value - factor * v);
            other[0] *= -sign;
        }
    }
    foot.fill(0.0);
    foot[0] = norm;
}

/// Accepts a column that keeps more than `tolerance` of its norm.
pub fn keeps(tolerance: f64) -> impl Fn(usize, &[f64], f64) -> bool {
    move |_, head, rest| rest * rest > tolerance * tolerance * dot(head, head)
}

/// A square upper triangular R with R'R = X'X, where `fill(j, rows, out)` writes those rows of
/// column j of X. Only a block of rows is held at a time.
pub fn triangular_factor(rows: usize, cols: usize, fill: impl Fn(usize, std::ops::Range<usize>, &mut [f64])) -> Matrix {
    let step = BLOCK_ROWS.max(2 * cols);
    let mut factor = Matrix::zeros(cols, cols);
    for start in (0..rows).step_by(step) {
        let range = start..rows.min(start + step);
        let carried = if start == 0 { 0 } else { cols };
        let mut block = Matrix::zeros((carried + range.len()).max(cols), cols);
        for j in 0..cols {
            let (top, foot) = block.col_mut(j).split_at_mut(carried);
            top.copy_from_slice(&factor.col(j)[..carried]);
            fill(j, range.clone(), &mut foot[..range.len()]);
        }
        // In a block of sorted rows most dummies are constant. What is left of each is rounding
        // error in the rounding error of the one before, which would shrink until it underflowed.
        echelon(&mut block, |_, head, rest| !rest.is_finite() || rest > NEGLIGIBLE * largest(head));
        factor = block.block(0..cols, 0..cols);
    }
    factor
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The inverse of an upper triangular matrix.
pub fn invert_upper(upper: &Matrix) -> Matrix {
    Cholesky::from_upper(upper).back_substitute(Matrix::identity(upper.rows()))
}

/// The minimiser x of |A x + b|, with the factor of A'A and the least sum of squares.
pub struct LeastSquares {
    pub solution: Matrix,
    pub normal: Cholesky,
    pub minimum: f64,
}

/// Solves the problem whose matrix is [A, b]. `None` if A has dependent columns.
pub fn least_squares(mut augmented: Matrix) -> Option<LeastSquares> {
    let size = augmented.cols() - 1;
    let accept = keeps(1e-14);
    let rank = echelon(&mut augmented, |j, head, rest| j < size && accept(j, head, rest) || j == size);
    if rank < size || (0..size).any(|j| augmented[(j, j)] == 0.0) {
        return None;
    }
    let normal = Cholesky::from_upper(&augmented.corner(size));
    let solution = normal.back_substitute(Matrix::vector(size, |i| -augmented[(i, size)]));
    let minimum = if rank > size { augmented[(size, size)].powi(2) } else { 0.0 };
    Some(LeastSquares { solution, normal, minimum })
}

/// An orthonormal basis of the columns of `matrix`, followed by one of their complement.
pub struct Split {
    /// Q', whose first `rank` rows span the columns.
    pub rotation: Matrix,
    /// Q' times the matrix.
    pub reduced: Matrix,
    pub rank: usize,
}

impl Split {
    /// Columns that keep less than `tolerance` of their norm count as dependent.
    pub fn new(matrix: &Matrix, tolerance: f64) -> Self {
        let (rows, cols) = (matrix.rows(), matrix.cols());
        let entry = |i, j| if j < cols { matrix[(i, j)] } else { f64::from(i == j - cols) };
        let mut joined = Matrix::from_fn(rows, cols + rows, entry);
        let (accept, mut rank) = (keeps(tolerance), 0);
        echelon(&mut joined, |j, head, rest| {
            let pivot = j >= cols || accept(j, head, rest);
            rank += usize::from(pivot && j < cols);
            pivot
        });
        let (rotation, reduced) = (joined.block(0..rows, cols..cols + rows), joined.block(0..rows, 0..cols));
        Self { rotation, reduced, rank }
    }

    /// Orthonormal columns that span what is orthogonal to the matrix's columns.
    pub fn complement(&self) -> Matrix {
        let size = self.rotation.rows();
        Matrix::from_fn(size, size - self.rank, |i, j| self.rotation[(self.rank + j, i)])
    }
}
