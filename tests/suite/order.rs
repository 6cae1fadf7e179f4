//! No result depends on the order of the rows or of the terms.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::common::{Sandbox, Table, assert_close};

/// The lines of a panel that is sorted by state, with `size` rows for each; the header comes first.
fn sorted_panel(states: usize, size: usize, seed: u32) -> Vec<String> {
    let sandbox = Sandbox::with(&format!(
        "seed = {seed}\nparameters.n = {}\nerrors = {{ correlation = 0.5, cluster = 'state', \
         share = 0.3 }}
        equations.a = {{ formula = 'y ~ x + w', coefficients = {{ x = 1, w = 1 }}, variance = '1 + \
         z1^2' }}
        equations.b = {{ formula = 'x ~ z + w', coefficients = {{ z = 0.5 }} }}
        [exogenous]
        z = {{ count = 2 }}\nw = {{ mean = 50 }}\nt = {{ distribution = 'trend' }}\nyear = 't - 5 \
         * floor(t / 5)'
        state = {{ distribution = 'groups', groups = {states} }}",
        states * size
    ));
    sandbox
        .ok("draw")
        .stdout
        .lines()
        .map(str::to_owned)
        .collect()
}

fn fitted(lines: &[String], controls: &[&str], instruments: &[&str]) -> (Table, Table) {
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", lines.join("\n"));
    let controls = controls.join(" + ");
    let instruments = instruments.join(" + ");
    let model = format!(
        "covariance = 'hc1'\nestimators = ['ols', '2sls', 'liml', 'gmm', 'ujive']
        equations.a.formula = 'y ~ {controls} + x | {instruments}'"
    );
    sandbox.fit(&model, "data.csv")
}

proptest! {
    #![proptest_config(Config { cases: 6, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn sorted_dummies_give_what_shuffled_rows_and_terms_give(
        states in 30usize..60,
        size in 50usize..90,
        seed: u32,
        controls in Just(vec!["w", "factor(state)", "factor(year)"]).prop_shuffle(),
        instruments in Just(vec!["w", "factor(state)", "factor(year)", "z1", "z2"]).prop_shuffle(),
    ) {
        let mut lines = sorted_panel(states, size, seed);
        let usual = ["w", "factor(year)", "factor(state)", "z1", "z2"];
        let (sorted, sorted_tests) = fitted(&lines, &usual[..3], &usual);
        // By the digits of y, which have nothing to do with the state.
        lines[1..].sort_by_key(|line| line[6..].to_owned());
        let (shuffled, shuffled_tests) = fitted(&lines, &controls, &instruments);

        assert_eq!((sorted.0.len(), shuffled.0.len()), (5 * (states + 6), 5 * (states + 6)));
        for row in &sorted.0 {
            let twin = shuffled.one(&format!("estimator={} term={}", row.text("estimator"), row.text("term")));
            let numbers = |row: &crate::common::Row| [row.number("estimate"), row.number("std_error")];
            assert_close(&numbers(&twin), &numbers(row), 1e-7);
        }
        for test in ["first_stage_f", "effective_f", "hansen_j", "dwh", "ar", "clr"] {
            let statistic = |tests: &Table| tests.numbers(&format!("test={test}"), "statistic");
            assert_close(&statistic(&shuffled_tests), &statistic(&sorted_tests), 1e-7);
        }
    }
}
