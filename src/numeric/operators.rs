//! Arithmetic on matrices, so that formulas read as formulas: `&a + k * &b`, `x.t() * &y`.
//!
//! An operand that is given by value lends its buffer to the result.

use std::ops::{Add, AddAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatRef, Par};

use super::kernels::update;
use super::matrix::{Matrix, dot};
use super::small::{self, SMALL, Strides};

/// With at most this many columns on one side, inner products beat a general product.
const FEW_COLUMNS: usize = 4;

/// A matrix that enters a product transposed. Nothing is copied.
#[derive(Clone, Copy)]
pub struct Transposed<'a> {
    matrix: &'a Matrix,
}

impl Matrix {
    /// The transpose, as a factor of a product.
    #[inline]
    pub fn t(&self) -> Transposed<'_> {
        Transposed { matrix: self }
    }

    /// X'X.
    pub fn gram(&self) -> Self {
        if self.rows() > 2 * SMALL {
            super::kernels::gram(self.cols(), |j| self.col(j))
        } else {
            self.t() * self
        }
    }

    /// X A X', for this X and the `inner` A.
    #[inline]
    pub fn sandwich(&self, inner: &Self) -> Self {
        // An intercept and one regressor are the commonest case, and too small to pay for two products.
        if let (&[a, c, b, d], &[p, r, q, s]) = (&**self, &**inner) {
            let [e, g, f, h] = [a * p + b * r, c * p + d * r, a * q + b * s, c * q + d * s];
            let mut result = Self::scratch(2, 2);
            result.copy_from_slice(&[e * a + f * b, g * a + h * b, e * c + f * d, g * c + h * d]);
            return result;
        }
        self * inner * self.t()
    }

    /// Adds `factor` times `other` in one pass, for long columns.
    #[inline]
    pub fn add_scaled(&mut self, factor: f64, other: &[f64]) {
        debug_assert_eq!(self.len(), other.len());
        update(self, other, |value, other| value + factor * other);
    }

    /// A function of each entry.
    #[inline]
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        let mut mapped = Self::scratch(self.rows(), self.cols());
        update(&mut mapped, self, |_, value| function(value));
        mapped
    }

    /// Each row times its own factor.
    pub fn times_by_row(&self, factors: &[f64]) -> Self {
        let mut product = Self::scratch(self.rows(), self.cols());
        for j in 0..self.cols() {
            super::kernels::multiply(product.col_mut(j), self.col(j), factors);
        }
        product
    }

    /// The product entry by entry.
    #[inline]
    pub fn times_each(mut self, other: &[f64]) -> Self {
        debug_assert_eq!(self.len(), other.len());
        update(&mut self, other, |value, other| value * other);
        self
    }
}

impl AddAssign<&Matrix> for Matrix {
    #[inline]
    fn add_assign(&mut self, other: &Self) {
        debug_assert_eq!(self.len(), other.len());
        update(self, other, |value, other| value + other);
    }
}

impl SubAssign<&Matrix> for Matrix {
    #[inline]
    fn sub_assign(&mut self, other: &Self) {
        debug_assert_eq!(self.len(), other.len());
        update(self, other, |value, other| value - other);
    }
}

impl MulAssign<f64> for Matrix {
    #[inline]
    fn mul_assign(&mut self, factor: f64) {
        for value in self.iter_mut() {
            *value *= factor;
        }
    }
}

/// An operator between matrices by value or by reference, from its assigning form.
macro_rules! entry_by_entry {
    ($operator:ident, $method:ident, $assign:tt) => {
        impl $operator<&Matrix> for Matrix {
            type Output = Matrix;

            #[inline]
            fn $method(mut self, other: &Matrix) -> Matrix {
                self $assign other;
                self
            }
        }

        impl $operator<Matrix> for Matrix {
            type Output = Matrix;

            #[inline]
            fn $method(self, other: Matrix) -> Matrix {
                self.$method(&other)
            }
        }

        impl $operator<&Matrix> for &Matrix {
            type Output = Matrix;

            #[inline]
            fn $method(self, other: &Matrix) -> Matrix {
                self.clone().$method(other)
            }
        }

        impl $operator<Matrix> for &Matrix {
            type Output = Matrix;

            #[inline]
            fn $method(self, other: Matrix) -> Matrix {
                self.clone().$method(&other)
            }
        }
    };
}

entry_by_entry!(Add, add, +=);
entry_by_entry!(Sub, sub, -=);

impl Mul<Matrix> for f64 {
    type Output = Matrix;

    #[inline]
    fn mul(self, mut matrix: Matrix) -> Matrix {
        matrix *= self;
        matrix
    }
}

impl Mul<&Matrix> for f64 {
    type Output = Matrix;

    #[inline]
    fn mul(self, matrix: &Matrix) -> Matrix {
        matrix.map(|value| self * value)
    }
}

impl Neg for Matrix {
    type Output = Matrix;

    #[inline]
    fn neg(self) -> Matrix {
        -1.0 * self
    }
}

/// A B.
impl Mul<&Matrix> for &Matrix {
    type Output = Matrix;

    fn mul(self, right: &Matrix) -> Matrix {
        assert_eq!(self.cols(), right.rows());
        if self.rows() > SMALL {
            return by_faer(self.as_faer(), right.as_faer());
        }
        let mut result = Matrix::scratch(self.rows(), right.cols());
        small::product(
            self.rows(),
            &mut result,
            self,
            right,
            Strides {
                down: 1,
                across: right.rows(),
            },
        );
        result
    }
}

/// A B'.
impl Mul<Transposed<'_>> for &Matrix {
    type Output = Matrix;

    fn mul(self, right: Transposed) -> Matrix {
        let right = right.matrix;
        assert_eq!(self.cols(), right.cols());
        if self.rows() > SMALL {
            return by_faer(self.as_faer(), right.as_faer().transpose());
        }
        let mut result = Matrix::scratch(self.rows(), right.rows());
        small::product(
            self.rows(),
            &mut result,
            self,
            right,
            Strides {
                down: right.rows(),
                across: 1,
            },
        );
        result
    }
}

/// A'B.
impl Mul<&Matrix> for Transposed<'_> {
    type Output = Matrix;

    fn mul(self, right: &Matrix) -> Matrix {
        let left = self.matrix;
        assert_eq!(left.rows(), right.rows());
        if (1..=SMALL).contains(&left.rows()) {
            let mut result = Matrix::scratch(left.cols(), right.cols());
            small::cross_product(left.rows(), &mut result, left, right);
            result
        } else if left.cols().min(right.cols()) <= FEW_COLUMNS {
            Matrix::from_fn(left.cols(), right.cols(), |i, j| {
                dot(left.col(i), right.col(j))
            })
        } else {
            by_faer(left.as_faer().transpose(), right.as_faer())
        }
    }
}

/// A product with a factor by value, which is that with the factor by reference.
macro_rules! product_by_value {
    ($left:ty, $right:ty, |$a:ident, $b:ident| $product:expr) => {
        impl Mul<$right> for $left {
            type Output = Matrix;

            #[inline]
            fn mul(self, $b: $right) -> Matrix {
                let $a = self;
                $product
            }
        }
    };
}

product_by_value!(Matrix, Matrix, |a, b| &a * &b);
product_by_value!(Matrix, &Matrix, |a, b| &a * b);
product_by_value!(&Matrix, Matrix, |a, b| a * &b);
product_by_value!(Matrix, Transposed<'_>, |a, b| &a * b);
product_by_value!(Transposed<'_>, Matrix, |a, b| a * &b);

fn by_faer(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Matrix {
    let mut result = Matrix::scratch(left.nrows(), right.ncols());
    matmul(
        result.as_faer_mut(),
        Accum::Replace,
        left,
        right,
        1.0,
        Par::Seq,
    );
    result
}
