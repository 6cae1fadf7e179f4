//! Which plots a run gets.

use super::chart::{Chart, PlotSubject};
use super::chosen;
use super::distributions::distributions;
use super::grid_axis::GridAxis;
use super::palette::Palette;
use super::svg::figures;
use crate::report::distinct::distinct;
use crate::report::document::Figure;
use crate::store::results::{CellResults, Results, Row};

/// The coefficients and the axes that get plots.
const MOST_TERMS: usize = 4;
const MOST_AXES: usize = 5;

/// Those that were chosen come first.
pub fn of_run(results: &Results) -> Vec<Figure> {
    let palette = Palette::new(results.all_rows().map(Row::label), &results.about.names);
    let cells: Vec<&CellResults> = results.cells.iter().collect();
    let of_first_cell = results.cells.iter().take(1).flat_map(|cell| &cell.rows);
    let mut terms = distinct(
        of_first_cell
            .filter(|row| !row.term.is_empty())
            .map(PlotSubject::of),
    );
    terms.sort_by_key(|term| term.is_intercept());
    let axes: Vec<GridAxis> = results
        .about
        .axes
        .iter()
        .take(MOST_AXES)
        .filter_map(|name| GridAxis::new(results, &cells, name))
        .collect();

    let mut charts: Vec<Chart> = results
        .about
        .plots
        .iter()
        .filter_map(|choice| chosen::chart(results, choice))
        .collect();
    for term in terms.into_iter().take(MOST_TERMS) {
        charts.push(distributions(results, term));
        for axis in &axes {
            charts.push(if axis.moves_null() {
                axis.power(term)
            } else {
                axis.performance(term)
            });
        }
    }
    charts.extend(
        axes.iter()
            .filter(|axis| !axis.moves_null())
            .map(GridAxis::rejections),
    );
    figures(charts, &palette)
}
