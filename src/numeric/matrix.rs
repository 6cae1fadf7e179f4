//! A column-major matrix on a pooled buffer.

use std::fmt;
use std::ops::{Deref, DerefMut, Index, IndexMut, Range};

use faer::{MatMut, MatRef};

use super::kernels::columns;
use super::pool::Buffer;
use super::small::{self, SMALL};

/// A dense matrix, or a column vector. It dereferences to its entries, column after column.
#[derive(Clone)]
pub struct Matrix {
    buffer: Buffer,
    rows: usize,
    cols: usize,
}

impl Matrix {
    /// A matrix with arbitrary contents, for a caller that overwrites them.
    #[inline]
    pub fn scratch(rows: usize, cols: usize) -> Self {
        Self {
            buffer: Buffer::take(rows * cols),
            rows,
            cols,
        }
    }

    #[inline]
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self {
            buffer: Buffer::zeroed(rows * cols),
            rows,
            cols,
        }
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
    pub fn filled(len: usize, value: f64) -> Self {
        let mut vector = Self::scratch(len, 1);
        vector.fill(value);
        vector
    }

    /// A copy of `cols` columns of `rows` numbers each.
    pub fn from_columns<'a>(rows: usize, cols: usize, column: impl Fn(usize) -> &'a [f64]) -> Self {
        let mut matrix = Self::scratch(rows, cols);
        for j in 0..cols {
            matrix.col_mut(j).copy_from_slice(column(j));
        }
        matrix
    }

    /// A column of `len` numbers that sums `count` terms; `term(j)` gives a factor and a column.
    #[inline]
    pub fn combination<'a>(
        len: usize,
        count: usize,
        term: impl Fn(usize) -> (f64, &'a [f64]),
    ) -> Self {
        let mut sum = Self::scratch(len, 1);
        columns::combine(&mut sum, count, term);
        sum
    }

    /// The square matrix with these entries on its diagonal, and zeros elsewhere.
    #[inline]
    pub fn from_diagonal(size: usize, entry: impl Fn(usize) -> f64) -> Self {
        let mut matrix = Self::zeros(size, size);
        for i in 0..size {
            matrix[(i, i)] = entry(i);
        }
        matrix
    }

    #[inline]
    pub fn identity(size: usize) -> Self {
        Self::from_diagonal(size, |_| 1.0)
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
        &self.buffer.whole()[j * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn col_mut(&mut self, j: usize) -> &mut [f64] {
        debug_assert!(j < self.cols);
        &mut self.buffer.whole_mut()[j * self.rows..][..self.rows]
    }

    /// Column `j` for writing, and a reader of every other column.
    #[inline(always)]
    pub fn isolate<'a>(
        &'a mut self,
        j: usize,
    ) -> (&'a mut [f64], impl Fn(usize) -> &'a [f64] + Copy) {
        let rows = self.rows;
        let (before, rest) = self.buffer.values_mut().split_at_mut(j * rows);
        let (column, after) = rest.split_at_mut(rows);
        let before = &*before;
        let after = &*after;
        let other = move |k: usize| {
            if k < j {
                &before[k * rows..][..rows]
            } else {
                &after[(k - j - 1) * rows..][..rows]
            }
        };
        (column, other)
    }

    #[inline(always)]
    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        let mut block = Self::scratch(rows.len(), cols.len());
        // With one endogenous regressor most blocks are one number.
        if let [only] = &mut *block {
            *only = self[(rows.start, cols.start)];
            return block;
        }
        if rows.len() == self.rows {
            block.copy_from_slice(
                &self.buffer.values()[cols.start * self.rows..cols.end * self.rows],
            );
            return block;
        }
        for (to, from) in cols.enumerate() {
            block
                .col_mut(to)
                .copy_from_slice(&self.col(from)[rows.clone()]);
        }
        block
    }

    /// A copy of some whole columns.
    #[inline]
    pub fn columns(&self, cols: Range<usize>) -> Self {
        self.block(0..self.rows, cols)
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
            // A strip of columns at a time, whose cache lines then serve eight rows each.
            const STRIP: usize = 64;
            for start in (0..self.cols).step_by(STRIP) {
                let strip = start..self.cols.min(start + STRIP);
                let columns = &self.deref()[start * self.rows..];
                for i in 0..self.rows {
                    let out = &mut transposed.col_mut(i)[strip.clone()];
                    for (out, column) in out.iter_mut().zip(columns.chunks_exact(self.rows)) {
                        *out = column[i];
                    }
                }
            }
        }
        transposed
    }

    /// `x' * self * y`.
    pub fn bilinear(&self, x: &[f64], y: &[f64]) -> f64 {
        y.iter()
            .enumerate()
            .map(|(j, y)| y * dot(self.col(j), x))
            .sum()
    }

    /// `x' * self * x`.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        self.bilinear(x, x)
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
        self.iter()
            .fold(true, |finite, value| finite & (value.abs() < f64::INFINITY))
    }

    #[inline]
    pub fn as_faer(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self.buffer.values(), self.rows, self.cols)
    }

    #[inline]
    pub fn as_faer_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(self.buffer.values_mut(), self.rows, self.cols)
    }
}

/// The inner product of two slices, over the length of the shorter.
#[inline(always)]
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    /// From this length on, the widest vectors repay the choice among them.
    const LONG: usize = 24;
    let len = x.len().min(y.len());
    if len >= LONG {
        return columns::dot(&x[..len], &y[..len]);
    }
    let (x_pairs, x_rest) = x[..len].as_chunks::<2>();
    let (y_pairs, y_rest) = y[..len].as_chunks::<2>();
    let mut sums = [0.0; 2];
    for (x, y) in x_pairs.iter().zip(y_pairs) {
        sums = [sums[0] + x[0] * y[0], sums[1] + x[1] * y[1]];
    }
    let mut sum = sums[0] + sums[1];
    for (x, y) in x_rest.iter().zip(y_rest) {
        sum += x * y;
    }
    sum
}

/// The Euclidean length.
#[inline(always)]
pub fn norm(x: &[f64]) -> f64 {
    dot(x, x).sqrt()
}

impl Deref for Matrix {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        self.buffer.values()
    }
}

impl DerefMut for Matrix {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        self.buffer.values_mut()
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &self.buffer.whole()[i + j * self.rows]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        debug_assert!(i < self.rows && j < self.cols);
        &mut self.buffer.whole_mut()[i + j * self.rows]
    }
}

impl Index<usize> for Matrix {
    type Output = f64;

    #[inline(always)]
    fn index(&self, i: usize) -> &f64 {
        &self.buffer.values()[i]
    }
}

impl IndexMut<usize> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, i: usize) -> &mut f64 {
        &mut self.buffer.values_mut()[i]
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_faer().fmt(f)
    }
}
