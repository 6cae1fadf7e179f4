//! Estimators that no outside program gives us, against slow transcriptions of their definitions.

use faer::Mat;

use crate::common::{Table, assert_close};
use crate::textbook::*;

pub const NF: f64 = N as f64;

#[track_caller]
pub fn assert_estimate(found: &Table, label: &str, estimate: &M, covariance: &M, tolerance: f64) {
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
pub fn instrumental(instruments: &M, x: &M, y: &M) -> (M, [M; 2]) {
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

/// Asserts that a point is where a criterion is least along every coordinate, to within a
/// ten-thousandth of the standard errors.
#[track_caller]
pub fn assert_minimises(found: &Table, label: &str, criterion: impl Fn(&M) -> f64) {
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
