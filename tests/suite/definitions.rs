//! Estimators that no outside program gives us, against slow transcriptions of their definitions.

use faer::Mat;

use crate::common::{Table, assert_close};
use crate::textbook::*;

const NF: f64 = N as f64;

#[track_caller]
fn assert_estimate(found: &Table, label: &str, estimate: &M, covariance: &M, tolerance: f64) {
    let errors: Vec<f64> = (0..covariance.nrows())
        .map(|i| covariance[(i, i)].sqrt())
        .collect();
    assert_close(
        &found.numbers(&format!("estimator={label}"), "estimate"),
        &entries(estimate),
        tolerance,
    );
    assert_close(
        &found.numbers(&format!("estimator={label}"), "std_error"),
        &errors,
        tolerance,
    );
}

/// IV with as many instruments as regressors, with its classical and its robust covariance.
fn instrumental(instruments: &M, x: &M, y: &M) -> (M, [M; 2]) {
    let influence = inverse(t(instruments) * x) * t(instruments);
    let estimate = &influence * y;
    let u = y - x * &influence * y;
    (
        estimate,
        [
            &influence * t(&influence) * (u.squared_norm_l2() / NF),
            &influence * squares(&u) * t(&influence),
        ],
    )
}

/// Each row's fit from a regression that leaves that row out.
fn leave_one_out(x: &M, z: &M) -> M {
    let fit = |i: usize| {
        let others = diagonal(N, |row| f64::from(row != i));
        z * inverse(t(z) * &others * z) * t(z) * &others * x
    };
    let fits: Vec<M> = (0..N).map(fit).collect();
    Mat::from_fn(N, x.ncols(), |i, j| fits[i][(i, j)])
}

#[test]
fn jackknife_estimators() {
    let data = Data::new();
    let Data { y, x, w, z, .. } = &data;
    let endogenous = data.columns("x");
    let net = annihilator(w);
    let p = projection(z);
    let partialled = leave_one_out(
        &(&net * &endogenous),
        &(&net * data.columns("z1 z2 z3 z4 z5")),
    );
    let instruments = [
        ("jive1", leave_one_out(x, z)),
        ("jive2", (&p - diagonal(N, |i| p[(i, i)])) * x),
        ("ijive", beside(w, &(&net * partialled))),
    ];
    for (kind, covariance) in ["classical", "hc0"].into_iter().enumerate() {
        let found = data
            .fit(&format!(
                "covariance = '{covariance}'\nestimators = ['jive1', 'jive2', 'ijive', \
                 'ujive']\n{EQUATION}"
            ))
            .0;
        for (label, instruments) in &instruments {
            let (estimate, covariances) = instrumental(instruments, x, y);
            assert_estimate(&found, label, &estimate, &covariances[kind], 1e-8);
        }
        let instrument = leave_one_out(&endogenous, z) - leave_one_out(&endogenous, w);
        let denominator = scalar(t(&instrument) * &endogenous);
        let slope = scalar(t(&instrument) * y) / denominator;
        let u = &net * (y - &endogenous * slope);
        let variance = [
            instrument.squared_norm_l2() * u.squared_norm_l2() / NF,
            form(&instrument, &squares(&u)),
        ][kind];
        let row = found.one("estimator=ujive term=x");
        assert_close(
            &[row.number("estimate"), row.number("std_error")],
            &[slope, variance.sqrt() / denominator],
            1e-8,
        );
    }
}

#[test]
fn partialled_ujive_does_not_depend_on_the_origin() {
    let data = Data::new();
    let Data { y, x, w, z, .. } = &data;
    let instruments = beside(
        w,
        &(leave_one_out(&data.columns("x"), z) - leave_one_out(&data.columns("x"), w)),
    );
    let (estimate, covariances) = instrumental(&instruments, x, y);
    let head = "covariance = 'hc0'\nestimators = [{ name = 'ujive', partialled = true }]";
    assert_estimate(
        &data.fit(&format!("{head}\n{EQUATION}")).0,
        "ujive",
        &estimate,
        &covariances[1],
        1e-8,
    );

    let shifted = data
        .fit(&format!(
            "{head}\n{}",
            EQUATION.replace("y ~", "I(y + 100) ~")
        ))
        .0
        .one("term=x");
    assert_close(&[shifted.number("estimate")], &[estimate[(2, 0)]], 1e-8);
}

#[test]
fn k_class_estimators_and_bekkers_errors() {
    let data = Data::new();
    let Data { y, x, w, z, .. } = &data;
    let estimators = "'nagar', 'b2sls', { name = 'kclass', k = 0.4 }, { name = 'fuller', alpha = \
                      4 }, { name = 'liml', correction = 'bekker' }, { name = 'fuller', \
                      correction = 'bekker', label = 'fuller_bekker' }, { name = 'kclass', k = \
                      0.4, covariance = 'hc0', label = 'robust' }";
    let found = data
        .fit(&format!("estimators = [{estimators}]\n{EQUATION}"))
        .0;
    let both = data.columns("y x");
    let p = projection(z);
    let m = annihilator(z);
    let root = smallest_root(
        &(t(&both) * annihilator(w) * &both),
        &(t(&both) * &m * &both),
    );
    let instruments = |k: f64| (identity(N) - &m * k) * x;
    for (label, k) in [
        ("nagar", 1.0 + 3.0 / NF),
        ("b2sls", NF / (NF - 3.0)),
        ("kclass", 0.4),
        ("fuller", root - 4.0 / (NF - 7.0)),
    ] {
        let estimate = instrumental(&instruments(k), x, y).0;
        assert_estimate(
            &found,
            label,
            &estimate,
            &(inverse(t(&instruments(k)) * x) * ((y - x * &estimate).squared_norm_l2() / NF)),
            1e-8,
        );
    }
    let (estimate, [_, robust]) = instrumental(&instruments(0.4), x, y);
    assert_estimate(&found, "robust", &estimate, &robust, 1e-8);
    for (label, k) in [("liml", root), ("fuller_bekker", root - 1.0 / (NF - 7.0))] {
        let estimate = instrumental(&instruments(k), x, y).0;
        let u = y - x * &estimate;
        let share = form(&u, &p) / u.squared_norm_l2();
        let purged = annihilator(&u) * x;
        let bread = inverse(t(x) * &p * x - t(x) * x * share);
        let meat = t(&purged)
            * (&p * (1.0 - share).powi(2) + &m * share.powi(2))
            * &purged
            * (u.squared_norm_l2() / NF);
        assert_estimate(&found, label, &estimate, &(&bread * meat * &bread), 1e-8);
    }
}

#[test]
fn hlim_and_hful() {
    let data = Data::new();
    let Data { y, x, z, .. } = &data;
    let found = data
        .fit(&format!("estimators = ['hlim', 'hful']\n{EQUATION}"))
        .0;
    let p = projection(z);
    let all = beside(y, x);
    let hollow = &p - diagonal(N, |i| p[(i, i)]);
    let least = smallest_root(&(t(&all) * &hollow * &all), &(t(&all) * &all));
    for (label, alpha) in [
        ("hlim", least),
        (
            "hful",
            (least - (1.0 - least) / NF) / (1.0 - (1.0 - least) / NF),
        ),
    ] {
        let bread = inverse(t(x) * (&hollow - identity(N) * alpha) * x);
        let estimate = &bread * t(x) * (&hollow - identity(N) * alpha) * y;
        let u = y - x * &estimate;
        let purged = annihilator(&u) * x;
        let pairs = Mat::from_fn(N, N, |i, j| hollow[(i, j)].powi(2) * u[(i, 0)] * u[(j, 0)]);
        let meat = t(&purged) * (&hollow * squares(&u) * &hollow + pairs) * &purged;
        assert_estimate(&found, label, &estimate, &(&bread * meat * &bread), 1e-8);
    }
}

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

/// Asserts that a point is where a criterion is least along every coordinate, to within a
/// ten-thousandth of the standard errors.
#[track_caller]
fn assert_minimises(found: &Table, label: &str, criterion: impl Fn(&M) -> f64) {
    let [estimate, errors] = ["estimate", "std_error"]
        .map(|column| found.numbers(&format!("estimator={label}"), column));
    for j in 0..estimate.len() {
        let [down, at, up] = [-1e-3, 0.0, 1e-3].map(|shift| {
            criterion(&Mat::from_fn(estimate.len(), 1, |i, _| {
                estimate[i] + f64::from(i == j) * shift * errors[i]
            }))
        });
        let slope = (up - down) / 2e-3;
        let curvature = (up - 2.0 * at + down) / 1e-6;
        assert!(
            curvature > 0.0 && (slope / curvature).abs() < 1e-4,
            "{label}, coefficient {j}: slope {slope}, curvature {curvature}"
        );
    }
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

/// Two equations stacked: the regressors, the outcomes and the instruments, which differ.
fn stacked(data: &Data) -> (M, M, M) {
    let y = Mat::from_fn(2 * N, 1, |i, _| {
        data.table.0[i % N].number(["y", "v"][i / N])
    });
    (
        block_diagonal(&data.x, &data.columns("1 z1 x")),
        y,
        block_diagonal(&data.z, &data.columns("1 z1 z2 z3 z4")),
    )
}

const SECOND: &str = "equations.b.formula = 'v ~ z1 + x | z1 + z2 + z3 + z4'";

/// The covariance of the stacked errors: alike in every row, or row by row within `linked` rows.
fn error_covariance(u: &M, linked: Option<fn(usize, usize) -> f64>) -> M {
    let pooled = |a: usize, b: usize| {
        (0..N)
            .map(|t| u[(a * N + t, 0)] * u[(b * N + t, 0)])
            .sum::<f64>()
            / NF
    };
    let sigma = Mat::from_fn(2, 2, pooled);
    Mat::from_fn(2 * N, 2 * N, |i, j| {
        linked.map_or(sigma[(i / N, j / N)] * f64::from(i % N == j % N), |link| {
            link(i % N, j % N) * u[(i, 0)] * u[(j, 0)]
        })
    })
}

#[test]
fn systems_with_different_instruments() {
    let data = Data::new();
    let (x, y, z) = stacked(&data);
    let estimators = "'five', { name = 'five', covariance = 'hc0', label = 'robust' }, \
                      'system_cue', { name = 'system_gmm', covariance = { kind = 'cluster', by = \
                      'g' } }, { name = 'system_gmm', covariance = { kind = 'hac', lags = 2 }, \
                      label = 'serial' }";
    let found = data
        .fit(&format!(
            "estimators = [{estimators}]\n{EQUATION}\n{SECOND}"
        ))
        .0;
    let first = &y - &x * inverse(t(&x) * projection(&z) * &x) * t(&x) * projection(&z) * &y;
    let same_row: fn(usize, usize) -> f64 = |i, j| f64::from(i == j);
    type Link = fn(usize, usize) -> f64;
    let links: [(&str, Option<Link>); 3] = [
        ("five", None),
        ("system_gmm", Some(|i, j| f64::from(i / 3 == j / 3))),
        (
            "serial",
            Some(|i, j| (1.0 - i.abs_diff(j) as f64 / 3.0).max(0.0)),
        ),
    ];
    for (label, linked) in links {
        let between = &z * inverse(t(&z) * error_covariance(&first, linked) * &z) * t(&z);
        let covariance = inverse(t(&x) * &between * &x);
        let influence = &covariance * t(&x) * between;
        assert_estimate(&found, label, &(&influence * &y), &covariance, 1e-7);
        if label == "five" {
            let robust = &influence
                * error_covariance(&(&y - &x * &influence * &y), Some(same_row))
                * t(&influence);
            assert_estimate(&found, "robust", &(&influence * &y), &robust, 1e-7);
        }
    }
    assert_minimises(&found, "system_cue", |b| {
        form(
            &(t(&z) * (&y - &x * b)),
            &inverse(t(&z) * error_covariance(&(&y - &x * b), Some(same_row)) * &z),
        )
    });
}

#[test]
fn restrictions_within_and_across_equations() {
    let data = Data::new();
    let (x, y, z) = stacked(&data);
    let model = format!(
        "estimators = ['ols', '2sls', 'five']\nrestrictions = ['a.x + 2 * b.x = 0.5', 'a.w - \
         a.const = -2']\n{EQUATION}\n{SECOND}"
    );
    let found = data.fit(&model).0;
    let rows = [
        [0.0, 0.0, 1.0, 0.0, 0.0, 2.0],
        [-1.0, 1.0, 0.0, 0.0, 0.0, 0.0],
    ];
    let r = Mat::from_fn(2, 6, |i, j| rows[i][j]);
    let values = Mat::from_fn(2, 1, |i, _| [0.5, -2.0][i]);
    // The minimiser of u'Au under the restrictions, and its derivative by y.
    let restricted = |a: &M| {
        let free = inverse(t(&x) * a * &x);
        let pull = &free * t(&r) * inverse(&r * &free * t(&r));
        let influence = (identity(6) - &pull * &r) * free * t(&x) * a;
        (&influence * &y + pull * &values, influence)
    };
    for (label, between) in [("ols", identity(2 * N)), ("2sls", projection(&z))] {
        let (estimate, influence) = restricted(&between);
        assert_estimate(
            &found,
            label,
            &estimate,
            &(&influence * error_covariance(&(&y - &x * &estimate), None) * t(&influence)),
            1e-7,
        );
    }
    let errors = error_covariance(&(&y - &x * restricted(&projection(&z)).0), None);
    let (estimate, influence) = restricted(&(&z * inverse(t(&z) * &errors * &z) * t(&z)));
    assert_estimate(
        &found,
        "five",
        &estimate,
        &(&influence * errors * t(&influence)),
        1e-7,
    );
}

#[test]
fn two_stage_with_nonlinear_terms_and_leverage_corrections() {
    let data = Data::new();
    let model = "estimators = ['2sls', { name = '2sls', covariance = 'hc3', label = 'hc3' \
                 }]\nendogenous = ['x']
        instruments = ['z4', 'z5', 'I(z5^2)', 'z4:z5']\nequations.a.formula = 'y ~ x + I(x^2)'";
    let found = data.fit(model).0;
    let product = |a: &str, b: &str| {
        Mat::from_fn(N, 1, |i, _| {
            data.table.0[i].number(a) * data.table.0[i].number(b)
        })
    };
    let x = beside(&data.columns("1 x"), &product("x", "x"));
    let fitted = projection(&beside(
        &beside(&data.columns("1 z4 z5"), &product("z5", "z5")),
        &product("z4", "z5"),
    )) * &x;
    let (estimate, [classical, _]) = instrumental(&fitted, &x, &data.y);
    assert_estimate(&found, "2sls", &estimate, &classical, 1e-7);
    let u = &data.y - &x * &estimate;
    let p = projection(&fitted);
    let influence = inverse(t(&fitted) * &fitted) * t(&fitted);
    assert_estimate(
        &found,
        "hc3",
        &estimate,
        &(&influence * diagonal(N, |i| (u[(i, 0)] / (1.0 - p[(i, i)])).powi(2)) * t(&influence)),
        1e-7,
    );
}

#[test]
fn fiml_with_covariance_restrictions_maximises_its_likelihood() {
    let data = Data::new();
    let model = "estimators = ['fiml']\nuncorrelated = [['b', 'c']]
        equations = { a.formula = 'y ~ w + x', b.formula = 'x ~ z4 + z5', c.formula = 'v ~ z1 + y' \
                 }";
    let found = data.fit(model).0;
    let outcomes = data.columns("y x v");
    let regressors = ["1 w x", "1 z4 z5", "1 z1 y"].map(|names| data.columns(names));
    assert_minimises(&found, "fiml", |b| {
        let u = Mat::from_fn(N, 3, |i, j| {
            outcomes[(i, j)]
                - (0..3)
                    .map(|k| regressors[j][(i, k)] * b[(3 * j + k, 0)])
                    .sum::<f64>()
        });
        // The system is triangular. The last two errors are independent, and the first is free
        // given them.
        let [first, second, third] = [0, 1, 2].map(|j| u.subcols(j, 1).to_owned());
        second.squared_norm_l2().ln()
            + third.squared_norm_l2().ln()
            + form(&first, &annihilator(&beside(&second, &third))).ln()
    });
}
