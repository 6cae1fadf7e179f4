use proptest::prelude::*;

use super::Model;
use super::dynamics::Dynamics;
use super::expand::{Level, Scope};
use super::expression::{Expr, Slot};
use super::formula::Formula;
use super::syntax;
use crate::experiment::Experiment;
use crate::testing::{assert_close, normals};

fn scope() -> Scope {
    let levels = |names: &[&str]| {
        names
            .iter()
            .zip(1..)
            .map(|(name, value)| Level {
                name: (*name).into(),
                value: f64::from(value),
            })
            .collect()
    };
    Scope {
        blocks: [("z".into(), 3)].into(),
        levels: [
            ("g".into(), levels(&["a", "b", "c"])),
            ("h".into(), levels(&["1", "2"])),
        ]
        .into(),
        ..Scope::default()
    }
}

/// A model from the top of a file and formulas for equations named a, b, c, ...
fn model(head: &str, formulas: &[&str]) -> Model {
    let equations: String = ('a'..)
        .zip(formulas)
        .map(|(name, formula)| format!("equations.{name}.formula = '{formula}'\n"))
        .collect();
    Model::new(
        &Experiment::parse(&format!("{head}\n{equations}"))
            .unwrap()
            .specification,
        &scope(),
    )
    .unwrap()
}

fn names(model: &Model, columns: &[usize]) -> String {
    columns
        .iter()
        .map(|&column| model.columns[column].name.as_str())
        .collect::<Vec<_>>()
        .join(" ")
}

const KLEIN_IDENTITIES: &str =
    r#"identities = ["X = C + I + G", "P = X - T - Wp", "K = lag(K) + I"]"#;
const KLEIN: [&str; 3] = [
    "C ~ P + lag(P) + I(Wp + Wg)",
    "I ~ P + lag(P) + lag(K)",
    "Wp ~ X + lag(X) + A",
];

#[test]
fn formulas_expand_as_in_r() {
    for (formula, expected) in [
        ("y ~ x", "const x"),
        ("y ~ 0 + x", "x"),
        ("y ~ x - 1", "x"),
        ("y ~ 1", "const"),
        ("y ~ a*b + c", "const a b c a:b"),
        ("y ~ a*b - a:b + b:a + x + x", "const a b x b:a"),
        ("y ~ (a + b):c", "const a:c b:c"),
        (
            "y ~ I(a + 2 * b) + log(c) + lag(x, 2) + I + `odd name`",
            "const I(a+2*b) log(c) lag(x,2) I odd name",
        ),
        (
            "y ~ z + lag(z) + I(z^2):w",
            "const z1 z2 z3 lag(z1) lag(z2) lag(z3) I(z1^2):w I(z2^2):w I(z3^2):w",
        ),
        ("y ~ factor(g)", "const factor(g)b factor(g)c"),
        (
            "y ~ 0 + factor(g) + factor(h)",
            "factor(g)a factor(g)b factor(g)c factor(h)2",
        ),
        ("y ~ x:factor(h)", "const x:factor(h)1 x:factor(h)2"),
        ("y ~ (a + b + c)^2", "const a b c a:b a:c b:c"),
        (
            "y ~ C(h) + as.factor(g)",
            "const C(h)2 as.factor(g)b as.factor(g)c",
        ),
        (
            "y ~ poly(x, 2, raw = TRUE):w",
            "const poly(x,2,raw=TRUE)1:w poly(x,2,raw=TRUE)2:w",
        ),
        ("y ~ x*factor(h)", "const x factor(h)2 x:factor(h)2"),
    ] {
        let terms: Vec<String> = model("", &[formula]).equations[0]
            .terms
            .iter()
            .map(|term| term.name.clone())
            .collect();
        assert_eq!(terms.join(" "), expected, "{formula}");
    }
}

#[test]
fn other_packages_formulas_are_rewritten() {
    for (text, expected) in [
        ("y ~ x + w | z + w", "y ~ x + w | z + w"),
        ("y ~ `a|b~c#` + I(x == 1)", "y ~ `a|b~c#` + I(x == 1)"),
        ("y ~ w | x | z1 + z2", "y ~ w + x | w + z1 + z2"),
        ("y ~ w - 1 | x + v | z", "y ~ w - 1 + x + v | w - 1 + z"),
        ("y ~ 1 | x ~ z", "y ~ x | z"),
        (
            "y ~ w | g + h | x ~ z",
            "y ~ w + factor(g) + factor(h) + x | w + factor(g) + factor(h) + z",
        ),
        (
            "y ~ 1 | g^h | x ~ z",
            "y ~ factor(g):factor(h) + x | factor(g):factor(h) + z",
        ),
        (
            "y ~ 1 | g[t] | x ~ z",
            "y ~ factor(g) + factor(g):t + x | factor(g) + factor(g):t + z",
        ),
        (
            "y ~ 1 | g[[t]] | x ~ z",
            "y ~ factor(g):t + x | factor(g):t + z",
        ),
        ("y ~ w | 0 | (x | v ~ z) | 0", "y ~ w + x + v | w + z"),
        ("y ~ w | g | 0", "y ~ w + factor(g)"),
        ("y ~ 1 + [x + v ~ z] + C(g)", "y ~ C(g) + x + v | C(g) + z"),
        ("y ~ 0 + [x ~ z]", "y ~ 0 + x | 0 + z"),
        ("y ~ w + [x ~ z] - 1", "y ~ w - 1 + x | w - 1 + z"),
        ("y ~ w + (x = z1 z2)", "y ~ w + x | w + z1 + z2"),
        (
            "y w i.g (x = z L2.z)",
            "y ~ w + factor(g) + x | w + factor(g) + z + lag(z, 2)",
        ),
        (
            "D.y c.t##c.t g#c.w",
            "I(y - lag(y)) ~ t + I(t^2) + factor(g):w",
        ),
        ("y ~ x + i.g##c.w", "y ~ x + (factor(g) + w + factor(g):w)"),
    ] {
        assert_eq!(super::dialects::rewrite(text).unwrap(), expected);
    }
}

#[test]
fn a_doubtful_formula_is_refused_with_its_equivalent() {
    for (text, shown) in [
        (
            "y ~ w + [x ~ z]",
            "\"y ~ w + x | w + z\" for an intercept, or \"y ~ 0 + w + x | 0 + w + z\"",
        ),
        (
            "ivregress 2sls y w (x = z), nocons robust",
            "y ~ 0 + w + x | 0 + w + z",
        ),
        ("y w (x = z) if w > 0", "y ~ w + x | w + z"),
        ("y ~ w | g | (x ~ z) | g", "`covariance`"),
        ("y ~ w | x | z - 1", "must only add"),
        ("y x1-x5", "cannot read `x1-x5`"),
        ("y ~ i(g, x)", "factor(g):x"),
        ("y ~ i(g, ref = 2)", "base level"),
        ("y ~ a/b", "a + a:b"),
        ("y ~ log3(x)", "the functions are"),
    ] {
        let error = Experiment::parse(&format!("equations.a.formula = '{text}'"))
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(shown), "{error}");
    }
}

#[test]
fn endogenous_variables_and_instruments_follow_the_rules() {
    let klein = model(KLEIN_IDENTITIES, &KLEIN);
    assert_eq!(klein.endogenous, ["C", "I", "Wp", "X", "P", "K"]);
    assert_eq!(
        names(&klein, &klein.equations[0].instruments),
        "const lag(P) lag(K) lag(X) A Wg G T"
    );
    let single = model("", &["y ~ x + x:w + w | . - x - x:w + v + v:w"]);
    assert_eq!(single.endogenous, ["y", "x"]);
    assert_eq!(
        names(&single, &single.equations[0].instruments),
        "const w v v:w"
    );
    let market = model(
        "endogenous = ['p']\ninstruments = ['I(d^2)']",
        &["q ~ 0 + p + d", "q ~ 0 + p + s"],
    );
    assert_eq!(
        names(&market, &market.equations[1].instruments),
        "d s I(d^2)"
    );
}

#[test]
fn arithmetic_has_the_usual_precedence() {
    for (text, value) in [
        ("1 + 2 * 3", 7.0),
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1.0),
        ("1 + 1 < 3", 1.0),
        ("max(1, .5e1)", 5.0),
        ("log10(1000) + log2(8) + ln(1)", 6.0),
        ("log1p(1e-300) * 1e300", 1.0),
        ("asinh(0.75) / np.log(2)", 1.0),
    ] {
        assert_eq!(
            syntax::expression(text).unwrap().as_number(),
            Some(value),
            "{text}"
        );
    }
}

#[test]
fn choose_picks_a_value_and_is_not_taken_for_a_binomial_coefficient() {
    let picked = syntax::expression("choose(2, 10, 20, 30)").unwrap();
    assert_eq!(picked.as_number(), Some(20.0));
    let refusal = syntax::expression("choose(g, 2)").unwrap_err();
    assert!(refusal.message().contains("binomial"));
}

#[test]
fn deep_and_long_expressions_are_refused() {
    for text in [
        "(".repeat(100_000),
        "-".repeat(100_000),
        "x+".repeat(100_000) + "x",
        "x^".repeat(100_000),
        "log(".repeat(100_000),
    ] {
        assert!(
            syntax::expression(&text)
                .unwrap_err()
                .message()
                .contains("limit")
        );
    }
    let crossed = (0..40)
        .map(|j| format!("x{j}"))
        .collect::<Vec<_>>()
        .join("*");
    for text in [
        format!("y ~ {crossed}"),
        format!("y ~ {}", "(".repeat(100_000)),
    ] {
        assert!(
            Formula::parse(&text)
                .unwrap_err()
                .message()
                .contains("limit")
        );
    }
}

/// Each equation's verdict: `-` if it is not identified, else its over-identifying restrictions.
fn verdicts(head: &str, formulas: &[&str]) -> String {
    let verdict = |found: &super::Identification| {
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

fn expressions() -> impl Strategy<Value = String> {
    let leaf = prop::sample::select(vec!["a", "b", "`c d`", "2", "0.5", "lag(a)", "lag(b, 2)"])
        .prop_map(String::from);
    leaf.prop_recursive(5, 30, 2, |inner| {
        let operator = prop::sample::select(vec!["+", "-", "*", "/", "^", "<", "=="]);
        let function = prop::sample::select(vec!["-", "sqrt", "abs", "exp", "lag", "I"]);
        prop_oneof![
            (inner.clone(), operator, inner.clone())
                .prop_map(|(x, operator, y)| format!("({x}) {operator} {y}")),
            (function, inner).prop_map(|(function, x)| format!("{function}({x})")),
        ]
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(2000))]

    #[test]
    fn an_expression_survives_printing_and_evaluates_alike_by_row_and_by_column(
        text in expressions(),
    ) {
        let expr = syntax::expression(&text).unwrap();
        let printed = expr.to_string();
        if !printed.contains("NaN") && !printed.contains("inf") {
            assert_eq!(syntax::expression(&printed).unwrap(), expr);
        }
        let bound = expr
            .substitute(&mut |v| {
                Ok(Expr::Leaf(Slot {
                    column: v.name.len() % 3,
                    lag: v.lag,
                }))
            })
            .unwrap();
        let store = normals(20, 3, 1);
        for (row, value) in (1..).zip(bound.over(&store, 1..20).iter()) {
            let single = bound.at(&store, row);
            assert!(
                single == *value || single.is_nan() && value.is_nan(),
                "{text}: {single} and {value}"
            );
        }
    }

    #[test]
    fn malformed_text_gives_an_error_or_a_model(
        text in "(y ~ )?([xyzgIi01 ~|+*:^(),.`=<é#\\[\\]-]|poly\\(|lag\\(|factor\\(|I\\(|log\\(|sum\\(|1e){0,14}",
    ) {
        let file = format!("equations.a.formula = '{text}'");
        let built = Experiment::parse(&file)
            .and_then(|experiment| Model::new(&experiment.specification, &scope()));
        match built {
            Ok(model) => assert!(!model.equations[0].terms.is_empty()),
            Err(error) => assert!(error.to_string().starts_with("error: ")),
        }
        for parsed in [
            syntax::expression(&text).map(drop),
            syntax::equality(&text, true).map(drop),
        ] {
            assert!(parsed.is_ok() || parsed.is_err_and(|error| !error.message().is_empty()));
        }
    }
}
