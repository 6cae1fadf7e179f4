//! Symmetric matrices that are diagonal but for their last few rows and columns.

use super::kernels::{combine, update};
use super::{Matrix, dot};

pub struct Bordered {
    /// That of the leading block.
    pub diagonal: Matrix,
    /// The last columns, whole.
    pub border: Matrix,
}

impl Bordered {
    pub fn times(&self, right: &Matrix) -> Matrix {
        let leading = self.diagonal.len();
        let width = self.border.cols();
        let mut result = Matrix::scratch(self.border.rows(), right.cols());
        for k in 0..right.cols() {
            let own = right.col(k);
            let (head, foot) = result.col_mut(k).split_at_mut(leading);
            let scaled = self.diagonal.clone().times_each(&own[..leading]);
            combine(head, width + 1, |j| {
                if j == width {
                    (1.0, scaled.col(0))
                } else {
                    (own[leading + j], self.border.col(j))
                }
            });
            for (j, out) in foot.iter_mut().enumerate() {
                *out = dot(self.border.col(j), own);
            }
        }
        result
    }

    /// tr(AB).
    fn trace_with(&self, other: &Self) -> f64 {
        let leading = self.diagonal.len();
        let mut trace = dot(&self.diagonal, &other.diagonal) + dot(&self.border, &other.border);
        for j in 0..self.border.cols() {
            trace += dot(
                &self.border.col(j)[..leading],
                &other.border.col(j)[..leading],
            );
        }
        trace
    }
}

/// Entry (r, s) is tr(P A_r P A_s), where P projects on some orthonormal `columns`.
///
/// Where those span most of the space, P = I − NN' for a few columns N, and the trace is
/// tr(A_r A_s) − 2 tr(N'A_r A_s N) + tr(N'A_r N N'A_s N).
pub fn projected_traces(matrices: &[Bordered], columns: &Matrix) -> Matrix {
    let count = matrices.len();
    if 2 * columns.cols() <= columns.rows() {
        let inner: Vec<Matrix> = matrices
            .iter()
            .map(|a| columns.t() * a.times(columns))
            .collect();
        return Matrix::from_fn(count, count, |r, s| dot(&inner[r], &inner[s]));
    }
    let rest = complement(columns);
    let moved: Vec<Matrix> = matrices.iter().map(|a| a.times(&rest)).collect();
    let inner: Vec<Matrix> = moved.iter().map(|moved| rest.t() * moved).collect();
    Matrix::from_fn(count, count, |r, s| {
        matrices[r].trace_with(&matrices[s]) - 2.0 * dot(&moved[r], &moved[s])
            + dot(&inner[r], &inner[s])
    })
}

/// N with NN' = I − CC' for orthonormal columns C, by Cholesky's method with the largest pivots first.
/// Each column takes one pass over C, where [`Split`](super::qr::Split) would reflect a whole square matrix.
fn complement(columns: &Matrix) -> Matrix {
    let size = columns.rows();
    let mut pivots = Matrix::filled(size, 1.0);
    for k in 0..columns.cols() {
        update(&mut pivots, columns.col(k), |pivot, entry| {
            pivot - entry * entry
        });
    }
    let mut rest = Matrix::scratch(size, size - columns.cols());
    for j in 0..rest.cols() {
        let row = (0..size)
            .max_by(|&a, &b| pivots[a].total_cmp(&pivots[b]))
            .unwrap_or(0);
        let (new, earlier) = rest.isolate(j);
        combine(new, columns.cols() + j, |k| {
            let column = if k < j {
                earlier(k)
            } else {
                columns.col(k - j)
            };
            (-column[row], column)
        });
        new[row] += 1.0;
        let length = new[row].sqrt();
        for (entry, pivot) in new.iter_mut().zip(pivots.iter_mut()) {
            *entry /= length;
            *pivot -= *entry * *entry;
        }
    }
    rest
}
