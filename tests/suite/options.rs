//! Every option of an estimator or a test has its effect, or the output says that it has none.

use crate::common::{Sandbox, Table, assert_close, weak_design};
use crate::textbook::{Data, EQUATION};

#[test]
fn wald_is_the_square_of_its_estimators_t_ratio() {
    let data = Data::new();
    let estimators = "estimators = [
        { name = 'fuller', alpha = 4, label = 'four' },
        { name = 'kclass', k = 0.5, covariance = 'hc1', label = 'half' },
        { name = '2sls', covariance = 'hc3' },
        { name = 'fuller', alpha = 4, covariance = 'hc0', label = 'robust' },
    ]";
    for (options, label) in [
        (", estimator = 'four'", "four"),
        (", estimator = 'kclass'", "half"),
        ("", "2sls"),
        (", estimator = 'four', covariance = 'hc0'", "robust"),
    ] {
        let test = format!("tests = [{{ name = 'wald', restrictions = ['a.x = 0']{options} }}]");
        let (found, tests) = data.fit(&format!("{estimators}\n{test}\n{EQUATION}"));
        let row = found.one(&format!("estimator={label} term=x"));
        let ratio = row.number("estimate") / row.number("std_error");
        assert_close(
            &[tests.one("test=wald").number("statistic")],
            &[ratio * ratio],
            1e-9,
        );
    }
    let test = "tests = [{ name = 'wald', restrictions = ['a.x = 0'], estimator = 'fuor' }]";
    data.sandbox
        .write("model.toml", format!("{estimators}\n{test}\n{EQUATION}"));
    data.sandbox
        .simeq("fit model.toml --data data.csv")
        .is(2, &["unknown estimator `fuor`", "`four`"]);
}

#[test]
fn calibrate_uses_and_copies_an_estimators_options() {
    let data = Data::new();
    let head = "level = 'l'\nparameters = { a = 4, l = 0.9 }
        estimators = [{ name = 'fuller', alpha = 'a' }, { name = 'kclass', k = '1 - a / n', label \
                = 'mine' }]";
    let (found, _) = data.fit(&format!("{head}\n{EQUATION}"));
    for label in ["fuller", "mine"] {
        data.sandbox.ok(&format!(
            "calibrate model.toml --data data.csv --estimator {label} --out made.toml --force"
        ));
        data.sandbox
            .simeq("run made.toml --replications 10 --out out")
            .is(0, &["level is 0.9."]);
        let truth = data
            .sandbox
            .table("out/summary.csv")
            .one("strength=1 estimator=mine")
            .number("truth");
        assert_close(
            &[truth],
            &found.numbers(&format!("estimator={label} term=x"), "estimate"),
            1e-10,
        );
    }
}

const ESTIMATORS: &str = "ols 2sls ils liml fuller nagar b2sls jive1 jive2 ijive ujive hlim hful \
                          onestep_gmm gmm igmm cue el et sur isur 3sls i3sls five system_gmm \
                          system_igmm system_cue fiml";
const TESTS: &str = "first_stage_f robust_first_stage_f effective_f sanderson_windmeijer \
                     cragg_donald kleibergen_paap kleibergen_paap_lm sargan basmann liml_lr \
                     hansen_j dwh durbin spencer_berk hausman ar lm clr jackknife_ar tf \
                     wild_bootstrap";
const SYSTEM: &str = "[equations]
    a.formula = 'y ~ w + x'
    b.formula = 'v ~ w + x + z1 + z2 + z3 + z4'
    c.formula = 'x ~ w + z1 + z2 + z3 + z4 + z5'";

/// Two settings of a method give the same numbers exactly when it says that it ignores one.
#[test]
fn an_ignored_covariance_or_correction_is_named() {
    let data = Data::new();
    let fit = |options: &str| {
        let list = |names: &str| -> String {
            names
                .split(' ')
                .map(|name| format!("{{ name = '{name}', {options} }},"))
                .collect()
        };
        let model = format!(
            "estimators = [{}]\ntests = [{}]\n{SYSTEM}",
            list(ESTIMATORS),
            list(TESTS)
        );
        data.sandbox.write("model.toml", model);
        let warnings = data
            .sandbox
            .ok("fit model.toml --data data.csv --out fit")
            .stderr;
        (
            data.sandbox.table("fit/coefficients.csv"),
            data.sandbox.table("fit/tests.csv"),
            warnings,
        )
    };
    let mut wrong = Vec::new();
    for (key, first, second) in [
        (
            "covariance",
            "covariance = 'classical'",
            "covariance = 'hc0'",
        ),
        ("covariance", "covariance = 'hc3'", "covariance = 'hc0'"),
        (
            "small_sample",
            "covariance = 'hc0', small_sample = true",
            "covariance = 'hc0', small_sample = false",
        ),
        (
            "small_sample",
            "covariance = 'classical', small_sample = true",
            "covariance = 'classical', small_sample = false",
        ),
        (
            "small_sample",
            "small_sample = true",
            "small_sample = false",
        ),
    ] {
        let [first_fit, second_fit] = [first, second].map(fit);
        for name in ESTIMATORS.split(' ').chain(TESTS.split(' ')) {
            let rows = |(found, tests, _): &(Table, Table, String)| {
                [
                    found.matching(&format!("estimator={name}")).0,
                    tests.matching(&format!("test={name}")).0,
                ]
                .concat()
            };
            assert!(!rows(&first_fit).is_empty(), "{name}");
            let said = format!("`{name}` ignores its `{key}`");
            let is_named = first_fit.2.contains(&said) || second_fit.2.contains(&said);
            if is_named != (rows(&first_fit) == rows(&second_fit)) {
                wrong.push(format!("{name} with {first}"));
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn the_footer_names_each_tests_covariance() {
    let head = "covariance = 'hc1'\nreplications = 10\nestimators = [{ name = 'gmm', covariance = \
                'classical', centred = true }]
        tests = ['sargan', 'ar', 'cragg_donald', { name = 'clr', covariance = 'classical', \
                residuals = 'null' }]";
    let outcome = Sandbox::with(&weak_design(head)).ok("run");
    outcome.is(
        0,
        &[
            "Tests: classical (sargan, cragg_donald, clr); HC1 (ar).",
            "`clr` ignores `residuals`",
            "`gmm` ignores `centred`",
        ],
    );
}
