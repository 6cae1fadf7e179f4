//! CSV and its relatives. The start of the file settles its dialect; the rest is streamed.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use csv::{ByteRecord, ReaderBuilder};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::collector::{Collector, HEADER_SEARCH, Habit, Record, header_score};
use super::column::Cell;
use super::number::{DecimalMark, is_missing};
use super::{Format, Table, Wanted, text};
use crate::error::{Error, Result};

const HEAD_BYTES: u64 = 1 << 20;
const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];

pub fn read(path: &Path, wanted: &[Wanted], format: &Format) -> Result<Table> {
    let failed = |cause: std::io::Error| Error::new(format!("cannot read the file: {cause}"));
    let mut start = Vec::new();
    let mut file = File::open(path).map_err(failed)?;
    file.by_ref().take(200).read_to_end(&mut start).map_err(failed)?;
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(text::declared(&start).filter(|e| *e != encoding_rs::UTF_8)).utf8_passthru(true).strip_bom(true);
    let mut stream = decoder.build(Cursor::new(start).chain(file));
    let mut head = Vec::new();
    stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head).map_err(failed)?;
    if head.contains(&0) {
        return Err(Error::new("this is not a text file, a workbook or a Stata file").help("save it as CSV"));
    }
    let dialect = Dialect::sniff(&head, wanted)?;
    dialect.collect(Cursor::new(head).chain(stream), wanted, format)
}

struct Dialect {
    delimiter: u8,
    /// The line breaks and bytes before the header.
    skipped: (u64, usize),
    carriage_returns: bool,
    header: Vec<String>,
}

fn reader<R: Read>(delimiter: u8, source: R) -> csv::Reader<R> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 18).from_reader(source)
}

/// Reads the next record. Between spaces a run of delimiters counts as one.
fn advance<R: Read>(reader: &mut csv::Reader<R>, delimiter: u8, record: &mut ByteRecord) -> csv::Result<bool> {
    let more = reader.read_byte_record(record)?;
    if delimiter == b' ' {
        let position = record.position().cloned();
        *record = record.iter().filter(|field| !field.is_empty()).collect();
        record.set_position(position);
    }
    Ok(more)
}

/// A field's text. Quotes that follow a space are not quotes to a CSV parser, so they go here.
fn field_text(field: &[u8]) -> String {
    let text = text::eight_bit(field);
    let text = text::trim(&text);
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text).to_owned()
}

fn rows(delimiter: u8, bytes: &[u8], most: usize) -> Vec<Vec<String>> {
    let (mut reader, mut record, mut rows) = (reader(delimiter, bytes), ByteRecord::new(), Vec::new());
    while rows.len() < most && advance(&mut reader, delimiter, &mut record).unwrap_or(false) {
        rows.push(record.iter().map(field_text).collect());
    }
    rows
}

impl Dialect {
    fn sniff(head: &[u8], wanted: &[Wanted]) -> Result<Self> {
        let is_break = |byte: &u8| matches!(byte, b'\n' | b'\r');
        let starts = (0..head.len()).filter(|&i| !is_break(&head[i]) && (i == 0 || is_break(&head[i - 1])));
        let mut best: Option<((usize, bool, usize), u8, usize)> = None;
        for start in starts.take(HEADER_SEARCH) {
            for delimiter in DELIMITERS {
                let found = rows(delimiter, &head[start..], 3);
                let Some((header, below)) = found.split_first() else { continue };
                let holds_number =
                    |row: &Vec<String>| row.iter().any(|f| DecimalMark::Point.read(&f.replace(',', ".")).is_some());
                // A title may name the variables too, but no numbers follow it in as many fields.
                let heads_data = below.iter().any(|row| row.len() + 1 >= header.len() && holds_number(row));
                let score =
                    (header_score(header, wanted), heads_data, if delimiter == b' ' { 1 } else { header.len().min(2) });
                if best.is_none_or(|best| score > best.0) {
                    best = Some((score, delimiter, start));
                }
            }
        }
        let (_, delimiter, start) = best.ok_or_else(|| Error::new("the file is empty"))?;
        let mut sample = rows(delimiter, &head[start..], 10_000);
        let mut header = sample.remove(0);
        if head.len() as u64 == HEAD_BYTES {
            sample.pop();
        }
        sample.retain(|row| row.iter().any(|field| !field.is_empty()));
        // R's write.table leaves the column of row names without a heading. Row names are distinct;
        // a row split by a decimal comma would seldom be so in every line.
        let one_more = |row: &Vec<String>| row.len() == header.len() + 1;
        let first_fields: std::collections::HashSet<&String> = sample.iter().map(|row| &row[0]).collect();
        if sample.iter().all(one_more)
            && sample.iter().any(|row| !row[header.len()].is_empty())
            && first_fields.len() == sample.len()
        {
            header.insert(0, String::new());
        }
        let lines = head[..start].iter().filter(|byte| **byte == b'\n').count() as u64;
        Ok(Self { delimiter, skipped: (lines, start), carriage_returns: head.contains(&b'\r'), header })
    }

    fn collect(&self, mut source: impl Read, wanted: &[Wanted], format: &Format) -> Result<Table> {
        let habit = if self.delimiter == b';' { Habit::Comma } else { Habit::Point };
        let mut collector = Collector::new(self.header.clone(), wanted, format.decimal, habit)?;
        let width = self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);

        let unreadable = |cause: &dyn std::fmt::Display| Error::new(format!("cannot read the file: {cause}"));
        source.read_exact(&mut vec![0; self.skipped.1]).map_err(|cause| unreadable(&cause))?;
        let (mut reader, mut record) = (reader(self.delimiter, source), ByteRecord::new());
        let mut number = 0u64;
        advance(&mut reader, self.delimiter, &mut record).map_err(|cause| unreadable(&cause))?;
        while advance(&mut reader, self.delimiter, &mut record).map_err(|cause| unreadable(&cause))? {
            let blank =
                |field: &[u8]| !field.first().is_some_and(u8::is_ascii_alphanumeric) && field_text(field).is_empty();
            if record.len() > 1 && record.iter().all(blank) {
                collector.push_empty();
                continue;
            }
            if record.iter().all(blank)
                || record[0].starts_with(b"#")
                    && record.iter().skip(1).all(blank)
                    && !is_missing(&field_text(&record[0]))
            {
                continue;
            }
            number += 1;
            let place = || format!("line {}, row {number} of the data", self.line_of(&record, &reader, number));
            if record.len() < width || !record.iter().skip(self.header.len()).all(blank) {
                let message = format!("{} has {} fields, but the header has {width}", place(), record.len());
                return Err(Error::new(message)
                    .help("remove notes below the table, and quote a value that holds the delimiter"));
            }
            collector.push(&Line { record: &record, place: &place })?;
        }
        collector.finish()
    }

    /// The line on which the record just read ends. The reader has passed its line feed, unless a
    /// carriage return comes first; a file with no line feeds is counted by rows.
    fn line_of<R: Read>(&self, record: &ByteRecord, reader: &csv::Reader<R>, number: u64) -> u64 {
        let began = record.position().map_or(1, csv::Position::line);
        let line =
            if self.carriage_returns { reader.position().line() } else { began.max(reader.position().line() - 1) };
        self.skipped.0 + line.max(number + 1)
    }
}

struct Line<'a> {
    record: &'a ByteRecord,
    place: &'a dyn Fn() -> String,
}

impl Record for Line<'_> {
    fn cell(&self, field: usize) -> Result<Cell<'_>> {
        Ok(Cell::Text(field_text(&self.record[field]).into_bytes().into()))
    }

    fn place(&self, _: usize) -> String {
        (self.place)()
    }
}
