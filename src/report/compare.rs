//! What `simeq compare` prints.

use std::fmt;

use super::digits::significant;
use super::document::{Document, TextTable};
use super::render;
use crate::compare::Comparison;
use crate::error::{counted, quoted_list};

const MOST_LISTED: usize = 200;

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&text(self))
    }
}

fn text(comparison: &Comparison) -> String {
    let mut document = Document::default();
    let mut table = TextTable::new(
        "What moved",
        &["row", "measure"],
        &["old", "new", "p_value"],
    );
    for found in comparison.differences.iter().take(MOST_LISTED) {
        // Enough digits to show the difference.
        let gap = found.old.zip(found.new).map_or(1.0, |(old, new)| {
            (old - new).abs() / old.abs().max(new.abs())
        });
        let value = |value: Option<f64>| {
            value.map_or("undefined".into(), |value| {
                significant(value, (2 - gap.log10().floor() as i32).clamp(4, 12))
            })
        };
        table.add(
            &[&found.row, found.measure],
            [
                value(found.old),
                value(found.new),
                found
                    .p_value
                    .map(|p| format!("{p:.0e}"))
                    .unwrap_or_default(),
            ],
        );
    }
    document.table(table);
    for (rows, heading) in [
        (&comparison.missing, "Rows missing from the new run:"),
        (&comparison.added, "Rows missing from the old run:"),
    ] {
        if !rows.is_empty() {
            document.heading(heading);
            document.lines(rows.iter().take(MOST_LISTED).cloned().collect());
        }
    }
    if !comparison.redrawn.is_empty() {
        document.paragraph(format!(
            "No value was compared. With fixed = true the seed draws {} once, so runs with \
             different seeds have different designs. Give both the same seed.",
            quoted_list(&comparison.redrawn)
        ));
        return render::text(&document);
    }
    let Comparison {
        alpha,
        tight,
        statistical,
        ignored,
        ..
    } = comparison;
    let verdict = if comparison.agrees() {
        "The runs agree".into()
    } else {
        format!(
            "The runs differ in {} and {}",
            counted(comparison.differences.len(), "value"),
            counted(
                comparison.missing.len() + comparison.added.len(),
                "missing row"
            )
        )
    };
    document.paragraph(format!(
        "{verdict}. Compared: {tight} values to rounding, as the draws or the truths are the \
         same, and {statistical} statistically, at a family-wise false-alarm rate of {alpha}. \
         Ignored: {ignored} averages of estimators that lack the moments for them."
    ));
    if !comparison.unrecorded.is_empty() {
        document.paragraph(format!(
            "Not recorded by both runs: {}.",
            quoted_list(&comparison.unrecorded)
        ));
    }
    render::text(&document)
}
