use proptest::prelude::*;

use super::ziggurat::PARTS;
use super::*;
use crate::numeric::distribution::{chi_squared_tail, normal_cdf, normal_quantile};
use crate::testing::assert_mean;

fn draws(key: Key, count: usize) -> Vec<f64> {
    let mut values = vec![0.0; count];
    key.fill_normal(&mut values);
    values
}

/// Asserts that Pearson's statistic of counts against probabilities is in neither far tail.
fn assert_fits(counts: &[usize], probability: impl Fn(usize) -> f64) {
    let total = counts.iter().sum::<usize>() as f64;
    let term = |(bin, count): (usize, &usize)| {
        (*count as f64 - total * probability(bin)).powi(2) / (total * probability(bin))
    };
    let p_value = chi_squared_tail(
        counts.iter().enumerate().map(term).sum(),
        counts.len() as f64 - 1.0,
    );
    assert!(
        (1e-4..1.0 - 1e-4).contains(&p_value),
        "the p-value is {p_value}"
    );
}

/// NumPy's SFC64 gives these words from the state (1, 2, 3) and the counter 1.
#[test]
fn each_lane_is_sfc64() {
    let mut generator = Generator {
        a: [1; 4],
        b: [2; 4],
        c: [3; 4],
        counter: 1,
        ready: [0; 4],
        used: 4,
    };
    let words: Vec<u64> = (0..1000).map(|_| generator.step()[2]).collect();
    assert_eq!(
        [words[0], words[1], words[2], words[999]],
        [4, 31, 452984898, 13040020703513267202]
    );
}

/// Released seeds must keep giving these draws. The checksum covers some from outside the
/// rectangles.
#[test]
fn golden_draws() {
    let values = draws(Key::new(1, 1).child(Key::label("z")), 100_000);
    assert_eq!(
        values[..3],
        [0.691289514885728, 1.718186442354641, -1.190590902211457]
    );
    assert_eq!(
        crc32fast::hash(bytemuck::cast_slice(
            &values
                .iter()
                .map(|v| v.to_bits().to_le())
                .collect::<Vec<_>>()
        )),
        4172431962
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn the_portable_sampler_and_any_length_give_the_same_draws(
        seed: u64,
        replication: u64,
        count in 0usize..3000,
    ) {
        let (key, mut portable) = (Key::new(seed, replication), vec![0.0; count + 7]);
        key.fill_normal_portably(&mut portable);
        assert_eq!(draws(key, count), portable[..count]);
    }
}

#[test]
fn draws_are_normal_out_into_the_tails() {
    let mut edges: Vec<f64> = (1..400)
        .map(|i| normal_quantile(f64::from(i) / 400.0))
        .collect();
    edges.extend(
        [3.0, 3.3, 3.6, 3.9, 4.2, 4.5]
            .into_iter()
            .flat_map(|x| [x, -x])
            .chain([f64::NEG_INFINITY, f64::INFINITY]),
    );
    edges.sort_by(f64::total_cmp);
    let mut counts = vec![0; edges.len() - 1];
    for value in (0..20).flat_map(|replication| draws(Key::new(5, replication), 500_000)) {
        counts[edges.partition_point(|edge| *edge < value) - 1] += 1;
    }
    assert_fits(&counts, |bin| {
        normal_cdf(edges[bin + 1]) - normal_cdf(edges[bin])
    });
}

/// The checksum is that of judging every point by the curve itself, as the first release did.
#[test]
fn golden_draws_outside_the_rectangles() {
    let mut checksum = 0;
    for index in 0..1_000_000 {
        checksum = mix(checksum ^ ZIGGURAT.leftover(mix(index)).to_bits());
    }
    assert_eq!(checksum, 5565028597591929168);
}

/// The slivers and the tail hold too few draws for the test above to see much of them.
#[test]
fn draws_outside_the_rectangles_fill_the_rest_of_the_density() {
    let widths: Vec<f64> = ZIGGURAT
        .widths
        .iter()
        .copied()
        .filter(|width| !width.is_nan())
        .collect();
    let leftover = (PARTS - widths.len()) as f64;
    let below = |x: f64| {
        (PARTS as f64 * (2.0 * normal_cdf(x) - 1.0)
            - widths.iter().map(|w| (x / w).min(1.0)).sum::<f64>())
            / leftover
    };
    let edge = |bin: usize| {
        if bin == 500 {
            f64::INFINITY
        } else {
            bin as f64 / 100.0
        }
    };
    let mut counts = vec![0; 500];
    let mut generator = Key::new(6, 0).generator();
    let mut signs = Vec::new();
    for _ in 0..1_000_000 {
        let draw = ZIGGURAT.normal(generator.word() | (PARTS as u64 - 1));
        counts[((draw.abs() * 100.0) as usize).min(499)] += 1;
        signs.push(draw.signum());
    }
    assert_fits(&counts, |bin| below(edge(bin + 1)) - below(edge(bin)));
    assert_mean(signs, 0.0);
}

#[test]
fn streams_are_independent() {
    const COUNT: usize = 200_000;
    let assert_independent = |x: &[f64], y: &[f64]| {
        let mut counts = [0; 100];
        let decile = |value: f64| (normal_cdf(value) * 10.0) as usize;
        for (x, y) in x.iter().zip(y) {
            counts[10 * decile(*x) + decile(*y)] += 1;
        }
        assert_fits(&counts, |_| 0.01);
        assert_mean(x.iter().zip(y).map(|(x, y)| x * y), 0.0);
    };
    let key = Key::new(1, 1);
    let own = draws(key, COUNT);
    for other in [Key::new(1, 2), Key::new(2, 1), key.child(0), key.child(1)] {
        assert_independent(&own, &draws(other, COUNT));
    }
    // Neighbours within a stream come from different lanes, and every fourth from the same.
    for lag in [1, 4] {
        assert_independent(&own, &own[lag..]);
    }
    // A sample is short, so the first draws of consecutive replications matter most.
    let firsts: Vec<f64> = (0..COUNT as u64)
        .map(|replication| draws(Key::new(1, replication), 1)[0])
        .collect();
    assert_independent(&firsts, &firsts[1..]);
    assert_ne!(Key::new(1, 2), Key::new(2, 1));
}
