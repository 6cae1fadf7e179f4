//! Plain text for a terminal, never wider than 100 columns.

use std::ops::Range;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::printable::printable;
use crate::report::document::{
    Alignment, Document, Element, Entry, MARK, TextRow, TextTable, panels,
};

const WIDTH: usize = 100;
const GAP: usize = 2;

pub fn text(document: &Document) -> String {
    let title = (!document.title.is_empty()).then(|| wrapped(&document.title, ""));
    let block = |block: &Element| match block {
        Element::Heading(text) | Element::FoldingHeading(text) | Element::Paragraph(text) => {
            Some(wrapped(text, ""))
        }
        Element::Lines(lines) => Some(lines.iter().map(|line| wrapped(line, "  ")).collect()),
        Element::Table(found) => Some(table(found)),
        Element::Figure(_) | Element::Explorer(_) => None,
    };
    title
        .into_iter()
        .chain(document.elements.iter().filter_map(block))
        .collect::<Vec<_>>()
        .join("\n")
}

/// The text in lines that fit. With an indent, lines after the first get it twice.
pub fn wrapped(text: &str, indent: &str) -> String {
    let mut lines = indent.to_owned();
    let mut used = indent.len();
    let hanging = 2 * indent.len();
    for word in printable(text).split_inclusive(' ') {
        let mut breaks = used > hanging && used + word.trim_end().width() > WIDTH;
        for c in word.chars() {
            if std::mem::take(&mut breaks) || c != ' ' && used + c.width().unwrap_or(0) > WIDTH {
                lines = format!("{}\n{indent}{indent}", lines.trim_end());
                used = hanging;
            }
            lines.push(c);
            used += c.width().unwrap_or(0);
        }
    }
    lines.trim_end().to_owned() + "\n"
}

/// The text cut to a width, and the blanks that would fill that width.
fn fitted(text: &str, width: usize) -> (String, String) {
    let mut text = printable(text).into_owned();
    if text.width() > width {
        while text.width() + 1 > width && text.pop().is_some() {}
        text.push('\u{2026}');
    }
    let blanks = " ".repeat(width.saturating_sub(text.width()));
    (text, blanks)
}

/// How a table is laid out.
struct TextFrame<'a> {
    table: &'a TextTable,
    /// The leading labels that become a line above their group, to leave room for the numbers.
    folded: usize,
    stub: Vec<usize>,
    alignments: Vec<Alignment>,
    widths: Vec<usize>,
}

fn table(table: &TextTable) -> String {
    let alignments = table.alignments();
    let heading = |j: usize| {
        table.columns[j]
            .iter()
            .map(|heading| heading.width())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = alignments
        .iter()
        .enumerate()
        .map(|(j, alignment)| alignment.width().max(heading(j)).min(60) + GAP)
        .collect();
    let mut stub: Vec<usize> = table
        .stub_widths()
        .into_iter()
        .map(|width| width + GAP)
        .collect();
    let numbers = widths.iter().sum::<usize>();
    let widest = widths.iter().copied().max().unwrap_or(0);
    let labels = stub.iter().sum::<usize>();
    let helps = stub.last().is_some_and(|last| last + numbers <= WIDTH)
        && labels + numbers > WIDTH + GAP
        || labels + widest > WIDTH;
    let folded = if helps {
        stub.len().saturating_sub(1)
    } else {
        0
    };
    stub.drain(..folded);
    if let [only] = &mut stub[..] {
        *only = (*only).min(WIDTH - widest - GAP);
    }
    let room = WIDTH + GAP - stub.iter().sum::<usize>() - if folded > 0 { GAP } else { 0 };
    let frame = TextFrame {
        table,
        folded,
        stub,
        alignments,
        widths,
    };
    let caption = if table.caption.is_empty() {
        String::new()
    } else {
        wrapped(&table.caption, "")
    };
    caption
        + &panels(&frame.widths, room)
            .into_iter()
            .map(|columns| frame.panel(columns))
            .collect::<Vec<_>>()
            .join("\n")
}

impl TextFrame<'_> {
    fn line(&self, labels: &[String], blank: usize, rest: impl Iterator<Item = String>) -> String {
        let mut line = " ".repeat(if self.folded > 0 { GAP } else { 0 });
        for (j, (label, width)) in labels
            .iter()
            .enumerate()
            .skip(self.folded)
            .map(|(j, label)| (j, (label, self.stub[j - self.folded])))
        {
            let (text, blanks) = fitted(if j < blank { "" } else { label }, width - GAP);
            line += &format!("{text}{blanks}{:GAP$}", "");
        }
        for cell in rest {
            line += &cell;
        }
        line.trim_end().to_owned() + "\n"
    }

    fn entry(&self, entry: &Entry, j: usize) -> String {
        let [_, inner, outer] = self.alignments[j].padding(entry);
        let error = entry
            .error
            .as_ref()
            .map_or(String::new(), |error| format!(" ({error})"));
        let mark = if entry.marked { MARK } else { "" };
        let (text, blanks) = fitted(
            &format!("{}{mark}{:inner$}{error}{:outer$}", entry.value, "", ""),
            self.widths[j] - GAP,
        );
        format!("{blanks}{text}{:GAP$}", "")
    }

    fn panel(&self, columns: Range<usize>) -> String {
        let table = self.table;
        let mut text = String::new();
        for level in 0..table.levels().max(1) {
            let mut first = columns.start;
            let headings =
                table
                    .spans(level, columns.clone())
                    .into_iter()
                    .map(|(heading, span)| {
                        let (text, blanks) = fitted(
                            heading,
                            self.widths[first..first + span].iter().sum::<usize>() - GAP,
                        );
                        first += span;
                        let (before, after) = blanks.split_at(if span > 1 {
                            blanks.len() / 2
                        } else {
                            blanks.len()
                        });
                        format!("{before}{text}{after}{:GAP$}", "")
                    });
            text += &self.line(
                &table.stub,
                if level + 1 < table.levels() {
                    table.stub.len()
                } else {
                    0
                },
                headings,
            );
        }
        let width = self
            .stub
            .iter()
            .chain(&self.widths[columns.clone()])
            .sum::<usize>()
            - if self.folded > 0 { 0 } else { GAP };
        text += &format!("{}\n", "-".repeat(width));
        for (i, (TextRow { labels, entries }, starts_group)) in
            table.rows.iter().zip(table.group_starts()).enumerate()
        {
            let repeated = table.repeated(i);
            if repeated < self.folded {
                let named = table
                    .stub
                    .iter()
                    .zip(labels)
                    .take(self.folded)
                    .map(|(name, label)| format!("{name} = {label}"));
                text += &wrapped(&named.collect::<Vec<_>>().join(", "), "");
            } else if starts_group {
                text.push('\n');
            }
            text += &self.line(
                labels,
                repeated,
                columns.clone().map(|j| self.entry(&entries[j], j)),
            );
        }
        text
    }
}
