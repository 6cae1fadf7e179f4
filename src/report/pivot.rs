//! Arranging the measures of a run in tables, by the rows and columns that the user chose.

use std::collections::{HashMap, HashSet};

use indexmap::{IndexMap, IndexSet};

use super::digits::with_error;
use super::document::{Entry, TextRow, TextTable};
use crate::experiment::reporting::TableLayout;
use crate::store::results::{CellResults, Results, Row};

#[derive(Clone, Copy, PartialEq)]
enum Dimension {
    Parameter(usize),
    Estimator,
    Term,
    Measure,
}

pub struct Pivot<'a> {
    results: &'a Results,
    of_tests: bool,
    /// What runs down, what runs across, and what tells one table from the next.
    down: Vec<Dimension>,
    across: Vec<Dimension>,
    between: Vec<Dimension>,
}

/// A value of each of some dimensions.
type PivotKey<'a> = Vec<&'a str>;

/// One table's entries, under the numbers of their row's and their column's key.
#[derive(Default)]
struct Contents<'a> {
    down: IndexSet<PivotKey<'a>>,
    across: IndexSet<PivotKey<'a>>,
    entries: HashMap<(usize, usize), Entry>,
}

/// The numbers of the keys, sorted so that outer dimensions vary slowest, each in order of
/// appearance.
fn order(keys: &IndexSet<PivotKey>) -> Vec<usize> {
    let mut seen = IndexSet::new();
    let mut ranks = Vec::new();
    for key in keys {
        let mut own = Vec::new();
        for placed_value in key.iter().enumerate() {
            let (rank, _) = seen.insert_full(placed_value);
            own.push(rank);
        }
        ranks.push(own);
    }
    let mut order: Vec<usize> = (0..ranks.len()).collect();
    order.sort_by_key(|&i| &ranks[i]);
    order
}

fn dimensions(names: &[String], results: &Results) -> Vec<Dimension> {
    let dimensions = names.iter().filter_map(|name| match name.as_str() {
        "estimator" => Some(Dimension::Estimator),
        "term" => Some(Dimension::Term),
        "measure" => Some(Dimension::Measure),
        _ => results
            .about
            .parameters
            .iter()
            .position(|known| known == name)
            .map(Dimension::Parameter),
    });
    dimensions.collect()
}

fn tells_cells_apart(dimensions: &[Dimension], results: &Results) -> bool {
    let mut keys = HashSet::new();
    results.cells.iter().all(|cell| {
        let mut key = Vec::new();
        for dimension in dimensions {
            if let Dimension::Parameter(j) = dimension {
                key.push(&cell.key[*j]);
            }
        }
        keys.insert(key)
    })
}

/// The axes that are needed besides the `placed` dimensions. One is not if a parameter derived from
/// it is shown in its place.
fn missing_axes(placed: &[Dimension], results: &Results) -> Vec<Dimension> {
    let mut missing = dimensions(&results.about.axes, results);
    if placed.is_empty() {
        return missing;
    }
    missing.retain(|axis| !placed.contains(axis));
    for place in (0..missing.len()).rev() {
        if tells_cells_apart(
            &[placed, &missing[..place], &missing[place + 1..]].concat(),
            results,
        ) {
            missing.remove(place);
        }
    }
    missing
}

impl<'a> Pivot<'a> {
    /// Whatever the layout leaves out goes down the rows, but for the measure, which goes across if
    /// nothing else does, and the term of an estimate, which gets a table of its own.
    pub fn new(results: &'a Results, layout: &TableLayout, of_tests: bool) -> Self {
        let mut down = dimensions(&layout.rows, results);
        let mut across = dimensions(&layout.columns, results);
        let mut between = Vec::new();
        let placed = [down.clone(), across.clone()].concat();
        down.splice(0..0, missing_axes(&placed, results));
        if !placed.contains(&Dimension::Estimator) {
            down.push(Dimension::Estimator);
        }
        if !placed.contains(&Dimension::Term) {
            let target = if of_tests { &mut down } else { &mut between };
            target.push(Dimension::Term);
        }
        if !placed.contains(&Dimension::Measure) {
            let target = if across.is_empty() {
                &mut across
            } else {
                &mut between
            };
            target.push(Dimension::Measure);
        }
        Self {
            results,
            of_tests,
            down,
            across,
            between,
        }
    }

    fn name(&self, dimension: Dimension) -> &str {
        match dimension {
            Dimension::Parameter(j) => &self.results.about.parameters[j],
            Dimension::Estimator if self.of_tests => "test",
            Dimension::Estimator => "estimator",
            Dimension::Term => "term",
            Dimension::Measure => "measure",
        }
    }

    fn heading(&self, dimension: Dimension, value: &str) -> String {
        if let Dimension::Parameter(_) = dimension {
            self.results
                .about
                .names
                .setting(self.name(dimension), value)
        } else {
            value.to_owned()
        }
    }

    /// The tables of these measures in some cells. Unless `unreliable_errors`, a marked value has no error.
    pub fn tables(
        &self,
        cells: &[CellResults],
        topic: &str,
        measures: &[&str],
        unreliable_errors: bool,
    ) -> Vec<TextTable> {
        let mut rows = Vec::new();
        for cell in cells {
            for row in cell.rows.iter().filter(|row| row.is_test == self.of_tests) {
                rows.push((cell, row, row.subject()));
            }
        }
        let mut tables: IndexMap<PivotKey, Contents> = IndexMap::new();
        for (cell, row, subject) in &rows {
            for &measure in measures {
                let Some(entry) = entry(row, measure, unreliable_errors) else {
                    continue;
                };
                let key = |dimensions: &[Dimension]| {
                    let values = dimensions.iter().map(|dimension| match dimension {
                        Dimension::Parameter(j) => cell.key[*j].as_str(),
                        Dimension::Estimator => row.label.as_str(),
                        Dimension::Term => subject.as_str(),
                        Dimension::Measure => measure,
                    });
                    values.collect()
                };
                let contents = tables.entry(key(&self.between)).or_default();
                let (i, _) = contents.down.insert_full(key(&self.down));
                let (j, _) = contents.across.insert_full(key(&self.across));
                contents.entries.insert((i, j), entry);
            }
        }
        tables
            .into_iter()
            .map(|(key, contents)| self.table(topic, &key, contents))
            .collect()
    }

    fn table(&self, topic: &str, key: &[&str], contents: Contents) -> TextTable {
        let Contents {
            down,
            across,
            mut entries,
        } = contents;
        let mut columns = order(&across);
        if columns.len() > 1 {
            columns.retain(|&j| {
                (0..down.len()).any(|i| {
                    entries
                        .get(&(i, j))
                        .is_some_and(|entry| !entry.value.is_empty())
                })
            });
        }
        let mut rows = Vec::new();
        for i in order(&down) {
            rows.push(TextRow {
                labels: down[i].iter().map(|label| (*label).to_owned()).collect(),
                entries: columns
                    .iter()
                    .map(|&j| entries.remove(&(i, j)).unwrap_or_default())
                    .collect(),
            });
        }
        let shown: Vec<&str> = key
            .iter()
            .map(|key| self.results.about.names.of(key))
            .collect();
        TextTable {
            caption: if key.is_empty() {
                topic.to_owned()
            } else {
                format!("{topic}: {}", shown.join(", "))
            },
            stub: self
                .down
                .iter()
                .map(|dimension| self.name(*dimension).to_owned())
                .collect(),
            columns: columns.iter().map(|&j| self.headings(&across[j])).collect(),
            rows,
        }
    }

    /// A column's heading at each level.
    fn headings(&self, key: &[&str]) -> Vec<String> {
        if key.is_empty() {
            return vec![String::new()];
        }
        self.across
            .iter()
            .zip(key)
            .map(|(dimension, value)| self.heading(*dimension, value))
            .collect()
    }
}

fn entry(row: &Row, name: &str, unreliable_errors: bool) -> Option<Entry> {
    let measure = row.measure(name)?;
    let Some(value) = measure.value else {
        return Some(Entry::default());
    };
    let mut entry = with_error(value, measure.mcse, 1);
    entry.marked = !row.is_reliable(name);
    if entry.marked && !unreliable_errors {
        entry.error = None;
    }
    Some(entry)
}
