//! One colour for each estimator or test, from the colour-blind-safe sets of Okabe and Ito and of
//! Paul Tol. The eight main estimators have theirs in every report.

use std::collections::HashMap;

use crate::estimate::families::DEFAULT;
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

/// The labels of one report, each with the number of its style.
pub struct Palette {
    styles: HashMap<String, usize>,
}

impl Palette {
    pub fn new<'a>(labels: impl IntoIterator<Item = &'a str>) -> Self {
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
        Self { styles }
    }

    fn number(&self, label: &str) -> usize {
        self.styles.get(label).copied().unwrap_or(0)
    }

    pub fn colour(&self, label: &str) -> (u8, u8, u8) {
        COLOURS[self.number(label) % COLOURS.len()]
    }

    /// The corners of its marker, which tells lines apart in grey as well.
    pub fn corners(&self, label: &str) -> usize {
        [12, 4, 3][self.number(label) % 3]
    }
}
