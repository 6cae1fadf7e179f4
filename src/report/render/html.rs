//! One self-contained page: no scripts, and nothing fetched.

use super::printable::printable;
use crate::report::document::{Alignment, Document, Element, Entry, MARK, TextRow, TextTable};

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"#;

/// The style of the page's body, and that of what is in it.
const BODY_STYLE: &str = "max-width: 64rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.5 \
                          system-ui, sans-serif; color: #1a1a1a; background: #fff; overflow-wrap: \
                          anywhere";
const STYLE: &str = include_str!("style.css");

pub fn html(document: &Document) -> String {
    let title = escaped(&document.title);
    let style = format!("<style>\nbody {{ {BODY_STYLE} }}\n{STYLE}</style>");
    let mut page = format!("{HEAD}{style}\n<title>{title}</title>\n</head>\n<body>\n");
    page += &format!("<h1>{title}</h1>\n<nav>");
    for (i, block) in document.elements.iter().enumerate() {
        if let Element::Heading(text) = block {
            page += &format!("<a href=\"#section-{i}\">{}</a> ", escaped(text));
        }
    }
    page + "</nav>\n" + &elements(document) + "</body>\n</html>\n"
}

/// The same for another page to hold, such as a notebook. Its style reaches nothing else there, and
/// MathJax is told to leave users' dollar signs alone.
pub fn html_fragment(document: &Document) -> String {
    const CLASSES: &str = "simeq-report tex2jax_ignore mathjax_ignore";
    let style = format!("<style>\n.simeq-report {{ {BODY_STYLE};\n{STYLE}}}\n</style>");
    let title = escaped(&document.title);
    format!(
        "<div class=\"{CLASSES}\">\n{style}\n<h1>{title}</h1>\n{}</div>\n",
        elements(document)
    )
}

fn elements(document: &Document) -> String {
    let mut page = String::new();
    for (i, block) in document.elements.iter().enumerate() {
        page += &match block {
            Element::Heading(text) => format!("<h2 id=\"section-{i}\">{}</h2>\n", escaped(text)),
            Element::Paragraph(text) => format!("<p>{}</p>\n", escaped(text)),
            Element::Lines(lines) => format!(
                "<ul>\n{}</ul>\n",
                lines
                    .iter()
                    .map(|line| format!("<li>{}</li>\n", escaped(line)))
                    .collect::<String>()
            ),
            Element::Table(found) => table(found),
            Element::Figure(figure) => {
                format!(
                    "<figure>\n{}<figcaption>{}</figcaption>\n</figure>\n",
                    figure.svg,
                    escaped(&figure.caption)
                )
            }
        };
    }
    page
}

fn escaped(text: &str) -> String {
    let text = printable(text);
    if !text.contains(['&', '<', '>', '"']) {
        return text.into_owned();
    }
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn entry(entry: &Entry, alignment: Alignment) -> String {
    // Figure spaces are as wide as digits.
    let [_, inner, outer] = alignment
        .padding(entry)
        .map(|count| "\u{2007}".repeat(count));
    let error = entry
        .error
        .as_ref()
        .map_or(String::new(), |error| format!("<span> ({error})</span>"));
    format!(
        "<td>{}{}{inner}{error}{outer}</td>",
        escaped(&entry.value),
        if entry.marked { MARK } else { "" }
    )
}

fn table(table: &TextTable) -> String {
    let mut text = format!(
        "<p class=\"caption\">{}</p>\n<div class=\"scroll\"><table>\n<thead>\n",
        escaped(&table.caption)
    );
    for level in 0..table.levels().max(1) {
        text += "<tr>";
        for heading in &table.stub {
            text += &format!(
                "<th class=\"label\">{}</th>",
                if level + 1 < table.levels() {
                    String::new()
                } else {
                    escaped(heading)
                }
            );
        }
        for (heading, span) in table.spans(level, 0..table.columns.len()) {
            text += &format!("<th colspan=\"{span}\">{}</th>", escaped(heading));
        }
        text += "</tr>\n";
    }
    text += "</thead>\n<tbody>\n";
    let alignments = table.alignments();
    for (TextRow { labels, entries }, starts_group) in table.rows.iter().zip(table.group_starts()) {
        text += if starts_group {
            "<tr class=\"group\">"
        } else {
            "<tr>"
        };
        for label in labels.iter() {
            text += &format!("<td class=\"label\">{}</td>", escaped(label));
        }
        for (found, alignment) in entries.iter().zip(&alignments) {
            text += &entry(found, *alignment);
        }
        text += "</tr>\n";
    }
    text + "</tbody>\n</table></div>\n"
}
