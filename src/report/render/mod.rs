//! One file for each format that a document can take. In all of them users' text stays text.

mod html;
mod latex;
mod markdown;
mod text;

pub use html::html;
pub use latex::latex;
pub use markdown::markdown;
pub use text::{text, wrapped};

/// The text with line breaks, escapes and other control characters as spaces.
pub fn printable(text: &str) -> std::borrow::Cow<'_, str> {
    let unprintable = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    if text.contains(unprintable) { text.replace(unprintable, " ").into() } else { text.into() }
}
