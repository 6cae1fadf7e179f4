//! Excel and OpenDocument workbooks.

use std::io::Cursor;
use std::path::Path;

use calamine::{Data, Reader, open_workbook_auto_from_rs};

use super::cell::{Cell, Collector, HEADER_SEARCH, header_score};
use super::{Format, Table, Wanted, text};
use crate::error::{Error, Result, quoted_list};
use crate::limits;

pub fn read(path: &Path, wanted: &[Wanted], format: &Format) -> Result<Table> {
    let failed = |cause: &dyn std::fmt::Display| Error::new(format!("cannot read the workbook: {cause}"));
    if path.metadata().is_ok_and(|file| file.len() > limits::WORKBOOK_BYTES) {
        return Err(
            failed(&format!("it exceeds the limit of {} MB", limits::WORKBOOK_BYTES >> 20)).help("save it as CSV")
        );
    }
    let bytes = std::fs::read(path).map_err(|cause| failed(&cause))?;
    let mut workbook = open_workbook_auto_from_rs(Cursor::new(&bytes[..])).map_err(|cause| failed(&cause))?;
    let mut names = workbook.sheet_names();
    if let Some(sheet) = &format.sheet {
        if !names.contains(sheet) {
            return Err(Error::unknown("sheet", sheet, names));
        }
        names = vec![sheet.clone()];
    }
    let texts = |row: &[Data]| row.iter().map(|cell| text::trim(&cell.to_string()).to_owned()).collect::<Vec<_>>();
    let mut sheets = Vec::new();
    for name in names {
        let range = workbook.worksheet_range(&name).map_err(|cause| failed(&cause))?;
        let scores = range.rows().take(HEADER_SEARCH).map(|row| header_score(&texts(row), wanted));
        let best = scores.enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best });
        sheets.extend(best.map(|(row, score)| (score, row, name, range)));
    }
    let most = sheets.iter().map(|sheet| sheet.0).max().ok_or_else(|| Error::new("the workbook is empty"))?;
    sheets.retain(|sheet| sheet.0 == most);
    if sheets.len() > 1 && most > 0 {
        let names = quoted_list(sheets.iter().map(|sheet| &sheet.2));
        return Err(Error::new(format!("the sheets {names} all hold the model's variables"))
            .help(format!("choose one in the model file: sheet = \"{}\"", sheets[0].2)));
    }
    let (_, header_row, name, range) = &sheets[0];
    let mut rows = range.rows().zip(range.start().map_or(0, |start| start.0) + 1..).skip(*header_row);
    let header = rows.next().map(|(row, _)| texts(row)).unwrap_or_default();
    let mut collector = Collector::new(header, wanted, |_| format.decimal)?;
    let blank =
        |cell: &Data| matches!(cell, Data::Empty) || matches!(cell, Data::String(s) if text::trim(s).is_empty());
    for (row, number) in rows.filter(|(row, _)| !row.iter().all(blank)) {
        collector.push(
            || format!("sheet `{name}`, row {number}"),
            |field, _, take| match &row[field] {
                Data::Float(value) => take(Cell::Number(*value)),
                Data::Int(value) => take(Cell::Number(*value as f64)),
                Data::DateTime(value) => take(Cell::Number(value.as_f64())),
                other => take(Cell::Text(&other.to_string())),
            },
        )?;
    }
    collector.finish()
}
