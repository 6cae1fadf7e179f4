//! Two fits that must agree in every estimator and every test.

use crate::common::{Row, Table};

/// Every estimator of one equation that has a closed form.
pub const CLOSED_FORM: &str = "'ols', '2sls', 'liml', 'fuller', { name = 'kclass', k = 0.5 }, \
                               'nagar', 'b2sls', 'jive1', 'ijive', 'ujive', { name = 'ujive', \
                               partialled = true, label = 'partialled' }, 'gmm', { name = 'liml', \
                               correction = 'bekker', covariance = 'classical', label = 'bekker' }";

/// Those of a system that take no more than two steps, and FIML.
pub const OF_SYSTEMS: &str = "'sur', 'isur', '3sls', 'i3sls', 'five', 'system_gmm', 'fiml'";

/// Asserts that `other` has every row of `fit`, with the same numbers. It gives the number of rows.
#[track_caller]
pub fn assert_within(fit: &(Table, Table), other: &(Table, Table), tolerance: f64) -> usize {
    let (coefficients, tests) = fit;
    let (other_coefficients, other_tests) = other;
    for row in &coefficients.0 {
        let twin = twin(row, other_coefficients, "estimator");
        assert_alike(
            row,
            &twin,
            &["estimate", "std_error", "lower", "upper"],
            tolerance,
        );
    }
    for row in &tests.0 {
        let twin = twin(row, other_tests, "test");
        assert_alike(
            row,
            &twin,
            &["statistic", "df", "df2", "p_value"],
            tolerance,
        );
    }
    coefficients.0.len() + tests.0.len()
}

#[track_caller]
fn twin(row: &Row, table: &Table, method: &str) -> Row {
    let conditions =
        [method, "equation", "term"].map(|column| format!("{column}={}", row.text(column)));
    table.one(&conditions.join(" "))
}

#[track_caller]
fn assert_alike(row: &Row, twin: &Row, columns: &[&str], tolerance: f64) {
    for column in columns
        .iter()
        .filter(|column| row.text(column) != twin.text(column))
    {
        let expected = twin.number(column);
        let gap = (row.number(column) - expected).abs();
        assert!(
            gap <= tolerance * (expected.abs() + 1e-2),
            "{column} of {row:?} is not that of {twin:?}"
        );
    }
}
