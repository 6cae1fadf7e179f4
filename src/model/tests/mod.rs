//! The models that these tests share.

mod dynamics;
mod formulas;
mod identification;

use super::Model;
use super::expand::{Level, Scope};
use crate::experiment::Experiment;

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
