//! Every option of an estimator or a test has its effect, or the output says that it has none.

use crate::common::assert_close;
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
        assert_close(&[tests.one("test=wald").number("statistic")], &[ratio * ratio], 1e-9);
    }
    let test = "tests = [{ name = 'wald', restrictions = ['a.x = 0'], estimator = 'fuor' }]";
    data.sandbox.write("model.toml", format!("{estimators}\n{test}\n{EQUATION}"));
    data.sandbox.simeq("fit model.toml --data data.csv").is(2, &["unknown estimator `fuor`", "`four`"]);
}

#[test]
fn calibrate_uses_and_copies_an_estimators_options() {
    let data = Data::new();
    let head = "level = 'l'\nparameters = { a = 4, l = 0.9 }
        estimators = [{ name = 'fuller', alpha = 'a' }, { name = 'kclass', k = '1 - a / n', label = 'mine' }]";
    let (found, _) = data.fit(&format!("{head}\n{EQUATION}"));
    for label in ["fuller", "mine"] {
        data.sandbox.ok(&format!("calibrate model.toml --data data.csv --estimator {label} --out made.toml --force"));
        data.sandbox.simeq("run made.toml --replications 10 --out out").is(0, &["level is 0.9."]);
        let truth = data.sandbox.table("out/summary.csv").one("strength=1 estimator=mine").number("truth");
        assert_close(&[truth], &found.numbers(&format!("estimator={label} term=x"), "estimate"), 1e-10);
    }
}
