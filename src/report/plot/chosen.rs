//! A plot that the file or the command line chose.

use super::chart::{Chart, Panel, PlotPoint, PlotSeries, Style, measure_label, reference, spread};
use super::distributions;
use super::grid_axis::{BANDS, GridAxis};
use crate::experiment::figures::{DISTRIBUTION, PlotChoice};
use crate::report::choices::Chosen;
use crate::store::results::{CellResults, Results};

/// More than the standard plots have, since they were asked for.
const MOST_PANELS: usize = 48;

/// `None` if the results have nothing of what was chosen.
pub fn chart(results: &Results, choice: &PlotChoice) -> Option<Chart> {
    let chosen = Chosen::new(results, choice).ok()?;
    let names = &results.about.names;
    let mut measures = chosen.measures.clone();
    measures.retain(|measure| *measure != DISTRIBUTION);
    let labels: Vec<String> = chosen
        .measures
        .iter()
        .map(|measure| measure_label(measure, names))
        .collect();
    let mut caption = format!("For {}: {}", names.of(&chosen.subject), labels.join(", "));
    let mut panels = Vec::new();
    match chosen.x.filter(|_| !measures.is_empty()) {
        Some(x) => {
            let axis = GridAxis::new(results, &chosen.cells, x)?;
            let shown;
            (panels, shown) = axis.panels(&measures, MOST_PANELS, |row| chosen.has(row));
            caption += &format!(" against {}. {BANDS}{shown}", names.of(x));
        }
        None => {
            caption += ".";
            for measure in &measures {
                panels.push(side_by_side(results, &chosen, chosen.cells[0], measure));
            }
        }
    }
    if measures.len() < chosen.measures.len() {
        let (cells, shown) = spread(chosen.cells.clone(), MOST_PANELS, "cells");
        panels.extend(
            cells
                .into_iter()
                .map(|cell| distributions::panel(results, cell, |row| chosen.has(row))),
        );
        caption += &shown;
    }
    let mut chart = Chart::new(choice.name.clone(), caption, panels);
    // Each measure gets a column.
    if (2..=3).contains(&measures.len()) {
        chart.across = measures.len();
    }
    Some(chart)
}

/// The methods of one cell, each with two Monte Carlo errors either way.
fn side_by_side(results: &Results, chosen: &Chosen, cell: &CellResults, measure: &str) -> Panel {
    let mut series = Vec::new();
    for row in cell.rows.iter().filter(|row| chosen.has(row)) {
        if let Some(point) = PlotPoint::of(row, measure, series.len() as f64) {
            series.push(PlotSeries {
                label: row.label.clone(),
                style: Style::Intervals,
                points: vec![point],
            });
        }
    }
    Panel {
        title: results.display(cell),
        y_label: measure_label(measure, &results.about.names),
        level: reference(measure, cell.level),
        ..Panel::side_by_side(series)
    }
}
