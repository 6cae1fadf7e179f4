//! Reports and plots for a program to show itself, as a notebook does.

use super::document::{Document, Element, Figure};
use super::{fit, plot, render, run};
use crate::store::fit::Fit;
use crate::store::results::Results;

impl Results {
    /// The report's tables and plots, as an element for another page. It has no script.
    pub fn to_html(&self) -> String {
        render::html_fragment(&run::document(self, plot::of_run(self)))
    }

    /// The report's plots; none without the feature `plots`.
    pub fn plots(&self) -> Vec<Figure> {
        plots(run::document(self, plot::of_run(self)))
    }
}

impl Fit {
    /// The content of report.html, as an element for another page.
    pub fn to_html(&self) -> String {
        render::html_fragment(&fit::document(self, true))
    }

    /// The report's plots; none without the feature `plots`.
    pub fn plots(&self) -> Vec<Figure> {
        plots(fit::document(self, true))
    }
}

fn plots(document: Document) -> Vec<Figure> {
    let mut plots = Vec::new();
    for element in document.elements {
        if let Element::Figure(figure) = element {
            plots.push(figure);
        }
    }
    plots
}
