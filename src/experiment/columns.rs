//! The names in a run's output, which a file's parameters may not take.

use crate::measures::is_measure;

/// The column that names a cell's case.
pub const CASE: &str = "case";

pub const REPLICATION: &str = "replication";

const OTHERS: [&str; 17] = [
    CASE,
    "estimator",
    "test",
    "equation",
    "term",
    "measure",
    "truth",
    REPLICATION,
    "replications",
    "failures",
    "finite_moments",
    "estimate",
    "std_error",
    "status",
    "histogram_from",
    "histogram_to",
    "histogram_counts",
];

pub fn is_output_column(name: &str) -> bool {
    let measure = name.strip_suffix("_mcse").unwrap_or(name);
    OTHERS.contains(&name) || is_measure(measure)
}

/// What the status of a draw starts with where there is an estimate, but no standard error.
pub const NO_STD_ERROR: &str = "no standard error: ";

/// The columns of an estimator's own interval, which make way for parameters of their names.
pub fn interval_columns(parameters: &[String]) -> [&'static str; 2] {
    if parameters
        .iter()
        .any(|name| name == "lower" || name == "upper")
    {
        ["interval_lower", "interval_upper"]
    } else {
        ["lower", "upper"]
    }
}
