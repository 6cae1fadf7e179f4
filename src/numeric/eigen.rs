//! Eigenvalues, from faer except for the 2 by 2 case that every LIML estimate needs.

use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{ColMut, Par, c64};

use super::Matrix;
use super::pool::with_stack;

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as columns.
pub struct Eigen {
    pub values: Matrix,
    pub vectors: Matrix,
}

/// Decomposes a symmetric matrix. `None` if it is not finite.
pub fn symmetric(matrix: &Matrix) -> Option<Eigen> {
    if !matrix.is_finite() {
        return None;
    }
    let size = matrix.rows();
    let mut eigen = Eigen {
        values: Matrix::scratch(size, 1),
        vectors: Matrix::identity(size),
    };
    match size {
        0 | 1 => eigen.values.copy_from_slice(matrix),
        2 => two_by_two(matrix[(0, 0)], matrix[(1, 0)], matrix[(1, 1)], &mut eigen),
        _ => {
            let vectors = ComputeEigenvectors::Yes;
            let params = Default::default();
            with_stack(
                self_adjoint_evd_scratch::<f64>(size, vectors, Par::Seq, params),
                |stack| {
                    let values = ColMut::from_slice_mut(&mut eigen.values).as_diagonal_mut();
                    let vectors = Some(eigen.vectors.as_faer_mut());
                    self_adjoint_evd(matrix.as_faer(), values, vectors, Par::Seq, stack, params)
                        .ok()
                },
            )?;
        }
    }
    Some(eigen)
}

/// One Jacobi rotation diagonalises [[a, b], [b, d]].
fn two_by_two(a: f64, b: f64, d: f64, eigen: &mut Eigen) {
    let half = (d - a) / 2.0;
    let tangent = if b == 0.0 {
        0.0
    } else {
        b / (half + (half * half + b * b).sqrt().copysign(half))
    };
    let cosine = 1.0 / (1.0 + tangent * tangent).sqrt();
    let sine = tangent * cosine;
    let first = a - tangent * b;
    let second = d + tangent * b;
    if first <= second {
        eigen.values.copy_from_slice(&[first, second]);
        eigen
            .vectors
            .copy_from_slice(&[cosine, -sine, sine, cosine]);
    } else {
        eigen.values.copy_from_slice(&[second, first]);
        eigen
            .vectors
            .copy_from_slice(&[sine, cosine, cosine, -sine]);
    }
}

/// The eigenvalues of any square matrix.
pub fn general(matrix: &Matrix) -> Option<Vec<c64>> {
    if matrix.is_empty() {
        return Some(Vec::new());
    }
    matrix
        .is_finite()
        .then(|| matrix.as_faer().eigenvalues().ok())?
}

/// The values t at which the matrix polynomial `sum_d coefficients[d] t^d` is singular.
/// `None` if the last coefficient is singular itself.
pub fn polynomial_roots(coefficients: &[Matrix]) -> Option<Vec<c64>> {
    let (leading, lower) = coefficients.split_last()?;
    let size = leading.rows();
    let inverse = super::lu::invert(leading)?.matrix;
    let monic: Vec<Matrix> = lower.iter().map(|c| &inverse * c).collect();
    let order = size * lower.len();
    general(&Matrix::from_fn(order, order, |i, j| {
        match (i + size).checked_sub(order) {
            Some(row) => -monic[j / size][(row, j % size)],
            None => f64::from(j == i + size),
        }
    }))
}
