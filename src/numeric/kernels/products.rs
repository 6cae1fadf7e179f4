//! Cross-products of columns, plain or weighted, a tile at a time.

use pulp::{Arch, Simd, WithSimd};

use super::columns::{from_fn, vectors};
use crate::numeric::Matrix;

/// Rows taken at a time, so that the columns of a tile stay in the first-level cache.
pub const BLOCK_ROWS: usize = 512;

/// The columns that are looked up once. A small problem has no others, and would feel each call.
const LISTED: usize = 16;

/// Columns of one type for every caller, so that the kernels are compiled once.
struct Columns<'c, 'a> {
    count: usize,
    listed: [&'a [f64]; LISTED],
    any: &'c dyn Fn(usize) -> &'a [f64],
}

impl<'c, 'a> Columns<'c, 'a> {
    fn new(count: usize, any: &'c dyn Fn(usize) -> &'a [f64]) -> Self {
        let listed = from_fn(|j| if j < count { any(j) } else { &[] });
        Self { count, listed, any }
    }

    #[inline(always)]
    fn get(&self, j: usize) -> &'a [f64] {
        if j < LISTED {
            self.listed[j]
        } else {
            (self.any)(j)
        }
    }
}

/// The cross-products of `count` columns.
pub fn gram<'a>(count: usize, column: impl Fn(usize) -> &'a [f64]) -> Matrix {
    let mut products = Matrix::zeros(count, count);
    add_gram(&mut products, column);
    products
}

/// Adds the cross-products of the columns to the symmetric matrix `products`.
pub fn add_gram<'a>(products: &mut Matrix, column: impl Fn(usize) -> &'a [f64]) {
    let columns = Columns::new(products.cols(), &column);
    add_gram_of(products, &columns);
}

fn add_gram_of(products: &mut Matrix, columns: &Columns) {
    Arch::new().dispatch(Gram { products, columns });
    let size = products.cols();
    for j in 1..size {
        let (earlier, column) = products.split_at_mut(j * size);
        for (i, value) in column[..j].iter().enumerate() {
            earlier[j + i * size] = *value;
        }
    }
}

struct Gram<'m, 'a> {
    products: &'m mut Matrix,
    columns: &'m Columns<'m, 'a>,
}

impl WithSimd for Gram<'_, '_> {
    type Output = ();

    /// Covers the upper triangle with tiles of 4 by 3 sums, which fill sixteen registers.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { products, columns } = self;
        let count = products.cols();
        let rows = columns.get(0).len();
        for start in (0..rows).step_by(BLOCK_ROWS) {
            let range = start..rows.min(start + BLOCK_ROWS);
            let piece = piece(columns, &range);
            // The odd columns go first, where their strip of the triangle is shortest.
            let odd = count % 3;
            for j in 0..odd {
                for i in 0..=j {
                    tile::<S, 1, 1>(simd, products, (i, j), &piece);
                }
            }
            for j in (odd..count).step_by(3) {
                for i in (0..j + 3).step_by(4) {
                    match j + 3 - i {
                        1 => tile::<S, 1, 3>(simd, products, (i, j), &piece),
                        2 => tile::<S, 2, 3>(simd, products, (i, j), &piece),
                        3 => tile::<S, 3, 3>(simd, products, (i, j), &piece),
                        _ => tile::<S, 4, 3>(simd, products, (i, j), &piece),
                    }
                }
            }
        }
    }
}

/// Adds the first columns of X'X to `products`, for at most [`BLOCK_ROWS`] rows. Each entry is rounded
/// as in [`add_gram`].
pub fn add_gram_border(products: &mut Matrix, block: &Matrix) {
    Arch::new().dispatch(Border { products, block });
}

struct Border<'m> {
    products: &'m mut Matrix,
    block: &'m Matrix,
}

impl WithSimd for Border<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let count = self.products.rows();
        let whole = count - count % 4;
        let column = |j| self.block.col(j);
        for j in 0..self.products.cols() {
            for i in (0..whole).step_by(4) {
                tile::<S, 4, 1>(simd, self.products, (i, j), &column);
            }
            for i in whole..count {
                tile::<S, 1, 1>(simd, self.products, (i, j), &column);
            }
        }
    }
}

/// A reader of some rows of each column.
#[inline(always)]
fn piece<'a>(
    columns: &Columns<'_, 'a>,
    rows: &std::ops::Range<usize>,
) -> impl Fn(usize) -> &'a [f64] {
    #[inline(always)]
    |j| &columns.get(j)[rows.clone()]
}

#[inline(always)]
fn tile<'a, S: Simd, const A: usize, const B: usize>(
    simd: S,
    products: &mut Matrix,
    (i, j): (usize, usize),
    piece: &impl Fn(usize) -> &'a [f64],
) {
    let left: [&[f64]; A] = from_fn(
        #[inline(always)]
        |a| piece(i + a),
    );
    let right: [&[f64]; B] = from_fn(
        #[inline(always)]
        |b| piece(j + b),
    );
    let len = left[0].len() / S::F64_LANES;
    let x = vectors::<S, A>(left, len);
    let y = vectors::<S, B>(right, len);
    let mut sums = [[simd.splat_f64s(0.0); A]; B];
    for row in 0..len {
        for a in 0..A {
            for b in 0..B {
                sums[b][a] = simd.mul_add_e_f64s(x[a][row], y[b][row], sums[b][a]);
            }
        }
    }
    for (b, sums) in sums.into_iter().enumerate() {
        let target = &mut products.col_mut(j + b)[i..i + A];
        for a in 0..A {
            target[a] += simd.reduce_sum_f64s(sums[a]);
        }
    }
    for row in len * S::F64_LANES..left[0].len() {
        for b in 0..B {
            for a in 0..A {
                products[(i + a, j + b)] += left[a][row] * right[b][row];
            }
        }
    }
}

/// The number of entries in a triangle of a square matrix.
pub const fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The pairs (i, j) with j <= i < size, in the order of a packed triangle: row after row.
pub fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

/// The cross-products of `count` columns under each column of `weights`, in one pass.
///
/// Column w of the result is the packed triangle of X'DX, with column w of `weights` on D's
/// diagonal.
pub fn weighted_grams<'a>(
    count: usize,
    column: impl Fn(usize) -> &'a [f64],
    weights: &Matrix,
) -> Matrix {
    weighted_grams_of(&Columns::new(count, &column), weights)
}

fn weighted_grams_of(columns: &Columns, weights: &Matrix) -> Matrix {
    let mut products = Matrix::zeros(triangle(columns.count), weights.cols());
    Arch::new().dispatch(WeightedGrams {
        products: &mut products,
        columns,
        weights,
    });
    products
}

struct WeightedGrams<'m, 'a> {
    products: &'m mut Matrix,
    columns: &'m Columns<'m, 'a>,
    weights: &'m Matrix,
}

impl WithSimd for WeightedGrams<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let rows = self.weights.rows();
        let weights = self.weights.cols();
        for start in (0..rows).step_by(BLOCK_ROWS) {
            let range = start..rows.min(start + BLOCK_ROWS);
            let whole = weights - weights % 3;
            for w in (0..whole).step_by(3) {
                self.triangle::<S, 3>(simd, w, &range);
            }
            for w in whole..weights {
                self.triangle::<S, 1>(simd, w, &range);
            }
        }
    }
}

impl WeightedGrams<'_, '_> {
    /// Adds a range of rows to the triangles of weights `w..w + W`.
    #[inline(always)]
    fn triangle<S: Simd, const W: usize>(
        &mut self,
        simd: S,
        w: usize,
        rows: &std::ops::Range<usize>,
    ) {
        for i in 0..self.columns.count {
            for j in (0..=i).step_by(3) {
                match i + 1 - j {
                    1 => self.tile::<S, 1, W>(simd, (i, j, w), rows),
                    2 => self.tile::<S, 2, W>(simd, (i, j, w), rows),
                    _ => self.tile::<S, 3, W>(simd, (i, j, w), rows),
                }
            }
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const J: usize, const W: usize>(
        &mut self,
        simd: S,
        (i, j, w): (usize, usize, usize),
        rows: &std::ops::Range<usize>,
    ) {
        let own = &self.columns.get(i)[rows.clone()];
        let others: [&[f64]; J] = from_fn(|b| &self.columns.get(j + b)[rows.clone()]);
        let weights: [&[f64]; W] = from_fn(|c| &self.weights.col(w + c)[rows.clone()]);
        let len = rows.len() / S::F64_LANES;
        let [x] = vectors::<S, 1>([own], len);
        let y = vectors::<S, J>(others, len);
        let z = vectors::<S, W>(weights, len);
        let mut sums = [[simd.splat_f64s(0.0); J]; W];
        for row in 0..len {
            for b in 0..J {
                let product = simd.mul_f64s(x[row], y[b][row]);
                for c in 0..W {
                    sums[c][b] = simd.mul_add_e_f64s(product, z[c][row], sums[c][b]);
                }
            }
        }
        for c in 0..W {
            let target = &mut self.products.col_mut(w + c)[triangle(i) + j..][..J];
            for b in 0..J {
                target[b] += simd.reduce_sum_f64s(sums[c][b]);
                for row in len * S::F64_LANES..rows.len() {
                    target[b] += own[row] * others[b][row] * weights[c][row];
                }
            }
        }
    }
}
