//! Each hand-written kernel beside the crate that it replaces.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::matmul::{dot::inner_prod, matmul};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Accum, Conj, Mat, MatRef, Par, Side};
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
    group.bench_function(BenchmarkId::new("simeq", size), |bencher| bencher.iter(&mut ours));
    group.bench_function(BenchmarkId::new("crate", size), |bencher| bencher.iter(&mut other));
}

/// The lower triangle of X'Y.
fn lower_product(out: &mut Mat<f64>, x: MatRef<f64>, y: MatRef<f64>) {
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(out, lower, Accum::Replace, x.transpose(), full, y, full, 1.0, Par::Seq);
}

fn sampler(criterion: &mut Criterion) {
    for count in [200, 10_000] {
        let (key, mut ours, mut other) = (Key::new(1, 1), vec![0.0; count], vec![0.0; count]);
        let mut generator = key.generator();
        let by_crate = || black_box(&mut other).fill_with(|| StandardNormal.sample(&mut generator));
        pair(criterion, "normals", &count.to_string(), || key.fill_normal(black_box(&mut ours)), by_crate);
    }
}

fn passes_over_a_sample(criterion: &mut Criterion) {
    for (n, k) in SAMPLES {
        let (x, weights, size) = (normal(n, k), normal(n, 3), format!("{n}x{k}"));
        let (view, column) = (x.as_faer(), |j| x.col(j));
        let (mut out, mut scaled) = (Mat::zeros(k, k), Mat::zeros(n, k));
        pair(criterion, "gram", &size, || kernels::gram(k, column), || lower_product(&mut out, view, view));
        let by_faer = || {
            for w in 0..3 {
                for j in 0..k {
                    kernels::multiply(scaled.col_as_slice_mut(j), x.col(j), weights.col(w));
                }
                lower_product(&mut out, view, scaled.as_ref());
            }
        };
        pair(criterion, "weighted_grams", &size, || kernels::weighted_grams(k, column, &weights), by_faer);
        let (factors, mut ours, mut other) = (normal(k, 1), vec![0.0; n], Mat::zeros(n, 1));
        let combine = || kernels::combine(black_box(&mut ours), k, |j| (factors[j], x.col(j)));
        pair(criterion, "combine", &size, combine, || {
            matmul(&mut other, Accum::Replace, view, factors.as_faer(), 1.0, Par::Seq)
        });
        let by_faer = || inner_prod(view.col(0).transpose(), Conj::No, black_box(view.col(1)), Conj::No);
        pair(criterion, "dot", &size, || kernels::dot(x.col(0), black_box(x.col(1))), by_faer);
    }
}

/// The sizes that a replication meets. Larger matrices go to faer.
fn factorisations(criterion: &mut Criterion) {
    for k in [2, 4, 13] {
        let (tall, size) = (normal(2 * k, k), k.to_string());
        let square = tall.gram();
        let view = square.as_faer();
        pair(criterion, "product", &size, || &square * &square, || view * view);
        pair(criterion, "cholesky", &size, || Cholesky::new(&square), || view.llt(Side::Lower));
        pair(criterion, "inverse", &size, || lu::invert(&square), || view.partial_piv_lu().inverse());
        pair(criterion, "eigen", &size, || eigen::symmetric(&square), || view.self_adjoint_eigen(Side::Lower));
        pair(criterion, "qr", &size, || qr::echelon(&mut tall.clone(), qr::keeps(1e-12)), || tall.as_faer().qr());
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    sampler(&mut criterion);
    passes_over_a_sample(&mut criterion);
    factorisations(&mut criterion);
    criterion.final_summary();
}
