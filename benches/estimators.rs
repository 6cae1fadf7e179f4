//! The stages of a replication, over n and k: drawing, the shared moments, and each estimator.

use criterion::{BenchmarkId, Criterion};
use simeq::Experiment;
use simeq::internals::Stages;

const SIZES: [(usize, usize); 4] = [(200, 3), (200, 10), (1000, 10), (1000, 100)];
const ESTIMATORS: &str = "ols 2sls liml fuller nagar b2sls jive1 jive2 ijive ujive hlim hful \
                          onestep_gmm gmm igmm cue el et sur isur 3sls i3sls five fiml system_gmm \
                          system_igmm system_cue";

fn stages(estimator: &str, (n, k): (usize, usize)) -> Stages {
    let text = format!(
        "estimators = ['{estimator}']
        focus = ['outcome.x']
        parameters.n = {n}
        exogenous.z.count = {k}
        errors.correlation = 0.8
        equations.outcome = {{ formula = 'y ~ x', coefficients.x = 1, concentration = {} }}
        equations.first_stage = {{ formula = 'x ~ z', coefficients.z = 1 }}",
        10 * k
    );
    Experiment::parse(&text)
        .and_then(|experiment| Stages::new(&experiment))
        .expect("the design is valid")
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for size in SIZES {
        let id = |name: &str| BenchmarkId::new(name, format!("n={},k={}", size.0, size.1));
        let mut group = criterion.benchmark_group("replication");
        let shared = stages("ols", size);
        let mut replication = shared.replication();
        replication.draw(1).expect("the sample can be drawn");
        group.bench_function(id("draw"), |bencher| bencher.iter(|| replication.draw(1)));
        group.bench_function(id("moments"), |bencher| {
            bencher.iter(|| replication.factor())
        });
        // An estimator's time includes the moments, since it shares their lazily computed parts.
        for estimator in ESTIMATORS.split_whitespace() {
            let stages = stages(estimator, size);
            let mut replication = stages.replication();
            replication.draw(1).expect("the sample can be drawn");
            group.bench_function(id(estimator), |bencher| {
                bencher.iter(|| {
                    replication.factor();
                    replication.estimate()
                });
            });
        }
    }
    criterion.final_summary();
}
