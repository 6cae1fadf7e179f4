//! A TOML document as a tree that remembers where everything was written.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result, Span};

/// A value with the key that it stands under. An item of a list has the list's key.
pub struct Node {
    pub key: String,
    pub key_span: Span,
    pub span: Span,
    pub value: NodeValue,
}

pub enum NodeValue {
    Integer(i128),
    Float(f64),
    Flag(bool),
    Text(String),
    List(Vec<Node>),
    /// The entries in the order in which they were written.
    Table(Vec<Node>),
}

impl Node {
    pub fn parse(text: &str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|cause| syntax_error(text, &cause))?;
        Self::convert(
            "",
            &(0..0),
            Spanned::new(0..0, DeValue::Table(table.into_inner())),
        )
    }

    fn convert(key: &str, key_span: &Span, spanned: Spanned<DeValue>) -> Result<Self> {
        let span = spanned.span();
        let value = match spanned.into_inner() {
            DeValue::Integer(integer) => {
                match i128::from_str_radix(integer.as_str(), integer.radix()) {
                    Ok(integer) => NodeValue::Integer(integer),
                    Err(_) => return Err(Error::new("this number is too large").at(&span)),
                }
            }
            DeValue::Float(float) => match float.as_str().parse::<f64>() {
                Ok(float) if float.is_finite() => NodeValue::Float(float),
                _ => return Err(Error::new("a number must be finite").at(&span)),
            },
            DeValue::Boolean(flag) => NodeValue::Flag(flag),
            DeValue::String(text) => NodeValue::Text(text.into_owned()),
            DeValue::Datetime(_) => {
                return Err(Error::new("no key takes a date; put text between quotes").at(&span));
            }
            DeValue::Array(array) => {
                let mut items = Vec::new();
                for item in array {
                    items.push(Self::convert(key, key_span, item)?);
                }
                NodeValue::List(items)
            }
            DeValue::Table(table) => {
                let mut entries = Vec::new();
                for (key, value) in table {
                    entries.push(Self::convert(key.get_ref(), &key.span(), value)?);
                }
                entries.sort_by_key(|entry| entry.key_span.start);
                NodeValue::Table(entries)
            }
        };
        Ok(Self {
            key: key.to_owned(),
            key_span: key_span.clone(),
            span,
            value,
        })
    }

    /// The entries of a table; none for anything else.
    pub fn entries(&self) -> &[Self] {
        match &self.value {
            NodeValue::Table(entries) => entries,
            _ => &[],
        }
    }
}

/// The parser's error, with help for what word processors and Windows paths do to a file.
fn syntax_error(text: &str, cause: &toml::de::Error) -> Error {
    let span = cause.span().unwrap_or(0..0);
    let error = Error::new(format!("this is not valid TOML: {}", cause.message())).at(&span);
    let Some(before) = text.get(..span.start) else {
        return error;
    };
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        error.help("use straight quotes (\"), not typographic ones")
    } else if line.contains('\\') {
        error.help("write a path with forward slashes, or between single quotes")
    } else if line.contains('\u{a0}') {
        error.help("the line holds a non-breaking space; replace it by an ordinary one")
    } else {
        error
    }
}
