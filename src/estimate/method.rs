//! An estimator with its options chosen, and what it asks of a model.

use super::{Convention, EquationGroup, Estimate, FactoredSample, Failure};
use crate::limits;
use crate::model::Model;
use crate::model::identification::IdentifiedBy;

/// Which equations an estimator takes together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coupling {
    /// One at a time.
    Equation,
    /// One at a time, except those that restrictions tie together. It can also take any others
    /// along, which changes no estimate but gives the covariances between equations.
    Linked,
    System,
}

/// How many moments an estimate of an equation with endogenous regressors has, under normality.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FiniteMoments {
    All,
    /// As many as there are over-identifying restrictions (Kinal 1980).
    Overidentification,
    /// None.
    None,
    /// None, even without endogenous regressors if there are instruments to spare: the estimator is
    /// then still not linear in the outcome.
    NoneIfOveridentified,
}

/// How a method's standard errors depart from those of its convention, and whose they are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Correction {
    /// A correction to the convention's covariance.
    Added(&'static str),
    /// A covariance in its place.
    Replaced(&'static str),
}

type EstimateFn = dyn Fn(&EquationGroup) -> Result<Estimate, Failure> + Send + Sync;
type Objection = dyn Fn(&Model, &[usize]) -> Option<String> + Send + Sync;

pub struct Method {
    pub coupling: Coupling,
    /// The most that it can draw on to identify an equation; `None` if it uses no instruments.
    pub identified_by: Option<IdentifiedBy>,
    pub finite_moments: FiniteMoments,
    /// Whether it reads the observations, and not just their cross-products.
    pub needs_rows: bool,
    pub convention: Convention,
    /// What its standard errors are, where `convention` does not say all.
    pub correction: Option<Correction>,
    objection: Option<Box<Objection>>,
    abstention: fn(&Model) -> Option<String>,
    caution: fn(&EquationGroup) -> Option<String>,
    estimator: Box<EstimateFn>,
}

impl Method {
    /// An instrumental-variable estimator of one equation that has no finite moments.
    pub fn new(
        convention: Convention,
        estimator: impl Fn(&EquationGroup) -> Result<Estimate, Failure> + Send + Sync + 'static,
    ) -> Self {
        Self {
            coupling: Coupling::Equation,
            identified_by: Some(IdentifiedBy::Instruments),
            finite_moments: FiniteMoments::None,
            needs_rows: !convention.is_classical(),
            convention,
            correction: None,
            objection: None,
            abstention: |_| None,
            caution: |_| None,
            estimator: Box::new(estimator),
        }
    }

    pub fn coupling(self, coupling: Coupling) -> Self {
        let means =
            if coupling == Coupling::Equation { IdentifiedBy::Instruments } else { IdentifiedBy::CrossRestrictions };
        Self { coupling, identified_by: self.identified_by.map(|_| means), ..self }
    }

    pub fn identified_by(self, identified_by: Option<IdentifiedBy>) -> Self {
        Self { identified_by, ..self }
    }

    pub fn finite_moments(self, finite_moments: FiniteMoments) -> Self {
        Self { finite_moments, ..self }
    }

    pub fn reading_rows(self) -> Self {
        Self { needs_rows: true, ..self }
    }

    pub fn corrected(self, correction: Option<Correction>) -> Self {
        Self { correction, ..self }
    }

    /// Adds a check that says why the method cannot take a group of equations.
    pub fn objecting(self, objection: impl Fn(&Model, &[usize]) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { objection: Some(Box::new(objection)), ..self }
    }

    /// Adds a check that says why the method would estimate another model than the one stated. It
    /// is then left out with a warning, even where the file lists it.
    pub fn abstaining(self, abstention: fn(&Model) -> Option<String>) -> Self {
        Self { abstention, ..self }
    }

    pub fn abstains(&self, model: &Model) -> bool {
        (self.abstention)(model).is_some()
    }

    /// Adds a check that says what a user should know of the method's estimate on a sample.
    pub fn cautioning(self, caution: fn(&EquationGroup) -> Option<String>) -> Self {
        Self { caution, ..self }
    }

    /// What the check of [`Self::cautioning`] says. It follows the method's label in a sentence.
    pub fn caution(&self, moments: &FactoredSample, group: &[usize]) -> Option<String> {
        (self.caution)(&EquationGroup::new(moments, group).ok()?)
    }

    /// The equations that are estimated together with this one, itself included.
    pub fn group(&self, model: &Model, equation: usize) -> Vec<usize> {
        let all = 0..model.equations.len();
        match self.coupling {
            Coupling::System => all.collect(),
            Coupling::Linked if model.is_linked(equation) => all.filter(|&j| model.is_linked(j)).collect(),
            Coupling::Linked | Coupling::Equation => vec![equation],
        }
    }

    /// Why the method cannot estimate these equations together, if it cannot.
    pub fn refusal(&self, model: &Model, group: &[usize]) -> Option<String> {
        for &j in group {
            let name = &model.equations[j].name;
            if self.coupling == Coupling::Equation && model.is_linked(j) {
                return Some(format!(
                    "it takes one equation at a time, and a restriction ties `{name}` to another; use `2sls` or a system estimator"
                ));
            }
            let found = &model.identification[j];
            match (self.identified_by, found.identified_by) {
                (Some(_), None) => {
                    return Some(format!("equation `{name}` is under-identified: {}", found.fault()));
                }
                (Some(most), Some(needed)) if needed > most => {
                    return Some(format!(
                        "equation `{name}` is identified only by `uncorrelated`, which `fiml` alone uses"
                    ));
                }
                _ => {}
            }
        }
        let size = |j: &usize| model.equations[*j].instruments.len().max(model.equations[*j].terms.len());
        if group.iter().map(size).sum::<usize>() > limits::STACKED {
            return Some(format!("the system has more than the limit of {} moment conditions", limits::STACKED));
        }
        self.objection.as_ref().and_then(|objection| objection(model, group)).or_else(|| (self.abstention)(model))
    }

    /// The number of finite moments of an equation's estimates under normal errors; `None` if all are.
    pub fn moments_in(&self, model: &Model, equation: usize) -> Option<usize> {
        let found = &model.identification[equation];
        let group = self.group(model, equation);
        let together = || group.iter().map(|&j| &model.identification[j]);
        let is_instrumented =
            found.endogenous > 0 || self.coupling == Coupling::System && together().any(|f| f.endogenous > 0);
        match self.finite_moments {
            FiniteMoments::NoneIfOveridentified if together().any(|other| other.overidentification > 0) => Some(0),
            FiniteMoments::All => None,
            _ if !is_instrumented => None,
            FiniteMoments::None | FiniteMoments::NoneIfOveridentified => Some(0),
            FiniteMoments::Overidentification if found.endogenous > 0 => Some(found.overidentification),
            FiniteMoments::Overidentification => {
                together().filter(|other| other.endogenous > 0).map(|other| other.overidentification).min()
            }
        }
    }

    /// The coefficients of the equations, one equation after another.
    #[inline]
    pub fn estimate(&self, moments: &FactoredSample, group: &[usize]) -> Result<Estimate, Failure> {
        (self.estimator)(&EquationGroup::new(moments, group)?)
    }
}
