//! Kernels, random streams, optimisers and distributions. No econometrics.

pub mod bordered;
pub mod cholesky;
pub mod distribution;
pub mod eigen;
pub mod kernels;
pub mod lanes;
pub mod lu;
mod matrix;
pub mod minima;
pub mod newton;
mod operators;
mod pool;
pub mod qr;
pub mod random;
pub mod scalar;
mod small;

pub use cholesky::Cholesky;
pub use matrix::{Matrix, dot, norm};

#[cfg(test)]
mod tests;
