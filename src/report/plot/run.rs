//! The plots of a run: sampling distributions, performance along each axis, and power.

use std::collections::HashMap;

use super::chart::{Chart, MOST_PANELS, Panel, PlotSeries, Style, slug, spread};
use super::palette::Palette;
use super::svg::figures;
use crate::report::distinct::distinct;
use crate::report::document::Figure;
use crate::store::results::{CellResults, Results, Row};

/// The coefficients and the axes that get plots.
const MOST_TERMS: usize = 4;
const MOST_AXES: usize = 5;
const BANDS: &str = "Bands are two Monte Carlo standard errors either way.";

/// The cells along one axis, with every other axis held where `held` says.
struct Slice<'a> {
    held: String,
    cells: Vec<(f64, &'a CellResults)>,
}

/// An axis of the grid as the x axis of a plot.
struct GridAxis<'a> {
    name: &'a str,
    ticks: Vec<(f64, String)>,
    slices: Vec<Slice<'a>>,
}

pub fn of_run(results: &Results) -> Vec<Figure> {
    let rows = || results.cells.iter().flat_map(|cell| &cell.rows);
    let palette = Palette::new(rows().map(|row| row.label.as_str()));
    let first = results.cells.iter().take(1).flat_map(|cell| &cell.rows);
    // Intercepts are seldom what a study is about.
    let mut terms =
        distinct(first.filter(|row| !row.term.is_empty()).map(|row| (row.equation.as_str(), row.term.as_str())));
    terms.sort_by_key(|term| term.1 == "const");
    let axes: Vec<GridAxis> =
        results.about.axes.iter().take(MOST_AXES).filter_map(|name| GridAxis::new(results, name)).collect();
    let is_offset = |axis: &GridAxis| {
        axis.slices
            .iter()
            .any(|slice| slice.cells.windows(2).any(|pair| pair[0].1.null_offset != pair[1].1.null_offset))
    };
    let mut charts = Vec::new();
    for &term in terms.iter().take(MOST_TERMS) {
        charts.push(distributions(results, term));
        charts.extend(axes.iter().map(|axis| if is_offset(axis) { axis.power(term) } else { axis.performance(term) }));
    }
    charts.extend(axes.iter().filter(|axis| !is_offset(axis)).map(GridAxis::rejections));
    figures(charts, &palette)
}

fn is_about(row: &Row, (equation, term): (&str, &str)) -> bool {
    row.equation == equation && row.term == term
}

fn distributions(results: &Results, term: (&str, &str)) -> Chart {
    let first_offset = results.cells.first().map_or(0.0, |cell| cell.null_offset);
    let (cells, shown) =
        spread(results.cells.iter().filter(|cell| cell.null_offset == first_offset).collect(), MOST_PANELS, "cells");
    let panel = |cell: &CellResults| {
        let rows: Vec<_> = cell
            .rows
            .iter()
            .filter(|row| is_about(row, term))
            .filter_map(|row| Some((row, row.histogram.as_ref()?)))
            .collect();
        let truth = rows.first().and_then(|entry| entry.0.truth);
        let density = |(row, histogram): &(&Row, &crate::measures::Histogram)| {
            let (from, to) = histogram.range;
            let counts = &histogram.counts;
            let width = (to - from) / counts.len() as f64;
            let total = row.replications.saturating_sub(row.failures).max(1) as f64;
            // Each bin is averaged with its neighbours.
            let smooth = |i: usize| {
                [i.saturating_sub(1), i, i, (counts.len() - 1).min(i + 1)]
                    .iter()
                    .map(|&k| f64::from(counts[k]))
                    .sum::<f64>()
                    / 4.0
            };
            let points = (0..counts.len())
                .map(|i| (truth.unwrap_or(0.0) + from + (i as f64 + 0.5) * width, smooth(i) / total / width, 0.0));
            PlotSeries { label: row.label.clone(), style: Style::Curve, points: points.collect() }
        };
        let series: Vec<PlotSeries> = rows.iter().map(density).collect();
        let sorted = |mut values: Vec<f64>| {
            values.sort_by(f64::total_cmp);
            values
        };
        let quantiles = |name: &str| sorted(rows.iter().filter_map(|entry| entry.0.measure(name)?.value).collect());
        let lows = quantiles("q25");
        let highs = quantiles("q75");
        let reach = 1.5
            * sorted(rows.iter().map(|entry| entry.1.interquartile_range()).collect()).last().copied().unwrap_or(0.0);
        let x_range = lows.first().zip(highs.last()).map(|(low, high)| {
            [low.min(0.0) - reach, high.max(0.0) + reach].map(|end| end + truth.unwrap_or(0.0)).into()
        });
        let peaks =
            sorted(series.iter().map(|series| series.points.iter().map(|point| point.1).fold(0.0, f64::max)).collect());
        let y_range = peaks.last().map(|highest| (0.0, 1.05 * highest.min(2.5 * peaks[peaks.len() / 2])));
        let x_label = if truth.is_some() { "estimate" } else { "estimate less the truth" }.into();
        Panel {
            title: results.describe(cell),
            x_label,
            y_label: "density".into(),
            series,
            x_range,
            y_range,
            truth: truth.or(Some(0.0)),
            ..Panel::default()
        }
    };
    let caption = format!(
        "Sampling distributions of {}.{}. The dashed line is the truth. Heavy tails and sharp peaks run off the plot; areas are shares of all estimates.{shown}",
        term.0, term.1
    );
    Chart::new(
        format!("distribution-{}-{}", slug(term.0), slug(term.1)),
        caption,
        cells.into_iter().map(panel).collect(),
    )
}

impl<'a> GridAxis<'a> {
    fn new(results: &'a Results, name: &'a str) -> Option<Self> {
        let place = |name: &str| results.about.parameters.iter().position(|known| known == name);
        let own = place(name)?;
        let mut texts: Vec<&str> = results.cells.iter().map(|cell| cell.key[own].as_str()).collect();
        let mut seen = std::collections::HashSet::new();
        texts.retain(|text| seen.insert(*text));
        let numbers: Option<Vec<f64>> = texts.iter().map(|text| text.parse().ok().filter(|_| name != "case")).collect();
        // Values that span a factor of ten are shown on a logarithmic scale.
        let (least, most) =
            numbers.iter().flatten().fold((f64::INFINITY, 0.0f64), |(least, most), x| (least.min(*x), most.max(*x)));
        let is_logarithmic = least > 0.0 && most >= 10.0 * least;
        let position = |i: usize| {
            numbers.as_ref().map_or(i as f64, |numbers| if is_logarithmic { numbers[i].ln() } else { numbers[i] })
        };
        let positions: HashMap<&str, f64> = texts.iter().enumerate().map(|(i, text)| (*text, position(i))).collect();
        let mut ticks: Vec<(f64, String)> = texts.iter().map(|text| (positions[text], (*text).to_owned())).collect();
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        let gap = (ticks.last()?.0 - ticks[0].0) / 8.5;
        ticks.dedup_by(|later, earlier| later.0 - earlier.0 < gap);

        let others: Vec<(&String, usize)> = results
            .about
            .axes
            .iter()
            .filter(|axis| *axis != name)
            .filter_map(|axis| Some((axis, place(axis)?)))
            .collect();
        let mut slices = Vec::<Slice>::new();
        let mut known = HashMap::new();
        for cell in &results.cells {
            let held =
                others.iter().map(|(axis, j)| format!("{axis} = {}", cell.key[*j])).collect::<Vec<_>>().join(", ");
            let slice = *known.entry(held.clone()).or_insert_with(|| {
                slices.push(Slice { held, cells: Vec::new() });
                slices.len() - 1
            });
            slices[slice].cells.push((positions[cell.key[own].as_str()], cell));
        }
        for slice in slices.iter_mut() {
            slice.cells.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let is_even = !is_logarithmic && numbers.is_some() && texts.len() > 7;
        Some(Self { name, ticks: if is_even { Vec::new() } else { ticks }, slices })
    }

    /// A measure along a slice, with a series for each label among the rows that `wanted` accepts.
    fn panel(&self, slice: &Slice, measure: &str, level: Option<f64>, wanted: impl Fn(&Row) -> bool) -> Panel {
        let labels = distinct(
            slice
                .cells
                .iter()
                .flat_map(|entry| &entry.1.rows)
                .filter(|row| wanted(row))
                .map(|row| (row.is_test, &row.label)),
        );
        let series = |(is_test, label): (bool, &String)| {
            let point = |&(x, cell): &(f64, &CellResults)| {
                let found = cell
                    .rows
                    .iter()
                    .find(|row| row.is_test == is_test && row.label == *label && wanted(row))?
                    .measure(measure)?;
                Some((x, found.value?, 2.0 * found.mcse.unwrap_or(0.0)))
            };
            PlotSeries {
                label: label.clone(),
                style: if slice.cells.len() > 25 { Style::Curve } else { Style::Marked },
                points: slice.cells.iter().filter_map(point).collect(),
            }
        };
        let series = labels.into_iter().map(series).collect();
        let y_label = measure.replace('_', " ");
        Panel {
            title: slice.held.clone(),
            x_label: self.name.into(),
            y_label,
            series,
            ticks: self.ticks.clone(),
            level,
            ..Panel::default()
        }
    }

    fn performance(&self, term: (&str, &str)) -> Chart {
        let first_offset = self.slices[0].cells[0].1.null_offset;
        let slices = self.slices.iter().filter(|slice| slice.cells[0].1.null_offset == first_offset).collect();
        let (slices, shown) = spread(slices, MOST_PANELS / 3, "settings of the other axes");
        let row = |slice: &&Slice| {
            let measures =
                [("median_bias", Some(0.0)), ("decile_range", None), ("coverage", Some(slice.cells[0].1.level))];
            measures
                .map(|(measure, level)| self.panel(slice, measure, level, |row| !row.is_test && is_about(row, term)))
        };
        let caption = format!(
            "Bias, spread and coverage for {}.{} against {}. Dashed lines are zero and the nominal level. {BANDS}{shown}",
            term.0, term.1, self.name
        );
        Chart::new(
            format!("by-{}-{}-{}", slug(self.name), slug(term.0), slug(term.1)),
            caption,
            slices.iter().flat_map(row).collect(),
        )
    }

    fn power(&self, term: (&str, &str)) -> Chart {
        let (slices, shown) = spread(self.slices.iter().collect(), MOST_PANELS, "settings of the other axes");
        // Of the tests, those that have a confidence set are the ones that test the coefficient.
        let wanted = |row: &Row| {
            is_about(row, term) && row.measure("unbounded_rate").is_none_or(|measure| measure.value.is_some())
        };
        let panel = |slice: &&Slice| Panel {
            y_range: Some((0.0, 1.02)),
            ..self.panel(slice, "rejection_rate", Some(1.0 - slice.cells[0].1.level), wanted)
        };
        let caption = format!(
            "Power for {}.{}; an estimator stands for its t test. The dashed line is the nominal size. {BANDS}{shown}",
            term.0, term.1
        );
        Chart::new(format!("power-{}-{}", slug(term.0), slug(term.1)), caption, slices.iter().map(panel).collect())
    }

    fn rejections<'s>(&'s self) -> Chart {
        let tested = |slice: &'s Slice<'a>| {
            let rows = slice.cells.iter().flat_map(|entry| &entry.1.rows).filter(|row| row.is_test);
            distinct(rows.map(|row| (row.equation.as_str(), row.term.as_str())))
                .into_iter()
                .map(move |subject| (slice, subject))
        };
        let at_null = self.slices.iter().filter(|slice| slice.cells[0].1.null_offset == 0.0);
        let (pairs, shown) = spread(at_null.flat_map(tested).collect(), MOST_PANELS, "panels");
        let panel = |&(slice, subject): &(&Slice, (&str, &str))| {
            let panel = self.panel(slice, "rejection_rate", Some(1.0 - slice.cells[0].1.level), |row| {
                row.is_test && is_about(row, subject)
            });
            Panel {
                title: format!("{}  {}", crate::store::results::subject(subject.0, subject.1), slice.held),
                ..panel
            }
        };
        let caption = format!(
            "Rejection rates of the tests against {}. The dashed line is the nominal size. {BANDS}{shown}",
            self.name
        );
        Chart::new(format!("tests-by-{}", slug(self.name)), caption, pairs.iter().map(panel).collect())
    }
}
