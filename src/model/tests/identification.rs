//! Identification, against the textbooks.

use super::{KLEIN, KLEIN_IDENTITIES, model};

/// Each equation's verdict: `-` if it is not identified, else its over-identifying restrictions.
fn verdicts(head: &str, formulas: &[&str]) -> String {
    let verdict = |found: &crate::model::Identification| {
        found
            .identified_by
            .map_or("-".into(), |_| found.overidentification.to_string())
    };
    model(head, formulas)
        .identification
        .iter()
        .map(verdict)
        .collect()
}

/// Greene's exercise 1, whose b_kj is the coefficient of x_k in equation j.
#[test]
fn greenes_nine_cases() {
    const UNCORRELATED: &str = "uncorrelated = [['a', 'b']]";
    let first = "y1 ~ 0 + y2 + x1 + x2 + x3";
    let second = "y2 ~ 0 + y1 + x1 + x2 + x3";
    assert_eq!(verdicts("", &[first, second]), "--");
    for (head, formulas, expected) in [
        (
            "restrictions = ['a.x2 = 0', 'b.x3 = 0']",
            [first, second],
            "00",
        ),
        (
            "restrictions = ['b.x1 = 0', 'b.x2 = 0']",
            [first, second],
            "-1",
        ),
        ("restrictions = ['a.y2 = 0']", [first, second], "0-"),
        (
            "restrictions = ['a.y2 = b.y1', 'b.x3 = 0']",
            [first, second],
            "00",
        ),
        (UNCORRELATED, ["y1 ~ 0 + y2 + x1 + x2", second], "00"),
        (UNCORRELATED, ["y1 ~ 0 + x1 + x2 + x3", second], "00"),
        ("restrictions = ['a.x2 + b.x2 = 1']", [first, second], "--"),
        (UNCORRELATED, ["y1 ~ 0 + y2 + x1", "y2 ~ 0 + y1 + x1"], "--"),
        (UNCORRELATED, ["y1 ~ 0 + y2", "y2 ~ 0 + y1 + x1"], "00"),
    ] {
        assert_eq!(verdicts(head, &formulas), expected, "{head} {formulas:?}");
    }
}

#[test]
fn kleins_model_is_over_identified_by_four_in_each_equation() {
    assert_eq!(verdicts(KLEIN_IDENTITIES, &KLEIN), "444");
}

#[test]
fn nymoens_structures() {
    let market = |head: &str, demand, supply| {
        verdicts(&format!("endogenous = ['P']\n{head}"), &[demand, supply])
    };
    assert_eq!(market("", "Q ~ P", "Q ~ P"), "--");
    assert_eq!(market("", "Q ~ P", "Q ~ 1"), "-0");
    assert_eq!(
        market("uncorrelated = [['a', 'b']]", "Q ~ P", "Q ~ 1"),
        "00"
    );
    assert_eq!(market("", "Q ~ P + Xd", "Q ~ P"), "-0");
    assert_eq!(market("", "Q ~ P", "Q ~ P + Xs"), "0-");
    assert_eq!(market("", "Q ~ P + Xd", "Q ~ P + Xs"), "00");
}

#[test]
fn the_rank_condition_can_fail_where_the_order_condition_holds() {
    let found = model("", &["y1 ~ y2 + x1", "y2 ~ y1 + x1", "y3 ~ y1 + x2 + x3"]).identification;
    assert!(found[0].order_holds() && found[0].identified_by.is_none());
    assert!(found[2].identified_by.is_some());
}

#[test]
fn instrumented_terms_are_identified_like_instrumented_variables() {
    for formula in [
        "y ~ lag(y) + x | x + lag(x)",
        "y ~ x + w + x:w | x + w + v:w",
        "y ~ x + I(x^2) | x + v",
    ] {
        assert_eq!(verdicts("", &[formula]), "0", "{formula}");
        assert!(
            model("", &[formula])
                .likelihood_fault
                .is_some_and(|fault| fault.contains("predetermined"))
        );
    }
    assert_eq!(verdicts("", &["y ~ lag(y) + x | x"]), "-");
    assert_eq!(verdicts("", &["y ~ x | proxy", "x ~ v"]), "01");
}

#[test]
fn specifications_in_one_file_are_no_system() {
    for formulas in [
        ["y ~ w + x | w + v1 + v2", "y ~ w + x | w + v1"],
        ["y ~ w + x | w + v1 + v2", "y ~ x | w"],
        ["y ~ x | v1 + v2", "x ~ y | v1"],
    ] {
        assert!(!verdicts("", &formulas).contains('-'), "{formulas:?}");
        assert!(
            model("", &formulas)
                .loadings
                .is_err_and(|fault| fault.contains("separate specifications"))
        );
    }
    // A system that lists all its own instruments is still one.
    let listed = [
        "y1 ~ y2 + x1 | x1 + x2 + x3",
        "y2 ~ y1 + x1 | x1 + x2 + x3",
        "y3 ~ y1 + x2 + x3 | x1 + x2 + x3",
    ];
    assert_eq!(verdicts("", &listed), "--0");
}

#[test]
fn common_coefficients_identify_a_system_of_unidentified_equations() {
    let formulas = ["y1 ~ 0 + p1 + r1 | 0 + v1", "y2 ~ 0 + p2 + r2 | 0 + v2"];
    assert_eq!(verdicts("", &formulas), "--");
    assert_eq!(
        verdicts("restrictions = ['a.p1 = b.p2', 'a.r1 = b.r2']", &formulas),
        "00"
    );
}
