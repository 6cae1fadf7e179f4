//! Weights and absorbed effects in a simulation.

use crate::common::{Sandbox, assert_close};

/// The instrument and the errors each have a part that a firm's rows share.
fn design(head: &str, keys: &str) -> String {
    format!(
        r#"{head}
focus = ["outcome.x"]
parameters.n = 240
errors = {{ correlation = 0.5, cluster = "firm", share = 0.4 }}
[exogenous]
firm = {{ distribution = "groups", groups = 40 }}
shift = {{ distribution = "groups", groups = 4, assign = "random" }}
size = {{ distribution = "uniform", min = 1, max = 9 }}
level = {{ cluster = "firm" }}
own.count = 2
z = {{ count = 2, value = "own + level" }}
[equations]
outcome = {{ formula = "y ~ x", coefficients = {{ const = 3, x = 1 }}, {keys} }}
first_stage = {{ formula = "x ~ z", coefficients = {{ const = 5, z = 1 }} }}
"#
    )
}

#[test]
fn a_replication_has_the_estimates_of_a_fit_to_its_sample() {
    for head in [
        "absorb = 'firm'\nsmall_sample = true",
        "absorb = ['firm', 'shift']\nweights = 'size'\ncovariance = 'hc3'",
        "weights = { by = 'firm^2', kind = 'probability' }",
        "absorb = 'shift:firm'\ncovariance = { kind = 'cluster', by = 'firm' }",
    ] {
        let head =
            format!("{head}\nestimators = ['2sls', 'liml', 'gmm', 'ujive', 'jive1', '3sls']");
        let sandbox = Sandbox::with(&design(&head, "concentration = 200"));
        sandbox.ok("run --replications 3 --draws --out out");
        sandbox.ok("draw --replication 3 --out data.csv");
        sandbox.ok("fit --data data.csv --out fit");
        let draws = sandbox.table("out/draws.csv");
        let fitted = sandbox.table("fit/coefficients.csv");
        for column in ["estimate", "std_error"] {
            assert_close(
                &draws.numbers("replication=3", column),
                &fitted.numbers("term=x", column),
                1e-8,
            );
        }
    }
}

/// Within firms the errors are independent and normal, so the t ratio of the first stage is exact.
#[test]
fn intervals_count_the_absorbed_levels() {
    let text = design(
        "absorb = 'firm'\nsmall_sample = true\nestimators = ['ols']\nreplications = 20000",
        "variance = 1",
    );
    let (summary, _) = Sandbox::run(
        &text
            .replace("outcome.x", "first_stage.z1")
            .replace("n = 240", "n = 44"),
    );
    summary.one("").assert_near("coverage", 0.95);
}

/// Given the instruments, the mean of F(k, d) with the noncentrality m is (1 + m / k) d / (d − 2).
#[test]
fn a_stated_strength_is_that_of_the_transformed_sample() {
    let head = "estimators = []\ntests = ['first_stage_f']\nreplications = 4000";
    let (_, tests) = Sandbox::run(&design(
        &format!("{head}\nabsorb = 'firm'"),
        "concentration = 20",
    ));
    tests
        .one("")
        .assert_near("mean_statistic", 11.0 * 198.0 / 196.0);

    let weighted = design(&format!("{head}\nweights = 'size'"), "concentration = 20")
        .replace(", cluster = \"firm\", share = 0.4", "")
        .replace(
            "const = 5, z = 1 }",
            "const = 5, z = 1 }, variance = '1 / size'",
        );
    let (_, tests) = Sandbox::run(&weighted);
    tests
        .one("")
        .assert_near("mean_statistic", 11.0 * 237.0 / 235.0);
}

#[test]
fn what_a_simulation_cannot_take_is_refused() {
    for (head, said) in [
        (
            "weights = { by = 'firm', kind = 'frequency' }",
            "no frequency weights",
        ),
        ("weights = 'level'", "must be positive"),
        ("weights = 'firm - 1'", "the weight 0"),
        ("weights = 'x^2'", "[exogenous]"),
        ("absorb = 'frm'", "`firm`"),
        ("absorb = 'firm'\nsampler = 'wishart'", "absorbed effects"),
    ] {
        Sandbox::with(&design(head, "variance = 1"))
            .simeq("run --replications 2")
            .is(2, &[said]);
    }
}
