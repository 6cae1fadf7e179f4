//! A serde deserialiser over the tree, whose errors have a place and a hint.
//!
//! It knows three conventions. A struct named `Given` gets its value's key and places. An enum
//! whose first variant is `Plain` takes the other, `Table` or `List`, where the value has that
//! type. Any other enum is a choice of words, which errors call by the enum's name.

use std::cell::RefCell;
use std::fmt;

use serde::de::value::{SeqDeserializer, StrDeserializer};
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Expected, Unexpected, Visitor,
};

use super::tree::{Node, NodeValue};
use crate::error::{Error, Result, Span};

const GIVEN: &str = "Given";
/// The name of a struct all of whose fields are read before its other keys.
pub const METHOD: &str = "MethodKeys";
const PLAIN: &str = "Plain";
const TABLE: &str = "Table";
const LIST: &str = "List";
/// What separates an error's message from its help on the way through serde.
const HELP: &str = "\n= help: ";

/// A part of the file, with the text of every expression that stands for a number in it.
pub struct Read<T> {
    pub keys: T,
    pub expressions: Vec<String>,
}

/// Reads the keys of `T` from the top of a file, whose keys may be any of `top_level`.
pub fn read<T: DeserializeOwned>(root: &Node, top_level: &[String]) -> Result<Read<T>> {
    let context = Context {
        top_level,
        expressions: RefCell::default(),
    };
    let keys = T::deserialize(Reader {
        node: root,
        context: &context,
    })
    .map_err(Fault::into_error)?;
    Ok(Read {
        keys,
        expressions: context.expressions.into_inner(),
    })
}

/// An error with its help, as one that a `Deserialize` can return.
pub fn refusal<E: de::Error>(error: &Error) -> E {
    match error.hint() {
        Some(help) => E::custom(format!("{}{HELP}{help}", error.message())),
        None => E::custom(error.message()),
    }
}

struct Context<'a> {
    top_level: &'a [String],
    expressions: RefCell<Vec<String>>,
}

#[derive(Debug)]
enum Fault {
    /// The value has the wrong type. This is what it should be.
    Expected(String),
    Other(Error),
}

impl Fault {
    fn into_error(self) -> Error {
        match self {
            Self::Expected(expected) => Error::new(format!("expected {expected}")),
            Self::Other(error) => error,
        }
    }

    fn at(self, span: &Span) -> Self {
        Self::Other(self.into_error().at(span))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Expected(expected) => write!(f, "expected {expected}"),
            Self::Other(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(text: T) -> Self {
        let text = text.to_string();
        match text.rsplit_once(HELP) {
            Some((message, help)) => Self::Other(Error::new(message).help(help)),
            None => Self::Other(Error::new(text)),
        }
    }

    fn invalid_type(_: Unexpected, expected: &dyn Expected) -> Self {
        Self::Expected(expected.to_string())
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::Other(Error::unknown("key", key, known))
    }
}

fn expected<T>(what: &str) -> Result<T, Fault> {
    Err(Fault::Expected(what.to_owned()))
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    node: &'a Node,
    context: &'a Context<'a>,
}

impl<'a> Reader<'a> {
    fn child<'de, S: DeserializeSeed<'de>>(
        self,
        node: &'a Node,
        seed: S,
    ) -> Result<S::Value, Fault> {
        seed.deserialize(Reader { node, ..self })
            .map_err(|fault| fault.at(&node.span))
    }

    /// A table's entries. The `leading` keys come first, since they may say what the others can be.
    fn table(self, leading: &[&str]) -> Result<TableAccess<'a>, Fault> {
        let NodeValue::Table(entries) = &self.node.value else {
            return expected("a table");
        };
        let mut entries: Vec<&Node> = entries.iter().collect();
        entries.sort_by_key(|entry| {
            leading
                .iter()
                .position(|key| *key == entry.key)
                .unwrap_or(leading.len())
        });
        Ok(TableAccess {
            table: self,
            waiting: entries.into_iter(),
            current: self.node,
        })
    }
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Fault;

    /// Only a number or its expression may be of more than one type without saying so.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match &self.node.value {
            NodeValue::Integer(integer) => visitor.visit_i128(*integer),
            NodeValue::Float(float) => visitor.visit_f64(*float),
            NodeValue::Text(text) => {
                self.context.expressions.borrow_mut().push(text.clone());
                visitor.visit_str(text)
            }
            _ => Err(de::Error::invalid_type(Unexpected::Unit, &visitor)),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.node.value {
            NodeValue::Flag(flag) => visitor.visit_bool(flag),
            _ => expected("true or false"),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.node.value {
            NodeValue::Integer(integer) => visitor.visit_f64(integer as f64),
            NodeValue::Float(float) => visitor.visit_f64(float),
            _ => expected("a number"),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match &self.node.value {
            NodeValue::Text(text) => visitor.visit_str(text),
            _ => expected("text between quotes"),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match &self.node.value {
            NodeValue::List(items) => visitor.visit_seq(ListAccess {
                list: self,
                waiting: items.iter(),
            }),
            _ => expected("a list in square brackets"),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_map(self.table(&[])?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        if name == GIVEN {
            return visitor.visit_seq(GivenAccess {
                given: self,
                field: 0,
            });
        }
        let leading = if name == METHOD {
            fields.len()
        } else {
            fields.len().min(1)
        };
        visitor.visit_map(self.table(&fields[..leading])?)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        if let [PLAIN, other] = *variants {
            return visitor.visit_enum(UnionAccess { union: self, other });
        }
        match &self.node.value {
            NodeValue::Text(word) if variants.contains(&word.as_str()) => {
                visitor.visit_enum(StrDeserializer::new(word))
            }
            NodeValue::Text(word) => Err(Fault::Other(Error::unknown(name, word, variants))),
            _ => expected("text between quotes"),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 char str bytes byte_buf unit unit_struct newtype_struct tuple
        tuple_struct identifier
    }
}

struct TableAccess<'a> {
    table: Reader<'a>,
    waiting: std::vec::IntoIter<&'a Node>,
    /// The entry whose key was read last.
    current: &'a Node,
}

impl<'de> de::MapAccess<'de> for TableAccess<'_> {
    type Error = Fault;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Fault> {
        let Some(entry) = self.waiting.next() else {
            return Ok(None);
        };
        self.current = entry;
        let Node { key, key_span, .. } = entry;
        seed.deserialize(StrDeserializer::<Fault>::new(key))
            .map(Some)
            .map_err(|fault| {
                let mut error = fault.into_error().at(key_span);
                if self.table.context.top_level.contains(key) {
                    error = error.help(format!(
                        "`{key}` belongs at the top of the file, before any [section]"
                    ));
                }
                Fault::Other(error)
            })
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Fault> {
        self.table.child(self.current, seed)
    }
}

struct ListAccess<'a> {
    list: Reader<'a>,
    waiting: std::slice::Iter<'a, Node>,
}

impl<'de> de::SeqAccess<'de> for ListAccess<'_> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Fault> {
        self.waiting
            .next()
            .map(|item| self.list.child(item, seed))
            .transpose()
    }
}

/// The fields of a `Given`, in their order.
struct GivenAccess<'a> {
    given: Reader<'a>,
    field: usize,
}

impl<'de> de::SeqAccess<'de> for GivenAccess<'_> {
    type Error = Fault;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Fault> {
        let Node {
            key,
            key_span,
            span,
            ..
        } = self.given.node;
        self.field += 1;
        let value = match self.field {
            1 => seed.deserialize(StrDeserializer::new(key)),
            2 => seed.deserialize(SeqDeserializer::new(
                [key_span.start, key_span.end].into_iter(),
            )),
            3 => seed.deserialize(SeqDeserializer::new([span.start, span.end].into_iter())),
            _ => seed.deserialize(self.given),
        };
        value.map(Some)
    }
}

/// A value that is plain, or of the `other` type.
struct UnionAccess<'a> {
    union: Reader<'a>,
    other: &'static str,
}

impl UnionAccess<'_> {
    fn chosen(&self) -> &'static str {
        match self.union.node.value {
            NodeValue::Table(_) if self.other == TABLE => TABLE,
            NodeValue::List(_) if self.other == LIST => LIST,
            _ => PLAIN,
        }
    }
}

impl<'de> de::EnumAccess<'de> for UnionAccess<'_> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Fault> {
        let name = StrDeserializer::<Fault>::new(self.chosen());
        Ok((seed.deserialize(name)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for UnionAccess<'_> {
    type Error = Fault;

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Fault> {
        let other = if self.other == TABLE {
            "a table"
        } else {
            "a list in square brackets"
        };
        match seed.deserialize(self.union) {
            Err(Fault::Expected(plain)) => expected(&format!("{plain}, or {other}")),
            read => read,
        }
    }

    fn unit_variant(self) -> Result<(), Fault> {
        Ok(())
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Fault> {
        self.union.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        self.union.deserialize_map(visitor)
    }
}
