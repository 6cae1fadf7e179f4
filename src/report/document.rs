//! A report in no format yet. Every string in it is plain text, which each renderer escapes.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use crate::experiment::figures::DisplayNames;

#[derive(Default)]
pub struct Document {
    pub title: String,
    pub elements: Vec<Element>,
}

pub enum Element {
    Heading(String),
    /// The heading of a section that the explorer makes needless, and folds away.
    FoldingHeading(String),
    Paragraph(String),
    /// Lines that keep their breaks, such as formulas.
    Lines(Vec<String>),
    Table(TextTable),
    Figure(Figure),
    Explorer(Explorer),
}

/// The part of report.html in which the reader chooses a plot and a table.
pub struct Explorer {
    pub json: String,
    /// What that lacks of the results, in words.
    pub left_out: Vec<String>,
}

/// A plot of a report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Figure {
    /// The stem of its file in plots/.
    pub name: String,
    /// What it shows.
    pub caption: String,
    /// The image.
    pub svg: String,
}

#[derive(Clone, Default)]
pub struct TextTable {
    pub caption: String,
    /// The headings of the columns of labels.
    pub stub: Vec<String>,
    /// Each other column's heading, from the outermost level in.
    pub columns: Vec<Vec<String>>,
    pub rows: Vec<TextRow>,
}

#[derive(Clone)]
pub struct TextRow {
    pub labels: Vec<String>,
    pub entries: Vec<Entry>,
}

/// A number with its error, or any short text.
#[derive(Clone, Default)]
pub struct Entry {
    pub value: String,
    /// What follows in parentheses.
    pub error: Option<String>,
    /// Whether it carries the mark of an unreliable value.
    pub marked: bool,
}

/// The mark of a mean that need not exist.
pub const MARK: &str = "\u{2020}";

impl Document {
    pub fn new(title: &str) -> Self {
        Self {
            title: title.into(),
            elements: Vec::new(),
        }
    }

    pub fn heading(&mut self, text: impl Into<String>) {
        self.elements.push(Element::Heading(text.into()));
    }

    pub fn paragraph(&mut self, text: impl Into<String>) {
        self.elements.push(Element::Paragraph(text.into()));
    }

    pub fn lines(&mut self, lines: Vec<String>) {
        if !lines.is_empty() {
            self.elements.push(Element::Lines(lines));
        }
    }

    pub fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) {
        self.elements
            .extend(figures.into_iter().map(Element::Figure));
    }

    /// Gives the tables' headings and labels their display names.
    pub fn rename(&mut self, names: &DisplayNames) {
        for element in &mut self.elements {
            let Element::Table(table) = element else {
                continue;
            };
            let labels = table.rows.iter_mut().flat_map(|row| &mut row.labels);
            for text in table
                .stub
                .iter_mut()
                .chain(table.columns.iter_mut().flatten())
                .chain(labels)
            {
                if let Some(name) = names.by_key.get(text) {
                    text.clone_from(name);
                }
            }
        }
    }

    /// Adds a table, unless it has no rows.
    pub fn table(&mut self, table: TextTable) {
        if !table.rows.is_empty() {
            self.elements.push(Element::Table(table));
        }
    }
}

impl From<String> for Entry {
    fn from(value: String) -> Self {
        Self {
            value,
            ..Self::default()
        }
    }
}

impl Entry {
    /// Whether it is a number, a bound such as `<0.001`, or nothing.
    fn is_numeric(&self) -> bool {
        self.value.is_empty() || self.value.trim_start_matches('<').parse::<f64>().is_ok()
    }

    /// The value's width before its decimal point, and from there on; and the width of the rest.
    fn widths(&self, at_point: bool) -> [usize; 3] {
        let whole = match self.value.find('.') {
            Some(point) if at_point => point,
            _ => self.value.width(),
        };
        [
            whole,
            self.value.width() - whole,
            self.error.as_ref().map_or(0, |error| error.width() + 3) + usize::from(self.marked),
        ]
    }
}

/// The widths that line up the entries of a column: at their decimal points if all are numbers.
#[derive(Clone, Copy)]
pub struct Alignment {
    widths: [usize; 3],
    at_point: bool,
}

impl Alignment {
    pub fn width(self) -> usize {
        self.widths.iter().sum()
    }

    /// The blanks that go before an entry's value, after it, and after its error and mark.
    pub fn padding(self, entry: &Entry) -> [usize; 3] {
        let own = entry.widths(self.at_point);
        [0, 1, 2].map(|part| self.widths[part] - own[part])
    }
}

impl TextTable {
    pub fn new(caption: impl Into<String>, stub: &[&str], columns: &[&str]) -> Self {
        let columns = columns
            .iter()
            .map(|heading| vec![(*heading).to_owned()])
            .collect();
        Self {
            caption: caption.into(),
            stub: stub.iter().map(|heading| (*heading).to_owned()).collect(),
            columns,
            rows: Vec::new(),
        }
    }

    pub fn add(&mut self, labels: &[&str], entries: impl IntoIterator<Item = impl Into<Entry>>) {
        self.rows.push(TextRow {
            labels: labels.iter().map(|label| (*label).to_owned()).collect(),
            entries: entries.into_iter().map(Into::into).collect(),
        });
    }

    pub fn alignments(&self) -> Vec<Alignment> {
        let mut alignments = Vec::new();
        for j in 0..self.columns.len() {
            let at_point = self.rows.iter().all(|row| row.entries[j].is_numeric());
            let mut widths = [0; 3];
            for row in &self.rows {
                for (width, own) in widths.iter_mut().zip(row.entries[j].widths(at_point)) {
                    *width = own.max(*width);
                }
            }
            alignments.push(Alignment { widths, at_point });
        }
        alignments
    }

    pub fn stub_widths(&self) -> Vec<usize> {
        (0..self.stub.len())
            .map(|j| {
                self.rows
                    .iter()
                    .map(|row| row.labels[j].width())
                    .fold(self.stub[j].width(), usize::max)
            })
            .collect()
    }

    /// Its columns in panels that fit across so many characters beside the labels.
    pub fn panels(&self, alignments: &[Alignment], characters: usize) -> Vec<Range<usize>> {
        const GAP: usize = 2;
        let mut widths = Vec::new();
        for (alignment, levels) in alignments.iter().zip(&self.columns) {
            widths.push(
                alignment
                    .width()
                    .max(levels.last().map_or(0, |heading| heading.width()))
                    + GAP,
            );
        }
        let labels = self.stub_widths().iter().map(|width| width + GAP).sum();
        panels(&widths, characters.saturating_sub(labels))
    }

    /// How many of a row's labels, from the left, repeat the row above and so are left blank.
    pub fn repeated(&self, row: usize) -> usize {
        let above = row
            .checked_sub(1)
            .map_or(&[][..], |above| &self.rows[above].labels);
        above
            .iter()
            .zip(&self.rows[row].labels)
            .take(self.stub.len().saturating_sub(1))
            .take_while(|(above, own)| above == own)
            .count()
    }

    /// The number of leading labels that the rows of a group share.
    fn grouping(&self) -> usize {
        self.stub
            .len()
            .saturating_sub(if self.columns.is_empty() { 2 } else { 1 })
    }

    /// Whether each row starts a new group, in a table whose groups mostly have several rows.
    pub fn group_starts(&self) -> Vec<bool> {
        let starts: Vec<bool> = (0..self.rows.len())
            .map(|row| row > 0 && self.repeated(row) < self.grouping())
            .collect();
        let is_grouped = 2 * (starts.iter().filter(|start| **start).count() + 1) <= starts.len();
        starts
            .into_iter()
            .map(|start| start && is_grouped)
            .collect()
    }

    /// The headings at one level, each with the columns that it spans.
    pub fn spans(&self, level: usize, columns: Range<usize>) -> Vec<(&str, usize)> {
        let same =
            |a: &Vec<String>, b: &Vec<String>| level + 1 < a.len() && a[..=level] == b[..=level];
        self.columns[columns]
            .chunk_by(same)
            .map(|group| (group[0][level].as_str(), group.len()))
            .collect()
    }

    pub fn levels(&self) -> usize {
        self.columns.first().map_or(0, Vec::len)
    }
}

/// Consecutive columns of these widths, in as few panels as fit `room`, and as even as may be.
pub fn panels(widths: &[usize], room: usize) -> Vec<Range<usize>> {
    if widths.is_empty() {
        return std::iter::once(0..0).collect();
    }
    let fewest = cut(widths, room);
    let tightest = (room / 2..room)
        .map(|less| cut(widths, less))
        .find(|panels| panels.len() == fewest.len());
    tightest.unwrap_or(fewest)
}

/// Fills each panel as far as `room` allows.
fn cut(widths: &[usize], room: usize) -> Vec<Range<usize>> {
    let mut panels: Vec<Range<usize>> = Vec::new();
    let mut used = 0;
    for (j, width) in widths.iter().enumerate() {
        if let Some(panel) = panels.last_mut()
            && used + width <= room
        {
            panel.end = j + 1;
            used += width;
        } else {
            panels.push(j..j + 1);
            used = *width;
        }
    }
    panels
}
