//! One equation in orthonormal coordinates.
//!
//! Write the equation y = X1 b1 + Y b2 + u, with k1 exogenous and m endogenous regressors, and k2
//! excluded instruments. Let [Q1 Q2] be an orthonormal basis of the instruments in which Q1 spans
//! X1, and let [X1 Y y] = [Q1 V] T with [Q1 V] orthonormal and T upper triangular. The columns of
//! [Q1 V] are the equation's *variables*. A *point* a, with last entry 1, stands for the residual
//! [Q1 V] a, which is u up to scale; OLS is the point (0, ..., 0, 1). Estimators find points, and
//! [`Coordinates::readout`] turns them into coefficients.

use std::cell::OnceCell;
use std::ops::Deref;

use super::gmm::Quadratic;
use super::{FactoredSample, Failure};
use crate::model::restriction::Layout;
use crate::numeric::eigen::{self, Eigen};
use crate::numeric::kernels::{BLOCK_ROWS, combine};
use crate::numeric::qr::echelon;
use crate::numeric::{Cholesky, Matrix, dot};

/// The share of its variation that an instrument must add to count as a new one, as in R's `lm`.
pub(super) const NEW_INSTRUMENT: f64 = 1e-7;
/// The same for a regressor, which costs more to lose.
pub(super) const NEW_REGRESSOR: f64 = 1e-10;
/// The share of a column's length that is rounding error.
const ROUNDING: f64 = 1e-14;

pub struct Coordinates {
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
    /// Q2'V, and its cross-products V'PV; `unexplained` is V'(I - P)V, the identity less that.
    pub relevance: Matrix,
    pub explained: Matrix,
    pub unexplained: Matrix,
    /// The matrix that takes a point to the coefficients of all terms.
    pub readout: Matrix,
    /// The instruments and [Y y], triangularised in that order, redundant instruments included.
    reduced: Matrix,
    canonical: OnceCell<Option<Eigen>>,
    rows: OnceCell<Basis>,
    compressed: OnceCell<Basis>,
    pub(super) quadratic: OnceCell<Quadratic>,
}

/// The length below which what remains of a column of the factor is nothing: `share` of its
/// variation, and the rounding of its mean, which row 0 holds.
#[inline]
pub(super) fn floor(column: &[f64], share: f64) -> f64 {
    (share * share * dot(&column[1..], &column[1..]) + (ROUNDING * column[0]).powi(2)).sqrt()
}

/// The layout's sources in the coordinates of the sample's factor, and for each the length below
/// which what remains of it is nothing.
fn gather(factor: &Matrix, layout: &Layout) -> Result<(Matrix, Matrix), Failure> {
    let (count, rows) = (layout.sources.len(), factor.rows());
    let (mut columns, mut floors) = (Matrix::zeros(rows.max(count), count), Matrix::scratch(count, 1));
    let excluded = layout.included..layout.included + layout.excluded.len();
    for (j, source) in layout.sources.iter().enumerate() {
        let column = &mut columns.col_mut(j)[..rows];
        match source[..] {
            [(index, 1.0)] => column.copy_from_slice(factor.col(index)),
            _ => combine(column, source.len(), |k| (source[k].1, factor.col(source[k].0))),
        }
        floors[j] = floor(column, if excluded.contains(&j) { NEW_INSTRUMENT } else { NEW_REGRESSOR });
    }
    if floors.is_finite() { Ok((columns, floors)) } else { Err(Failure::NotFinite) }
}

/// The free term that is first found to be a combination of the regressors before it.
pub fn collinear_term(factor: &Matrix, layout: &Layout) -> Option<usize> {
    let (columns, floors) = gather(factor, layout).ok()?;
    let place = |j: usize| if j < layout.included { j } else { j + layout.excluded.len() };
    let mut regressors = Matrix::from_fn(columns.rows(), layout.regressors(), |i, j| columns[(i, place(j))]);
    let mut first = None;
    echelon(&mut regressors, |j, _, rest| {
        first = first.or((rest <= floors[place(j)]).then_some(layout.free_terms[j]));
        true
    });
    first
}

impl Coordinates {
    pub(super) fn new(sample_factor: &Matrix, layout: &Layout) -> Result<Self, Failure> {
        let (included, size) = (layout.included, layout.regressors());
        let (endogenous, listed) = (size - included, included + layout.excluded.len());
        let (mut reduced, floors) = gather(sample_factor, layout)?;
        let (mut redundant, mut collinear) = (Vec::new(), false);
        echelon(&mut reduced, |j, _, rest| {
            let new = j >= listed || rest > floors[j];
            collinear |= !new && j < included;
            redundant.extend((!new && j >= included).then(|| j - included));
            new
        });
        if collinear {
            return Err(Failure::Collinear);
        }
        let instruments = listed - redundant.len();
        let excluded = instruments - included;

        // [Y y] net of X1, whose own factor is the last corner of T.
        let net = reduced.block(included..instruments + endogenous + 1, listed..listed + endogenous + 1);
        let mut corner = net.clone();
        let rank = echelon(&mut corner, |j, _, rest| {
            collinear |= j < endogenous && rest <= floors[listed + j];
            rest > floors[listed + j]
        });
        if collinear {
            return Err(Failure::Collinear);
        }
        let exact_fit = rank == endogenous;
        let mut factor =
            Matrix::from_fn(size + 1, size + 1, |i, j| match (i.checked_sub(included), j.checked_sub(included)) {
                (None, None) => reduced[(i, j)],
                (None, Some(j)) => reduced[(i, listed + j)],
                (Some(i), Some(j)) => corner[(i, j)],
                (Some(_), None) => 0.0,
            });
        let readout = readout(&factor, layout);
        if exact_fit {
            // V's last column is then zero, whatever it is divided by.
            let length = floors[listed + endogenous] / ROUNDING + 1.0;
            (factor[(size, size)], corner[(endogenous, endogenous)]) = (length, length);
        }
        let residual = |j: usize| &net.col(j)[excluded..];
        let reproduced = (0..endogenous).find(|&j| {
            dot(residual(j), residual(j)).sqrt()
                <= floors[listed + j].max(NEW_INSTRUMENT * dot(net.col(j), net.col(j)).sqrt())
        });
        let whitened = divide_by_upper(net, &corner);
        let relevance = whitened.block(0..excluded, 0..endogenous + 1);
        Ok(Self {
            included,
            excluded,
            endogenous,
            redundant,
            reproduced,
            exact_fit,
            factor,
            explained: relevance.gram(),
            unexplained: whitened.block(excluded..whitened.rows(), 0..endogenous + 1).gram(),
            relevance,
            readout,
            reduced,
            canonical: OnceCell::new(),
            rows: OnceCell::new(),
            compressed: OnceCell::new(),
            quadratic: OnceCell::new(),
        })
    }

    /// The number of free coefficients.
    #[inline]
    pub fn regressors(&self) -> usize {
        self.included + self.endogenous
    }

    #[inline]
    pub fn instruments(&self) -> usize {
        self.included + self.excluded
    }

    /// The number of over-identifying restrictions.
    pub fn overidentification(&self) -> usize {
        self.excluded.saturating_sub(self.endogenous)
    }

    /// The squared canonical correlations of V with the instruments, and their directions. The
    /// first direction is LIML's.
    pub fn canonical(&self) -> Result<&Eigen, Failure> {
        self.canonical.get_or_init(|| eigen::symmetric(&self.explained)).as_ref().ok_or(Failure::NotFinite)
    }

    /// The point, not normalised, with these weights on V and none on Q1.
    pub fn point(&self, weights: &[f64]) -> Matrix {
        Matrix::vector(self.regressors() + 1, |r| r.checked_sub(self.included).map_or(0.0, |j| weights[j]))
    }

    /// The corner of T that gives [Y y], net of X1, from V.
    pub fn net_factor(&self) -> Matrix {
        let range = self.included..self.regressors() + 1;
        self.factor.block(range.clone(), range)
    }
}

/// X U^-1 for the upper triangle U in the corner of `upper`.
pub fn divide_by_upper(mut x: Matrix, upper: &Matrix) -> Matrix {
    for j in 0..x.cols() {
        let (column, earlier) = x.isolate(j);
        for i in 0..j {
            column.iter_mut().zip(earlier(i)).for_each(|(value, other)| *value -= other * upper[(i, j)]);
        }
        let reciprocal = 1.0 / upper[(j, j)];
        column.iter_mut().for_each(|value| *value *= reciprocal);
    }
    x
}

/// With T = [[A, t], [0, s]], the point (c, 1) has the free coefficients A^-1 (t - s c).
fn readout(factor: &Matrix, layout: &Layout) -> Matrix {
    let size = layout.regressors();
    let entry = |i: usize, j: usize| {
        if j == size { factor[(i, size)] } else { -factor[(size, size)] * f64::from(i == j) }
    };
    let free = Cholesky::from_upper(&factor.corner(size)).back_substitute(Matrix::from_fn(size, size + 1, entry));
    if let Some(lift) = &layout.lift {
        return lift
            * Matrix::from_fn(size + 1, size + 1, |i, j| if i < size { free[(i, j)] } else { f64::from(j == size) });
    }
    let mut readout = Matrix::scratch(size, size + 1);
    for (i, &term) in layout.free_terms.iter().enumerate() {
        (0..=size).for_each(|j| readout[(term, j)] = free[(i, j)]);
    }
    readout
}

#[derive(Clone, Copy, PartialEq)]
pub enum Regressors {
    Observed,
    /// Projected on the equation's instruments.
    Fitted,
}

/// The columns of Q1, Q2, V and PV, over the observations or over the rows of the factor.
pub struct Basis {
    columns: Matrix,
    included: usize,
    instruments: usize,
    endogenous: usize,
}

impl Basis {
    fn new<'a>(form: &Coordinates, layout: &Layout, column: impl Fn(usize) -> &'a [f64]) -> Self {
        let (included, instruments, width) = (form.included, form.instruments(), form.endogenous + 1);
        let (len, listed) = (column(0).len(), included + layout.excluded.len());
        let mut columns = Matrix::scratch(len, instruments + 2 * width);
        let kept = (0..listed + width).filter(|j| j.checked_sub(included).is_none_or(|j| !form.redundant.contains(&j)));
        for start in (0..len).step_by(4 * BLOCK_ROWS) {
            let rows = start..len.min(start + 4 * BLOCK_ROWS);
            // Forward substitution: take the earlier basis columns out of the next source column.
            for (place, j) in kept.clone().enumerate() {
                let (parts, skip) = match j.checked_sub(listed) {
                    None => (&form.reduced.col(j)[..=place], 0),
                    Some(v) => (&form.factor.col(included + v)[..=included + v], form.excluded),
                };
                let (out, earlier) = columns.isolate(place);
                let (out, own) = (&mut out[rows.clone()], &layout.sources[j]);
                combine(
                    out,
                    own.len() + parts.len() - 1,
                    #[inline(always)]
                    |k| match k.checked_sub(own.len()) {
                        None => (own[k].1, &column(own[k].0)[rows.clone()]),
                        Some(i) => (-parts[i], &earlier(if i < included { i } else { i + skip })[rows.clone()]),
                    },
                );
                let reciprocal = 1.0 / parts[parts.len() - 1];
                out.iter_mut().for_each(|value| *value *= reciprocal);
            }
            for v in 0..width {
                let (out, other) = columns.isolate(instruments + width + v);
                combine(&mut out[rows.clone()], form.excluded, |i| {
                    (form.relevance[(i, v)], &other(included + i)[rows.clone()])
                });
            }
        }
        Self { columns, included, instruments, endogenous: form.endogenous }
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
        self.columns.col(if r < self.included { r } else { self.instruments + r - self.included })
    }

    /// The projection of variable `r` on the instruments.
    #[inline]
    pub fn fitted(&self, r: usize) -> &[f64] {
        self.columns.col(if r < self.included { r } else { self.instruments + self.endogenous + 1 + r - self.included })
    }

    #[inline]
    pub fn column(&self, regressors: Regressors, r: usize) -> &[f64] {
        if regressors == Regressors::Observed { self.variable(r) } else { self.fitted(r) }
    }

    pub fn residuals(&self, point: &[f64]) -> Matrix {
        let mut residuals = Matrix::scratch(self.len(), 1);
        combine(&mut residuals, point.len(), |r| (point[r], self.variable(r)));
        residuals
    }

    /// The diagonal of the projection on a range of the instruments.
    pub fn leverages(&self, instruments: std::ops::Range<usize>) -> Matrix {
        let mut leverages = Matrix::zeros(self.len(), 1);
        instruments.for_each(|i| crate::numeric::kernels::update(&mut leverages, self.instrument(i), |h, q| h + q * q));
        leverages
    }
}

/// An equation of a sample. It dereferences to its [`Coordinates`].
#[derive(Clone, Copy)]
pub struct EquationSample<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub index: usize,
    pub stated: &'a crate::model::Equation,
    pub(super) form: &'a Coordinates,
}

impl<'a> EquationSample<'a> {
    #[inline]
    pub fn n(&self) -> f64 {
        self.factored.sample.n as f64
    }

    /// The degrees of freedom left by a regression on all instruments.
    pub fn residual_df(&self) -> f64 {
        self.n() - self.instruments() as f64
    }

    /// The instruments that add nothing to those before them.
    pub fn redundant_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let Self { factored, stated, form, .. } = *self;
        form.redundant.iter().map(|&place| factored.model.columns[stated.layout.excluded[place]].name.as_str())
    }

    /// The basis over the observations.
    pub fn rows(&self) -> &'a Basis {
        debug_assert!(!self.factored.sample.compressed);
        self.form.rows.get_or_init(|| Basis::new(self.form, &self.stated.layout, |j| self.factored.sample.column(j)))
    }

    /// A basis of few rows with the same cross-products, also with other equations' bases.
    pub fn compressed(&self) -> &'a Basis {
        self.form.compressed.get_or_init(|| Basis::new(self.form, &self.stated.layout, |j| self.factored.factor.col(j)))
    }

    /// The equation, if instrumenting it means anything in this sample.
    pub fn instrumented(self) -> Result<Self, Failure> {
        match self.reproduced {
            _ if self.residual_df() < 1.0 => Err(Failure::TooFewObservations),
            Some(_) => Err(Failure::Reproduced),
            None => Ok(self),
        }
    }
}

impl Deref for EquationSample<'_> {
    type Target = Coordinates;

    #[inline]
    fn deref(&self) -> &Coordinates {
        self.form
    }
}
