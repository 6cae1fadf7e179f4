//! Reading a finished run back from its manifest and its CSV files.

use std::collections::HashMap;
use std::path::Path;

use super::csv::unguarded;
use super::manifest::{MethodLabel, RunManifest, Timing};
use super::run_files::{HISTOGRAMS, SUMMARY, TESTS};
use crate::data::text;
use crate::error::{Error, Result};
use crate::measures::{Histogram, Measure};
use crate::store::results::{CellResults, Results, Row, number_text};
use crate::store::{MANIFEST, read_json};

pub fn load(folder: &Path) -> Result<(Results, Timing)> {
    let unfinished =
        || Error::new(format!("{} holds no finished run: it has no valid {MANIFEST} of one", folder.display()));
    let RunManifest { timing, about, cells: described, .. } =
        read_json(&folder.join(MANIFEST))?.ok_or_else(unfinished)?;
    let key_text = |value: Option<&serde_json::Value>| {
        value.and_then(|v| v.as_f64().map(number_text).or_else(|| v.as_str().map(str::to_owned))).unwrap_or_default()
    };
    let cell = |cell: &super::manifest::CellEntry| CellResults {
        key: about.parameters.iter().map(|name| key_text(cell.parameters.get(name))).collect(),
        level: cell.level,
        null_offset: cell.null_offset,
        strengths: cell.instrument_strength.clone(),
        rows: Vec::new(),
    };
    let mut cells: Vec<CellResults> = described.iter().map(cell).collect();
    let places: HashMap<Vec<String>, usize> = cells.iter().map(|cell| cell.key.clone()).zip(0..).collect();
    let place = |record: &CsvRecord| {
        places.get(&record.key(&about.parameters)?).copied().ok_or_else(|| Error::new("the manifest has no such cell"))
    };

    for (name, is_test) in [(SUMMARY, false), (TESTS, true)] {
        each_record(&folder.join(name), |record| {
            let (place, mut row) = (place(record)?, record.row(is_test)?);
            let own = |found: &&super::manifest::Failures| {
                found.method == MethodLabel::new(is_test, &row.label)
                    && (&found.equation, &found.term) == (&row.equation, &row.term)
            };
            row.reasons =
                described[place].failures.iter().filter(own).map(|found| (found.reason.clone(), found.count)).collect();
            cells[place].rows.push(row);
            Ok(())
        })?;
    }
    if folder.join(HISTOGRAMS).exists() {
        each_record(&folder.join(HISTOGRAMS), |record| {
            let names = [record.text("estimator")?, record.text("equation")?, record.text("term")?];
            let row = cells[place(record)?]
                .rows
                .iter_mut()
                .find(|row| !row.is_test && [&*row.label, &row.equation, &row.term] == names);
            let counts: Vec<u32> =
                record.text("histogram_counts")?.split(' ').filter_map(|count| count.parse().ok()).collect();
            let range = record
                .number("histogram_from")?
                .zip(record.number("histogram_to")?)
                .filter(|range| range.0 < range.1 && !counts.is_empty());
            row.into_iter()
                .for_each(|row| row.histogram = range.map(|range| Histogram { range, counts: counts.clone() }));
            Ok(())
        })?;
    }
    Ok((Results { about, cells }, timing))
}

struct CsvRecord<'a> {
    columns: &'a HashMap<String, usize>,
    fields: csv::StringRecord,
}

fn each_record(path: &Path, mut visit: impl FnMut(&CsvRecord) -> Result<()>) -> Result<()> {
    let content = text::decode(&std::fs::read(path).map_err(|cause| Error::io("read", path, cause))?);
    let mut reader = csv::Reader::from_reader(content.as_bytes());
    let header = reader.headers().map_err(|cause| Error::io("read", path, cause))?;
    let columns = header.iter().map(|name| name.trim().to_owned()).zip(0..).collect();
    let changed = "keep these files as simeq wrote them, and save an edited table under another name";
    reader.records().try_for_each(|fields| {
        let record = CsvRecord {
            columns: &columns,
            fields: fields.map_err(|cause| Error::io("read", path, cause).help(changed))?,
        };
        let line = record.fields.position().map_or(0, csv::Position::line);
        let is_blank = record.fields.iter().all(|field| field.trim().is_empty());
        if is_blank {
            Ok(())
        } else {
            visit(&record).map_err(|error| error.about(&format!("{}, line {line}", path.display())).help(changed))
        }
    })
}

impl CsvRecord<'_> {
    fn text(&self, column: &str) -> Result<&str> {
        let field = self.columns.get(column).and_then(|&place| self.fields.get(place));
        field.map(unguarded).ok_or_else(|| Error::new(format!("there is no column `{column}`")))
    }

    fn number(&self, column: &str) -> Result<Option<f64>> {
        match self.text(column)?.trim() {
            "" => Ok(None),
            text => text
                .parse()
                .ok()
                .filter(|value: &f64| value.is_finite())
                .map(Some)
                .ok_or_else(|| Error::new(format!("`{text}` in `{column}` is not a number"))),
        }
    }

    fn count(&self, column: &str) -> Result<Option<usize>> {
        Ok(self.number(column)?.map(|count| count.clamp(0.0, crate::limits::CELL_VALUES as f64) as usize))
    }

    /// `None` where the file has no such column, as when it is older than the measure.
    fn measure(&self, name: &str) -> Result<Option<Measure>> {
        if !self.columns.contains_key(name) {
            return Ok(None);
        }
        Ok(Some(Measure { value: self.number(name)?, mcse: self.number(&format!("{name}_mcse"))? }))
    }

    fn key(&self, parameters: &[String]) -> Result<Vec<String>> {
        let value = |name: &String| {
            Ok(if name == "case" {
                self.text(name)?.to_owned()
            } else {
                self.number(name)?.map(number_text).unwrap_or_default()
            })
        };
        parameters.iter().map(value).collect()
    }

    fn row(&self, is_test: bool) -> Result<Row> {
        let mut row = Row {
            is_test,
            label: self.text(if is_test { "test" } else { "estimator" })?.into(),
            equation: self.text("equation")?.into(),
            term: self.text("term")?.into(),
            replications: self
                .count("replications")?
                .filter(|count| *count > 0)
                .ok_or_else(|| Error::new("`replications` must be positive"))?,
            failures: self.count("failures")?.unwrap_or(0),
            ..Row::default()
        };
        row.measures = row.definitions().iter().map(|measure| self.measure(measure.name)).collect::<Result<_>>()?;
        if !is_test {
            (row.truth, row.finite_moments) = (self.number("truth")?, self.count("finite_moments")?);
        }
        Ok(row)
    }
}
