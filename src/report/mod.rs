//! What people read: tables for the terminal, Markdown, LaTeX, HTML and plots.

mod check;
pub mod choices;
mod compare;
mod digits;
mod distinct;
pub mod document;
mod embedded;
mod findings;
mod fit;
mod pivot;
#[cfg(feature = "plots")]
mod plot;
#[cfg(not(feature = "plots"))]
#[path = "no_plots.rs"]
mod plot;
pub mod publish;
pub mod render;
mod responses;
mod run;
mod run_tables;
mod strength;
pub mod verdict;
