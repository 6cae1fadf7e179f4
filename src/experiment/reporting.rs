//! What a file asks of a run's results: a precision, expected values and a layout.

use serde::{Deserialize, Serialize};

use super::Experiment;
use super::columns::{MEASURES, TEST_MEASURES};
use super::grid::Parameters;
use super::tree::Node;
use crate::error::{Error, Result, Span};

/// Which dimensions run down and across the tables, and which measures they show. An empty list
/// leaves the choice to the program.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct TableLayout {
    pub rows: Vec<String>,
    pub columns: Vec<String>,
    pub measures: Vec<String>,
}

impl TableLayout {
    /// Checks the names, given the parameters that the results have.
    pub fn check(&self, parameters: &[String]) -> Result<()> {
        let dimensions: Vec<&str> =
            parameters.iter().map(String::as_str).chain(["estimator", "term", "measure"]).collect();
        let placed: Vec<&String> = self.rows.iter().chain(&self.columns).collect();
        for (place, name) in placed.iter().enumerate() {
            if !dimensions.contains(&name.as_str()) {
                return Err(Error::unknown("dimension", name, dimensions));
            }
            if placed[..place].contains(name) {
                return Err(Error::new(format!("`{name}` is placed twice")));
            }
        }
        self.measures.iter().try_for_each(|measure| known_measure(measure, &[&MEASURES, &TEST_MEASURES]))
    }
}

fn known_measure(name: &str, lists: &[&[&str]]) -> Result<()> {
    let known = lists.concat();
    if known.contains(&name) { Ok(()) } else { Err(Error::unknown("measure", name, known)) }
}

/// A value that a run must reproduce, in one cell.
#[derive(Clone, Debug)]
pub struct Expectation {
    /// Its place among the file's expectations.
    pub number: usize,
    pub of_test: bool,
    pub label: String,
    pub term: Option<String>,
    pub measure: String,
    pub value: f64,
    pub tolerance: f64,
    pub source: String,
    pub span: Span,
}

impl Experiment {
    /// The names of the columns that say which cell a row belongs to.
    pub(crate) fn parameter_columns(&self) -> Vec<String> {
        self.grid.has_cases().then_some("case").into_iter().chain(self.grid.names()).map(str::to_owned).collect()
    }

    pub(crate) fn layout(&self) -> Result<TableLayout> {
        let Some(table) = self.root.get("table") else { return Ok(TableLayout::default()) };
        let names = |key| table.list(key).iter().filter_map(Node::text).map(str::to_owned).collect();
        let layout = TableLayout { rows: names("rows"), columns: names("columns"), measures: names("measures") };
        layout.check(&self.parameter_columns()).map(|()| layout).map_err(|error| self.quoting(error.at(&table.span)))
    }

    /// The Monte Carlo error at which a cell may stop, for each measure that has one.
    pub(crate) fn precision(&self) -> Result<Vec<(String, f64)>> {
        let target = |entry: &super::tree::Entry| {
            known_measure(&entry.key.value, &[&MEASURES, &TEST_MEASURES]).map_err(|error| error.at(&entry.key.span))?;
            let target = entry.node.literal().filter(|target| *target > 0.0);
            Ok((
                entry.key.value.clone(),
                target.ok_or_else(|| entry.node.fault("a Monte Carlo error must be positive"))?,
            ))
        };
        self.root.section("target_mcse").iter().map(target).collect::<Result<_>>().map_err(|error| self.quoting(error))
    }

    pub(crate) fn expectation_spans(&self) -> Vec<Span> {
        self.root.list("expect").iter().map(|node| node.span.clone()).collect()
    }

    /// The expectations that concern a cell.
    pub(crate) fn expectations(&self, point: &Parameters) -> Result<Vec<Expectation>> {
        let found =
            self.root.list("expect").iter().enumerate().map(|(number, node)| self.expectation(number, node, point));
        found.filter_map(Result::transpose).collect::<Result<_>>().map_err(|error| self.quoting(error))
    }

    fn expectation(&self, number: usize, node: &Node, point: &Parameters) -> Result<Option<Expectation>> {
        let mut concerns = true;
        for entry in node.section("cell") {
            concerns &= match (entry.key.value.as_str(), point.get(&entry.key.value)) {
                ("case", _) if point.case.is_some() => entry.node.text() == point.case.as_deref(),
                (_, Some(value)) => (point.number(&entry.node)? - value).abs() <= 1e-9 * value.abs(),
                (name, None) => {
                    return Err(Error::unknown("parameter", name, self.parameter_columns()).at(&entry.key.span));
                }
            };
        }
        if !concerns {
            return Ok(None);
        }
        let (label, of_test) = match (node.text_of("estimator"), node.text_of("test")) {
            (Some(label), None) => (label, false),
            (None, Some(label)) => (label, true),
            _ => return Err(node.fault("an expectation names either an `estimator` or a `test`")),
        };
        let measures: &[&str] = if of_test { &TEST_MEASURES } else { &MEASURES };
        let measure = node
            .require("measure", "\"coverage\"")?
            .parsed(|name| known_measure(name, &[measures]).map(|()| name.to_owned()))?;
        node.require("tolerance", "0.01")?;
        Ok(Some(Expectation {
            number,
            of_test,
            label: label.to_owned(),
            term: node.text_of("term").map(str::to_owned),
            measure: measure.value,
            value: point.number(node.require("value", "0.95")?)?,
            tolerance: point.checked(node, "tolerance", "at least 0", |tolerance| tolerance >= 0.0)?.unwrap_or(0.0),
            source: node.text_of("source").unwrap_or_default().to_owned(),
            span: node.span.clone(),
        }))
    }
}
