//! From the cells of any kind of file to columns of numbers.

use std::collections::HashMap;

use super::{Series, Table, Wanted, text};
use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The decimal mark and the mark between thousands.
    fn marks(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }

    /// The number that `text` spells with this mark. Thousands may be grouped, in threes.
    pub fn read(self, text: &str) -> Option<f64> {
        let (decimal, grouping) = self.marks();
        let text = text.replace('\u{2212}', "-");
        let (whole, fraction) = text.split_once(decimal).map_or((text.as_str(), None), |(w, f)| (w, Some(f)));
        let groups: Vec<&str> = whole.split([grouping, ' ', '\'', '\u{2019}', '\u{a0}', '\u{202f}']).collect();
        let leading = groups[0].trim_start_matches(['-', '+']);
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let grouped = (1..=3).contains(&leading.len())
            && !leading.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3 && digits(group));
        if groups.len() > 1 && !grouped {
            return None;
        }
        let plain = groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"));
        plain.parse().ok().filter(|value: &f64| value.is_finite())
    }

    /// The mark that `text` proves, if it is a number with one mark and none with the other.
    pub fn shown_by(text: &str) -> Option<Self> {
        match (Self::Point.read(text), Self::Comma.read(text)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }
}

pub fn is_missing(text: &str) -> bool {
    let stata = matches!(text.as_bytes(), [b'.', b'a'..=b'z']);
    stata || ["", ".", "NA", "N/A", "#N/A", "NaN", "NULL", "<NA>"].iter().any(|m| text.eq_ignore_ascii_case(m))
}

/// A cell as its file holds it.
pub enum Cell<'a> {
    Number(f64),
    Text(&'a str),
}

/// A column being read.
struct Builder {
    /// Its place in the file's rows.
    field: usize,
    series: Series,
    /// For a column of labels, the code of each text seen.
    codes: Option<HashMap<String, f64>>,
    mark: Option<DecimalMark>,
}

/// Collects the wanted columns of a file, a row at a time.
pub struct Collector {
    header: Vec<String>,
    builders: Vec<Builder>,
    rows: usize,
}

impl Collector {
    /// `mark(field)` is a column's decimal mark, where the file leaves no doubt of it.
    pub fn new(header: Vec<String>, wanted: &[Wanted], mark: impl Fn(usize) -> Option<DecimalMark>) -> Result<Self> {
        let mut builders: Vec<Builder> = Vec::new();
        for (field, name) in header.iter().enumerate() {
            let uses: Vec<&Wanted> = wanted.iter().filter(|wanted| wanted.matches(name)).collect();
            if uses.is_empty() {
                continue;
            }
            if let Some(first) = builders.iter().find(|builder| builder.series.name == *name) {
                let message = format!("columns {} and {} are both named `{name}`", first.field + 1, field + 1);
                return Err(Error::new(message).help("rename or remove one"));
            }
            let codes = uses.iter().all(|wanted| wanted.labels).then(HashMap::new);
            let series = Series { name: name.clone(), values: Vec::new(), labels: None };
            builders.push(Builder { field, series, codes, mark: mark(field) });
        }
        Ok(Self { header, builders, rows: 0 })
    }

    /// Adds a row, which `place` names in errors. `read(field, plain, take)` hands a cell to
    /// `take`, or, where `plain` says that an ordinary number is expected, may return one itself.
    #[inline]
    pub fn push(
        &mut self,
        place: impl Fn() -> String,
        mut read: impl FnMut(usize, bool, &mut dyn FnMut(Cell) -> Result<f64>) -> Result<f64>,
    ) -> Result<()> {
        self.rows += 1;
        if self.rows * self.builders.len() > limits::SAMPLE_VALUES {
            return Err(Error::new(format!("the data exceed the limit of {} values", limits::SAMPLE_VALUES)));
        }
        for builder in &mut self.builders {
            let plain = builder.codes.is_none() && builder.mark == Some(DecimalMark::Point);
            let value = read(builder.field, plain, &mut |cell| builder.value(cell))
                .map_err(|error| error.context(&format!("{}, column `{}`", place(), builder.series.name)))?;
            builder.series.values.push(value);
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Table> {
        if self.rows == 0 {
            return Err(Error::new("there are no rows of data"));
        }
        let series = self.builders.into_iter().map(Builder::finish).collect();
        Ok(Table { header: self.header, series, rows: self.rows })
    }
}

impl Builder {
    fn value(&mut self, cell: Cell) -> Result<f64> {
        let text = match cell {
            Cell::Number(value) if value.is_infinite() => {
                return Err(Error::new("the value is infinite"));
            }
            Cell::Number(value) if self.codes.is_none() || value.is_nan() => return Ok(value),
            Cell::Number(value) => &value.to_string(),
            Cell::Text(text) => text::trim(text),
        };
        if is_missing(text) {
            return Ok(f64::NAN);
        }
        let Some(codes) = &mut self.codes else { return self.number(text) };
        let next = codes.len() as f64;
        Ok(codes.get(text).copied().unwrap_or_else(|| *codes.entry(text.to_owned()).or_insert(next)))
    }

    fn number(&mut self, text: &str) -> Result<f64> {
        let logical = ["FALSE", "TRUE"].iter().position(|word| text.eq_ignore_ascii_case(word));
        self.mark = self.mark.or_else(|| DecimalMark::shown_by(text));
        match (self.mark, DecimalMark::Point.read(text), DecimalMark::Comma.read(text)) {
            (Some(DecimalMark::Point), Some(value), _) | (Some(DecimalMark::Comma), _, Some(value)) => Ok(value),
            (_, Some(point), Some(comma)) if point == comma => Ok(point),
            (_, Some(point), Some(comma)) => {
                Err(Error::new(format!("`{text}` is ambiguous: it may be {point} or {comma}"))
                    .help("state the decimal mark in the model file: decimal = \".\" or decimal = \",\""))
            }
            (_, Some(_), None) | (_, None, Some(_)) => {
                Err(Error::new(format!("`{text}` has another decimal mark than the rest of the file")))
            }
            (_, None, None) => logical.map(|value| value as f64).ok_or_else(|| {
                let shown: String = text.chars().take(60).collect();
                Error::new(format!("`{shown}` is not a number")).help(
                    "mark a missing value as NA, `.` or an empty cell; use a column of categories as factor(name)",
                )
            }),
        }
    }

    /// Labels that are all numbers become those numbers; others are coded in alphabetical order.
    fn finish(mut self) -> Series {
        self.series.values.shrink_to_fit();
        let Some(codes) = self.codes else { return self.series };
        let mut labels: Vec<(String, f64)> = codes.into_iter().collect();
        labels.sort_by(|a, b| a.0.cmp(&b.0));
        // Long identifiers would lose digits as numbers, and distinct clusters would merge.
        let mark = self.mark.unwrap_or(DecimalMark::Point);
        let number = |label: &str| mark.read(label).filter(|value| value.abs() < 1e15);
        let numbers: Option<Vec<f64>> = labels.iter().map(|label| number(&label.0)).collect();
        let mut recoded = vec![0.0; labels.len()];
        for (rank, (_, code)) in labels.iter().enumerate() {
            recoded[*code as usize] = numbers.as_ref().map_or(rank as f64, |numbers| numbers[rank] + 0.0);
        }
        let known = self.series.values.iter_mut().filter(|value| !value.is_nan());
        known.for_each(|value| *value = recoded[*value as usize]);
        self.series.labels = numbers.is_none().then(|| labels.into_iter().map(|label| label.0).collect());
        self.series
    }
}

/// How many of the wanted names a row holds. The header is the first row that holds most.
pub fn header_score<S: AsRef<str>>(row: &[S], wanted: &[Wanted]) -> usize {
    let holds = |wanted: &&Wanted| {
        row.iter().any(|name| wanted.matches(name.as_ref()) || wanted.name.eq_ignore_ascii_case(name.as_ref()))
    };
    wanted.iter().filter(holds).count()
}

/// The number of rows searched for the header.
pub const HEADER_SEARCH: usize = 100;
