//! Values as the structs of a model file hold them.

use crate::experiment::file::{Given, List, Number, Optional, OrList};

pub fn stated<T>(value: T) -> Optional<T> {
    Some(Given::new(value))
}

/// A key for a list, which is left out if the list is empty.
pub fn listed<T>(items: impl IntoIterator<Item = T>) -> Optional<List<T>> {
    let list: List<T> = items.into_iter().map(Given::new).collect();
    if list.is_empty() { None } else { stated(list) }
}

pub fn single(value: Number) -> OrList<Number, Number> {
    OrList::Plain(Given::new(value))
}

pub fn axis(values: impl IntoIterator<Item = f64>) -> OrList<Number, Number> {
    OrList::List(
        values
            .into_iter()
            .map(|value| Given::new(value.into()))
            .collect(),
    )
}

pub fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}
