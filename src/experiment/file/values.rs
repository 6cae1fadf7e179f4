//! The kinds of value that the keys of a model file hold.

use std::fmt;

use indexmap::IndexMap;
use serde::de::{self, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value as Json;

use crate::error::{Error, Located, Result, Span};
use crate::model::expression::Expr;
use crate::model::syntax;

/// A value that the file gives, with its key and the places of both.
#[derive(Clone, Debug, Deserialize)]
pub struct Given<T> {
    pub key: String,
    pub key_span: Span,
    pub span: Span,
    pub value: T,
}

/// A key that may be left out.
pub type Optional<T> = Option<Given<T>>;
pub type List<T> = Vec<Given<T>>;
/// A table whose keys are the user's own names, in the order written.
pub type Named<T> = IndexMap<String, Given<T>>;

impl<T> Given<T> {
    /// A value that no file wrote.
    pub fn new(value: T) -> Self {
        Self {
            key: String::new(),
            key_span: 0..0,
            span: 0..0,
            value,
        }
    }

    /// Another value in this one's place.
    pub fn with<U>(&self, value: U) -> Given<U> {
        Given {
            key: self.key.clone(),
            key_span: self.key_span.clone(),
            span: self.span.clone(),
            value,
        }
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Given<U> {
        Given {
            key: self.key,
            key_span: self.key_span,
            span: self.span,
            value: convert(self.value),
        }
    }

    pub fn locate<U>(&self, value: U) -> Located<U> {
        Located {
            value,
            span: self.span.clone(),
        }
    }

    /// An error at the value.
    pub fn fault(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(&self.span)
    }

    /// An error at the key.
    pub fn key_fault(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(&self.key_span)
    }

    /// The error for a key that this table lacks, with an example of its value.
    pub fn lacks(&self, key: &str, example: &str) -> Error {
        missing(key, example).at(&self.span)
    }
}

pub fn missing(key: &str, example: &str) -> Error {
    Error::new(format!("`{key}` is missing")).help(format!("add {key} = {example}"))
}

impl Given<String> {
    /// The text, put through a parser whose errors are placed here.
    pub fn parsed<U>(&self, parse: impl FnOnce(&str) -> Result<U>) -> Result<Located<U>> {
        let value = parse(&self.value).map_err(|error| error.at(&self.span))?;
        Ok(self.locate(value))
    }

    /// The text as a variable's name, which may be between backticks.
    pub fn variable(&self) -> Located<String> {
        self.locate(self.value.trim().trim_matches('`').to_owned())
    }
}

impl Given<Number> {
    pub fn expression(&self) -> Result<Expr> {
        match &self.value {
            Number::Literal(number) => Ok(Expr::Number(number.as_f64().unwrap_or(f64::NAN))),
            Number::Expression(text) => {
                syntax::expression(text).map_err(|error| error.at(&self.span))
            }
        }
    }
}

/// Access to the value of an optional key.
pub trait OptionalKey<T> {
    fn value(&self) -> Option<&T>;

    /// Refuses the key if it is there: it "does not apply to `what`".
    fn forbid(&self, what: &str) -> Result<()>;
}

impl<T> OptionalKey<T> for Optional<T> {
    fn value(&self) -> Option<&T> {
        self.as_ref().map(|given| &given.value)
    }

    fn forbid(&self, what: &str) -> Result<()> {
        match self {
            Some(given) => {
                Err(given.key_fault(format!("`{}` does not apply to {what}", given.key)))
            }
            None => Ok(()),
        }
    }
}

/// The items of a list; none if it is left out.
pub fn items<T>(list: &Optional<List<T>>) -> &[Given<T>] {
    list.value().map_or(&[], Vec::as_slice)
}

/// The entries of a table of names; none if it is left out.
pub fn entries<T>(table: &Optional<Named<T>>) -> impl Iterator<Item = &Given<T>> {
    table.iter().flat_map(|table| table.value.values())
}

/// How the file writes a choice, such as `chi_squared`.
pub fn word(choice: impl Serialize) -> String {
    match serde_json::to_value(choice) {
        Ok(Json::String(word)) => word,
        _ => String::new(),
    }
}

/// A number, or an expression between quotes. An expression is parsed where a cell needs it.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Number {
    Literal(serde_json::Number),
    Expression(String),
}

impl Number {
    /// The number or the expression, without quotes.
    pub fn text(&self) -> String {
        match self {
            Self::Literal(number) => number.to_string(),
            Self::Expression(text) => text.clone(),
        }
    }
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        serde_json::Number::from_f64(value)
            .map_or_else(|| Self::Expression(value.to_string()), Self::Literal)
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberVisitor)
    }
}

struct NumberVisitor;

impl Visitor<'_> for NumberVisitor {
    type Value = Number;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number or an expression between quotes")
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Number, E> {
        Ok(serde_json::Number::from_i128(value)
            .map_or_else(|| Number::from(value as f64), Number::Literal))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Number, E> {
        Ok(Number::from(value))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Number, E> {
        Ok(Number::Expression(text.to_owned()))
    }
}

/// A plain value, or a table that says more.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged, from = "PlainOrTable<P, T>")]
#[cfg_attr(test, schemars(!from, description = ""))]
pub enum OrTable<P, T> {
    Plain(P),
    Table(T),
}

/// A plain value, or a list.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged, from = "PlainOrList<P, T>")]
#[cfg_attr(test, schemars(!from, description = ""))]
pub enum OrList<P, T> {
    Plain(Given<P>),
    List(List<T>),
}

impl<T> OrList<T, T> {
    /// The items of the list, or the plain value as the only one.
    pub fn items(&self) -> &[Given<T>] {
        match self {
            Self::Plain(only) => std::slice::from_ref(only),
            Self::List(items) => items,
        }
    }

    pub fn items_mut(&mut self) -> &mut [Given<T>] {
        match self {
            Self::Plain(only) => std::slice::from_mut(only),
            Self::List(items) => items,
        }
    }
}

// An untagged enum is read from a buffer that has lost the places. These twins are not: the reader
// picks the variant that is named after the value's type.

#[derive(Deserialize)]
enum PlainOrTable<P, T> {
    Plain(P),
    Table(T),
}

#[derive(Deserialize)]
enum PlainOrList<P, T> {
    Plain(Given<P>),
    List(List<T>),
}

impl<P, T> From<PlainOrTable<P, T>> for OrTable<P, T> {
    fn from(read: PlainOrTable<P, T>) -> Self {
        match read {
            PlainOrTable::Plain(plain) => Self::Plain(plain),
            PlainOrTable::Table(table) => Self::Table(table),
        }
    }
}

impl<P, T> From<PlainOrList<P, T>> for OrList<P, T> {
    fn from(read: PlainOrList<P, T>) -> Self {
        match read {
            PlainOrList::Plain(plain) => Self::Plain(plain),
            PlainOrList::List(list) => Self::List(list),
        }
    }
}

/// The keys under which a [`Given`] is serialised. [`content`] takes them out again.
const PLACE: &str = "place";
const VALUE: &str = "value";

impl<T: Serialize> Serialize for Given<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry(PLACE, &self.key_span.start)?;
        map.serialize_entry(VALUE, &self.value)?;
        map.end()
    }
}

/// What typed keys hold, without layout or comments. Tables have the order in which they were
/// written, and whole numbers are the same however written: the checksums of stored runs rest on
/// both.
pub fn content(keys: &impl Serialize) -> Json {
    plain(serde_json::to_value(keys).unwrap_or_default())
}

fn plain(value: Json) -> Json {
    /// Whole numbers below this are exact as floats.
    const EXACT: f64 = 1e15;
    match value {
        Json::Object(mut given) if given.get(PLACE).is_some_and(Json::is_number) => {
            plain(given.remove(VALUE).unwrap_or_default())
        }
        Json::Object(table) => {
            let mut entries: Vec<(String, Json)> = table
                .into_iter()
                .filter(|(_, entry)| !entry.is_null())
                .collect();
            entries.sort_by_key(|(_, entry)| entry[PLACE].as_u64());
            entries
                .into_iter()
                .map(|(key, entry)| (key, plain(entry)))
                .collect()
        }
        Json::Array(items) => items.into_iter().map(plain).collect(),
        Json::Number(number) => match number.as_f64() {
            Some(whole) if whole.fract() == 0.0 && whole.abs() < EXACT => Json::from(whole as i64),
            _ => Json::Number(number),
        },
        other => other,
    }
}

/// The keys that a struct of optional keys has.
pub fn keys_of<T: Default + Serialize>() -> Vec<String> {
    match serde_json::to_value(T::default()) {
        Ok(Json::Object(table)) => table.into_iter().map(|(key, _)| key).collect(),
        _ => Vec::new(),
    }
}
