//! Arranging the measures of a run in tables, by the rows and columns that the user chose.

use std::collections::{HashMap, HashSet};

use super::digits::with_error;
use super::document::{Entry, TextTable};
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

/// Distinct keys, numbered in order of appearance.
#[derive(Default)]
struct Index<'a> {
    keys: Vec<Vec<&'a str>>,
    numbers: HashMap<Vec<&'a str>, usize>,
}

impl<'a> Index<'a> {
    fn number(&mut self, key: Vec<&'a str>) -> usize {
        *self.numbers.entry(key).or_insert_with_key(|key| {
            self.keys.push(key.clone());
            self.keys.len() - 1
        })
    }

    /// The numbers of the keys, sorted so that outer dimensions vary slowest.
    fn order(&self) -> Vec<usize> {
        let mut firsts: HashMap<(usize, &str), usize> = HashMap::new();
        let mut rank = |place: usize, value: &'a str| {
            let next = firsts.len();
            *firsts.entry((place, value)).or_insert(next)
        };
        let ranks: Vec<Vec<usize>> = self
            .keys
            .iter()
            .map(|key| key.iter().enumerate().map(|(place, value)| rank(place, value)).collect())
            .collect();
        let mut order: Vec<usize> = (0..ranks.len()).collect();
        order.sort_by_key(|&i| &ranks[i]);
        order
    }
}

impl<'a> Pivot<'a> {
    /// Whatever the layout leaves out goes down the rows, but for the measure, which goes across if
    /// nothing else does, and the term of an estimate, which gets a table of its own.
    pub fn new(results: &'a Results, layout: &TableLayout, of_tests: bool) -> Self {
        let parameter =
            |name: &String| results.about.parameters.iter().position(|known| known == name).map(Dimension::Parameter);
        let dimension = |name: &String| match name.as_str() {
            "estimator" => Some(Dimension::Estimator),
            "term" => Some(Dimension::Term),
            "measure" => Some(Dimension::Measure),
            _ => parameter(name),
        };
        let [mut down, mut across] =
            [&layout.rows, &layout.columns].map(|names| names.iter().filter_map(dimension).collect::<Vec<_>>());
        let placed = [down.clone(), across.clone()].concat();
        let distinct = |dimensions: &[Dimension]| {
            let key = |cell: &'a CellResults| {
                dimensions
                    .iter()
                    .filter_map(|d| if let Dimension::Parameter(j) = d { Some(&cell.key[*j]) } else { None })
                    .collect()
            };
            results.cells.iter().map(key).collect::<HashSet<Vec<_>>>().len()
        };
        // An axis is not needed if a parameter derived from it is shown in its place.
        let mut missing: Vec<Dimension> =
            results.about.axes.iter().filter_map(parameter).filter(|axis| !placed.contains(axis)).collect();
        for place in (0..missing.len()).rev().filter(|_| !placed.is_empty()) {
            if distinct(&[&placed, &missing[..place], &missing[place + 1..]].concat()) == results.cells.len() {
                missing.remove(place);
            }
        }
        down.splice(0..0, missing);
        let mut between = Vec::new();
        let measures_across = across.is_empty();
        for (dimension, target) in [
            (Dimension::Estimator, 0),
            (Dimension::Term, if of_tests { 0 } else { 2 }),
            (Dimension::Measure, if measures_across { 1 } else { 2 }),
        ] {
            if !placed.contains(&dimension) {
                [&mut down, &mut across, &mut between][target].push(dimension);
            }
        }
        Self { results, of_tests, down, across, between }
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
            format!("{} = {value}", self.name(dimension))
        } else {
            value.to_owned()
        }
    }

    /// The tables of these measures. Unless `unreliable_errors`, a marked value has no error.
    pub fn tables(&self, topic: &str, measures: &[&str], unreliable_errors: bool) -> Vec<TextTable> {
        let rows = self.results.cells.iter().flat_map(|cell| cell.rows.iter().map(move |row| (cell, row)));
        let rows: Vec<(&CellResults, &Row, String)> = rows
            .filter(|entry| entry.1.is_test == self.of_tests)
            .map(|(cell, row)| (cell, row, row.subject()))
            .collect();
        let mut tables = Index::default();
        let mut contents: Vec<(Index, Index, Vec<_>)> = Vec::new();
        for (cell, row, subject) in &rows {
            for (name, measure) in measures.iter().filter_map(|name| Some((*name, row.measure(name)?))) {
                let value = |dimension: &Dimension| match dimension {
                    Dimension::Parameter(j) => cell.key[*j].as_str(),
                    Dimension::Estimator => row.label.as_str(),
                    Dimension::Term => subject.as_str(),
                    Dimension::Measure => name,
                };
                let key = |dimensions: &[Dimension]| dimensions.iter().map(value).collect();
                let number = tables.number(key(&self.between));
                contents.resize_with(tables.keys.len(), Default::default);
                let (down, across, entries) = &mut contents[number];
                let mut entry = measure.value.map_or_else(Entry::default, |value| with_error(value, measure.mcse, 1));
                entry.marked = measure.value.is_some() && !row.is_reliable(name);
                entry.error = entry.error.filter(|_| unreliable_errors || !entry.marked);
                entries.push((down.number(key(&self.down)), across.number(key(&self.across)), entry));
            }
        }
        tables
            .keys
            .iter()
            .zip(contents)
            .map(|(key, (down, across, entries))| self.table(topic, key, &down, &across, entries))
            .collect()
    }

    fn table(
        &self,
        topic: &str,
        key: &[&str],
        down: &Index,
        across: &Index,
        entries: Vec<(usize, usize, Entry)>,
    ) -> TextTable {
        let mut grid = vec![vec![Entry::default(); across.keys.len()]; down.keys.len()];
        for (i, j, entry) in entries {
            grid[i][j] = entry;
        }
        let mut columns = across.order();
        columns.retain(|&j| grid.iter().any(|row| !row[j].value.is_empty()) || across.keys.len() == 1);
        let headings = |j: &usize| {
            self.across
                .iter()
                .zip(&across.keys[*j])
                .map(|(dimension, value)| self.heading(*dimension, value))
                .collect::<Vec<_>>()
        };
        let row = |i: usize| {
            (
                down.keys[i].iter().map(|label| (*label).to_owned()).collect(),
                columns.iter().map(|&j| std::mem::take(&mut grid[i][j])).collect(),
            )
        };
        TextTable {
            caption: if key.is_empty() { topic.to_owned() } else { format!("{topic}: {}", key.join(", ")) },
            stub: self.down.iter().map(|dimension| self.name(*dimension).to_owned()).collect(),
            columns: columns
                .iter()
                .map(headings)
                .map(|levels| if levels.is_empty() { vec![String::new()] } else { levels })
                .collect(),
            rows: down.order().into_iter().map(row).collect(),
        }
    }
}
