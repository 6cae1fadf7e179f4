//! The tF test (Lee, McCrary, Moreira and Porter 2022): the 2SLS t ratio against a critical value
//! that falls as the first-stage F rises. It is for one regressor and one instrument.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use super::method::{AppliesTo, Setup, TestMethod};
use super::outcome::TestOutcome;
use super::sets::{CoefficientAxis, Curve};
use super::strength::first_stage_f;
use crate::error::{Error, Result};
use crate::estimate::families::kclass;
use crate::estimate::options::Options;
use crate::estimate::{EquationGroup, Failure};
use crate::numeric::distribution::{normal_cdf, normal_quantile};

/// The sizes for which the authors establish the test.
const LEAST_ALPHA: f64 = 0.01;
const GREATEST_ALPHA: f64 = 0.05;
/// By this much may 1 − level miss them, which is far more than its rounding.
const ALPHA_SLACK: f64 = 1e-9;
/// The recursion starts this far above z, where the expansion's next term is negligible.
const FIRST_OFFSET: f64 = 1e-3;
/// It is run from this many starts, whose values lie close enough for linear interpolation.
const STARTS: usize = 1000;

fn is_established(alpha: f64) -> bool {
    (LEAST_ALPHA - ALPHA_SLACK..=GREATEST_ALPHA + ALPHA_SLACK).contains(&alpha)
}

pub fn test(options: &Options, setup: &Setup) -> Result<TestMethod> {
    let alpha = setup.alpha;
    if !is_established(alpha) {
        return Err(Error::new(
            "tF critical values are established only for levels from 0.95 to 0.99",
        ));
    }
    // Most models have no equation that the test applies to, and so need no table.
    let table = LazyLock::new(move || TfTable::kept(alpha));
    let convention = options.convention;
    let test = TestMethod::new(AppliesTo::JustIdentified, convention);
    Ok(test.along(move |input| {
        let equation = input.equation()?;
        if equation.excluded != 1 {
            return Err(Failure::InstrumentCount);
        }
        let group = EquationGroup::new(input.factored, &[equation.index])?;
        let two_stage = kclass::estimate(&group, 1.0, 1.0, convention)?.complete()?;
        let strength = first_stage_f(equation, 0, convention)?.statistic;
        let term = equation.stated.layout.endogenous_terms()[0];
        Ok(Box::new(TRatio {
            axis: CoefficientAxis::of(equation),
            estimate: two_stage.coefficients[term],
            std_error: two_stage.std_error(term),
            critical: table.at(strength),
        }))
    }))
}

struct TRatio {
    axis: CoefficientAxis,
    estimate: f64,
    std_error: f64,
    critical: f64,
}

impl Curve for TRatio {
    fn axis(&self) -> CoefficientAxis {
        self.axis
    }

    fn at(&self, coefficient: f64) -> Result<TestOutcome, Failure> {
        let statistic = (self.estimate - coefficient) / self.std_error;
        Ok(TestOutcome::with_verdict(
            statistic,
            statistic.abs() > self.critical,
        ))
    }

    fn boundaries(&self, _: f64) -> Result<Vec<f64>, Failure> {
        let reach = self.critical * self.std_error;
        Ok(vec![
            self.axis.place_of(self.estimate - reach),
            self.axis.place_of(self.estimate + reach),
        ])
    }
}

/// The critical value as a function of f, the root of F.
///
/// The worst case has perfectly correlated errors, where t = f (f - f0) / f0 for f ~ N(f0, 1). The
/// function is the one that rejects with probability alpha there for every f0. Given its value at
/// the negative end of an acceptance interval, that fixes f0, the positive end, and the value
/// there. Repeating the step carries the known expansion near f = z outwards.
pub struct TfTable {
    alpha: f64,
    /// In rising order of f.
    knots: Vec<Knot>,
}

struct Knot {
    f: f64,
    /// The reciprocal of the squared critical value, which is nearly linear in f.
    precision: f64,
}

/// The critical value of |t| at a value of f.
#[derive(Clone, Copy)]
struct TfPoint {
    f: f64,
    critical: f64,
}

impl TfPoint {
    /// The expansion of the critical value just above f = z.
    fn expanded(f: f64, z: f64) -> Self {
        let q = z * z;
        let square = q.powi(3) / (f * f - q) - (3.0 * q - q * q / 2.0 + q.powi(3) / 6.0);
        Self {
            f,
            critical: square.sqrt(),
        }
    }

    /// The positive end of the acceptance interval whose negative end is at −f.
    fn next(self, alpha: f64) -> Option<Self> {
        let Self { f, critical } = self;
        let centre = f * f / (critical - f);
        let far = centre + normal_quantile(1.0 - alpha + normal_cdf(-f - centre));
        (critical > f && far > f).then_some(Self {
            f: far,
            critical: far * (far - centre) / centre,
        })
    }
}

impl TfTable {
    /// The table for a level, which all the cells of a run share; `None` outside 1% to 5%.
    pub fn shared(alpha: f64) -> Option<Arc<Self>> {
        is_established(alpha).then(|| Self::kept(alpha))
    }

    fn kept(alpha: f64) -> Arc<Self> {
        static MADE: Mutex<Vec<Arc<TfTable>>> = Mutex::new(Vec::new());
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(table) = made.iter().find(|table| table.alpha == alpha) {
            return table.clone();
        }
        let table = Arc::new(Self::new(alpha));
        made.push(table.clone());
        table
    }

    fn new(alpha: f64) -> Self {
        let z = -normal_quantile(alpha / 2.0);
        let first = z + FIRST_OFFSET;
        let second = TfPoint::expanded(first, z)
            .next(alpha)
            .map_or(first, |next| next.f);
        let mut points = Vec::new();
        for i in 0..STARTS {
            let start = TfPoint::expanded(first + (second - first) * i as f64 / STARTS as f64, z);
            points.extend(std::iter::successors(Some(start), |point| {
                point.next(alpha)
            }));
        }
        points.sort_by(|a, b| a.f.total_cmp(&b.f));

        // The value stops falling at z, or once the hump would reject too.
        let mut table = Self {
            alpha,
            knots: vec![Knot {
                f: z,
                precision: 0.0,
            }],
        };
        for point in points {
            if table.hump_rejects(point) {
                break;
            }
            table.knots.push(Knot {
                f: point.f,
                precision: point.critical.powi(-2),
            });
            if point.critical <= z {
                table.knots.push(Knot {
                    f: point.f,
                    precision: 1.0 / (z * z),
                });
                break;
            }
        }
        table
    }

    /// Whether |t| passes the critical value on its hump between 0 and f0, for the f0 whose
    /// acceptance interval ends at this point. It could only between 0.6 f0 and f0.
    fn hump_rejects(&self, end: TfPoint) -> bool {
        let centre = end.f * end.f / (end.f + end.critical);
        (30..50).any(|fiftieths| {
            let f = centre * f64::from(fiftieths) / 50.0;
            f * (centre - f) / centre > self.at(f * f)
        })
    }

    /// The critical value of |t|; infinite where F is too small for any to do.
    pub fn at(&self, first_stage_f: f64) -> f64 {
        let f = first_stage_f.sqrt();
        let next = self.knots.partition_point(|knot| knot.f <= f);
        if next == 0 {
            return f64::INFINITY;
        }
        let below = &self.knots[next - 1];
        let mut precision = below.precision;
        if let Some(above) = self.knots.get(next) {
            precision += (above.precision - below.precision) * (f - below.f) / (above.f - below.f);
        }
        1.0 / precision.max(0.0).sqrt()
    }
}
