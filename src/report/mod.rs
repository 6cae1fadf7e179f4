//! Results as terminal tables, CSV, Markdown, LaTeX, HTML and plots.

pub mod check;
mod compare;
pub mod csv;
mod digits;
pub mod document;
mod fit;
mod fit_files;
mod manifest;
mod pivot;
mod plot;
pub mod render;
mod run;
pub mod run_files;
mod run_reader;

use rayon::prelude::*;

pub use fit_files::{load_fit, open_for_fit, publish_fit};
pub use manifest::Timing;

use crate::error::Result;
use crate::store::Staging;
use document::{Document, Element};

/// A file's name, and how to make it.
type Output<'a> = (&'a str, &'a (dyn Fn() -> String + Sync));

/// Writes a document as `<stem>.md`, `<stem>.tex` and report.html, its figures as SVG files, and
/// any other files, all at once so that output does not hold up a run on many threads.
fn stage_all(staging: &mut Staging, stem: &str, document: &Document, others: &[Output]) -> Result<()> {
    let (markdown, latex) = (format!("{stem}.md"), format!("{stem}.tex"));
    let renderings: [Output; 3] = [
        (&markdown, &|| render::markdown(document)),
        (&latex, &|| render::latex(document)),
        ("report.html", &|| render::html(document)),
    ];
    let outputs: Vec<&Output> = others.iter().chain(&renderings).collect();
    let texts: Vec<String> = outputs.par_iter().with_max_len(1).map(|output| output.1()).collect();
    outputs.iter().zip(texts).try_for_each(|(output, text)| staging.write(output.0, text.as_bytes()))?;
    document.elements.iter().try_for_each(|block| match block {
        Element::Figure(figure) => staging.write(&format!("plots/{}.svg", figure.name), figure.svg.as_bytes()),
        _ => Ok(()),
    })
}
