//! The verdict in plain words.

use super::digits::significant;
use super::distinct::distinct;
use super::document::{Document, TextTable};
use crate::error::counted;
use crate::store::verdict::{Judgement, Verdict};

/// Adds a paragraph on what is asked, a few lines for each coefficient, and the notes.
pub fn add_words(document: &mut Document, verdict: &Verdict) {
    document.paragraph(format!(
        "Verdict, over {}. A {} interval is trusted if it covers at least {} in each.",
        counted(verdict.brief.cells.len(), "plausible world"),
        exact_percent(verdict.level),
        exact_percent(verdict.least_coverage()),
    ));
    for subject in distinct(verdict.judgements.iter().map(|found| found.row.subject())) {
        let own: Vec<&Judgement> = verdict
            .judgements
            .iter()
            .filter(|found| found.row.subject() == subject)
            .collect();
        let is_joint = own[0].row.term.is_empty();
        let heading = if is_joint {
            format!("{subject}, its instrumented coefficients jointly")
        } else {
            subject
        };
        document.paragraph(format!("{heading}: {}", advice(&own)));

        let mut trusted = Vec::new();
        let mut others = Vec::new();
        for found in own {
            if found.is_trusted {
                trusted.push(format!("{} ({})", found.row.label, coverage_range(found)));
            } else {
                others.push(format!("{} ({})", found.row.label, fault(found, verdict)));
            }
        }
        let mut lines = Vec::new();
        if !trusted.is_empty() {
            lines.push(format!("Trusted: {}.", trusted.join(", ")));
        }
        if !others.is_empty() {
            lines.push(format!("Not trusted: {}.", others.join(", ")));
        }
        document.lines(lines);
    }
    for note in &verdict.brief.notes {
        document.paragraph(note);
    }
}

/// What to report of one subject.
fn advice(judgements: &[&Judgement]) -> String {
    let Some(chosen) = judgements.iter().find(|found| found.is_recommended) else {
        return "no interval keeps its coverage in every world.".into();
    };
    let label = &chosen.row.label;
    if chosen.row.term.is_empty() {
        return format!("test them with {label}.");
    }
    let kind = if chosen.row.is_test {
        "confidence set"
    } else {
        "interval"
    };
    let Some(interval) = chosen.interval(printed) else {
        return format!("report the {label} {kind}, which `simeq fit` gives.");
    };
    match chosen.observed.and_then(|observed| observed.estimate) {
        Some(estimate) => format!(
            "report the {label} {kind}, which on your data is {interval} around {}.",
            printed(estimate)
        ),
        None => format!("report the {label} {kind}, which on your data is {interval}."),
    }
}

fn coverage_range(found: &Judgement) -> String {
    let worst = percent(found.worst_coverage.unwrap_or(0.0));
    let best = percent(found.best_coverage.unwrap_or(0.0));
    if worst == best {
        format!("covers {worst}")
    } else {
        format!("covers {} to {best}", worst.trim_end_matches('%'))
    }
}

/// How badly a method does.
fn fault(found: &Judgement, verdict: &Verdict) -> String {
    let Some(worst) = found.worst_coverage else {
        return "never gives an interval".into();
    };
    let mut parts = Vec::new();
    if worst < verdict.least_coverage() {
        // Rounded down, so that it does not read as the bound that it misses.
        parts.push(format!(
            "down to {}",
            percent((100.0 * worst).floor() / 100.0)
        ));
    }
    if found.fails_often(verdict.level) {
        parts.push(format!(
            "fails in up to {} of samples",
            percent(found.worst_failure_rate)
        ));
    }
    if let Some(bias) = found.worst_median_bias {
        parts.push(format!("median bias up to {}", significant(bias.abs(), 2)));
    }
    parts.join("; ")
}

fn printed(value: f64) -> String {
    significant(value, 4)
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// With the decimals that a level such as 0.975 needs.
fn exact_percent(share: f64) -> String {
    let text = format!("{:.4}", 100.0 * share);
    format!("{}%", text.trim_end_matches('0').trim_end_matches('.'))
}

pub fn table(verdict: &Verdict) -> TextTable {
    let mut table = TextTable::new(
        "Each method over the plausible worlds, and on your data",
        &["term", "method"],
        &[
            "worst coverage",
            "best coverage",
            "worst median bias",
            "trusted",
            "estimate",
            "interval",
        ],
    );
    for subject in distinct(verdict.judgements.iter().map(|found| found.row.subject())) {
        for found in verdict
            .judgements
            .iter()
            .filter(|found| found.row.subject() == subject)
        {
            let estimate = found.observed.and_then(|observed| observed.estimate);
            let entries = [
                found.worst_coverage.map(|share| format!("{share:.3}")),
                found.best_coverage.map(|share| format!("{share:.3}")),
                found.worst_median_bias.map(|bias| significant(bias, 2)),
                Some(if found.is_trusted { "yes" } else { "no" }.to_owned()),
                estimate.map(printed),
                found.interval(printed),
            ];
            table.add(
                &[&subject, &found.row.label],
                entries.map(Option::unwrap_or_default),
            );
        }
    }
    table
}
