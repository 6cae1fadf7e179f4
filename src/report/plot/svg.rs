//! Drawing charts with plotters.

use std::error::Error;

use plotters::coord::Shift;
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use rayon::prelude::*;

use super::chart::{Chart, Panel, PlotSeries, Style};
use super::palette::Palette;
use crate::report::distinct::distinct;
use crate::report::document::Figure;
use crate::report::render::printable;

/// plotters rounds to whole units, so it draws this many times larger than the figure is shown.
const ZOOM: i32 = 4;
const LEGEND_ROW: i32 = 18;
const GREY: RGBColor = RGBColor(110, 110, 110);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type DrawResult = Result<(), Box<dyn Error>>;
type Point = (f64, f64);

/// The figures of those charts that have something to show, under distinct names.
pub fn figures(mut charts: Vec<Chart>, palette: &Palette) -> Vec<Figure> {
    let mut names: Vec<String> = Vec::new();
    charts.retain(|chart| chart.panels.iter().flat_map(|panel| &panel.series).any(|series| !series.points.is_empty()));
    for chart in &mut charts {
        while names.contains(&chart.name) {
            chart.name.push('_');
        }
        names.push(chart.name.clone());
    }
    charts
        .into_par_iter()
        .filter_map(|chart| Some(Figure { svg: draw(&chart, palette).ok()?, name: chart.name, caption: chart.caption }))
        .collect()
}

fn draw(chart: &Chart, palette: &Palette) -> Result<String, Box<dyn Error>> {
    let (panel_width, panel_height) = [(560, 340), (400, 280), (320, 230)][chart.across.min(3) - 1];
    let width = panel_width * chart.across as i32;
    let down = chart.panels.len().div_ceil(chart.across);
    let labels = distinct(chart.panels.iter().flat_map(|panel| &panel.series).map(|series| series.label.as_str()));
    let slot = 44 + 7 * labels.iter().map(|label| label.chars().count().min(28)).max().unwrap_or(0) as i32;
    let per_row = ((width - 50) / slot).max(1);
    let legend_height = 6 + LEGEND_ROW * labels.len().div_ceil(per_row as usize) as i32;
    let height = legend_height + panel_height * down as i32;
    let mut svg = String::new();
    {
        let root =
            SVGBackend::with_string(&mut svg, ((width * ZOOM) as u32, (height * ZOOM) as u32)).into_drawing_area();
        root.fill(&WHITE)?;
        let (legend, body) = root.split_vertically(legend_height * ZOOM);
        for (i, label) in (0..).zip(&labels) {
            let x = (50 + slot * (i % per_row)) * ZOOM;
            let y = (12 + LEGEND_ROW * (i / per_row)) * ZOOM;
            legend.draw(&PathElement::new(
                [(x, y), (x + 22 * ZOOM, y)],
                colour(palette, label).stroke_width(2 * ZOOM as u32),
            ))?;
            marker(&legend, (x + 11 * ZOOM, y), 3.5, label, palette)?;
            write(&legend, &shortened(label, 28), (x + 27 * ZOOM, y), 12, HPos::Left)?;
        }
        for (area, panel) in body.split_evenly((down, chart.across)).iter().zip(&chart.panels) {
            PlotFrame::new(area, panel).draw(palette)?;
        }
        root.present()?;
    }
    let size = |zoom: i32| format!("width=\"{}\" height=\"{}\"", width * zoom, height * zoom);
    Ok(svg.replacen(&size(ZOOM), &size(1), 1).replace(" opacity=\"1\"", ""))
}

fn colour(palette: &Palette, label: &str) -> RGBColor {
    let (red, green, blue) = palette.colour(label);
    RGBColor(red, green, blue)
}

fn shortened(text: &str, most: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= most {
        text.into_owned()
    } else {
        text.chars().take(most - 1).chain(['\u{2026}']).collect()
    }
}

fn font(size: i32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", 1.24 * f64::from(size * ZOOM))).pos(Pos::new(anchor, VPos::Center))
}

fn write(area: &Area, text: &str, at: (i32, i32), size: i32, anchor: HPos) -> DrawResult {
    Ok(area.draw_text(text, &font(size, anchor), at)?)
}

fn marker(area: &Area, (x, y): (i32, i32), radius: f64, label: &str, palette: &Palette) -> DrawResult {
    let corners = palette.corners(label);
    let fill = colour(palette, label).filled();
    if corners > 4 {
        return Ok(area.draw(&Circle::new((x, y), (radius * f64::from(ZOOM)) as i32, fill))?);
    }
    let corner = |k: usize| {
        let (sin, cos) = (std::f64::consts::TAU * k as f64 / corners as f64).sin_cos();
        (x + (1.3 * radius * f64::from(ZOOM) * sin) as i32, y - (1.3 * radius * f64::from(ZOOM) * cos) as i32)
    };
    Ok(area.draw(&Polygon::new((0..corners).map(corner).collect::<Vec<_>>(), fill))?)
}

/// The range of some values, with a margin.
fn extent(values: impl Iterator<Item = f64>) -> Point {
    let (low, high) = values
        .filter(|value| value.abs() < 1e150)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
    let margin =
        if high - low > 1e-9 * high.abs().max(1e-140) { 0.05 * (high - low) } else { 0.1 * low.abs().max(0.1) };
    if low <= high { (low - margin, high + margin) } else { (0.0, 1.0) }
}

/// A panel's axes within its area.
struct PlotFrame<'a, 'b> {
    area: &'a Area<'b>,
    panel: &'a Panel,
    x: RangedCoordf64,
    y: RangedCoordf64,
    /// The left and right edges of the plot, and its bottom and top.
    across: (i32, i32),
    up: (i32, i32),
}

impl<'a, 'b> PlotFrame<'a, 'b> {
    fn new(area: &'a Area<'b>, panel: &'a Panel) -> Self {
        let points = || panel.series.iter().flat_map(|series| &series.points);
        let usable = |range: &Point| range.1 - range.0 > 1e-9 * range.1.abs().max(1e-140) && range.1 - range.0 < 1e150;
        let x = panel.x_range.filter(usable).unwrap_or_else(|| extent(points().map(|point| point.0)));
        let y = panel
            .y_range
            .filter(usable)
            .unwrap_or_else(|| extent(points().flat_map(|&(_, y, reach)| [y - reach, y + reach]).chain(panel.level)));
        let (width, height) = area.dim_in_pixel();
        let across = (58 * ZOOM, width as i32 - 14 * ZOOM);
        let up = (height as i32 - 40 * ZOOM, 26 * ZOOM);
        Self { area, panel, x: (x.0..x.1).into(), y: (y.0..y.1).into(), across, up }
    }

    /// Where a point is drawn; what is out of range lies on the edge.
    fn place(&self, (x, y): Point) -> (i32, i32) {
        let along = |axis: &RangedCoordf64, value: f64, edges| {
            axis.map(&value.clamp(axis.range().start, axis.range().end), edges)
        };
        (along(&self.x, x, self.across), along(&self.y, y, self.up))
    }

    fn line(&self, from: (i32, i32), to: (i32, i32), colour: RGBColor, width: i32) -> DrawResult {
        Ok(self.area.draw(&PathElement::new([from, to], colour.stroke_width(width as u32)))?)
    }

    fn draw(&self, palette: &Palette) -> DrawResult {
        let panel = self.panel;
        let (left, right) = self.across;
        let (bottom, top) = self.up;
        for (value, text) in round_ticks(&self.y) {
            let y = self.place((0.0, value)).1;
            self.line((left, y), (right, y), RGBColor(230, 230, 230), 2)?;
            write(self.area, &text, (left - 5 * ZOOM, y), 10, HPos::Right)?;
        }
        let ticks = if panel.ticks.is_empty() { round_ticks(&self.x) } else { panel.ticks.clone() };
        let room = ((right - left) / ZOOM / 6) as usize / ticks.len().max(1);
        for (value, text) in ticks {
            let x = self.place((value, 0.0)).0;
            self.line((x, bottom), (x, bottom + 4 * ZOOM), GREY, 3)?;
            write(self.area, &shortened(&text, room.max(7)), (x, bottom + 12 * ZOOM), 10, HPos::Center)?;
        }
        self.area.draw(&PathElement::new([(left, top), (left, bottom), (right, bottom)], GREY.stroke_width(3)))?;
        write(
            self.area,
            &shortened(&panel.title, ((right + 10 * ZOOM - left) / ZOOM / 6) as usize),
            (left, top - 11 * ZOOM),
            11,
            HPos::Left,
        )?;
        write(self.area, &shortened(&panel.x_label, 40), ((left + right) / 2, bottom + 27 * ZOOM), 11, HPos::Center)?;
        self.area.draw_text(
            &shortened(&panel.y_label, 28),
            &font(11, HPos::Center).transform(FontTransform::Rotate270),
            (10 * ZOOM, (top + bottom) / 2),
        )?;

        let level = panel.level.map(|level| self.place((0.0, level)).1).map(|y| [(left, y), (right, y)]);
        for ends in level
            .into_iter()
            .chain(panel.truth.map(|truth| self.place((truth, 0.0)).0).map(|x| [(x, top), (x, bottom)]))
        {
            self.area.draw(&plotters::element::DashedPathElement::new(
                ends,
                6 * ZOOM,
                5 * ZOOM,
                GREY.stroke_width(4),
            ))?;
        }
        // Later series are thinner, so that estimators that coincide all stay visible.
        let weight = |i: usize| 1.0 - 0.55 * i as f64 / panel.series.len().max(2) as f64;
        panel.series.iter().enumerate().try_for_each(|(i, series)| self.series(series, weight(i), palette))
    }

    fn series(&self, series: &PlotSeries, weight: f64, palette: &Palette) -> DrawResult {
        let colour = colour(palette, &series.label);
        let points: Vec<_> = series
            .points
            .iter()
            .filter(|point| self.x.range().contains(&point.0) || point.0 == self.x.range().end)
            .collect();
        let edge = |sign: f64| points.iter().map(move |&&(x, y, reach)| self.place((x, y + sign * reach)));
        if series.style == Style::Intervals {
            for (low, high) in edge(-1.0).zip(edge(1.0)) {
                self.line(low, high, colour, 2 * ZOOM)?;
            }
        } else {
            if points.iter().any(|point| point.2 > 0.0) {
                self.area.draw(&Polygon::new(
                    edge(-1.0).chain(edge(1.0).rev()).collect::<Vec<_>>(),
                    colour.mix(0.15).filled(),
                ))?;
            }
            for piece in self.below_top(points.iter().map(|point| (point.0, point.1)).collect()) {
                self.area
                    .draw(&PathElement::new(piece, colour.stroke_width((2.4 * weight * f64::from(ZOOM)) as u32)))?;
            }
        }
        let radius = if series.style == Style::Intervals { 3.5 } else { 3.8 * weight };
        edge(0.0)
            .filter(|_| series.style != Style::Curve)
            .try_for_each(|place| marker(self.area, place, radius, &series.label, palette))
    }

    /// The pieces of a line that lie under the top of the plot.
    fn below_top(&self, points: Vec<Point>) -> Vec<Vec<(i32, i32)>> {
        let top = self.y.range().end;
        let mut pieces = vec![Vec::new()];
        for (i, &(x, y)) in points.iter().enumerate() {
            if let Some(&(last_x, last_y)) =
                i.checked_sub(1).map(|last| &points[last]).filter(|last| (last.1 > top) != (y > top))
            {
                if last_y > top {
                    pieces.push(Vec::new());
                }
                if let Some(piece) = pieces.last_mut() {
                    piece.push(self.place((last_x + (x - last_x) * (top - last_y) / (y - last_y), top)));
                }
            }
            for piece in pieces.last_mut().into_iter().filter(|_| y <= top) {
                piece.push(self.place((x, y)));
            }
        }
        pieces.retain(|piece| piece.len() > 1);
        pieces
    }
}

fn round_ticks(axis: &RangedCoordf64) -> Vec<(f64, String)> {
    let values = axis.key_points(7);
    let step = values.windows(2).next().map_or(axis.range().end - axis.range().start, |pair| pair[1] - pair[0]);
    let decimals = (-(step * 1.001).log10().floor()).max(0.0) as usize;
    let text = |value: f64| match value.abs() {
        size if size < step / 2.0 && values.len() > 1 => "0".into(),
        size if size >= 1e6 || decimals > 5 => format!("{value:.1e}"),
        _ => format!("{value:.decimals$}"),
    };
    values.iter().map(|&value| (value, text(value))).collect()
}
