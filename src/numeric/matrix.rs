//! A column-major matrix on a pooled buffer, with the products that estimators write.

use std::fmt;
use std::ops::{Deref, DerefMut, Index, IndexMut, Range};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::kernels;
use super::pool::Buffer;
use super::small::{self, SMALL};

/// A dense matrix, or a column vector. It dereferences to its entries, column after column.
pub struct Matrix {
    values: Buffer,
    rows: usize,
    cols: usize,
}

impl Matrix {
    /// A matrix with arbitrary contents, for a caller that overwrites them.
    #[inline]
    pub fn scratch(rows: usize, cols: usize) -> Self {
        Self { values: Buffer::take(rows * cols), rows, cols }
    }

    #[inline]
    pub fn zeros(rows: usize, cols: usize) -> Self {
        let mut matrix = Self::scratch(rows, cols);
        matrix.fill(0.0);
        matrix
    }

    #[inline]
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::scratch(rows, cols);
        for j in 0..cols {
            for (i, value) in matrix.col_mut(j).iter_mut().enumerate() {
                *value = entry(i, j);
            }
        }
        matrix
    }

    #[inline]
    pub fn vector(len: usize, mut entry: impl FnMut(usize) -> f64) -> Self {
        Self::from_fn(len, 1, |i, _| entry(i))
    }

    #[inline]
    pub fn from_slice(values: &[f64]) -> Self {
        let mut vector = Self::scratch(values.len(), 1);
        vector.copy_from_slice(values);
        vector
    }

    #[inline]
    pub fn identity(size: usize) -> Self {
        let mut identity = Self::zeros(size, size);
        identity.iter_mut().step_by(size + 1).for_each(|entry| *entry = 1.0);
        identity
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn cols(&self) -> usize {
        self.cols
    }

    #[inline(always)]
    pub fn col(&self, j: usize) -> &[f64] {
        debug_assert!(j < self.cols);
        &self.values.whole()[j * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        debug_assert!(j < self.cols);
        &mut self.values.whole_mut()[j * self.rows..][..self.rows]
    }

    /// Column `j` for writing, and a reader of every other column.
    #[inline(always)]
    pub fn isolate<'a>(&'a mut self, j: usize) -> (&'a mut [f64], impl Fn(usize) -> &'a [f64] + Copy) {
        let rows = self.rows;
        let (before, rest) = self.values.split_at_mut(j * rows);
        let (column, after) = rest.split_at_mut(rows);
        let (before, after) = (&*before, &*after);
        let other = move |k: usize| {
            if k < j { &before[k * rows..][..rows] } else { &after[(k - j - 1) * rows..][..rows] }
        };
        (column, other)
    }

    #[inline]
    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        let mut block = Self::scratch(rows.len(), cols.len());
        if rows.len() == self.rows {
            block.copy_from_slice(&self.values[cols.start * self.rows..cols.end * self.rows]);
            return block;
        }
        for (to, from) in cols.enumerate() {
            block.col_mut(to).copy_from_slice(&self.col(from)[rows.clone()]);
        }
        block
    }

    /// The first `size` rows of the first `size` columns.
    #[inline]
    pub fn corner(&self, size: usize) -> Self {
        self.block(0..size, 0..size)
    }

    #[inline]
    pub fn transpose(&self) -> Self {
        let mut transposed = Self::scratch(self.cols, self.rows);
        if self.cols <= SMALL {
            small::transpose(self.cols, &mut transposed, self);
        } else {
            transposed.as_faer_mut().copy_from(self.as_faer().transpose());
        }
        transposed
    }

    #[inline]
    pub fn scaled(mut self, factor: f64) -> Self {
        self.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// `self + factor * other`.
    #[inline]
    pub fn plus(self, factor: f64, other: &[f64]) -> Self {
        self.combined(other, |value, other| value + factor * other)
    }

    /// The product entry by entry.
    #[inline]
    pub fn times(self, other: &[f64]) -> Self {
        self.combined(other, |value, other| value * other)
    }

    #[inline]
    fn combined(mut self, other: &[f64], operation: impl Fn(f64, f64) -> f64) -> Self {
        debug_assert_eq!(self.len(), other.len());
        kernels::update(&mut self, other, operation);
        self
    }

    /// `self * other`.
    pub fn mul(&self, other: &Self) -> Self {
        assert_eq!(self.cols, other.rows);
        if self.rows > SMALL {
            product(self.as_faer(), other.as_faer())
        } else {
            self.mul_small(other, other.cols, (1, other.rows))
        }
    }

    /// `self * other'`.
    pub fn mul_t(&self, other: &Self) -> Self {
        assert_eq!(self.cols, other.cols);
        if self.rows > SMALL {
            product(self.as_faer(), other.as_faer().transpose())
        } else {
            self.mul_small(other, other.rows, (other.rows, 1))
        }
    }

    #[inline]
    fn mul_small(&self, other: &[f64], cols: usize, steps: (usize, usize)) -> Self {
        let mut result = Self::scratch(self.rows, cols);
        small::product(self.rows, &mut result, self, other, steps);
        result
    }

    /// `self' * other`.
    pub fn t_mul(&self, other: &Self) -> Self {
        assert_eq!(self.rows, other.rows);
        match self.rows {
            1..=SMALL => {
                let mut result = Self::scratch(self.cols, other.cols);
                small::cross_product(self.rows, &mut result, self, other);
                result
            }
            _ if self.cols.min(other.cols) <= 4 => {
                Self::from_fn(self.cols, other.cols, |i, j| dot(self.col(i), other.col(j)))
            }
            _ => product(self.as_faer().transpose(), other.as_faer()),
        }
    }

    /// `self' * self`.
    pub fn gram(&self) -> Self {
        if self.rows > 2 * SMALL { kernels::gram(self.cols, |j| self.col(j)) } else { self.t_mul(self) }
    }

    /// `self * inner * self'`.
    pub fn sandwich(&self, inner: &Self) -> Self {
        self.mul(inner).mul_t(self)
    }

    /// `x' * self * y`.
    pub fn bilinear(&self, x: &[f64], y: &[f64]) -> f64 {
        y.iter().enumerate().map(|(j, y)| y * dot(self.col(j), x)).sum()
    }

    #[inline]
    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.iter().step_by(self.rows + 1).copied()
    }

    pub fn trace(&self) -> f64 {
        self.diagonal().sum()
    }

    pub fn norm_squared(&self) -> f64 {
        dot(self, self)
    }

    pub fn is_finite(&self) -> bool {
        self.iter().fold(true, |finite, value| finite & (value.abs() < f64::INFINITY))
    }

    #[inline]
    pub fn as_faer(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.rows, self.cols)
    }

    #[inline]
    pub fn as_faer_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.rows, self.cols)
    }
}

fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Matrix {
    let mut result = Matrix::scratch(left.nrows(), right.ncols());
    matmul(result.as_faer_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
    result
}

/// The inner product of two slices, over the length of the shorter.
#[inline(always)]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    let len = x.len().min(y.len());
    if len >= 24 {
        return kernels::dot(&x[..len], &y[..len]);
    }
    let ((x2, x1), (y2, y1)) = (x[..len].as_chunks::<2>(), y[..len].as_chunks::<2>());
    let sums = x2.iter().zip(y2).fold([0.0; 2], |sums, (x, y)| [sums[0] + x[0] * y[0], sums[1] + x[1] * y[1]]);
    x1.iter().zip(y1).fold(sums[0] + sums[1], |sum, (x, y)| sum + x * y)
}

impl Clone for Matrix {
    #[inline]
    fn clone(&self) -> Self {
        let mut copy = Self::scratch(self.rows, self.cols);
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Matrix {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl DerefMut for Matrix {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &self.values.whole()[i + j * self.rows]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &mut self.values.whole_mut()[i + j * self.rows]
    }
}

impl Index<usize> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, i: usize) -> &f64 {
        &self.values[i]
    }
}

impl IndexMut<usize> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, i: usize) -> &mut f64 {
        &mut self.values[i]
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_faer().fmt(f)
    }
}
