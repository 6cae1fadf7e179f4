//! What an external method says of one sample.

use crate::estimate::{Failure, Interval};
use crate::inference::custom::BAD_P_VALUE;

/// About one term for an estimator, and about the equation for a test.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Estimate(TermEstimate),
    /// The statistic is NaN if the test gave none.
    Test {
        statistic: f64,
        p_value: f64,
    },
    Failure(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct TermEstimate {
    pub value: f64,
    /// Or why there is none.
    pub std_error: Result<f64, String>,
    /// Undefined unless the method has its own.
    pub interval: Interval,
}

/// A reason is a line in a table, so a longer one is cut.
const LONGEST_REASON: usize = 300;

impl Answer {
    /// The numbers that a method gave for a term, of which NaN is one that it left out.
    pub fn of_estimate(value: f64, std_error: f64, interval: Interval) -> Self {
        if !value.is_finite() {
            return Self::of_failure("no finite estimate was given");
        }
        let std_error = if std_error.is_nan() {
            Err("none was given".to_owned())
        } else if std_error.is_infinite() {
            Err(Failure::NotFinite.to_string())
        } else if std_error < 0.0 {
            Err("it is negative".to_owned())
        } else {
            Ok(std_error)
        };
        Self::Estimate(TermEstimate {
            value,
            std_error,
            interval: if interval.is_defined() {
                interval
            } else {
                Interval::UNDEFINED
            },
        })
    }

    pub fn of_test(statistic: f64, p_value: f64) -> Self {
        if !(0.0..=1.0).contains(&p_value) {
            Self::of_failure(BAD_P_VALUE)
        } else if statistic.is_infinite() {
            Self::of_failure("the statistic is infinite")
        } else {
            Self::Test { statistic, p_value }
        }
    }

    pub fn is_failure(&self) -> bool {
        matches!(self, Self::Failure(_))
    }

    pub fn of_failure(reason: &str) -> Self {
        Self::Failure(one_line(reason))
    }
}

/// The start of a method's own words, on one line.
pub fn one_line(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(LONGEST_REASON) {
        Some((end, _)) => format!("{}...", &line[..end]),
        None => line,
    }
}
