//! Which parameters a file reads, and what the one named `level` means.

use std::collections::BTreeSet;

use super::grid::Parameters;
use super::tree::{Node, Value};
use super::{Experiment, keys};
use crate::error::{Error, Result};

const LEVEL: &str = "level";
pub const DEFAULT_LEVEL: f64 = 0.95;

/// Keys whose text is no expression, or one that changes no result.
const INERT: [&str; 14] = [
    "title",
    "data",
    "sheet",
    "decimal",
    "sampler",
    "table",
    "expect",
    "parameters",
    "cases",
    "name",
    "label",
    "kind",
    "distribution",
    "estimator",
];
/// Keys whose whole effect shows in a cell's design, level and null.
const DESIGN: [&str; 12] = [
    "exogenous",
    "errors",
    "initial",
    "burn_in",
    "coefficients",
    "omitted",
    "variance",
    "concentration",
    "first_stage_f",
    "partial_r2",
    "level",
    "null_offset",
];

/// A cell's confidence level, and where it came from.
pub struct ConfidenceLevel {
    pub value: f64,
    pub is_from_parameter: bool,
    /// Why a parameter named `level` does not set it.
    pub warning: Option<String>,
}

/// The parameters that have an effect.
pub struct Readings {
    /// Those that some key reads, directly or through other parameters.
    by_keys: BTreeSet<String>,
    /// Those that the model's formulas and the methods read directly.
    by_analysis: BTreeSet<String>,
}

/// Adds the words of every text in a value, except under the keys in `skipped`.
fn collect(node: &Node, skipped: &[&str], words: &mut BTreeSet<String>) {
    match &node.value {
        Value::Text(text) => {
            words.extend(text.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.').map(str::to_owned));
        }
        Value::List(items) => items.iter().for_each(|item| collect(item, skipped, words)),
        Value::Table(entries) => {
            for entry in entries.iter().filter(|entry| !skipped.contains(&entry.key.value.as_str())) {
                collect_under(&entry.key.value, &entry.node, skipped, words);
            }
        }
        _ => {}
    }
}

/// The keys of some tables are the user's own names, and none of those is skipped.
fn collect_under(key: &str, node: &Node, skipped: &[&str], words: &mut BTreeSet<String>) {
    const OF_NAMES: [&str; 5] = ["exogenous", "equations", "coefficients", "omitted", "initial"];
    if !OF_NAMES.contains(&key) {
        return collect(node, skipped, words);
    }
    for entry in node.entries() {
        collect(&entry.node, skipped, words);
    }
}

impl Experiment {
    pub(super) fn readings(&self) -> &Readings {
        self.readings.get_or_init(|| {
            let mut by_keys = BTreeSet::from(["n".to_owned()]);
            collect(&self.root, &INERT, &mut by_keys);
            if self.root.get("null_offset").is_none() || self.is_set("null_offset") {
                by_keys.insert("null_offset".to_owned());
            }
            let mut by_analysis = BTreeSet::new();
            collect(&self.root, &[&INERT[..], &DESIGN].concat(), &mut by_analysis);
            Readings { by_keys: self.grid.with_ingredients(by_keys), by_analysis }
        })
    }

    /// Whether the command line gave a parameter its values.
    pub(super) fn is_set(&self, name: &str) -> bool {
        self.overrides.settings.iter().any(|(set, _)| set == name)
    }

    /// Whether a parameter named `level` is there to be the confidence level. One that the design
    /// reads means something else, and the key wins over it unless the command line set it.
    fn level_is_parameter(&self) -> bool {
        let is_free = self.grid.names().any(|name| name == LEVEL) && !self.readings().by_keys.contains(LEVEL);
        is_free && (self.root.get(LEVEL).is_none() || self.is_set(LEVEL))
    }

    pub(super) fn level(&self, point: &Parameters) -> Result<ConfidenceLevel> {
        const REQUIREMENT: &str = "strictly between 0 and 1, such as 0.95";
        let is_level = |value: f64| value > 0.0 && value < 1.0;
        let stated = point.checked(&self.root, LEVEL, REQUIREMENT, is_level)?;
        let mut level =
            ConfidenceLevel { value: stated.unwrap_or(DEFAULT_LEVEL), is_from_parameter: false, warning: None };
        let Some(parameter) = point.get(LEVEL) else { return Ok(level) };
        if !self.level_is_parameter() {
            if stated.is_none() && is_level(parameter) {
                level.warning = Some(format!(
                    "the design reads the parameter `level`, so the confidence level stays {DEFAULT_LEVEL}; level = \"level\" at the top of the file makes it set that too"
                ));
            }
        } else if is_level(parameter) {
            level.is_from_parameter = parameter != level.value;
            level.value = parameter;
        } else {
            let fault = format!("the parameter `level` is {parameter}, but a confidence level is {REQUIREMENT}");
            if self.is_set(LEVEL) {
                return Err(Error::new(fault));
            }
            level.warning = Some(format!("{fault}; it stays {DEFAULT_LEVEL}"));
        }
        Ok(level)
    }

    fn unread_parameters(&self) -> Vec<&str> {
        let mut read = self.readings().by_keys.clone();
        if self.level_is_parameter() {
            read.insert(LEVEL.to_owned());
        }
        let read = self.grid.with_ingredients(read);
        self.grid.names().filter(|name| !read.contains(*name)).collect()
    }

    /// Warnings of parameters that seem meant to have an effect, and have none.
    pub(super) fn parameter_warnings(&self) -> Vec<String> {
        let axes = self.grid.axes();
        let mut warnings = Vec::new();
        for name in self.unread_parameters() {
            let is_key = keys::FILE.iter().any(|(key, ..)| *key == name);
            let hint = match (is_key, self.root.get(name)) {
                (false, _) => format!("write \"{name}\" where its value belongs"),
                (true, None) => format!("the key `{name}` belongs at the top of the file, before any [section]"),
                (true, Some(_)) => format!("the key `{name}` at the top of the file comes first"),
            };
            if axes.contains(&name) {
                warnings.push(format!("nothing reads the axis `{name}`, so its values give the same results; {hint}"));
            } else if is_key || self.is_set(name) {
                warnings.push(format!("nothing reads the parameter `{name}`; {hint}"));
            }
        }
        warnings
    }

    /// The values that tell a cell from another with the same design: those that the analysis
    /// reads, and those of axes that have a warning of their own.
    pub(crate) fn distinguishing_values(&self, point: &Parameters) -> Vec<f64> {
        let axes = self.grid.axes();
        let unread = self.unread_parameters();
        let distinguishes =
            |name: &str| self.readings().by_analysis.contains(name) || unread.contains(&name) && axes.contains(&name);
        point.values.iter().filter(|(name, _)| distinguishes(name)).map(|(_, value)| *value).collect()
    }
}
