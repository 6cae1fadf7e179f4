//! Jackknife IV: each observation's instrument is a first-stage fit that leaves it out.
//!
//! With leverages h, that fit is (PX − hX) / (1 − h). Every estimator here is IV with as many
//! such instruments as regressors, and has that IV estimator's covariance.

use super::kclass;
use crate::error::Result;

use crate::estimate::covariance::FULL_LEVERAGE;
use crate::estimate::options::{Declaration, OptionKind, Options};
use crate::estimate::{Convention, EquationGroup, EquationSample, Estimate, Failure, Method};
use crate::numeric::qr::divide_by_upper;
use crate::numeric::{Matrix, dot, lu};

pub const PARTIALLED: Declaration = Declaration::new(
    "partialled",
    OptionKind::Flag,
    "Take the exogenous regressors out of the outcome too.",
);

/// An exactly identified IV estimator.
struct Instrumentation {
    /// A column for each regressor.
    instruments: Matrix,
    /// The matrix K of the estimating equations K a = 0.
    conditions: Matrix,
}

impl Instrumentation {
    /// The conditions that the instruments be orthogonal to the residuals.
    fn new(equation: EquationSample, instruments: Matrix) -> Self {
        let size = equation.regressors();
        let rows = equation.rows();
        let conditions = Matrix::from_fn(size, size + 1, |i, r| {
            dot(instruments.col(i), rows.variable(r))
        });
        Self {
            instruments,
            conditions,
        }
    }
}

type Instrumenting = fn(EquationSample) -> Result<Instrumentation, Failure>;

fn method(options: &Options, instrumenting: Instrumenting) -> Method {
    let convention = options.convention;
    Method::new(convention, move |group| {
        estimate(group, instrumenting, convention)
    })
    .reading_rows()
}

/// b = (Z'X)⁻¹ Z'y.
fn estimate(
    group: &EquationGroup,
    instrumenting: Instrumenting,
    convention: Convention,
) -> Result<Estimate, Failure> {
    let equation = group.instrumented()?.only();
    if !equation.order_holds() {
        return Err(Failure::NotIdentified);
    }
    let size = equation.regressors();
    let Instrumentation {
        instruments,
        conditions,
    } = instrumenting(equation)?;
    let bread = lu::invert(&conditions.corner(size))
        .ok_or(Failure::NotIdentified)?
        .matrix;
    let point = group.point(&-(&bread * conditions.columns(size..size + 1)));
    let meat = equation.meat(convention, &point, |j| instruments.col(j));
    group.estimate_if_known(&point, meat.map(|meat| bread.sandwich(&meat)))
}

/// Angrist, Imbens and Krueger (1999).
pub fn jive1(options: &Options) -> Result<Method> {
    Ok(method(options, |equation| {
        let rows = equation.rows();
        let leverages = below_one(equation.leverages(equation.instruments())?)?;
        let instruments = Matrix::from_fn(rows.len(), equation.regressors(), |i, r| {
            leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i])
        });
        Ok(Instrumentation::new(equation, instruments))
    }))
}

/// Their second estimator, which does not divide by 1 − h.
pub fn jive2(options: &Options) -> Result<Method> {
    Ok(method(options, |equation| {
        let rows = equation.rows();
        let leverages = equation.leverages(equation.instruments())?;
        let instruments = Matrix::from_fn(rows.len(), equation.regressors(), |i, r| {
            rows.fitted(r)[i] - leverages[i] * rows.variable(r)[i]
        });
        Ok(Instrumentation::new(equation, instruments))
    }))
}

/// Ackerberg and Devereux (2009): JIVE1 after the exogenous regressors are partialled out.
pub fn ijive(options: &Options) -> Result<Method> {
    Ok(method(options, |equation| {
        let rows = equation.rows();
        let leverages = below_one(equation.partial_leverages())?;
        let instruments = beside_exogenous(equation, |i, r| {
            leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i])
        });
        Ok(Instrumentation::new(equation, instruments))
    }))
}

/// Kolesar (2013): the leave-out fit on all instruments less that on the exogenous regressors W.
/// It instruments y − Yb as it stands, and W's coefficients follow by OLS. The instrument is not
/// orthogonal to W, so b depends on those coefficients, unless W is `partialled` out of y − Yb.
pub fn ujive(options: &Options) -> Result<Method> {
    if options.flag(PARTIALLED) {
        return Ok(method(options, ujive_partialled));
    }
    Ok(method(options, ujive_as_published).cautioning(ujive_origin))
}

fn ujive_partialled(equation: EquationSample) -> Result<Instrumentation, Failure> {
    let rows = equation.rows();
    let of_all = below_one(equation.leverages(equation.instruments())?)?;
    let of_exogenous = equation.leverages(equation.included)?;
    let instruments = beside_exogenous(equation, |i, r| {
        let own = rows.variable(r)[i];
        // V is orthogonal to W, so its fit on W is zero.
        leave_out(rows.fitted(r)[i], own, of_all[i]) - leave_out(0.0, own, of_exogenous[i])
    });
    Ok(Instrumentation::new(equation, instruments))
}

fn ujive_as_published(equation: EquationSample) -> Result<Instrumentation, Failure> {
    let Instrumentation {
        instruments,
        conditions,
    } = ujive_partialled(equation)?;
    let factor = &equation.coordinates().factor;
    // In the data's units, the conditions of the endogenous regressors leave W out.
    let mut in_units = conditions * factor;
    for j in 0..equation.included {
        in_units.col_mut(j)[equation.included..equation.regressors()].fill(0.0);
    }
    Ok(Instrumentation {
        instruments,
        conditions: divide_by_upper(in_units, factor),
    })
}

/// Says so where the part f = Wg of the outcome adds much noise that UJIVE's standard error omits.
///
/// With the instrument Gx, that noise is x'G'f beside the usual x'G'u. Their variances are about
/// the sums over i of (x_i (G'f)_i)² and of ((Gx)_i u_i)².
fn ujive_origin(group: &EquationGroup) -> Option<String> {
    /// A variance that is a tenth too small turns a coverage of 0.95 into one of 0.94.
    const NEGLIGIBLE: f64 = 0.1;
    let equation = group.instrumented().ok()?.only();
    let rows = equation.rows();
    let included = equation.included;
    let factor = &equation.coordinates().factor;
    let point = kclass::solve(equation, 1.0).ok()?.point;
    let residuals = rows.residuals(&point);
    let in_units = lu::invert(factor)?.matrix * &point;
    let exogenous_part =
        rows.combine_instruments(&(factor.corner(included) * in_units.block(0..included, 0..1)));
    let instruments = ujive_partialled(equation).ok()?.instruments;
    let through_instrument =
        transposed_leave_out(equation, equation.instruments(), &exogenous_part)?
            - transposed_leave_out(equation, included, &exogenous_part)?;
    // Σ (a_i b_i)².
    let squared_products = |a: &[f64], b: &[f64]| {
        equation
            .sample()
            .outer_products(&Matrix::from_slice(a).times_each(b))[0]
    };
    for r in included..equation.regressors() {
        let omitted = squared_products(rows.variable(r), &through_instrument);
        if omitted > NEGLIGIBLE * squared_products(instruments.col(r), &residuals) {
            return Some(format!(
                "depends on the origin of the outcome of equation `{}`: its intercept and \
                 controls add noise that the standard error omits, so intervals are too short; \
                 `partialled = true` removes it",
                equation.stated.name
            ));
        }
    }
    None
}

/// (P − h) f / (1 − h): the transpose of the leave-out fit on the first `count` instruments.
fn transposed_leave_out(equation: EquationSample, count: usize, values: &[f64]) -> Option<Matrix> {
    let rows = equation.rows();
    let leverages = equation.leverages(count).ok()?;
    let inflated = Matrix::vector(rows.len(), |i| values[i] / (1.0 - leverages[i]));
    let projected = rows.combine_instruments(&Matrix::vector(count, |j| {
        dot(rows.instrument(j), &inflated)
    }));
    Some(projected - inflated.times_each(&leverages))
}

fn leave_out(fitted: f64, own: f64, leverage: f64) -> f64 {
    (fitted - leverage * own) / (1.0 - leverage)
}

fn below_one(leverages: Matrix) -> Result<Matrix, Failure> {
    if leverages.iter().all(|h| 1.0 - h > FULL_LEVERAGE) {
        Ok(leverages)
    } else {
        Err(Failure::FullLeverage)
    }
}

/// The exogenous regressors as they are, then `entry(row, regressor)` for each endogenous one.
fn beside_exogenous(equation: EquationSample, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    let rows = equation.rows();
    Matrix::from_fn(rows.len(), equation.regressors(), |i, r| {
        if r < equation.included {
            rows.variable(r)[i]
        } else {
            entry(i, r)
        }
    })
}
