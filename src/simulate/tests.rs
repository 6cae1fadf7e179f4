use crate::experiment::Experiment;
use crate::numeric::dot;
use crate::testing::{assert_close, assert_mean, cell, instrumented, replication};

/// The variables of one replication of a design, by name.
fn variables(text: &str, number: u64) -> impl Fn(&str) -> Vec<f64> + use<> {
    let cell = cell(text);
    let sample = replication(&cell, number).sample;
    let columns: Vec<(String, Vec<f64>)> = cell
        .simulator
        .named_columns(&sample)
        .into_iter()
        .map(|(name, values)| (name.into(), values))
        .collect();
    move |name| {
        columns
            .iter()
            .find(|column| column.0 == name)
            .unwrap()
            .1
            .clone()
    }
}

/// Two equations whose left sides a and b are their errors.
fn errors_only(n: usize, exogenous: &str, errors: &str, first: &str) -> String {
    format!(
        "estimators = ['ols']\nparameters.n = \
         {n}\n[exogenous]\n{exogenous}\n[errors]\n{errors}\n[equations]\nsecond.formula = 'b ~ \
         1'\n[equations.first]\nformula = 'a ~ 1'\n{first}"
    )
}

fn products<'a>(x: &'a [f64], y: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    x.iter().zip(y).map(|(x, y)| x * y)
}

#[test]
fn distributions_have_their_moments_and_errors_are_standardised() {
    for (law, mean, variance, third) in [
        ("distribution = 'normal'", 0.0, 1.0, 0.0),
        ("distribution = 't', df = 12", 0.0, 1.2, 0.0),
        ("distribution = 'chi_squared', df = 2", 2.0, 4.0, 2.0),
        (
            "distribution = 'lognormal', sd = 0.3",
            1.046_027_859_9,
            0.103_043_079_4,
            0.949_534_9,
        ),
        ("distribution = 'uniform'", 0.5, 1.0 / 12.0, 0.0),
        ("distribution = 'bernoulli', p = 0.2", 0.2, 0.16, 1.5),
    ] {
        let sample = variables(
            &errors_only(
                100_000,
                &format!("x = {{ {law} }}"),
                &law.replace(", ", "\n"),
                "",
            ),
            1,
        );
        assert_mean(sample("x"), mean);
        assert_mean(sample("x").iter().map(|x| (x - mean).powi(2)), variance);
        assert_mean(sample("a"), 0.0);
        assert_mean(sample("a").iter().map(|a| a.powi(3)), third);
        assert_mean(sample("b").iter().map(|b| b * b), 1.0);
    }
}

#[test]
fn blocks_and_errors_have_their_correlations() {
    let exogenous = "z = { count = 3, mean = 5, sd = 2, correlation = '0.5^abs(i - j)' }\nd = { \
                     distribution = 'bernoulli' }";
    let sample = variables(
        &errors_only(
            100_000,
            exogenous,
            "correlation = '0.8 * d - 0.4'",
            "variance = '1 + 3 * d'",
        ),
        1,
    );
    let centred = |name| sample(name).iter().map(|z| z - 5.0).collect::<Vec<_>>();
    for (other, covariance) in [("z1", 4.0), ("z2", 2.0), ("z3", 1.0)] {
        assert_mean(products(&centred("z1"), &centred(other)), covariance);
    }
    let a = sample("a");
    let b = sample("b");
    let d = sample("d");
    for (group, variance, covariance) in [(0.0, 1.0, -0.4), (1.0, 4.0, 0.8)] {
        let within = |values: Vec<f64>| {
            values
                .into_iter()
                .zip(&d)
                .filter(|pair| *pair.1 == group)
                .map(|pair| pair.0)
                .collect::<Vec<_>>()
        };
        assert_mean(within(products(&a, &a).collect()), variance);
        assert_mean(within(products(&a, &b).collect()), covariance);
    }
}

#[test]
fn errors_are_autoregressive_or_clustered() {
    let serial = variables(
        &errors_only(
            400_000,
            "x = { ar = -0.5 }",
            "ar = 0.7\ncorrelation = 0.5",
            "",
        ),
        1,
    );
    let a = serial("a");
    let b = serial("b");
    let x = serial("x");
    // Products forty rows apart are as good as independent.
    for (x, y, expected) in [
        (&a[..], &a[..], 1.0),
        (&a[1..], &a[..], 0.7),
        (&a[..], &b[..], 0.5),
        (&x[1..], &x[..], -0.5),
    ] {
        assert_mean(products(x, y).step_by(40), expected);
    }
    let exogenous = "g = { distribution = 'groups', groups = 20000 }\nw = { cluster = 'g' }";
    let grouped = variables(
        &errors_only(80_000, exogenous, "cluster = 'g'\nshare = 0.3", ""),
        1,
    );
    let a = grouped("a");
    let w = grouped("w");
    assert_mean(products(&a, &a[1..]).step_by(4), 0.3);
    assert_mean(products(&a[3..], &a[4..]).step_by(8), 0.0);
    assert!(w[0] == w[3] && w[3] != w[4]);
}

#[test]
fn a_clustered_variable_is_autoregressive_from_group_to_group() {
    let exogenous =
        "g = { distribution = 'groups', groups = 100000 }\nw = { cluster = 'g', ar = 0.6 }";
    let w = variables(&errors_only(200_000, exogenous, "", ""), 1)("w");
    assert!(w[0] == w[1] && w[1] != w[2]);
    assert_mean(products(&w, &w[2..]).step_by(60), 0.6);
}

#[test]
fn rows_are_assigned_to_groups_independently_with_the_stated_odds() {
    let exogenous = "g = { distribution = 'groups', groups = 3, sizes = 'j', assign = 'random' }
        d = { distribution = 'dummies', count = 2, sizes = 'j', assign = 'random' }";
    let drawn = variables(&errors_only(60_000, exogenous, "", ""), 1);
    let g = drawn("g");
    for label in [1.0, 2.0, 3.0] {
        assert_mean(g.iter().map(|g| f64::from(*g == label)), label / 6.0);
    }
    assert_mean(
        g.chunks(2).map(|pair| f64::from(pair[0] == pair[1])),
        14.0 / 36.0,
    );
    assert_mean(drawn("d1"), 2.0 / 6.0);
    assert_mean(drawn("d2"), 3.0 / 6.0);
    assert_eq!(dot(&drawn("d1"), &drawn("d2")), 0.0);
}

#[test]
fn what_is_drawn_by_random_groups_follows_their_labels() {
    let exogenous = "kept = { cluster = 'g', fixed = true }
        fresh = { cluster = 'g', distribution = 'uniform' }
        g = { distribution = 'groups', groups = 40, assign = 'random' }
        once = { distribution = 'groups', groups = 40, assign = 'random', fixed = true }";
    let text = errors_only(30, exogenous, "cluster = 'g'\nshare = 1", "");
    let first = variables(&text, 1);
    let second = variables(&text, 2);
    assert_ne!(first("g"), second("g"));
    assert_eq!(first("once"), second("once"));
    for (i, j) in (0..30).flat_map(|i| (0..30).map(move |j| (i, j))) {
        for name in ["kept", "fresh", "a"] {
            assert_eq!(
                first(name)[i] == first(name)[j],
                first("g")[i] == first("g")[j]
            );
        }
        let is_same_group = first("g")[i] == second("g")[j];
        assert_eq!(first("kept")[i] == second("kept")[j], is_same_group);
        assert_ne!(first("fresh")[i], second("fresh")[j]);
    }
}

#[test]
fn errors_that_cannot_be_as_stated_get_a_caveat() {
    let caveats = |errors: &str, first: &str| {
        cell(&errors_only(50, "d = {}", errors, first))
            .simulator
            .caveats()
            .concat()
    };
    assert_eq!(caveats("correlation = 0.5\nar = 0.3", ""), "");
    assert_eq!(caveats("distribution = 'uniform'", ""), "");
    assert!(
        caveats("distribution = 'uniform'\ncorrelation = 0.5", "")
            .contains("errors of `first` have")
    );
    assert!(
        caveats("distribution = 'uniform'\nar = 0.5", "")
            .contains("errors of `second`, `first` have")
    );
    assert!(caveats("correlation = 0.5", "errors.ar = 0.8").contains("correlation is 0.300"));
    assert!(caveats("correlation = 'tanh(d)'\nar = 0.5", "").contains("varies by row"));
}

#[test]
fn deterministic_fixed_and_derived_variables() {
    let exogenous = "t = { distribution = 'trend' }\nd = { distribution = 'dummies', count = 2, \
                     sizes = 'j' }\nf = { fixed = true }
        z = { count = 2 }\npowers = { value = 't^j + z', count = 2 }\ntotal = 'sum(z) * d2'";
    let [first, second] =
        [1, 2].map(|number| variables(&errors_only(6, exogenous, "", ""), number));
    assert_eq!(
        [first("t"), first("d1"), first("d2")],
        [
            [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
            [0.0, 1.0, 1.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]
        ]
    );
    assert_eq!(first("f"), second("f"));
    assert_ne!(first("z1"), second("z1"));
    assert_close(
        &[first("powers2")[2], first("total")[5]],
        &[9.0 + first("z2")[2], first("z1")[5] + first("z2")[5]],
        1e-15,
    );
}

#[test]
fn cells_share_common_random_numbers() {
    let [small, large] =
        [(50, 2), (80, 5)].map(|(n, k)| variables(&instrumented(n, k, 10.0, "", ""), 7));
    assert_eq!(small("z2"), large("z2")[..50]);
    let errors = |sample: &dyn Fn(&str) -> Vec<f64>| {
        sample("y")
            .iter()
            .zip(sample("x"))
            .map(|(y, x)| y - x)
            .take(50)
            .collect::<Vec<_>>()
    };
    assert_close(&errors(&small), &errors(&large), 1e-14);
}

/// Released seeds must keep giving these samples, whatever the distribution.
#[test]
fn golden_sample() {
    let exogenous = "t = { distribution = 't', df = 5 }\nc = { distribution = 'chi_squared', df = \
                     3 }\nu = { distribution = 'uniform' }\nz = { count = 2 }";
    let sample = variables(&errors_only(5, exogenous, "correlation = 0.5", ""), 3);
    assert_close(
        &["t", "c", "u", "z2", "a", "b"].map(|name| sample(name)[4]),
        &[
            2.4581303111117125,
            0.23155786042781693,
            0.17919005915789743,
            -2.3374184926114654,
            -0.7106607278369997,
            -0.45938538922289623,
        ],
        1e-14,
    );
}

#[test]
fn lags_identities_and_nonlinear_terms_hold_in_every_row() {
    let text = "identities = ['K = 0.5 * lag(K) + I + 2']\ninitial = { K = [10, 20] }\nburn_in = \
                0\nestimators = ['ols']\nparameters.n = 30\nexogenous.x = {}
        equations.a = { formula = 'I ~ lag(K, 2) + lag(x)', coefficients = { 'lag(K, 2)' = 0.1, \
                'lag(x)' = 3 }, variance = 0 }
        equations.b = { formula = 'y ~ I(K^2)', coefficients = { const = 1, 'I(K^2)' = 2 }, \
                omitted = { x = 4 }, variance = 0 }";
    let sample = variables(text, 1);
    let k = sample("K");
    let i = sample("I");
    let x = sample("x");
    let y = sample("y");
    assert_eq!((k.len(), &k[..2]), (32, &[20.0, 10.0][..]));
    for t in 2..32 {
        assert_close(
            &[k[t], i[t], y[t]],
            &[
                0.5 * k[t - 1] + i[t] + 2.0,
                0.1 * k[t - 2] + 3.0 * x[t - 1],
                1.0 + 2.0 * k[t] * k[t] + 4.0 * x[t],
            ],
            1e-13,
        );
    }
}

#[test]
fn strength_scales_the_first_stage_exactly() {
    let slope = |text: &str| cell(text).simulator.truth()[3];
    let plain = instrumented(200, 4, 30.0, "", "");
    assert_close(&[slope(&plain)], &[(30f64 / 800.0).sqrt()], 1e-12);
    assert_close(
        &[slope(
            &plain.replace("concentration = 30", "first_stage_f = 8.5"),
        )],
        &[slope(&plain)],
        1e-12,
    );
    assert_close(
        &[slope(
            &plain.replace("concentration = 30", "partial_r2 = 0.2"),
        )],
        &[0.25],
        1e-12,
    );
    assert_eq!(slope(&instrumented(200, 4, 0.0, "", "")), 0.0);
    // Net of z1, three members with correlation 1/2 have variances 3/4 and covariances 1/4.
    let correlated = plain
        .replace("count = 4", "count = 4, correlation = 0.5, mean = 1e6")
        .replace("y ~ x", "y ~ x + z1");
    assert_close(
        &[cell(&correlated).simulator.truth()[5]],
        &[(30f64 / 200.0 / 3.75).sqrt()],
        1e-8,
    );
    // The variance of v averages 3, which a pilot finds to a few parts in a thousand.
    let unequal = plain.replace(
        "formula = \"x ~ z\"",
        "formula = 'x ~ z'\nvariance = '1 + 2 * z1^2'",
    );
    assert_close(&[slope(&unequal) / (90f64 / 800.0).sqrt()], &[1.0], 1.5e-3);
}

/// The price is (0.5 d - c s + u - v) / 2, so the demand equation's concentration is n c^2 / var(u
/// - v).
#[test]
fn strength_in_a_market_uses_the_reduced_form_error() {
    let text = "endogenous = ['p']\nparameters.n = 100\nexogenous = { d = {}, s = {} \
                }\nerrors.correlation = 0.25
        equations.demand = { formula = 'q ~ p + d', coefficients = { p = -1, d = 0.5 }, \
                concentration = 24 }
        equations.supply = { formula = 'q ~ p + s', coefficients = { p = 1, s = 7 } }";
    let simulator = cell(text).simulator;
    assert_close(&simulator.truth()[5..], &[0.6], 1e-10);
    let strengths: Vec<f64> = simulator
        .strengths(&Default::default(), 0)
        .unwrap()
        .iter()
        .map(|found| found.concentration)
        .collect();
    assert_close(&strengths, &[24.0, 25.0 / 1.5], 1e-9);
}

#[test]
fn with_two_regressors_strength_is_the_smallest_eigenvalue() {
    let text = "parameters.n = 100\nexogenous.z = { count = 2 }\nequations.y = { formula = 'y ~ a \
                + b', concentration = 9 }
        equations.a = { formula = 'a ~ z', coefficients = { z1 = 2, z2 = 1 } }\nequations.b = { \
                formula = 'b ~ z', coefficients = { z1 = 1, z2 = 2 } }";
    assert_close(&cell(text).simulator.truth()[4..6], &[0.6, 0.3], 1e-10);
}

#[test]
fn random_coefficients_are_redrawn_and_each_draw_has_the_strength() {
    let cell = cell(
        &instrumented(200, 4, 30.0, "", "")
            .replace("{ z = 1 }", "{ z = { distribution = 'normal' } }"),
    );
    let truths = [1, 2].map(|number| {
        cell.simulator
            .draw(number, &mut cell.simulator.blank_sample())
            .unwrap()
            .unwrap()
    });
    assert_ne!(truths[0][3], truths[1][3]);
    for truth in truths.iter() {
        assert_close(
            &[200.0 * dot(&truth.col(0)[3..], &truth.col(0)[3..])],
            &[30.0],
            1e-9,
        );
    }
}

/// y = φ lag(y) + x + u and x = π z + v, where z is autoregressive with coefficient ρ.
fn dynamic(rho: f64, strength: &str) -> String {
    format!(
        "estimators = ['ols']\nparameters.n = 200\nexogenous.z.ar = {rho}\nequations.b = {{ \
         formula = 'x ~ z', coefficients.z = 0.4 }}
        [equations.a]\nformula = 'y ~ x + lag(y)'\ncoefficients = {{ x = 1, 'lag(y)' = 0.5 \
         }}\n{strength}"
    )
}

/// n π² (1 − cov(z, lag(y))² / var(y)), for the design above.
fn dynamic_concentration(rho: f64, pi: f64) -> f64 {
    let phi = 0.5;
    let covariance = rho * pi / (1.0 - phi * rho);
    let variance = (pi * pi * (1.0 + phi * rho) / (1.0 - phi * rho) + 2.0) / (1.0 - phi * phi);
    200.0 * pi * pi * (1.0 - covariance * covariance / variance)
}

#[test]
fn a_pilot_sets_and_reports_strength_to_three_parts_in_a_thousand() {
    for rho in [0.0, 0.8] {
        let set = cell(&dynamic(rho, "concentration = 20")).simulator;
        assert_close(
            &[dynamic_concentration(rho, set.truth()[1]) / 20.0 - 1.0],
            &[0.0],
            0.003,
        );
        assert!(set.accuracy.shortfall.is_none());

        let reported = cell(&dynamic(rho, ""))
            .simulator
            .strengths(&Default::default(), usize::MAX)
            .unwrap();
        assert_close(
            &[reported[0].concentration / dynamic_concentration(rho, 0.4) - 1.0],
            &[0.0],
            0.003,
        );
    }
}

#[test]
fn a_strength_that_no_pilot_pins_down_gets_a_warning() {
    let text = "estimators = ['ols']\nparameters.n = 2000\nequations.a = { formula = 'y ~ x', \
                concentration = 20 }
        equations.b = { formula = 'x ~ square', coefficients.square = 1 }
        [exogenous]\ng = { distribution = 'groups', groups = 4 }\nz.cluster = 'g'\nsquare = 'z^2'";
    let simulator = cell(text).simulator;
    assert!(simulator.accuracy.is_recalibrated);
    assert!(simulator.caveats()[0].contains("may be off by more than 0.3%"));
    let concentration = 2000.0 * 2.0 * simulator.truth()[3].powi(2);
    assert_close(
        &[concentration / 20.0 - 1.0],
        &[0.0],
        4.5 * simulator.accuracy.shortfall.unwrap(),
    );
}

#[test]
fn a_new_seed_gets_a_new_pilot_of_the_fixed_variables() {
    let text = instrumented(50, 1, 10.0, "", "").replace("count = 1", "count = 1, fixed = true");
    let slope = |experiment: &Experiment| experiment.cell(0).unwrap().simulator.truth()[3];
    let experiment = Experiment::parse(&text).unwrap();
    let first = slope(&experiment);
    let reseeded = slope(&experiment.with_seed(2));
    assert_ne!(first, reseeded);
    assert_eq!(
        reseeded,
        slope(&Experiment::parse(&text).unwrap().with_seed(2))
    );
}

#[test]
fn the_semicircle_has_its_moments() {
    let mut draws = vec![0.0; 50_000];
    super::Distribution::Semicircle.fill(crate::numeric::random::Key::new(1, 1), &mut draws);
    for (power, moment) in [(1, 0.0), (2, 1.0), (3, 0.0), (4, 2.0)] {
        assert_mean(draws.iter().map(|draw| draw.powi(power)), moment);
    }
}
