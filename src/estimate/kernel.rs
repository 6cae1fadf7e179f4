//! Which observations may be correlated, and the meat of a sandwich covariance that follows.

use super::failure::Failure;
use crate::data::{Groups, Sample, Timeline};
use crate::numeric::kernels::{self, BLOCK_ROWS};
use crate::numeric::{Cholesky, Matrix, dot};

/// A covariance of moments is singular if a pivot keeps less than this share of its diagonal entry.
/// The entries are sums over all rows, and so carry more rounding than a plain factorisation allows
/// for.
pub const SINGULAR_COVARIANCE: f64 = 1e-11;

#[derive(Clone, Copy)]
pub(super) enum Dependence<'a> {
    None,
    Clusters(&'a Groups),
    /// Rows that share either of two clusters.
    TwoWay([&'a Groups; 2]),
    /// Bartlett's weights, over this many lags.
    Serial(usize),
    /// The same for rows that are not simply one period after another.
    Dated(usize, &'a Timeline),
}

/// The n by n matrix K, never formed, that says which observations may be correlated: the
/// covariance of the column sums of scores F is F'KF.
///
/// K is the cross-product of sums over units: single rows, clusters, or, for Bartlett's weights,
/// moving windows of lags + 1 rows. So F'KF is never indefinite, but for two-way clusters,
/// whose K is that of the first, plus that of the second, less that of their intersections.
///
/// Under frequency weights a row of F is the total of f equal scores. If they are independent, K
/// has 1/f on its diagonal.
#[derive(Clone, Copy)]
pub struct Kernel<'a> {
    n: usize,
    observations: f64,
    frequencies: Option<&'a [f64]>,
    dependence: Dependence<'a>,
    /// Whether scores are taken about their means.
    pub centred: bool,
}

impl<'a> Kernel<'a> {
    pub(super) fn new(sample: &'a Sample, dependence: Dependence<'a>) -> Self {
        Self {
            n: sample.n,
            observations: sample.observations() as f64,
            frequencies: sample.frequencies(),
            dependence,
            centred: false,
        }
    }

    pub fn is_identity(&self) -> bool {
        matches!(self.dependence, Dependence::None) && !self.centred && self.frequencies.is_none()
    }

    /// The observations in a row.
    #[inline]
    fn frequency(&self, row: usize) -> f64 {
        self.frequencies.map_or(1.0, |frequencies| frequencies[row])
    }

    /// Whether K only sums over single rows or over clusters.
    pub fn is_by_units(&self) -> bool {
        matches!(self.dependence, Dependence::None | Dependence::Clusters(_)) && !self.centred
    }

    pub fn clusters(&self) -> Option<&'a Groups> {
        if let Dependence::Clusters(groups) = self.dependence {
            Some(groups)
        } else {
            None
        }
    }

    /// Factors a covariance of moments that is to be inverted.
    pub fn factor(&self, covariance: &Matrix) -> Result<Cholesky, Failure> {
        if self
            .clusters()
            .is_some_and(|groups| groups.count() <= covariance.rows())
        {
            return Err(Failure::FewClusters);
        }
        Cholesky::with_tolerance(covariance, SINGULAR_COVARIANCE).ok_or(Failure::Singular)
    }

    /// F'KF, where column j of F is the product of the two columns `score(j)`.
    pub fn meat<'b>(
        &self,
        width: usize,
        score: impl Fn(usize) -> (&'b [f64], &'b [f64]),
    ) -> Matrix {
        self.meat_of_any(width, &score)
    }

    /// Compiled once, and not for each caller.
    fn meat_of_any<'b>(
        &self,
        width: usize,
        score: &dyn Fn(usize) -> (&'b [f64], &'b [f64]),
    ) -> Matrix {
        let (units, divisor) = match self.dependence {
            Dependence::None => (self.n, 1),
            Dependence::Clusters(groups) => (groups.count(), 1),
            Dependence::Serial(lags) => (self.n + lags, lags + 1),
            Dependence::Dated(..) | Dependence::TwoWay(_) => {
                return self.meat_by_columns(width, score);
            }
        };
        let mut means = Matrix::zeros(width, 1);
        if self.centred {
            for j in 0..width {
                let (x, y) = score(j);
                means[j] = dot(x, y) / self.observations;
            }
        }
        let mut meat = Matrix::zeros(width, width);
        for start in (0..units).step_by(BLOCK_ROWS) {
            let mut block = Matrix::scratch(BLOCK_ROWS.min(units - start), width);
            for j in 0..width {
                let (x, y) = score(j);
                if self.is_identity() {
                    kernels::multiply(block.col_mut(j), &x[start..], &y[start..]);
                } else if let Some(counts) = self.frequencies {
                    self.sum_units(
                        start,
                        |row| x[row] * y[row] - counts[row] * means[j],
                        block.col_mut(j),
                    );
                } else {
                    self.sum_units(start, |row| x[row] * y[row] - means[j], block.col_mut(j));
                }
            }
            kernels::add_gram(&mut meat, |j| block.col(j));
        }
        1.0 / divisor as f64 * meat
    }

    /// The same from K times each column, where no sums over units make it.
    fn meat_by_columns<'b>(
        &self,
        width: usize,
        score: impl Fn(usize) -> (&'b [f64], &'b [f64]),
    ) -> Matrix {
        let mut meat = Matrix::zeros(width, width);
        let mut product = Matrix::scratch(self.n, 1);
        for j in 0..width {
            let (x, y) = score(j);
            kernels::multiply(&mut product, x, y);
            let applied = self.apply(product.clone());
            for i in 0..=j {
                let (x, y) = score(i);
                kernels::multiply(&mut product, x, y);
                meat[(i, j)] = dot(&product, &applied);
                meat[(j, i)] = meat[(i, j)];
            }
        }
        meat
    }

    /// Fills `out` with the sums of `value(row)` over the units from `start` on.
    fn sum_units(&self, start: usize, value: impl Fn(usize) -> f64, out: &mut [f64]) {
        match self.dependence {
            Dependence::None | Dependence::Dated(..) | Dependence::TwoWay(_) => {
                for (row, sum) in (start..).zip(out) {
                    *sum = value(row) / self.frequency(row).sqrt();
                }
            }
            Dependence::Clusters(groups) => {
                for (group, sum) in (start..).zip(out) {
                    *sum = groups.members(group).iter().map(|&row| value(row)).sum();
                }
            }
            Dependence::Serial(lags) => {
                let mut window: f64 = (start.saturating_sub(lags)..start.min(self.n))
                    .map(&value)
                    .sum();
                for (last, sum) in (start..).zip(out) {
                    if last < self.n {
                        window += value(last);
                    }
                    *sum = window;
                    if last >= lags {
                        window -= value(last - lags);
                    }
                }
            }
        }
    }

    /// K x.
    pub fn apply(&self, mut x: Matrix) -> Matrix {
        if self.centred {
            let mean = x.iter().sum::<f64>() / self.observations;
            for (row, value) in x.iter_mut().enumerate() {
                *value -= self.frequency(row) * mean;
            }
        }
        match self.dependence {
            Dependence::None => {
                if let Some(frequencies) = self.frequencies {
                    kernels::update(&mut x, frequencies, |total, count| total / count);
                }
            }
            Dependence::TwoWay([first, second]) => x = sharing_either(first, second, &x),
            Dependence::Dated(lags, timeline) => x = timeline.smoothed(&x, lags),
            Dependence::Clusters(groups) => {
                let mut sums = Matrix::scratch(groups.count(), 1);
                self.sum_units(0, |row| x[row], &mut sums);
                groups.spread(&sums, &mut x);
            }
            Dependence::Serial(lags) => {
                let mut windows = Matrix::scratch(self.n + lags, 1);
                self.sum_units(0, |row| x[row], &mut windows);
                for row in 0..self.n {
                    x[row] =
                        windows.col(0)[row..=row + lags].iter().sum::<f64>() / (lags + 1) as f64;
                }
            }
        }
        if self.centred {
            let total: f64 = x
                .iter()
                .enumerate()
                .map(|(row, value)| self.frequency(row) * value)
                .sum();
            let mean = total / self.observations;
            for value in x.iter_mut() {
                *value -= mean;
            }
        }
        x
    }
}

/// For each row, the sum of x over the rows that share its first cluster or its second.
fn sharing_either(first: &Groups, second: &Groups, x: &[f64]) -> Matrix {
    let mut sums = Matrix::scratch(x.len(), 1);
    let mut labels = Matrix::scratch(x.len(), 1);
    for group in 0..second.count() {
        let total: f64 = second.members(group).iter().map(|&row| x[row]).sum();
        for &row in second.members(group) {
            sums[row] = total;
            labels[row] = group as f64;
        }
    }
    // The sums over one first cluster's intersections, by the label of the second.
    let mut shared = Matrix::zeros(second.count(), 1);
    for group in 0..first.count() {
        let members = first.members(group);
        let mut total = 0.0;
        for &row in members {
            total += x[row];
            shared[labels[row] as usize] += x[row];
        }
        for &row in members {
            sums[row] += total - shared[labels[row] as usize];
        }
        for &row in members {
            shared[labels[row] as usize] = 0.0;
        }
    }
    sums
}
