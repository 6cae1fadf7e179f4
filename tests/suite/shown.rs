//! What a fit prints, and its first stages.

use crate::common::{Sandbox, assert_close};

const DESIGN: &str = r#"
parameters.n = 200
exogenous = { z.count = 14, w = {}, f = "1 + (w > 0)", g = { distribution = "groups", groups = 4 } }
equations.outcome = { formula = "y ~ x + v", coefficients = { x = 1 } }
equations.first = { formula = "x ~ z", coefficients = { z = 1 } }
equations.second = { formula = "v ~ z", coefficients = { z = "1 / j" } }
"#;

fn with_data() -> Sandbox {
    let sandbox = Sandbox::with(DESIGN);
    sandbox.ok("draw --out data.csv");
    sandbox
}

#[test]
fn a_first_stage_is_least_squares_on_the_independent_instruments() {
    let sandbox = with_data();
    for head in [
        "small_sample = true",
        "absorb = 'g'\nweights = 'f'\ncovariance = 'hc3'",
    ] {
        let head = format!("{head}\nestimators = ['ols']");
        let (expected, _) = sandbox.fit(
            &format!("{head}\nequations.e.formula = 'v ~ w + z3 + z1 + z2'"),
            "data.csv",
        );
        let formula = "y ~ x + v + w + z3 | w + z3 + z1 + z2 + I(z1 - z2)";
        sandbox.fit(
            &format!("{head}\nrestrictions = ['w = z3']\nequations.e.formula = '{formula}'"),
            "data.csv",
        );
        let found = sandbox.table("fit/first_stage.csv");
        for column in ["estimate", "std_error", "p_value"] {
            assert_close(
                &found.numbers("equation=e regressor=v", column),
                &expected.numbers("", column),
                1e-9,
            );
        }
    }
}

#[test]
fn reports_follow_focus_and_tests_while_the_files_keep_every_row() {
    let sandbox = with_data();
    let instruments: Vec<String> = (1..=14).map(|j| format!("z{j}")).collect();
    let formula = format!(
        "equations.e.formula = 'y ~ w + factor(g) | x | {}'",
        instruments.join(" + ")
    );
    let report = |head: &str| {
        let tables = sandbox.fit(
            &format!("{head}\nestimators = ['2sls']\n{formula}"),
            "data.csv",
        );
        sandbox.ok("report fit");
        let lines = sandbox.read("fit/coefficients.md").replace('\\', "");
        let rows: Vec<String> = lines
            .lines()
            .filter(|line| line.starts_with('|'))
            .map(|line| line.replace(' ', ""))
            .collect();
        (rows.join("\n"), tables)
    };
    let (all, (coefficients, tests)) = report("");
    tests.one("test=spencer_berk term=factor(g)2");
    assert_eq!(all.matches("factor(g)2").count(), 1, "{all}");
    assert!(all.contains("|z12|") && !all.contains("|z13|") && all.contains("sargan"));

    let (asked, _) = report("tests = ['spencer_berk']");
    assert_eq!(asked.matches("factor(g)2").count(), 2);
    assert!(!asked.contains("sargan"));

    let (few, (same_coefficients, same_tests)) = report("focus = ['x']\ntests = ['ar']");
    assert!(
        few.contains("|ar|") && !few.contains("|w|") && !few.contains("clr"),
        "{few}"
    );
    assert_eq!(same_coefficients, coefficients);
    assert_eq!(same_tests.0.len(), tests.0.len());
}
