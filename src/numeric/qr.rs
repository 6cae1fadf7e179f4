//! Householder triangularisation that passes over dependent columns, and what follows from it.

use std::ops::Range;

use faer::Par;
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;

use super::cholesky::Cholesky;
use super::kernels::{BLOCK_ROWS, update};
use super::matrix::{Matrix, dot, norm};
use super::pool::with_stack;
use super::small::{self, SMALL};

/// Squares of numbers below this are subnormal, so a reflection built on them would not be
/// orthogonal.
const UNDERFLOW: f64 = 1e-150;
/// A remainder with this share of its column's length is far below the column's rounding error.
const NEGLIGIBLE: f64 = 1e-20;
/// A column that keeps only this share of its length has nothing left but rounding error, of some
/// fifty units in the last place.
pub const ROUNDING: f64 = 1e-14;
/// From this many columns on, faer's blocked QR is as fast as [`echelon`] (benches/kernels.rs).
pub const WIDE: usize = 64;

/// Reduces `matrix` to row echelon form by reflections, and returns its rank.
///
/// `independent(j, head, rest)` decides whether column j takes a pivot: `head` is its part in the
/// span of the earlier pivot columns, and `rest` the norm of what is left. A column that is
/// refused loses that rest. Pivots are positive. Zeros at the foot of a column cost nothing, so a
/// matrix that is nearly triangular is reduced quickly.
pub fn echelon(matrix: &mut Matrix, independent: impl FnMut(usize, &[f64], f64) -> bool) -> usize {
    echelon_after(0, matrix, independent)
}

/// The same where the first `settled` columns have their pivots already.
pub fn echelon_after(
    settled: usize,
    matrix: &mut Matrix,
    mut independent: impl FnMut(usize, &[f64], f64) -> bool,
) -> usize {
    let rows = matrix.rows();
    let mut rank = settled;
    for j in settled..matrix.cols() {
        let (_, remaining) = matrix.split_at_mut(j * rows);
        let (column, later) = remaining.split_at_mut(rows);
        let (head, foot) = column.split_at_mut(rank);
        let len = foot
            .iter()
            .rposition(|value| *value != 0.0)
            .map_or(0, |last| last + 1);
        let foot = &mut foot[..len];
        let mut rest = norm(foot);
        if rest < UNDERFLOW {
            rest = 0.0;
        }
        if !independent(j, head, rest) || rest == 0.0 {
            foot.fill(0.0);
            continue;
        }
        if len > 1 || foot[0] < 0.0 {
            reflect(foot, rest, rank, later, rows);
        }
        rank += 1;
    }
    rank
}

/// Maps `foot`, which starts at row `first`, to (length, 0, ..., 0), and the `others`, which are
/// columns of `rows` numbers, by the same orthogonal matrix.
fn reflect(foot: &mut [f64], length: f64, first: usize, others: &mut [f64], rows: usize) {
    let sign = if foot[0] < 0.0 { -1.0 } else { 1.0 };
    foot[0] += sign * length;
    let scale = 1.0 / (length * foot[0].abs());
    let range = first..first + foot.len();
    if rows <= SMALL {
        let mut padded = [0.0; SMALL];
        padded[range].copy_from_slice(foot);
        small::reflect(others, &padded[..rows], scale, first, -sign);
    } else {
        let parts = others
            .chunks_exact_mut(rows)
            .map(|column| &mut column[range.clone()]);
        // A matrix that is nearly triangular has short feet, whose loops unroll if their length is known.
        match foot.len() {
            2 => reflect_each(&foot[..2], scale, sign, parts),
            3 => reflect_each(&foot[..3], scale, sign, parts),
            4 => reflect_each(&foot[..4], scale, sign, parts),
            _ => reflect_each(foot, scale, sign, parts),
        }
    }
    foot.fill(0.0);
    foot[0] = length;
}

#[inline(always)]
fn reflect_each<'a>(
    foot: &[f64],
    scale: f64,
    sign: f64,
    parts: impl Iterator<Item = &'a mut [f64]>,
) {
    for part in parts {
        let part = &mut part[..foot.len()];
        let factor = scale * dot(foot, part);
        update(part, foot, |value, v| value - factor * v);
        part[0] *= -sign;
    }
}

/// Accepts a column that keeps more than `tolerance` of its norm.
pub fn keeps(tolerance: f64) -> impl Fn(usize, &[f64], f64) -> bool {
    move |_, head, rest| rest * rest > tolerance * tolerance * dot(head, head)
}

/// A square upper triangular R with R'R = X'X, where `fill(j, rows, out)` writes those rows of
/// column j of X. Only a block of rows is held at a time.
pub fn triangular_factor(
    rows: usize,
    cols: usize,
    fill: impl Fn(usize, Range<usize>, &mut [f64]),
) -> Matrix {
    by_blocks(
        rows,
        cols,
        &fill,
        if cols >= WIDE { reduce_by_faer } else { reduce },
    )
}

/// As [`triangular_factor`], with rounding that faer's version does not change. Samples are drawn
/// with this one.
pub fn stable_triangular_factor(
    rows: usize,
    cols: usize,
    fill: impl Fn(usize, Range<usize>, &mut [f64]),
) -> Matrix {
    by_blocks(rows, cols, &fill, reduce)
}

/// Each block of rows is reduced together with the factor of the rows before it.
fn by_blocks(
    rows: usize,
    cols: usize,
    fill: &impl Fn(usize, Range<usize>, &mut [f64]),
    reduce: fn(&mut Matrix),
) -> Matrix {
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
        reduce(&mut block);
        factor = block.corner(cols);
    }
    factor
}

/// Leaves R in the top rows of a block.
pub fn reduce(block: &mut Matrix) {
    // In a block of sorted rows most dummies are constant. What is left of each is rounding
    // error in the rounding error of the one before, which would shrink until it underflowed.
    echelon(block, |_, head, rest| {
        !rest.is_finite() || rest > NEGLIGIBLE * largest(head)
    });
}

/// The same by faer, which passes over dependent columns too.
pub fn reduce_by_faer(block: &mut Matrix) {
    if !block.is_finite() {
        return reduce(block);
    }
    let rows = block.rows();
    let cols = block.cols();
    let panel = recommended_block_size::<f64>(rows, cols);
    let mut reflections = Matrix::zeros(panel, cols);
    let required = qr_in_place_scratch::<f64>(rows, cols, panel, Par::Seq, Default::default());
    with_stack(required, |stack| {
        qr_in_place(
            block.as_faer_mut(),
            reflections.as_faer_mut(),
            Par::Seq,
            stack,
            Default::default(),
        )
    });
    for i in 0..cols {
        block.col_mut(i)[i + 1..cols].fill(0.0);
        if block[(i, i)] < 0.0 {
            for j in i..cols {
                block[(i, j)] = -block[(i, j)];
            }
        }
    }
}

fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .fold(0.0, |largest, value| largest.max(value.abs()))
}

/// X U⁻¹ for the upper triangle U in the corner of `upper`.
pub fn divide_by_upper(mut x: Matrix, upper: &Matrix) -> Matrix {
    if x.rows() <= SMALL {
        small::divide_by_upper(x.rows(), &mut x, upper, upper.rows());
        return x;
    }
    if x.cols() >= WIDE {
        let corner = upper.as_faer().submatrix(0, 0, x.cols(), x.cols());
        solve_lower_triangular_in_place(
            corner.transpose(),
            x.as_faer_mut().transpose_mut(),
            Par::Seq,
        );
        return x;
    }
    for j in 0..x.cols() {
        let (column, earlier) = x.isolate(j);
        for i in 0..j {
            for (value, other) in column.iter_mut().zip(earlier(i)) {
                *value -= other * upper[(i, j)];
            }
        }
        let reciprocal = 1.0 / upper[(j, j)];
        for value in column.iter_mut() {
            *value *= reciprocal;
        }
    }
    x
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
    // One that is triangular already is left to `echelon`, which has nothing to do then.
    if size >= WIDE && augmented.rows() > size && augmented[(size, 0)] != 0.0 {
        reduce_by_faer(&mut augmented);
        augmented = augmented.corner(size + 1);
    }
    let accept = keeps(ROUNDING);
    let rank = echelon(&mut augmented, |j, head, rest| {
        j < size && accept(j, head, rest) || j == size
    });
    if rank < size || (0..size).any(|j| augmented[(j, j)] == 0.0) {
        return None;
    }
    let normal = Cholesky::from_upper(&augmented.corner(size));
    let solution = normal.back_substitute(Matrix::vector(size, |i| -augmented[(i, size)]));
    let minimum = if rank > size {
        augmented[(size, size)].powi(2)
    } else {
        0.0
    };
    Some(LeastSquares {
        solution,
        normal,
        minimum,
    })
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
        let rows = matrix.rows();
        let cols = matrix.cols();
        // Reducing [matrix, I] leaves Q' in place of I.
        let mut joined = Matrix::from_fn(rows, cols + rows, |i, j| {
            if j < cols {
                matrix[(i, j)]
            } else {
                f64::from(i == j - cols)
            }
        });
        let is_independent = keeps(tolerance);
        let mut rank = 0;
        echelon(&mut joined, |j, head, rest| {
            if j >= cols {
                return true;
            }
            let is_pivot = is_independent(j, head, rest);
            rank += usize::from(is_pivot);
            is_pivot
        });
        Self {
            rotation: joined.columns(cols..cols + rows),
            reduced: joined.columns(0..cols),
            rank,
        }
    }

    /// Orthonormal columns that span what is orthogonal to the matrix's columns.
    pub fn complement(&self) -> Matrix {
        let size = self.rotation.rows();
        Matrix::from_fn(size, size - self.rank, |i, j| {
            self.rotation[(self.rank + j, i)]
        })
    }
}
