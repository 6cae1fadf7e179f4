//! Plots: what each shows, and drawing them as SVG.

mod chart;
mod fit;
mod palette;
mod run;
mod svg;

pub use fit::of_fit;
pub use run::of_run;
