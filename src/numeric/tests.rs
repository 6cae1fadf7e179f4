//! The kernels against plain loops and identities, at sizes on both sides of every threshold.

use proptest::prelude::*;
use pulp::{Arch, Simd, WithSimd};

use super::distribution::*;
use super::kernels::{self, pairs, triangle};
use super::lanes::{self, WIDTH};
use super::newton::{Expansion, Objective, minimise};
use super::*;
use crate::testing::{assert_close, normals};

fn plain_product(left: &Matrix, right: &Matrix) -> Matrix {
    Matrix::from_fn(left.rows(), right.cols(), |i, j| {
        (0..left.cols()).map(|k| left[(i, k)] * right[(k, j)]).sum()
    })
}

fn plain_transpose(matrix: &Matrix) -> Matrix {
    Matrix::from_fn(matrix.cols(), matrix.rows(), |i, j| matrix[(j, i)])
}

fn plain_gram(matrix: &Matrix) -> Matrix {
    plain_product(&plain_transpose(matrix), matrix)
}

proptest! {
    #![proptest_config(crate::testing::seeded(96))]

    #[test]
    fn products_match_plain_loops(
        rows in 0usize..40,
        inner in 0usize..40,
        cols in 0usize..20,
        seed: u64,
    ) {
        let (left, right) = (normals(rows, inner, seed), normals(inner, cols, !seed));
        let expected = plain_product(&left, &right);
        assert_close(&left.transpose(), &plain_transpose(&left), 0.0);
        assert_close(&(&left * &right), &expected, 1e-13);
        assert_close(&(&left * plain_transpose(&right).t()), &expected, 1e-13);
        assert_close(&(plain_transpose(&left).t() * &right), &expected, 1e-13);
        assert_close(&left.gram(), &plain_gram(&left), 1e-13);
    }

    #[test]
    fn a_sandwich_is_two_products(rows in 1usize..5, cols in 1usize..5, seed: u64) {
        let outer = normals(rows, cols, seed);
        let inner = normals(cols, cols, seed ^ 1);
        let expected = plain_product(&plain_product(&outer, &inner), &plain_transpose(&outer));
        assert_close(&outer.sandwich(&inner), &expected, 1e-12);
    }

    #[test]
    fn sums_and_multiples_match_plain_loops(
        rows in 0usize..40,
        cols in 0usize..5,
        factor in -3.0f64..3.0,
        seed: u64,
    ) {
        let a = normals(rows, cols, seed);
        let b = normals(rows, cols, !seed);
        let expected = Matrix::from_fn(rows, cols, |i, j| a[(i, j)] + factor * b[(i, j)]);
        assert_close(&(&a + factor * &b), &expected, 0.0);
        assert_close(&(&a - -(factor * b.clone())), &expected, 0.0);
        let mut sum = a.clone();
        sum.add_scaled(factor, &b);
        assert_close(&sum, &expected, 0.0);
    }

    #[test]
    fn passes_over_rows_match_plain_loops(
        rows in 1usize..1200,
        cols in 1usize..15,
        weights in 1usize..8,
        seed: u64,
    ) {
        let (x, w) = (normals(rows, cols, seed), normals(rows, weights, !seed));
        assert_close(&kernels::gram(cols, |j| x.col(j)), &plain_gram(&x), 1e-11);
        let weighted = |k: usize, (i, j): (usize, usize)| {
            (0..rows).map(|t| x[(t, i)] * x[(t, j)] * w[(t, k)]).sum()
        };
        let expected: Vec<f64> = (0..weights)
            .flat_map(|k| pairs(cols).map(move |pair| (k, pair)))
            .map(|(k, pair)| weighted(k, pair))
            .collect();
        assert_close(
            &kernels::weighted_grams(cols, |j| x.col(j), &w),
            &expected,
            1e-11,
        );
        let (factors, mut out) = (normals(cols, 1, seed ^ 1), Matrix::scratch(rows, 1));
        kernels::combine(&mut out, cols, |j| (factors[j], x.col(j)));
        assert_close(&out, &plain_product(&x, &factors), 1e-13);
        assert_close(
            &[dot(x.col(0), w.col(0))],
            &[plain_product(&plain_transpose(&x), &w)[0]],
            1e-11,
        );
    }

    /// Pilots rely on this for the same samples.
    #[test]
    fn a_border_of_cross_products_is_rounded_like_the_whole(rows in 1..=kernels::BLOCK_ROWS, cols in 2usize..15, seed: u64) {
        let x = normals(rows, cols, seed);
        let mut border = Matrix::zeros(cols, 2);
        kernels::add_gram_border(&mut border, &x);
        assert_close(&border, &kernels::gram(cols, |j| x.col(j)).columns(0..2), 0.0);
    }

    #[test]
    fn factorisations_reproduce_their_matrices(size in 1usize..32, seed: u64) {
        let x = normals(3 * size + 600 * (seed % 2) as usize, size, seed);
        let (gram, b) = (plain_gram(&x), normals(size, 3, !seed));
        let factor = Cholesky::new(&gram).unwrap();
        assert_close(&plain_gram(&factor.upper()), &gram, 1e-12);
        assert_close(&(&gram * factor.solve(b.clone())), &b, 1e-9);
        let by_rows = qr::triangular_factor(x.rows(), size, |j, rows, out| {
            out.copy_from_slice(&x.col(j)[rows])
        });
        assert_close(&by_rows, &factor.upper(), 1e-9);

        let square = normals(size, size, seed ^ 2);
        let inverse = lu::invert(&square).unwrap();
        assert_close(&(&square * &inverse.matrix), &Matrix::identity(size), 1e-7);
        assert_close(
            &[inverse.determinant / square.as_faer().determinant()],
            &[1.0],
            1e-8,
        );
        let eigen = eigen::symmetric(&gram).unwrap();
        assert!(eigen.values.is_sorted());
        let scaled = Matrix::from_fn(size, size, |i, j| eigen.vectors[(i, j)] * eigen.values[j]);
        assert_close(&(&gram * &eigen.vectors), &scaled, 1e-10);
    }

    /// Sorted dummies make most columns of most blocks dependent.
    #[test]
    fn a_wide_factor_has_the_cross_products_of_its_columns(cols in 120usize..140, seed: u64) {
        let rows = 1100;
        let mut x = normals(rows, cols, seed);
        for i in 0..rows {
            for j in 0..cols / 2 {
                x[(i, 2 * j)] = f64::from(i * (cols / 2) / rows == j) - 0.02;
            }
            x[(i, 5)] = x[(i, 1)] - x[(i, 2)];
        }
        let factor = qr::triangular_factor(rows, cols, |j, rows, out| {
            out.copy_from_slice(&x.col(j)[rows])
        });
        assert!(
            (0..cols).all(|j| factor[(j, j)] >= 0.0
                && factor.col(j)[j + 1..].iter().all(|entry| *entry == 0.0))
        );
        assert_close(&factor.gram(), &x.gram(), 1e-11);
    }

    #[test]
    fn wide_least_squares_solves_the_normal_equations(size in 60usize..70, spare in 0usize..9, seed: u64) {
        let augmented = normals(size + spare, size + 1, seed);
        let solved = qr::least_squares(augmented.clone()).unwrap();
        let a = augmented.columns(0..size);
        let residuals = &a * &solved.solution + augmented.columns(size..size + 1);
        assert_close(&(a.t() * &residuals), &Matrix::zeros(size, 1), 1e-8);
        assert_close(&[solved.minimum], &[residuals.norm_squared()], 1e-9);
        assert_close(&solved.normal.upper().gram(), &a.gram(), 1e-11);
    }

    #[test]
    fn projected_traces_are_those_of_dense_matrices(leading in 1usize..20, width in 0usize..4, share in 0.0f64..1.1, seed: u64) {
        let size = leading + width;
        let rank = ((share * size as f64) as usize).clamp(1, size);
        let columns = qr::Split::new(&normals(size, size, seed), 1e-10).rotation.columns(0..rank);
        let projection = &columns * columns.t();
        let (mut matrices, mut projected) = (Vec::new(), Vec::new());
        for k in 1..3 {
            let entries = normals(size, size, seed ^ k);
            let dense = Matrix::from_fn(size, size, |i, j| {
                if i == j || i.max(j) >= leading { entries[(i.max(j), i.min(j))] } else { 0.0 }
            });
            matrices.push(bordered::Bordered { diagonal: Matrix::vector(leading, |i| dense[(i, i)]), border: dense.columns(leading..size) });
            projected.push(plain_product(&projection, &dense));
        }
        let expected = Matrix::from_fn(2, 2, |r, s| plain_product(&projected[r], &projected[s]).trace());
        assert_close(&bordered::projected_traces(&matrices, &columns), &expected, 1e-11);
    }

    #[test]
    fn dependence_is_found(size in 3usize..22, seed: u64) {
        let mut x = normals(2 * size, size, seed);
        (0..x.rows()).for_each(|i| x[(i, 2)] = 3.0 * x[(i, 0)] - x[(i, 1)]);
        assert_eq!(qr::echelon(&mut x.clone(), qr::keeps(1e-10)), size - 1);
        assert!(Cholesky::with_tolerance(&x.gram(), 1e-10).is_none());
        let complement = qr::Split::new(&x, 1e-10).complement();
        assert_eq!(complement.cols(), size + 1);
        assert_close(
            &(complement.t() * &x),
            &Matrix::zeros(size + 1, size),
            1e-12,
        );
    }

    #[test]
    fn lanes_solve_each_system(size in 1usize..14, seed: u64) {
        let systems: Vec<Matrix> = (0..WIDTH as u64)
            .map(|lane| normals(3 * size, size, seed ^ lane).gram())
            .collect();
        let entries: Vec<(usize, usize)> = pairs(size).collect();
        let packed = Matrix::from_fn(WIDTH, triangle(size), |lane, entry| {
            systems[lane][entries[entry]]
        });
        let right = normals(WIDTH, size, !seed);
        for arch in [Arch::new(), Arch::Scalar] {
            let solved = arch
                .dispatch(Solve(packed.clone(), right.clone()))
                .transpose();
            for (lane, system) in systems.iter().enumerate() {
                assert_close(
                    &(system * Matrix::from_slice(solved.col(lane))),
                    right.transpose().col(lane),
                    1e-9,
                );
            }
        }
    }
}

struct Solve(Matrix, Matrix);

impl WithSimd for Solve {
    type Output = Matrix;

    fn with_simd<S: Simd>(mut self, simd: S) -> Matrix {
        let factors = lanes::split(&mut self.0);
        let x = lanes::split(&mut self.1);
        lanes::factor(simd, factors, x.len());
        lanes::whiten(simd, factors, x);
        lanes::back_substitute(simd, factors, x);
        self.1
    }
}

#[test]
fn singular_matrices_are_refused_in_any_units() {
    for size in [2, 3, 30] {
        let unit = |i: usize| 1e9f64.powi(i as i32 % 3);
        assert!(
            lu::invert(&Matrix::from_fn(size, size, |i, j| unit(i)
                * unit(j)
                * 0.1
                * (1 + i) as f64))
            .is_none()
        );
        assert!(
            lu::invert(&Matrix::from_fn(size, size, |i, j| unit(i)
                * unit(j)
                * (1.0 + f64::from(i == j))))
            .is_some()
        );
    }
    let correlation = |rho: f64| Matrix::from_fn(3, 3, |i, j| if i == j { 1.0 } else { rho });
    assert!(cholesky::semidefinite_root(&correlation(1.0)).is_some());
    assert!(cholesky::semidefinite_root(&correlation(-0.5)).is_some());
    assert!(cholesky::semidefinite_root(&correlation(-0.51)).is_none());
}

/// The expected values are SciPy's.
#[test]
fn distributions_match_scipy() {
    let found = [
        two_sided_critical(0.05, None),
        two_sided_critical(0.05, Some(7.0)),
        chi_squared_tail(200.0, 180.0),
        f_tail(1.2, 180.0, 329_328.0),
        noncentral_chi_squared_tail(60.0, 4.0, 40.0),
        fisher_exact(
            Share {
                hits: 10.0,
                trials: 200.0,
            },
            Share {
                hits: 25.0,
                trials: 200.0,
            },
        ),
    ];
    assert_close(
        &found,
        &[
            1.95996398454,
            2.36462425159,
            0.146346174699,
            0.0345425958708,
            0.113754844298,
            0.0122808969908,
        ],
        1e-9,
    );
    assert_close(
        &[noncentral_chi_squared_tail(3.0, 2.5, 0.7)],
        &[0.41357192974567625],
        1e-12,
    );
    // As with thousands of instruments, where the logarithms of the weights have eight digits before the point.
    assert_close(
        &[noncentral_chi_squared_tail(8.01e6, 1900.0, 8e6)],
        &[0.0761261939346242],
        1e-7,
    );
    assert_close(
        &[
            scalar::sign_change(|x| 1e3 - x.powi(3)),
            scalar::sign_change(|x| (-x).exp() - 0.9),
            scalar::sign_change(|x| -1.0 - x),
        ],
        &[10.0, -0.9f64.ln(), 0.0],
        1e-10,
    );
    assert_close(
        &[scalar::integrate(0.0, 1.0, 1e-12, &|x: f64| x.sqrt())],
        &[2.0 / 3.0],
        1e-10,
    );
}

#[test]
fn newton_follows_a_curved_valley_from_where_it_is_not_convex() {
    struct Rosenbrock;
    impl Objective for Rosenbrock {
        fn value(&self, p: &Matrix) -> Option<f64> {
            Some((1.0 - p[0]).powi(2) + 100.0 * (p[1] - p[0] * p[0]).powi(2))
        }

        fn expand(&self, p: &Matrix) -> Option<Expansion> {
            let x = p[0];
            let y = p[1];
            let gradient = Matrix::from_slice(&[
                2.0 * (x - 1.0) - 400.0 * x * (y - x * x),
                200.0 * (y - x * x),
            ]);
            let hessian = Matrix::from_fn(2, 2, |i, j| {
                [2.0 - 400.0 * y + 1200.0 * x * x, -400.0 * x, 200.0][i + j]
            });
            Some(Expansion {
                value: self.value(p)?,
                gradient,
                hessian,
            })
        }
    }
    assert_close(
        &minimise(&Rosenbrock, Matrix::from_slice(&[-0.5, 3.0]))
            .unwrap()
            .point,
        &[1.0, 1.0],
        1e-6,
    );
}
