//! An equation's orthonormal columns themselves, for what cross-products cannot give: robust
//! covariances, leverages, and cross-products with another equation.

use std::ops::Range;

use super::coordinates::Coordinates;
use crate::data::Sample;
use crate::model::Layout;
use crate::model::linear::Combination;
use crate::numeric::Matrix;
use crate::numeric::kernels::{BLOCK_ROWS, combine, pairs, update, weighted_grams};

/// Rows taken at a time, so that a basis is made within the second-level cache.
const ROWS_AT_A_TIME: usize = 4 * BLOCK_ROWS;

#[derive(Clone, Copy, PartialEq)]
pub enum Regressors {
    Observed,
    /// Projected on the equation's instruments.
    Fitted,
}

/// [Q1 Q2 V PV], over the observations or over the rows of the sample's factor.
pub struct Basis {
    columns: Matrix,
    /// The numbers of columns of Q1, of [Q1 Q2] and of V.
    included: usize,
    instruments: usize,
    width: usize,
}

impl Basis {
    /// `column(j)` is the model's column j.
    pub(super) fn new<'a>(
        coordinates: &Coordinates,
        layout: &Layout,
        column: impl Fn(usize) -> &'a [f64],
    ) -> Self {
        let Coordinates {
            included, excluded, ..
        } = *coordinates;
        let instruments = included + excluded;
        let listed = included + layout.excluded.len();
        let width = coordinates.endogenous + 1;
        let len = column(0).len();
        let columns = Matrix::scratch(len, instruments + 2 * width);
        let mut basis = Self {
            columns,
            included,
            instruments,
            width,
        };

        for start in (0..len).step_by(ROWS_AT_A_TIME) {
            let rows = start..len.min(start + ROWS_AT_A_TIME);
            // [X1 Z2] = [Q1 Q2] R.
            let mut place = 0;
            for j in 0..listed {
                if j < included || !coordinates.redundant.contains(&(j - included)) {
                    let weights = &coordinates.reduced.col(j)[..=place];
                    basis.solve_for(place, &layout.sources[j], weights, &column, &rows);
                    place += 1;
                }
            }
            // [X1 Y y] = [Q1 V] T.
            for v in 0..width {
                let weights = &coordinates.factor.col(included + v)[..=included + v];
                basis.solve_for(
                    instruments + v,
                    &layout.sources[listed + v],
                    weights,
                    &column,
                    &rows,
                );
            }
            // PV = Q2 Q2'V.
            for v in 0..width {
                let (out, other) = basis.columns.isolate(instruments + width + v);
                combine(&mut out[rows.clone()], excluded, |i| {
                    (
                        coordinates.relevance[(i, v)],
                        &other(included + i)[rows.clone()],
                    )
                });
            }
        }
        basis
    }

    /// One step of forward substitution. `source` is the sum of basis columns with these `weights`,
    /// of which the last is at `place`; this fills that one in.
    #[inline(always)]
    fn solve_for<'a>(
        &mut self,
        place: usize,
        source: &Combination,
        weights: &[f64],
        column: &impl Fn(usize) -> &'a [f64],
        rows: &Range<usize>,
    ) {
        let included = self.included;
        let known = weights.len() - 1;
        // A column of V has no weights on Q2, whose columns are then passed over.
        let passed_over = place - known;
        let (out, earlier) = self.columns.isolate(place);
        let out = &mut out[rows.clone()];
        combine(
            out,
            source.len() + known,
            #[inline(always)]
            |k| {
                if let Some(&(index, weight)) = source.get(k) {
                    return (weight, &column(index)[rows.clone()]);
                }
                let i = k - source.len();
                let place = if i < included { i } else { i + passed_over };
                (-weights[i], &earlier(place)[rows.clone()])
            },
        );
        let reciprocal = 1.0 / weights[known];
        for value in out {
            *value *= reciprocal;
        }
    }

    pub fn len(&self) -> usize {
        self.columns.rows()
    }

    /// Column `i` of [Q1 Q2].
    #[inline]
    pub fn instrument(&self, i: usize) -> &[f64] {
        self.columns.col(i)
    }

    /// Column `r` of [Q1 V].
    #[inline]
    pub fn variable(&self, r: usize) -> &[f64] {
        self.columns.col(if r < self.included {
            r
        } else {
            self.instruments + r - self.included
        })
    }

    /// The projection of variable `r` on the instruments.
    #[inline]
    pub fn fitted(&self, r: usize) -> &[f64] {
        self.columns.col(if r < self.included {
            r
        } else {
            self.instruments + self.width + r - self.included
        })
    }

    #[inline]
    pub fn column(&self, regressors: Regressors, r: usize) -> &[f64] {
        match regressors {
            Regressors::Observed => self.variable(r),
            Regressors::Fitted => self.fitted(r),
        }
    }

    /// The numbers of columns of [Q1 Q2] and of [Q1 V].
    pub fn instruments(&self) -> usize {
        self.instruments
    }

    pub fn variables(&self) -> usize {
        self.included + self.width
    }

    /// [Q1 V] a.
    pub fn residuals(&self, point: &[f64]) -> Matrix {
        Matrix::combination(self.len(), point.len(), |r| (point[r], self.variable(r)))
    }

    /// [Q1 Q2] times these weights.
    pub fn combine_instruments(&self, weights: &[f64]) -> Matrix {
        Matrix::combination(self.len(), weights.len(), |i| {
            (weights[i], self.instrument(i))
        })
    }

    /// Σ over i ≠ j of P_ij² w_i w_j', for the rows w of `values` and the projection P on a range
    /// of the instruments, whose diagonal is `leverages`.
    ///
    /// With i = j included that is the sum over pairs of instruments (k, l) of c c', where
    /// c = Σ_i q_ik q_il w_i. So no n by n matrix is needed.
    pub fn off_diagonal_products(
        &self,
        sample: &Sample,
        instruments: Range<usize>,
        leverages: &[f64],
        values: &Matrix,
    ) -> Matrix {
        let mut by_pair = weighted_grams(
            instruments.len(),
            |k| self.instrument(instruments.start + k),
            &sample.per_observation(values.clone()),
        );
        // A triangle holds (k, l) and (l, k) once.
        for (pair, (k, l)) in pairs(instruments.len()).enumerate() {
            if k != l {
                for r in 0..values.cols() {
                    by_pair[(pair, r)] *= std::f64::consts::SQRT_2;
                }
            }
        }
        by_pair.gram() - sample.outer_products(&values.times_by_row(leverages))
    }

    /// The diagonal of the projection on a range of the instruments.
    pub fn leverages(&self, instruments: Range<usize>) -> Matrix {
        let mut leverages = Matrix::zeros(self.len(), 1);
        for i in instruments {
            update(&mut leverages, self.instrument(i), |h, q| h + q * q);
        }
        leverages
    }
}
