//! Rows that summarise a table, and are no observations.

use super::{DataTable, Series, text};
use crate::error::counted;

const LABELS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "mean",
    "average",
    "summe",
    "gesamt",
    "insgesamt",
    "totale",
    "totaal",
];

/// How far a printed total may be from the sum, as a share of the sum of the values' sizes.
const PRINTED: f64 = 1e-3;
/// The same where no label says that the row is a total, so that chance must be ruled out.
const UNLABELLED: f64 = 1e-7;

/// Whether a cell says that its row is a total.
#[inline]
pub fn is_label(cell: &[u8]) -> bool {
    if !cell
        .trim_ascii_start()
        .first()
        .is_some_and(u8::is_ascii_alphabetic)
        || cell.len() > 20
    {
        return false;
    }
    let decoded = text::eight_bit(cell);
    let word = text::trim(&decoded).trim_end_matches(':');
    LABELS.iter().any(|label| word.eq_ignore_ascii_case(label))
}

/// Drops the labelled rows at the foot of a table if one of them sums or averages the rows above,
/// and warns of any other row that seems to be a total. `labelled` is in rising order.
pub fn remove_totals(table: &mut DataTable, labelled: &[usize]) {
    let is_empty = |row: usize| {
        table
            .series
            .iter()
            .all(|series| series.values[row].is_nan())
    };
    let mut body = table.rows;
    while body > 0 && (labelled.binary_search(&(body - 1)).is_ok() || is_empty(body - 1)) {
        body -= 1;
    }
    let numeric: Vec<&Series> = table
        .series
        .iter()
        .filter(|series| series.labels.is_none())
        .collect();
    let mut doubtful = labelled;
    let (above, foot) = labelled.split_at(labelled.partition_point(|row| *row < body));
    let summarises = |row: &usize| {
        numeric
            .iter()
            .any(|series| is_summary(series.values[*row], &series.values[..body], PRINTED, true))
    };
    if foot.iter().any(summarises) {
        table.warnings.push(format!(
            "left out {} of totals below the data",
            counted(foot.len(), "row")
        ));
        for series in table.series.iter_mut().chain(&mut table.others) {
            series.values.truncate(body);
        }
        table.rows = body;
        doubtful = above;
    } else if foot.is_empty() && body > 3 && !numeric.is_empty() {
        let is_sum = |series: &&Series| {
            is_summary(
                series.values[body - 1],
                &series.values[..body - 1],
                UNLABELLED,
                false,
            )
        };
        if 2 * numeric.iter().copied().filter(is_sum).count() > numeric.len() {
            table.warnings.push(format!(
                "row {body} of the data is the sum of those above; if it is a total, remove it"
            ));
        }
    }
    if let Some(first) = doubtful.first() {
        table.warnings.push(format!(
            "the data have {} labelled as a total or a mean, from row {}; remove any that is no \
             observation",
            counted(doubtful.len(), "row"),
            first + 1
        ));
    }
}

/// Whether a value is the sum, or if that is allowed the mean, of several others.
fn is_summary(value: f64, others: &[f64], tolerance: f64, allows_mean: bool) -> bool {
    let mut sum = 0.0;
    let mut size = 0.0;
    let mut count = 0.0;
    let mut nonzero = 0;
    for other in others.iter().filter(|other| other.is_finite()) {
        sum += other;
        size += other.abs();
        count += 1.0;
        nonzero += usize::from(*other != 0.0);
    }
    let is_sum = (value - sum).abs() <= tolerance * size;
    let is_mean = (value * count - sum).abs() <= tolerance * size;
    nonzero > 1 && (is_sum || allows_mean && is_mean)
}
