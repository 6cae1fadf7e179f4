//! Performance, power and rejection rates along an axis of the grid.

use indexmap::IndexMap;

use super::chart::{
    Chart, MOST_PANELS, Panel, PlotPoint, PlotSeries, PlotSubject, Style, Tick, measure_label,
    reference, slug, spread,
};
use crate::experiment::columns::CASE;
use crate::experiment::figures::DisplayNames;
use crate::report::choices::USUAL_MEASURES;
use crate::report::distinct::distinct;
use crate::store::results::{CellResults, Results, Row};

pub const BANDS: &str = "Bands are two Monte Carlo standard errors either way.";
const OTHER_AXES: &str = "settings of the other axes";
/// Values that span this factor are shown on a logarithmic scale.
const LOGARITHMIC: f64 = 10.0;
/// With more values than this, a linear axis has round ticks and not one for each value.
const MOST_TICKS: usize = 7;
/// Ticks are at least the axis over this number apart.
const TICK_GAPS: f64 = 8.5;
/// With more points than this, a line has no markers.
const MOST_MARKERS: usize = 25;
/// More points than this would only make the file larger.
const MOST_POINTS: usize = 200;

/// An axis of the grid as the x axis of a plot.
pub struct GridAxis<'a> {
    name: &'a str,
    names: &'a DisplayNames,
    /// A sentence for captions, if some of its values are left out.
    thinned: String,
    ticks: Vec<Tick>,
    slices: Vec<Slice<'a>>,
}

/// The cells along one axis, with every other axis held where `held` says.
struct Slice<'a> {
    held: String,
    cells: Vec<PlacedCell<'a>>,
}

struct PlacedCell<'a> {
    x: f64,
    cell: &'a CellResults,
}

impl<'a> Slice<'a> {
    fn first(&self) -> &'a CellResults {
        self.cells[0].cell
    }

    fn rows(&self) -> impl Iterator<Item = &'a Row> {
        self.cells.iter().flat_map(|placed| &placed.cell.rows)
    }
}

/// Where an axis's values are drawn.
pub struct Positions<'a> {
    of_value: IndexMap<&'a str, f64>,
    is_linear: bool,
}

impl<'a> Positions<'a> {
    pub fn new(name: &str, values: Vec<&'a str>) -> Self {
        let numbers: Vec<f64> = values.iter().map_while(|text| text.parse().ok()).collect();
        if name == CASE || numbers.len() < values.len() {
            return Self {
                of_value: values.into_iter().zip((0..).map(f64::from)).collect(),
                is_linear: false,
            };
        }
        let least = numbers.iter().copied().fold(f64::INFINITY, f64::min);
        let most = numbers.iter().copied().fold(0.0, f64::max);
        let is_linear = least <= 0.0 || most < LOGARITHMIC * least;
        let positions = numbers
            .into_iter()
            .map(|number| if is_linear { number } else { number.ln() });
        Self {
            of_value: values.into_iter().zip(positions).collect(),
            is_linear,
        }
    }

    pub fn of(&self, value: &str) -> f64 {
        self.of_value[value]
    }

    /// None where round ones do better.
    pub fn ticks(&self, names: &DisplayNames) -> Vec<Tick> {
        if self.of_value.is_empty() || self.is_linear && self.of_value.len() > MOST_TICKS {
            return Vec::new();
        }
        let mut ticks: Vec<Tick> = self
            .of_value
            .iter()
            .map(|(value, &at)| Tick {
                at,
                label: names.of(value).to_owned(),
            })
            .collect();
        ticks.sort_by(|a, b| a.at.total_cmp(&b.at));
        let gap = (ticks[ticks.len() - 1].at - ticks[0].at) / TICK_GAPS;
        ticks.dedup_by(|later, earlier| later.at - earlier.at < gap);
        ticks
    }
}

impl<'a> GridAxis<'a> {
    /// The axis within some of the cells.
    pub fn new(results: &'a Results, cells: &[&'a CellResults], name: &'a str) -> Option<Self> {
        let names = &results.about.names;
        let parameters = &results.about.parameters;
        let own = parameters.iter().position(|known| known == name)?;
        let positions = Positions::new(
            name,
            distinct(cells.iter().map(|cell| cell.key[own].as_str())),
        );

        let mut by_setting: IndexMap<String, Vec<PlacedCell>> = IndexMap::new();
        for &cell in cells {
            let mut held = Vec::new();
            for (j, axis) in results.about.axis_columns() {
                if j != own {
                    held.push(names.setting(axis, &cell.key[j]));
                }
            }
            let x = positions.of(&cell.key[own]);
            by_setting
                .entry(held.join(", "))
                .or_default()
                .push(PlacedCell { x, cell });
        }
        let mut slices = Vec::new();
        let mut thinned = String::new();
        for (held, mut cells) in by_setting {
            cells.sort_by(|a, b| a.x.total_cmp(&b.x));
            (cells, thinned) = spread(cells, MOST_POINTS, "values of the axis");
            slices.push(Slice { held, cells });
        }
        (!slices.is_empty()).then(|| Self {
            name,
            names,
            thinned,
            ticks: positions.ticks(names),
            slices,
        })
    }

    /// Whether the hypothesised value changes along it.
    pub fn moves_null(&self) -> bool {
        self.slices.iter().any(|slice| {
            slice
                .cells
                .iter()
                .any(|placed| placed.cell.null_offset != slice.first().null_offset)
        })
    }

    /// A measure along a slice, with a series for each label among the rows that `wanted` accepts.
    fn panel(&self, slice: &Slice, measure: &str, wanted: impl Fn(&Row) -> bool) -> Panel {
        let style = if slice.cells.len() > MOST_MARKERS {
            Style::Curve
        } else {
            Style::Marked
        };
        let mut series = Vec::new();
        for (is_test, label) in distinct(
            slice
                .rows()
                .filter(|row| wanted(row))
                .map(|row| (row.is_test, &row.label)),
        ) {
            let mut points = Vec::new();
            for &PlacedCell { x, cell } in &slice.cells {
                if let Some(row) = cell
                    .rows
                    .iter()
                    .find(|row| row.is_test == is_test && row.label == *label && wanted(row))
                {
                    points.extend(PlotPoint::of(row, measure, x));
                }
            }
            if points.is_empty() {
                continue;
            }
            series.push(PlotSeries {
                label: label.clone(),
                style,
                points,
            });
        }
        Panel {
            title: slice.held.clone(),
            x_label: self.names.of(self.name).into(),
            y_label: measure_label(measure, self.names),
            series,
            ticks: self.ticks.clone(),
            level: reference(measure, slice.first().level),
            ..Panel::default()
        }
    }

    /// At most so many panels, one for each setting of the other axes and each measure, and sentences on
    /// what they leave out.
    pub fn panels(
        &self,
        measures: &[&str],
        most: usize,
        wanted: impl Fn(&Row) -> bool,
    ) -> (Vec<Panel>, String) {
        self.panels_of(self.slices.iter().collect(), measures, most, wanted)
    }

    fn panels_of(
        &self,
        slices: Vec<&Slice>,
        measures: &[&str],
        most: usize,
        wanted: impl Fn(&Row) -> bool,
    ) -> (Vec<Panel>, String) {
        let (slices, shown) = spread(slices, (most / measures.len()).max(2), OTHER_AXES);
        let mut panels = Vec::new();
        for slice in slices {
            for measure in measures {
                panels.push(self.panel(slice, measure, &wanted));
            }
        }
        (panels, shown + &self.thinned)
    }

    pub fn performance(&self, term: PlotSubject) -> Chart {
        let first_offset = self.slices[0].first().null_offset;
        let slices = self
            .slices
            .iter()
            .filter(|slice| slice.first().null_offset == first_offset)
            .collect();
        let (panels, shown) = self.panels_of(slices, &USUAL_MEASURES, MOST_PANELS, |row| {
            !row.is_test && PlotSubject::of(row) == term
        });
        let caption = format!(
            "Bias, spread and coverage for {} against {}. Dashed lines are zero and the nominal \
             level. {BANDS}{shown}",
            self.names.of(&term.name()),
            self.names.of(self.name)
        );
        Chart::new(
            format!("by-{}-{}", slug(self.name), term.slug()),
            caption,
            panels,
        )
    }

    pub fn power(&self, term: PlotSubject) -> Chart {
        let (slices, shown) = spread(self.slices.iter().collect(), MOST_PANELS, OTHER_AXES);
        let mut panels = Vec::new();
        for slice in slices {
            // Of the tests, those that have a confidence set are the ones that test the
            // coefficient.
            let panel = self.panel(slice, "rejection_rate", |row| {
                PlotSubject::of(row) == term
                    && row
                        .measure("unbounded_rate")
                        .is_none_or(|measure| measure.value.is_some())
            });
            panels.push(Panel {
                y_range: Some(0.0..1.02),
                ..panel
            });
        }
        let caption = format!(
            "Power for {}; an estimator stands for its t test. The dashed line is the nominal \
             size. {BANDS}{shown}{}",
            self.names.of(&term.name()),
            self.thinned
        );
        Chart::new(format!("power-{}", term.slug()), caption, panels)
    }

    pub fn rejections(&self) -> Chart {
        let mut tested = Vec::new();
        for slice in self
            .slices
            .iter()
            .filter(|slice| slice.first().null_offset == 0.0)
        {
            for subject in distinct(slice.rows().filter(|row| row.is_test).map(PlotSubject::of)) {
                tested.push((slice, subject));
            }
        }
        let (tested, shown) = spread(tested, MOST_PANELS, "panels");
        let mut panels = Vec::new();
        for (slice, subject) in tested {
            let panel = self.panel(slice, "rejection_rate", |row| {
                row.is_test && PlotSubject::of(row) == subject
            });
            panels.push(Panel {
                title: format!("{}  {}", self.names.of(&subject.name()), slice.held),
                ..panel
            });
        }
        let caption = format!(
            "Rejection rates of the tests against {}. The dashed line is the nominal size. \
             {BANDS}{shown}{}",
            self.names.of(self.name),
            self.thinned
        );
        Chart::new(format!("tests-by-{}", slug(self.name)), caption, panels)
    }
}
