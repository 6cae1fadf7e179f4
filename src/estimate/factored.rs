//! What all estimators share: one triangular factor of a sample's columns.

use std::cell::OnceCell;

use super::Failure;
use super::equation::{Coordinates, EquationSample};
use crate::data::Sample;
use crate::model::Model;
use crate::numeric::{Cholesky, Matrix, kernels, qr};

/// Cholesky of the cross-products is trusted while each pivot keeps this share of its diagonal
/// entry, which costs at most five digits. Otherwise the factor comes from the rows, by QR.
const WELL_CONDITIONED: f64 = 1e-5;

/// A sample with its factor, and each equation's form, which is worked out when first needed.
pub struct FactoredSample<'m> {
    pub model: &'m Model,
    pub sample: Sample,
    /// The upper triangular R with R'R = W'W, for the model's columns W. Its rows stand in for the
    /// observations in anything that depends on cross-products alone.
    pub factor: Matrix,
    forms: Vec<OnceCell<Result<Coordinates, Failure>>>,
    /// The cross-products that all system estimators use, by their kind of regressors.
    pub(super) system_products: [OnceCell<Matrix>; 2],
}

impl<'m> FactoredSample<'m> {
    /// Moments that await [`Self::refresh`].
    pub fn new(model: &'m Model, sample: Sample) -> Self {
        let forms = model.equations.iter().map(|_| OnceCell::new()).collect();
        Self { model, sample, factor: Matrix::zeros(0, 0), forms, system_products: Default::default() }
    }

    /// The moments of real data, which may be ill-conditioned.
    pub fn of_data(model: &'m Model, sample: Sample) -> Self {
        let factor = factor_by_rows(&sample);
        Self::with_factor(model, sample, factor)
    }

    /// The moments of a sample whose factor is known.
    pub fn with_factor(model: &'m Model, sample: Sample, factor: Matrix) -> Self {
        Self { factor, ..Self::new(model, sample) }
    }

    /// Takes account of a newly drawn sample.
    pub fn refresh(&mut self) {
        self.forms.iter_mut().for_each(|form| _ = form.take());
        self.system_products = Default::default();
        let (sample, columns) = (&self.sample, self.model.columns.len());
        let quick = || {
            Cholesky::with_tolerance(
                &kernels::gram(
                    columns,
                    #[inline(always)]
                    |j| sample.column(j),
                ),
                WELL_CONDITIONED,
            )
        };
        self.factor = if sample.compressed {
            qr::triangular_factor(sample.column(0).len(), columns, |j, rows, out| {
                out.copy_from_slice(&sample.column(j)[rows])
            })
        } else {
            quick().map_or_else(|| factor_by_rows(sample), |factor| factor.upper())
        };
    }

    pub fn equation(&self, index: usize) -> Result<EquationSample<'_>, Failure> {
        let stated = &self.model.equations[index];
        let form = self.forms[index].get_or_init(|| Coordinates::new(&self.factor, &stated.layout));
        form.as_ref().map(|form| EquationSample { factored: self, index, stated, form }).map_err(|failure| *failure)
    }
}

/// QR of the centred columns, with the means put back into the constant's row.
fn factor_by_rows(sample: &Sample) -> Matrix {
    let columns = sample.slots.len();
    let mean = |j: usize| {
        if j == 0 { 0.0 } else { sample.column(j).iter().sum::<f64>() / sample.n as f64 }
    };
    let means = Matrix::vector(columns, mean);
    let mut factor = qr::triangular_factor(sample.n, columns, |j, rows, out| {
        out.iter_mut().zip(&sample.column(j)[rows]).for_each(|(out, value)| *out = value - means[j]);
    });
    for j in 1..columns {
        factor[(0, j)] += means[j] * factor[(0, 0)];
    }
    factor
}
