//! Passes over the rows of a sample, in the widest vectors that the CPU offers at run time.
//!
//! A sample is tall and thin, and its columns lie wherever they were drawn, so the kernels take
//! columns through a closure. benches/kernels.rs sets each beside its faer counterpart.

pub(super) mod columns;
mod products;

pub use columns::{combine, dot, multiply, update, vectorised};
pub use products::{BLOCK_ROWS, add_gram, add_gram_border, gram, pairs, triangle, weighted_grams};
