//! Minus twice the log-likelihood, with the errors' covariance concentrated out.
//!
//! Let X hold all coordinates' variables, and A each equation's point in a column, so that the
//! residuals are U = XA. Let L say how X moves with the endogenous variables. The objective is
//!
//! f = n log det(U'U) − 2n log|det(A'L)|.

use super::pattern::{Pattern, ResidualMoments};
use crate::estimate::{EquationGroup, EquationSample, Failure, Regressors};
use crate::numeric::newton::{Expansion, Objective};
use crate::numeric::qr::{divide_by_upper, reduce};
use crate::numeric::{Cholesky, Matrix, lu};

/// Cross-products square the residuals' collinearity. Where a pivot keeps less than this share of
/// its diagonal entry, they would cost the estimate its sixth digit, and QR is used instead.
const WELL_CONDITIONED: f64 = 1e-3;

pub struct Likelihood<'g, 'a> {
    pub group: &'g EquationGroup<'a>,
    /// X'X.
    pub products: Matrix,
    /// L, with a column for each free endogenous direction.
    loadings: Matrix,
}

/// How the variables depend on the errors at some point.
pub struct Jacobian {
    /// R = L (A'L)⁻¹: the derivative of each coordinate's variable by each equation's error.
    pub responses: Matrix,
    /// det(A'L).
    determinant: f64,
}

/// What the derivatives at a point are made of.
pub struct State {
    pub value: f64,
    /// R.
    pub responses: Matrix,
    pub residuals: ResidualMoments,
    /// Where the residuals are nearly collinear: an orthonormal basis of them, and U'U's factor.
    rotated: Option<RotatedResiduals>,
}

/// U = Q F, for orthonormal Q and the triangular F of U'U = F'F.
struct RotatedResiduals {
    /// X'Q.
    with_variables: Matrix,
    factor: Cholesky,
}

impl<'g, 'a> Likelihood<'g, 'a> {
    pub fn new(group: &'g EquationGroup<'a>) -> Result<Self, Failure> {
        let of_columns = group
            .factored
            .model
            .loadings
            .as_ref()
            .map_err(|_| Failure::NotIdentified)?;
        let size = group.size();
        let mut loadings = Matrix::scratch(group.width(), size);
        for member in &group.members {
            let variables = &member.equation.stated.layout.variables;
            let in_units = Matrix::from_fn(size, variables.len(), |j, r| {
                variables[r]
                    .iter()
                    .map(|&(column, weight)| weight * of_columns[(j, column)])
                    .sum()
            });
            let own = divide_by_upper(in_units, &member.equation.coordinates().factor);
            for (r, a) in member.coordinates() {
                for j in 0..size {
                    loadings[(a, j)] = own[(j, r)];
                }
            }
        }
        // A direction's unit only shifts the likelihood, but could overflow the determinant.
        for j in 0..size {
            let largest = loadings
                .col(j)
                .iter()
                .fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
            for value in loadings.col_mut(j) {
                *value /= largest;
            }
        }
        Ok(Self {
            group,
            products: group.cross_products(Regressors::Observed),
            loadings,
        })
    }

    /// `points` is A.
    pub fn jacobian(&self, points: &Matrix) -> Option<Jacobian> {
        let inverse = lu::invert(&(points.t() * &self.loadings))?;
        Some(Jacobian {
            responses: &self.loadings * inverse.matrix,
            determinant: inverse.determinant,
        })
    }

    /// The zeros of the errors' covariance, if the model states any.
    pub fn pattern(&self) -> Option<Pattern<'a>> {
        let zeros = &self.group.factored.model.uncorrelated;
        if zeros.is_empty() {
            None
        } else {
            Some(Pattern {
                size: self.group.size(),
                zeros,
            })
        }
    }

    pub fn state(&self, point: &[f64]) -> Option<State> {
        let points = self.group.by_equation(point);
        let Jacobian {
            responses,
            determinant,
        } = self.jacobian(&points)?;
        let with_variables = &self.products * &points;
        let products = points.t() * &with_variables;
        let mut rotated = None;
        let factor = if let Some(pattern) = self.pattern() {
            Cholesky::new(&pattern.fit(&products)?)?
        } else if let Some(factor) = Cholesky::with_tolerance(&products, WELL_CONDITIONED) {
            factor
        } else {
            rotated
                .insert(self.rotated_residuals(&points))
                .factor
                .clone()
        };
        let value = self.group.n() * (factor.log_determinant() - 2.0 * determinant.abs().ln());
        if !value.is_finite() {
            return None;
        }
        Some(State {
            value,
            responses,
            residuals: ResidualMoments {
                with_variables,
                products,
                precision: factor.inverse(),
            },
            rotated,
        })
    }

    /// By QR of the residuals over the rows of the sample's factor.
    #[cold]
    fn rotated_residuals(&self, points: &Matrix) -> RotatedResiduals {
        let variables = self.group.variables(EquationSample::compressed);
        let residuals = &variables * points;
        let mut upper = residuals.clone();
        reduce(&mut upper);
        let upper = upper.corner(self.group.size());
        RotatedResiduals {
            with_variables: variables.t() * divide_by_upper(residuals, &upper),
            factor: Cholesky::from_upper(&upper),
        }
    }

    /// The derivatives by every coordinate. With W = (U'U)⁻¹ and the slopes G = X'UW of the
    /// variables on the residuals, for a coordinate a of equation i and b of equation j:
    ///
    /// ∂f/∂b = 2n (G_bj − R_bj),
    ///
    /// ∂²f/∂a∂b = 2n [W_ij (X'X − G U'X)_ab − G_aj G_bi + R_aj R_bi].
    ///
    /// The Hessian's terms in G are what estimating the covariance takes from the information.
    /// Where some covariances are zero, [`Pattern::information_lost`] stands in their place.
    pub fn expansion(&self, state: &State) -> Option<Expansion> {
        let group = self.group;
        let State {
            responses,
            residuals,
            ..
        } = state;
        let scale = 2.0 * group.n();
        let pattern = self.pattern();
        let mut gradient = Matrix::scratch(group.width(), 1);
        let mut hessian = self.products.clone();
        let slopes;
        if let Some(RotatedResiduals {
            with_variables,
            factor,
        }) = &state.rotated
        {
            slopes = factor
                .back_substitute(with_variables.transpose())
                .transpose();
            hessian -= &(with_variables * with_variables.t());
        } else {
            slopes = &residuals.with_variables * &residuals.precision;
            if pattern.is_none() {
                hessian -= &(&slopes * residuals.with_variables.t());
            }
        }
        for (j, second) in group.members.iter().enumerate() {
            let responses_j = responses.col(j);
            let slopes_j = slopes.col(j);
            for (_, b) in second.coordinates() {
                gradient[b] = scale * (slopes_j[b] - responses_j[b]);
                let column = hessian.col_mut(b);
                for (i, first) in group.members.iter().enumerate() {
                    let w_ij = scale * residuals.precision[(i, j)];
                    let r_bi = scale * responses[(b, i)];
                    let g_bi = if pattern.is_none() {
                        scale * slopes[(b, i)]
                    } else {
                        0.0
                    };
                    for (_, a) in first.coordinates() {
                        column[a] = column[a] * w_ij + responses_j[a] * r_bi - slopes_j[a] * g_bi;
                    }
                }
            }
        }
        if let Some(pattern) = pattern {
            hessian -= &(scale * pattern.information_lost(group, residuals)?);
        }
        Some(Expansion {
            value: state.value,
            gradient,
            hessian,
        })
    }
}

impl Objective for Likelihood<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(self.state(point)?.value)
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        Some(
            self.group
                .confine(point, self.expansion(&self.state(point)?)?),
        )
    }

    fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        self.group.moved(point, length, step)
    }
}
