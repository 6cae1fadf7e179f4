//! The names in a run's output, which a file may refer to and its parameters may not take.

/// The measures of summary.csv, in order. Each has a twin whose name ends in `_mcse`.
/// Checkpoints hold measures by their place here, so new ones go at the end.
pub const MEASURES: [&str; 16] = [
    "mean_bias",
    "median_bias",
    "sd",
    "rmse",
    "median_abs_error",
    "q05",
    "q10",
    "q25",
    "q75",
    "q90",
    "q95",
    "mean_std_error",
    "coverage",
    "median_ci_length",
    "rejection_rate",
    "decile_range",
];

/// The measures of tests.csv, likewise.
pub const TEST_MEASURES: [&str; 3] = ["mean_statistic", "rejection_rate", "unbounded_rate"];

/// The column that names a cell's case.
pub const CASE: &str = "case";

const OTHERS: [&str; 17] = [
    CASE,
    "estimator",
    "test",
    "equation",
    "term",
    "measure",
    "truth",
    "replication",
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
    OTHERS.contains(&name) || MEASURES.contains(&measure) || TEST_MEASURES.contains(&measure)
}
