//! GMM and its relatives, against slow transcriptions of their definitions.

use crate::definitions::{NF, assert_estimate, assert_minimises, instrumental};
use crate::textbook::*;
use faer::Mat;

/// GMM with the weight from the residuals at `from`: the estimate, and (G'WG)^-1.
fn weighted_at(data: &Data, from: &M) -> (M, M) {
    let Data { y, x, z, .. } = data;
    let between = z * inverse(t(z) * squares(&(y - x * from)) * z) * t(z);
    let covariance = inverse(t(x) * &between * x);
    (&covariance * t(x) * between * y, covariance)
}

#[test]
fn gmm_with_given_weights_and_windmeijers_correction() {
    let data = Data::new();
    let Data { y, x, z, .. } = &data;
    let weight = Mat::from_fn(7, 7, |i, j| if i == j { 1.0 + i as f64 } else { 0.25 });
    let rows: Vec<Vec<f64>> = (0..7)
        .map(|i| (0..7).map(|j| weight[(i, j)]).collect())
        .collect();
    let estimators = format!(
        "{{ name = 'onestep_gmm', weight = {rows:?} }}, {{ name = 'gmm', first_step = 'identity', \
         label = 'from_identity' }}, {{ name = 'gmm', correction = 'windmeijer' }}, {{ name = \
         'igmm', correction = 'windmeijer' }}"
    );
    let found = data
        .fit(&format!("estimators = [{estimators}]\n{EQUATION}"))
        .0;
    let (estimate, [_, robust]) = instrumental(&(z * weight * t(z) * x), x, y);
    assert_estimate(&found, "onestep_gmm", &estimate, &robust, 1e-7);
    let (estimate, covariance) = weighted_at(&data, &instrumental(&(z * t(z) * x), x, y).0);
    assert_estimate(&found, "from_identity", &estimate, &covariance, 1e-7);

    // The derivative of the second step by the first, by differences.
    let slope = |at: &M| {
        let step = |j: usize| Mat::from_fn(3, 1, |i, _| 1e-4 * f64::from(i == j));
        Mat::from_fn(3, 3, |i, j| {
            (weighted_at(&data, &(at + step(j))).0 - weighted_at(&data, &(at - step(j))).0)[(i, 0)]
                / 2e-4
        })
    };
    let (first, [_, first_covariance]) = instrumental(&(projection(z) * x), x, y);
    let (second, v) = weighted_at(&data, &first);
    let d = slope(&first);
    assert_estimate(
        &found,
        "gmm",
        &second,
        &(&v + &d * &v + &v * t(&d) + &d * first_covariance * t(&d)),
        1e-6,
    );
    let fixed = (0..200).fold(second, |estimate, _| weighted_at(&data, &estimate).0);
    let amplifier = inverse(identity(3) - slope(&fixed));
    assert_estimate(
        &found,
        "igmm",
        &fixed,
        &(&amplifier * weighted_at(&data, &fixed).1 * t(&amplifier)),
        1e-6,
    );
}

/// H^-1 D'S^-1 D H^-1 at `b`, with H by differences. `between(p, q)` is the covariance of Z'p with
/// Z'q.
fn newey_windmeijer(y: &M, x: &M, z: &M, b: &M, between: &dyn Fn(&M, &M) -> M) -> M {
    let size = x.ncols();
    let parts = |b: &M| {
        let u = y - x * b;
        let weight = inverse(between(&u, &u));
        let multipliers = &weight * t(z) * &u;
        let column = |j: usize| x.subcols(j, 1).to_owned();
        let purged: Vec<M> = (0..size)
            .map(|j| between(&column(j), &u) * &multipliers - t(z) * column(j))
            .collect();
        let purged = Mat::from_fn(z.ncols(), size, |i, j| purged[j][(i, 0)]);
        (t(&purged) * multipliers, t(&purged) * weight * purged)
    };
    let step = |j: usize| Mat::from_fn(size, 1, |i, _| 1e-5 * f64::from(i == j));
    let slopes: Vec<M> = (0..size)
        .map(|j| (parts(&(b + step(j))).0 - parts(&(b - step(j))).0) / 2e-5)
        .collect();
    let bread = inverse(Mat::from_fn(size, size, |i, j| slopes[j][(i, 0)]));
    &bread * parts(b).1 * t(&bread)
}

#[test]
fn cue_with_newey_and_windmeijers_errors() {
    let data = Data::new();
    let check =
        |model: &str, label: &str, (y, x, z): (&M, &M, &M), between: &dyn Fn(&M, &M) -> M| {
            let found = data.fit(model).0;
            let estimate = found.numbers(&format!("estimator={label}"), "estimate");
            let estimate = Mat::from_fn(estimate.len(), 1, |i, _| estimate[i]);
            assert_estimate(
                &found,
                label,
                &estimate,
                &newey_windmeijer(y, x, z, &estimate, between),
                1e-5,
            );
        };
    let listed = |name: &str, covariance: &str| {
        format!(
            "estimators = [{{ name = '{name}', correction = 'newey_windmeijer', covariance = \
             {covariance} }}]"
        )
    };
    let robust = |z: &M, kernel: &M, p: &M, q: &M| {
        t(z) * diagonal(p.nrows(), |i| p[(i, 0)]) * kernel * diagonal(q.nrows(), |i| q[(i, 0)]) * z
    };

    let Data { y, x, z, .. } = &data;
    let classical = format!("{}\n{EQUATION}", listed("cue", "'classical'"));
    check(&classical, "cue", (y, x, z), &|p, q| {
        t(z) * z * (scalar(t(p) * q) / NF)
    });
    for (covariance, kernel) in [
        ("'hc0'", identity(N)),
        (
            "{ kind = 'cluster', by = 'g' }",
            Mat::from_fn(N, N, |i, j| f64::from(i / 3 == j / 3)),
        ),
        (
            "{ kind = 'hac', lags = 3 }",
            Mat::from_fn(N, N, |i, j| (1.0 - i.abs_diff(j) as f64 / 4.0).max(0.0)),
        ),
    ] {
        check(
            &format!("{}\n{EQUATION}", listed("cue", covariance)),
            "cue",
            (y, x, z),
            &|p, q| robust(z, &kernel, p, q),
        );
    }

    let second = "equations.b.formula = 'v ~ z1 | z1 + z2 + z3'";
    let outcomes = [y, &data.columns("v")];
    let y = Mat::from_fn(2 * N, 1, |i, _| outcomes[i / N][(i % N, 0)]);
    let x = block_diagonal(x, &data.columns("1 z1"));
    let z = block_diagonal(z, &data.columns("1 z1 z2 z3"));
    let same_row = Mat::from_fn(2 * N, 2 * N, |i, j| f64::from(i % N == j % N));
    let system =
        |covariance: &str| format!("{}\n{EQUATION}\n{second}", listed("system_cue", covariance));
    check(&system("'hc0'"), "system_cue", (&y, &x, &z), &|p, q| {
        robust(&z, &same_row, p, q)
    });
    check(
        &system("'classical'"),
        "system_cue",
        (&y, &x, &z),
        &|p, q| {
            let covariance = |a: usize, b: usize| {
                (p.subrows(a * N, N).transpose() * q.subrows(b * N, N))[(0, 0)] / NF
            };
            t(&z)
                * Mat::from_fn(2 * N, 2 * N, |i, j| {
                    if i % N == j % N {
                        covariance(i / N, j / N)
                    } else {
                        0.0
                    }
                })
                * &z
        },
    );
}

#[test]
fn empirical_likelihood_tilting_and_cue_minimise_their_criteria() {
    let data = Data::new();
    let Data { y, x, z, .. } = &data;
    let estimators = "'el', 'et', { name = 'cue', covariance = { kind = 'cluster', by = 'g' } }, \
                      { name = 'cue', covariance = { kind = 'hac', lags = 3 }, centred = true, \
                      label = 'serial' }";
    let found = data
        .fit(&format!("estimators = [{estimators}]\n{EQUATION}"))
        .0;
    let scores = |b: &M| diagonal(N, |i| y[(i, 0)] - (x.row(i) * b)[0]) * z;
    type Carrier = fn(f64) -> [f64; 3];
    let carriers: [(&str, Carrier); 2] = [
        ("el", |v| [v.ln_1p(), 1.0 / (1.0 + v), (1.0 + v).powi(-2)]),
        ("et", |v| [-(-v).exp(), (-v).exp(), (-v).exp()]),
    ];
    for (label, carrier) in carriers {
        assert_minimises(&found, label, |b| {
            let f = scores(b);
            let part = |multipliers: &M, k: usize| {
                Mat::from_fn(N, 1, |i, _| carrier((f.row(i) * multipliers)[0])[k])
            };
            let newton = |m: M, _| {
                &m + inverse(t(&f) * diagonal(N, |i| carrier((f.row(i) * &m)[0])[2]) * &f)
                    * t(&f)
                    * part(&m, 1)
                    * 0.5
            };
            part(&(0..60).fold(Mat::zeros(7, 1), newton), 0).sum()
        });
    }
    let ones = data.columns("1");
    let clusters = Mat::from_fn(N, N, |i, j| f64::from(i / 3 == j / 3));
    let serial = annihilator(&ones)
        * Mat::from_fn(N, N, |i, j| (1.0 - i.abs_diff(j) as f64 / 4.0).max(0.0))
        * annihilator(&ones);
    for (label, kernel) in [("cue", clusters), ("serial", serial)] {
        assert_minimises(&found, label, |b| {
            form(
                &(t(&scores(b)) * &ones),
                &inverse(t(&scores(b)) * &kernel * scores(b)),
            )
        });
    }
}
