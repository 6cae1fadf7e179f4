use super::search::climb;
use super::*;
use crate::estimate::Regressors;
use crate::estimate::families::kclass;
use crate::estimate::families::least_squares::Problem;
use crate::estimate::tests::assert_derivatives;
use crate::numeric::newton::minimise;
use crate::testing::{assert_close, cell, instrumented, normals, replication};

fn market(head: &str, n: usize, shift: f64) -> String {
    format!(
        "endogenous = ['p']\n{head}
        parameters.n = {n}
        exogenous = {{ d = {{ count = 3 }}, s = {{ count = 3 }} }}
        equations.demand = {{ formula = 'q ~ p + d', coefficients = {{ p = -1, d = {shift} }} }}
        equations.supply = {{ formula = 'q ~ p + s', coefficients = {{ p = 1, s = {shift} }} }}
        errors.correlation = 0.5"
    )
}

#[test]
fn the_likelihood_has_its_derivatives() {
    for head in [
        "",
        "restrictions = ['demand.d1 = supply.s1']",
        "uncorrelated = [['demand', 'supply']]",
    ] {
        let cell = cell(&market(head, 80, 0.5));
        let factored = replication(&cell, 1);
        let group = EquationGroup::new(&factored, &[0, 1]).unwrap();
        assert_derivatives(
            &Likelihood::new(&group).unwrap(),
            &group.point(&(0.4 * normals(group.freedom(), 1, 2))),
        );
    }
}

/// Poor starts climb to some peak, and none to a higher one than the estimator's.
#[test]
fn no_random_start_finds_a_higher_peak() {
    const STARTS: u64 = 30;
    let mut climbed = 0;
    let mut lower = 0;
    let mut tried = 0;
    for (n, shift) in [(200, 0.5), (60, 0.25), (40, 0.15)] {
        let cell = cell(&market("", n, shift));
        for number in 1..=100 {
            let factored = replication(&cell, number);
            let group = EquationGroup::new(&factored, &[0, 1]).unwrap();
            let likelihood = Likelihood::new(&group).unwrap();
            let best = climb(&likelihood, Effort::Adaptive).unwrap();
            for peak in (0..STARTS)
                .filter_map(|seed| minimise(&likelihood, normals(group.width(), 1, seed)))
            {
                assert!(
                    best.value <= peak.value + 1e-6,
                    "n = {n}, replication {number}: {} above {}",
                    best.value,
                    peak.value
                );
                climbed += 1;
                lower += usize::from(peak.value > best.value + 1e-3);
            }
            tried += STARTS;
        }
    }
    assert!(lower > 0, "the designs are too easy");
    assert!(
        2 * climbed > tried,
        "only {climbed} of {tried} starts reached a peak"
    );
}

/// Beside an unrestricted reduced form the peak is LIML. The search starts from 2SLS here, knowing
/// nothing of LIML, whose value comes from the k-class.
#[test]
fn the_search_climbs_from_two_stage_least_squares_to_liml() {
    let cell = cell(&instrumented(80, 6, 30.0, "", ""));
    for number in 1..=100 {
        let factored = replication(&cell, number);
        let group = EquationGroup::new(&factored, &[0, 1]).unwrap();
        let start = Problem::new(&group, Regressors::Fitted, Convention::CLASSICAL)
            .unwrap()
            .unweighted()
            .unwrap()
            .point;
        let peak = minimise(&Likelihood::new(&group).unwrap(), start.clone()).unwrap();

        let liml = kclass::solve(group.only(), kclass::liml_root(group.only()).unwrap())
            .unwrap()
            .point;
        assert!(
            (start[1] - liml[1]).abs() > 1e-5,
            "replication {number} starts at the peak"
        );
        assert_close(
            &group.members[0].own(&group.normalised(peak.point)),
            &liml,
            1e-7,
        );
    }
}

#[test]
fn given_one_equations_own_estimate_the_others_are_fimls() {
    let cell = cell(&market("", 60, 0.4));
    for number in 1..=20 {
        let factored = replication(&cell, number);
        let group = EquationGroup::new(&factored, &[0, 1]).unwrap();
        let likelihood = Likelihood::new(&group).unwrap();
        let point = group.normalised(climb(&likelihood, Effort::Adaptive).unwrap().point);
        let whole = estimate(&group, Convention::CLASSICAL, Effort::Adaptive).unwrap();
        let demand = group.members[0];
        let own = demand.own(&point);
        let given = conditional::given(demand.equation, demand.equation.weights(&own)).unwrap();
        assert_close(&given, &whole.coefficients, 1e-6);
    }
}
