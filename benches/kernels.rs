//! Each hand-written kernel beside the crate that it replaces. Neither side allocates: faer gets
//! its output and its scratch space ready made.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion};
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::matmul::{dot::inner_prod, matmul};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Conj, Mat, MatRef, Par};
use rand_distr::{Distribution, StandardNormal};
use simeq::internals::{Cholesky, Key, Matrix, eigen, kernels, lu, qr};

const SAMPLES: [(usize, usize); 3] = [(200, 13), (1000, 30), (1000, 103)];

fn normal(rows: usize, cols: usize) -> Matrix {
    let mut matrix = Matrix::zeros(rows, cols);
    Key::new(1, 1).fill_normal(&mut matrix);
    matrix
}

fn pair<A, B>(
    criterion: &mut Criterion,
    name: &str,
    size: &str,
    mut ours: impl FnMut() -> A,
    mut other: impl FnMut() -> B,
) {
    let mut group = criterion.benchmark_group(name);
    group.bench_function(BenchmarkId::new("simeq", size), |bencher| {
        bencher.iter(&mut ours)
    });
    group.bench_function(BenchmarkId::new("crate", size), |bencher| {
        bencher.iter(&mut other)
    });
}

/// The lower triangle of X'Y.
fn lower_product(out: &mut Mat<f64>, x: MatRef<f64>, y: MatRef<f64>) {
    let lower = BlockStructure::TriangularLower;
    let full = BlockStructure::Rectangular;
    triangular::matmul(
        out,
        lower,
        Accum::Replace,
        x.transpose(),
        full,
        y,
        full,
        1.0,
        Par::Seq,
    );
}

fn sampler(criterion: &mut Criterion) {
    for count in [200, 10_000] {
        let key = Key::new(1, 1);
        let mut ours = vec![0.0; count];
        let mut other = vec![0.0; count];
        let mut generator = key.generator();
        let by_crate = || black_box(&mut other).fill_with(|| StandardNormal.sample(&mut generator));
        pair(
            criterion,
            "normals",
            &count.to_string(),
            || key.fill_normal(black_box(&mut ours)),
            by_crate,
        );
    }
}

fn passes_over_a_sample(criterion: &mut Criterion) {
    for (n, k) in SAMPLES {
        let (x, weights, size) = (normal(n, k), normal(n, 3), format!("{n}x{k}"));
        let view = x.as_faer();
        let column = |j| x.col(j);
        let mut out = Mat::zeros(k, k);
        let mut scaled = Mat::zeros(n, k);
        pair(
            criterion,
            "gram",
            &size,
            || kernels::gram(k, column),
            || lower_product(&mut out, view, view),
        );
        let by_faer = || {
            for w in 0..3 {
                for j in 0..k {
                    kernels::multiply(scaled.col_as_slice_mut(j), x.col(j), weights.col(w));
                }
                lower_product(&mut out, view, scaled.as_ref());
            }
        };
        pair(
            criterion,
            "weighted_grams",
            &size,
            || kernels::weighted_grams(k, column, &weights),
            by_faer,
        );
        let factors = normal(k, 1);
        let mut ours = vec![0.0; n];
        let mut other = Mat::zeros(n, 1);
        let combine = || kernels::combine(black_box(&mut ours), k, |j| (factors[j], x.col(j)));
        pair(criterion, "combine", &size, combine, || {
            matmul(
                &mut other,
                Accum::Replace,
                view,
                factors.as_faer(),
                1.0,
                Par::Seq,
            )
        });
        let by_faer = || {
            inner_prod(
                view.col(0).transpose(),
                Conj::No,
                black_box(view.col(1)),
                Conj::No,
            )
        };
        pair(
            criterion,
            "dot",
            &size,
            || kernels::dot(x.col(0), black_box(x.col(1))),
            by_faer,
        );
    }
}

/// The sizes that a replication meets. Larger matrices go to faer.
fn small_matrices(criterion: &mut Criterion) {
    for k in [2, 4, 13] {
        let size = k.to_string();
        let square = normal(2 * k, k).gram();
        let view = square.as_faer();
        let mut out = Mat::zeros(k, k);
        pair(
            criterion,
            "product",
            &size,
            || &square * &square,
            || matmul(&mut out, Accum::Replace, view, view, 1.0, Par::Seq),
        );

        let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
            k,
            Par::Seq,
            Default::default(),
        ));
        pair(
            criterion,
            "cholesky",
            &size,
            || Cholesky::new(&square),
            || {
                out.copy_from(view);
                cholesky_in_place(
                    out.as_mut(),
                    Default::default(),
                    Par::Seq,
                    MemStack::new(&mut scratch),
                    Default::default(),
                )
            },
        );

        let factor = Cholesky::new(&square).expect("a Gram matrix is positive definite");
        let lower = factor.upper().transpose();
        pair(
            criterion,
            "substitution",
            &size,
            || factor.whiten(square.clone()),
            || {
                out.copy_from(view);
                solve_lower_triangular_in_place(lower.as_faer(), out.as_mut(), Par::Seq);
            },
        );
    }
}

/// Only the 2 by 2 case is hand-written.
fn eigenvalues(criterion: &mut Criterion) {
    let square = normal(4, 2).gram();
    let mut values = Diag::zeros(2);
    let mut vectors = Mat::zeros(2, 2);
    let mut scratch = MemBuffer::new(self_adjoint_evd_scratch::<f64>(
        2,
        ComputeEigenvectors::Yes,
        Par::Seq,
        Default::default(),
    ));
    pair(
        criterion,
        "eigen",
        "2",
        || eigen::symmetric(&square),
        || {
            let stack = MemStack::new(&mut scratch);
            self_adjoint_evd(
                square.as_faer(),
                values.as_mut(),
                Some(vectors.as_mut()),
                Par::Seq,
                stack,
                Default::default(),
            )
        },
    );
}

/// The sizes on either side of those from which faer takes over.
fn factorisations(criterion: &mut Criterion) {
    for k in [4, 8, 12, 16, 24, 64] {
        let square = normal(k, k);
        pair(
            criterion,
            "inverse",
            &k.to_string(),
            || lu::invert_portably(&square),
            || lu::by_faer(&square),
        );
    }
    for k in [4, 13, 32, 48, 64, 128, 400] {
        let block = normal(512.max(2 * k) + k, k);
        pair(
            criterion,
            "qr",
            &k.to_string(),
            || qr::reduce(&mut block.clone()),
            || qr::reduce_by_faer(&mut block.clone()),
        );
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    sampler(&mut criterion);
    passes_over_a_sample(&mut criterion);
    small_matrices(&mut criterion);
    eigenvalues(&mut criterion);
    factorisations(&mut criterion);
    criterion.final_summary();
}
