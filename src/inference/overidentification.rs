//! Tests that the instruments agree with each other. Each is chi-squared with as many degrees of
//! freedom as there are over-identifying restrictions.

use super::{AppliesTo, Setup, Subject, TestInput, TestMethod, TestOutcome};
use crate::error::Result;
use crate::estimate::families::gmm::{CENTRED, Conditions, Evaluations};
use crate::estimate::families::kclass;
use crate::estimate::options::Options;
use crate::estimate::{Convention, EquationGroup, EquationSample, Failure};
use crate::model::Model;
use crate::model::identification::IdentifiedBy;

/// Sargan (1958): n u'Pu / u'u for the 2SLS residuals.
pub fn sargan(_: &Options, _: &Setup) -> Result<TestMethod> {
    Ok(classical(|equation| {
        two_stage_shares(equation).map(|(explained, rest)| equation.n() * explained / (explained + rest))
    }))
}

/// Basmann (1960): (n - instruments) u'Pu / u'Mu.
pub fn basmann(_: &Options, _: &Setup) -> Result<TestMethod> {
    Ok(classical(|equation| {
        two_stage_shares(equation).map(|(explained, rest)| equation.residual_df() * explained / rest)
    }))
}

/// Anderson and Rubin (1950): n log k for LIML's k.
pub fn likelihood_ratio(_: &Options, _: &Setup) -> Result<TestMethod> {
    Ok(classical(|equation| Ok(equation.n() * kclass::liml_root(equation)?.ln())))
}

fn two_stage_shares(equation: EquationSample) -> Result<(f64, f64), Failure> {
    let point = kclass::solve(equation, 1.0)?.point;
    let weights = &point.col(0)[equation.included..];
    Ok((equation.explained.bilinear(weights, weights), equation.unexplained.bilinear(weights, weights)))
}

fn classical(statistic: fn(EquationSample) -> Result<f64, Failure>) -> TestMethod {
    TestMethod::new(AppliesTo::Overidentified, Convention::CLASSICAL).by(move |case| {
        let equation = case.equation()?;
        match equation.overidentification() {
            0 => Err(Failure::InstrumentCount),
            surplus => Ok(TestOutcome::chi_squared(statistic(equation)?, surplus)),
        }
    })
}

/// Whether the instruments and restrictions of a system identify it with some to spare.
pub(super) fn is_overidentified_system(model: &Model) -> bool {
    let found = &model.identification;
    let identified =
        found.iter().all(|found| found.identified_by.is_some_and(|means| means <= IdentifiedBy::CrossRestrictions));
    let (moments, unknowns) = found.iter().fold((0, 0), |sums, f| (sums.0 + f.excluded, sums.1 + f.endogenous));
    let size: usize = model.equations.iter().map(|equation| equation.instruments.len()).sum();
    found.len() > 1
        && identified
        && moments + model.cross_restrictions.len() > unknowns
        && size <= crate::limits::STACKED
}

/// Hansen (1982): the least criterion of two-step GMM, for each equation and for the system.
pub fn hansen(options: &Options, setup: &Setup) -> Result<TestMethod> {
    let (convention, centred) = (options.robust_convention().uncorrected(), options.flag(CENTRED));
    let all: Vec<usize> = (0..setup.model.equations.len()).collect();
    let statistic = move |case: &TestInput| {
        let group =
            EquationGroup::new(case.factored, case.subject.equation.as_ref().map_or(&all, std::slice::from_ref))?;
        let conditions = Conditions::new(&group, convention, centred, Evaluations::Once)?;
        match conditions.overidentification() {
            0 => Err(Failure::InstrumentCount),
            surplus => Ok(TestOutcome::chi_squared(conditions.two_step()?.criterion, surplus)),
        }
    };
    let fixed = is_overidentified_system(setup.model).then_some(Subject { equation: None, term: None });
    Ok(TestMethod { fixed, ..TestMethod::new(AppliesTo::Overidentified, convention).by(statistic) })
}
