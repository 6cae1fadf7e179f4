//! Tests and confidence sets.

mod bootstrap;
pub mod critical;
mod exogeneity;
mod jackknife_ar;
mod overidentification;
mod reduced_form;
pub mod registry;
pub mod sets;
pub mod strength;
mod subvector;
pub mod tf;
mod wald;
mod weak;

pub use sets::Curve;

use crate::data::Sample;
use crate::estimate::Listed;
use crate::estimate::leverage::{Trimmed, Trimmings, may_be_leverage};
use crate::estimate::{Convention, EquationSample, FactoredSample, Failure};
use crate::model::expand::Scope;
use crate::model::identification::IdentifiedBy;
use crate::model::{CoefficientId, Model};
use crate::numeric::distribution::{chi_squared_tail, f_tail};

/// What a test is built for.
pub struct Setup<'a> {
    pub model: &'a Model,
    pub scope: &'a Scope,
    /// One less the confidence level.
    pub alpha: f64,
    /// The file's estimators.
    pub estimators: &'a [Listed],
}

/// What one row of results is about: the system, an equation, or a term of one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Subject {
    pub equation: Option<usize>,
    pub term: Option<usize>,
}

impl Subject {
    /// The sample on which to try again, where a test of this subject failed on rows of leverage one.
    pub fn trimmed<'a>(self, trimmings: &'a Trimmings, whole: &Model, failure: Failure) -> Option<&'a Trimmed> {
        if !may_be_leverage(failure) {
            return None;
        }
        let trimmed = trimmings.of(self.equation)?;
        let Some(equation) = self.equation else { return Some(trimmed) };
        let keeps_term = self.term.is_none_or(|term| trimmed.keeps(whole, CoefficientId { equation, term }));
        (keeps_term && trimmed.instruments_alike(whole, equation)).then_some(trimmed)
    }

    pub fn names(self, model: &Model) -> (&str, &str) {
        let equation = self.equation.map(|j| &model.equations[j]);
        let term = equation.zip(self.term).map(|(equation, term)| equation.terms[term].name.as_str());
        (equation.map_or("", |equation| &equation.name), term.unwrap_or(""))
    }
}

/// A test's subject in one sample.
pub struct TestInput<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub subject: Subject,
    /// The hypothesised value of every coefficient of the system.
    pub null: &'a [f64],
}

impl<'a> TestInput<'a> {
    /// The equation, if it is fit to be tested.
    fn equation(&self) -> Result<EquationSample<'a>, Failure> {
        let equation = self.factored.equation(self.subject.equation.unwrap_or(0))?.instrumented()?;
        match equation.coordinates().exact_fit {
            true => Err(Failure::ExactFit),
            false if equation.excluded < equation.endogenous => Err(Failure::NotIdentified),
            false => Ok(equation),
        }
    }

    /// The place of the subject's term among the equation's free regressors.
    fn regressor(&self) -> usize {
        let terms = &self.factored.model.equations[self.subject.equation.unwrap_or(0)].layout.free_terms;
        terms.iter().position(|term| Some(*term) == self.subject.term).unwrap_or(0)
    }

    fn null_of(&self, term: usize) -> f64 {
        self.null[self.factored.model.place(CoefficientId { equation: self.subject.equation.unwrap_or(0), term })]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct TestOutcome {
    pub statistic: f64,
    pub df: Option<f64>,
    pub df2: Option<f64>,
    pub evidence: Evidence,
}

#[derive(Clone, Copy, Debug)]
pub enum Evidence {
    PValue(f64),
    /// Whether the null is rejected, for a test that has only a critical value.
    Rejects(bool),
}

impl TestOutcome {
    fn chi_squared(statistic: f64, df: usize) -> Self {
        let (statistic, df) = (at_least_zero(statistic), df as f64);
        Self { statistic, df: Some(df), df2: None, evidence: Evidence::PValue(chi_squared_tail(statistic, df)) }
    }

    fn f(statistic: f64, df: usize, df2: f64) -> Self {
        let (statistic, df) = (at_least_zero(statistic), df as f64);
        Self { statistic, df: Some(df), df2: Some(df2), evidence: Evidence::PValue(f_tail(statistic, df, df2)) }
    }

    /// A Wald statistic over its degrees of freedom. It is referred to F under `small_sample`,
    /// and otherwise to chi-squared over its degrees of freedom.
    fn wald_f(wald: f64, df: usize, convention: Convention, sample: &Sample, coefficients: usize) -> Self {
        match convention.degrees_of_freedom(sample, coefficients) {
            Some(df2) => Self::f(wald / df as f64, df, df2),
            None => Self::chi_squared(wald, df).divided_by(df),
        }
    }

    /// The same evidence, with the statistic in F form.
    fn divided_by(self, divisor: usize) -> Self {
        Self { statistic: self.statistic / divisor as f64, ..self }
    }

    pub fn p_value(&self) -> Option<f64> {
        if let Evidence::PValue(p) = self.evidence { Some(p) } else { None }
    }

    pub fn rejects(&self, alpha: f64) -> bool {
        match self.evidence {
            // A bootstrap p-value can equal alpha exactly, which 1 - level does not quite.
            Evidence::PValue(p) => p <= alpha * (1.0 + 1e-12),
            Evidence::Rejects(rejects) => rejects,
        }
    }

    /// The outcome, unless it holds a number that is not finite.
    pub fn checked(self) -> Result<Self, Failure> {
        let finite = self.statistic.is_finite() && self.p_value().is_none_or(f64::is_finite);
        if finite { Ok(self) } else { Err(Failure::NotFinite) }
    }
}

/// Rounding can take a sum of squares below zero; NaN stays NaN.
fn at_least_zero(statistic: f64) -> f64 {
    if statistic < 0.0 { 0.0 } else { statistic }
}

/// Which subjects a test has.
#[derive(Clone, Copy, PartialEq)]
enum AppliesTo {
    /// Each over-identified equation.
    Overidentified,
    /// Each equation that has endogenous regressors.
    Instrumented,
    /// Each endogenous regressor.
    EachEndogenous,
    /// The endogenous regressor of each equation that has just one.
    OnlyEndogenous,
    /// That regressor, or all of them jointly where there are several.
    AllEndogenous,
    /// Each exogenous regressor that its equation could spare as an instrument.
    EachExogenous,
    /// Only the subject that the test was built with.
    Fixed,
}

type Direct = dyn Fn(&TestInput) -> Result<TestOutcome, Failure> + Send + Sync;
type Invertible = dyn for<'a> Fn(&TestInput<'a>) -> Result<Box<dyn Curve + 'a>, Failure> + Send + Sync;

/// A test with its options chosen.
pub struct TestMethod {
    about: AppliesTo,
    /// A subject that is not found equation by equation.
    fixed: Option<Subject>,
    /// Whether it needs exactly one excluded instrument.
    just_identified: bool,
    /// The covariance and the small-sample correction that it really uses.
    pub convention: Convention,
    pub needs_rows: bool,
    /// Whether version 0.1.0 computed something else for these options and this model.
    pub is_corrected: bool,
    /// For subjects that have no curve.
    direct: Option<Box<Direct>>,
    /// For a term, the test as a function of its hypothesised coefficient.
    curve: Option<Box<Invertible>>,
}

impl TestMethod {
    fn new(about: AppliesTo, convention: Convention) -> Self {
        Self {
            about,
            fixed: None,
            just_identified: false,
            convention,
            needs_rows: !convention.is_classical(),
            is_corrected: false,
            direct: None,
            curve: None,
        }
    }

    fn by(self, direct: impl Fn(&TestInput) -> Result<TestOutcome, Failure> + Send + Sync + 'static) -> Self {
        Self { direct: Some(Box::new(direct)), ..self }
    }

    fn along(
        self,
        curve: impl for<'a> Fn(&TestInput<'a>) -> Result<Box<dyn Curve + 'a>, Failure> + Send + Sync + 'static,
    ) -> Self {
        Self { curve: Some(Box::new(curve)), ..self }
    }

    /// What the test applies to among the coefficients in focus.
    pub fn subjects(&self, model: &Model, focus: &[CoefficientId]) -> Vec<Subject> {
        let in_focus = |j: usize| focus.iter().any(|coefficient| coefficient.equation == j);
        let mut subjects = Vec::new();
        for (j, equation) in model.equations.iter().enumerate().filter(|entry| in_focus(entry.0)) {
            let (found, layout) = (&model.identification[j], &equation.layout);
            if found.identified_by != Some(IdentifiedBy::Instruments) || self.just_identified && found.excluded != 1 {
                continue;
            }
            let endogenous = layout.endogenous_terms().iter().map(|&term| Some(term));
            let terms: Vec<Option<usize>> = match (self.about, found.endogenous) {
                (AppliesTo::Overidentified, m) if found.excluded > m => vec![None],
                (AppliesTo::Instrumented, 1..) | (AppliesTo::AllEndogenous, 2..) => vec![None],
                (AppliesTo::EachEndogenous, _) | (AppliesTo::OnlyEndogenous | AppliesTo::AllEndogenous, 1) => {
                    endogenous.collect()
                }
                (AppliesTo::EachExogenous, m) if found.excluded > m => {
                    let own = layout.free_terms[..layout.included].iter().filter(|&&term| {
                        equation.regressors[term] != 0 && !equation.dependences.spanned.contains(&term)
                    });
                    own.map(|&term| Some(term)).collect()
                }
                _ => Vec::new(),
            };
            subjects.extend(terms.into_iter().map(|term| Subject { equation: Some(j), term }));
        }
        let several_in_focus = (0..model.equations.len()).filter(|&j| in_focus(j)).count() > 1;
        subjects.extend(self.fixed.filter(|_| self.about == AppliesTo::Fixed || several_in_focus));
        subjects
    }

    /// What an equation needs for the test to apply to it.
    pub fn requirement(&self) -> &'static str {
        match self.about {
            _ if self.just_identified => "one endogenous regressor and one excluded instrument",
            AppliesTo::Overidentified => "more excluded instruments than endogenous regressors",
            AppliesTo::Instrumented | AppliesTo::EachEndogenous | AppliesTo::AllEndogenous => {
                "an endogenous regressor and instruments for it"
            }
            AppliesTo::OnlyEndogenous => "exactly one endogenous regressor",
            AppliesTo::EachExogenous => "an exogenous regressor and an instrument to spare",
            AppliesTo::Fixed => "a place in an over-identified system with common instruments",
        }
    }

    /// The test as a function of the coefficient, if the subject is one that can be inverted for.
    pub fn curve<'a>(&self, case: &TestInput<'a>) -> Option<Result<Box<dyn Curve + 'a>, Failure>> {
        self.curve.as_ref().filter(|_| case.subject.term.is_some()).map(|curve| curve(case))
    }

    /// The outcome at the null and, where there is a confidence set, whether it is unbounded.
    pub fn run(&self, case: &TestInput, alpha: f64) -> Result<(TestOutcome, Option<bool>), Failure> {
        match (self.curve(case), &self.direct) {
            (Some(curve), _) => {
                let curve = curve?;
                let outcome = curve.at(case.null_of(case.subject.term.unwrap_or(0)))?.checked()?;
                Ok((outcome, Some(!curve.at(f64::INFINITY)?.rejects(alpha))))
            }
            (None, Some(direct)) => Ok((direct(case)?.checked()?, None)),
            (None, None) => Err(Failure::InstrumentCount),
        }
    }
}

#[cfg(test)]
mod tests;
