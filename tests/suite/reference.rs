//! Every value that other software gives on the cases in tests/reference.

use std::path::Path;

use crate::common::{Sandbox, Table, project};

#[test]
fn every_reference_value_is_reproduced() {
    let mut checked = 0;
    for entry in std::fs::read_dir(project("tests/reference")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let Some(case) = name.strip_suffix(".toml") else {
            continue;
        };
        let sandbox = Sandbox::new();
        sandbox
            .on("fit", &format!("tests/reference/{name}"), "--out out")
            .is(0, &[]);
        for wanted in Table::read(Path::new(&project(&format!(
            "tests/reference/{case}.expected.csv"
        ))))
        .0
        {
            let [table, label, equation, term, column] =
                ["table", "name", "equation", "term", "column"].map(|key| wanted.text(key));
            let kind = if table == "coefficients" {
                "estimator"
            } else {
                "test"
            };
            let found = sandbox
                .table(&format!("out/{table}.csv"))
                .one(&format!("{kind}={label} equation={equation} term={term}"))
                .number(column);
            assert!(
                (found - wanted.number("value")).abs() <= wanted.number("tolerance"),
                "{case}: {found} for {wanted:?}"
            );
            checked += 1;
        }
    }
    assert_eq!(checked, 579);
}

/// Greene's Example 15.8.
#[test]
fn spencer_berk_on_kleins_wage_equation() {
    let sandbox = Sandbox::new();
    sandbox
        .on("fit", "tests/reference/klein.toml", "--out out")
        .is(0, &[]);
    let row = sandbox
        .table("out/tests.csv")
        .one("test=spencer_berk equation=wages term=lag(X)");
    assert!((row.number("statistic") - 1.3977).abs() < 5e-5 && row.number("df") == 1.0);
}

/// NIST's certified values, by OLS and by instrumenting each regressor with itself.
#[test]
fn longley_keeps_ten_digits() {
    let certified = [
        (-3_482_258.634_595_82, 890_420.383_607_373),
        (15.061_872_271_373_3, 84.914_925_774_766_9),
        (-0.035_819_179_292_591, 0.033_491_007_772_243_2),
        (-2.020_229_803_816_83, 0.488_399_681_651_699),
        (-1.033_226_867_173_59, 0.214_274_163_161_675),
        (-0.051_104_105_653_580_7, 0.226_073_200_069_37),
        (1_829.151_464_613_55, 455.478_499_142_212),
    ];
    let sandbox = Sandbox::new();
    sandbox.write(
        "longley.csv",
        std::fs::read(project("tests/reference/data/longley.csv")).unwrap(),
    );
    let model = "small_sample = true\nestimators = ['ols', '2sls', 'liml', 'sur', '3sls', \
                 'fiml']\nequations.a.formula = 'y ~ x1 + x2 + x3 + x4 + x5 + x6'";
    let found = sandbox.fit(model, "longley.csv").0;
    assert_eq!(found.0.len(), 6 * certified.len());
    for (row, (estimate, std_error)) in found.0.iter().zip(certified.iter().cycle()) {
        assert!(
            (row.number("estimate") / estimate - 1.0).abs() < 1e-10
                && (row.number("std_error") / std_error - 1.0).abs() < 1e-10,
            "{row:?}"
        );
    }
}
