//! The errors' covariance when some of its entries are known to be zero.

use crate::estimate::EquationGroup;
use crate::numeric::kernels::pairs;
use crate::numeric::{Cholesky, Matrix, dot, lu};

const MOST_SWEEPS: usize = 1000;
/// The fit ends when no correlation moves by more than this. Newton's method differentiates through
/// it, so it must be settled to near the last digits.
const SETTLED: f64 = 1e-13;

/// The residuals U at a point, by their cross-products.
pub struct ResidualMoments {
    /// X'U, for all coordinates' variables X.
    pub with_variables: Matrix,
    /// U'U.
    pub products: Matrix,
    /// W: the inverse of the maximum-likelihood fit to U'U, which differs from U'U only under a
    /// pattern.
    pub precision: Matrix,
}

pub struct Pattern<'a> {
    pub size: usize,
    /// The pairs (i, j), with i < j, whose covariance is zero.
    pub zeros: &'a [(usize, usize)],
}

/// Minus the log-likelihood's second derivatives, per observation, that involve the free
/// covariances.
pub struct Curvatures {
    /// By a coordinate and a covariance.
    pub across: Matrix,
    /// The inverse of those by two covariances.
    pub inverse_among: Matrix,
}

impl Pattern<'_> {
    fn is_free(&self, i: usize, j: usize) -> bool {
        !self.zeros.contains(&(i.min(j), i.max(j)))
    }

    /// The entries of the covariance that are estimated, variances included.
    pub fn free(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        pairs(self.size).filter(|&(i, j)| self.is_free(i, j))
    }

    /// The maximum-likelihood covariance with this pattern, by iterative conditional fitting
    /// (Chaudhuri, Drton and Richardson 2007).
    pub fn fit(&self, products: &Matrix) -> Option<Matrix> {
        let mut fitted = Matrix::from_diagonal(self.size, |i| products[(i, i)]);
        for _ in 0..MOST_SWEEPS {
            let previous = fitted.clone();
            for i in 0..self.size {
                self.refit(i, products, &mut fitted)?;
            }
            let is_settled = pairs(self.size).all(|(i, j)| {
                (fitted[(i, j)] - previous[(i, j)]).abs()
                    <= SETTLED * (fitted[(i, i)] * fitted[(j, j)]).sqrt()
            });
            if is_settled {
                return Some(fitted);
            }
        }
        None
    }

    /// Refits row and column `i`, with the rest Σ₋ held fixed. Error i is regressed on those of the
    /// pseudo-variables Σ₋⁻¹u that it may be correlated with; the slopes are its covariances.
    fn refit(&self, i: usize, products: &Matrix, fitted: &mut Matrix) -> Option<()> {
        let size = self.size;
        let others = Matrix::from_fn(size, size, |j, k| {
            if j == i || k == i {
                f64::from(j == k)
            } else {
                fitted[(j, k)]
            }
        });
        let inverse = Cholesky::new(&others)?.inverse();
        let pseudo = Matrix::from_fn(size, size, |j, k| {
            if j != i && self.is_free(i, j) {
                inverse[(j, k)]
            } else {
                0.0
            }
        });
        let mut normal = pseudo.sandwich(products);
        for j in 0..size {
            if j == i || !self.is_free(i, j) {
                normal[(j, j)] = 1.0;
            }
        }
        let cross = pseudo * products.columns(i..i + 1);
        let slopes = Cholesky::new(&normal)?.solve(cross.clone());
        for j in 0..size {
            fitted[(i, j)] = slopes[j];
            fitted[(j, i)] = slopes[j];
        }
        fitted[(i, i)] = products[(i, i)] - dot(&slopes, &cross) + inverse.quadratic(&slopes);
        Some(())
    }

    /// A covariance moves in the direction E = e_i e_j' + e_j e_i'. With a coordinate a of equation
    /// h the derivative is −(X'U W E W)_ah, and with another direction F it is tr(E W F (W U'U W −
    /// W/2)).
    pub fn curvatures(
        &self,
        group: &EquationGroup,
        residuals: &ResidualMoments,
    ) -> Option<Curvatures> {
        let precision = &residuals.precision;
        let slopes = &residuals.with_variables * precision;
        let inner = precision.sandwich(&residuals.products) - 0.5 * precision;
        let count = self.free().count();
        let mut across = Matrix::scratch(group.width(), count);
        let mut among = Matrix::zeros(count, count);
        for (e, (i, j)) in self.free().enumerate() {
            for a in 0..group.width() {
                let h = group.owner(a).member;
                across[(a, e)] =
                    -(slopes[(a, i)] * precision[(j, h)] + slopes[(a, j)] * precision[(i, h)]);
            }
            for (f, (k, l)) in self.free().enumerate() {
                for [i, j, k, l] in [[i, j, k, l], [j, i, k, l], [i, j, l, k], [j, i, l, k]] {
                    among[(e, f)] += precision[(j, k)] * inner[(l, i)];
                }
            }
        }
        Some(Curvatures {
            across,
            inverse_among: lu::invert(&among)?.matrix,
        })
    }

    /// What estimating the free covariances takes from the information on the coordinates.
    pub fn information_lost(
        &self,
        group: &EquationGroup,
        residuals: &ResidualMoments,
    ) -> Option<Matrix> {
        let Curvatures {
            across,
            inverse_among,
        } = self.curvatures(group, residuals)?;
        Some(across.sandwich(&inverse_among))
    }
}
