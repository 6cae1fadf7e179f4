//! The corners of an equation's confidence set: the plausible coefficients at which its regressors
//! are most and least endogenous.
//!
//! Whatever the coefficients are, the reduced form's errors have the covariance Ω that the data
//! show. So each value of them implies a structural error u, and its correlation ρ with the first
//! stages' errors. Along a line of coefficients the variance of u is a parabola, and 1 − ρ² is
//! inversely proportional to it.

use super::settings::PLAUSIBLE_ALPHA;
use crate::estimate::families::kclass;
use crate::estimate::{Convention, EquationSample, Failure, Interval};
use crate::inference::ResidualLine;
use crate::numeric::{Cholesky, Matrix};

/// An unbounded set is cut where |ρ| reaches this. Coverage hardly changes beyond it.
const MOST_CORRELATION: f64 = 0.99;
/// Corners this near to each other, as a share of the set's span, are one.
const SAME_CORNER: f64 = 0.02;

pub struct Corner {
    pub name: String,
    /// The weights on V of its residual, of which the last is 1.
    pub weights: Matrix,
}

/// A line of coefficients, and what its ends are called.
struct NamedLine {
    line: ResidualLine,
    low: &'static str,
    high: &'static str,
    /// Whether it passes through the coefficients at which the regressors are exogenous.
    meets_exogeneity: bool,
}

/// LIML's weights on V.
pub fn centre(equation: EquationSample) -> Result<Matrix, Failure> {
    let point = kclass::solve(equation, kclass::liml_root(equation)?)?.point;
    Ok(Matrix::from_slice(equation.weights(&point)))
}

pub fn corners(equation: EquationSample, convention: Convention) -> Result<Vec<Corner>, Failure> {
    let mut corners = Vec::new();
    for NamedLine {
        line,
        low,
        high,
        meets_exogeneity,
    } in lines(equation)?
    {
        let mut set = line.plausible(equation, convention, PLAUSIBLE_ALPHA)?;
        set.push(Interval {
            lower: line.centre,
            upper: line.centre,
        });

        // The parabola's vertex, and how far from it |ρ| reaches its bound.
        let curvature = equation.unexplained.quadratic(&line.direction);
        let vertex = -equation.unexplained.bilinear(&line.direction, &line.origin) / curvature;
        let tangent = MOST_CORRELATION / (1.0 - MOST_CORRELATION.powi(2)).sqrt();
        let reach = tangent * (equation.unexplained.quadratic(&line.at(vertex)) / curvature).sqrt();

        let mut lowest = line.centre;
        let mut highest = line.centre;
        let mut nearest = line.centre;
        for Interval { lower, upper } in set {
            lowest = lowest.min(if lower.is_finite() {
                lower
            } else {
                upper.min(vertex - reach)
            });
            highest = highest.max(if upper.is_finite() {
                upper
            } else {
                lower.max(vertex + reach)
            });
            let candidate = vertex.max(lower).min(upper);
            if (candidate - vertex).abs() < (nearest - vertex).abs() {
                nearest = candidate;
            }
        }
        for (name, t) in [(low, lowest), (high, highest)] {
            if t.is_finite() && t != line.centre {
                corners.push(Corner {
                    name: name.into(),
                    weights: line.at(t),
                });
            }
        }
        let margin = SAME_CORNER * (highest - lowest).min(reach);
        if meets_exogeneity
            && [lowest, highest]
                .iter()
                .all(|t| (t - nearest).abs() > margin)
        {
            corners.push(Corner {
                name: "least endogenous".into(),
                weights: line.at(nearest),
            });
        }
    }
    Ok(corners)
}

/// One endogenous regressor has one line. More get the two through LIML that matter most: away from
/// exogeneity, and along the combination of them that the instruments explain least.
fn lines(equation: EquationSample) -> Result<Vec<NamedLine>, Failure> {
    let m = equation.endogenous;
    let centre = centre(equation)?;
    if m == 1 {
        // A higher coefficient takes more of the regressor from the outcome.
        let line = ResidualLine::through(&centre, Matrix::from_slice(&[-1.0, 0.0]));
        return Ok(vec![NamedLine {
            line,
            low: "lowest",
            high: "highest",
            meets_exogeneity: true,
        }]);
    }
    let weakest = equation.first_stage_canonical()?.vectors;
    let direction = Matrix::vector(m + 1, |j| if j < m { weakest[(j, 0)] } else { 0.0 });
    let line = ResidualLine::through(&centre, direction);
    let mut lines = vec![NamedLine {
        line,
        low: "one weak end",
        high: "other weak end",
        meets_exogeneity: false,
    }];

    // Identities can make the first stages' errors collinear, and exogeneity no single point.
    if let Some(factor) = Cholesky::new(&equation.unexplained.corner(m)) {
        let slopes = factor.solve(equation.unexplained.block(0..m, m..m + 1));
        let away = Matrix::vector(m + 1, |j| if j < m { centre[j] + slopes[j] } else { 0.0 });
        if away.norm_squared() > 0.0 {
            let line = ResidualLine::through(&centre, away);
            lines.push(NamedLine {
                line,
                low: "opposite",
                high: "most endogenous",
                meets_exogeneity: true,
            });
        }
    }
    Ok(lines)
}
