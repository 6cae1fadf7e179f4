//! GitHub-flavoured Markdown.

use super::printable::printable;
use crate::report::document::{Document, Element, Entry, MARK, TextRow, TextTable};

pub fn markdown(document: &Document) -> String {
    let block = |block: &Element| match block {
        Element::Heading(text) | Element::FoldingHeading(text) => {
            Some(format!("## {}\n", escaped(text)))
        }
        Element::Paragraph(text) => Some(format!("{}\n", opening(text))),
        Element::Lines(lines) => Some(
            lines
                .iter()
                .map(|line| format!("- {}\n", opening(line)))
                .collect(),
        ),
        Element::Table(found) => Some(table(found)),
        Element::Figure(_) | Element::Explorer(_) => None,
    };
    [format!("# {}\n", escaped(&document.title))]
        .into_iter()
        .chain(document.elements.iter().filter_map(block))
        .collect::<Vec<_>>()
        .join("\n")
}

fn escaped(text: &str) -> String {
    let characters: Vec<char> = printable(text).chars().collect();
    let mut escaped = String::with_capacity(text.len());
    for (i, &c) in characters.iter().enumerate() {
        // An underscore within a word is no emphasis.
        let within_word = i > 0
            && characters[i - 1].is_alphanumeric()
            && characters
                .get(i + 1)
                .is_some_and(|next| next.is_alphanumeric());
        match c {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '_' if within_word => escaped.push(c),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '#' | '~' | '$' => escaped.extend(['\\', c]),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// Text at the start of a line, where it must not look like a list or a rule.
fn opening(text: &str) -> String {
    let text = escaped(text.trim_start());
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
    let markers: &[char] = if digits.is_empty() {
        &['-', '+', '=']
    } else {
        &['.', ')']
    };
    if rest.starts_with(markers) {
        format!("{digits}\\{rest}")
    } else {
        text
    }
}

fn table(table: &TextTable) -> String {
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let entry = |entry: &Entry| {
        let error = entry
            .error
            .as_ref()
            .map_or(String::new(), |error| format!(" ({error})"));
        format!(
            "{}{}{error}",
            escaped(&entry.value),
            if entry.marked { MARK } else { "" }
        )
    };
    let mut text = if table.caption.is_empty() {
        String::new()
    } else {
        format!("**{}**\n\n", escaped(table.caption.trim()))
    };
    text += &line(
        table
            .stub
            .iter()
            .map(|heading| escaped(heading))
            .chain(
                table
                    .columns
                    .iter()
                    .map(|levels| escaped(&levels.join(", "))),
            )
            .collect(),
    );
    text += &line(
        table
            .stub
            .iter()
            .map(|_| ":--".to_owned())
            .chain(table.columns.iter().map(|_| "--:".to_owned()))
            .collect(),
    );
    for TextRow { labels, entries } in &table.rows {
        text += &line(
            labels
                .iter()
                .map(|label| escaped(label))
                .chain(entries.iter().map(entry))
                .collect(),
        );
    }
    text
}
