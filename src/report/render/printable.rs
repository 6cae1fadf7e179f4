//! Users' text without what would upset a terminal or a file.

/// The text with line breaks, escapes and other control characters as spaces.
pub fn printable(text: &str) -> std::borrow::Cow<'_, str> {
    let unprintable = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    if text.contains(unprintable) {
        text.replace(unprintable, " ").into()
    } else {
        text.into()
    }
}
