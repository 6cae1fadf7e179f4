//! Who answers for each external method of a run or a fit.

use std::sync::atomic::{AtomicBool, Ordering};

use super::answer::Answer;
use super::batch::Batch;
use crate::error::{Error, Result};
use crate::estimate::Convention;
use crate::model::Model;

/// Which of the two a method is. An estimator and a test may share a label.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum MethodKind {
    /// It gives estimates.
    Estimator,
    /// It gives p-values.
    Test,
}

/// Says whether the answers are no longer wanted.
pub type ShouldStop<'a> = &'a dyn Fn() -> bool;

/// What one method is asked about one equation, in every sample.
pub struct Inquiry<'a> {
    pub kind: MethodKind,
    pub label: &'a str,
    pub equation: usize,
    /// The terms whose estimates are wanted; none for a test.
    pub terms: Vec<usize>,
    pub convention: Convention,
    /// The model with the method's own instruments, if it has any.
    pub own_model: Option<&'a Model>,
}

impl Inquiry<'_> {
    /// The columns of Z.
    pub fn instruments(&self, stated: &Model) -> Vec<usize> {
        let model = self.own_model.unwrap_or(stated);
        model.remaining_instruments(&model.equations[self.equation])
    }

    pub fn answers_per_sample(&self) -> usize {
        self.terms.len().max(1)
    }
}

pub trait Supplier: Sync {
    /// The answers for one sample after another. An error ends the run.
    fn answer(
        &self,
        inquiry: &Inquiry,
        batch: &Batch,
        should_stop: ShouldStop,
    ) -> Result<Vec<Answer>>;

    /// Whether nothing but failures would mean that it is broken.
    fn runs_code(&self) -> bool;
}

#[derive(Default)]
pub struct Suppliers<'a> {
    methods: Vec<SuppliedMethod<'a>>,
}

pub struct SuppliedMethod<'a> {
    kind: MethodKind,
    pub label: &'a str,
    supplier: Box<dyn Supplier + 'a>,
    has_failed: AtomicBool,
    has_worked: AtomicBool,
}

impl<'a> Suppliers<'a> {
    pub fn add(&mut self, kind: MethodKind, label: &'a str, supplier: impl Supplier + 'a) {
        self.methods.push(SuppliedMethod {
            kind,
            label,
            supplier: Box::new(supplier),
            has_failed: AtomicBool::new(false),
            has_worked: AtomicBool::new(false),
        });
    }

    pub fn ask(
        &self,
        inquiry: &Inquiry,
        batch: &Batch,
        should_stop: ShouldStop,
    ) -> Result<Vec<Answer>> {
        let Some(method) = self.methods.iter().find(|method| method.answers(inquiry)) else {
            return Err(Error::new(format!(
                "`{}` cannot be run here",
                inquiry.label
            )));
        };
        let answers = method.supplier.answer(inquiry, batch, should_stop)?;
        if answers.iter().all(Answer::is_failure) {
            method.has_failed.store(true, Ordering::Relaxed);
        } else {
            method.has_worked.store(true, Ordering::Relaxed);
        }
        Ok(answers)
    }

    pub fn methods(&self) -> &[SuppliedMethod<'a>] {
        &self.methods
    }
}

impl SuppliedMethod<'_> {
    pub fn answers(&self, inquiry: &Inquiry) -> bool {
        self.kind == inquiry.kind && self.label == inquiry.label
    }

    /// Whether it is code that has been tried, and has yet to give a result.
    pub fn is_in_doubt(&self) -> bool {
        self.supplier.runs_code()
            && self.has_failed.load(Ordering::Relaxed)
            && !self.has_worked.load(Ordering::Relaxed)
    }
}
