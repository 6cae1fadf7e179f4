//! Which cell a row of imported estimates belongs to.

use std::collections::HashMap;

use super::rows::{ImportFile, empty};
use crate::data::Series;
use crate::error::{Error, Result, quoted_list};
use crate::experiment::columns::CASE;
use crate::experiment::grid::Grid;
use crate::experiment::parameters::Parameters;

/// A parameter may miss its value by this share, since Stata stores it in single precision.
const SAME_VALUE: f64 = 1e-6;
/// How many of a parameter's values a message lists.
const MOST_SHOWN: usize = 12;

pub struct CellFinder<'a> {
    file: &'a ImportFile,
    /// The names of the cases; none if the file has no such column.
    cases: Vec<&'a str>,
    parameters: Vec<GivenParameter<'a>>,
    /// Each cell's number, under the places of its case and its values in those lists.
    cells: HashMap<Vec<usize>, usize>,
}

/// A parameter that the file has a column for.
struct GivenParameter<'a> {
    column: &'a Series,
    /// Its values in the grid, in rising order.
    values: Vec<f64>,
}

impl<'a> CellFinder<'a> {
    /// Refuses a file whose columns do not tell the cells apart.
    pub fn new(file: &'a ImportFile, grid: &Grid, points: &[&'a Parameters]) -> Result<Self> {
        let mut finder = Self {
            file,
            cases: Vec::new(),
            parameters: Vec::new(),
            cells: HashMap::new(),
        };
        if file.column(CASE).is_some() {
            finder
                .cases
                .extend(points.iter().filter_map(|point| point.case.as_deref()));
            finder.cases.dedup();
        }
        for name in grid.names() {
            if let Some(column) = file.column(name) {
                let mut values: Vec<f64> =
                    points.iter().filter_map(|point| point.get(name)).collect();
                values.sort_by(f64::total_cmp);
                values.dedup();
                finder.parameters.push(GivenParameter { column, values });
            }
        }

        for (index, point) in points.iter().enumerate() {
            if finder
                .cells
                .insert(finder.places_of(point), index)
                .is_some()
            {
                let mut lacking = grid.axes();
                lacking.retain(|name| file.column(name).is_none());
                return Err(
                    Error::new("its rows do not say which cell they belong to").help(format!(
                        "add {}, as `simeq draw --replications` writes it",
                        quoted_list(lacking)
                    )),
                );
            }
        }
        Ok(finder)
    }

    fn places_of(&self, point: &Parameters) -> Vec<usize> {
        let case = self
            .cases
            .iter()
            .position(|case| Some(*case) == point.case.as_deref());
        let mut places = Vec::from_iter(case);
        for parameter in &self.parameters {
            places.extend(
                point
                    .get(&parameter.column.name)
                    .map(|value| parameter.nearest(value)),
            );
        }
        places
    }

    /// The number of a row's cell.
    pub fn cell(&self, row: usize) -> Result<usize> {
        let mut places = Vec::new();
        if !self.cases.is_empty() {
            let case = self.file.text(CASE, row)?;
            let place = self.cases.iter().position(|known| *known == case);
            places.push(place.ok_or_else(|| Error::unknown("case", case, &self.cases))?);
        }
        for parameter in &self.parameters {
            places.push(parameter.place_in(row)?);
        }
        self.cells.get(&places).copied().ok_or_else(|| {
            let stated: Vec<String> = self
                .parameters
                .iter()
                .map(|GivenParameter { column, .. }| {
                    format!("{} = {}", column.name, column.values[row])
                })
                .collect();
            Error::new(format!(
                "no cell of the run has {} together",
                stated.join(", ")
            ))
        })
    }
}

impl GivenParameter<'_> {
    /// The place of the grid's value that is nearest to this one.
    fn nearest(&self, value: f64) -> usize {
        let above = self
            .values
            .partition_point(|known| *known < value)
            .min(self.values.len() - 1);
        let below = above.saturating_sub(1);
        if value - self.values[below] < self.values[above] - value {
            below
        } else {
            above
        }
    }

    fn place_in(&self, row: usize) -> Result<usize> {
        let name = &self.column.name;
        let value = self.column.values[row];
        if value.is_nan() {
            return Err(empty(name));
        }
        let place = self.nearest(value);
        if (value - self.values[place]).abs() <= SAME_VALUE * self.values[place].abs() {
            return Ok(place);
        }
        let mut known: Vec<String> = self
            .values
            .iter()
            .take(MOST_SHOWN)
            .map(f64::to_string)
            .collect();
        if self.values.len() > MOST_SHOWN {
            known.push("...".to_owned());
        }
        Err(
            Error::new(format!("no cell of the run has {name} = {value}")).help(format!(
                "the run has {name} = {}; give it the same --set as `simeq draw` had",
                known.join(", ")
            )),
        )
    }
}
