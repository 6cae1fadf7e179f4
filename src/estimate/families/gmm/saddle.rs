//! The criterion of generalised empirical likelihood: the maximum over m of 2 Σ ρ(m'z_i u_i).
//!
//! It has one only where positive weights on the rows can balance the moments. In a small sample
//! that may be a small region, into which a descent must first be led.

use std::cell::{Cell, RefCell};

use crate::estimate::EquationGroup;
use crate::numeric::newton::{Expansion, Minimum, Objective, minimise};
use crate::numeric::{Cholesky, Matrix, dot, kernels, norm};

/// Where no weights balance the moments, tilting's criterion is flat at its bound of 2n. The inner
/// search then stops within this distance of the bound, which no real minimum comes near.
const AT_THE_BOUND: f64 = 1e-3;

/// The penalties on m'm that lead a descent into the region, in turn, as shares of the curvature
/// that the rows give m.
const PENALTIES: [f64; 2] = [1e-2, 1e-4];

/// ρ at each of a column of values.
pub struct Rho {
    pub values: Matrix,
    pub slopes: Matrix,
    /// √(−ρ'').
    pub curvature_roots: Matrix,
}

pub type Carrier = fn(&Matrix) -> Rho;

/// The inner problem at given residuals: minus the criterion, as a function of the multipliers.
struct Tilt<'a> {
    /// z_i u_i, in row i.
    scores: Matrix,
    /// Under frequency weights, the number of equal scores that each row is the total of.
    frequencies: Option<&'a [f64]>,
    carrier: Carrier,
    /// The factor on m'm, which is taken from the sum of ρ.
    penalty: f64,
    /// Whether some m has made every m'z_i u_i positive, which proves that there is no maximum.
    is_unbounded: Cell<bool>,
}

/// [`Rho`] over the observations, with its values summed and penalised.
struct Carried {
    sum: f64,
    slopes: Matrix,
    curvature_roots: Matrix,
}

impl Tilt<'_> {
    /// Minus the Hessian of the penalised sum, given the scores times √(−ρ'').
    fn curvature(&self, by_multipliers: &Matrix) -> Matrix {
        let mut curvature = by_multipliers.gram();
        for k in 0..curvature.rows() {
            curvature[(k, k)] += 2.0 * self.penalty;
        }
        curvature
    }

    /// `None` outside the domain of ρ.
    fn carried(&self, multipliers: &Matrix) -> Option<Carried> {
        if self.is_unbounded.get() {
            return None;
        }
        let n = self.scores.rows();
        let mut index = Matrix::combination(n, multipliers.len(), |k| {
            (multipliers[k], self.scores.col(k))
        });
        if let Some(frequencies) = self.frequencies {
            kernels::update(&mut index, frequencies, |total, count| total / count);
        }
        if self.penalty == 0.0 && index.iter().all(|v| *v > 0.0) {
            self.is_unbounded.set(true);
            return None;
        }
        let mut rho = (self.carrier)(&index);
        if let Some(frequencies) = self.frequencies {
            rho.values = rho.values.times_each(frequencies);
            kernels::update(&mut rho.curvature_roots, frequencies, |root, count| {
                root / count.sqrt()
            });
        }
        let total = dot(&rho.values, &Matrix::filled(n, 1.0));
        let carried = Carried {
            sum: total - self.penalty * dot(multipliers, multipliers),
            slopes: rho.slopes,
            curvature_roots: rho.curvature_roots,
        };
        if carried.sum.is_finite() && carried.slopes.is_finite() {
            Some(carried)
        } else {
            None
        }
    }
}

impl Objective for Tilt<'_> {
    fn value(&self, multipliers: &Matrix) -> Option<f64> {
        Some(-2.0 * self.carried(multipliers)?.sum)
    }

    fn expand(&self, multipliers: &Matrix) -> Option<Expansion> {
        let carried = self.carried(multipliers)?;
        let gradient = Matrix::vector(multipliers.len(), |k| {
            2.0 * self.penalty * multipliers[k] - dot(self.scores.col(k), &carried.slopes)
        });
        let by_multipliers = self.scores.times_by_row(&carried.curvature_roots);
        Some(Expansion {
            value: -2.0 * carried.sum,
            gradient: 2.0 * gradient,
            hessian: 2.0 * self.curvature(&by_multipliers),
        })
    }
}

/// The outer problem.
pub struct Saddle<'g, 'a> {
    group: &'g EquationGroup<'a>,
    carrier: Carrier,
    /// Zero for the criterion itself. With a penalty the inner maximum exists at every point.
    penalty: f64,
    /// During a descent, the multipliers at the last point. The next inner search starts there.
    last_multipliers: Option<RefCell<Option<Matrix>>>,
}

impl<'g, 'a> Saddle<'g, 'a> {
    pub fn new(group: &'g EquationGroup<'a>, carrier: Carrier) -> Self {
        Self {
            group,
            carrier,
            penalty: 0.0,
            last_multipliers: None,
        }
    }

    fn descent(&self, penalty: f64) -> Self {
        Self {
            penalty,
            last_multipliers: Some(RefCell::default()),
            ..*self
        }
    }

    /// The local minimum that a start leads to, also from where the criterion is not defined.
    pub fn descend(&self, start: Matrix) -> Option<Minimum> {
        let exact = self.descent(0.0);
        let mut point = start;
        for share in PENALTIES {
            if exact.value(&point).is_some() {
                break;
            }
            // With residuals of length one, the scores' cross-products are about 1/n.
            let penalised = self.descent(share / self.group.n());
            point = minimise(&penalised, 1.0 / norm(&point) * point)?.point;
        }
        minimise(&exact, point)
            .filter(|minimum| minimum.value < 2.0 * self.group.n() - AT_THE_BOUND)
    }

    /// The inner problem is convex, so its start decides only how long the search takes.
    fn solve_inner(&self, tilt: &Tilt) -> Option<Minimum> {
        let from_zero = || minimise(tilt, Matrix::zeros(tilt.scores.cols(), 1));
        let Some(last) = &self.last_multipliers else {
            return from_zero();
        };
        let from_last = last.take().and_then(|start| minimise(tilt, start));
        let found = from_last.or_else(from_zero)?;
        last.replace(Some(found.point.clone()));
        Some(found)
    }

    fn tilt(&self, point: &Matrix) -> Tilt<'a> {
        let rows = self.group.only().rows();
        let residuals = rows.residuals(point);
        let mut scores = Matrix::scratch(rows.len(), rows.instruments());
        for k in 0..scores.cols() {
            kernels::multiply(scores.col_mut(k), rows.instrument(k), &residuals);
        }
        Tilt {
            scores,
            frequencies: self.group.factored.sample.frequencies(),
            carrier: self.carrier,
            penalty: self.penalty,
            is_unbounded: Cell::new(false),
        }
    }
}

impl Objective for Saddle<'_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        Some(-self.solve_inner(&self.tilt(point))?.value)
    }

    /// Write f(a, m) = Σ ρ(m'z_i x_i'a). At the inner maximum half the gradient is f_a, and half
    /// the Hessian f_aa − f_am f_mm⁻¹ f_ma.
    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        let rows = self.group.only().rows();
        let tilt = self.tilt(point);
        let inner = self.solve_inner(&tilt)?;
        let carried = tilt.carried(&inner.point)?;
        let index = rows.combine_instruments(&inner.point);
        let variables = Matrix::from_columns(rows.len(), point.len(), |r| rows.variable(r));
        let tilted = variables.times_by_row(&carried.slopes);
        // The derivatives of ρ's argument by a and by m, each times √(−ρ'').
        let by_point = variables
            .times_by_row(&index)
            .times_by_row(&carried.curvature_roots);
        let by_multipliers = tilt.scores.times_by_row(&carried.curvature_roots);

        let direct = Matrix::from_fn(rows.instruments(), point.len(), |k, r| {
            dot(rows.instrument(k), tilted.col(r))
        });
        let mixed = direct - by_multipliers.t() * &by_point;
        let through_multipliers = Cholesky::new(&tilt.curvature(&by_multipliers))?
            .whiten(mixed)
            .gram();
        let expansion = Expansion {
            value: -inner.value,
            gradient: 2.0 * (tilted.t() * index),
            hessian: 2.0 * (through_multipliers - by_point.gram()),
        };
        Some(self.group.confine(point, expansion))
    }
}
