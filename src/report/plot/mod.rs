//! Plots: what each shows, and drawing them as SVG.

mod chart;
mod chosen;
mod distributions;
mod explorer;
mod fit;
mod grid_axis;
mod palette;
mod run;
mod svg;
mod verdict;

pub use explorer::explorer;
pub use fit::of_fit;
pub use run::of_run;
pub use verdict::of_verdict;
