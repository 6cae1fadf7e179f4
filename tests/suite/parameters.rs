//! A parameter has its effect, or the output says that it has none.

use crate::common::{Outcome, Sandbox, weak_design};

/// A short run with further lines at the top of the file, among the parameters and in the outcome
/// equation.
fn run(head: &str, parameters: &str, outcome: &str, arguments: &str) -> (Outcome, Sandbox) {
    let text = weak_design(&format!(
        "estimators = ['2sls']\nreplications = 200\n{head}"
    ))
    .replace("k = [2, 6]", &format!("k = 2\n{parameters}"))
    .replace(
        "[equations.outcome]",
        &format!("[equations.outcome]\n{outcome}"),
    );
    let sandbox = Sandbox::with(&text);
    (
        sandbox.simeq(&format!("run --out out {arguments}")),
        sandbox,
    )
}

#[test]
fn a_parameter_named_level_sets_the_level_unless_it_means_something_else() {
    let length = |(outcome, sandbox): (Outcome, Sandbox), said: &[&str]| {
        let outcome = outcome.is(0, said);
        assert_eq!(
            outcome.stderr.is_empty(),
            said.is_empty(),
            "{}",
            outcome.stderr
        );
        sandbox
            .table("out/summary.csv")
            .one("")
            .number("median_ci_length")
    };
    let usual = length(run("", "", "", ""), &[]);
    let narrow = length(run("level = 0.8", "", "", ""), &[]);
    assert!(narrow < usual);
    assert_eq!(length(run("", "level = 0.8", "", ""), &[]), narrow);
    assert_eq!(
        length(run("", "level = '1 - a'\na = 0.2", "", ""), &[]),
        narrow
    );
    assert_eq!(
        length(run("level = 'level'", "level = 0.8", "", ""), &[]),
        narrow
    );
    assert_eq!(
        length(run("level = 0.99", "", "", "--set level=0.8"), &[]),
        narrow
    );
    assert_eq!(
        length(
            run("level = 0.8", "level = 0.99", "", ""),
            &["nothing reads the parameter `level`"]
        ),
        narrow
    );
    assert_eq!(
        length(run("", "level = 80", "", ""), &["it stays 0.95"]),
        usual
    );
    assert_eq!(
        length(
            run("", "level = 0.5", "variance = '2 * level'", ""),
            &["the design reads"]
        ),
        usual
    );
    run("", "", "", "--set level=80")
        .0
        .is(2, &["between 0 and 1"]);
}

#[test]
fn parameters_that_nothing_reads_are_named() {
    run("", "rho = [1, 2]\nhalf = 'rho / 2'", "", "")
        .0
        .is(0, &["nothing reads the axis `rho`"]);
    run("", "seed = 5", "", "")
        .0
        .is(0, &["the key `seed` belongs at the top"]);
    run("", "rho = 1", "", "--set rho=2")
        .0
        .is(0, &["nothing reads the parameter `rho`"]);
    for (head, parameters, outcome) in [
        ("", "rho = [1, 2]\nhalf = 'rho / 2'", "variance = 'half'"),
        ("tests = ['ar']", "null_offset = [0, 1]", ""),
        (
            "covariance = { kind = 'hac', lags = 'l' }",
            "l = [1, 2]",
            "",
        ),
        ("", "p = [1, 2]", "omitted = { 'I(z1^2)' = 'p' }"),
        ("", "spare = 3", ""),
    ] {
        assert_eq!(
            run(head, parameters, outcome, "").0.stderr,
            "",
            "{parameters}"
        );
    }
}

#[test]
fn twin_cells_are_named() {
    let (outcome, sandbox) = run("", "a = [1, 2]\nb = [2, 1]", "variance = 'a * b'", "");
    outcome.is(
        0,
        &["the cells (a = 1, b = 2) and (a = 2, b = 1) are twins"],
    );
    let table = sandbox.table("out/summary.csv");
    assert_eq!(
        table.numbers("a=1 b=2", "median_bias"),
        table.numbers("a=2 b=1", "median_bias")
    );

    // A stated strength undoes the scale of the first stage.
    let scaled = weak_design("replications = 10")
        .replace("k = [2, 6]", "k = 2\nscale = [1, 3]")
        .replace("z = 1", "z = 'scale'");
    Sandbox::with(&scaled)
        .simeq("run")
        .is(0, &["(scale = 1) and (scale = 3) are twins"]);
}
