//! One sample of a model's columns, drawn or read.

use super::groups::Groups;
use super::timeline::Timeline;
use super::weights::{WeightKind, Weights};
use crate::numeric::random::Key;
use crate::numeric::{Matrix, kernels};

#[derive(Clone)]
pub struct Sample {
    /// The columns, among whatever else was needed to make them.
    pub store: Matrix,
    /// The store's first row that is in the sample; earlier ones are lags and burn-in.
    pub first: usize,
    /// The store's column for each of the model's columns, as estimators read it.
    pub slots: Vec<usize>,
    /// The same before it was transformed; none if it is not.
    pub stated: Vec<usize>,
    /// The number of rows. See also [`Self::observations`].
    pub n: usize,
    /// Whether the rows are not observations, only a smaller matrix with the same cross-products.
    pub compressed: bool,
    /// The clusters of each variable that covariances cluster by.
    pub clusters: Vec<Groups>,
    /// `None` if the rows are one series, in order and without gaps.
    pub timeline: Option<Timeline>,
    pub weights: Option<Weights>,
    /// The stream for methods that are random themselves.
    pub key: Key,
}

impl Sample {
    pub fn empty() -> Self {
        Self::of_columns(Matrix::zeros(0, 0))
    }

    /// Independent rows that hold just the model's columns.
    pub fn of_columns(store: Matrix) -> Self {
        Self {
            first: 0,
            slots: (0..store.cols()).collect(),
            stated: Vec::new(),
            n: store.rows(),
            compressed: false,
            clusters: Vec::new(),
            timeline: None,
            weights: None,
            key: Key::new(0, 0),
            store,
        }
    }

    /// The same with weights. `fill` writes the model's column j as it is stated.
    pub fn transformed(
        rows: usize,
        columns: usize,
        mut fill: impl FnMut(usize, &mut [f64]),
        weights: Option<Weights>,
    ) -> Self {
        let is_plain = weights.is_none();
        let mut store = Matrix::scratch(rows, if is_plain { columns } else { 2 * columns });
        for j in 0..columns {
            fill(j, store.col_mut(j));
        }
        let mut sample = Self {
            weights,
            ..Self::of_columns(store)
        };
        if !is_plain {
            sample.stated = (0..columns).collect();
            sample.slots = (columns..2 * columns).collect();
            sample.transform();
        }
        sample
    }

    /// Makes the columns that estimators read from the stated ones: each row is multiplied by the
    /// root of its weight.
    pub fn transform(&mut self) {
        for (&slot, &stated) in self.slots.iter().zip(&self.stated) {
            let (out, column) = self.store.isolate(slot);
            let out = &mut out[self.first..];
            let values = &column(stated)[self.first..];
            match &self.weights {
                Some(weights) => kernels::multiply(out, values, &weights.roots),
                None => out.copy_from_slice(values),
            }
        }
    }

    /// The model's column `j`.
    #[inline(always)]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.store.col(self.slots[j])[self.first..]
    }

    /// The same before it was transformed.
    pub fn stated_column(&self, j: usize) -> &[f64] {
        &self
            .store
            .col(*self.stated.get(j).unwrap_or(&self.slots[j]))[self.first..]
    }

    /// The number of observations, of which a row with a frequency weight holds several.
    #[inline]
    pub fn observations(&self) -> usize {
        self.weights
            .as_ref()
            .map_or(self.n, |weights| weights.observations)
    }

    /// The observations that each row stands for, unless that is one.
    ///
    /// Every column then has the root of this as a factor. So the product of two columns is, in each
    /// row, the total over its observations.
    #[inline]
    pub fn frequencies(&self) -> Option<&[f64]> {
        let weights = self.weights.as_ref()?;
        (weights.kind == WeightKind::Frequency).then_some(&weights.values)
    }

    /// From each row's total to what one of its observations has.
    #[inline]
    pub fn per_observation(&self, mut totals: Matrix) -> Matrix {
        if let Some(frequencies) = self.frequencies() {
            for j in 0..totals.cols() {
                kernels::update(totals.col_mut(j), frequencies, |total, count| total / count);
            }
        }
        totals
    }

    /// Σ s s' over the observations, given each row's total of the scores s.
    pub fn outer_products(&self, totals: &Matrix) -> Matrix {
        match self.frequencies() {
            None => totals.gram(),
            Some(_) => totals.t() * self.per_observation(totals.clone()),
        }
    }

    /// A copy without some rows, which are in rising order.
    pub fn without(&self, removed: &[usize]) -> Self {
        let kept: Vec<usize> = (0..self.n)
            .filter(|row| removed.binary_search(row).is_err())
            .collect();
        let of_kept = |values: &[f64]| Matrix::vector(kept.len(), |i| values[kept[i]]);
        let weights = self
            .weights
            .as_ref()
            .map(|weights| Weights::new(weights.kind, &of_kept(&weights.values)));
        let fill = |j: usize, out: &mut [f64]| out.copy_from_slice(&of_kept(self.stated_column(j)));
        Self {
            clusters: self
                .clusters
                .iter()
                .map(|groups| groups.of_rows(&kept))
                .collect(),
            timeline: self
                .timeline
                .as_ref()
                .map(|timeline| timeline.of_rows(&kept)),
            key: self.key,
            ..Self::transformed(kept.len(), self.slots.len(), fill, weights)
        }
    }
}
