//! The wild restricted efficient bootstrap of the 2SLS t ratio (Davidson and MacKinnon 2010).
//!
//! Samples are built under the null, with a first stage that is estimated given the null's
//! residuals. Both equations' residuals take the same random sign, one for each observation or
//! cluster. The p-value is equal-tailed.

use super::sets::{self, CoefficientAxis, Curve};
use super::{AppliesTo, Evidence, Setup, TestMethod, TestOutcome};
use crate::error::{Error, Result};
use crate::estimate::families::kclass;
use crate::estimate::kernel::Kernel;
use crate::estimate::options::Options;
use crate::estimate::{Convention, Covariance, EquationSample, Failure};
use crate::numeric::kernels::{combine, multiply, update};
use crate::numeric::random::Key;
use crate::numeric::{Matrix, dot};

use crate::estimate::options::{Declaration, OptionKind};

pub const DRAWS: Declaration =
    Declaration::new("draws", OptionKind::Number, "The number of bootstrap samples; 399 by default.");

pub fn test(options: &Options, _: &Setup) -> Result<TestMethod> {
    let covariance = match options.convention.covariance {
        Covariance::Hac(_) => {
            return Err(
                Error::new("the wild bootstrap does not allow for serial correlation").help("use `ar` or `clr`")
            );
        }
        Covariance::Cluster(by) => Covariance::Cluster(by),
        Covariance::Classical | Covariance::Hc(_) => Covariance::Hc(0),
    };
    let convention = Convention { covariance, small_sample: false };
    let draws = options.number(DRAWS).unwrap_or(399.0);
    if draws.fract() != 0.0 || !(19.0..=1e6).contains(&draws) {
        return Err(options.fault(DRAWS, "`draws` must be a whole number from 19 to 1000000"));
    }
    Ok(TestMethod::new(AppliesTo::OnlyEndogenous, convention).along(move |case| {
        let equation = case.equation()?;
        let two_stage = -kclass::solve(equation, 1.0)?.point[equation.included];
        Ok(Box::new(Bootstrap {
            equation,
            kernel: convention.kernel(&case.factored.sample)?,
            draws: draws as usize,
            two_stage,
        }))
    }))
}

struct Bootstrap<'a> {
    equation: EquationSample<'a>,
    kernel: Kernel<'a>,
    draws: usize,
    /// The 2SLS estimate on the axis.
    two_stage: f64,
}

impl Bootstrap<'_> {
    /// The t ratio of the regressor `x` when the outcome less its null part is `u`.
    fn ratio(&self, x: &[f64], u: &[f64]) -> f64 {
        let (rows, included, excluded) = (self.equation.rows(), self.equation.included, self.equation.excluded);
        let slopes = Matrix::vector(excluded, |i| dot(rows.instrument(included + i), x));
        let (mut fitted, mut residuals) = (Matrix::scratch(x.len(), 1), Matrix::scratch(x.len(), 1));
        combine(&mut fitted, excluded, |i| (slopes[i], rows.instrument(included + i)));
        let moment = dot(&fitted, u);
        combine(&mut residuals, 2, |part| [(1.0, u), (-moment / slopes.norm_squared(), x)][part]);
        for i in 0..included {
            let part = dot(rows.instrument(i), &residuals);
            update(&mut residuals, rows.instrument(i), |residual, q| residual - part * q);
        }
        moment / self.kernel.meat(1, |_| (&fitted, &residuals))[0].sqrt()
    }
}

impl Curve for Bootstrap<'_> {
    fn axis(&self) -> CoefficientAxis {
        CoefficientAxis::of(self.equation)
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        // At infinity the residual is the regressor itself; the verdict has a limit, taken just short.
        const FAR: f64 = 1e6;
        let (equation, rows, axis) = (self.equation, self.equation.rows(), self.axis());
        let null = axis.direction(coefficient.clamp(axis.coefficient(-FAR), axis.coefficient(FAR)));
        let (x, u) = (rows.variable(equation.included), rows.residuals(&equation.point(&null)));
        let statistic = self.ratio(x, &u);

        let slope = equation.unexplained.bilinear(&[1.0, 0.0], &null) / equation.unexplained.bilinear(&null, &null);
        let mut signal = Matrix::scratch(x.len(), 1);
        combine(&mut signal, 2, |v| (f64::from(v == 0) - slope * null[v], rows.fitted(equation.included + v)));
        let noise = (equation.n() / equation.residual_df()).sqrt() * (Matrix::from_slice(x) - &signal);

        let mut generator = equation.factored.sample.key.child(Key::label("bootstrap")).generator();
        let [mut signs, mut new_x, mut new_u] = [(); 3].map(|()| Matrix::scratch(x.len(), 1));
        let mut below = 0;
        for _ in 0..self.draws {
            match self.kernel.clusters() {
                None => generator.fill_signs(&mut signs),
                Some(groups) => {
                    generator.fill_signs(&mut new_u.col_mut(0)[..groups.count()]);
                    groups.spread(&new_u, &mut signs);
                }
            }
            multiply(&mut new_u, &u, &signs);
            multiply(&mut new_x, &noise, &signs);
            update(&mut new_x, &signal, |noise, signal| noise + signal);
            below += usize::from(self.ratio(&new_x, &new_u) < statistic);
        }
        let p_value = 2.0 * (below.min(self.draws - below) + 1) as f64 / (self.draws + 1) as f64;
        Ok(TestOutcome { statistic, df: None, df2: None, evidence: Evidence::PValue(p_value.min(1.0)) })
    }

    fn boundaries(&self, alpha: f64) -> Result<Vec<f64>, Failure> {
        sets::search(self, alpha, 90, &[self.two_stage.atan()])
    }
}
