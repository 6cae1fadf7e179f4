//! The sampling distributions of a coefficient's estimates, cell by cell.

use super::chart::{Chart, MOST_PANELS, Panel, PlotPoint, PlotSeries, PlotSubject, Style, spread};
use crate::store::results::{CellResults, Results, Row};

/// A panel reaches this many of the widest interquartile range beyond the outermost quartiles.
const REACH: f64 = 1.5;
/// It is as high as the highest peak, but at most this many times the median one.
const HIGHEST_PEAK: f64 = 2.5;

pub fn distributions(results: &Results, term: PlotSubject) -> Chart {
    let first_offset = results.cells.first().map_or(0.0, |cell| cell.null_offset);
    let cells = results
        .cells
        .iter()
        .filter(|cell| cell.null_offset == first_offset)
        .collect();
    let (cells, shown) = spread(cells, MOST_PANELS, "cells");
    let caption = format!(
        "Sampling distributions of {}. The dashed line is the truth. Heavy tails and sharp peaks \
         run off the plot; areas are shares of all estimates.{shown}",
        results.about.names.of(&term.name())
    );
    let panels = cells
        .into_iter()
        .map(|cell| panel(results, cell, |row| PlotSubject::of(row) == term))
        .collect();
    Chart::new(format!("distribution-{}", term.slug()), caption, panels)
}

/// The distributions of the rows that `wanted` accepts.
pub fn panel(results: &Results, cell: &CellResults, wanted: impl Fn(&Row) -> bool) -> Panel {
    let rows: Vec<&Row> = cell
        .rows
        .iter()
        .filter(|row| wanted(row) && row.histogram.is_some())
        .collect();
    let truth = rows.first().and_then(|row| row.truth);
    let centre = truth.unwrap_or(0.0);
    let mut panel = Panel {
        title: results.display(cell),
        x_label: if truth.is_some() {
            "estimate"
        } else {
            "estimate less the truth"
        }
        .into(),
        y_label: "density".into(),
        truth: Some(centre),
        ..Panel::default()
    };

    let mut lowest: f64 = 0.0;
    let mut highest: f64 = 0.0;
    let mut widest: f64 = 0.0;
    let mut peaks = Vec::new();
    for row in rows {
        let (Some(histogram), Some(points)) = (&row.histogram, density(row, centre)) else {
            continue;
        };
        peaks.push(points.iter().map(|point| point.y).fold(0.0, f64::max));
        panel.series.push(PlotSeries {
            label: row.label.clone(),
            style: Style::Curve,
            points,
        });
        lowest = lowest.min(
            row.measure("q25")
                .and_then(|measure| measure.value)
                .unwrap_or(0.0),
        );
        highest = highest.max(
            row.measure("q75")
                .and_then(|measure| measure.value)
                .unwrap_or(0.0),
        );
        widest = widest.max(histogram.interquartile_range());
    }
    peaks.sort_by(f64::total_cmp);
    if let Some(peak) = peaks.last() {
        panel.x_range = Some(lowest - REACH * widest + centre..highest + REACH * widest + centre);
        panel.y_range = Some(0.0..1.05 * peak.min(HIGHEST_PEAK * peaks[peaks.len() / 2]));
    }
    panel
}

/// A row's histogram as a density about `centre`, with each bin averaged with its neighbours.
pub fn density(row: &Row, centre: f64) -> Option<Vec<PlotPoint>> {
    let histogram = row.histogram.as_ref()?;
    let estimates = row.replications.saturating_sub(row.failures);
    let counts = &histogram.counts;
    let width = (histogram.end() - histogram.start()) / counts.len() as f64;
    let mut points = Vec::new();
    for (i, count) in counts.iter().enumerate() {
        let before = f64::from(counts[i.saturating_sub(1)]);
        let after = f64::from(counts[(counts.len() - 1).min(i + 1)]);
        let smoothed = (before + 2.0 * f64::from(*count) + after) / 4.0;
        points.push(PlotPoint {
            x: centre + histogram.start() + (i as f64 + 0.5) * width,
            y: smoothed / estimates.max(1) as f64 / width,
            reach: 0.0,
        });
    }
    Some(points)
}
