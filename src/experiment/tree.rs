//! A TOML document as a tree that remembers where everything was written.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Located, Result, Span};
use crate::model::expression::Expr;
use crate::model::syntax;

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Value {
    Integer(i128),
    Float(f64),
    Flag(bool),
    Text(String),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: Located<String>,
    pub node: Node,
}

impl Node {
    pub fn parse(text: &str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|cause| {
            let span = cause.span().unwrap_or(0..0);
            let line = text
                .get(span.start..)
                .and_then(|_| text[text[..span.start].rfind('\n').map_or(0, |at| at + 1)..].lines().next());
            let error = Error::new(format!("this is not valid TOML: {}", cause.message())).at(&span);
            match line.unwrap_or_default() {
                line if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) => {
                    error.help("use straight quotes (\"), not typographic ones")
                }
                line if line.contains('\\') => {
                    error.help("write a path with forward slashes, or between single quotes")
                }
                line if line.contains('\u{a0}') => {
                    error.help("the line holds a non-breaking space; replace it by an ordinary one")
                }
                _ => error,
            }
        })?;
        Self::convert(Spanned::new(0..0, DeValue::Table(table.into_inner())))
    }

    fn convert(spanned: Spanned<DeValue>) -> Result<Self> {
        let span = spanned.span();
        let fault = |message: &str| Error::new(message).at(&span);
        let value = match spanned.into_inner() {
            DeValue::Integer(integer) => Value::Integer(
                i128::from_str_radix(integer.as_str(), integer.radix())
                    .map_err(|_| fault("this number is too large"))?,
            ),
            DeValue::Float(float) => Value::Float(
                float
                    .as_str()
                    .parse()
                    .ok()
                    .filter(|v: &f64| v.is_finite())
                    .ok_or_else(|| fault("a number must be finite"))?,
            ),
            DeValue::Boolean(flag) => Value::Flag(flag),
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Datetime(_) => {
                return Err(fault("no key takes a date; put text between quotes"));
            }
            DeValue::Array(items) => Value::List(items.into_iter().map(Self::convert).collect::<Result<_>>()?),
            DeValue::Table(table) => {
                let entry = |(key, value): (Spanned<std::borrow::Cow<str>>, _)| {
                    Ok(Entry {
                        key: Located { span: key.span(), value: key.into_inner().into_owned() },
                        node: Self::convert(value)?,
                    })
                };
                let mut entries: Vec<Entry> = table.into_iter().map(entry).collect::<Result<_>>()?;
                entries.sort_by_key(|entry| entry.key.span.start);
                Value::Table(entries)
            }
        };
        Ok(Self { value, span })
    }

    /// The entries of a table; none for anything else.
    pub fn entries(&self) -> &[Entry] {
        if let Value::Table(entries) = &self.value { entries } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries().iter().find(|entry| entry.key.value == key).map(|entry| &entry.node)
    }

    /// The entries of the table under a key.
    pub fn section(&self, key: &str) -> &[Entry] {
        self.get(key).map_or(&[], Self::entries)
    }

    /// The items of a list, or the value itself as the only one.
    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// The items under a key.
    pub fn list(&self, key: &str) -> &[Self] {
        self.get(key).map_or(&[], Self::items)
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    pub fn text_of(&self, key: &str) -> Option<&str> {
        self.get(key)?.text()
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        if let Value::Flag(flag) = self.get(key)?.value { Some(flag) } else { None }
    }

    pub fn literal(&self) -> Option<f64> {
        match self.value {
            Value::Integer(integer) => Some(integer as f64),
            Value::Float(float) => Some(float),
            _ => None,
        }
    }

    /// The value under a key, or an error that shows how to give it.
    pub fn require(&self, key: &str, example: &str) -> Result<&Self> {
        self.get(key).ok_or_else(|| self.fault(format!("`{key}` is missing")).help(format!("add {key} = {example}")))
    }

    /// A number, or the expression in a string.
    pub fn expression(&self) -> Result<Expr> {
        self.literal().map_or_else(
            || self.parsed(syntax::expression).map(|parsed| parsed.value),
            |number| Ok(Expr::Number(number)),
        )
    }

    /// The text, put through a parser whose errors are placed here.
    pub fn parsed<T>(&self, parse: impl FnOnce(&str) -> Result<T>) -> Result<Located<T>> {
        let text = self.text().ok_or_else(|| self.fault("expected text between quotes"))?;
        parse(text).map(|value| self.locate(value)).map_err(|error| error.at(&self.span))
    }

    pub fn locate<T>(&self, value: T) -> Located<T> {
        Located { value, span: self.span.clone() }
    }

    pub fn fault(&self, message: impl Into<String>) -> Error {
        Error::new(message).at(&self.span)
    }

    /// The content without its layout and comments. Whole numbers are the same however written.
    pub fn json(&self) -> serde_json::Value {
        match &self.value {
            Value::Integer(integer) => i64::try_from(*integer).map_or_else(|_| (*integer as u64).into(), Into::into),
            Value::Float(float) if float.fract() == 0.0 && float.abs() < 1e15 => (*float as i64).into(),
            Value::Float(float) => (*float).into(),
            Value::Flag(flag) => (*flag).into(),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => items.iter().map(Self::json).collect(),
            Value::Table(entries) => entries.iter().map(|entry| (entry.key.value.clone(), entry.node.json())).collect(),
        }
    }
}
