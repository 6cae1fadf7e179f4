//! Whether two runs differ by more than chance, or, with the same draws, by more than rounding.

use std::collections::{BTreeMap, BTreeSet};

use crate::numeric::distribution::{fisher_exact, two_sided_tail};
use crate::store::results::{Measure, Results, Row};

#[derive(Debug, Default)]
pub struct Comparison {
    pub differences: Vec<Difference>,
    /// Rows that only the old run has, and rows that only the new one has.
    pub missing: Vec<String>,
    pub added: Vec<String>,
    /// The numbers of values compared to rounding, compared statistically, and ignored as means
    /// that do not exist.
    pub tight: usize,
    pub statistical: usize,
    pub ignored: usize,
    /// The measures that one of the runs did not record.
    pub unrecorded: BTreeSet<&'static str>,
    /// Fixed variables that the runs drew from different seeds. If there are any, the runs are of
    /// different designs, and no value is compared.
    pub redrawn: Vec<String>,
}

#[derive(Debug)]
pub struct Difference {
    pub row: String,
    pub measure: &'static str,
    pub old: Option<f64>,
    pub new: Option<f64>,
    /// For a statistical comparison, the chance of such a difference.
    pub p_value: Option<f64>,
}

impl Comparison {
    pub fn agrees(&self) -> bool {
        self.differences.is_empty() && self.missing.is_empty() && self.added.is_empty()
    }
}

type RowKey<'a> = (CellKey<'a>, bool, &'a str, &'a str, &'a str);

/// A cell's parameters, by name and value.
type CellKey<'a> = Vec<(&'a str, &'a str)>;

/// Each row under its key and with its name. A parameter that is the same in all of a run's cells
/// tells no rows apart, so it does not count where the other run lacks it.
fn index<'a>(results: &'a Results, other: &Results) -> BTreeMap<RowKey<'a>, (usize, String, &'a Row)> {
    let counts = |name: &str| results.about.axes.iter().chain(&other.about.parameters).any(|known| known == name);
    let named = results.cells.iter().flat_map(|cell| cell.rows.iter().map(move |row| (cell, row))).zip(results.rows());
    let entry = |(order, ((cell, row), (mut key, _))): (_, ((_, &'a Row), (CellKey<'a>, _)))| {
        key.retain(|parameter| counts(parameter.0));
        key.sort_unstable();
        let parts = [results.describe(cell), format!("{} {}", row.label, row.subject())];
        let name = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ");
        ((key, row.is_test, row.label.as_str(), row.equation.as_str(), row.term.as_str()), (order, name, row))
    };
    named.enumerate().map(entry).collect()
}

/// Compares two runs. If both are draws of the same design, the chance that any statistical
/// comparison raises a false alarm is at most `alpha`, by Bonferroni's bound.
pub fn compare(old: &Results, new: &Results, alpha: f64) -> Comparison {
    let same_streams = old.about.seed == new.about.seed && old.about.fingerprint.draws_like(&new.about.fingerprint);
    let (old_rows, new_rows) = (index(old, new), index(new, old));
    let only = |rows: &BTreeMap<RowKey, (usize, String, &Row)>, other: &BTreeMap<RowKey, _>| {
        let mut alone: Vec<_> =
            rows.iter().filter(|row| !other.contains_key(row.0)).map(|row| (row.1.0, row.1.1.clone())).collect();
        alone.sort();
        alone.into_iter().map(|row| row.1).collect()
    };
    let mut comparison =
        Comparison { missing: only(&old_rows, &new_rows), added: only(&new_rows, &old_rows), ..Comparison::default() };
    if old.about.seed != new.about.seed {
        let of_new = new.about.fingerprint.fixed_variables();
        comparison.redrawn = old.about.fingerprint.fixed_variables();
        comparison.redrawn.retain(|name| of_new.contains(name));
        if !comparison.redrawn.is_empty() {
            return comparison;
        }
    }
    let mut pairs: Vec<_> = old_rows
        .iter()
        .filter_map(|(key, (order, name, old))| Some((order, name, *old, new_rows.get(key)?.2)))
        .collect();
    pairs.sort_by_key(|pair| pair.0);
    for (_, name, old, new) in pairs {
        comparison.add_row(name, old, new, same_streams && old.replications == new.replications);
    }
    let threshold = alpha / comparison.statistical.max(1) as f64;
    comparison.differences.retain(|difference| difference.p_value.is_none_or(|p| p < threshold));
    comparison
}

impl Comparison {
    fn add_row(&mut self, name: &str, old: &Row, new: &Row, same_draws: bool) {
        let failure_rate =
            |row: &Row| Measure { value: Some(row.failures as f64 / row.replications as f64), mcse: Some(0.0) };
        let truth = |row: &Row| Measure { value: row.truth, mcse: None };
        let mut measures = Vec::new();
        for &measure in old.measure_names() {
            match (old.measure(measure), new.measure(measure)) {
                (Some(before), Some(after)) => measures.push((measure, before, after)),
                _ => _ = self.unrecorded.insert(measure),
            }
        }
        for (measure, before, after) in
            [("truth", truth(old), truth(new)), ("failure_rate", failure_rate(old), failure_rate(new))]
                .into_iter()
                .chain(measures)
        {
            if !old.is_reliable(measure) || !new.is_reliable(measure) {
                self.ignored += 1;
                continue;
            }
            let p_value = match (before.value, after.value) {
                (None, None) => continue,
                (Some(a), Some(b)) if same_draws || measure == "truth" => {
                    self.tight += 1;
                    // An iteration stops within about 1e-9 standard errors of its limit.
                    if (a - b).abs() <= 1e-9 * a.abs().max(b.abs()) + 1e-5 * before.mcse.unwrap_or(0.0) + 1e-14 {
                        continue;
                    }
                    None
                }
                (Some(_), Some(_)) => {
                    self.statistical += 1;
                    Some(chance(measure, (old, before), (new, after)))
                }
                _ => None,
            };
            self.differences.push(Difference {
                row: name.to_owned(),
                measure,
                old: before.value,
                new: after.value,
                p_value,
            });
        }
    }
}

/// The two-sided p-value of the difference between two independent runs' values of a measure.
fn chance(name: &str, old: (&Row, Measure), new: (&Row, Measure)) -> f64 {
    let trials = |row: &Row| {
        let left_out = match name {
            "failure_rate" => 0,
            "coverage" | "rejection_rate" | "mean_std_error" | "median_ci_length" => {
                row.failures + row.undefined_errors()
            }
            _ => row.failures,
        };
        row.replications.saturating_sub(left_out) as f64
    };
    let [a, b] = [old.1, new.1].map(|measure| measure.value.unwrap_or(0.0));
    if name.ends_with("_rate") || name == "coverage" {
        let counted = |row: &Row, rate: f64| ((rate.clamp(0.0, 1.0) * trials(row)).round(), trials(row));
        return fisher_exact(counted(old.0, a), counted(new.0, b));
    }
    let (Some(first), Some(second)) = (old.1.mcse, new.1.mcse) else { return 1.0 };
    // An estimated error is itself uncertain. A quantile's comes from the few order statistics in
    // its window, and a mean's rests on a fourth or an eighth moment; Student's t allows for that.
    let tail = match name {
        "q05" | "q95" => 0.05,
        "q10" | "q90" | "decile_range" => 0.1,
        _ => 0.25,
    };
    let df = 4.0 * (tail * trials(old.0).min(trials(new.0))).sqrt();
    let spread = first.hypot(second) + 1e-12 * a.abs().max(b.abs()) + 1e-14;
    two_sided_tail((a - b) / spread, Some(df.max(1.0)))
}
