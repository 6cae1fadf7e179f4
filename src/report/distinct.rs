//! Values without their repetitions.

use std::hash::Hash;

use indexmap::IndexSet;

/// The values in their order of appearance, each once.
pub fn distinct<T: Eq + Hash>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    IndexSet::<T>::from_iter(values).into_iter().collect()
}
