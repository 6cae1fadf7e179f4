//! manifest.json of a run: what was run, on what, and what the CSV files do not say.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::simulate::Strength;
use crate::store::Stamp;
use crate::store::results::{CellResults, Results, RunInfo};

#[derive(Deserialize, Serialize)]
pub struct RunManifest {
    #[serde(flatten)]
    pub stamp: Stamp,
    #[serde(flatten)]
    pub timing: Timing,
    #[serde(flatten)]
    pub about: RunInfo,
    pub cells: Vec<CellEntry>,
}

/// What the last command of a run ran on, and how long it took.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Timing {
    pub cpu: String,
    pub threads: usize,
    pub seconds: f64,
}

#[derive(Deserialize, Serialize)]
pub struct CellEntry {
    pub parameters: Map<String, Value>,
    pub level: f64,
    pub null_offset: f64,
    pub instrument_strength: Vec<Strength>,
    pub failures: Vec<Failures>,
}

#[derive(Deserialize, Serialize)]
pub struct Failures {
    #[serde(flatten)]
    pub method: MethodLabel,
    pub equation: String,
    pub term: String,
    pub reason: String,
    pub count: usize,
}

#[derive(Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum MethodLabel {
    Estimator(String),
    Test(String),
}

impl MethodLabel {
    pub fn new(is_test: bool, label: &str) -> Self {
        if is_test { Self::Test(label.into()) } else { Self::Estimator(label.into()) }
    }
}

impl Timing {
    pub fn since(start: std::time::Instant) -> Self {
        let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model =
            info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':')).map(|pair| pair.1.trim());
        let seconds = (start.elapsed().as_secs_f64() * 1e3).round() / 1e3;
        Self { cpu: model.unwrap_or(std::env::consts::ARCH).into(), threads: rayon::current_num_threads(), seconds }
    }
}

impl RunManifest {
    pub fn new(stamp: Stamp, timing: Timing, results: &Results) -> Self {
        let cell = |cell: &CellResults| {
            let value = |name: &str, text: &str| {
                serde_json::from_str(text).ok().filter(|_| name != "case").unwrap_or_else(|| text.into())
            };
            let failures = cell.rows.iter().flat_map(|row| {
                row.reasons.iter().map(|(reason, count)| Failures {
                    method: MethodLabel::new(row.is_test, &row.label),
                    equation: row.equation.clone(),
                    term: row.term.clone(),
                    reason: reason.clone(),
                    count: *count,
                })
            });
            CellEntry {
                parameters: results
                    .about
                    .parameters
                    .iter()
                    .zip(&cell.key)
                    .map(|(name, text)| (name.clone(), value(name, text)))
                    .collect(),
                level: cell.level,
                null_offset: cell.null_offset,
                instrument_strength: cell.strengths.clone(),
                failures: failures.collect(),
            }
        };
        Self { stamp, timing, about: results.about.clone(), cells: results.cells.iter().map(cell).collect() }
    }
}

pub fn json(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serde_json::to_vec_pretty(value).unwrap_or_default();
    bytes.push(b'\n');
    bytes
}
