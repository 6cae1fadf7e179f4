//! Which methods keep their coverage in every world, and which interval to report.

use super::columns::{Columns, Sheet};
use super::fit::set_text;
use super::results::{CellResults, ObservedResult, Results, Row, VerdictBrief, number_text};
use crate::data::Table;

pub const VERDICT: &str = "verdict.csv";

/// A method is trusted if in no world it misses the truth more than this many times as often as it
/// should. At the 95% level that is a size of 10%, the strictest that Stock and Yogo tabulate.
const TRUSTED_MISSES: f64 = 2.0;
/// One that stays within this many is recommended before the others.
const PREFERRED_MISSES: f64 = 1.5;
/// Keeps a coverage that equals its bound, but for the rounding of both, on the right side.
const ROUNDING: f64 = 1e-12;

pub struct Verdict<'a> {
    pub brief: &'a VerdictBrief,
    pub level: f64,
    pub judgements: Vec<Judgement<'a>>,
}

/// One method's interval for one subject, over all the worlds.
pub struct Judgement<'a> {
    /// Its row in the first world, for the names.
    pub row: &'a Row,
    /// `None` if it gave no interval in any world.
    pub worst_coverage: Option<f64>,
    pub best_coverage: Option<f64>,
    /// The world of the worst coverage, in words.
    pub worst_world: String,
    /// The largest in size, with its sign. A test has none.
    pub worst_median_bias: Option<f64>,
    /// The largest share of a world's replications that gave no interval.
    pub worst_failure_rate: f64,
    pub is_trusted: bool,
    pub is_recommended: bool,
    pub observed: Option<&'a ObservedResult>,
}

impl Results {
    /// The columns of verdict.csv, if the experiment asks for a verdict, as a calibrated one does.
    pub fn verdict_table(&self) -> Option<Table> {
        Some(Verdict::of(self)?.sheet().table())
    }
}

impl<'a> Verdict<'a> {
    pub fn of(results: &'a Results) -> Option<Self> {
        let brief = results.about.verdict.as_ref()?;
        let worlds: Vec<&CellResults> = brief
            .cells
            .iter()
            .map(|&place| results.cells.get(place))
            .collect::<Option<_>>()?;
        let level = worlds.first()?.level;
        let mut verdict = Self {
            brief,
            level,
            judgements: Vec::new(),
        };
        // A test's rejections are misses of its set only where its null is the truth.
        let tests_the_truth = worlds.iter().all(|world| world.null_offset == 0.0);
        for row in &worlds[0].rows {
            let observed = brief.observed.iter().find(|observed| {
                observed.is_test == row.is_test
                    && observed.label == row.label
                    && observed.subject == row.subject()
            });
            let has_set = observed.is_some() || row.value("unbounded_rate").is_some();
            if row.is_test && !(has_set && tests_the_truth) {
                continue;
            }
            let mut judgement = Judgement::new(row, &worlds, results);
            judgement.is_trusted = judgement.misses_at_most(TRUSTED_MISSES, level);
            if brief.level.is_none_or(|stated| stated == level) {
                judgement.observed = observed;
            }
            verdict.judgements.push(judgement);
        }
        verdict.recommend();
        Some(verdict)
    }

    /// The least coverage that is trusted.
    pub fn least_coverage(&self) -> f64 {
        (1.0 - TRUSTED_MISSES * (1.0 - self.level)).max(0.0)
    }

    /// For each subject, the first method in the file's order that comes near enough to its level.
    /// The choice does not look at the real data's intervals, which would bias it.
    fn recommend(&mut self) {
        let mut served = Vec::new();
        for multiple in [PREFERRED_MISSES, TRUSTED_MISSES] {
            for judgement in &mut self.judgements {
                let subject = judgement.row.subject();
                if judgement.misses_at_most(multiple, self.level) && !served.contains(&subject) {
                    judgement.is_recommended = true;
                    served.push(subject);
                }
            }
        }
    }

    pub fn sheet(&self) -> Sheet<'_, &Judgement<'a>> {
        let mut columns = Columns::<&Judgement>::new();
        columns.text("method", |found| &found.row.label);
        columns.text("equation", |found| &found.row.equation);
        columns.text("term", |found| &found.row.term);
        columns.number("worst_coverage", |found| found.worst_coverage);
        columns.number("best_coverage", |found| found.best_coverage);
        columns.number("worst_median_bias", |found| found.worst_median_bias);
        columns.composed("trusted", |found| found.is_trusted.to_string());
        columns.composed("recommended", |found| found.is_recommended.to_string());
        columns.text("worst_world", |found| &found.worst_world);
        columns.number("worst_failure_rate", |found| found.worst_failure_rate);
        columns.number("estimate", |found| found.observed?.estimate);
        columns.composed("interval", |found| {
            found.interval(number_text).unwrap_or_default()
        });
        Sheet {
            columns,
            rows: self.judgements.iter().collect(),
        }
    }
}

impl<'a> Judgement<'a> {
    fn new(row: &'a Row, worlds: &[&CellResults], results: &Results) -> Self {
        let mut found = Self {
            row,
            worst_coverage: None,
            best_coverage: None,
            worst_world: String::new(),
            worst_median_bias: None,
            worst_failure_rate: 0.0,
            is_trusted: false,
            is_recommended: false,
            observed: None,
        };
        for world in worlds {
            let same = world.rows.iter().find(|other| {
                other.is_test == row.is_test
                    && other.label == row.label
                    && other.equation == row.equation
                    && other.term == row.term
            });
            let Some(same) = same else {
                found.worst_failure_rate = 1.0;
                continue;
            };
            let failure_rate =
                (same.failures + same.undefined_errors()) as f64 / same.replications as f64;
            found.worst_failure_rate = found.worst_failure_rate.max(failure_rate);
            if let Some(bias) = same.value("median_bias")
                && found
                    .worst_median_bias
                    .is_none_or(|worst| bias.abs() > worst.abs())
            {
                found.worst_median_bias = Some(bias);
            }
            let Some(coverage) = coverage(same) else {
                continue;
            };
            if found.worst_coverage.is_none_or(|worst| coverage < worst) {
                found.worst_coverage = Some(coverage);
                found.worst_world = results.describe(world);
            }
            found.best_coverage = Some(
                found
                    .best_coverage
                    .map_or(coverage, |best| best.max(coverage)),
            );
        }
        found
    }

    /// Whether it misses at most so many times as often as the level allows. Coverage leaves out
    /// the replications without an interval, so those must be no more common than a miss should be.
    fn misses_at_most(&self, multiple: f64, level: f64) -> bool {
        let alpha = 1.0 - level;
        self.worst_coverage
            .is_some_and(|worst| 1.0 - worst <= multiple * alpha + ROUNDING)
            && !self.fails_often(level)
    }

    pub fn fails_often(&self, level: f64) -> bool {
        self.worst_failure_rate > 1.0 - level + ROUNDING
    }

    /// On the real data.
    pub fn interval(&self, number: fn(f64) -> String) -> Option<String> {
        Some(set_text(self.observed?.set.as_ref()?, number))
    }
}

fn coverage(row: &Row) -> Option<f64> {
    if !row.is_test {
        return row.value("coverage");
    }
    // From the counts, since one less a rate would not be the shortest number.
    let tested = row.replications.saturating_sub(row.failures) as f64;
    let rejections = (row.value("rejection_rate")? * tested).round();
    Some((tested - rejections) / tested).filter(|share| share.is_finite())
}
