//! The parameters of one cell, and the file's numbers at their values.

use std::ops::RangeInclusive;

use indexmap::IndexMap;

use super::file::{Given, Number, Optional};
use crate::error::{Error, Result};
use crate::model::expression::Expr;

/// The parameters that have a meaning of their own.
pub const SAMPLE_SIZE: &str = "n";
pub const LEVEL: &str = "level";
pub const NULL_OFFSET: &str = "null_offset";

/// A count may miss a whole number by this much, as 0.1 * 30 does by rounding.
const NEARLY_WHOLE: f64 = 1e-9;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameters {
    pub case: Option<String>,
    pub values: IndexMap<String, f64>,
}

impl Parameters {
    pub fn get(&self, name: &str) -> Option<f64> {
        self.values.get(name).copied()
    }

    pub fn pairs(&self) -> Vec<(&str, f64)> {
        self.values
            .iter()
            .map(|(name, value)| (name.as_str(), *value))
            .collect()
    }

    /// `expr` with the parameters, `indices` and pi put in. Other names must be among `keeps`.
    pub fn resolve(&self, expr: &Expr, indices: &[(&str, usize)], keeps: &[&str]) -> Result<Expr> {
        expr.substitute(&mut |variable| {
            let name = variable.name.as_str();
            if let Some(&(_, position)) = indices.iter().find(|(index, _)| *index == name) {
                Ok(Expr::Number(position as f64))
            } else if let Some(value) = self.get(name) {
                Ok(Expr::Number(value))
            } else if keeps.contains(&name) {
                Ok(Expr::Leaf(variable.clone()))
            } else if name == "pi" {
                Ok(Expr::Number(std::f64::consts::PI))
            } else {
                let mut known: Vec<&str> = self.values.keys().map(String::as_str).collect();
                known.extend(indices.iter().map(|(index, _)| index));
                known.extend(keeps);
                let kind = if keeps.is_empty() {
                    "parameter"
                } else {
                    "parameter or exogenous variable"
                };
                Err(Error::unknown(kind, name, known).or_help("define it under [parameters]"))
            }
        })
    }

    pub(super) fn evaluate(&self, expr: &Expr, indices: &[(&str, usize)]) -> Result<f64> {
        let value = self
            .resolve(expr, indices, &[])?
            .as_number()
            .unwrap_or(f64::NAN);
        if !value.is_finite() {
            return Err(Error::new(format!(
                "`{expr}` is {value}, not a finite number"
            )));
        }
        // Adding zero turns −0 into 0.
        Ok(value + 0.0)
    }

    pub fn number(&self, stated: &Given<Number>) -> Result<f64> {
        self.indexed(stated, &[])
    }

    /// A number that may also use indices such as `j`.
    pub fn indexed(&self, stated: &Given<Number>, indices: &[(&str, usize)]) -> Result<f64> {
        self.evaluate(&stated.expression()?, indices)
            .map_err(|error| error.at(&stated.span))
    }

    /// A key's number, which must pass a test that `requirement` puts in words.
    pub fn checked(
        &self,
        stated: &Optional<Number>,
        requirement: &str,
        holds: impl Fn(f64) -> bool,
    ) -> Result<Option<f64>> {
        let Some(stated) = stated else {
            return Ok(None);
        };
        let value = self.number(stated)?;
        if !holds(value) {
            return Err(out_of_range(&stated.key, value, requirement).at(&stated.span));
        }
        Ok(Some(value))
    }

    /// A key's whole number.
    pub fn count(
        &self,
        stated: &Optional<Number>,
        range: RangeInclusive<usize>,
    ) -> Result<Option<usize>> {
        let Some(stated) = stated else {
            return Ok(None);
        };
        let count = whole(&stated.key, self.number(stated)?, range)
            .map_err(|error| error.at(&stated.span))?;
        Ok(Some(count))
    }

    /// The cell in words, by the parameters that `shown` accepts.
    pub fn describe(&self, shown: impl Fn(&str) -> bool) -> String {
        let mut parts = Vec::new();
        if let Some(case) = &self.case {
            parts.push(format!("case {case}"));
        }
        for (name, value) in &self.values {
            if shown(name) {
                parts.push(format!("{name} = {value}"));
            }
        }
        parts.join(", ")
    }
}

pub fn out_of_range(key: &str, value: f64, requirement: &str) -> Error {
    Error::new(format!("`{key}` is {value}, but must be {requirement}"))
}

/// A value as a count.
pub fn whole(key: &str, value: f64, range: RangeInclusive<usize>) -> Result<usize> {
    let (least, most) = range.into_inner();
    let rounded = value.round();
    if (value - rounded).abs() > NEARLY_WHOLE || rounded < least as f64 {
        return Err(out_of_range(
            key,
            value,
            &format!("a whole number of at least {least}"),
        ));
    }
    if rounded > most as f64 {
        return Err(Error::new(format!(
            "`{key}` is {value}, which exceeds the limit of {most}"
        )));
    }
    Ok(rounded as usize)
}
