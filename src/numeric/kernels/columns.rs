//! Sums and combinations of columns.

use pulp::{Arch, Simd, WithSimd};

/// Compiles the loops of an inlined closure for this CPU.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// The inner product of two slices of one length.
pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    Arch::new().dispatch(Dot { x, y })
}

struct Dot<'a> {
    x: &'a [f64],
    y: &'a [f64],
}

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (x, x_rest) = S::as_simd_f64s(self.x);
        let (y, y_rest) = S::as_simd_f64s(self.y);
        let (x4, x1) = x.as_chunks::<4>();
        let (y4, y1) = y.as_chunks::<4>();
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (x, y) in x4.iter().zip(y4) {
            for k in 0..4 {
                sums[k] = simd.mul_add_e_f64s(x[k], y[k], sums[k]);
            }
        }
        for (x, y) in x1.iter().zip(y1) {
            sums[0] = simd.mul_add_e_f64s(*x, *y, sums[0]);
        }
        let sum = simd.add_f64s(
            simd.add_f64s(sums[0], sums[1]),
            simd.add_f64s(sums[2], sums[3]),
        );
        x_rest
            .iter()
            .zip(y_rest)
            .fold(simd.reduce_sum_f64s(sum), |sum, (x, y)| sum + x * y)
    }
}

/// Sets `out` to a linear combination of `count` columns; `term(j)` gives a factor and a column.
#[inline]
pub fn combine<'a>(out: &mut [f64], count: usize, term: impl Fn(usize) -> (f64, &'a [f64])) {
    combine_terms(out, count, &term);
}

type Terms<'t, 'a> = &'t dyn Fn(usize) -> (f64, &'a [f64]);

/// The terms are `dyn`, so that the loops are compiled once and not for each caller.
fn combine_terms(out: &mut [f64], count: usize, term: Terms) {
    Arch::new().dispatch(Combine { out, count, term });
}

struct Combine<'o, 'a> {
    out: &'o mut [f64],
    count: usize,
    term: Terms<'o, 'a>,
}

impl WithSimd for Combine<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let head = self.count % 4;
        match head {
            0 => self.out.fill(0.0),
            1 => self.pass::<S, 1, false>(simd, 0),
            2 => self.pass::<S, 2, false>(simd, 0),
            _ => self.pass::<S, 3, false>(simd, 0),
        }
        for first in (head..self.count).step_by(4) {
            self.pass::<S, 4, true>(simd, first);
        }
    }
}

impl Combine<'_, '_> {
    #[inline(always)]
    fn pass<S: Simd, const N: usize, const ADD: bool>(&mut self, simd: S, first: usize) {
        let terms: [(f64, &[f64]); N] = from_fn(|k| (self.term)(first + k));
        let (out, rest) = S::as_mut_simd_f64s(self.out);
        let columns = vectors::<S, N>(from_fn(|k| terms[k].1), out.len());
        for (row, out) in out.iter_mut().enumerate() {
            let mut sum = if ADD { *out } else { simd.splat_f64s(0.0) };
            for k in 0..N {
                sum = simd.mul_add_e_f64s(simd.splat_f64s(terms[k].0), columns[k][row], sum);
            }
            *out = sum;
        }
        for (row, out) in (out.len() * S::F64_LANES..).zip(rest) {
            let start = if ADD { *out } else { 0.0 };
            *out = terms
                .iter()
                .fold(start, |sum, (factor, column)| sum + factor * column[row]);
        }
    }
}

/// Sets `out` to the elementwise product of `x` and `y`.
pub fn multiply(out: &mut [f64], x: &[f64], y: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            out.iter_mut()
                .zip(x)
                .zip(y)
                .for_each(|((out, x), y)| *out = x * y)
        },
    );
}

/// Replaces each `target[i]` by `update(target[i], other[i])`.
#[inline]
pub fn update(target: &mut [f64], other: &[f64], update: impl Fn(f64, f64) -> f64) {
    #[inline(always)]
    fn each(target: &mut [f64], other: &[f64], update: impl Fn(f64, f64) -> f64) {
        for (target, other) in target.iter_mut().zip(other) {
            *target = update(*target, *other);
        }
    }
    if target.len() < 16 {
        return each(target, other, update);
    }
    vectorised(
        #[inline(always)]
        || each(target, other, update),
    );
}

/// `std::array::from_fn`, which the compiler does not inline into code for another CPU level.
#[inline(always)]
pub(super) fn from_fn<T: Copy + Default, const N: usize>(item: impl Fn(usize) -> T) -> [T; N] {
    let mut items = [T::default(); N];
    for (k, place) in items.iter_mut().enumerate() {
        *place = item(k);
    }
    items
}

/// The first `len` vectors of each column. Cutting them here removes the bounds checks in loops.
#[inline(always)]
pub(super) fn vectors<S: Simd, const N: usize>(
    columns: [&[f64]; N],
    len: usize,
) -> [&[S::f64s]; N] {
    let mut vectors = [&[][..]; N];
    for k in 0..N {
        vectors[k] = &S::as_simd_f64s(columns[k]).0[..len];
    }
    vectors
}
