//! FIML when some covariances between the errors are known to be zero.

use super::likelihood::{Likelihood, State};
use crate::estimate::{Convention, EquationGroup, EquationSample, Failure};
use crate::numeric::kernels::pairs;
use crate::numeric::{Cholesky, Matrix, dot, lu};

pub struct Pattern<'a> {
    pub size: usize,
    /// The pairs (i, j), with i < j, whose covariance is zero.
    pub zeros: &'a [(usize, usize)],
}

impl Pattern<'_> {
    fn is_free(&self, i: usize, j: usize) -> bool {
        !self.zeros.contains(&(i.min(j), i.max(j)))
    }

    fn free(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        pairs(self.size).filter(|&(i, j)| self.is_free(i, j))
    }

    /// The maximum-likelihood covariance with this pattern, by iterative conditional fitting
    /// (Chaudhuri, Drton and Richardson 2007): each error in turn is regressed on the others'
    /// pseudo-variables, with the rest of the matrix held fixed.
    pub fn fit(&self, products: &Matrix) -> Option<Matrix> {
        let size = self.size;
        let mut fitted = Matrix::from_fn(size, size, |i, j| if i == j { products[(i, i)] } else { 0.0 });
        for _ in 0..1000 {
            let previous = fitted.clone();
            for i in 0..size {
                let is_partner = |j: usize| j != i && self.is_free(i, j);
                let others =
                    Matrix::from_fn(
                        size,
                        size,
                        |j, k| {
                            if j == i || k == i { f64::from(j == k) } else { fitted[(j, k)] }
                        },
                    );
                let inverse = Cholesky::new(&others)?.inverse();
                let pseudo = Matrix::from_fn(size, size, |j, k| if is_partner(j) { inverse[(j, k)] } else { 0.0 });
                let mut normal = pseudo.sandwich(products);
                (0..size).filter(|&j| !is_partner(j)).for_each(|j| normal[(j, j)] = 1.0);
                let cross = &pseudo * Matrix::from_slice(products.col(i));
                let slopes = Cholesky::new(&normal)?.solve(cross.clone());
                (0..size).for_each(|j| (fitted[(i, j)], fitted[(j, i)]) = (slopes[j], slopes[j]));
                fitted[(i, i)] = products[(i, i)] - dot(&slopes, &cross) + inverse.bilinear(&slopes, &slopes);
            }
            let settled =
                |(i, j)| (fitted[(i, j)] - previous[(i, j)]).abs() <= 1e-13 * (fitted[(i, i)] * fitted[(j, j)]).sqrt();
            if pairs(size).all(settled) {
                return Some(fitted);
            }
        }
        None
    }

    /// Minus the log-likelihood's second derivatives, per observation: across the coordinates and
    /// the free covariances, and the inverse of those among the free covariances.
    fn curvatures(&self, stack: &EquationGroup, state: &State) -> Option<(Matrix, Matrix)> {
        let (precision, count) = (&state.precision, self.free().count());
        let (slopes, fitted) = (&state.with_residuals * precision, precision.sandwich(&state.products));
        let (mut across, mut among) = (Matrix::scratch(stack.width(), count), Matrix::scratch(count, count));
        // The direction of a covariance is E = e_i e_j' + e_j e_i'.
        for (e, (i, j)) in self.free().enumerate() {
            for a in 0..stack.width() {
                let owner = stack.owner(a).member;
                across[(a, e)] = -(slopes[(a, i)] * precision[(j, owner)] + slopes[(a, j)] * precision[(i, owner)]);
            }
            for (f, (k, l)) in self.free().enumerate() {
                let corners = [(i, j, k, l), (j, i, k, l), (i, j, l, k), (j, i, l, k)];
                among[(e, f)] = corners
                    .iter()
                    .map(|&(i, j, k, l)| precision[(j, k)] * (fitted[(l, i)] - precision[(l, i)] / 2.0))
                    .sum();
            }
        }
        Some((across, lu::invert(&among)?.matrix))
    }

    /// What estimating the free covariances takes from the information on the coordinates.
    pub fn information_lost(&self, stack: &EquationGroup, state: &State) -> Option<Matrix> {
        self.curvatures(stack, state).map(|(across, among)| across.sandwich(&among))
    }
}

/// The inverse of the observed information, or its sandwich. The 3SLS formula would ignore the
/// restrictions, which may be all that identifies an equation.
pub fn covariance(likelihood: &Likelihood, point: &Matrix, convention: Convention) -> Result<Matrix, Failure> {
    let (stack, sample) = (likelihood.stack, &likelihood.stack.factored.sample);
    let state = likelihood.state(point).ok_or(Failure::Singular)?;
    let information = 0.5 * likelihood.expansion(&state).ok_or(Failure::Singular)?.hessian;
    let bread = stack.spread(stack.minimise_quadratic(information)?.normal.inverse());
    let covariance = match likelihood.pattern().filter(|_| !convention.is_classical()) {
        Some(pattern) => {
            let scores = scores(stack, &pattern, &state, point).ok_or(Failure::Singular)?;
            bread.sandwich(&convention.kernel(sample)?.meat(stack.regressors, |a| (scores.col(a), sample.column(0))))
        }
        None => bread,
    };
    let factor = |a: usize| convention.inflation(sample, stack.members[stack.owner(a).member].equation.regressors());
    Ok(Matrix::from_fn(stack.regressors, stack.regressors, |a, b| covariance[(a, b)] * (factor(a) * factor(b)).sqrt()))
}

/// Each observation's derivative of minus the log-likelihood, net of the free covariances'.
fn scores(stack: &EquationGroup, pattern: &Pattern, state: &State, point: &Matrix) -> Option<Matrix> {
    let n = stack.factored.sample.n;
    let variables = stack.variables(EquationSample::rows);
    let weighted = &variables * stack.by_equation(point) * &state.precision;
    let mut of_covariances = Matrix::scratch(n, pattern.free().count());
    for (e, (i, j)) in pattern.free().enumerate() {
        (0..n).for_each(|t| {
            of_covariances[(t, e)] = state.precision[(i, j)] - stack.n() * weighted[(t, i)] * weighted[(t, j)]
        });
    }
    let mut scores = Matrix::scratch(n, stack.width());
    for (j, part) in stack.members.iter().enumerate() {
        for (_, a) in part.coordinates() {
            (0..n).for_each(|t| {
                scores[(t, a)] = stack.n() * variables[(t, a)] * weighted[(t, j)] - state.responses[(a, j)]
            });
        }
    }
    let (across, among) = pattern.curvatures(stack, state)?;
    Some(scores - &of_covariances * (&among * across.transpose()))
}
