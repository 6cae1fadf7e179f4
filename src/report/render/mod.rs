//! One file for each format that a document can take. In all of them users' text stays text.

mod html;
mod latex;
mod latex_text;
mod markdown;
mod printable;
mod text;

pub use html::{html, html_fragment};
pub use latex::latex;
#[cfg(feature = "plots")]
pub use latex_text::latex_text;
pub use markdown::markdown;
pub use printable::printable;
pub use text::{text, wrapped};
