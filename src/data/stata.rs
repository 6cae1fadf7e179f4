//! Stata's .dta files. Labelled values are read as their numbers.

use std::path::Path;

use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::value::Value;

use super::cell::{Cell, Collector, DecimalMark};
use super::{Table, Wanted};
use crate::error::{Error, Result};

pub fn read(path: &Path, wanted: &[Wanted]) -> Result<Table> {
    let failed = |cause| Error::new(format!("cannot read the Stata file: {cause}"));
    let schema = DtaReader::new().from_path(path).and_then(|reader| reader.read_header()).map_err(failed)?;
    let mut characteristics = schema.read_schema().map_err(failed)?;
    characteristics.skip_to_end().map_err(failed)?;
    let mut records = characteristics.into_record_reader().map_err(failed)?;
    let header = records.schema().variables().iter().map(|variable| variable.name().to_owned()).collect();
    let mut collector = Collector::new(header, wanted, |_| Some(DecimalMark::Point))?;
    let mut number = 0u64;
    while let Some(record) = records.read_record().map_err(failed)? {
        number += 1;
        collector.push(
            || format!("observation {number}"),
            |field, _, take| {
                let value = match &record.values()[field] {
                    Value::Byte(value) => value.present().map(f64::from),
                    Value::Int(value) => value.present().map(f64::from),
                    Value::Long(value) => value.present().map(f64::from),
                    Value::Float(value) => value.present().map(f64::from),
                    Value::Double(value) => value.present(),
                    Value::String(text) => return take(Cell::Text(text)),
                    Value::LongStringRef(_) => {
                        return Err(
                            Error::new("a strL variable cannot be used").help("convert it with `encode` or `recast`")
                        );
                    }
                };
                take(Cell::Number(value.unwrap_or(f64::NAN)))
            },
        )?;
    }
    collector.finish()
}
