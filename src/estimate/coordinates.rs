//! One equation in orthonormal coordinates. docs/method.md derives them.
//!
//! Write the equation y = X1 b1 + Y b2 + u, with k1 exogenous and m endogenous regressors, and k2
//! excluded instruments. Let [Q1 Q2] be an orthonormal basis of the instruments in which Q1 spans
//! X1, and let [X1 Y y] = [Q1 V] T with [Q1 V] orthonormal and T upper triangular. The columns of
//! [Q1 V] are the equation's *variables*. A *point* a, with last entry 1, stands for the residual
//! [Q1 V] a, which is u up to scale; OLS is the point (0, ..., 0, 1). Estimators find points, and
//! [`Coordinates::readout`] turns them into coefficients.

use super::failure::Failure;
use crate::model::Layout;
use crate::numeric::kernels::combine;
use crate::numeric::qr::{ROUNDING, divide_by_upper, echelon, echelon_after};
use crate::numeric::{Cholesky, Matrix, dot, norm};

/// The share of its variation that an instrument must add to count as a new one, as in R's `lm`.
pub(super) const NEW_INSTRUMENT: f64 = 1e-7;
/// The same for a regressor, which costs more to lose.
pub(super) const NEW_REGRESSOR: f64 = 1e-10;

pub struct Coordinates {
    /// k1, k2 and m.
    pub included: usize,
    pub excluded: usize,
    pub endogenous: usize,
    /// The places in the layout's excluded instruments of those that add nothing.
    pub redundant: Vec<usize>,
    /// The place among the endogenous regressors of one that the instruments reproduce.
    pub reproduced: Option<usize>,
    pub exact_fit: bool,
    /// T.
    pub factor: Matrix,
    /// Q2'V.
    pub relevance: Matrix,
    /// V'PV, where P projects on the instruments.
    pub explained: Matrix,
    /// V'MV, where M = I − P. The two add up to the identity.
    pub unexplained: Matrix,
    /// The matrix that takes a point to the coefficients of all terms.
    pub readout: Matrix,
    /// [X1 Z2 Y y], triangularised in that order, with every excluded instrument in Z2.
    pub(super) reduced: Matrix,
}

impl Coordinates {
    /// The first `settled` sources must be the factor's own first columns, and clearly independent.
    pub(super) fn new(
        sample_factor: &Matrix,
        layout: &Layout,
        settled: usize,
    ) -> Result<Self, Failure> {
        let included = layout.included;
        let endogenous = layout.regressors() - included;
        let listed = included + layout.excluded.len();

        // Rotate [X1 Z2 Y y] so that its first rows are coordinates on Q1, and the next on Q2.
        let Sources {
            columns: mut reduced,
            floors,
        } = Sources::gather(sample_factor, layout, settled)?;
        let redundant = triangularise(&mut reduced, &floors.col(0)[..listed], included, settled)?;
        let excluded = layout.excluded.len() - redundant.len();

        // Below Q1's rows stands [Y y] net of X1. That is V times the last corner of T.
        let floors = &floors.col(0)[listed..];
        let net = reduced.block(
            included..included + excluded + endogenous + 1,
            listed..reduced.cols(),
        );
        let reproduced = first_reproduced(&net, excluded, &floors[..endogenous]);
        let mut corner = net.clone();
        let exact_fit = triangularise_net(&mut corner, floors)?;

        let mut factor = joined_factor(&reduced, &corner, included);
        let readout = readout(&factor, layout);
        if exact_fit {
            // V's last column is then zero, whatever it is divided by.
            let length = floors[endogenous] / ROUNDING + 1.0;
            factor[(included + endogenous, included + endogenous)] = length;
            corner[(endogenous, endogenous)] = length;
        }

        let v = divide_by_upper(net, &corner);
        let relevance = v.block(0..excluded, 0..v.cols());
        let beyond_instruments = v.block(excluded..v.rows(), 0..v.cols());
        Ok(Self {
            included,
            excluded,
            endogenous,
            redundant,
            reproduced,
            exact_fit,
            factor,
            explained: relevance.gram(),
            unexplained: beyond_instruments.gram(),
            relevance,
            readout,
            reduced,
        })
    }
}

impl Coordinates {
    /// The place in [X1 Z2] of the instrument that column `i` of Q2 comes from.
    #[inline]
    pub(super) fn source_of_excluded(&self, i: usize) -> usize {
        self.included
            + self.redundant.iter().fold(i, |place, &redundant| {
                place + usize::from(redundant <= place)
            })
    }
}

/// [X1 Z2 Y y] over the rows of the sample's factor.
struct Sources {
    columns: Matrix,
    /// The [`floor`] of each column; zero for one that is settled.
    floors: Matrix,
}

impl Sources {
    fn gather(factor: &Matrix, layout: &Layout, settled: usize) -> Result<Self, Failure> {
        let count = layout.sources.len();
        let excluded = layout.included..layout.included + layout.excluded.len();
        let mut columns = Matrix::zeros(factor.rows().max(count), count);
        let mut floors = Matrix::zeros(count, 1);
        for j in 0..settled {
            columns.col_mut(j)[..=j].copy_from_slice(&factor.col(j)[..=j]);
        }
        for (j, source) in layout.sources.iter().enumerate().skip(settled) {
            let mut column = &mut columns.col_mut(j)[..factor.rows()];
            if let [(index, 1.0)] = source[..] {
                // Below its diagonal the factor is zero.
                let above = factor.rows().min(index + 1);
                column = &mut column[..above];
                column.copy_from_slice(&factor.col(index)[..above]);
            } else {
                combine(column, source.len(), |k| {
                    let (index, weight) = source[k];
                    (weight, factor.col(index))
                });
            }
            let share = if excluded.contains(&j) {
                NEW_INSTRUMENT
            } else {
                NEW_REGRESSOR
            };
            floors[j] = floor(column, share);
        }
        if !floors.is_finite() {
            return Err(Failure::NotFinite);
        }
        Ok(Self { columns, floors })
    }
}

/// The length below which what remains of a column of the factor is nothing: `share` of its
/// variation, and the rounding of its mean, which row 0 holds.
#[inline]
pub(super) fn floor(column: &[f64], share: f64) -> f64 {
    (share * share * dot(&column[1..], &column[1..]) + (ROUNDING * column[0]).powi(2)).sqrt()
}

/// Triangularises [X1 Z2 Y y], given the floors of [X1 Z2]. Returns the places in Z2 of the
/// instruments that add nothing.
fn triangularise(
    columns: &mut Matrix,
    floors: &[f64],
    included: usize,
    settled: usize,
) -> Result<Vec<usize>, Failure> {
    let mut redundant = Vec::new();
    let mut is_collinear = false;
    echelon_after(settled, columns, |j, _, rest| {
        if j >= floors.len() || rest > floors[j] {
            return true;
        }
        if j < included {
            is_collinear = true;
        } else {
            redundant.push(j - included);
        }
        false
    });
    if is_collinear {
        Err(Failure::Collinear)
    } else {
        Ok(redundant)
    }
}

/// Triangularises [Y y] net of X1, and says whether Y leaves nothing of y.
fn triangularise_net(net: &mut Matrix, floors: &[f64]) -> Result<bool, Failure> {
    let endogenous = net.cols() - 1;
    let mut is_collinear = false;
    let rank = echelon(net, |j, _, rest| {
        if j < endogenous && rest <= floors[j] {
            is_collinear = true;
        }
        rest > floors[j]
    });
    if is_collinear {
        Err(Failure::Collinear)
    } else {
        Ok(rank == endogenous)
    }
}

/// The first endogenous regressor of which the instruments leave nothing.
fn first_reproduced(net: &Matrix, excluded: usize, floors: &[f64]) -> Option<usize> {
    for (j, floor) in floors.iter().enumerate() {
        let column = net.col(j);
        if norm(&column[excluded..]) <= floor.max(NEW_INSTRUMENT * norm(column)) {
            return Some(j);
        }
    }
    None
}

/// T = [[Q1'X1, Q1'[Y y]], [0, corner]].
fn joined_factor(reduced: &Matrix, corner: &Matrix, included: usize) -> Matrix {
    let width = corner.cols();
    let mut factor = Matrix::zeros(included + width, included + width);
    for j in 0..included {
        factor.col_mut(j)[..included].copy_from_slice(&reduced.col(j)[..included]);
    }
    for j in 0..width {
        let (on_included, on_own) = factor.col_mut(included + j).split_at_mut(included);
        on_included.copy_from_slice(&reduced.col(reduced.cols() - width + j)[..included]);
        on_own.copy_from_slice(&corner.col(j)[..width]);
    }
    factor
}

/// With T = [[A, t], [0, s]], the point (c, 1) has the free coefficients A⁻¹(t − s c).
fn readout(factor: &Matrix, layout: &Layout) -> Matrix {
    let size = layout.regressors();
    // [−sI t]
    let mut right = Matrix::zeros(size, size + 1);
    for i in 0..size {
        right[(i, i)] = -factor[(size, size)];
        right[(i, size)] = factor[(i, size)];
    }
    let free = Cholesky::from_upper(&factor.corner(size)).back_substitute(right);
    if let Some(lift) = &layout.lift {
        // The lift takes the free coefficients with a 1 below them.
        let extended = Matrix::from_fn(size + 1, size + 1, |i, j| {
            if i < size {
                free[(i, j)]
            } else {
                f64::from(j == size)
            }
        });
        return lift * extended;
    }
    let mut readout = Matrix::scratch(size, size + 1);
    for (i, &term) in layout.free_terms.iter().enumerate() {
        for j in 0..=size {
            readout[(term, j)] = free[(i, j)];
        }
    }
    readout
}

/// The free term that is first found to be a combination of the regressors before it.
pub fn collinear_term(sample_factor: &Matrix, layout: &Layout) -> Option<usize> {
    let Sources { columns, floors } = Sources::gather(sample_factor, layout, 0).ok()?;
    let mut regressors = Matrix::from_columns(columns.rows(), layout.regressors(), |r| {
        columns.col(layout.source_of(r))
    });
    let mut first = None;
    echelon(&mut regressors, |r, _, rest| {
        if first.is_none() && rest <= floors[layout.source_of(r)] {
            first = Some(layout.free_terms[r]);
        }
        true
    });
    first
}
