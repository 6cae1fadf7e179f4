//! One self-contained page: nothing is fetched, and only the explorer needs its script.

use std::ops::Range;

use super::printable::printable;
use crate::report::document::{
    Alignment, Document, Element, Entry, Explorer, Figure, MARK, TextRow, TextTable,
};

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
"#;

/// The style of the page's body, and that of what is in it.
const BODY_STYLE: &str = "max-width: 64rem; margin: 2rem auto; padding: 0 1rem; font: 15px/1.5 \
                          system-ui, sans-serif; color: #1a1a1a; background: #fff; overflow-wrap: \
                          anywhere";
const STYLE: &str = include_str!("style.css");

const EXPLORER_STYLE: &str = include_str!("explorer.css");
const EXPLORER_CONTROLS: &str = include_str!("explorer.html");
const EXPLORER_SCRIPT: &str = include_str!("explorer.js");

/// The bytes of a page's content, and of the figures among it. With its frame it stays under 10 MB.
const MOST_BYTES: usize = 9_500_000;
const MOST_FIGURE_BYTES: usize = 2_000_000;
const LONGEST_TITLE: usize = 1_000;
/// The characters of a table that fit across the page.
const WIDTH: usize = 135;

pub fn html(document: &Document) -> String {
    let title = title(document);
    let has_explorer = document
        .elements
        .iter()
        .any(|element| matches!(element, Element::Explorer(_)));
    let mut style = format!("body {{ {BODY_STYLE} }}\n{STYLE}");
    let mut policy = "default-src 'none'; style-src 'unsafe-inline'".to_owned();
    let mut script = String::new();
    if has_explorer {
        style += EXPLORER_STYLE;
        policy += "; script-src 'unsafe-inline'";
        script = format!("<script>\n{EXPLORER_SCRIPT}</script>\n");
    }
    let mut page =
        format!("{HEAD}<meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\">\n");
    page += &format!("<style>\n{style}</style>\n<title>{title}</title>\n</head>\n<body>\n");
    page += &format!("<h1>{title}</h1>\n<nav>");
    for (i, element) in document.elements.iter().enumerate() {
        if let Element::Heading(text) | Element::FoldingHeading(text) = element {
            page += &format!("<a href=\"#section-{i}\">{}</a> ", escaped(text));
        }
    }
    format!(
        "{page}</nav>\n{}{script}</body>\n</html>\n",
        elements(document)
    )
}

/// The same for another page to hold, such as a notebook. Its style reaches nothing else there, and
/// MathJax is told to leave users' dollar signs alone.
pub fn html_fragment(document: &Document) -> String {
    const CLASSES: &str = "simeq-report tex2jax_ignore mathjax_ignore";
    let style = format!("<style>\n.simeq-report {{ {BODY_STYLE};\n{STYLE}}}\n</style>");
    format!(
        "<div class=\"{CLASSES}\">\n{style}\n<h1>{}</h1>\n{}</div>\n",
        title(document),
        elements(document)
    )
}

fn title(document: &Document) -> String {
    escaped(&String::from_iter(
        document.title.chars().take(LONGEST_TITLE),
    ))
}

fn elements(document: &Document) -> String {
    let mut page = String::new();
    let mut figure_bytes = 0;
    let mut is_folding = false;
    let mut left_out = 0;
    for (i, element) in document.elements.iter().enumerate() {
        let html = match element {
            Element::Heading(text) | Element::FoldingHeading(text) => {
                let heading = format!("<h2 id=\"section-{i}\">{}</h2>", escaped(text));
                if is_folding {
                    page += "</details>\n";
                }
                is_folding = matches!(element, Element::FoldingHeading(_));
                page += &if is_folding {
                    format!("<details open><summary>{heading}</summary>\n")
                } else {
                    heading + "\n"
                };
                continue;
            }
            Element::Paragraph(text) => paragraph(text),
            Element::Lines(lines) => {
                let items: String = lines
                    .iter()
                    .map(|line| format!("<li>{}</li>\n", escaped(line)))
                    .collect();
                format!("<ul>\n{items}</ul>\n")
            }
            Element::Table(found) => table(found),
            Element::Figure(Figure { name, svg, .. })
                if figure_bytes + svg.len() > MOST_FIGURE_BYTES =>
            {
                paragraph(&format!("The page has no room for plots/{name}.svg."))
            }
            Element::Figure(Figure { caption, svg, .. }) => {
                figure_bytes += svg.len();
                format!(
                    "<figure>\n{svg}<figcaption>{}</figcaption>\n</figure>\n",
                    escaped(caption)
                )
            }
            Element::Explorer(found) => explorer(found),
        };
        if page.len() + html.len() <= MOST_BYTES {
            page += &html;
        } else {
            left_out += 1;
        }
    }
    if is_folding {
        page += "</details>\n";
    }
    if left_out > 0 {
        page += &paragraph(&format!(
            "To stay under 10 MB, this page leaves out {left_out} of its tables and notes. The files beside it have them."
        ));
    }
    page
}

fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escaped(text))
}

fn explorer(explorer: &Explorer) -> String {
    // These occur only within JSON's strings, where an escape cannot end the element.
    let json = explorer
        .json
        .replace('<', r"\u003c")
        .replace('>', r"\u003e")
        .replace('&', r"\u0026");
    let mut html = String::new();
    if !explorer.left_out.is_empty() {
        html = paragraph(&format!(
            "To stay small, this page leaves out {}. The CSV files have everything, and simeq report plots any of it.",
            explorer.left_out.join("; ")
        ));
    }
    format!(
        "{html}{EXPLORER_CONTROLS}<script type=\"application/json\" id=\"explorer-data\">{json}</script>\n"
    )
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
    let alignments = table.alignments();
    let mut html = format!("<p class=\"caption\">{}</p>\n", escaped(&table.caption));
    for columns in table.panels(&alignments, WIDTH) {
        html += &panel(table, &alignments, columns);
    }
    html
}

fn panel(table: &TextTable, alignments: &[Alignment], columns: Range<usize>) -> String {
    let mut text = "<div class=\"wide\"><table>\n<thead>\n".to_owned();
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
        for (heading, span) in table.spans(level, columns.clone()) {
            text += &format!("<th colspan=\"{span}\">{}</th>", escaped(heading));
        }
        text += "</tr>\n";
    }
    text += "</thead>\n<tbody>\n";
    for (TextRow { labels, entries }, starts_group) in table.rows.iter().zip(table.group_starts()) {
        text += if starts_group {
            "<tr class=\"group\">"
        } else {
            "<tr>"
        };
        for label in labels.iter() {
            text += &format!("<td class=\"label\">{}</td>", escaped(label));
        }
        for j in columns.clone() {
            text += &entry(&entries[j], alignments[j]);
        }
        text += "</tr>\n";
    }
    text + "</tbody>\n</table></div>\n"
}
