//! Many small symmetric systems solved side by side, one in each vector lane.
//!
//! A single small Cholesky factorisation waits on its own square roots and divisions. Eight at
//! once take little longer than one, which is what makes a global search over them affordable.

use pulp::Simd;

use super::kernels::triangle;

/// The number of systems solved together.
pub const WIDTH: usize = 8;

/// One number from each system.
pub type Lanes = [f64; WIDTH];

/// Views a buffer as rows of lanes.
pub fn split(values: &mut [f64]) -> &mut [Lanes] {
    values.as_chunks_mut().0
}

/// `sum + x * y`.
#[inline(always)]
pub fn add_product<S: Simd>(simd: S, sum: Lanes, x: &Lanes, y: &Lanes) -> Lanes {
    zip::<S>(sum, x, y, |sum, x, y| simd.mul_add_e_f64s(x, y, sum))
}

/// `sum - x * y`.
#[inline(always)]
pub fn subtract_product<S: Simd>(simd: S, sum: Lanes, x: &Lanes, y: &Lanes) -> Lanes {
    zip::<S>(sum, x, y, |sum, x, y| simd.negate_mul_add_e_f64s(x, y, sum))
}

/// `x * y`.
#[inline(always)]
pub fn product<S: Simd>(simd: S, x: &Lanes, y: &Lanes) -> Lanes {
    zip::<S>(*x, x, y, |_, x, y| simd.mul_f64s(x, y))
}

/// Σ x_i y_i.
#[inline(always)]
pub fn inner_product<S: Simd>(simd: S, x: &[Lanes], y: &[Lanes]) -> Lanes {
    let mut sum = [0.0; WIDTH];
    for (x, y) in x.iter().zip(y) {
        sum = add_product(simd, sum, x, y);
    }
    sum
}

/// Σ x_i w_i, with the same weights in every lane.
#[inline(always)]
pub fn weighted_sum<S: Simd>(simd: S, x: &[Lanes], weights: impl Iterator<Item = f64>) -> Lanes {
    let mut sum = [0.0; WIDTH];
    for (x, weight) in x.iter().zip(weights) {
        sum = add_product(simd, sum, x, &[weight; WIDTH]);
    }
    sum
}

#[inline(always)]
fn zip<S: Simd>(
    mut out: Lanes,
    x: &Lanes,
    y: &Lanes,
    operation: impl Fn(S::f64s, S::f64s, S::f64s) -> S::f64s,
) -> Lanes {
    let x = S::as_simd_f64s(x).0;
    let y = S::as_simd_f64s(y).0;
    for (k, out) in S::as_mut_simd_f64s(&mut out).0.iter_mut().enumerate() {
        *out = operation(*out, x[k], y[k]);
    }
    out
}

/// Replaces packed triangles by their Cholesky factors L, with the reciprocals of L's diagonal on
/// the diagonal. A lane that is not positive definite becomes NaN.
#[inline(always)]
pub fn factor<S: Simd>(simd: S, packed: &mut [Lanes], size: usize) {
    for j in 0..size {
        let (upper, mut below) = packed.split_at_mut(triangle(j + 1));
        let (pivot, row) = upper[triangle(j)..]
            .split_last_mut()
            .expect("row j has j + 1 entries");
        let rest = row
            .iter()
            .fold(*pivot, |sum, l| subtract_product(simd, sum, l, l));
        *pivot = zip::<S>(rest, &rest, &[1.0; WIDTH], |_, x, one| {
            simd.div_f64s(one, simd.sqrt_f64s(x))
        });
        for i in j + 1..size {
            let (other, later) = below.split_at_mut(i + 1);
            let pairs = other.iter().zip(&*row);
            let rest = pairs.fold(other[j], |sum, (a, b)| subtract_product(simd, sum, a, b));
            other[j] = product(simd, &rest, pivot);
            below = later;
        }
    }
}

/// L_ij, for j <= i and factors from [`factor`].
#[inline(always)]
pub fn entry(factors: &[Lanes], i: usize, j: usize) -> Lanes {
    let stored = factors[triangle(i) + j];
    if i == j {
        stored.map(f64::recip)
    } else {
        stored
    }
}

/// Replaces x by L^-1 x, for factors from [`factor`].
#[inline(always)]
pub fn whiten<S: Simd>(simd: S, factors: &[Lanes], x: &mut [Lanes]) {
    for i in 0..x.len() {
        let row = &factors[triangle(i)..][..=i];
        let rest = row
            .iter()
            .zip(&x[..i])
            .fold(x[i], |sum, (l, x)| subtract_product(simd, sum, l, x));
        x[i] = product(simd, &rest, &row[i]);
    }
}

/// Replaces x by L'^-1 x, for factors from [`factor`].
#[inline(always)]
pub fn back_substitute<S: Simd>(simd: S, factors: &[Lanes], x: &mut [Lanes]) {
    for i in (0..x.len()).rev() {
        let row = &factors[triangle(i)..][..=i];
        let solved = product(simd, &x[i], &row[i]);
        x[i] = solved;
        for (x, l) in x[..i].iter_mut().zip(row) {
            *x = subtract_product(simd, *x, l, &solved);
        }
    }
}
