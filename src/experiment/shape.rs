//! What a value may look like. One description serves the check of a file and its JSON Schema.

use serde_json::{Value as Json, json};

use super::keys;
use super::tree::{Node, Value};
use crate::error::{Error, Result};
use crate::estimate::options::{Declaration, OptionKind};
use crate::{estimate, inference};

#[derive(Clone, Copy)]
pub enum Shape {
    Text,
    /// A number, or an expression between quotes.
    Number,
    /// A number that may not be an expression.
    Literal,
    Flag,
    /// What the words are called, and the words.
    Choice(&'static str, &'static [&'static str]),
    List(&'static Shape),
    /// A table with any keys.
    Map(&'static Shape),
    Record(&'static [Key]),
    /// Whichever of these has the value's TOML type.
    Either(&'static [Shape]),
    /// A name, or a table of the name and options.
    Estimator,
    Test,
}

/// A key, its shape and what it is for.
pub type Key = (&'static str, Shape, &'static str);

/// The name, summary and options of each entry in a registry.
type Catalogue = Vec<(&'static str, &'static str, &'static [Declaration])>;

impl Shape {
    fn catalogue(self) -> (&'static str, Catalogue) {
        match self {
            Self::Test => ("test", inference::registry::TESTS.iter().map(|e| (e.name, e.summary, e.options)).collect()),
            _ => ("estimator", estimate::families::ESTIMATORS.iter().map(|e| (e.name, e.summary, e.options)).collect()),
        }
    }

    fn takes(self, value: &Value) -> bool {
        match (self, value) {
            (Self::Either(shapes), _) => shapes.iter().any(|shape| shape.takes(value)),
            (Self::Number | Self::Literal, Value::Integer(_) | Value::Float(_))
            | (Self::Text | Self::Number | Self::Choice(..) | Self::Estimator | Self::Test, Value::Text(_))
            | (Self::Flag, Value::Flag(_))
            | (Self::List(_), Value::List(_))
            | (Self::Map(_) | Self::Record(_) | Self::Estimator | Self::Test, Value::Table(_)) => true,
            _ => false,
        }
    }

    fn describe(self) -> String {
        match self {
            Self::Text | Self::Choice(..) => "text between quotes".into(),
            Self::Number => "a number or an expression between quotes".into(),
            Self::Literal => "a number".into(),
            Self::Flag => "true or false".into(),
            Self::List(_) => "a list in square brackets".into(),
            Self::Map(_) | Self::Record(_) => "a table".into(),
            Self::Estimator | Self::Test => "a name or a table".into(),
            Self::Either(shapes) => shapes.iter().map(|shape| shape.describe()).collect::<Vec<_>>().join(", or "),
        }
    }

    /// Checks the types and the keys of a value, all the way down.
    pub fn check(self, node: &Node) -> Result<()> {
        if !self.takes(&node.value) {
            return Err(node.fault(format!("expected {}", self.describe())));
        }
        match self {
            Self::Choice(kind, words) => one_of(kind, node, words.iter().copied()),
            Self::List(item) => node.items().iter().try_for_each(|node| item.check(node)),
            Self::Map(item) => node.entries().iter().try_for_each(|entry| item.check(&entry.node)),
            Self::Record(keys) => check_record(node, keys),
            Self::Either(shapes) => {
                shapes.iter().find(|shape| shape.takes(&node.value)).map_or(Ok(()), |shape| shape.check(node))
            }
            Self::Estimator | Self::Test => {
                let (kind, catalogue) = self.catalogue();
                let name = if node.text().is_some() { node } else { node.require("name", "\"...\"")? };
                Self::Text.check(name)?;
                one_of(kind, name, catalogue.iter().map(|entry| entry.0))?;
                let entry = catalogue.iter().find(|entry| Some(entry.0) == name.text());
                entry.map_or(Ok(()), |entry| check_record(node, &method_keys(entry.2)))
            }
            Self::Text | Self::Number | Self::Literal | Self::Flag => Ok(()),
        }
    }

    pub fn schema(self) -> Json {
        match self {
            Self::Text => json!({ "type": "string" }),
            Self::Number => json!({ "type": ["number", "string"] }),
            Self::Literal => json!({ "type": "number" }),
            Self::Flag => json!({ "type": "boolean" }),
            Self::Choice(_, words) => json!({ "enum": words }),
            Self::List(item) => json!({ "type": "array", "items": item.schema() }),
            Self::Map(item) => json!({ "type": "object", "additionalProperties": item.schema() }),
            Self::Record(keys) => record_schema(keys),
            Self::Either(shapes) => {
                json!({ "anyOf": shapes.iter().map(|shape| shape.schema()).collect::<Vec<_>>() })
            }
            Self::Estimator | Self::Test => {
                let forms = self.catalogue().1.into_iter().flat_map(|(name, summary, options)| {
                    let (word, mut table) =
                        (json!({ "const": name, "description": summary }), record_schema(&method_keys(options)));
                    (table["properties"]["name"], table["required"]) = (word.clone(), json!(["name"]));
                    [word, table]
                });
                json!({ "anyOf": forms.collect::<Vec<_>>() })
            }
        }
    }
}

fn one_of(kind: &str, node: &Node, words: impl Iterator<Item = &'static str> + Clone) -> Result<()> {
    let word = node.text().unwrap_or_default();
    if words.clone().any(|known| known == word) {
        Ok(())
    } else {
        Err(Error::unknown(kind, word, words).at(&node.span))
    }
}

fn check_record(node: &Node, keys: &[Key]) -> Result<()> {
    node.entries().iter().try_for_each(|entry| {
        let name = entry.key.value.as_str();
        let Some(key) = keys.iter().find(|key| key.0 == name) else {
            let error = Error::unknown("key", name, keys.iter().map(|key| key.0)).at(&entry.key.span);
            let misplaced = keys::FILE.iter().any(|key| key.0 == name);
            return Err(if misplaced {
                error.help(format!("`{name}` belongs at the top of the file, before any [section]"))
            } else {
                error
            });
        };
        key.1.check(&entry.node)
    })
}

fn record_schema(keys: &[Key]) -> Json {
    let property = |(name, shape, description): &Key| {
        let mut schema = shape.schema();
        schema["description"] = json!(description);
        ((*name).to_owned(), schema)
    };
    json!({ "type": "object", "additionalProperties": false, "properties": keys.iter().map(property).collect::<Json>() })
}

fn method_keys(options: &[Declaration]) -> Vec<Key> {
    let shape = |kind| match kind {
        OptionKind::Number => Shape::Number,
        OptionKind::Flag => Shape::Flag,
        OptionKind::Choice(words) => Shape::Choice("choice", words),
        OptionKind::Weight => {
            Shape::Either(&[Shape::Choice("weight", &["2sls", "identity"]), Shape::List(&Shape::List(&Shape::Number))])
        }
        OptionKind::Equalities => Shape::List(&Shape::Text),
        OptionKind::Estimator => Shape::Text,
    };
    keys::METHOD
        .iter()
        .copied()
        .chain(options.iter().map(|option| (option.key, shape(option.kind), option.summary)))
        .collect()
}
