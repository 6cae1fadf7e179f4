//! How people spell numbers, and the lack of one.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The decimal mark and the mark between thousands.
    fn marks(self) -> (char, char) {
        if self == Self::Point {
            ('.', ',')
        } else {
            (',', '.')
        }
    }

    /// The number that `text` spells with this mark. Thousands may be grouped, in threes.
    pub fn read(self, text: &str) -> Option<f64> {
        let (decimal, grouping) = self.marks();
        let text = text.replace('\u{2212}', "-");
        let (whole, fraction) = text
            .split_once(decimal)
            .map_or((text.as_str(), None), |(w, f)| (w, Some(f)));
        let groups: Vec<&str> = whole
            .split([grouping, ' ', '\'', '\u{2019}', '\u{a0}', '\u{202f}'])
            .collect();
        let leading = groups[0].trim_start_matches(['-', '+']);
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let grouped = (1..=3).contains(&leading.len())
            && !leading.starts_with('0')
            && groups[1..]
                .iter()
                .all(|group| group.len() == 3 && digits(group));
        if groups.len() > 1 && !grouped {
            return None;
        }
        let plain =
            groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"));
        plain.parse().ok().filter(|value: &f64| value.is_finite())
    }
}

pub fn is_missing(text: &str) -> bool {
    let stata = matches!(text.as_bytes(), [b'.', b'a'..=b'z']);
    stata
        || ["", ".", "NA", "N/A", "#N/A", "NaN", "NULL", "<NA>"]
            .iter()
            .any(|m| text.eq_ignore_ascii_case(m))
}

/// The number that a word stands for in a column of numbers: NaN if it is missing or undefined.
pub fn word_value(text: &str) -> Option<f64> {
    if is_missing(text) {
        return Some(f64::NAN);
    }
    let lower = text
        .to_lowercase()
        .replace('\u{2212}', "-")
        .replace('∞', "inf");
    match lower.as_str() {
        "false" => Some(0.0),
        "true" => Some(1.0),
        "#div/0!" | "#num!" => Some(f64::NAN),
        // Rust reads inf, infinity and nan with either sign, and takes 1e999 for infinite.
        _ => lower.parse().ok().filter(|value: &f64| !value.is_finite()),
    }
}

/// Whether the text is a number with something around it, such as $1,200, 12% or (3.5), or is a
/// spreadsheet's formula or error. A column of those was meant to hold numbers, not categories.
pub fn is_dressed_number(text: &str) -> bool {
    const DRESS: [char; 11] = [
        '$', '€', '£', '¥', '%', '(', ')', '*', ' ', '\u{a0}', '\u{202f}',
    ];
    let bare = text.replace(DRESS, "");
    let is_error = text.starts_with('#') && text.ends_with(['!', '?']);
    text.starts_with('=') || is_error || is_number(&bare)
}

/// Whether the text is a number with either decimal mark.
pub fn is_number(text: &str) -> bool {
    DecimalMark::Point.read(text).is_some() || DecimalMark::Comma.read(text).is_some()
}

/// The number that a label spells, such as 7 or TRUE.
pub fn number_in_label(label: &str) -> Option<f64> {
    DecimalMark::Point.read(label).or_else(|| word_value(label))
}
