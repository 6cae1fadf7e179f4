//! Minus twice the log-likelihood, with the errors' covariance concentrated out.

use super::pattern::Pattern;
use crate::estimate::basis::Regressors;
use crate::estimate::{EquationGroup, Failure};
use crate::numeric::newton::{Expansion, Objective};
use crate::numeric::qr::divide_by_upper;
use crate::numeric::{Cholesky, Matrix, lu};

pub struct Likelihood<'s, 'a> {
    pub stack: &'s EquationGroup<'a>,
    /// The cross-products of all coordinates.
    pub products: Matrix,
    /// How each coordinate's variable, by row, moves with the free endogenous directions.
    loadings: Matrix,
}

/// What the derivatives at a point are made of.
pub struct State {
    pub value: f64,
    /// The derivative of each coordinate's variable by each equation's error.
    pub responses: Matrix,
    /// The cross-products of each coordinate's variable with each residual.
    pub with_residuals: Matrix,
    /// U'U, and the inverse of its maximum-likelihood fit, which differs only under restrictions.
    pub products: Matrix,
    pub precision: Matrix,
}

impl<'s, 'a> Likelihood<'s, 'a> {
    pub fn new(stack: &'s EquationGroup<'a>) -> Result<Self, Failure> {
        let of_columns = stack.factored.model.loadings.as_ref().map_err(|_| Failure::NotIdentified)?;
        let size = stack.size();
        let mut loadings = Matrix::scratch(stack.width(), size);
        for part in &stack.members {
            let variables = &part.equation.stated.layout.variables;
            let entry =
                |j, r: usize| variables[r].iter().map(|&(column, weight)| weight * of_columns[(j, column)]).sum();
            let own =
                divide_by_upper(Matrix::from_fn(size, variables.len(), entry), &part.equation.coordinates().factor);
            part.coordinates().for_each(|(r, a)| (0..size).for_each(|j| loadings[(a, j)] = own[(j, r)]));
        }
        // A direction's unit only shifts the likelihood, but could overflow the determinant.
        for j in 0..size {
            let largest = loadings.col(j).iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
            loadings.col_mut(j).iter_mut().for_each(|value| *value /= largest);
        }
        Ok(Self { stack, products: stack.cross_products(Regressors::Observed), loadings })
    }

    /// [`State::responses`] and the determinant of the Jacobian, at each equation's point.
    pub fn responses(&self, points: &Matrix) -> Option<(Matrix, f64)> {
        let inverse = lu::invert(&(points.t() * &self.loadings))?;
        Some((&self.loadings * &inverse.matrix, inverse.determinant))
    }

    pub fn pattern(&self) -> Option<Pattern<'a>> {
        let zeros = &self.stack.factored.model.uncorrelated;
        (!zeros.is_empty()).then_some(Pattern { size: self.stack.size(), zeros })
    }

    pub fn state(&self, point: &[f64]) -> Option<State> {
        let points = self.stack.by_equation(point);
        let (responses, determinant) = self.responses(&points)?;
        let with_residuals = &self.products * &points;
        let products = points.t() * &with_residuals;
        let factor = match self.pattern() {
            Some(pattern) => Cholesky::new(&pattern.fit(&products)?)?,
            None => Cholesky::with_tolerance(&products, 1e-15)?,
        };
        let value = self.stack.n() * (factor.log_determinant() - 2.0 * determinant.abs().ln());
        value.is_finite().then(|| State { value, responses, with_residuals, precision: factor.inverse(), products })
    }

    /// The derivatives by every coordinate.
    pub fn expansion(&self, state: &State) -> Option<Expansion> {
        let (stack, State { responses, with_residuals, precision, .. }) = (self.stack, state);
        let slopes = with_residuals * precision;
        let (width, size, scale) = (stack.width(), stack.size(), 2.0 * stack.n());
        let lost = self.pattern().map(|pattern| pattern.information_lost(stack, state));
        // Without restrictions, what estimating the covariance takes away has a closed form.
        let (mut hessian, unrestricted) = match lost {
            Some(_) => (self.products.clone(), 0.0),
            None => (&self.products - &slopes * with_residuals.t(), 1.0),
        };
        let (owners, mut gradient) = (stack.owners(), Matrix::scratch(width, 1));
        let mut own = Matrix::scratch(3, size);
        for (b, column) in hessian.chunks_exact_mut(width).enumerate() {
            let (j, own) = (usize::from(owners[b]), own.as_chunks_mut::<3>().0);
            gradient[b] = scale * (slopes[(b, j)] - responses[(b, j)]);
            for (i, own) in own.iter_mut().enumerate() {
                *own =
                    [precision[(i, j)], responses[(b, i)], unrestricted * slopes[(b, i)]].map(|factor| scale * factor);
            }
            for (((entry, &i), response), slope) in
                column.iter_mut().zip(&owners).zip(responses.col(j)).zip(slopes.col(j))
            {
                let [weight, own_response, own_slope] = own[usize::from(i)];
                *entry = *entry * weight + response * own_response - slope * own_slope;
            }
        }
        if let Some(lost) = lost {
            hessian = hessian + -scale * lost?;
        }
        Some(Expansion { value: state.value, gradient, hessian })
    }
}

impl Objective for Likelihood<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(self.state(point)?.value)
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        Some(self.stack.confine(point, self.expansion(&self.state(point)?)?))
    }

    fn moved(&self, point: &Matrix, length: f64, step: &Matrix) -> Matrix {
        self.stack.moved(point, length, step)
    }
}
