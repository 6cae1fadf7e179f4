//! What theory demands of the estimators.

use crate::common::{Sandbox, Table, assert_close, project, with_columns};
use crate::textbook::{Data, EQUATION};

const SYSTEM: &str =
    "equations = { a.formula = 'y ~ w + x', b.formula = 'x ~ w + z1 + z2 + z3 + z4 + z5' }";

#[track_caller]
fn assert_same(table: &Table, first: &str, second: &str, column: &str, tolerance: f64) {
    assert_close(
        &table.numbers(first, column),
        &table.numbers(second, column),
        tolerance,
    );
}

/// Every replication's estimates of the coefficients in focus.
fn draws(text: &str) -> Table {
    let sandbox = Sandbox::with(text);
    sandbox.ok("run --out out --draws");
    sandbox.table("out/draws.csv")
}

#[test]
fn iv_estimators_coincide_when_exactly_identified() {
    let names = [
        "ils",
        "liml",
        "onestep_gmm",
        "gmm",
        "igmm",
        "cue",
        "el",
        "et",
        "3sls",
        "i3sls",
        "five",
        "system_gmm",
        "system_igmm",
        "system_cue",
        "fiml",
    ];
    let model = format!(
        "covariance = 'hc0'\nestimators = {:?}\nequations = {{ a.formula = 'y ~ w + x', b.formula \
         = 'x ~ w + z5' }}",
        [&["2sls"][..], &names].concat()
    );
    let found = Data::new().fit(&model).0;
    for (name, column) in names
        .iter()
        .flat_map(|name| [(name, "estimate"), (name, "std_error")])
    {
        assert_same(
            &found,
            &format!("estimator={name}"),
            "estimator=2sls",
            column,
            1e-8,
        );
    }
}

/// The instruments are weak, so some estimates lie far out, or beyond infinity as seen from 2SLS.
/// FIML has a closed form here; its search is compared with LIML in src/estimate/fiml/tests.rs.
#[test]
fn classical_cue_and_fiml_with_reduced_forms_are_liml() {
    const SECOND: &str = "equations.c = { formula = 'v ~ z + w', coefficients = { z = '(-1)^j' } }";
    for (regressors, concentration, second) in [("x", 3, ""), ("x + v", 8, SECOND)] {
        for identities in ["", "identities = ['total = y + x']"] {
            let found = draws(&format!(
                "replications = 300\nestimators = ['liml', 'fiml', {{ name = 'cue', covariance = \
                 'classical' }}]\nfocus = ['a']\nparameters.n = 60
                exogenous = {{ z = {{ count = 5 }}, w = {{}} }}\nerrors.correlation = \
                 0.5\n{second}\n{identities}
                equations.a = {{ formula = 'y ~ {regressors} + w', coefficients = {{ x = 1 }}, \
                 concentration = {concentration} }}
                equations.b = {{ formula = 'x ~ z + w', coefficients = {{ z = 1 }} }}"
            ));
            assert_same(&found, "estimator=cue", "estimator=liml", "estimate", 1e-6);
            assert_same(&found, "estimator=fiml", "estimator=liml", "estimate", 1e-5);
        }
    }
}

#[test]
fn liml_cue_and_fiml_do_not_depend_on_the_normalisation() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "kmenta.csv",
        std::fs::read(project("tests/reference/data/kmenta.csv")).unwrap(),
    );
    let [direct, inverted] = ["Q ~ P + D", "P ~ Q + D"].map(|demand| {
        let head = "estimators = ['2sls', 'liml', 'cue', 'el', 'hlim', 'fiml']\nendogenous = ['P']";
        sandbox
            .fit(
                &format!(
                    "{head}\nequations = {{ demand.formula = '{demand}', supply.formula = 'Q ~ P \
                     + F + A' }}"
                ),
                "kmenta.csv",
            )
            .0
    });
    let product = |name: &str| {
        let slope = |table: &Table, term: &str| {
            table
                .one(&format!("estimator={name} equation=demand term={term}"))
                .number("estimate")
        };
        slope(&direct, "P") * slope(&inverted, "Q")
    };
    assert_close(
        &["liml", "cue", "el", "hlim", "fiml"].map(product),
        &[1.0; 5],
        1e-7,
    );
    assert!((product("2sls") - 1.0).abs() > 0.01);
}

#[test]
fn rescaling_a_variable_rescales_only_its_estimates() {
    let names = "ols 2sls liml fuller nagar jive1 jive2 ijive ujive hlim hful gmm igmm cue el et \
                 sur isur 3sls i3sls five system_gmm system_cue fiml";
    let data = Data::new();
    data.sandbox.write(
        "scaled.csv",
        with_columns(&data.table, &["x", "w", "z1"], |row, _| {
            vec![
                row.number("x") * 1e9,
                row.number("w") * -1e-7,
                row.number("z1") * 1e12,
            ]
        }),
    );
    for covariance in ["classical", "hc3"] {
        let model = format!(
            "covariance = '{covariance}'\nestimators = {:?}\n{SYSTEM}",
            names.split(' ').collect::<Vec<_>>()
        );
        let (plain, tests) = data.fit(&model);
        let (scaled, scaled_tests) = data.sandbox.fit(&model, "scaled.csv");
        for (term, unit) in [("const", 1.0), ("w", -1e-7), ("x", 1e9f64)] {
            let column = |table: &Table, name: &str, factor: f64| {
                table
                    .numbers(&format!("equation=a term={term}"), name)
                    .iter()
                    .map(|value| value * factor)
                    .collect::<Vec<_>>()
            };
            assert_eq!(column(&plain, "estimate", 1.0).len(), 24);
            assert_close(
                &column(&scaled, "estimate", unit),
                &column(&plain, "estimate", 1.0),
                1e-7,
            );
            assert_close(
                &column(&scaled, "std_error", unit.abs()),
                &column(&plain, "std_error", 1.0),
                1e-7,
            );
        }
        assert_close(
            &scaled_tests.numbers("", "statistic"),
            &tests.numbers("", "statistic"),
            1e-6,
        );
    }
}

/// Whole numbers can be shifted by a billion with no rounding in the data themselves.
#[test]
fn shifting_variables_costs_the_slopes_no_digits() {
    let data = Data::new();
    let model = format!("estimators = ['ols', '2sls', 'liml', '3sls', 'fiml']\n{SYSTEM}");
    let [near, far] = [0.0, 1e9].map(|shift| {
        let names = ["y", "x", "w", "z1"];
        data.sandbox.write(
            "shifted.csv",
            with_columns(&data.table, &names, |row, _| {
                names
                    .map(|name| (20.0 * row.number(name)).round() + shift)
                    .into()
            }),
        );
        data.sandbox.fit(&model, "shifted.csv").0
    });
    for (term, column) in [
        ("term=x", "estimate"),
        ("term=x", "std_error"),
        ("term=w", "estimate"),
    ] {
        assert_close(
            &far.numbers(term, column),
            &near.numbers(term, column),
            1e-10,
        );
    }
}

#[test]
fn a_recursive_system_gives_ols() {
    for covariance in ["classical", "hc0"] {
        let head = format!(
            "covariance = '{covariance}'\nestimators = ['ols', 'fiml']\nuncorrelated = [['a', \
             'b', 'c']]"
        );
        let found = Data::new()
            .fit(&format!(
                "{head}\nequations = {{ a.formula = 'x ~ w', b.formula = 'v ~ x + w', c.formula = \
                 'y ~ x + v + w' }}"
            ))
            .0;
        assert_same(&found, "estimator=fiml", "estimator=ols", "estimate", 1e-7);
        assert_same(&found, "estimator=fiml", "estimator=ols", "std_error", 1e-7);
    }
}

#[test]
fn system_estimators_reduce_to_each_other() {
    let data = Data::new();
    let market = data
        .fit(
            "estimators = ['3sls', 'five', { name = 'system_gmm', covariance = 'classical' \
             }]\nsmall_sample = true\nequations = { a.formula = 'y ~ x + z1', b.formula = 'x ~ w \
             + z3 + z5' }",
        )
        .0;
    let regressions = data
        .fit(
            "estimators = ['isur', 'fiml']\nequations = { a.formula = 'y ~ z1', b.formula = 'x ~ \
             w + z5' }",
        )
        .0;
    let alike = data
        .fit(
            "estimators = ['ols', 'sur']\nequations = { a.formula = 'y ~ w', b.formula = 'x ~ w' }",
        )
        .0;
    for column in ["estimate", "std_error"] {
        assert_same(&market, "estimator=five", "estimator=3sls", column, 1e-9);
        assert_same(
            &market,
            "estimator=system_gmm",
            "estimator=3sls",
            column,
            1e-9,
        );
        assert_same(
            &regressions,
            "estimator=isur",
            "estimator=fiml",
            column,
            1e-7,
        );
        assert_same(&alike, "estimator=sur", "estimator=ols", column, 1e-9);
    }
}

#[test]
fn a_restriction_within_an_equation_is_a_change_of_variables() {
    let data = Data::new();
    data.sandbox.write(
        "changed.csv",
        with_columns(&data.table, &["y", "x"], |row, _| {
            vec![
                row.number("y") - 2.0 * row.number("w"),
                row.number("x") - row.number("w"),
            ]
        }),
    );
    let head = "estimators = ['ols', '2sls', 'liml', 'gmm', 'cue', 'hful', 'jive1']";
    let (restricted, tests) = data.fit(&format!(
        "{head}\nrestrictions = ['a.x + a.w = 2']\n{EQUATION}"
    ));
    let (changed, changed_tests) = data.sandbox.fit(
        &format!("{head}\n{}", EQUATION.replace("w + x", "x")),
        "changed.csv",
    );
    assert_close(
        &restricted.numbers("term=x", "estimate"),
        &changed.numbers("term=x", "estimate"),
        1e-7,
    );
    assert_close(
        &restricted.numbers("term=w", "std_error"),
        &changed.numbers("term=x", "std_error"),
        1e-7,
    );
    assert_close(
        &tests.numbers("test=ar", "p_value"),
        &changed_tests.numbers("test=ar", "p_value"),
        1e-7,
    );
}

/// With normal variables, the mean of OLS is its probability limit at every n.
#[test]
fn ols_reaches_its_analytic_limit() {
    let text = "replications = 20000\nestimators = ['ols']\nfocus = ['c.Y']\nidentities = ['Y = C \
                + I']\nparameters.n = 50
        exogenous.I = { mean = 20, sd = 2 }\nequations.c = { formula = 'C ~ Y', coefficients = { \
                const = 10, Y = 0.6 }, variance = 3 }";
    Sandbox::run(text)
        .0
        .one("")
        .assert_near("mean_bias", 0.4 * 3.0 / (3.0 + 4.0));
}

#[test]
fn the_wishart_sampler_gives_the_distribution_of_drawing_rows() {
    let [rows, wishart] = [("rows", 1), ("wishart", 2)].map(|(sampler, seed)| {
        Sandbox::run(&format!(
            "sampler = '{sampler}'\nseed = {seed}\nreplications = 20000\nestimators = ['ols', \
             '2sls', 'fuller', '3sls', 'fiml']
            tests = ['ar', 'clr', 'sargan', 'first_stage_f', 'dwh']\nfocus = \
             ['demand']\nendogenous = ['p']\nidentities = ['m = p + 2 * t']\nparameters.n = 16
            exogenous = {{ s = {{ count = 3, mean = 2, sd = 3, correlation = 0.4 }}, t = {{ \
             distribution = 'trend' }}, d = 'sin(t)' }}
            equations.demand = {{ formula = 'q ~ m + d', coefficients = {{ const = 5, m = -1, d = \
             1 }}, variance = 2 }}
            equations.supply = {{ formula = 'q ~ p + s', coefficients = {{ p = 1, s = 0.2 }} \
             }}\nerrors.correlation = 0.5"
        ))
    });
    let estimates = ["q10", "median_bias", "q90", "coverage", "median_ci_length"];
    for (first, second, measures) in [
        (&rows.0, &wishart.0, &estimates[..]),
        (&rows.1, &wishart.1, &["mean_statistic", "rejection_rate"]),
    ] {
        assert!(!first.0.is_empty() && first.0.len() == second.0.len());
        for ((a, b), measure) in first
            .0
            .iter()
            .zip(&second.0)
            .flat_map(|pair| measures.iter().map(move |measure| (pair, measure)))
        {
            let error = a
                .number(&format!("{measure}_mcse"))
                .hypot(b.number(&format!("{measure}_mcse")));
            assert!(
                (a.number(measure) - b.number(measure)).abs() <= 4.5 * error,
                "{measure}: {a:?} and {b:?}"
            );
        }
    }
}

/// OLS of y on x alone has the error g w + u. With w = x + e and g ~ N(0.5, 2²), the bias is 0.5 and
/// the variance 4 + (E g² + 1) / (n − 2).
#[test]
fn an_omitted_term_may_have_a_random_coefficient() {
    let (summary, _) = Sandbox::run(
        "estimators = ['ols']\nparameters.n = 30\nexogenous = { x = {}, e = {}, w = 'x + e' \
         }\nequations.e = { formula = 'y ~ 0 + x', coefficients.x = 1, omitted.w = { mean = 0.5, \
         sd = 2 } }",
    );
    let row = summary.one("");
    assert_eq!(row.number("truth"), 1.0);
    row.assert_near("mean_bias", 0.5);
    row.assert_near("sd", (4.0_f64 + 5.25 / 28.0).sqrt());
}

/// With a mean 1 above the tested value and a standard error of 1, the t ratio is about N(1, 1).
#[test]
fn one_sided_rejection_rates_are_the_tails_of_the_t_ratio() {
    let (summary, _) = Sandbox::run(
        "estimators = ['ols']\nsampler = 'wishart'\nreplications = 100000\nnull_offset = \
         -0.001\nparameters.n = 1000000\nequations.e = { formula = 'y ~ 1', coefficients.const = \
         2 }",
    );
    let row = summary.one("");
    row.assert_near("rejection_above", 0.168_537);
    row.assert_near("rejection_below", 0.001_538);
    assert!(
        (row.number("rejection_above") + row.number("rejection_below")
            - row.number("rejection_rate"))
        .abs()
            < 1e-12
    );
}
