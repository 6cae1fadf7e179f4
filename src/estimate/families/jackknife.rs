//! Jackknife IV: each observation's instrument is a first-stage fit that leaves it out.
//!
//! With leverages h, that fit is (PX - hX) / (1 - h). Every estimator here is IV with as many
//! such instruments as regressors, and has that IV estimator's covariance.

use crate::error::Result;
use crate::estimate::basis::Basis;
use crate::estimate::covariance::FULL_LEVERAGE;
use crate::estimate::families::kclass;
use crate::estimate::options::Options;
use crate::estimate::{EquationGroup, EquationSample, Failure, Method};
use crate::numeric::kernels::{combine, update};
use crate::numeric::qr::divide_by_upper;
use crate::numeric::{Matrix, dot, lu};

/// The instruments, and the matrix K of the estimating equations K a = 0.
type Instrumentation = (Matrix, Matrix);

/// Angrist, Imbens and Krueger (1999).
pub fn jive1(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let leverages = below_one(rows.leverages(0..equation.instruments()))?;
        Ok(ordinary(equation, fits(equation, |r, i| leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i]))))
    }))
}

/// Their second estimator, which does not divide by 1 - h.
pub fn jive2(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let leverages = rows.leverages(0..equation.instruments());
        Ok(ordinary(equation, fits(equation, |r, i| rows.fitted(r)[i] - leverages[i] * rows.variable(r)[i])))
    }))
}

/// Ackerberg and Devereux (2009): JIVE1 after the exogenous regressors are partialled out.
pub fn ijive(options: &Options) -> Result<Method> {
    Ok(method(options, |equation, rows| {
        let included = equation.included;
        let leverages = below_one(rows.leverages(included..equation.instruments()))?;
        let instruments = fits(equation, |r, i| match r < included {
            true => rows.variable(r)[i],
            false => leave_out(rows.fitted(r)[i], rows.variable(r)[i], leverages[i]),
        });
        Ok(ordinary(equation, instruments))
    }))
}

/// Kolesar (2013): the leave-out fit on all instruments less that on the exogenous regressors W.
/// It instruments y - Yb as it stands, and W's coefficients follow by OLS. The instrument is not
/// orthogonal to W, so b depends on those coefficients, unless W is `partialled` out of y - Yb.
pub fn ujive(options: &Options) -> Result<Method> {
    if options.flag("partialled") {
        return Ok(method(options, |equation, rows| Ok(ordinary(equation, ujive_instruments(equation, rows)?))));
    }
    Ok(method(options, ujive_as_published).cautioning(ujive_origin))
}

fn ujive_instruments(equation: EquationSample, rows: &Basis) -> Result<Matrix, Failure> {
    let included = equation.included;
    let all = below_one(rows.leverages(0..equation.instruments()))?;
    let own = rows.leverages(0..included);
    Ok(fits(equation, |r, i| match r < included {
        true => rows.variable(r)[i],
        false => {
            leave_out(rows.fitted(r)[i], rows.variable(r)[i], all[i]) - leave_out(0.0, rows.variable(r)[i], own[i])
        }
    }))
}

fn ujive_as_published(equation: EquationSample, rows: &Basis) -> Result<Instrumentation, Failure> {
    let (instruments, conditions) = ordinary(equation, ujive_instruments(equation, rows)?);
    let mut in_units = &conditions * &equation.coordinates().factor;
    for j in 0..equation.included {
        in_units.col_mut(j)[equation.included..equation.regressors()].fill(0.0);
    }
    Ok((instruments, divide_by_upper(in_units, &equation.coordinates().factor)))
}

/// Says so where the part f = Wg of the outcome adds much noise that UJIVE's standard error omits.
///
/// With the instrument Gx, that noise is x'G'f beside the usual x'G'u. Their variances are about
/// the sums over i of (x_i (G'f)_i)^2 and of ((Gx)_i u_i)^2.
fn ujive_origin(stack: &EquationGroup) -> Option<String> {
    /// A variance that is a tenth too small turns a coverage of 0.95 into one of 0.94.
    const NEGLIGIBLE: f64 = 0.1;
    let equation = stack.instrumented().ok()?.only();
    let (rows, included) = (equation.rows(), equation.included);
    let point = kclass::solve(equation, 1.0).ok()?.point;
    let residuals = rows.residuals(&point);
    let in_units = &lu::invert(&equation.coordinates().factor)?.matrix * &point;
    let coordinates = equation.coordinates().factor.corner(included) * in_units.block(0..included, 0..1);
    let part = Matrix::vector(rows.len(), |i| (0..included).map(|j| coordinates[j] * rows.variable(j)[i]).sum());

    let instruments = ujive_instruments(equation, rows).ok()?;
    let weights =
        transposed_leave_out(rows, equation.instruments(), &part) - transposed_leave_out(rows, included, &part);
    let variance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a * b).powi(2)).sum::<f64>();
    let is_noisy =
        |r: usize| variance(rows.variable(r), &weights) > NEGLIGIBLE * variance(instruments.col(r), &residuals);
    (included..equation.regressors()).any(is_noisy).then(|| {
        format!(
            "depends on the origin of the outcome of equation `{}`: its intercept and controls add noise that the \
             standard error omits, so intervals are too short; `partialled = true` removes it",
            equation.stated.name
        )
    })
}

/// (P - h) f / (1 - h): the transpose of the leave-out fit on the first `count` instruments.
fn transposed_leave_out(rows: &Basis, count: usize, values: &[f64]) -> Matrix {
    let leverages = rows.leverages(0..count);
    let inflated = Matrix::vector(rows.len(), |i| values[i] / (1.0 - leverages[i]));
    let mut result = Matrix::vector(rows.len(), |i| -leverages[i] * inflated[i]);
    for j in 0..count {
        let coordinate = dot(rows.instrument(j), &inflated);
        update(&mut result, rows.instrument(j), |sum, basis| sum + coordinate * basis);
    }
    result
}

fn leave_out(fitted: f64, own: f64, leverage: f64) -> f64 {
    (fitted - leverage * own) / (1.0 - leverage)
}

fn below_one(leverages: Matrix) -> Result<Matrix, Failure> {
    if leverages.iter().all(|h| 1.0 - h > FULL_LEVERAGE) { Ok(leverages) } else { Err(Failure::FullLeverage) }
}

/// A column for each regressor, from `entry(regressor, row)`.
fn fits(equation: EquationSample, entry: impl Fn(usize, usize) -> f64) -> Matrix {
    Matrix::from_fn(equation.rows().len(), equation.regressors(), |i, r| entry(r, i))
}

/// The conditions that the instruments be orthogonal to the residuals.
fn ordinary(equation: EquationSample, instruments: Matrix) -> Instrumentation {
    let size = equation.regressors();
    let conditions = Matrix::from_fn(size, size + 1, |i, r| dot(instruments.col(i), equation.rows().variable(r)));
    (instruments, conditions)
}

fn method(options: &Options, build: fn(EquationSample, &Basis) -> Result<Instrumentation, Failure>) -> Method {
    let convention = options.convention;
    let estimator = move |stack: &EquationGroup| {
        let equation = stack.instrumented()?.only();
        let size = equation.regressors();
        if equation.excluded < equation.endogenous {
            return Err(Failure::NotIdentified);
        }
        let (instruments, conditions) = build(equation, equation.rows())?;
        let bread = lu::invert(&conditions.corner(size)).ok_or(Failure::NotIdentified)?.matrix;
        let mut free = Matrix::scratch(size, 1);
        combine(&mut free, size, |j| (-conditions[(j, size)], bread.col(j)));
        let point = stack.point(&free);
        let meat = equation.meat(convention, &point, |j| instruments.col(j));
        stack.estimate_if_known(&point, meat.map(|meat| bread.sandwich(&meat)))
    };
    Method::new(convention, estimator).reading_rows()
}
