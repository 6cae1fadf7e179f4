//! The tF test (Lee, McCrary, Moreira and Porter 2022): the 2SLS t ratio against a critical value
//! that falls as the first-stage F rises. It is for one regressor and one instrument.

use std::sync::{Arc, Mutex};

use super::sets::{CoefficientAxis, Curve};
use super::strength::first_stage_f;
use super::{AppliesTo, Evidence, Setup, TestMethod, TestOutcome};
use crate::error::{Error, Result};
use crate::estimate::families::kclass;
use crate::estimate::options::Options;
use crate::estimate::{EquationGroup, Failure};
use crate::numeric::Matrix;
use crate::numeric::distribution::{normal_cdf, normal_quantile};

pub fn test(options: &Options, setup: &Setup) -> Result<TestMethod> {
    let unknown = || Error::new("tF critical values are established only for levels from 0.95 to 0.99");
    let (convention, critical) = (options.convention, CriticalValues::shared(setup.alpha).ok_or_else(unknown)?);
    let test = TestMethod::new(AppliesTo::OnlyEndogenous, convention).along(move |case| {
        let equation = case.equation()?;
        if equation.excluded != 1 {
            return Err(Failure::InstrumentCount);
        }
        let estimate = kclass::estimate(&EquationGroup::new(case.factored, &[equation.index])?, 1.0, 1.0, convention)?
            .complete()?;
        let strength = first_stage_f(equation, &Matrix::from_slice(&[1.0, 0.0]), 1, convention)?.statistic;
        let term = equation.stated.layout.endogenous_terms()[0];
        let (estimate, std_error) = (estimate.coefficients[term], estimate.std_error(term));
        Ok(Box::new(Ratio {
            axis: CoefficientAxis::of(equation),
            estimate,
            std_error,
            critical: critical.at(strength),
        }))
    });
    Ok(TestMethod { just_identified: true, ..test })
}

struct Ratio {
    axis: CoefficientAxis,
    estimate: f64,
    std_error: f64,
    critical: f64,
}

impl Curve for Ratio {
    fn axis(&self) -> CoefficientAxis {
        self.axis
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        let statistic = (self.estimate - coefficient) / self.std_error;
        Ok(TestOutcome { statistic, df: None, df2: None, evidence: Evidence::Rejects(statistic.abs() > self.critical) })
    }

    fn boundaries(&self, _: f64) -> Result<Vec<f64>, Failure> {
        let bound =
            |sign: f64| (self.estimate + sign * self.critical * self.std_error - self.axis.centre) / self.axis.unit;
        Ok(vec![bound(-1.0), bound(1.0)])
    }
}

/// The critical value as a function of f, the root of F.
///
/// The worst case has perfectly correlated errors, where t = f (f - f0) / f0 for f ~ N(f0, 1). The
/// function is the one that rejects with probability alpha there for every f0. Given its value at
/// the negative end of an acceptance interval, that fixes f0, the positive end, and the value
/// there. Repeating the step carries the known expansion near f = z outwards.
pub struct CriticalValues {
    /// Rising values of f with the reciprocal of the squared critical value, which is nearly linear.
    knots: Vec<(f64, f64)>,
}

impl CriticalValues {
    /// The table for a level, which all the cells of a run share; `None` outside 1% to 5%.
    pub fn shared(alpha: f64) -> Option<Arc<Self>> {
        static MADE: Mutex<Vec<(f64, Arc<CriticalValues>)>> = Mutex::new(Vec::new());
        if !(0.01 - 1e-9..=0.05 + 1e-9).contains(&alpha) {
            return None;
        }
        let mut made = MADE.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let Some((_, table)) = made.iter().find(|entry| entry.0 == alpha) {
            return Some(table.clone());
        }
        made.push((alpha, Arc::new(Self::new(alpha))));
        made.last().map(|entry| entry.1.clone())
    }

    fn new(alpha: f64) -> Self {
        const STARTS: usize = 1000;
        let z = -normal_quantile(alpha / 2.0);
        let q = z * z;
        let expansion = |f: f64| (q.powi(3) / (f * f - q) - (3.0 * q - q * q / 2.0 + q.powi(3) / 6.0)).sqrt();
        let step = |&(f, critical): &(f64, f64)| {
            let centre = f * f / (critical - f);
            let far = centre + normal_quantile(1.0 - alpha + normal_cdf(-f - centre));
            (critical > f && far > f).then_some((far, far * (far - centre) / centre))
        };
        let first = z + 1e-3;
        let second = step(&(first, expansion(first))).map_or(first, |next| next.0);
        let starts = (0..STARTS).map(|i| first + (second - first) * i as f64 / STARTS as f64);
        let mut points: Vec<(f64, f64)> =
            starts.flat_map(|f| std::iter::successors(Some((f, expansion(f))), step)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut table = Self { knots: vec![(z, 0.0)] };
        // The value stops falling at z, or once the hump of |t| between 0 and f0 would reject too.
        for (f, critical) in points {
            let centre = f * f / (f + critical);
            let hump_rejects = (30..50)
                .map(|percent| centre * f64::from(percent) / 50.0)
                .any(|x| x * (centre - x) / centre > table.at(x * x));
            if hump_rejects {
                break;
            }
            table.knots.push((f, critical.powi(-2)));
            if critical <= z {
                table.knots.push((f, 1.0 / q));
                break;
            }
        }
        table
    }

    /// The critical value of |t|; infinite where F is too small for any to do.
    pub fn at(&self, first_stage_f: f64) -> f64 {
        let f = first_stage_f.sqrt();
        let above = self.knots.partition_point(|knot| knot.0 <= f);
        let Some(&(low, value)) = above.checked_sub(1).map(|below| &self.knots[below]) else {
            return f64::INFINITY;
        };
        let rise = self.knots.get(above).map_or(0.0, |&(high, next)| (next - value) * (f - low) / (high - low));
        1.0 / (value + rise).max(0.0).sqrt()
    }
}
