//! The cases in tests/faults: small inputs, each of a kind that IV software tends to get wrong.
//!
//! Beside NAME.toml, each row of NAME.expected.csv names a value in an output table with its
//! tolerance, or, under the table `says`, a pattern that a warning or an error must match.

use std::path::Path;

use regex::RegexBuilder;

use crate::common::{Outcome, Row, Sandbox, Table, project};

#[test]
fn every_case_gives_its_values_and_messages() {
    let mut cases = 0;
    for entry in std::fs::read_dir(project("tests/faults")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if let Some(case) = name.strip_suffix(".toml") {
            assert_case(case);
            cases += 1;
        }
    }
    assert!(cases > 0);
}

fn assert_case(case: &str) {
    let file = format!("tests/faults/{case}.toml");
    let model: toml::Table = std::fs::read_to_string(project(&file)).unwrap().parse().unwrap();
    let command = if model.contains_key("data") { "fit" } else { "run" };
    let sandbox = Sandbox::new();
    let outcome = sandbox.on(command, &file, "--out out");
    let expected = Table::read(Path::new(&project(&format!("tests/faults/{case}.expected.csv"))));
    assert!(!expected.0.is_empty(), "{case} expects nothing");
    for wanted in &expected.0 {
        if wanted.text("table") == "says" {
            assert_says(case, &outcome, wanted.text("name"));
        } else {
            assert_eq!(outcome.code, Some(0), "{case}: {}", outcome.stderr);
            assert_value(case, &sandbox, wanted);
        }
    }
}

fn assert_says(case: &str, outcome: &Outcome, pattern: &str) {
    let is_message = |line: &&str| ["warning:", "error:", "= help:"].iter().any(|start| line.trim().starts_with(start));
    let messages: Vec<&str> = outcome.stderr.lines().filter(is_message).collect();
    let regex = RegexBuilder::new(pattern).case_insensitive(true).build().unwrap();
    assert!(matches!(outcome.code, Some(0 | 2)), "{case}: {}", outcome.stderr);
    assert!(regex.is_match(&messages.join(" ")), "{case} does not say {pattern}:\n{}", outcome.stderr);
}

fn assert_value(case: &str, sandbox: &Sandbox, wanted: &Row) {
    let [table, cell, label, equation, term, column] =
        ["table", "cell", "name", "equation", "term", "column"].map(|key| wanted.text(key));
    let kind = if table == "tests" { "test" } else { "estimator" };
    let row = sandbox
        .table(&format!("out/{table}.csv"))
        .one(&format!("{cell} {kind}={label} equation={equation} term={term}"));
    let found = row.number(column);
    assert!((found - wanted.number("value")).abs() <= wanted.number("tolerance"), "{case}: {found} for {wanted:?}");
}
