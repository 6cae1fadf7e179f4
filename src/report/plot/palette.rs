//! One colour, line and marker for each estimator or test. The colours are from the colour-blind-safe sets of Okabe
//! and Ito and of Paul Tol. The eight main estimators have theirs in every report.

use std::collections::HashMap;

use crate::estimate::families::DEFAULT;
use crate::experiment::figures::DisplayNames;
use crate::report::distinct::distinct;

const COLOURS: [(u8, u8, u8); 16] = [
    (0, 0, 0),
    (213, 94, 0),
    (0, 114, 178),
    (230, 159, 0),
    (204, 121, 167),
    (0, 158, 115),
    (136, 34, 85),
    (86, 180, 233),
    (51, 34, 136),
    (153, 153, 51),
    (170, 68, 153),
    (68, 170, 153),
    (136, 136, 136),
    (17, 119, 51),
    (204, 102, 119),
    (221, 204, 119),
];

/// The lengths of a line's dashes and gaps. A line keeps its pattern in print, and shows another through its gaps.
const DASHES: [&[u32]; 8] = [
    &[],
    &[9, 3],
    &[2, 3],
    &[9, 3, 2, 3],
    &[5, 5],
    &[14, 3],
    &[6, 2, 2, 2, 2, 2],
    &[3, 6],
];

/// The labels of one report, each with the number of its style.
pub struct Palette {
    styles: HashMap<String, usize>,
    pub names: DisplayNames,
}

impl Palette {
    pub fn new<'a>(labels: impl IntoIterator<Item = &'a str>, names: &DisplayNames) -> Self {
        let labels = distinct(labels);
        // Black is left to OLS.
        let mut spare = (1..).filter(|&number| {
            DEFAULT
                .get(number)
                .is_none_or(|name| !labels.contains(name))
        });
        let mut styles = HashMap::new();
        for label in &labels {
            let own = DEFAULT.iter().position(|name| name == label);
            styles.insert(
                (*label).to_owned(),
                own.or_else(|| spare.next()).unwrap_or(0),
            );
        }
        Self {
            styles,
            names: names.clone(),
        }
    }

    fn number(&self, label: &str) -> usize {
        self.styles.get(label).copied().unwrap_or(0)
    }

    pub fn colour(&self, label: &str) -> (u8, u8, u8) {
        COLOURS[self.number(label) % COLOURS.len()]
    }

    /// Its colour as SVG has it.
    pub fn hexadecimal(&self, label: &str) -> String {
        let (red, green, blue) = self.colour(label);
        format!("#{red:02X}{green:02X}{blue:02X}")
    }

    /// Labels of one colour have one pattern.
    pub fn dashes(&self, label: &str) -> &'static [u32] {
        DASHES[self.number(label) % COLOURS.len() % DASHES.len()]
    }

    /// The corners of its marker.
    pub fn corners(&self, label: &str) -> usize {
        [12, 4, 3][self.number(label) % 3]
    }
}
