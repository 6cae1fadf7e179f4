//! Who answers for each external method of a run.

use super::answer::Answer;
use super::batch::Batch;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum MethodKind {
    Estimator,
}

/// What one method is asked about one equation, in every sample.
#[derive(Clone)]
pub struct Inquiry<'a> {
    pub kind: MethodKind,
    pub label: &'a str,
    pub equation: usize,
    /// The terms whose estimates are wanted; none for a test.
    pub terms: Vec<usize>,
}

impl Inquiry<'_> {
    pub fn answers_per_sample(&self) -> usize {
        self.terms.len().max(1)
    }
}

pub trait Supplier: Sync {
    /// The answers for one sample after another. An error stops the run.
    fn answer(&self, inquiry: &Inquiry, batch: &Batch) -> Result<Vec<Answer>>;
}

#[derive(Default)]
pub struct Suppliers<'a> {
    methods: Vec<SuppliedMethod<'a>>,
}

struct SuppliedMethod<'a> {
    kind: MethodKind,
    label: &'a str,
    supplier: Box<dyn Supplier + 'a>,
}

impl<'a> Suppliers<'a> {
    pub fn add(&mut self, kind: MethodKind, label: &'a str, supplier: impl Supplier + 'a) {
        self.methods.push(SuppliedMethod {
            kind,
            label,
            supplier: Box::new(supplier),
        });
    }

    pub fn ask(&self, inquiry: &Inquiry, batch: &Batch) -> Result<Vec<Answer>> {
        let method = self
            .methods
            .iter()
            .find(|method| method.kind == inquiry.kind && method.label == inquiry.label)
            .ok_or_else(|| Error::new(format!("`{}` cannot be run here", inquiry.label)))?;
        method.supplier.answer(inquiry, batch)
    }
}
