//! The columns of `poly(x, degree)`: powers of x, or R's orthonormal polynomials over the data.

use super::expression::{Expr, Operator};
use crate::numeric::dot;

/// A polynomial that keeps less than this share of its squared length, once the lower ones are
/// taken out of it, is rounding error: x has too few distinct values for its degree.
const VANISHES: f64 = 1e-20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Polynomial {
    pub degree: usize,
    pub is_raw: bool,
}

/// x, x², … up to the degree.
pub fn powers(x: &Expr, degree: usize) -> Vec<Expr> {
    let power = |k: usize| Expr::binary(Operator::Power, x.clone(), Expr::Number(k as f64));
    (1..=degree)
        .map(|k| if k == 1 { x.clone() } else { power(k) })
        .collect()
}

/// The polynomials of degree 1 and up that are orthonormal over the finite `values` of x, or `None`
/// if those are too few. With p₀ = 1 and Nₖ = Σpₖ², they are pₖ/√Nₖ, where
///
/// pₖ₊₁ = (x − Σxpₖ²/Nₖ) pₖ − (Nₖ/Nₖ₋₁) pₖ₋₁.
pub fn orthonormal(x: &Expr, values: &[f64], degree: usize) -> Option<Vec<Expr>> {
    let values: Vec<f64> = values
        .iter()
        .copied()
        .filter(|value| value.is_finite())
        .collect();
    let mut previous = Degree {
        expr: Expr::Number(0.0),
        values: vec![0.0; values.len()],
        length: f64::INFINITY,
    };
    let mut current = Degree {
        expr: Expr::Number(1.0),
        values: vec![1.0; values.len()],
        length: values.len() as f64,
    };
    let mut columns = Vec::new();
    for _ in 0..degree {
        let centre = values
            .iter()
            .zip(&current.values)
            .map(|(x, p)| x * p * p)
            .sum::<f64>()
            / current.length;
        let ratio = current.length / previous.length;
        let raised: Vec<f64> = values
            .iter()
            .zip(&current.values)
            .map(|(x, p)| (x - centre) * p)
            .collect();
        let next: Vec<f64> = raised
            .iter()
            .zip(&previous.values)
            .map(|(raised, p)| raised - ratio * p)
            .collect();
        let length = dot(&next, &next);
        if !length.is_finite() || length <= VANISHES * dot(&raised, &raised) {
            return None;
        }
        let centred = Expr::binary(Operator::Subtract, x.clone(), Expr::Number(centre));
        let expr = Expr::binary(
            Operator::Subtract,
            Expr::binary(Operator::Multiply, centred, current.expr.clone()),
            Expr::binary(Operator::Multiply, Expr::Number(ratio), previous.expr),
        );
        columns.push(Expr::binary(
            Operator::Divide,
            expr.clone(),
            Expr::Number(length.sqrt()),
        ));
        previous = current;
        current = Degree {
            expr,
            values: next,
            length,
        };
    }
    Some(columns)
}

/// One pₖ, as an expression and over the data, with Nₖ.
struct Degree {
    expr: Expr,
    values: Vec<f64>,
    length: f64,
}
