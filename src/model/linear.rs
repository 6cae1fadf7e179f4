//! Expressions as linear combinations of atoms: variables, lags, and whatever is not linear.

use std::collections::HashMap;

use super::expression::{Expr, Function, Operator};

/// Indices with their nonzero weights.
pub type Combination = Vec<(usize, f64)>;

/// Adds `factor` times `other` to `combination`.
pub fn add_to(combination: &mut Combination, factor: f64, other: &[(usize, f64)]) {
    for &(index, weight) in other {
        match combination.iter_mut().find(|(known, _)| *known == index) {
            Some((_, sum)) => *sum += factor * weight,
            None => combination.push((index, factor * weight)),
        }
    }
    combination.retain(|(_, weight)| *weight != 0.0);
}

/// The indices that a combination weights.
pub fn indices(combination: &[(usize, f64)]) -> impl Iterator<Item = usize> {
    combination.iter().map(|&(index, _)| index)
}

/// Distinct expressions, numbered in order of appearance. Number 0 is the constant.
#[derive(Clone, Debug)]
pub struct Atoms {
    pub exprs: Vec<Expr>,
    numbers: HashMap<String, usize>,
}

impl Atoms {
    pub fn new() -> Self {
        let mut atoms = Self {
            exprs: Vec::new(),
            numbers: HashMap::new(),
        };
        atoms.number(&Expr::Number(1.0));
        atoms
    }

    pub fn find(&self, expr: &Expr) -> Option<usize> {
        self.numbers.get(&expr.to_string()).copied()
    }

    /// The number of `expr`, which is added if it is new.
    pub fn number(&mut self, expr: &Expr) -> usize {
        *self.numbers.entry(expr.to_string()).or_insert_with(|| {
            self.exprs.push(expr.clone());
            self.exprs.len() - 1
        })
    }

    pub fn linearise(&mut self, expr: &Expr) -> Combination {
        let mut combination = Vec::new();
        self.collect(expr, 1.0, &mut combination);
        combination
    }

    fn collect(&mut self, expr: &Expr, factor: f64, into: &mut Combination) {
        use Operator::{Add, Divide, Multiply, Subtract};
        match expr {
            Expr::Number(value) => add_to(into, factor, &[(0, *value)]),
            Expr::Unary(Function::Negate, x) => self.collect(x, -factor, into),
            Expr::Binary(operator, x, y) => match (operator, x.as_number(), y.as_number()) {
                (Add | Subtract, ..) => {
                    self.collect(x, factor, into);
                    self.collect(y, if *operator == Add { factor } else { -factor }, into);
                }
                (Multiply, Some(weight), _) => self.collect(y, factor * weight, into),
                (Multiply, _, Some(weight)) => self.collect(x, factor * weight, into),
                (Divide, _, Some(weight)) => self.collect(x, factor / weight, into),
                _ => add_to(into, factor, &[(self.number(expr), 1.0)]),
            },
            _ => add_to(into, factor, &[(self.number(expr), 1.0)]),
        }
    }
}
