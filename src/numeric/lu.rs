//! Inverses of square matrices that need not be symmetric or definite.
//!
//! A matrix is singular if a pivot is lost to rounding. That is judged against the size of the
//! numbers that the pivot was computed from, so the units of rows and columns do not matter.

use faer::Par;
use faer::linalg::lu::partial_pivoting::{factor, inverse};
use smallvec::SmallVec;

use super::matrix::Matrix;
use super::pool::with_stack;

/// A difference below this share of its terms is rounding error: some hundred units in the last
/// place.
const LOST: f64 = 1e-13;
/// From this size on, faer is as fast as plain elimination (benches/kernels.rs).
const LARGE: usize = 16;

/// The inverse of a matrix, and its determinant.
pub struct Inverse {
    pub matrix: Matrix,
    pub determinant: f64,
}

/// The inverse, by LU with partial pivoting. `None` if the matrix is singular.
#[inline(always)]
pub fn invert(matrix: &Matrix) -> Option<Inverse> {
    if matrix.rows() >= LARGE {
        by_faer(matrix)
    } else {
        invert_portably(matrix)
    }
}

/// As [`invert`], with the same rounding on every CPU. Samples are drawn with this one.
#[inline(always)]
pub fn invert_portably(matrix: &Matrix) -> Option<Inverse> {
    match **matrix {
        [only] if only.is_finite() && only != 0.0 => Some(Inverse {
            matrix: Matrix::filled(1, 1.0 / only),
            determinant: only,
        }),
        [a, c, b, d] => two_by_two(a, b, c, d),
        _ => gauss_jordan(matrix),
    }
}

/// The inverse of [[a, b], [c, d]].
fn two_by_two(a: f64, b: f64, c: f64, d: f64) -> Option<Inverse> {
    let determinant = a * d - b * c;
    if !determinant.is_finite() || determinant.abs() <= LOST * (a * d).abs() {
        return None;
    }
    let mut adjugate = Matrix::scratch(2, 2);
    adjugate.copy_from_slice(&[d, -c, -b, a]);
    Some(Inverse {
        matrix: 1.0 / determinant * adjugate,
        determinant,
    })
}

fn gauss_jordan(matrix: &Matrix) -> Option<Inverse> {
    let size = matrix.rows();
    // Row i is stored as column i, so that row operations run along memory. It has three parts:
    // the matrix, the inverse, and the magnitudes that have entered each entry of the matrix.
    let length = 3 * size;
    let mut work = Matrix::zeros(length, size);
    for i in 0..size {
        for j in 0..size {
            work[(j, i)] = matrix[(i, j)];
            work[(2 * size + j, i)] = matrix[(i, j)].abs();
        }
        work[(size + i, i)] = 1.0;
    }
    let mut determinant = 1.0;
    for j in 0..size {
        let best = (j..size).max_by(|&a, &b| work[(j, a)].abs().total_cmp(&work[(j, b)].abs()))?;
        let pivot = work[(j, best)];
        if !pivot.is_finite() || pivot.abs() <= LOST * work[(2 * size + j, best)] {
            return None;
        }
        if best != j {
            for k in 0..length {
                work.swap(length * j + k, length * best + k);
            }
            determinant = -determinant;
        }
        determinant *= pivot;
        for value in work.col_mut(j) {
            *value /= pivot;
        }
        for i in (0..size).filter(|&i| i != j) {
            let (row, other) = work.isolate(i);
            let factor = row[j];
            let (values, magnitudes) = row.split_at_mut(2 * size);
            for (value, of_pivot) in values.iter_mut().zip(other(j)) {
                *value -= factor * of_pivot;
            }
            for (magnitude, of_pivot) in magnitudes.iter_mut().zip(other(j)) {
                *magnitude = magnitude.max((factor * of_pivot).abs());
            }
        }
    }
    let matrix = Matrix::from_fn(size, size, |i, j| work[(size + j, i)]);
    Some(Inverse {
        matrix,
        determinant,
    })
}

/// The inverse from faer's LU, whatever the size.
pub fn by_faer(matrix: &Matrix) -> Option<Inverse> {
    let size = matrix.rows();
    let mut factors = matrix.clone();
    let mut order = SmallVec::<[usize; 64]>::from_elem(0, size);
    let mut places = order.clone();
    let to_factor =
        factor::lu_in_place_scratch::<usize, f64>(size, size, Par::Seq, Default::default());
    let to_invert = inverse::inverse_scratch::<usize, f64>(size, Par::Seq);
    with_stack(to_factor.or(to_invert), |stack| {
        let (swaps, rows) = factor::lu_in_place(
            factors.as_faer_mut(),
            &mut order,
            &mut places,
            Par::Seq,
            stack,
            Default::default(),
        );
        let mut determinant = if swaps.transposition_count % 2 == 0 {
            1.0
        } else {
            -1.0
        };
        for j in 0..size {
            // The pivot is what the products L_jk U_kj leave of an entry.
            let pivot = factors[(j, j)];
            let largest = (0..j)
                .map(|k| (factors[(j, k)] * factors[(k, j)]).abs())
                .fold(0.0, f64::max);
            if !pivot.is_finite() || pivot.abs() <= LOST * largest {
                return None;
            }
            determinant *= pivot;
        }
        let mut matrix = Matrix::scratch(size, size);
        inverse::inverse(
            matrix.as_faer_mut(),
            factors.as_faer(),
            factors.as_faer(),
            rows,
            Par::Seq,
            stack,
        );
        Some(Inverse {
            matrix,
            determinant,
        })
    })
}
