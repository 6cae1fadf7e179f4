//! A LaTeX document with booktabs tables, which pdflatex compiles as it stands.

use std::ops::Range;

use super::latex_text::latex_text as escaped;
use crate::report::document::{Alignment, Document, Element, Entry, TextRow, TextTable};

const PREAMBLE: &str = r"\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs}
\usepackage{longtable}
\setlength{\tabcolsep}{4pt}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\begin{document}
";

/// The characters of a table that fit across the page.
const WIDTH: usize = 118;

pub fn latex(document: &Document) -> String {
    let block = |block: &Element| match block {
        Element::Heading(text) | Element::FoldingHeading(text) => {
            Some(format!("\\subsection*{{{}}}\n", escaped(text)))
        }
        Element::Paragraph(text) => Some(format!("{}\n", escaped(text))),
        Element::Lines(lines) => Some(
            lines
                .iter()
                .map(|line| format!("\\mbox{{}}{}", escaped(line)))
                .collect::<Vec<_>>()
                .join("\\\\\n")
                + "\n",
        ),
        Element::Table(found) => Some(table(found)),
        Element::Figure(_) | Element::Explorer(_) => None,
    };
    let body: Vec<String> = document.elements.iter().filter_map(block).collect();
    format!(
        "{PREAMBLE}\\section*{{{}}}\n\n{}\n\\end{{document}}\n",
        escaped(&document.title),
        body.join("\n")
    )
}

fn number(text: &str) -> String {
    match (text.parse::<f64>(), text.strip_prefix('-')) {
        (Ok(_), Some(rest)) => format!("$-${rest}"),
        (Ok(_), None) => text.to_owned(),
        _ => escaped(text),
    }
}

fn entry(entry: &Entry, alignment: Alignment) -> String {
    let phantom = |count: usize| {
        if count == 0 {
            String::new()
        } else {
            format!("\\phantom{{{}}}", "0".repeat(count))
        }
    };
    let [_, inner, outer] = alignment.padding(entry);
    let error = entry
        .error
        .as_ref()
        .map_or(String::new(), |error| format!(" ({error})"));
    format!(
        "{}{}{}{error}{}",
        number(&entry.value),
        if entry.marked { r"$^\dagger$" } else { "" },
        phantom(inner),
        phantom(outer)
    )
}

fn table(table: &TextTable) -> String {
    let alignments = table.alignments();
    table
        .panels(&alignments, WIDTH)
        .into_iter()
        .map(|columns| panel(table, &alignments, columns))
        .collect()
}

fn panel(table: &TextTable, alignments: &[Alignment], columns: Range<usize>) -> String {
    let stub = table.stub.len();
    let count = columns.len();
    let line = |cells: Vec<String>| cells.join(" & ") + " \\\\\n";
    let mut text = format!(
        "\\begingroup\\footnotesize\n\\begin{{longtable}}{{{}{}}}\n",
        "l".repeat(stub),
        "r".repeat(count)
    );
    if !table.caption.is_empty() {
        text += &format!(
            "\\multicolumn{{{}}}{{l}}{{\\textbf{{{}}}}} \\\\\n",
            stub + count,
            escaped(&table.caption)
        );
    }
    text += "\\toprule\n";
    for level in 0..table.levels().max(1) {
        let is_last = level + 1 >= table.levels();
        let spans = table.spans(level, columns.clone());
        let labels = table.stub.iter().map(|heading| {
            if is_last {
                escaped(heading)
            } else {
                String::new()
            }
        });
        text += &line(
            labels
                .chain(spans.iter().map(|(heading, span)| {
                    format!("\\multicolumn{{{span}}}{{c}}{{{}}}", escaped(heading))
                }))
                .collect(),
        );
        if !is_last {
            let mut first = stub + 1;
            for (_, span) in &spans {
                text += &format!("\\cmidrule(lr){{{first}-{}}}\n", first + span - 1);
                first += span;
            }
        }
    }
    text += "\\midrule\n\\endhead\n\\bottomrule\n\\endfoot\n";
    for (i, (TextRow { labels, entries }, starts_group)) in
        table.rows.iter().zip(table.group_starts()).enumerate()
    {
        text += if starts_group { "\\addlinespace\n" } else { "" };
        let repeated = table.repeated(i);
        let labels = labels.iter().enumerate().map(|(j, label)| {
            if j < repeated {
                String::new()
            } else {
                number(label)
            }
        });
        text += &line(
            labels
                .chain(columns.clone().map(|j| entry(&entries[j], alignments[j])))
                .collect(),
        );
    }
    text + "\\end{longtable}\n\\endgroup\n"
}
