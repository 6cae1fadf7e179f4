//! Columns of a sample of which each row has at most one: the dummies of a factor, or any others like them.

use std::ops::Range;
use std::sync::Arc;

use super::sample::Sample;

/// From this many dummies on, it pays to work with their groups.
pub const MANY_INDICATORS: usize = 24;
/// Stretches of this many zeros are passed over together.
const STRETCH: usize = 32;

#[derive(Clone)]
pub struct Indicators {
    /// Among the model's columns.
    pub columns: Range<usize>,
    /// The place among those of each row's dummy; their number for a row that has none.
    pub of_rows: Arc<[u32]>,
    /// The lengths of the runs of rows with the same dummy.
    pub runs: Arc<[usize]>,
}

impl Indicators {
    /// The longest run of such columns among those that are `ready`, if it is long, and holds at least
    /// half of all. Under weights a dummy has the root of the weight in place of 1.
    pub fn find(sample: &Sample, is_ready: impl Fn(usize) -> bool) -> Option<Self> {
        let count = sample.slots.len();
        let fewest = MANY_INDICATORS.max(count / 2);
        if count <= fewest || sample.compressed || sample.effects.is_some() || !is_ready(0) {
            return None;
        }
        let mut start = 1;
        while start + fewest <= count {
            // Most columns show in their first row that they are no dummies.
            if !is_ready(start) || ![0.0, sample.column(0)[0]].contains(&sample.column(start)[0]) {
                start += 1;
                continue;
            }
            let mut of_rows = vec![u32::MAX; sample.n];
            let mut end = start;
            while end < count
                && is_ready(end)
                && claim_rows(sample, end, (end - start) as u32, &mut of_rows)
            {
                end += 1;
            }
            if end - start >= fewest {
                // The column that ended the run may have claimed some rows before it failed.
                let none = (end - start) as u32;
                let of_rows: Arc<[u32]> = of_rows.iter().map(|&place| place.min(none)).collect();
                return Some(Self {
                    columns: start..end,
                    runs: of_rows.chunk_by(|a, b| a == b).map(<[u32]>::len).collect(),
                    of_rows,
                });
            }
            start = end.max(start + 1);
        }
        None
    }
}

/// Gives a column's `place` to its rows, and says whether it is a dummy whose rows were all free.
fn claim_rows(sample: &Sample, column: usize, place: u32, of_rows: &mut [u32]) -> bool {
    let ones = sample.column(0);
    for (number, values) in sample.column(column).chunks(STRETCH).enumerate() {
        if values.iter().fold(0, |bits, value| bits | value.to_bits()) == 0 {
            continue;
        }
        for (row, value) in (number * STRETCH..)
            .zip(values)
            .filter(|(_, value)| **value != 0.0)
        {
            if *value != ones[row] || of_rows[row] != u32::MAX {
                return false;
            }
            of_rows[row] = place;
        }
    }
    true
}
