//! What makes two runs the same run.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::error::Result;
use crate::estimate::families::DEFAULT;
use crate::experiment::{Experiment, Overrides};

/// Part of every checksum in format 1, whichever version of the program computes it.
const FORMAT_1_SALT: &str = "0.1.0";

/// Keys that change how results are shown or judged, but no result.
const PRESENTATION: [&str; 6] = ["title", "table", "expect", "horizon", "format", "data"];
/// Keys that change what is done with the samples, or which are drawn, but no sample of a cell.
const ANALYSIS: [&str; 16] = [
    "estimators",
    "tests",
    "focus",
    "level",
    "null_offset",
    "covariance",
    "small_sample",
    "replications",
    "target_mcse",
    "parameters",
    "cases",
    "set",
    "restrictions",
    "uncorrelated",
    "parameter_order",
    "custom_estimators",
];

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Fingerprint {
    /// The version that wrote this.
    pub program_version: String,
    /// Every version that contributed; see [`Fingerprint::versions`].
    #[serde(default)]
    program_versions: BTreeSet<String>,
    /// What the run uses that an earlier version got wrong, and that its replications have right.
    #[serde(default)]
    pub corrections: BTreeSet<String>,
    /// The file's content with its defaults and the command line's changes filled in.
    pub experiment: Map<String, Value>,
    pub overrides: Overrides,
}

impl Fingerprint {
    pub fn of(experiment: &Experiment) -> Result<Self> {
        let Value::Object(mut content) = experiment.content() else { return Ok(Self::default()) };
        let overrides = experiment.overrides.clone();
        for (key, default) in [("replications", json!(10_000)), ("level", json!(0.95)), ("estimators", json!(DEFAULT))]
        {
            content.entry(key).or_insert(default);
        }
        content.insert("seed".into(), json!(experiment.seed));
        content.extend(overrides.replications.map(|count| ("replications".into(), json!(count))));
        for (name, text) in &overrides.settings {
            let section = if experiment.grid.has_cases() { "set" } else { "parameters" };
            let parsed = |text: &str| serde_json::from_str::<Value>(text).ok();
            content.entry(section).or_insert(json!({}))[name] =
                parsed(text).or_else(|| parsed(&format!("[{text}]"))).unwrap_or(json!(text));
        }
        // JSON objects have no order, but that of these tables sets the columns and the streams.
        for (section, key) in [("parameters", "parameter_order"), ("equations", "equation_order")] {
            let names: Vec<&String> =
                content.get(section).and_then(Value::as_object).map(|table| table.keys().collect()).unwrap_or_default();
            content.insert(key.into(), json!(names));
        }
        let custom: Vec<&str> = experiment.custom_labels().collect();
        content.extend((!custom.is_empty()).then(|| ("custom_estimators".into(), json!(custom))));
        content.extend(experiment.data_checksum()?.map(|checksum| ("data_checksum".into(), json!(checksum))));
        let version = env!("CARGO_PKG_VERSION").to_owned();
        Ok(Self {
            program_versions: BTreeSet::from([version.clone()]),
            program_version: version,
            corrections: BTreeSet::new(),
            experiment: content,
            overrides,
        })
    }

    /// Every version that contributed. The first release wrote no list of them.
    pub fn versions(&self) -> BTreeSet<String> {
        let mut versions = self.program_versions.clone();
        versions.insert(self.program_version.clone());
        versions
    }

    /// Notes that the run holds work which was stored under another identity.
    pub fn credit(&mut self, earlier: &Self) {
        self.program_versions.extend(earlier.versions());
    }

    /// Every value that bears on the results, under its dotted path.
    fn flat(&self, skipped: &[&str]) -> Vec<(String, String)> {
        fn walk(path: String, value: &Value, into: &mut Vec<(String, String)>) {
            match value {
                Value::Object(table) => {
                    table.iter().for_each(|(key, value)| walk(format!("{path}.{key}"), value, into))
                }
                _ => into.push((path, value.to_string())),
            }
        }
        let mut flat = Vec::new();
        let counts = |key: &str| !PRESENTATION.contains(&key) && !skipped.contains(&key);
        self.experiment
            .iter()
            .filter(|entry| counts(entry.0))
            .for_each(|(key, value)| walk(key.clone(), value, &mut flat));
        flat.sort();
        flat
    }

    /// Why this run's work is of no use to a later one, in words; nothing if it is of use. The
    /// version matters only where the later one corrected something that the run uses.
    pub fn changes(&self, later: &Self) -> Vec<String> {
        let mut changes = self.edits(later);
        if changes.is_empty() {
            for correction in later.corrections.difference(&self.corrections) {
                changes.push(format!("it predates the correction of {correction}"));
            }
        }
        changes
    }

    /// What differs in a later run's file, data and command line.
    fn edits(&self, later: &Self) -> Vec<String> {
        let (old, new) = (self.flat(&[]), later.flat(&[]));
        let find = |list: &'_ [(String, String)], path: &str| {
            list.iter().find(|entry| entry.0 == path).map(|entry| entry.1.clone())
        };
        let changed = new.iter().filter_map(|(path, now)| match find(&old, path) {
            None => Some(format!("{path} = {now} is new")),
            Some(before) if path == "data_checksum" => (before != *now).then(|| "the data changed".into()),
            Some(before) => (before != *now).then(|| format!("{path} was {before} and is {now}")),
        });
        let gone = old.iter().filter(|entry| find(&new, &entry.0).is_none());
        let mut edits: Vec<String> = changed.collect();
        edits.extend(gone.map(|(path, before)| format!("{path} = {before} is gone")));
        if edits.is_empty() && self.wishart_order() != later.wishart_order() {
            edits.push("the order of [exogenous] changed, and with it the Wishart sampler's draws".into());
        }
        edits
    }

    fn exogenous(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.experiment.get("exogenous").and_then(Value::as_object).into_iter().flatten()
    }

    /// The Wishart sampler's draw of a variable depends on those before it. Stored files keep the
    /// order of the table, although it is no part of their checksums.
    fn wishart_order(&self) -> Vec<&String> {
        if self.experiment.get("sampler").is_none_or(|sampler| sampler != "wishart") {
            return Vec::new();
        }
        let is_drawn = |variable: &Value| variable.is_object() && variable.get("value").is_none();
        self.exogenous().filter(|(_, variable)| is_drawn(variable)).map(|(name, _)| name).collect()
    }

    /// The variables that are drawn once from the seed, and then belong to the design.
    pub fn fixed_variables(&self) -> Vec<String> {
        self.exogenous().filter(|(_, variable)| variable["fixed"] == true).map(|(name, _)| name.clone()).collect()
    }

    /// Whether a cell with the same parameters and seed has the same samples in both runs.
    pub fn draws_like(&self, other: &Self) -> bool {
        self.flat(&ANALYSIS) == other.flat(&ANALYSIS) && self.wishart_order() == other.wishart_order()
    }

    /// Starts the checksum of every stored record, so that another run's records never pass.
    pub fn checksum(&self) -> u32 {
        crc32fast::hash(json!([FORMAT_1_SALT, self.flat(&[])]).to_string().as_bytes())
    }
}
