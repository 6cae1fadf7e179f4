//! What the unit tests share.

use crate::estimate::FactoredSample;
use crate::experiment::Experiment;
use crate::experiment::cell::Cell;
use crate::numeric::Matrix;
use crate::numeric::random::Key;

pub fn cell(text: &str) -> Cell {
    Experiment::parse(text)
        .and_then(|experiment| experiment.cell(0))
        .unwrap_or_else(|error| panic!("{error}"))
}

/// The moments of one replication.
pub fn replication(cell: &Cell, number: u64) -> FactoredSample<'_> {
    cell.simulator.factored(number).unwrap()
}

/// One equation with a block of `k` instruments. `head` and `outcome` are further lines for the top
/// of the file and for that equation.
pub fn instrumented(n: usize, k: usize, concentration: f64, head: &str, outcome: &str) -> String {
    format!(
        r#"focus = ["outcome.x"]
        {head}
        [parameters]
        n = {n}
        [exogenous]
        z = {{ count = {k} }}
        [equations.outcome]
        formula = "y ~ x"
        coefficients = {{ x = 1 }}
        concentration = {concentration}
        {outcome}
        [equations.first_stage]
        formula = "x ~ z"
        coefficients = {{ z = 1 }}
        [errors]
        correlation = 0.6"#
    )
}

pub fn normals(rows: usize, cols: usize, seed: u64) -> Matrix {
    let mut matrix = Matrix::scratch(rows, cols);
    Key::new(seed, 0).fill_normal(&mut matrix);
    matrix
}

/// Asserts that the numbers agree to `tolerance`, relative to one or to their size.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (i, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!(
            (a - b).abs() <= tolerance * (1.0 + b.abs()),
            "entry {i} is {a}, not {b}"
        );
    }
}

/// Asserts that the mean of independent values is within 4.5 standard errors of `expected`, which
/// fails by chance seven times in a million.
#[track_caller]
pub fn assert_mean(values: impl IntoIterator<Item = f64>, expected: f64) {
    let values: Vec<f64> = values.into_iter().collect();
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let error = (values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / (count - 1.0)
        / count)
        .sqrt();
    assert!(
        (mean - expected).abs() <= 4.5 * error,
        "the mean is {mean} +- {error}, not {expected}"
    );
}

/// Property tests that try the same cases on every run.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
