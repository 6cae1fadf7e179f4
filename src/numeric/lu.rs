//! Small square systems that need not be symmetric or definite.

use super::Matrix;

/// A difference below this share of its terms is rounding error.
const LOST: f64 = 1e-13;

/// The inverse of a matrix, and its determinant.
pub struct Inverse {
    pub matrix: Matrix,
    pub determinant: f64,
}

/// Gauss-Jordan elimination with partial pivoting. `None` if a pivot is lost to rounding, which
/// is judged against the size of the numbers that it was computed from, so units do not matter.
pub fn invert(matrix: &Matrix) -> Option<Inverse> {
    if let [a, c, b, d] = **matrix {
        let determinant = a * d - b * c;
        let mut adjugate = Matrix::scratch(2, 2);
        adjugate.copy_from_slice(&[d, -c, -b, a]);
        let is_sound = determinant.is_finite() && determinant.abs() > LOST * (a * d).abs();
        return is_sound.then(|| Inverse { matrix: 1.0 / determinant * adjugate, determinant });
    }
    let size = matrix.rows();
    // Rows are stored as columns, so that row operations run along memory:
    // the matrix, the inverse, and the magnitudes that have entered each entry of the matrix.
    let mut work = Matrix::from_fn(3 * size, size, |j, i| match j / size {
        0 => matrix[(i, j)],
        1 => f64::from(i == j - size),
        _ => matrix[(i, j - 2 * size)].abs(),
    });
    let mut determinant = 1.0;
    for j in 0..size {
        let best = (j..size).max_by(|&a, &b| work[(j, a)].abs().total_cmp(&work[(j, b)].abs()))?;
        let pivot = work[(j, best)];
        if !pivot.is_finite() || pivot.abs() <= LOST * work[(2 * size + j, best)] {
            return None;
        }
        if best != j {
            (0..3 * size).for_each(|k| work.swap(3 * size * j + k, 3 * size * best + k));
            determinant = -determinant;
        }
        determinant *= pivot;
        work.col_mut(j).iter_mut().for_each(|value| *value /= pivot);
        for i in (0..size).filter(|&i| i != j) {
            let (row, other) = work.isolate(i);
            let (factor, (values, magnitudes)) = (row[j], row.split_at_mut(2 * size));
            values.iter_mut().zip(other(j)).for_each(|(value, p)| *value -= factor * p);
            magnitudes.iter_mut().zip(other(j)).for_each(|(m, p)| *m = m.max((factor * p).abs()));
        }
    }
    Some(Inverse { matrix: Matrix::from_fn(size, size, |i, j| work[(size + j, i)]), determinant })
}
