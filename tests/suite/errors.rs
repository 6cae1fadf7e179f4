//! Bad input gets exit status 2, the line, the cause and the likely fix, and writes nothing.

use crate::common::{Sandbox, weak_design};

/// The lines of the design that the cases change.
const CASES: &[(&str, &str, &[&str])] = &[
    (
        "# head",
        "replicatons = 5",
        &[
            "unknown key `replicatons`",
            "experiment.toml:1:",
            "did you mean `replications`?",
        ],
    ),
    (
        "concentration = 30",
        "concentraton = 30",
        &["experiment.toml:14:", "did you mean `concentration`?"],
    ),
    ("concentration = 30", "seed = 3", &["belongs at the top"]),
    (
        "# head",
        "estimators = ['lmil']",
        &["unknown estimator `lmil`", "did you mean `liml`?"],
    ),
    (
        "# head",
        "estimators = [{ name = 'fuller', alfa = 1 }]",
        &["did you mean `alpha`?"],
    ),
    (
        "# head",
        "estimators = ['ols', { name = '2sls', label = 'ols' }]",
        &["duplicate label `ols`"],
    ),
    ("# head", "estimators = ['kclass']", &["needs its `k`"]),
    ("# head", "estimators = 'ols'", &["expected a list"]),
    ("# head", "estimators = []", &["nothing to run"]),
    (
        "# head",
        "estimators = ['ils']",
        &["`ils` cannot estimate", "over-identified"],
    ),
    ("# head", "tests = ['sargen']", &["did you mean `sargan`?"]),
    ("# head", "tests = ['tf']", &["one excluded instrument"]),
    ("# head", "covariance = 'cluster'", &["by = \"g\""]),
    (
        "# head",
        "covariance = { kind = 'cluster', by = 'firm' }",
        &["unknown variable `firm`"],
    ),
    ("# head", "level = 95", &["between 0 and 1"]),
    ("# head", "replications = 0", &["at least 1"]),
    ("# head", "format = 2", &["newer format"]),
    (
        "# head",
        "title = \u{201c}Mine\u{201d}",
        &["straight quotes"],
    ),
    (
        "# head",
        "restrictions = ['outcome.x = 1', 'outcome.x = 2']",
        &["contradicts"],
    ),
    (
        "# head",
        "restrictions = ['outcome.x * first_stage.z1 = 1']",
        &["must be linear"],
    ),
    ("# head", "identities = ['s = x * y']", &["must be linear"]),
    (
        "# head",
        "target_mcse = { coverge = 0.01 }",
        &["did you mean `coverage`?"],
    ),
    (
        "# head",
        "sampler = 'wishart'",
        &["need the observations: `gmm`, `igmm`, `cue`"],
    ),
    (
        "# head",
        "expect = [{ estimator = 'olds', measure = 'sd', value = 1, tolerance = 1 }]",
        &["concerns no row"],
    ),
    (
        "outcome.x",
        "outcome.xx",
        &["unknown term", "did you mean `outcome.x`?"],
    ),
    (
        "x ~ z",
        "x ~ zz",
        &[
            "unknown variable `zz`",
            "experiment.toml:17:",
            "did you mean `z",
        ],
    ),
    (
        "{ x = 1 }",
        "{ xx = 1 }",
        &["unknown term `xx`", "did you mean `x`?"],
    ),
    (
        "{ z = 1 }",
        "{ z3 = 1 }",
        &["unknown term `z3`", "in the cell k = 2"],
    ),
    ("{ z = 1 }", "{}", &["no strength to scale"]),
    ("y ~ x", "y ~ x^2", &["I(x^2)"]),
    (
        "y ~ x",
        "y ~ x + z",
        &["under-identified", "order condition", "experiment.toml:12:"],
    ),
    (
        "y ~ x",
        "y ~ x + log(z1)",
        &["`log(z1)` is not a finite number"],
    ),
    ("y ~ x", "y ~ x + v | z", &["incomplete", "`v`"]),
    (
        "x ~ z\"\ncoefficients = { z = 1 }",
        "x ~ y + z1\"\ncoefficients = { y = 1, z1 = 1 }\n[equations.third]\nformula = \"v ~ z\"",
        &["singular"],
    ),
    ("n = 100", "n = 10.5", &["whole number"]),
    ("n = 100", "n = 1e12", &["limit"]),
    ("n = 100", "", &["sample size is missing"]),
    ("n = 100", "n = 100\nrmse = 1", &["`rmse`", "output column"]),
    ("n = 100", "n = 'm'\nm = 'n'", &["depends on itself"]),
    ("[2, 6]", "[2, 2]", &["twice"]),
    ("[2, 6]", "[]", &["at least one value"]),
    (
        "concentration = 30",
        "concentration = 'mu'",
        &["unknown parameter `mu`"],
    ),
    ("concentration = 30", "concentration = -1", &["at least 0"]),
    (
        "concentration = 30",
        "variance = -1",
        &["variance is negative", "experiment.toml:14:"],
    ),
    (
        "concentration = 30",
        "variance = '3 + z1'",
        &["variance is negative", "in replication"],
    ),
    (
        "concentration = 30",
        "variance = 'x^2'",
        &["unknown parameter or exogenous variable `x`"],
    ),
    (
        "correlation = 0.6",
        "correlation = 1.2",
        &["not positive semi-definite", "experiment.toml:21:"],
    ),
    (
        "correlation = 0.6",
        "correlation = 'z1'",
        &["not positive semi-definite"],
    ),
    (
        "correlation = 0.6",
        "correlation = -0.6\n[equations.third]\nformula = 'v ~ 1'",
        &["not positive semi-definite"],
    ),
    (
        "correlation = 0.6",
        "correlation = { 'outcome.first' = 0.5 }",
        &["did you mean `outcome.first_stage`?"],
    ),
    (
        "correlation = 0.6",
        "distribution = 't'\ndf = 2",
        &["finite variance"],
    ),
    ("\"normal\"", "'gauss'", &["unknown distribution"]),
    ("\"normal\"", "'uniform', sd = 2", &["does not apply"]),
];

#[test]
fn faults_in_a_file_are_explained() {
    for (old, new, parts) in CASES {
        let design = weak_design("# head");
        assert!(design.contains(old), "{old}");
        let sandbox = Sandbox::with(&design.replacen(old, new, 1));
        sandbox.simeq("run --out out").is(2, parts);
        assert!(!sandbox.path("out/summary.csv").exists());
    }
}

#[test]
fn limits_are_refused_quickly() {
    let axis: Vec<usize> = (0..100).collect();
    let grid = weak_design("").replace(
        "n = 100",
        &format!("n = 100\na = {axis:?}\nb = {axis:?}\nc = {axis:?}"),
    );
    let nested = weak_design(&format!("null_offset = '{}1'", "(".repeat(5000)));
    let wide = weak_design("").replace("[2, 6]", "100000");
    let long = weak_design("replications = 1000000000");
    for text in [grid, nested, wide, long, "#".repeat(5 << 20)] {
        Sandbox::with(&text).simeq("run").is(2, &["limit"]);
    }
    Sandbox::with(&format!("title = {}", "[".repeat(100_000)))
        .simeq("run")
        .is(2, &["not valid TOML"]);
}

#[test]
fn faults_on_the_command_line_are_explained() {
    let sandbox = Sandbox::with(&weak_design(""));
    sandbox.write("file", "");
    for (line, part) in [
        ("run absent.toml", "cannot read absent.toml"),
        ("run --set kk=3", "did you mean `k`?"),
        ("run --set k", "NAME=VALUE"),
        ("run --set k=two", "unknown parameter `two`"),
        ("run --threads 0", "--threads"),
        ("run --shard 3/2", "I from 1 to N"),
        ("run --out file/out", "cannot write"),
        ("draw --out a.csv", "--set k=2"),
        ("draw --replication 0 --set k=2", "--replication"),
        ("draw --set k=2 --out experiment.toml", "is an input"),
        ("fit", "no data file"),
        ("report nowhere", "no finished results"),
        ("compare a b", "no finished run"),
        ("merge", "no shards"),
        ("init", "exists already"),
        ("init klien", "did you mean `klein`?"),
    ] {
        sandbox.simeq(line).is(2, &[part]);
    }
}

#[test]
fn an_estimator_that_cannot_take_a_model_says_why() {
    let nonlinear = weak_design("# head\nreplications = 50")
        .replace("y ~ x", "y ~ x + I(x^2)")
        .replace("concentration = 30", "");
    Sandbox::with(&nonlinear)
        .simeq("run")
        .is(0, &["`fiml` is left out", "nonlinear in `x`"]);
    Sandbox::with(&nonlinear.replace("# head", "estimators = ['fiml']"))
        .simeq("run")
        .is(2, &["nonlinear in `x`"]);
    let tied = weak_design("estimators = ['liml']\nrestrictions = ['outcome.x = first_stage.z1']");
    Sandbox::with(&tied)
        .simeq("run")
        .is(2, &["one equation at a time"]);
    let differing = weak_design("estimators = ['3sls']").replace("y ~ x", "y ~ x | z1");
    Sandbox::with(&differing)
        .simeq("run")
        .is(2, &["different instruments", "`five`"]);
    let unequal = weak_design("sampler = 'wishart'\nestimators = ['2sls']")
        .replace("concentration = 30", "variance = 'z1^2'");
    Sandbox::with(&unequal)
        .simeq("run")
        .is(2, &["heteroskedastic"]);
}
