//! The columns of a table of results, defined once for its CSV file and for its table in memory.

use std::borrow::Cow;

use super::results::number_text;
use crate::data::{Column, Table};

/// How to get each column's value from a row of type `R`.
pub struct Columns<'a, R> {
    names: Vec<String>,
    getters: Vec<Getter<'a, R>>,
}

type TextGetter<'a, R> = Box<dyn Fn(&R) -> Cow<str> + 'a>;

enum Getter<'a, R> {
    Text(TextGetter<'a, R>),
    /// NaN where it is undefined.
    Number(Box<dyn Fn(&R) -> f64 + 'a>),
    Spelled(Box<dyn Fn(&R) -> &str + 'a>),
}

impl<'a, R> Columns<'a, R> {
    pub fn new() -> Self {
        Self {
            names: Vec::new(),
            getters: Vec::new(),
        }
    }

    fn add(&mut self, name: &str, getter: Getter<'a, R>) {
        self.names.push(name.to_owned());
        self.getters.push(getter);
    }

    pub fn text(&mut self, name: &str, get: impl Fn(&R) -> &str + 'a) {
        self.add(
            name,
            Getter::Text(Box::new(move |row| Cow::Borrowed(get(row)))),
        );
    }

    /// Text that the row does not hold as it is.
    pub fn composed(&mut self, name: &str, get: impl Fn(&R) -> String + 'a) {
        self.add(
            name,
            Getter::Text(Box::new(move |row| Cow::Owned(get(row)))),
        );
    }

    pub fn number<N: Into<Option<f64>>>(&mut self, name: &str, get: impl Fn(&R) -> N + 'a) {
        self.add(
            name,
            Getter::Number(Box::new(move |row| get(row).into().unwrap_or(f64::NAN))),
        );
    }

    pub fn count<N: Into<Option<usize>>>(&mut self, name: &str, get: impl Fn(&R) -> N + 'a) {
        self.number(name, move |row| get(row).into().map(|count| count as f64));
    }

    /// A number that the row holds as text.
    pub fn spelled(&mut self, name: &str, get: impl Fn(&R) -> &str + 'a) {
        self.add(name, Getter::Spelled(Box::new(get)));
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Hands a row's fields to `write`, each with whether it is text and not a number.
    pub fn fields<E>(
        &self,
        row: &R,
        mut write: impl FnMut(&str, bool) -> Result<(), E>,
    ) -> Result<(), E> {
        for getter in &self.getters {
            match getter {
                Getter::Text(get) => write(&get(row), true)?,
                Getter::Spelled(get) => write(get(row), false)?,
                Getter::Number(get) => match get(row) {
                    undefined if undefined.is_nan() => write("", false)?,
                    value => write(&number_text(value), false)?,
                },
            }
        }
        Ok(())
    }
}

/// Where rows go. It may be written to several times, always with the same columns.
pub trait Sink {
    fn write<R>(&mut self, columns: &Columns<R>, rows: impl IntoIterator<Item = R>);

    /// Whether further rows would be lost.
    fn has_failed(&self) -> bool {
        false
    }
}

impl Sink for Table {
    fn write<R>(&mut self, columns: &Columns<R>, rows: impl IntoIterator<Item = R>) {
        if self.columns().len() == 0 {
            for (name, getter) in columns.names.iter().zip(&columns.getters) {
                match getter {
                    Getter::Text(_) => self.push(name, Column::Texts(Vec::new())),
                    Getter::Number(_) | Getter::Spelled(_) => {
                        self.push(name, Column::Numbers(Vec::new()))
                    }
                }
            }
        }
        for row in rows {
            for (column, getter) in self.columns_mut().iter_mut().zip(&columns.getters) {
                match (column, getter) {
                    (Column::Texts(texts), Getter::Text(get)) => texts.push(get(&row).into_owned()),
                    (Column::Numbers(numbers), Getter::Number(get)) => numbers.push(get(&row)),
                    (Column::Numbers(numbers), Getter::Spelled(get)) => {
                        numbers.push(get(&row).parse().unwrap_or(f64::NAN))
                    }
                    _ => unreachable!("a table is always written with the same columns"),
                }
            }
        }
    }
}

/// Some rows with their columns.
pub struct Sheet<'a, R> {
    pub columns: Columns<'a, R>,
    pub rows: Vec<R>,
}

impl<R> Sheet<'_, R> {
    pub fn table(self) -> Table {
        let mut table = Table::new();
        table.write(&self.columns, self.rows);
        table
    }
}
