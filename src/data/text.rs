//! The encodings that people's text files come in.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The encoding that a byte-order mark declares, or the UTF-16 that zero bytes give away.
pub fn declared(start: &[u8]) -> Option<&'static Encoding> {
    let start = &start[..start.len().min(200)];
    let zeros = |offset| {
        start
            .iter()
            .skip(offset)
            .step_by(2)
            .filter(|byte| **byte == 0)
            .count()
    };
    match Encoding::for_bom(start) {
        Some((encoding, _)) => Some(encoding),
        None if zeros(1) * 3 > start.len() => Some(UTF_16LE),
        None if zeros(0) * 3 > start.len() => Some(UTF_16BE),
        None => None,
    }
}

/// UTF-8 if the bytes are that, and otherwise Windows-1252.
pub fn eight_bit(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::Borrowed,
    )
}

/// The first line that is not UTF-8, in a file that declares no encoding and so has it guessed.
pub fn first_guessed_line(bytes: &[u8]) -> Option<usize> {
    if declared(bytes).is_some() {
        return None;
    }
    let sound = &bytes[..str::from_utf8(bytes).err()?.valid_up_to()];
    Some(1 + decode(sound).matches('\n').count())
}

/// The [decoded](decode) text of a file that may have at most so many bytes.
pub fn read(path: &Path, most_bytes: u64) -> io::Result<String> {
    Ok(decode(&read_bytes(path, most_bytes)?))
}

pub fn read_bytes(path: &Path, most_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(most_bytes + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > most_bytes {
        return Err(io::Error::other(format!(
            "such a file may not exceed the limit of {} MB",
            most_bytes >> 20
        )));
    }
    Ok(bytes)
}

/// A whole file's text, with every line ending as a line feed.
pub fn decode(bytes: &[u8]) -> String {
    let text =
        declared(bytes).map_or_else(|| eight_bit(bytes), |encoding| encoding.decode(bytes).0);
    text.trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

/// A field without the visible and invisible space around it.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

/// Whether a spreadsheet would take the text for a formula, with or without its leading
/// apostrophes.
pub fn is_risky(text: &str) -> bool {
    text.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// The text of a CSV file that simeq wrote, without the apostrophe that guards a risky one.
pub fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'')
        .filter(|rest| is_risky(rest))
        .unwrap_or(text)
}
