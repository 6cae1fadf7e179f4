//! A replication finds only the reported coefficients' variances. They must be what they are among all.

use crate::alike::{CLOSED_FORM, OF_SYSTEMS};
use crate::common::{Sandbox, assert_close};

const MEASURES: [&str; 5] = [
    "failures",
    "mean_bias",
    "mean_std_error",
    "median_ci_length",
    "coverage",
];

/// Runs a design with each focus, and with none. It gives the number of rows that it compared.
fn compare(design: &str, focuses: &[&str]) -> usize {
    let (whole, _) = Sandbox::run(design);
    let mut compared = 0;
    for focus in focuses {
        let (focused, _) = Sandbox::run(&format!("focus = [{focus}]\n{design}"));
        for row in &focused.0 {
            let names = ["estimator", "equation", "term"]
                .map(|column| format!("{column}={}", row.text(column)));
            let twin = whole.one(&names.join(" "));
            for measure in MEASURES {
                if row.text(measure) != twin.text(measure) {
                    assert_close(&[row.number(measure)], &[twin.number(measure)], 1e-9);
                }
            }
            compared += 1;
        }
    }
    compared
}

fn one_equation(head: &str, n: usize, instruments: usize) -> String {
    format!(
        "replications = 40\n{head}\nparameters.n = {n}\nerrors.correlation = 0.5\n\
         exogenous.z = {{ count = {instruments} }}\nexogenous.w = {{ count = 4 }}\n\
         exogenous.g = {{ distribution = 'groups', groups = 20 }}\n\
         equations.outcome = {{ formula = 'y ~ x + w', coefficients = {{ x = 1, w = 1 }}, concentration = 40, \
         variance = '0.5 + z1^2' }}\n\
         equations.first = {{ formula = 'x ~ z + w', coefficients = {{ z = 1, w = 1 }} }}\n"
    )
}

const FOCUSES: [&str; 3] = ["'outcome.x'", "'outcome.w2'", "'outcome.w1', 'outcome.x'"];

#[test]
fn every_covariance_gives_the_same_errors_with_a_focus() {
    for covariance in [
        "'classical'",
        "'hc1'",
        "'hc3'",
        "{ kind = 'hac', lags = 2 }",
        "{ kind = 'cluster', by = 'g' }",
    ] {
        let head = format!("estimators = [{CLOSED_FORM}, 'cue']\ncovariance = {covariance}");
        assert_eq!(compare(&one_equation(&head, 120, 5), &FOCUSES), 4 * 14);
    }
}

#[test]
fn a_restriction_ties_an_endogenous_coefficient_to_the_exogenous_scores() {
    let head = "estimators = ['2sls', 'liml', 'hful']\ncovariance = 'hc0'\nrestrictions = ['outcome.x = outcome.w1']";
    let design = one_equation(head, 120, 5).replace("concentration = 40, ", "");
    assert_eq!(compare(&design, &FOCUSES), 4 * 3);
}

/// With most leverages near one, the cheap bound on HFUL's variances says nothing.
#[test]
fn hlim_and_hful_give_the_same_errors_at_any_leverage() {
    for instruments in [5, 30] {
        let design = one_equation(
            "estimators = ['hlim', 'hful']\ncovariance = 'hc0'",
            40,
            instruments,
        );
        assert_eq!(compare(&design, &FOCUSES), 4 * 2);
    }
}

#[test]
fn system_estimators_give_the_same_errors_with_a_focus() {
    for head in [
        "",
        "covariance = 'hc0'",
        "restrictions = ['demand.zd1 = supply.zs1']",
    ] {
        let design = format!(
            "replications = 40\n{head}\nestimators = ['2sls', {OF_SYSTEMS}]\nendogenous = ['p']\n\
             parameters.n = 150\nerrors.correlation = 0.5\n\
             exogenous = {{ zd = {{ count = 3 }}, zs = {{ count = 3 }} }}\n\
             equations.demand = {{ formula = 'q ~ p + zd', coefficients = {{ p = -1, zd = 0.5 }} }}\n\
             equations.supply = {{ formula = 'q ~ p + zs', coefficients = {{ p = 1, zs = 0.5 }} }}\n"
        );
        assert_eq!(
            compare(&design, &["'supply.p'", "'demand.zd2', 'supply.p'"]),
            3 * 8
        );
    }
}
