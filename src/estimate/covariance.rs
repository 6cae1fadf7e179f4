//! How the dependence and the unequal variances of the errors are allowed for.

use super::{EquationSample, Failure};
use crate::data::{Groups, Sample};
use crate::error::counted;
use crate::model::Model;
use crate::numeric::kernels::{self, BLOCK_ROWS, combine, update};
use crate::numeric::{Cholesky, Matrix, dot, qr};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Covariance {
    Classical,
    /// HC0 to HC3 of MacKinnon and White (1985).
    Hc(u8),
    /// By the model's cluster variable with this number.
    Cluster(usize),
    /// Newey and West (1987), with this many lags.
    Hac(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Convention {
    pub covariance: Covariance,
    pub small_sample: bool,
}

impl Convention {
    /// Homoskedastic and asymptotic.
    pub const CLASSICAL: Self = Self { covariance: Covariance::Classical, small_sample: false };

    pub fn is_classical(self) -> bool {
        self.covariance == Covariance::Classical
    }

    /// The covariance in words.
    pub fn covariance_name(self, model: &Model) -> String {
        match self.covariance {
            Covariance::Classical => "classical".into(),
            Covariance::Hc(kind) => format!("HC{kind}"),
            Covariance::Cluster(by) => format!("clustered by {}", model.clusters[by]),
            Covariance::Hac(lags) => format!("Newey-West with {}", counted(lags, "lag")),
        }
    }

    /// HC0 in place of classical, for methods whose point is to be robust.
    pub fn robust(self) -> Self {
        if self.is_classical() { Self { covariance: Covariance::Hc(0), ..self } } else { self }
    }

    /// For a test whose classical form corrects for degrees of freedom, whatever `small_sample` says.
    pub fn exact_if_classical(self) -> Self {
        Self { small_sample: self.small_sample || self.is_classical(), ..self }
    }

    /// The same without any correction for degrees of freedom.
    pub fn uncorrected(self) -> Self {
        let covariance = if self.covariance == Covariance::Hc(1) { Covariance::Hc(0) } else { self.covariance };
        Self { covariance, small_sample: false }
    }

    /// The factor on a variance when `coefficients` were estimated.
    pub fn inflation(self, sample: &Sample, coefficients: usize) -> f64 {
        let (n, left) = (sample.n as f64, sample.n as f64 - coefficients as f64);
        match self.covariance {
            Covariance::Hc(1) => n / left,
            Covariance::Hc(2..) => 1.0,
            _ if !self.small_sample => 1.0,
            Covariance::Cluster(by) => {
                let clusters = sample.clusters[by].count() as f64;
                clusters / (clusters - 1.0) * (n - 1.0) / left
            }
            _ => n / left,
        }
    }

    /// The degrees of freedom of Student's t; `None` for the normal.
    pub fn degrees_of_freedom(self, sample: &Sample, coefficients: usize) -> Option<f64> {
        self.degrees_for(sample.n, coefficients, |by| sample.clusters[by].count())
    }

    /// The same from the number of observations and the numbers of clusters.
    pub fn degrees_for(self, n: usize, coefficients: usize, clusters: impl Fn(usize) -> usize) -> Option<f64> {
        self.small_sample.then(|| match self.covariance {
            Covariance::Cluster(by) => clusters(by) as f64 - 1.0,
            _ => n as f64 - coefficients as f64,
        })
    }

    /// What multiplies each residual in a robust covariance of `count` coefficients. For HC2 and
    /// HC3 the leverages are those of the columns that stand in for the regressors.
    pub fn scale<'a>(
        self,
        sample: &Sample,
        count: usize,
        column: impl Fn(usize) -> &'a [f64],
    ) -> Result<Scale, Failure> {
        let Covariance::Hc(kind @ 2..) = self.covariance else {
            return Ok(Scale::Uniform(self.inflation(sample, count).sqrt()));
        };
        let factor = Cholesky::new(&kernels::gram(count, &column)).ok_or(Failure::NotIdentified)?;
        let root = qr::invert_upper(&factor.upper());
        let (mut scale, mut direction) = (Matrix::vector(sample.n, |_| 1.0), Matrix::scratch(sample.n, 1));
        for j in 0..count {
            combine(&mut direction, j + 1, |i| (root[(i, j)], column(i)));
            update(&mut scale, &direction, |rest, q| rest - q * q);
        }
        if scale.iter().any(|rest| *rest < FULL_LEVERAGE) {
            return Err(Failure::FullLeverage);
        }
        scale.iter_mut().for_each(|rest| *rest = 1.0 / if kind == 2 { rest.sqrt() } else { *rest });
        Ok(Scale::ByRow(scale))
    }

    pub fn kernel(self, sample: &Sample) -> Result<Kernel<'_>, Failure> {
        let dependence = match self.covariance {
            Covariance::Cluster(by) if sample.clusters[by].count() < 2 => {
                return Err(Failure::FewClusters);
            }
            Covariance::Cluster(by) => Dependence::Clusters(&sample.clusters[by]),
            Covariance::Hac(lags @ 1..) => Dependence::Serial(lags),
            _ => Dependence::None,
        };
        Ok(Kernel { n: sample.n, dependence, centred: false })
    }

    /// The covariance of Z'u for one equation's residuals at `point` and as many columns Z as it
    /// has regressors.
    pub fn meat<'a>(
        self,
        equation: EquationSample,
        point: &[f64],
        column: impl Fn(usize) -> &'a [f64],
    ) -> Result<Matrix, Failure> {
        let (sample, count) = (&equation.factored.sample, equation.regressors());
        if self.is_classical() {
            return Ok(self.error_variance(equation, point) * kernels::gram(count, column));
        }
        let residuals = self.scale(sample, count, &column)?.apply(equation.rows().residuals(point));
        Ok(self.kernel(sample)?.meat(count, |j| (column(j), &residuals)))
    }

    pub fn error_variance(self, equation: EquationSample, point: &[f64]) -> f64 {
        dot(point, point) / equation.n() * self.inflation(&equation.factored.sample, equation.regressors())
    }
}

/// One less a leverage that is one but for rounding.
pub const FULL_LEVERAGE: f64 = 1e-10;

/// A correction of residuals for the coefficients that were fitted.
pub enum Scale {
    Uniform(f64),
    ByRow(Matrix),
}

impl Scale {
    pub fn apply(&self, mut residuals: Matrix) -> Matrix {
        match self {
            Self::Uniform(1.0) => residuals,
            Self::Uniform(factor) => *factor * residuals,
            Self::ByRow(factors) => {
                update(&mut residuals, factors, |residual, factor| residual * factor);
                residuals
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Dependence<'a> {
    None,
    Clusters(&'a Groups),
    Serial(usize),
}

/// The n by n matrix K, never formed, that says which observations may be correlated: the
/// covariance of the column sums of scores F is F'KF.
#[derive(Clone, Copy)]
pub struct Kernel<'a> {
    n: usize,
    dependence: Dependence<'a>,
    /// Whether scores are taken about their means.
    pub centred: bool,
}

impl<'a> Kernel<'a> {
    pub fn is_identity(&self) -> bool {
        matches!(self.dependence, Dependence::None) && !self.centred
    }

    pub fn clusters(&self) -> Option<&'a Groups> {
        if let Dependence::Clusters(groups) = self.dependence { Some(groups) } else { None }
    }

    /// Factors a covariance of moments that is to be inverted.
    pub fn factor(&self, covariance: &Matrix) -> Result<Cholesky, Failure> {
        if self.clusters().is_some_and(|groups| groups.count() <= covariance.rows()) {
            return Err(Failure::FewClusters);
        }
        Cholesky::with_tolerance(covariance, 1e-11).ok_or(Failure::Singular)
    }

    /// F'KF, where column j of F is the product of the two columns `score(j)`.
    ///
    /// K is the cross-product of sums over units: single rows, clusters, or, for Bartlett's
    /// weights, moving windows of lags + 1 rows. So the result is never indefinite.
    pub fn meat<'b>(&self, width: usize, score: impl Fn(usize) -> (&'b [f64], &'b [f64])) -> Matrix {
        let (units, divisor) = match self.dependence {
            Dependence::None => (self.n, 1),
            Dependence::Clusters(groups) => (groups.count(), 1),
            Dependence::Serial(lags) => (self.n + lags, lags + 1),
        };
        let means =
            Matrix::vector(width, |j| if self.centred { dot(score(j).0, score(j).1) / self.n as f64 } else { 0.0 });
        let mut meat = Matrix::zeros(width, width);
        for start in (0..units).step_by(BLOCK_ROWS) {
            let mut block = Matrix::scratch(BLOCK_ROWS.min(units - start), width);
            for j in 0..width {
                let ((x, y), out) = (score(j), block.col_mut(j));
                if self.is_identity() {
                    kernels::multiply(out, &x[start..], &y[start..]);
                } else {
                    self.sum_units(start, |row| x[row] * y[row] - means[j], out);
                }
            }
            kernels::add_gram(&mut meat, |j| block.col(j));
        }
        1.0 / divisor as f64 * meat
    }

    fn sum_units(&self, start: usize, value: impl Fn(usize) -> f64, out: &mut [f64]) {
        let units = (start..).zip(out);
        match self.dependence {
            Dependence::None => units.for_each(|(row, out)| *out = value(row)),
            Dependence::Clusters(groups) => {
                units.for_each(|(group, out)| *out = groups.members(group).iter().map(|&row| value(row)).sum());
            }
            Dependence::Serial(lags) => {
                let value = |row: usize| if row < self.n { value(row) } else { 0.0 };
                let mut window: f64 = (start.saturating_sub(lags)..start).map(value).sum();
                for (last, out) in units {
                    *out = window + value(last);
                    window = *out - last.checked_sub(lags).map_or(0.0, value);
                }
            }
        }
    }

    /// K x.
    pub fn apply(&self, x: Matrix) -> Matrix {
        let centre = |mut x: Matrix| {
            let mean = if self.centred { x.iter().sum::<f64>() / self.n as f64 } else { return x };
            x.iter_mut().for_each(|value| *value -= mean);
            x
        };
        let mut x = centre(x);
        match self.dependence {
            Dependence::None => {}
            Dependence::Clusters(groups) => {
                let mut sums = Matrix::scratch(groups.count(), 1);
                self.sum_units(0, |row| x[row], &mut sums);
                groups.spread(&sums, &mut x);
            }
            Dependence::Serial(lags) => {
                let mut windows = Matrix::scratch(self.n + lags, 1);
                self.sum_units(0, |row| x[row], &mut windows);
                x = Matrix::vector(self.n, |row| {
                    windows.col(0)[row..=row + lags].iter().sum::<f64>() / (lags + 1) as f64
                });
            }
        }
        centre(x)
    }
}
