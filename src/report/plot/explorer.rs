//! What report.html's script knows of a run: its rows as JSON, cut to a size that a page can hold.
//!
//! Names, digits, colours and positions are all settled here, so that the script only selects and draws.

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::chart::{Tick, reference};
use super::distributions::density;
use super::grid_axis::Positions;
use super::palette::Palette;
use crate::experiment::figures::{DISTRIBUTION, DisplayNames};
use crate::experiment::reporting::every_measure;
use crate::report::choices::{USUAL_MEASURES, has_value};
use crate::report::digits::{significant, with_error};
use crate::report::distinct::distinct;
use crate::report::document::{Explorer, MARK};
use crate::report::render::{latex_text, printable};
use crate::store::results::{CellResults, Results, Row};

const MOST_BYTES: usize = 6_500_000;
/// So many rows leave room for the first few measures.
const MOST_ROWS: usize = 50_000;
/// The measures that come first, after any that the tables were asked for.
const LEADING: [&str; 7] = [
    "coverage",
    "median_bias",
    "decile_range",
    "rejection_rate",
    "mean_bias",
    "rmse",
    DISTRIBUTION,
];

#[derive(Serialize)]
struct PageData {
    axes: Vec<PageAxis>,
    methods: Vec<PageMethod>,
    terms: Vec<PageName>,
    /// Each cell's place on every axis.
    cells: Vec<Vec<usize>>,
    /// The places of each row's cell, method and term.
    rows: Vec<[usize; 3]>,
    measures: Vec<PageMeasure>,
}

#[derive(Serialize)]
struct PageName {
    /// What `simeq report` knows it by.
    key: String,
    shown: String,
    latex: String,
}

#[derive(Serialize)]
struct PageAxis {
    #[serde(flatten)]
    name: PageName,
    values: Vec<PageName>,
    positions: Vec<f64>,
    ticks: Vec<Tick>,
}

#[derive(Serialize)]
struct PageMethod {
    #[serde(flatten)]
    name: PageName,
    colour: String,
    dashes: &'static [u32],
    corners: usize,
}

#[derive(Serialize)]
struct PageMeasure {
    #[serde(flatten)]
    name: PageName,
    /// Whether the table has it beside the measure that is plotted.
    usual: bool,
    /// What it should be in each cell: one value if that is always the same, and none if there is none.
    references: Vec<f64>,
    /// For each row, the words of [`entry`] or of [`curve`].
    entries: Vec<String>,
}

impl PageName {
    fn new(key: &str, names: &DisplayNames) -> Self {
        Self {
            key: key.to_owned(),
            shown: printable(names.of(key)).into_owned(),
            latex: latex_text(names.of(key)),
        }
    }
}

/// `None` if not even one cell fits.
pub fn explorer(results: &Results) -> Option<Explorer> {
    let subjects = subjects(results);
    let kept = &subjects[..subjects
        .len()
        .min(fitting_subjects(results, subjects.len()))];
    let kept: IndexSet<&str> = kept.iter().map(String::as_str).collect();
    let mut rows = Vec::new();
    for (place, cell) in results.cells.iter().enumerate() {
        if rows.len() >= MOST_ROWS {
            break;
        }
        rows.extend(
            cell.rows
                .iter()
                .filter(|row| kept.contains(row.subject().as_str()))
                .map(|row| (place, row)),
        );
    }
    let mut cells = rows.last()?.0 + 1;
    // Only very long names leave no room for the measures.
    let mut data = without_measures(results, cells, &rows, &kept);
    while size(&data) > MOST_BYTES / 2 {
        cells /= 2;
        rows.retain(|(place, _)| *place < cells);
        rows.first()?;
        data = without_measures(results, cells, &rows, &kept);
    }
    let lacking = add_measures(&mut data, results, cells, &rows);

    let mut left_out = Vec::new();
    if cells < results.cells.len() {
        left_out.push(format!(
            "all but the first {cells} of {} cells",
            results.cells.len()
        ));
    }
    if kept.len() < subjects.len() {
        left_out.push(format!(
            "all but {} of {} terms",
            kept.len(),
            subjects.len()
        ));
    }
    if !lacking.is_empty() {
        left_out.push(format!("the measures {}", lacking.join(", ")));
    }
    (!data.measures.is_empty()).then(|| Explorer {
        json: serde_json::to_string(&data).unwrap_or_default(),
        left_out,
    })
}

fn size(part: &impl Serialize) -> usize {
    // In the page, each of these characters takes six bytes.
    let json = serde_json::to_string(part).unwrap_or_default();
    json.len() + 5 * json.matches(['<', '>', '&']).count()
}

/// Intercepts come last.
fn subjects(results: &Results) -> Vec<String> {
    let (intercepts, others): (Vec<&Row>, Vec<&Row>) =
        results.all_rows().partition(|row| row.is_of_intercept());
    distinct(others.into_iter().chain(intercepts).map(Row::subject))
}

/// Terms are given up before cells are, down to this many.
fn fitting_subjects(results: &Results, count: usize) -> usize {
    const FEWEST: usize = 2;
    (count * MOST_ROWS / results.all_rows().count().max(1)).max(FEWEST)
}

fn without_measures(
    results: &Results,
    cells: usize,
    rows: &[(usize, &Row)],
    subjects: &IndexSet<&str>,
) -> PageData {
    let about = &results.about;
    let names = &about.names;
    let mut data = PageData {
        axes: Vec::new(),
        methods: Vec::new(),
        terms: subjects
            .iter()
            .map(|subject| PageName::new(subject, names))
            .collect(),
        cells: vec![Vec::new(); cells],
        rows: Vec::new(),
        measures: Vec::new(),
    };
    for (j, parameter) in about.axis_columns() {
        let mut values = IndexSet::new();
        for (places, cell) in data.cells.iter_mut().zip(&results.cells) {
            places.push(values.insert_full(cell.key[j].as_str()).0);
        }
        let positions = Positions::new(parameter, values.iter().copied().collect());
        data.axes.push(PageAxis {
            name: PageName::new(parameter, names),
            values: values
                .iter()
                .map(|value| PageName::new(value, names))
                .collect(),
            positions: values.iter().map(|value| positions.of(value)).collect(),
            ticks: positions.ticks(names),
        });
    }
    let palette = Palette::new(results.all_rows().map(Row::label), names);
    let mut methods = IndexMap::new();
    for &(cell, row) in rows {
        let next = methods.len();
        let method = *methods.entry((row.is_test, row.label())).or_insert(next);
        data.rows.push([
            cell,
            method,
            subjects.get_index_of(row.subject().as_str()).unwrap_or(0),
        ]);
    }
    for &(_, label) in methods.keys() {
        data.methods.push(PageMethod {
            name: PageName::new(label, names),
            colour: palette.hexadecimal(label),
            dashes: palette.dashes(label),
            corners: palette.corners(label),
        });
    }
    data
}

/// Adds the measures that fit, and gives the others.
fn add_measures<'a>(
    data: &mut PageData,
    results: &'a Results,
    cells: usize,
    rows: &[(usize, &Row)],
) -> Vec<&'a str> {
    let asked = &results.about.layout.measures;
    let mut room = MOST_BYTES - size(data);
    let mut lacking = Vec::new();
    for key in distinct(
        asked
            .iter()
            .map(String::as_str)
            .chain(LEADING)
            .chain(every_measure()),
    ) {
        if !rows.iter().any(|(_, row)| has_value(row, key)) {
            continue;
        }
        let words = |&(_, row): &(usize, &Row)| {
            if key == DISTRIBUTION {
                curve(row)
            } else {
                entry(row, key)
            }
        };
        let measure = PageMeasure {
            name: PageName::new(key, &results.about.names),
            usual: if asked.is_empty() {
                USUAL_MEASURES.contains(&key)
            } else {
                asked.iter().any(|name| name == key)
            },
            references: references(key, &results.cells[..cells]),
            entries: rows
                .iter()
                .map(|row| words(row).unwrap_or_default())
                .collect(),
        };
        match room.checked_sub(size(&measure)) {
            Some(left) => {
                room = left;
                data.measures.push(measure);
            }
            None => lacking.push(key),
        }
    }
    lacking
}

fn references(measure: &str, cells: &[CellResults]) -> Vec<f64> {
    let mut references: Vec<f64> = cells
        .iter()
        .filter_map(|cell| reference(measure, cell.level))
        .collect();
    if references.iter().all(|value| *value == references[0]) {
        references.truncate(1);
    }
    references
}

/// The value with the digits for plotting; the value as tables have it; and its error, if it has one.
fn entry(row: &Row, name: &str) -> Option<String> {
    let measure = row.measure(name)?;
    let value = measure.value?;
    let shown = with_error(value, measure.mcse, 1);
    let mark = if row.is_reliable(name) { "" } else { MARK };
    let error = shown
        .error
        .map_or(String::new(), |error| format!(" {error}"));
    Some(format!(
        "{} {}{mark}{error}",
        with_error(value, measure.mcse, 2).value,
        shown.value
    ))
}

/// The first and the last of some evenly spaced errors, the greatest density, and the density at each in
/// hundredths of that.
fn curve(row: &Row) -> Option<String> {
    const DIGITS: i32 = 6;
    let points = density(row, 0.0)?;
    let peak = points
        .iter()
        .map(|point| point.y)
        .fold(f64::MIN_POSITIVE, f64::max);
    let mut words = Vec::from(
        [points.first()?.x, points.last()?.x, peak].map(|value| significant(value, DIGITS)),
    );
    words.extend(
        points
            .iter()
            .map(|point| format!("{:.0}", 100.0 * point.y / peak)),
    );
    Some(words.join(" "))
}
