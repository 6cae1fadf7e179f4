//! Errors that keep their distributions when they are correlated.

use crate::common::Sandbox;

const N: f64 = 40_000.0;

/// Both errors, and what the run warns of.
fn errors(keys: &str, said: &[&str]) -> [Vec<f64>; 2] {
    let sandbox = Sandbox::with(&format!(
        "parameters.n = {N}\nerrors = {{ {keys} }}\nexogenous.g = {{ distribution = 'groups', \
         groups = 20000 }}\nequations = {{ a.formula = 'u ~ 1', b.formula = 'v ~ 1' }}"
    ));
    sandbox.simeq("draw --out data.csv").is(0, said);
    let data = sandbox.table("data.csv");
    ["u", "v"].map(|name| data.numbers("", name))
}

/// `inflation` bounds what dependence between the rows does to the variance of a share.
#[track_caller]
fn assert_share(holds: impl Fn(usize) -> bool, expected: f64, inflation: f64) {
    let share = (0..N as usize).filter(|&row| holds(row)).count() as f64 / N;
    let error = (inflation * expected * (1.0 - expected) / N).sqrt();
    assert!(
        (share - expected).abs() < 4.5 * error,
        "{share} is not {expected}"
    );
}

#[test]
fn a_gaussian_copula_keeps_margins_under_correlation_clusters_and_autoregression() {
    let keys = "copula = 'gaussian', distribution = 'chi_squared', df = 2, correlation = 0.5, ar \
                = 0.3, cluster = 'g', share = 0.3";
    let [u, v] = errors(keys, &["have the correlation 0.453"]);
    // A standardised chi-squared with two degrees of freedom is an exponential less one.
    assert!(v.iter().all(|value| *value > -1.0));
    assert_share(|row| v[row] > 2.0, (-3f64).exp(), 3.0);
    // Both are above their medians with the probability 1/4 + asin(r) / 2π.
    let median = 2f64.ln() - 1.0;
    assert_share(|row| u[row] > median && v[row] > median, 1.0 / 3.0, 3.0);
}

/// For a bivariate t with 4 degrees of freedom and a variance of 1, the quadratic form is F(2, 4),
/// whose tail is (1 + x / 2)⁻².
#[test]
fn a_t_copula_gives_the_multivariate_t() {
    let [u, v] = errors(
        "copula = 't', distribution = 't', df = 4, correlation = 0.6",
        &[],
    );
    let form = |row: usize| (u[row].powi(2) - 1.2 * u[row] * v[row] + v[row].powi(2)) / 0.64;
    for x in [0.2, 2.0, 12.0] {
        assert_share(|row| form(row) > x, (1.0_f64 + x / 2.0).powi(-2), 1.0);
    }
    let unequal =
        "parameters.n = 9\nexogenous.x = {}\nerrors.copula = 't'\nequations.a.formula = 'u ~ x'";
    Sandbox::with(unequal)
        .simeq("run")
        .is(2, &["the same t distribution"]);
}

/// The price's error is the difference of the two, so its variance needs their true correlation.
#[test]
fn a_stated_strength_allows_for_the_copulas_correlation() {
    let sandbox = Sandbox::with(
        "estimators = ['ols']\nreplications = 1\nendogenous = ['p']\nparameters.n = \
         100\nexogenous = { cost = {}, income = {} }\nerrors = { copula = 'gaussian', \
         distribution = 'lognormal', correlation = 0.8 }\nequations.demand = { formula = 'q ~ p + \
         income', coefficients = { p = -1, income = 1 }, concentration = 50 }\nequations.supply = \
         { formula = 'q ~ p + cost', coefficients = { p = 1, cost = 1 } }",
    );
    sandbox.ok("run --out out");
    let slope = sandbox
        .table("out/summary.csv")
        .one("term=cost")
        .number("truth");
    let correlation = 0.8f64.exp_m1() / 1f64.exp_m1();
    crate::common::assert_close(
        &[100.0 * slope * slope / (2.0 - 2.0 * correlation)],
        &[50.0],
        1e-5,
    );
}
