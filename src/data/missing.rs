//! The texts and numbers by which one data set marks its missing values, such as `..` or −999.

use super::number::DecimalMark;

#[derive(Clone, Default)]
pub struct MissingCodes {
    texts: Vec<String>,
    numbers: Vec<f64>,
}

impl MissingCodes {
    pub fn new(codes: &[String]) -> Self {
        let mut all = Self::default();
        for code in codes {
            all.texts.push(code.trim().to_owned());
            if let Some(number) = DecimalMark::Point.read(code.trim()) {
                // Stata may hold it in single precision.
                all.numbers.extend([number, f64::from(number as f32)]);
            }
        }
        all
    }

    pub fn has_text(&self, text: &str) -> bool {
        self.texts.iter().any(|code| code == text)
    }

    /// A number counts however it is spelled.
    #[inline]
    pub fn has_number(&self, value: f64) -> bool {
        self.numbers.contains(&value)
    }

    /// The same of a label, which is not read as a number otherwise.
    pub fn has_label(&self, text: &str) -> bool {
        !self.numbers.is_empty() && text.parse().is_ok_and(|value| self.has_number(value))
    }
}
