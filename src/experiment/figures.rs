//! The plots that a user chooses, and the names under which reports show things.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::definition::Experiment;
use super::file::{Given, OptionalKey, PlotKeys, entries, items};
use super::reporting::{every_measure, known_measure, texts};
use crate::error::{Error, Result};

/// What a plot may show in place of a measure: each cell's sampling distributions.
pub const DISTRIBUTION: &str = "distribution";

/// The name of a plot that is given none.
pub const UNNAMED_PLOT: &str = "plot";

/// What one plot shows. Whatever is empty leaves the choice to the program.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct PlotChoice {
    /// The stem of its file.
    pub name: String,
    /// The axis of the grid that runs across.
    pub x: Option<String>,
    /// Measures, or [`DISTRIBUTION`].
    pub y: Vec<String>,
    /// The labels of estimators and tests.
    pub estimators: Vec<String>,
    pub term: Option<String>,
    /// The values that some parameters must have.
    pub cell: IndexMap<String, Vec<String>>,
}

impl PlotChoice {
    /// Checks what is known before there are any results.
    pub fn check(&self, parameters: &[String]) -> Result<()> {
        const LONGEST_NAME: usize = 60;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        if !(1..=LONGEST_NAME).contains(&self.name.len()) || !self.name.chars().all(is_plain) {
            let error = Error::new(format!("`{}` cannot name a plot's file", self.name));
            return Err(error.help(format!(
                "use up to {LONGEST_NAME} letters, digits, `-` and `_`"
            )));
        }
        for name in self.x.iter().chain(self.cell.keys()) {
            if !parameters.contains(name) {
                return Err(Error::unknown("parameter", name, parameters));
            }
        }
        let known = [every_measure(), vec![DISTRIBUTION]].concat();
        self.y
            .iter()
            .try_for_each(|measure| known_measure(measure, &known))
    }
}

/// What reports call some parameters, cases, methods, terms and measures. The CSV files never change.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(transparent)]
pub struct DisplayNames {
    pub by_key: IndexMap<String, String>,
}

impl DisplayNames {
    pub fn of<'a>(&'a self, key: &'a str) -> &'a str {
        self.by_key.get(key).map_or(key, String::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    /// `name = value`, both as they are shown.
    pub fn setting(&self, parameter: &str, value: &str) -> String {
        format!("{} = {}", self.of(parameter), self.of(value))
    }
}

impl Experiment {
    pub(crate) fn display_names(&self) -> DisplayNames {
        let mut names = DisplayNames::default();
        for name in entries(&self.file.presentation.names) {
            names.by_key.insert(name.key.clone(), name.value.clone());
        }
        names
    }

    pub(crate) fn plot_choices(&self) -> Result<Vec<PlotChoice>> {
        let mut choices: Vec<PlotChoice> = Vec::new();
        for (number, stated) in (1..).zip(items(&self.file.presentation.plot)) {
            let choice = plot_choice(stated, number);
            choice
                .check(&self.grid.columns())
                .map_err(|error| self.quoting(error.at(&stated.span)))?;
            if choices
                .iter()
                .any(|earlier| earlier.name.eq_ignore_ascii_case(&choice.name))
            {
                return Err(
                    self.quoting(stated.fault(format!("two plots are named `{}`", choice.name)))
                );
            }
            choices.push(choice);
        }
        Ok(choices)
    }
}

fn plot_choice(stated: &Given<PlotKeys>, number: usize) -> PlotChoice {
    let keys = &stated.value;
    let mut cell = IndexMap::new();
    for condition in entries(&keys.cell) {
        let values = condition
            .value
            .items()
            .iter()
            .map(|value| value.value.text());
        cell.insert(condition.key.clone(), values.collect());
    }
    PlotChoice {
        name: keys
            .name
            .value()
            .cloned()
            .unwrap_or_else(|| format!("{UNNAMED_PLOT}-{number}")),
        x: keys.x.value().cloned(),
        y: texts(&keys.y),
        estimators: texts(&keys.estimators),
        term: keys.term.value().cloned(),
        cell,
    }
}
