//! Numbers with as many digits as their errors warrant.

use super::document::Entry;

/// An error below this share of its value is the rounding of zero.
const NO_ERROR: f64 = 1e-14;
/// The last digit, as a power of ten, of a value without an error; and the error that is then shown
/// as zero.
const THOUSANDTHS: i32 = -3;
const SHOWN_AS_ZERO: f64 = 1e-6;

fn fixed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    match text.strip_prefix('-') {
        Some(rest) if rest.bytes().all(|byte| matches!(byte, b'0' | b'.')) => rest.to_owned(),
        _ => text,
    }
}

/// The power of ten of a number's first digit, once it is rounded to `digits` digits.
fn exponent(value: f64, digits: i32) -> i32 {
    let first = value.abs().log10().floor() as i32;
    first + i32::from(value.abs() >= 10f64.powi(first + 1) * (1.0 - 0.5 / 10f64.powi(digits)))
}

/// The value down to the digit with this power of ten.
fn down_to(value: f64, last: i32) -> String {
    if value != 0.0 && (value.abs() >= 1e7 || last < -7) {
        let decimals = (exponent(value, 3) - last).clamp(0, 6) as usize;
        return format!("{value:.decimals$e}");
    }
    fixed(value, (-last).clamp(0, 7) as usize)
}

/// The value to this many significant digits.
pub fn significant(value: f64, digits: i32) -> String {
    if value == 0.0 || !value.is_finite() {
        (value + 0.0).to_string()
    } else {
        down_to(value, exponent(value, digits) + 1 - digits)
    }
}

/// The value and its error, both down to the last of the error's first `digits` digits. An error
/// of zero says nothing about the digits, and gives three decimals.
pub fn with_error(value: f64, error: Option<f64>, digits: i32) -> Entry {
    let Some(error) = error else {
        return significant(value, 3).into();
    };
    let last = if error > NO_ERROR * value.abs() {
        exponent(error, digits) + 1 - digits
    } else {
        THOUSANDTHS
    };
    Entry {
        value: down_to(value, last),
        error: Some(down_to(
            if last == THOUSANDTHS && error < SHOWN_AS_ZERO {
                0.0
            } else {
                error
            },
            last,
        )),
        marked: false,
    }
}

pub fn p_value(p: f64) -> String {
    if p < 0.00005 {
        "<0.0001".into()
    } else {
        fixed(p, 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_follow_the_error() {
        let shown = |value, error| {
            let entry = with_error(value, Some(error), 1);
            format!("{} ({})", entry.value, entry.error.unwrap())
        };
        assert_eq!(shown(0.94873, 0.0022), "0.949 (0.002)");
        assert_eq!(shown(0.94873, 0.00098), "0.949 (0.001)");
        assert_eq!(shown(-0.0004, 0.03), "0.00 (0.03)");
        assert_eq!(shown(1234.5, 40.0), "1234 (40)");
        assert_eq!(shown(1.0, 0.0), "1.000 (0.000)");
        assert_eq!(shown(3.21e-9, 2e-11), "3.21e-9 (2e-11)");
        assert_eq!(shown(4.5678e12, 3e10), "4.57e12 (3e10)");
        assert_eq!(significant(9.996, 3), "10.0");
    }
}
