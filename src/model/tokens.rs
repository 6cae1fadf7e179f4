//! Text to tokens.

use super::expression::is_name_char;
use crate::error::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Number(f64),
    Name(String),
    Symbol(&'static str),
    /// Between quotes. Only a condition on the data may have it.
    Text(String),
}

const SYMBOLS: [&str; 22] = [
    "<=", ">=", "==", "!=", "**", "+", "-", "*", "/", "^", "(", ")", ",", "~", "|", ":", "=", "<",
    ">", ".", "&", "!",
];

/// A term's name: its text without spaces and backticks. Spaces inside backticks stay.
pub fn term_name(text: &str) -> String {
    let pieces = text.split('`').enumerate();
    pieces
        .map(|(i, piece)| {
            if i % 2 == 1 {
                piece.to_owned()
            } else {
                piece.split_whitespace().collect()
            }
        })
        .collect()
}

/// The trimmed pieces between the separators that no brackets or backticks enclose.
pub fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut pieces = Vec::new();
    let mut start = 0;
    let mut depth = 0usize;
    let mut is_quoted = false;
    for (place, c) in text.char_indices() {
        match c {
            '`' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '(' | '[' => depth += 1,
            ')' | ']' => depth = depth.saturating_sub(1),
            _ if depth == 0 && (c == separator || separator == ' ' && c.is_whitespace()) => {
                pieces.push(text[start..place].trim());
                start = place + c.len_utf8();
            }
            _ => {}
        }
    }
    pieces.push(text[start..].trim());
    pieces
}

/// The first token of `text`, and its length in bytes.
pub fn first_token(text: &str, coefficients: bool) -> Result<(Token, usize)> {
    let starts_number = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
    if starts_number(text.strip_prefix('.').unwrap_or(text)) {
        return number(text);
    }
    if let Some(quoted) = text.strip_prefix('`') {
        return match quoted.split_once('`') {
            Some((name, _)) if !name.is_empty() => {
                Ok((Token::Name(name.to_owned()), name.len() + 2))
            }
            _ => Err(Error::new(
                "a backtick must be followed by a name and a closing backtick",
            )),
        };
    }
    if let Some(quote @ ('"' | '\'')) = text.chars().next()
        && let Some((quoted, _)) = text[1..].split_once(quote)
    {
        return Ok((Token::Text(quoted.to_owned()), quoted.len() + 2));
    }
    if text.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        let mut len = text.find(|c| !is_name_char(c)).unwrap_or(text.len());
        if coefficients && text[..len].contains('.') {
            len = coefficient_length(text);
        }
        return Ok((Token::Name(term_name(&text[..len])), len));
    }
    let symbol = SYMBOLS.iter().find(|symbol| text.starts_with(**symbol));
    symbol
        .map(|symbol| (Token::Symbol(symbol), symbol.len()))
        .ok_or_else(|| {
            let character: String = text.chars().take(1).collect();
            Error::new(format!("unexpected character `{character}`"))
                .help("put an unusual name between backticks")
        })
}

fn number(text: &str) -> Result<(Token, usize)> {
    let bytes = text.as_bytes();
    let continues = |i: usize| match bytes[i] {
        b'+' | b'-' => matches!(bytes[i - 1], b'e' | b'E'),
        byte => byte.is_ascii_alphanumeric() || byte == b'.',
    };
    let len = (1..bytes.len())
        .find(|&i| !continues(i))
        .unwrap_or(bytes.len());
    match text[..len].parse() {
        Ok(value) if f64::is_finite(value) => Ok((Token::Number(value), len)),
        _ => Err(
            Error::new(format!("`{}` is not a number", &text[..len])).help(
                "write a product with `*`, and a name that starts with a digit between backticks",
            ),
        ),
    }
}

fn coefficient_length(text: &str) -> usize {
    let mut depth = 0usize;
    let mut quoted = false;
    let ends = |c: char| {
        match c {
            '`' => quoted = !quoted,
            _ if quoted => {}
            '(' => depth += 1,
            ')' if depth > 0 => depth -= 1,
            _ => return depth == 0 && !is_name_char(c) && c != ':',
        }
        false
    };
    text.find(ends).unwrap_or(text.len())
}
