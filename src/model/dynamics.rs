//! Stability and multipliers of a complete linear system (Greene, section 15.9).
//!
//! The reduced form is y(t) = sum_l D_l y(t - l) + sum_l P_l x(t - l) + v(t).

use faer::c64;

use super::Model;
use super::expression::Expr;
use super::structure::{ReducedForm, structural_form};
use crate::numeric::{Matrix, eigen, lu};

/// The companion matrix is dense, so its order is bounded.
const LARGEST_STATE: usize = 2_000;

/// A modulus this near to one is a unit root. A double root is found only to about 10⁻⁸, but
/// then on both sides of it.
const UNIT_ROOT: f64 = 1e-9;

/// Whether a root with this modulus is beyond a unit root.
pub fn is_explosive(modulus: f64) -> bool {
    modulus > 1.0 + UNIT_ROOT
}

pub struct Dynamics {
    /// The endogenous variables, by row of every matrix here.
    pub responses: Vec<String>,
    /// The exogenous variables, by column of the multipliers.
    pub impulses: Vec<String>,
    /// D_1, D_2, ...
    feedback: Vec<Matrix>,
    /// P_0, P_1, ...
    direct: Vec<Matrix>,
}

/// Where an atom's reduced-form coefficients go among the D or the P.
struct LagTerm {
    atom: usize,
    matrix: usize,
    column: usize,
}

/// At least `fewest` matrices of so many columns, with the terms' coefficients in them.
fn lag_matrices(
    terms: &[LagTerm],
    reduced: &ReducedForm,
    columns: usize,
    fewest: usize,
) -> Vec<Matrix> {
    let count = terms
        .iter()
        .map(|term| term.matrix + 1)
        .fold(fewest, usize::max);
    let mut matrices = vec![Matrix::zeros(reduced.on_atoms.rows(), columns); count];
    for term in terms {
        matrices[term.matrix]
            .col_mut(term.column)
            .copy_from_slice(reduced.on_atoms.col(term.atom));
    }
    matrices
}

impl Dynamics {
    /// The dynamics at these coefficients, or why the system has none that are linear.
    pub fn new(model: &Model, coefficients: &[f64], omitted: &[Vec<f64>]) -> Result<Self, String> {
        model.loadings.as_ref().map_err(String::clone)?;
        let solved = &model.endogenous_atoms;
        let reduced = ReducedForm::new(&structural_form(model, coefficients, omitted), solved)
            .ok_or("the system is singular at these coefficients")?;
        let mut impulses: Vec<Expr> = Vec::new();
        let mut feedback = Vec::new();
        let mut direct = Vec::new();
        for (atom, expr) in model.atoms.exprs.iter().enumerate().skip(1) {
            if solved.contains(&atom) {
                continue;
            }
            let (base, lag) = expr.unlagged();
            if let Some(column) = solved
                .iter()
                .position(|&response| model.atoms.exprs[response] == base)
            {
                feedback.push(LagTerm {
                    atom,
                    matrix: lag - 1,
                    column,
                });
            } else if model.depends_on_endogenous(expr) {
                return Err(format!(
                    "`{}` is nonlinear in an endogenous variable",
                    model.atom_name(atom)
                ));
            } else {
                let column = impulses
                    .iter()
                    .position(|impulse| *impulse == base)
                    .unwrap_or(impulses.len());
                if column == impulses.len() {
                    impulses.push(base);
                }
                direct.push(LagTerm {
                    atom,
                    matrix: lag,
                    column,
                });
            }
        }
        if feedback
            .iter()
            .any(|term| (term.matrix + 1) * solved.len() > LARGEST_STATE)
        {
            return Err(format!(
                "its lags make a state of more than {LARGEST_STATE} variables"
            ));
        }
        let feedback = lag_matrices(&feedback, &reduced, solved.len(), 0);
        let direct = lag_matrices(&direct, &reduced, impulses.len(), 1);
        let name = |expr: &Expr| {
            model
                .atoms
                .find(expr)
                .map_or_else(|| expr.to_string(), |atom| model.atom_name(atom))
        };
        let responses = solved.iter().map(|&atom| model.atom_name(atom)).collect();
        Ok(Self {
            responses,
            impulses: impulses.iter().map(name).collect(),
            feedback,
            direct,
        })
    }

    pub fn is_static(&self) -> bool {
        self.feedback.is_empty() && self.direct.len() == 1
    }

    /// The characteristic roots, largest modulus first. Only variables that enter with a lag are
    /// in the companion matrix, which leaves out roots that are zero by construction.
    pub fn roots(&self) -> Vec<c64> {
        let mut state = Vec::new();
        for lag in 0..self.feedback.len() {
            for g in 0..self.responses.len() {
                if self.feedback[lag..]
                    .iter()
                    .any(|matrix| matrix.col(g).iter().any(|entry| *entry != 0.0))
                {
                    state.push((g, lag));
                }
            }
        }
        let companion = Matrix::from_fn(state.len(), state.len(), |i, j| {
            match (state[i], state[j]) {
                ((g, 0), (h, lag)) => self.feedback[lag][(g, h)],
                ((g, lag), other) => f64::from(other == (g, lag - 1)),
            }
        });
        let mut roots = eigen::general(&companion).unwrap_or_default();
        roots.sort_by(|a, b| b.norm().total_cmp(&a.norm()).then(b.im.total_cmp(&a.im)));
        roots
    }

    /// The modulus of the dominant root.
    pub fn persistence(&self) -> f64 {
        self.roots().first().map_or(0.0, |root| root.norm())
    }

    pub fn is_stable(&self) -> bool {
        self.persistence() < 1.0 - UNIT_ROOT
    }

    /// The responses 0 to `horizon` periods after each impulse is raised by one for one period.
    pub fn multipliers(&self, horizon: usize) -> Vec<Matrix> {
        let mut responses: Vec<Matrix> = Vec::new();
        for period in 0..=horizon {
            let mut response = match self.direct.get(period) {
                Some(direct) => direct.clone(),
                None => Matrix::zeros(self.responses.len(), self.impulses.len()),
            };
            for (feedback, earlier) in self.feedback.iter().zip(responses.iter().rev()) {
                response += &(feedback * earlier);
            }
            responses.push(response);
        }
        responses
    }

    /// The change in equilibrium after a lasting rise. Meaningful only if the system is stable.
    pub fn long_run(&self) -> Option<Matrix> {
        let leak = self
            .feedback
            .iter()
            .fold(Matrix::identity(self.responses.len()), |sum, d| sum - d);
        let total = self.direct[1..]
            .iter()
            .fold(self.direct[0].clone(), |sum, p| sum + p);
        Some(&lu::invert(&leak)?.matrix * &total)
    }
}
