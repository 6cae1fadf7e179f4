//! Tidy CSV: shortest round-trip numbers, an empty cell for "undefined", and text that stays text.

use std::borrow::Cow;
use std::io::Write;

use crate::store::results::number_text;

/// Whether a spreadsheet would take the text for a formula, with or without its leading apostrophes.
fn is_risky(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// The text as it was before [`Sheet::text`] guarded it.
pub fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| is_risky(rest)).unwrap_or(text)
}

/// A CSV file being written a field at a time. The first error is kept for [`Self::finish`].
pub struct Sheet<W: Write> {
    writer: csv::Writer<W>,
    status: csv::Result<()>,
}

impl<W: Write> Sheet<W> {
    pub fn new(out: W, header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut sheet = Self { writer: csv::Writer::from_writer(out), status: Ok(()) };
        header.into_iter().for_each(|name| _ = sheet.text(name.as_ref()));
        sheet.end();
        sheet
    }

    fn note(&mut self, result: csv::Result<()>) {
        if self.status.is_ok() {
            self.status = result;
        }
    }

    /// A field that is known not to be a formula.
    pub fn plain(&mut self, text: &str) -> &mut Self {
        let result = self.writer.write_field(text);
        self.note(result);
        self
    }

    /// Text, after an apostrophe if a spreadsheet would otherwise run it.
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.plain(&if is_risky(text) { Cow::Owned(format!("'{text}")) } else { Cow::Borrowed(text) })
    }

    pub fn texts(&mut self, texts: &[&str]) -> &mut Self {
        texts.iter().fold(self, |sheet, text| sheet.text(text))
    }

    pub fn number(&mut self, value: impl Into<Option<f64>>) -> &mut Self {
        self.plain(&value.into().filter(|value| !value.is_nan()).map_or(String::new(), number_text))
    }

    pub fn numbers(&mut self, values: impl IntoIterator<Item = Option<f64>>) -> &mut Self {
        values.into_iter().fold(self, |sheet, value| sheet.number(value))
    }

    pub fn count(&mut self, count: impl Into<Option<usize>>) -> &mut Self {
        self.number(count.into().map(|count| count as f64))
    }

    /// Ends the row.
    pub fn end(&mut self) {
        let result = self.writer.write_record(None::<&[u8]>);
        self.note(result);
    }

    pub fn has_failed(&self) -> bool {
        self.status.is_err()
    }

    pub fn finish(mut self) -> std::io::Result<()> {
        self.status?;
        self.writer.flush()
    }
}

/// A whole file's text.
pub fn sheet(header: impl IntoIterator<Item = impl AsRef<str>>, fill: impl FnOnce(&mut Sheet<&mut Vec<u8>>)) -> String {
    let mut bytes = Vec::new();
    let mut sheet = Sheet::new(&mut bytes, header);
    fill(&mut sheet);
    // Memory takes every write.
    let _ = sheet.finish();
    String::from_utf8(bytes).unwrap_or_default()
}

/// Named columns of numbers, with NaN as missing.
pub fn columns(columns: &[(&str, &[f64])]) -> String {
    let rows = columns.first().map_or(0, |column| column.1.len());
    sheet(columns.iter().map(|column| column.0), |sheet| {
        (0..rows).for_each(|i| sheet.numbers(columns.iter().map(|column| Some(column.1[i]))).end())
    })
}
