//! Other programs' estimates, from files in the layout of draws.csv, matched with a run's cells,
//! replications and coefficients.

mod cells;
mod rows;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use super::definition::Experiment;
use super::focus::focus;
use super::parameters::Parameters;
use crate::error::{Error, Result, quoted_list};
use crate::external::{EstimateKey, ImportedEstimator};
use crate::model::tokens::term_name;
use crate::model::{CoefficientId, Model};
use cells::CellFinder;
use rows::{ImportFile, ImportRow};

/// What Stata, R, patsy and others call the term `const`.
const INTERCEPTS: [&str; 3] = ["_cons", "(Intercept)", "Intercept"];

#[derive(Default)]
pub struct Imports {
    pub estimators: Vec<ImportedEstimator>,
    pub warnings: Vec<String>,
}

/// What a cell's rows may be about.
struct CellBounds {
    point: Parameters,
    model: Arc<Model>,
    focus: Vec<CoefficientId>,
    replications: usize,
}

impl Experiment {
    pub(crate) fn imports(&self) -> Result<&Imports> {
        if let Some(imports) = self.imports.get() {
            return Ok(imports);
        }
        let mut imports = Imports::default();
        if !self.overrides.imports.is_empty() {
            let cells = self.cell_bounds()?;
            for path in &self.overrides.imports {
                imports.add_file(self, path, &cells)?;
            }
            for estimator in &imports.estimators {
                imports.warnings.extend(incompleteness(estimator, &cells)?);
            }
        }
        Ok(self.imports.get_or_init(|| imports))
    }

    fn cell_bounds(&self) -> Result<Vec<CellBounds>> {
        let mut cells = Vec::new();
        for index in 0..self.grid.len() {
            let point = self
                .grid
                .point(index)
                .map_err(|error| self.quoting(error))?;
            cells.push(
                self.bounds_at(&point)
                    .map_err(|error| self.in_cell(error, &point))?,
            );
        }
        Ok(cells)
    }

    fn bounds_at(&self, point: &Parameters) -> Result<CellBounds> {
        let model = self.simulated_model(point)?.model;
        Ok(CellBounds {
            point: point.clone(),
            focus: focus(&self.file.analysis, &model)?,
            model,
            replications: self.replications(point)?,
        })
    }
}

impl Imports {
    fn add_file(
        &mut self,
        experiment: &Experiment,
        path: &Path,
        cells: &[CellBounds],
    ) -> Result<()> {
        let grid = &experiment.grid;
        let file = ImportFile::read(path, &grid.columns())?;
        self.warnings.extend(file.warnings());
        let points: Vec<&Parameters> = cells.iter().map(|cell| &cell.point).collect();
        let finder = CellFinder::new(&file, grid, &points)
            .map_err(|error| error.about(&path.display().to_string()))?;
        for number in 0..file.len() {
            if file.is_blank(number) {
                continue;
            }
            let added = file.row(number).and_then(|row| {
                let index = finder.cell(number)?;
                self.add_row(row, index, &cells[index])
                    .map_err(|error| experiment.in_cell(error, &cells[index].point))
            });
            added.map_err(|error| {
                error.about(&format!(
                    "{}, row {} below the header",
                    path.display(),
                    number + 1
                ))
            })?;
        }
        Ok(())
    }

    fn add_row(&mut self, row: ImportRow, index: usize, cell: &CellBounds) -> Result<()> {
        if row.replication > cell.replications {
            return Err(Error::new(format!(
                "there is no replication {} among the run's {}",
                row.replication, cell.replications
            ))
            .help("run as many --replications as were drawn"));
        }
        let coefficient = coefficient(&cell.model, row.equation, row.term)?;
        let key = EstimateKey {
            cell: index,
            replication: row.replication,
            coefficient,
        };

        let estimator = self.estimator(row.estimator);
        let (equation, term) = cell.model.names(coefficient);
        estimator
            .names
            .insert((equation.to_owned(), term.to_owned()));
        match estimator.estimates.entry(key) {
            Entry::Vacant(place) => {
                place.insert(row.answer);
                Ok(())
            }
            Entry::Occupied(_) => Err(Error::new(format!(
                "a duplicate: `{}` has already estimated `{equation}.{term}` in replication {}",
                row.estimator, row.replication
            ))
            .help("keep one row for each cell, replication, estimator and term")),
        }
    }

    /// The estimator with this label, which is added if it is new.
    fn estimator(&mut self, label: &str) -> &mut ImportedEstimator {
        let known = self
            .estimators
            .iter()
            .position(|known| known.label == label);
        let place = known.unwrap_or_else(|| {
            self.estimators.push(ImportedEstimator {
                label: label.to_owned(),
                names: BTreeSet::new(),
                estimates: BTreeMap::new(),
            });
            self.estimators.len() - 1
        });
        &mut self.estimators[place]
    }
}

fn coefficient(model: &Model, equation: &str, term: &str) -> Result<CoefficientId> {
    let equations = model.equations.iter().map(|equation| &equation.name);
    let Some(j) = equations.clone().position(|name| name == equation) else {
        return Err(Error::unknown("equation", equation, equations));
    };
    let terms = model.equations[j].terms.iter().map(|term| &term.name);
    let respelled = if INTERCEPTS.contains(&term) {
        "const".to_owned()
    } else {
        term_name(term)
    };
    let place = terms.clone().position(|name| name == term);
    match place.or_else(|| terms.clone().position(|name| *name == respelled)) {
        Some(term) => Ok(CoefficientId { equation: j, term }),
        None => Err(Error::unknown("term", term, terms).context(&format!("of `{equation}`"))),
    }
}

/// A warning if the files lack some of an estimator's estimates; an error if they have none that
/// would be reported.
fn incompleteness(estimator: &ImportedEstimator, cells: &[CellBounds]) -> Result<Option<String>> {
    let label = &estimator.label;
    let mut expected = 0;
    for cell in cells {
        let covered = cell
            .focus
            .iter()
            .filter(|&&id| estimator.covers(&cell.model, id));
        expected += cell.replications * covered.count();
    }
    if expected == 0 {
        let names = estimator
            .names
            .iter()
            .map(|(equation, term)| format!("{equation}.{term}"));
        return Err(Error::new(format!(
            "the imported `{label}` estimates nothing that is in `focus`, only {}",
            quoted_list(names)
        )));
    }

    let keys = estimator.estimates.keys();
    let found = keys
        .clone()
        .filter(|key| cells[key.cell].focus.contains(&key.coefficient))
        .count();
    if found == expected {
        return Ok(None);
    }
    let mut warning = format!(
        "the imported `{label}` has {found} of {expected} estimates, and the others count as \
         failures"
    );
    let last = keys.map(|key| key.replication).max().unwrap_or(0);
    if cells.iter().all(|cell| last < cell.replications) {
        warning += &format!("; if only {last} were drawn, run with --replications {last}");
    }
    Ok(Some(warning))
}
