//! Roots and multipliers.

use super::{KLEIN, KLEIN_IDENTITIES, model};
use crate::model::dynamics::Dynamics;
use crate::testing::assert_close;

/// Greene's Example 15.9, from the unrounded 2SLS estimates.
#[test]
fn kleins_model_has_greenes_roots() {
    let coefficients = [
        16.5547557654,
        0.0173022118,
        0.2162340405,
        0.8101826976,
        20.2782089394,
        0.1502218239,
        0.6159435773,
        -0.1577876365,
        1.5002968860,
        0.4388590651,
        0.1466738215,
        0.1303956872,
    ];
    let dynamics = Dynamics::new(&model(KLEIN_IDENTITIES, &KLEIN), &coefficients, &[]).unwrap();
    let roots: Vec<f64> = dynamics
        .roots()
        .iter()
        .flat_map(|root| [root.re, root.im])
        .collect();
    assert_close(
        &roots,
        &[0.7702, 0.3494, 0.7702, -0.3494, 0.2973, 0.0],
        5e-5,
    );
    let total = dynamics
        .multipliers(400)
        .iter()
        .fold(crate::numeric::Matrix::zeros(6, 4), |sum, step| sum + step);
    assert_close(&total, &dynamics.long_run().unwrap(), 1e-10);
}

#[test]
fn multipliers_of_a_distributed_lag() {
    let dynamics = Dynamics::new(
        &model("", &["y ~ 0 + lag(y) + lag(y, 2) + x + lag(x)"]),
        &[0.5, 0.24, 1.0, 2.0],
        &[],
    )
    .unwrap();
    assert_close(
        &dynamics
            .roots()
            .iter()
            .map(|root| root.re)
            .collect::<Vec<_>>(),
        &[0.8, -0.3],
        1e-12,
    );
    assert_close(
        &dynamics
            .multipliers(2)
            .iter()
            .map(|step| step[0])
            .collect::<Vec<_>>(),
        &[1.0, 2.5, 1.49],
        1e-12,
    );
    assert_close(&dynamics.long_run().unwrap(), &[3.0 / 0.26], 1e-12);
}
