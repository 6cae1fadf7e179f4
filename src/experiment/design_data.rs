//! The columns that a design takes from data.

use std::sync::Arc;

use super::definition::Experiment;
use super::file::OriginName;
use super::residuals;
use super::selection::usage;
use super::variables::{declared, is_label, origin_name};
use crate::data::{DataTable, Usage, Wanted};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::simulate::{self, Errors, Exogenous, Origin};

/// The data without their incomplete rows.
pub struct UsableData {
    pub table: Arc<DataTable>,
    /// The number of first rows that serve only as lags.
    pub lead: usize,
}

impl Experiment {
    /// `None` if the design takes no column.
    pub(super) fn design_data(&self) -> Result<Option<Arc<DataTable>>> {
        if let Some(table) = self.design_data.get() {
            return Ok(table.clone());
        }
        let mut wanted = Vec::new();
        for variable in declared(&self.file) {
            if origin_name(&variable.value) == Some(OriginName::Data) {
                wanted.push(Wanted {
                    usage: self.design_usage(&variable.key),
                    block: variable.value.count.is_some(),
                    name: variable.key,
                });
            }
        }
        for name in residuals::columns(&self.file) {
            wanted.push(Wanted {
                name: name.value,
                usage: Usage::Numbers,
                block: false,
            });
        }
        let table = if wanted.is_empty() {
            None
        } else {
            Some(Arc::new(self.read_data(&wanted, None)?))
        };
        Ok(self.design_data.get_or_init(|| table).clone())
    }

    /// What a design does with a column of its data.
    fn design_usage(&self, name: &str) -> Usage {
        let mentions = self.specification.mentions();
        let in_formulas = mentions
            .iter()
            .filter(|mention| mention.variable.name == name)
            .map(usage)
            .max();
        let otherwise = if is_label(name, &self.file, &self.specification) {
            Usage::Labels
        } else {
            Usage::Numbers
        };
        in_formulas.unwrap_or(otherwise)
    }

    /// A checksum of the values that the design takes from the data.
    pub(crate) fn data_checksum(&self) -> Result<Option<u32>> {
        let Some(table) = self.design_data().map_err(|error| self.quoting(error))? else {
            return Ok(None);
        };
        let values = table.series.iter().flat_map(|series| &series.values);
        let bytes: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
        Ok(Some(crc32fast::hash(&bytes)))
    }

    pub(super) fn usable_data(
        &self,
        model: &Model,
        exogenous: &[Exogenous],
        errors: &Errors,
    ) -> Result<Option<UsableData>> {
        let Some(table) = self.design_data()? else {
            return Ok(None);
        };
        for block in exogenous
            .iter()
            .filter(|block| matches!(block.origin, Origin::Data { .. }))
        {
            if let Some(absent) = block
                .names
                .iter()
                .find(|name| table.position(name).is_none())
            {
                return Err(table.lacks(absent).at(&block.span));
            }
        }

        let span = self
            .file
            .model
            .data
            .as_ref()
            .map_or(0..0, |data| data.span.clone());
        let lead = simulate::lead(model, exogenous, errors);
        let complete: Vec<usize> = (lead..table.rows)
            .filter(|&row| table.is_complete(row))
            .collect();
        if complete.is_empty() {
            return Err(Error::new("the data have no complete row to simulate with").at(&span));
        }
        if lead + complete.len() == table.rows {
            return Ok(Some(UsableData { table, lead }));
        }
        if lead > 0 {
            let error = Error::new(
                "the data have missing values, and dropping their rows would break the lags",
            );
            return Err(error.at(&span).help("trim the file to complete rows"));
        }
        let mut kept = DataTable {
            rows: complete.len(),
            ..DataTable::clone(&table)
        };
        for series in &mut kept.series {
            series.values = complete.iter().map(|&row| series.values[row]).collect();
        }
        Ok(Some(UsableData {
            table: Arc::new(kept),
            lead: 0,
        }))
    }
}
