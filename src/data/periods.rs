//! From a column of whole numbers or dates to periods that count one by one.

use std::collections::HashSet;

use time::{Date, Month};

use super::series::Series;
use crate::error::{Error, Result, counted};

const SECONDS_IN_A_DAY: i64 = 86_400;
/// The Julian days from which Excel and Stata count theirs: 30 December 1899 and 1 January 1960.
const EPOCHS: [i64; 2] = [2_415_019, 2_436_935];
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];
/// A float holds every whole number below this.
const EXACT: f64 = 1e15;

pub struct Periods {
    /// Each row's; `None` where it is missing.
    pub of_rows: Vec<Option<i64>>,
    /// One period in words, such as "3 months"; `None` if the column counts them itself.
    pub step: Option<String>,
}

/// A value of the column.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Moment {
    Number(i64),
    /// Counted from the year 0. A quarter is its first month.
    Month(i64),
    /// With the second of that day.
    Day(Date, i64),
}

impl Periods {
    /// A period is the longest step of which every gap between two values is a multiple.
    pub fn new(series: &Series, values: &[f64]) -> Result<Self> {
        let mut distinct: Vec<f64> = values
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .collect();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        let mut moments = Vec::new();
        for &value in &distinct {
            let text = series.name_of(value);
            let is_like_the_first = |moment: &Moment| {
                moments.first().is_none_or(|first| {
                    std::mem::discriminant(first) == std::mem::discriminant(moment)
                })
            };
            moments.push(moment(&text).filter(is_like_the_first).ok_or_else(|| {
                Error::new(format!(
                    "`{text}` in the column `{}` is no period",
                    series.name
                ))
                .help(
                    "write all of them as whole numbers, or all in one of the forms 2020-03-31, \
                     2020-03 and 2020Q1",
                )
            })?);
        }

        let (counts, unit) = counts(&moments);
        let first = counts.first().copied().unwrap_or(0);
        let step = counts
            .iter()
            .fold(0, |step, count| gcd(step, (count - first).abs()))
            .max(1);
        let period = |value: &f64| {
            let place = distinct.partition_point(|known| known < value);
            (!value.is_nan()).then(|| (counts[place] - first) / step)
        };
        Ok(Self {
            of_rows: values.iter().map(period).collect(),
            step: match unit {
                Some(unit) => Some(counted(step as usize, unit)),
                None if step > 1 => Some(step.to_string()),
                None => None,
            },
        })
    }
}

fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn month_of(date: Date) -> i64 {
    12 * i64::from(date.year()) + i64::from(u8::from(date.month())) - 1
}

/// Moments of one kind as counts, with their unit unless they are plain numbers.
fn counts(moments: &[Moment]) -> (Vec<i64>, Option<&'static str>) {
    let mut plain = Vec::new();
    let mut days = Vec::new();
    for &moment in moments {
        match moment {
            Moment::Number(count) | Moment::Month(count) => plain.push(count),
            Moment::Day(date, second) => days.push((date, second)),
        }
    }
    match moments.first() {
        Some(Moment::Month(_)) => (plain, Some("month")),
        Some(Moment::Day(..)) => counts_of_days(&days),
        _ => match serial_months(&plain) {
            Some(months) => (months, Some("month")),
            None => (plain, None),
        },
    }
}

/// Dates are months if no month has two, and otherwise weekdays if they skip every weekend.
fn counts_of_days(days: &[(Date, i64)]) -> (Vec<i64>, Option<&'static str>) {
    let julian: Vec<i64> = days
        .iter()
        .map(|(date, _)| date.to_julian_day().into())
        .collect();
    let has_one_time = days
        .windows(2)
        .all(|pair| matches!(pair, [(_, a), (_, b)] if a == b));
    if !has_one_time {
        let seconds = days
            .iter()
            .zip(&julian)
            .map(|((_, second), day)| day * SECONDS_IN_A_DAY + second);
        return (seconds.collect(), Some("second"));
    }
    let months: Vec<i64> = days.iter().map(|(date, _)| month_of(*date)).collect();
    if distinct_count(&months) == distinct_count(&julian) {
        return (months, Some("month"));
    }
    // Julian day 0 was a Monday.
    let is_weekly = julian.iter().all(|day| day % 7 == julian[0] % 7);
    if !is_weekly && julian.iter().all(|day| day % 7 < 5) {
        return (
            julian.iter().map(|day| day / 7 * 5 + day % 7).collect(),
            Some("weekday"),
        );
    }
    (julian, Some("day"))
}

fn distinct_count(counts: &[i64]) -> usize {
    counts.iter().collect::<HashSet<_>>().len()
}

/// Workbooks and Stata files hold dates as counts of days. These are their months, if three or more
/// all fall on the first day of a month, or all on the last.
fn serial_months(numbers: &[i64]) -> Option<Vec<i64>> {
    if numbers.len() < 3 {
        return None;
    }
    for epoch in EPOCHS {
        for to_first_day in [0, 1] {
            let month = |number: &i64| {
                let date =
                    Date::from_julian_day((epoch + number + to_first_day).try_into().ok()?).ok()?;
                (date.day() == 1).then(|| month_of(date))
            };
            if let Some(months) = numbers.iter().map(month).collect() {
                return Some(months);
            }
        }
    }
    None
}

/// Reads 1995, 2020Q1, 2020m3, 2020-03, 2020-03-31 with or without a time, 2020/03/31, 31.03.2020 and
/// 31mar2020. A date such as 01/02/2020 could mean two days, and is not read.
fn moment(text: &str) -> Option<Moment> {
    if let Ok(number) = text.parse::<f64>() {
        return (number.fract() == 0.0 && number.abs() < EXACT)
            .then_some(Moment::Number(number as i64));
    }
    let text = text.to_lowercase();
    let mut numbers = Vec::new();
    for digits in text
        .split(|c: char| !c.is_ascii_digit())
        .filter(|digits| !digits.is_empty())
    {
        numbers.push(i64::from(digits.parse::<u16>().ok()?));
    }
    let marks: String = text.chars().filter(|c| !c.is_ascii_digit()).collect();
    let has_year_first = text.bytes().take_while(u8::is_ascii_digit).count() == 4;
    let named_month = MONTHS
        .iter()
        .position(|name| *name == marks.trim_matches([' ', '-']));

    match (marks.as_str(), &numbers[..]) {
        ("q" | "-q" | " q", &[year, quarter @ 1..=4]) if has_year_first => {
            Some(Moment::Month(12 * year + 3 * (quarter - 1)))
        }
        ("m" | "-", &[year, month @ 1..=12]) if has_year_first => {
            Some(Moment::Month(12 * year + month - 1))
        }
        ("--" | "//", &[year, month, day]) if has_year_first => day_at([year, month, day], 0),
        ("--t:" | "-- :", &[year, month, day, hour, minute]) if has_year_first => {
            day_at([year, month, day], 60 * (60 * hour + minute))
        }
        ("--t::" | "-- ::", &[year, month, day, hour, minute, second]) if has_year_first => {
            day_at([year, month, day], 60 * (60 * hour + minute) + second)
        }
        ("..", &[day, month, year @ 1000..=9999]) => day_at([year, month, day], 0),
        (_, &[day, year @ 1000..=9999]) => day_at([year, named_month? as i64 + 1, day], 0),
        _ => None,
    }
}

fn day_at([year, month, day]: [i64; 3], second: i64) -> Option<Moment> {
    let month = Month::try_from(u8::try_from(month).ok()?).ok()?;
    let date = Date::from_calendar_date(year as i32, month, day.try_into().ok()?).ok()?;
    (second < SECONDS_IN_A_DAY).then_some(Moment::Day(date, second))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{Periods, Series, moment};

    fn periods(texts: &str) -> Option<(Vec<i64>, String)> {
        let labels: Vec<String> = texts.split(", ").map(str::to_owned).collect();
        let values: Vec<f64> = (0..labels.len()).map(|place| place as f64).collect();
        let series = Series {
            name: "t".into(),
            values: Vec::new(),
            labels: Some(labels),
        };
        let found = Periods::new(&series, &values).ok()?;
        Some((
            found.of_rows.into_iter().flatten().collect(),
            found.step.unwrap_or_default(),
        ))
    }

    #[test]
    fn every_form_has_two_neighbours_and_then_a_gap() {
        for (texts, step) in [
            ("1999, 2000, 2002", ""),
            ("1980, 1990, 2010", "10"),
            ("2019Q4, 2020q1, 2020-Q3", "3 months"),
            ("2019-12, 2020m1, 2020M03", "1 month"),
            ("2019-12-31, 2020-01-30, 2020-03-31", "1 month"),
            ("2019/07/01, 2020/07/01, 2022/07/01", "12 months"),
            ("28.02.2020, 29feb2020, 2-Mar-2020", "1 day"),
            ("2024-03-08, 2024-03-11, 2024-03-13", "1 weekday"),
            ("2024-03-01, 2024-03-08, 2024-03-22", "7 days"),
            (
                "2024-03-01 23:00, 2024-03-02, 2024-03-02T02:00:00",
                "3600 seconds",
            ),
            // The first days of 2020's first, second and fourth month in Excel, and the last in Stata.
            ("43831, 43862, 43922", "1 month"),
            ("21945, 21974, 22035", "1 month"),
        ] {
            assert_eq!(
                periods(texts),
                Some((vec![0, 1, 3], step.to_owned())),
                "{texts}"
            );
        }
        for texts in [
            "01/02/2020",
            "2000.25",
            "2020-02-30",
            "2020Q5",
            "2020, 2020Q1",
            "spring",
            "inf",
        ] {
            assert_eq!(periods(texts), None, "{texts}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn only_a_text_with_a_digit_is_a_moment(text in "([0-9]{1,5}|[-/.:tq m]|mar|é){0,11}") {
            assert!(moment(&text).is_none() || text.contains(|c: char| c.is_ascii_digit()));
        }
    }
}
