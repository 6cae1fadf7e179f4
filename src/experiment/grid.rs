//! Parameters, and the grid of cells that they span.

use std::collections::BTreeSet;

use super::columns::is_output_column;
use super::tree::{Entry, Node};
use crate::error::{Error, Located, Result};
use crate::limits;
use crate::model::expression::{Expr, spelled};
use crate::model::syntax;

/// The parameters of one cell.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameters {
    pub case: Option<String>,
    pub values: Vec<(String, f64)>,
}

impl Parameters {
    pub fn get(&self, name: &str) -> Option<f64> {
        self.values.iter().find(|value| value.0 == name).map(|value| value.1)
    }

    /// `expr` with the parameters, `indices` and pi put in. Other names must be among `keeps`.
    pub fn resolve(&self, expr: &Expr, indices: &[(&str, usize)], keeps: &[&str]) -> Result<Expr> {
        expr.substitute(&mut |variable| {
            let name = variable.name.as_str();
            let index = indices.iter().find(|index| index.0 == name).map(|index| index.1 as f64);
            match index.or_else(|| self.get(name)) {
                Some(value) => Ok(Expr::Number(value)),
                None if keeps.contains(&name) => Ok(Expr::Leaf(variable.clone())),
                None if name == "pi" => Ok(Expr::Number(std::f64::consts::PI)),
                None => {
                    let known =
                        self.values.iter().map(|value| value.0.as_str()).chain(indices.iter().map(|index| index.0));
                    let kind = if keeps.is_empty() { "parameter" } else { "parameter or exogenous variable" };
                    Err(Error::unknown(kind, name, known.chain(keeps.iter().copied()))
                        .or_help("define it under [parameters]"))
                }
            }
        })
    }

    fn evaluate(&self, expr: &Expr, indices: &[(&str, usize)]) -> Result<f64> {
        let value = self.resolve(expr, indices, &[])?.as_number().unwrap_or(f64::NAN);
        if value.is_finite() {
            Ok(value + 0.0)
        } else {
            Err(Error::new(format!("`{expr}` is {value}, not a finite number")))
        }
    }

    pub fn number(&self, node: &Node) -> Result<f64> {
        self.indexed(node, &[])
    }

    /// A number that may also use indices such as `j`.
    pub fn indexed(&self, node: &Node, indices: &[(&str, usize)]) -> Result<f64> {
        self.evaluate(&node.expression()?, indices).map_err(|error| error.at(&node.span))
    }

    /// The number under a key, which must pass a test that `requirement` puts in words.
    pub fn checked(
        &self,
        table: &Node,
        key: &str,
        requirement: &str,
        holds: impl Fn(f64) -> bool,
    ) -> Result<Option<f64>> {
        let Some(node) = table.get(key) else { return Ok(None) };
        let value = self.number(node)?;
        if holds(value) {
            Ok(Some(value))
        } else {
            Err(node.fault(format!("`{key}` is {value}, but must be {requirement}")))
        }
    }

    /// The whole number under a key.
    pub fn count(&self, table: &Node, key: &str, range: std::ops::RangeInclusive<usize>) -> Result<Option<usize>> {
        table
            .get(key)
            .map(|node| whole(key, self.number(node)?, range).map_err(|error| error.at(&node.span)))
            .transpose()
    }

    /// The cell in words, by the parameters that `shown` accepts.
    pub fn describe(&self, shown: impl Fn(&str) -> bool) -> String {
        let values =
            self.values.iter().filter(|value| shown(&value.0)).map(|(name, value)| format!("{name} = {value}"));
        self.case.iter().map(|case| format!("case {case}")).chain(values).collect::<Vec<_>>().join(", ")
    }
}

/// A value as a count, allowing for the rounding of an expression such as 0.1 * 30.
pub fn whole(name: &str, value: f64, range: std::ops::RangeInclusive<usize>) -> Result<usize> {
    let (rounded, (least, most)) = (value.round(), (*range.start(), *range.end()));
    match (value - rounded).abs() <= 1e-9 && rounded >= least as f64 {
        true if rounded <= most as f64 => Ok(rounded as usize),
        true => Err(Error::new(format!("`{name}` is {value}, which exceeds the limit of {most}"))),
        false => Err(Error::new(format!("`{name}` is {value}, but must be a whole number of at least {least}"))),
    }
}

type Choices = Vec<Located<Expr>>;

/// The values that a case gives to parameters.
type Assignments = Vec<(String, Located<Expr>)>;

#[derive(Debug)]
pub struct Grid {
    /// Every parameter with its values. One that only cases give has none.
    parameters: Vec<(String, Choices)>,
    cases: Vec<(String, Assignments)>,
    len: usize,
}

fn check_name(name: &Located<String>) -> Result<()> {
    let Located { value: name, span } = name;
    let fault = match name.as_str() {
        _ if is_output_column(name) => "is the name of an output column",
        "j" => "is the position in a block",
        _ if spelled(name) != *name => "is not a plain name",
        _ => return Ok(()),
    };
    let suggestion: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
    Err(Error::new(format!("a parameter cannot be called `{name}`, which {fault}"))
        .at(span)
        .help(format!("rename it, to `true_{suggestion}` for example")))
}

fn choices(entry: &Entry) -> Result<Choices> {
    check_name(&entry.key)?;
    let values: Choices =
        entry.node.items().iter().map(|node| Ok(node.locate(node.expression()?))).collect::<Result<_>>()?;
    if values.is_empty() {
        return Err(entry.node.fault("an axis needs at least one value"));
    }
    distinct(&entry.key.value, values)
}

fn distinct(name: &str, values: Choices) -> Result<Choices> {
    let mut seen = std::collections::HashSet::new();
    match values.iter().find(|choice| !seen.insert(choice.value.to_string())) {
        Some(twice) => Err(Error::new(format!("`{name}` has the value {} twice", twice.value)).at(&twice.span)),
        None => Ok(values),
    }
}

impl Grid {
    /// `settings` replace parameters' values, or choose among the cases.
    pub fn new(root: &Node, settings: &[(String, String)]) -> Result<Self> {
        let stated = root.section("parameters").iter().map(|entry| Ok((entry.key.value.clone(), choices(entry)?)));
        let mut grid = Self { parameters: stated.collect::<Result<_>>()?, cases: Vec::new(), len: 1 };
        for case in root.list("cases") {
            grid.add_case(case)?;
        }
        for (case, node) in grid.cases.iter().zip(root.list("cases")) {
            let lacks = |parameter: &&(String, Choices)| {
                parameter.1.is_empty() && case.1.iter().all(|given| given.0 != parameter.0)
            };
            if let Some((name, _)) = grid.parameters.iter().find(lacks) {
                return Err(node
                    .fault(format!("case `{}` gives no `{name}`", case.0))
                    .help("add it here, or a default under [parameters]"));
            }
        }
        for (name, values) in settings {
            grid.set(name, values).map_err(|error| error.about(&format!("--set {name}={values}")))?;
        }
        let sizes = grid.parameters.iter().map(|parameter| parameter.1.len()).chain([grid.cases.len()]);
        grid.len = sizes.fold(1, |cells, size| cells.saturating_mul(size.max(1)));
        if grid.len > limits::CELLS {
            let error = Error::new(format!("the grid has more than the limit of {} cells", limits::CELLS));
            return Err(error
                .at(&root.get("parameters").unwrap_or(root).span)
                .help("shorten the axes, or list [[cases]]"));
        }
        Ok(grid)
    }

    fn add_case(&mut self, case: &Node) -> Result<()> {
        let name = case.require("name", "\"weak\"")?.parsed(|text| Ok(text.to_owned()))?;
        if self.cases.iter().any(|earlier| earlier.0 == name.value) {
            return Err(Error::new(format!("two cases are named `{}`", name.value)).at(&name.span));
        }
        let mut values = Vec::new();
        for entry in case.entries().iter().filter(|entry| entry.key.value != "name") {
            let key = &entry.key.value;
            match self.parameters.iter().find(|parameter| parameter.0 == *key) {
                Some((_, axis)) if axis.len() > 1 => {
                    return Err(entry.node.fault(format!("`{key}` is an axis, so a case cannot set it")));
                }
                Some(_) => {}
                None => self.parameters.push((key.clone(), Vec::new())),
            }
            values.push((key.clone(), choices(entry)?.remove(0)));
        }
        self.cases.push((name.value, values));
        Ok(())
    }

    fn set(&mut self, name: &str, values: &str) -> Result<()> {
        let values = values.trim().trim_start_matches('[').trim_end_matches(']');
        if name == "case" && !self.cases.is_empty() {
            let known: Vec<&str> = self.cases.iter().map(|case| case.0.as_str()).collect();
            let chosen: Vec<&str> =
                if known.contains(&values) { vec![values] } else { values.split(',').map(str::trim).collect() };
            if let Some(unknown) = chosen.iter().find(|name| !known.contains(name)) {
                return Err(Error::unknown("case", unknown, known));
            }
            self.cases.retain(|case| chosen.contains(&case.0.as_str()));
            return Ok(());
        }
        if ["n", "null_offset", "level"].contains(&name) && self.parameters.iter().all(|parameter| parameter.0 != name)
        {
            self.parameters.push((name.to_owned(), Vec::new()));
        }
        let unknown = Error::unknown("parameter", name, self.names());
        let parameter = self.parameters.iter_mut().find(|parameter| parameter.0 == name).ok_or(unknown)?;
        let parse = |text: &str| Ok(Located { value: syntax::expression(text)?, span: NOWHERE });
        let parsed =
            parse(values).map(|only| vec![only]).or_else(|_| values.split(',').map(parse).collect::<Result<_>>())?;
        parameter.1 = distinct(name, parsed)?;
        self.cases.iter_mut().for_each(|case| case.1.retain(|given| given.0 != name));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|parameter| parameter.0.as_str())
    }

    /// These names, and every parameter that the values of the parameters among them are made from.
    pub fn with_ingredients(&self, mut names: BTreeSet<String>) -> BTreeSet<String> {
        let mut waiting: Vec<String> = names.iter().cloned().collect();
        while let Some(name) = waiting.pop() {
            let stated = self.parameters.iter().filter(|(own, _)| *own == name).flat_map(|(_, values)| values);
            let of_cases = self.cases.iter().flat_map(|(_, given)| given).filter(|(own, _)| *own == name);
            for expr in stated.chain(of_cases.map(|(_, value)| value)) {
                for leaf in expr.value.leaves() {
                    if names.insert(leaf.name.clone()) {
                        waiting.push(leaf.name.clone());
                    }
                }
            }
        }
        names
    }

    pub fn has_cases(&self) -> bool {
        !self.cases.is_empty()
    }

    /// The parameters that were given several values, after `case` if there are several cases.
    pub fn axes(&self) -> Vec<&str> {
        let listed =
            self.parameters.iter().filter(|parameter| parameter.1.len() > 1).map(|parameter| parameter.0.as_str());
        (self.cases.len() > 1).then_some("case").into_iter().chain(listed).collect()
    }

    /// The cell with this number. The last axis varies fastest, and the case slowest.
    pub fn point(&self, mut index: usize) -> Result<Parameters> {
        let mut chosen: Vec<(&String, Option<&Located<Expr>>)> = Vec::new();
        for (name, values) in self.parameters.iter().rev() {
            let size = values.len().max(1);
            chosen.push((name, values.get(index % size)));
            index /= size;
        }
        let case = self.cases.get(index);
        let of_case =
            |name: &String| case.and_then(|case| case.1.iter().find(|given| given.0 == *name)).map(|given| &given.1);
        let mut waiting: Vec<_> =
            chosen.into_iter().rev().filter_map(|(name, value)| Some((name, of_case(name).or(value)?))).collect();
        let mut point = Parameters { case: case.map(|case| case.0.clone()), values: Vec::new() };
        while !waiting.is_empty() {
            let is_ready =
                |expr: &Expr| expr.leaves().iter().all(|leaf| waiting.iter().all(|other| *other.0 != leaf.name));
            let Some(next) = waiting.iter().position(|parameter| is_ready(&parameter.1.value)) else {
                return Err(
                    Error::new(format!("the parameter `{}` depends on itself", waiting[0].0)).at(&waiting[0].1.span)
                );
            };
            let (name, expr) = waiting.remove(next);
            point.values.push((name.clone(), point.evaluate(&expr.value, &[]).map_err(|error| error.at(&expr.span))?));
        }
        point.values.sort_by_key(|value| self.names().position(|name| name == value.0));
        Ok(point)
    }

    /// The parameters that are the same in every cell.
    pub fn common(&self) -> Result<Parameters> {
        let mut common = self.point(0)?;
        for index in 1..self.len {
            let point = self.point(index)?;
            common.values.retain(|value| point.values.contains(value));
        }
        Ok(Parameters { case: None, ..common })
    }
}

/// The place of a value from the command line, which no line of the file shows.
const NOWHERE: crate::error::Span = usize::MAX..usize::MAX;
