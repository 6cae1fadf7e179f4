//! Drawing a sample's cross-products without its rows.
//!
//! Rotate the n rows so that the columns which never change become triangular. Independent
//! standard normal columns stay so, and a further rotation makes them triangular as well, with
//! known distributions (Bartlett 1933). Every variable of a static, linear, Gaussian design is a
//! combination of such columns, so a few rows have exactly the cross-products of n.

use super::exogenous::Variables;
use super::filling::Innovations;
use super::{Design, Origin};
use crate::model::Model;
use crate::model::expression::Expr;
use crate::numeric::Matrix;
use crate::numeric::qr::{echelon, keeps, stable_triangular_factor};

/// A constant column that keeps less of its length than this, given the others, is rounding error.
const DEPENDENT: f64 = 1e-12;

pub struct Wishart {
    /// A store of few rows with the constant columns filled in.
    pub template: Matrix,
    rank: usize,
    n: usize,
}

/// What keeps a design from being static, linear, Gaussian and homoskedastic.
pub fn obstacle(model: &Model, design: &Design, variables: &Variables) -> Option<String> {
    if variables.frame.first > 0 {
        return Some("it has lags or a burn-in".into());
    }
    if model.is_transformed() {
        return Some("it has weights or absorbed effects".into());
    }
    if !model.generated.is_empty() {
        return Some("it has generated variables".into());
    }
    let is_constant = |expr: &Expr| {
        variables.bind(expr).is_ok_and(|e| {
            e.leaves()
                .iter()
                .all(|slot| variables.is_constant(slot.column))
        })
    };
    if let Some(atom) = model
        .atoms
        .exprs
        .iter()
        .position(|expr| expr.as_variable().is_none() && !is_constant(expr))
    {
        return Some(format!(
            "`{}` is nonlinear in a random variable",
            model.atom_name(atom)
        ));
    }
    let unsuited = design.exogenous.iter().find(|block| match &block.origin {
        Origin::Random {
            fixed: false,
            distribution,
            ar,
            cluster,
            ..
        } => !distribution.is_normal() || *ar != 0.0 || cluster.is_some(),
        Origin::Assigned { fixed, .. } => !fixed,
        Origin::Derived(exprs) => !exprs.iter().all(is_constant),
        _ => false,
    });
    if let Some(block) = unsuited {
        return Some(format!(
            "`{}` is neither fixed nor independent and normal",
            block.name
        ));
    }
    let errors = &design.errors;
    let mut moments = errors
        .laws
        .iter()
        .map(|law| &law.variance)
        .chain(&errors.correlations);
    if errors.laws.iter().any(|law| !law.distribution.is_normal()) {
        Some("its errors are not normal".into())
    } else if moments.any(|expr| expr.value.as_number().is_none()) {
        Some("its errors are heteroskedastic".into())
    } else if errors.cluster.is_some() || errors.is_serial() {
        Some("its errors are dependent across rows".into())
    } else {
        None
    }
}

impl Wishart {
    pub fn new(model: &Model, design: &Design, variables: &Variables) -> Result<Self, String> {
        if let Some(reason) = obstacle(model, design, variables) {
            return Err(reason);
        }
        let n = design.n.value;
        let constants: Vec<usize> = (0..variables.width)
            .filter(|&slot| variables.is_constant(slot))
            .collect();
        let mut factor = Matrix::from_slice(&[(n as f64).sqrt()]);
        if variables.has_constants() {
            let store = variables.constant_store(design);
            factor = stable_triangular_factor(n, constants.len(), |j, rows, out| {
                out.copy_from_slice(&store.col(constants[j])[rows])
            });
        }
        let rank = echelon(&mut factor, keeps(DEPENDENT));
        let redrawn = design
            .exogenous
            .iter()
            .filter(|block| matches!(block.origin, Origin::Random { fixed: false, .. }));
        let rows =
            rank + redrawn.map(|block| block.names.len()).sum::<usize>() + design.errors.laws.len();
        if rows > n {
            return Err(format!("it has more variables than its {n} observations"));
        }
        let mut template = Matrix::zeros(rows, variables.width);
        for (j, &slot) in constants.iter().enumerate() {
            template.col_mut(slot)[..rank].copy_from_slice(&factor.col(j)[..rank]);
        }
        Ok(Self { template, rank, n })
    }

    pub fn innovations(&self) -> Innovations {
        Innovations::Triangle {
            used: self.rank,
            n: self.n,
        }
    }
}
