//! Kernels for matrices of up to 16 rows, compiled once for each number of rows.
//!
//! After the pass over a sample, a replication is a few hundred operations on such matrices. With
//! the rows a constant their loops unroll and a column stays in registers, which is several times
//! as fast as a general routine that must first look at the sizes.

use super::kernels::columns::vectorised;

/// The most rows that these kernels take. They do nothing with more.
pub const SMALL: usize = 16;

/// Calls a routine with the number of rows as a constant.
macro_rules! by_rows {
    ($rows:expr, $routine:ident $arguments:tt) => {
        by_rows!($rows, $routine $arguments, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    };
    ($rows:expr, $routine:ident $arguments:tt, $($size:literal)*) => {
        match $rows {
            $($size => $routine::<$size> $arguments,)*
            _ => {}
        }
    };
}

/// Runs a step with each of 0 to N - 1 as a constant, where the compiler would leave a loop.
macro_rules! unrolled {
    ($size:ident, |$j:ident| $step:block) => {
        unrolled!($size, $j, $step, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($size:ident, $j:ident, $step:block, $($index:literal)*) => {
        $(if const { $index < $size } {
            let $j: usize = const { $index % $size };
            $step
        })*
    };
}

/// How far apart a matrix's neighbouring entries are stored.
#[derive(Clone, Copy)]
pub struct Strides {
    pub down: usize,
    pub across: usize,
}

/// Sets `out` to `left` times the matrix that `right` holds with these strides.
pub fn product(rows: usize, out: &mut [f64], left: &[f64], right: &[f64], strides: Strides) {
    #[inline(always)]
    fn fixed<const N: usize>(out: &mut [f64], left: &[f64], right: &[f64], strides: Strides) {
        let (twos, last) = out.as_chunks_mut::<N>().0.as_chunks_mut::<2>();
        for (pair, out) in twos.iter_mut().enumerate() {
            *out = columns(
                left,
                &right[(2 * pair * strides.across).min(right.len())..],
                strides,
            );
        }
        if let [out] = last {
            [*out] = columns(
                left,
                &right[(2 * twos.len() * strides.across).min(right.len())..],
                strides,
            );
        }
    }
    #[inline(always)]
    fn columns<const N: usize, const J: usize>(
        left: &[f64],
        right: &[f64],
        strides: Strides,
    ) -> [[f64; N]; J] {
        let mut sums = [[0.0; N]; J];
        for (k, column) in left.as_chunks::<N>().0.iter().enumerate() {
            for (j, sum) in sums.iter_mut().enumerate() {
                let factor = right[k * strides.down + j * strides.across];
                for i in 0..N {
                    sum[i] += column[i] * factor;
                }
            }
        }
        sums
    }
    vectorised(
        #[inline(always)]
        || by_rows!(rows, fixed(out, left, right, strides)),
    );
}

/// Sets `out` to the cross-products of the columns of `left` with those of `right`.
pub fn cross_product(rows: usize, out: &mut [f64], left: &[f64], right: &[f64]) {
    fn fixed<const N: usize>(out: &mut [f64], left: &[f64], right: &[f64]) {
        let left = left.as_chunks::<N>().0;
        let mut out = out.iter_mut();
        for y in right.as_chunks::<N>().0 {
            for (x, out) in left.iter().zip(&mut out) {
                *out = dot(x, y);
            }
        }
    }
    by_rows!(rows, fixed(out, left, right));
}

/// Two running sums, which fill a vector on any CPU.
#[inline(always)]
fn dot<const N: usize>(x: &[f64; N], y: &[f64; N]) -> f64 {
    let mut sums = [0.0; 2];
    for i in 0..N {
        sums[i % 2] += x[i] * y[i];
    }
    sums[0] + sums[1]
}

/// Sets `out`, of `rows` rows, to the transpose of `source`.
pub fn transpose(rows: usize, out: &mut [f64], source: &[f64]) {
    fn fixed<const N: usize>(out: &mut [f64], source: &[f64]) {
        let out = out.as_chunks_mut::<N>().0;
        let len = out.len();
        let columns: [&[f64]; N] = std::array::from_fn(|i| &source[i * len..][..len]);
        for (j, out) in out.iter_mut().enumerate() {
            for i in 0..N {
                out[i] = columns[i][j];
            }
        }
    }
    by_rows!(rows, fixed(out, source));
}

/// Subtracts `scale * v v'x` from each column x, and then multiplies its entry `pivot` by `sign`.
pub fn reflect(columns: &mut [f64], v: &[f64], scale: f64, pivot: usize, sign: f64) {
    fn fixed<const N: usize>(columns: &mut [f64], v: &[f64], scale: f64, pivot: usize, sign: f64) {
        let v = v.as_chunks::<N>().0[0];
        for x in columns.as_chunks_mut::<N>().0 {
            let factor = scale * dot(&v, x);
            for i in 0..N {
                x[i] -= factor * v[i];
            }
            x[pivot] *= sign;
        }
    }
    by_rows!(v.len(), fixed(columns, v, scale, pivot, sign));
}

/// Replaces a matrix by the Cholesky factor of its lower triangle. A pivot that is not positive leaves NaN.
pub fn cholesky(rows: usize, values: &mut [f64]) {
    fn fixed<const N: usize>(values: &mut [f64]) {
        let columns = &mut values.as_chunks_mut::<N>().0[..N];
        unrolled!(N, |j| {
            let mut own = columns[j];
            for earlier in &columns[..j] {
                (j..N).for_each(|i| own[i] -= earlier[j] * earlier[i]);
            }
            let scale = own[j].sqrt() * (1.0 / own[j]);
            columns[j][..j].fill(0.0);
            (j..N).for_each(|i| columns[j][i] = own[i] * scale);
        });
    }
    by_rows!(rows, fixed(values));
}

/// Replaces each column b by L^-1 b.
pub fn forward_substitute(rows: usize, lower: &[f64], b: &mut [f64]) {
    fn fixed<const N: usize>(lower: &[f64], b: &mut [f64]) {
        let lower = &lower.as_chunks::<N>().0[..N];
        let reciprocals: [f64; N] = std::array::from_fn(|j| 1.0 / lower[j][j]);
        for column in b.as_chunks_mut::<N>().0 {
            let mut x = *column;
            unrolled!(N, |j| {
                x[j] *= reciprocals[j];
                (j + 1..N).for_each(|i| x[i] -= x[j] * lower[j][i]);
            });
            *column = x;
        }
    }
    by_rows!(rows, fixed(lower, b));
}

/// Replaces each column b by L'^-1 b.
pub fn back_substitute(rows: usize, lower: &[f64], b: &mut [f64]) {
    fn fixed<const N: usize>(lower: &[f64], b: &mut [f64]) {
        let lower = &lower.as_chunks::<N>().0[..N];
        let reciprocals: [f64; N] = std::array::from_fn(|j| 1.0 / lower[j][j]);
        for column in b.as_chunks_mut::<N>().0 {
            let mut x = *column;
            unrolled!(N, |step| {
                let j = N - 1 - step;
                x[j] = (j + 1..N)
                    .rev()
                    .fold(x[j], |rest, i| rest - x[i] * lower[j][i])
                    * reciprocals[j];
            });
            *column = x;
        }
    }
    by_rows!(rows, fixed(lower, b));
}

/// Replaces X by X U^-1, where `upper` holds U's columns `stride` apart.
pub fn divide_by_upper(rows: usize, x: &mut [f64], upper: &[f64], stride: usize) {
    fn fixed<const N: usize>(x: &mut [f64], upper: &[f64], stride: usize) {
        let columns = x.as_chunks_mut::<N>().0;
        for j in 0..columns.len() {
            let weights = &upper[j * stride..][..=j];
            let mut own = columns[j];
            for (earlier, weight) in columns[..j].iter().zip(weights) {
                (0..N).for_each(|i| own[i] -= earlier[i] * weight);
            }
            let reciprocal = 1.0 / weights[j];
            (0..N).for_each(|i| columns[j][i] = own[i] * reciprocal);
        }
    }
    by_rows!(rows, fixed(x, upper, stride));
}
