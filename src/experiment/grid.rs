//! The grid of cells that the parameters and the cases span.

use std::collections::{BTreeSet, HashSet};

use indexmap::IndexMap;

use super::columns::{CASE, is_output_column};
use super::file::{Given, GridKeys, Named, Number, entries, items};
use super::parameters::{LEVEL, NULL_OFFSET, Parameters, SAMPLE_SIZE};
use crate::error::{Error, Located, Result, Span};
use crate::limits;
use crate::model::expression::{Expr, spelled};
use crate::model::syntax;

/// The place of a value from the command line, which no line of the file shows.
const NOWHERE: Span = usize::MAX..usize::MAX;
/// The key of a case that is no parameter.
const CASE_NAME: &str = "name";

#[derive(Debug)]
pub struct Grid {
    /// Every parameter with its values. One that only cases give has none.
    parameters: IndexMap<String, Vec<Located<Expr>>>,
    cases: Vec<Case>,
    len: usize,
}

#[derive(Debug)]
struct Case {
    name: String,
    span: Span,
    values: IndexMap<String, Located<Expr>>,
}

impl Grid {
    /// `settings` replace parameters' values, or choose among the cases.
    pub fn new(keys: &GridKeys, settings: &[(String, String)]) -> Result<Self> {
        let mut grid = Self {
            parameters: IndexMap::new(),
            cases: Vec::new(),
            len: 1,
        };
        for parameter in entries(&keys.parameters) {
            check_name(parameter)?;
            let mut values = Vec::new();
            for value in parameter.value.items() {
                values.push(value.locate(value.expression()?));
            }
            if values.is_empty() {
                return Err(parameter.fault("an axis needs at least one value"));
            }
            check_distinct(&parameter.key, &values)?;
            grid.parameters.insert(parameter.key.clone(), values);
        }
        let mut case_names = HashSet::new();
        for case in items(&keys.cases) {
            grid.add_case(case, &mut case_names)?;
        }
        grid.check_cases()?;
        for (name, values) in settings {
            grid.set(name, values)
                .map_err(|error| error.about(&format!("--set {name}={values}")))?;
        }

        grid.len = grid.cases.len().max(1);
        for values in grid.parameters.values() {
            grid.len = grid.len.saturating_mul(values.len().max(1));
        }
        if grid.len > limits::CELLS {
            let span = keys
                .parameters
                .as_ref()
                .map_or(0..0, |parameters| parameters.span.clone());
            let error = Error::new(format!(
                "the grid has more than the limit of {} cells",
                limits::CELLS
            ));
            if let Some(case) = grid.cases.get(limits::CELLS) {
                return Err(error
                    .at(&case.span)
                    .help("split the cases over several files"));
            }
            return Err(error.at(&span).help("shorten the axes, or list [[cases]]"));
        }
        Ok(grid)
    }

    fn add_case<'k>(
        &mut self,
        stated: &'k Given<Named<Number>>,
        names: &mut HashSet<&'k str>,
    ) -> Result<()> {
        let given_name = stated
            .value
            .get(CASE_NAME)
            .ok_or_else(|| stated.lacks(CASE_NAME, "\"weak\""))?;
        let Number::Expression(name) = &given_name.value else {
            return Err(given_name.fault("expected text between quotes"));
        };
        if !names.insert(name) {
            return Err(given_name.fault(format!("two cases are named `{name}`")));
        }
        let mut values = IndexMap::new();
        for (key, value) in stated.value.iter().filter(|(key, _)| *key != CASE_NAME) {
            if self.parameters.entry(key.clone()).or_default().len() > 1 {
                return Err(value.fault(format!("`{key}` is an axis, so a case cannot set it")));
            }
            check_name(value)?;
            values.insert(key.clone(), value.locate(value.expression()?));
        }
        self.cases.push(Case {
            name: name.clone(),
            span: stated.span.clone(),
            values,
        });
        Ok(())
    }

    /// Every case must give each parameter that has no value of its own.
    fn check_cases(&self) -> Result<()> {
        for case in &self.cases {
            for (name, values) in &self.parameters {
                if values.is_empty() && !case.values.contains_key(name) {
                    let error = Error::new(format!("case `{}` gives no `{name}`", case.name));
                    return Err(error
                        .at(&case.span)
                        .help("add it here, or a default under [parameters]"));
                }
            }
        }
        Ok(())
    }

    fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let text = text.trim().trim_start_matches('[').trim_end_matches(']');
        if name == CASE && self.has_cases() {
            return self.choose_cases(text);
        }
        if !self.has(name) && ![SAMPLE_SIZE, NULL_OFFSET, LEVEL].contains(&name) {
            return Err(Error::unknown("parameter", name, self.names()));
        }
        // A comma may also be within one value, as in max(1, k).
        let expressions = match syntax::expression(text) {
            Ok(only) => vec![only],
            Err(_) => text
                .split(',')
                .map(syntax::expression)
                .collect::<Result<_>>()?,
        };
        let values: Vec<Located<Expr>> = expressions
            .into_iter()
            .map(|value| Located {
                value,
                span: NOWHERE,
            })
            .collect();
        check_distinct(name, &values)?;
        self.parameters.insert(name.to_owned(), values);
        for case in &mut self.cases {
            case.values.shift_remove(name);
        }
        Ok(())
    }

    fn choose_cases(&mut self, text: &str) -> Result<()> {
        let known: Vec<&str> = self.cases.iter().map(|case| case.name.as_str()).collect();
        let chosen: Vec<&str> = if known.contains(&text) {
            vec![text]
        } else {
            text.split(',').map(str::trim).collect()
        };
        if let Some(unknown) = chosen.iter().find(|name| !known.contains(name)) {
            return Err(Error::unknown("case", unknown, known));
        }
        self.cases
            .retain(|case| chosen.contains(&case.name.as_str()));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.keys().map(String::as_str)
    }

    pub fn has(&self, parameter: &str) -> bool {
        self.parameters.contains_key(parameter)
    }

    pub fn has_cases(&self) -> bool {
        !self.cases.is_empty()
    }

    /// These names, and every parameter that the values of the parameters among them are made from.
    pub fn with_ingredients(&self, mut names: BTreeSet<String>) -> BTreeSet<String> {
        let mut waiting: Vec<String> = names.iter().cloned().collect();
        while let Some(name) = waiting.pop() {
            let stated = self.parameters.get(&name).into_iter().flatten();
            let of_cases = self.cases.iter().filter_map(|case| case.values.get(&name));
            for expr in stated.chain(of_cases) {
                for leaf in expr.value.leaves() {
                    if names.insert(leaf.name.clone()) {
                        waiting.push(leaf.name.clone());
                    }
                }
            }
        }
        names
    }

    /// The parameters that were given several values, after `case` if there are several cases.
    pub fn axes(&self) -> Vec<&str> {
        let mut axes = Vec::new();
        if self.cases.len() > 1 {
            axes.push(CASE);
        }
        for (name, values) in &self.parameters {
            if values.len() > 1 {
                axes.push(name);
            }
        }
        axes
    }

    /// The names of the columns that say which cell a row belongs to.
    pub fn columns(&self) -> Vec<String> {
        let mut columns: Vec<String> = self.parameters.keys().cloned().collect();
        if self.has_cases() {
            columns.insert(0, CASE.to_owned());
        }
        columns
    }

    /// A cell in words, by its axes.
    pub fn describe(&self, point: &Parameters) -> String {
        let axes = self.axes();
        point.describe(|name| axes.contains(&name))
    }

    /// The cell with this number. The last axis varies fastest, and the case slowest.
    pub fn point(&self, index: usize) -> Result<Parameters> {
        let mut rest = index;
        let mut chosen = vec![None; self.parameters.len()];
        for (place, values) in self.parameters.values().enumerate().rev() {
            let size = values.len().max(1);
            chosen[place] = values.get(rest % size);
            rest /= size;
        }
        let case = self.cases.get(rest);
        let mut waiting = IndexMap::new();
        for (name, own) in self.parameters.keys().zip(chosen) {
            if let Some(expr) = case.and_then(|case| case.values.get(name)).or(own) {
                waiting.insert(name, expr);
            }
        }

        // A parameter is evaluated after those that it is made from.
        let mut point = Parameters {
            case: case.map(|case| case.name.clone()),
            values: IndexMap::new(),
        };
        while let Some((&first, first_expr)) = waiting.first() {
            let ready = waiting.iter().find(|(_, expr)| {
                expr.value
                    .leaves()
                    .iter()
                    .all(|leaf| !waiting.contains_key(&leaf.name))
            });
            let Some((&name, &expr)) = ready else {
                return Err(
                    Error::new(format!("the parameter `{first}` depends on itself"))
                        .at(&first_expr.span),
                );
            };
            let value = point
                .evaluate(&expr.value, &[])
                .map_err(|error| error.at(&expr.span))?;
            point.values.insert(name.clone(), value);
            waiting.shift_remove(name);
        }
        point
            .values
            .sort_by_cached_key(|name, _| self.parameters.get_index_of(name));
        Ok(point)
    }

    /// The parameters that are the same in every cell.
    pub fn common(&self) -> Result<Parameters> {
        let mut values = self.point(0)?.values;
        for index in 1..self.len {
            let point = self.point(index)?;
            values.retain(|name, value| point.get(name) == Some(*value));
        }
        Ok(Parameters { case: None, values })
    }
}

fn check_name<T>(parameter: &Given<T>) -> Result<()> {
    let name = parameter.key.as_str();
    let fault = if is_output_column(name) {
        "is the name of an output column"
    } else if name == "j" {
        "is the position in a block"
    } else if spelled(name) != name {
        "is not a plain name"
    } else {
        return Ok(());
    };
    let suggestion: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
    Err(parameter
        .key_fault(format!(
            "a parameter cannot be called `{name}`, which {fault}"
        ))
        .help(format!("rename it, to `true_{suggestion}` for example")))
}

fn check_distinct(name: &str, values: &[Located<Expr>]) -> Result<()> {
    let mut seen = HashSet::new();
    for Located { value, span } in values {
        if !seen.insert(value.to_string()) {
            return Err(Error::new(format!("`{name}` has the value {value} twice")).at(span));
        }
    }
    Ok(())
}
