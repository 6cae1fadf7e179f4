//! Which rows of the store are lags, burn-in and sample.
//!
//! A series has first the rows that lags reach back for, then the burn-in, then the sample. A panel
//! has one such series after another.

use std::ops::Range;

use super::Design;
use crate::data::{DatedRow, Timeline};
use crate::numeric::Matrix;

/// Consecutive periods of one unit of a panel.
#[derive(Clone, Debug, Hash)]
pub struct Spell {
    pub unit: usize,
    /// That of its first row in the sample.
    pub period: i64,
    /// Its rows in the sample.
    pub length: usize,
    /// Where it starts in the design's data, with its lags. Beyond their end the data repeat.
    pub data_row: usize,
}

pub struct Frame {
    /// The rows of a series before its burn-in, and before its sample.
    pub lead: usize,
    pub first: usize,
    /// The store's rows for each series.
    pub series: Vec<Range<usize>>,
    pub rows: usize,
}

impl Frame {
    pub fn new(design: &Design, lead: usize) -> Self {
        let first = lead + design.burn_in;
        let lengths = match &design.panel {
            Some(spells) => spells.iter().map(|spell| spell.length).collect(),
            None => vec![design.n.value],
        };
        let mut rows = 0;
        let mut series = Vec::new();
        for length in lengths {
            series.push(rows..rows + first + length);
            rows += first + length;
        }
        Self {
            lead,
            first,
            series,
            rows,
        }
    }

    /// Whether other rows lie between the sample's, which must then be gathered.
    pub fn has_gaps(&self) -> bool {
        self.series.len() > 1 && self.first > 0
    }

    /// The rows of each series that are drawn, and are no initial values. A store of
    /// cross-products has fewer rows than its one series.
    pub fn drawn(&self, store: &Matrix) -> impl Iterator<Item = Range<usize>> + use<'_> {
        let rows = store.rows();
        self.series
            .iter()
            .map(move |series| series.start + self.lead..series.end.min(rows))
    }

    /// The sample's rows, in as few stretches as there can be.
    pub fn in_sample(&self) -> Vec<Range<usize>> {
        if !self.has_gaps() {
            return std::iter::once(self.first..self.rows).collect();
        }
        self.series
            .iter()
            .map(|series| series.start + self.first..series.end)
            .collect()
    }

    /// Copies a column's values in the sample, with so many rows `before` it in each series.
    pub fn gather(&self, column: &[f64], before: usize, mut out: &mut [f64]) {
        for series in &self.series {
            let values = &column[series.start + self.first - before..series.end];
            let (own, rest) = out.split_at_mut(values.len());
            own.copy_from_slice(values);
            out = rest;
        }
    }

    /// The same of every column, in a matrix of their own.
    pub fn gathered(&self, store: &Matrix, before: usize) -> Matrix {
        let rows = self.rows - self.series.len() * (self.first - before);
        let mut gathered = Matrix::scratch(rows, store.cols());
        for j in 0..store.cols() {
            self.gather(store.col(j), before, gathered.col_mut(j));
        }
        gathered
    }
}

/// That of a panel's sample; `None` if it is one series after all.
pub fn timeline(spells: &[Spell]) -> Option<Timeline> {
    let mut rows = Vec::new();
    for spell in spells {
        for period in (spell.period..).take(spell.length) {
            rows.push(DatedRow {
                unit: spell.unit as u64,
                period,
                row: rows.len(),
            });
        }
    }
    Timeline::new(rows)
        .ok()
        .filter(|timeline| !timeline.is_consecutive())
}
