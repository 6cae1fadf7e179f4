//! Estimates that another program made beforehand.

use std::collections::{BTreeMap, BTreeSet};

use super::answer::Answer;
use super::batch::Batch;
use super::supplier::{Inquiry, ShouldStop, Supplier};
use crate::error::Result;
use crate::model::{CoefficientId, Model};

/// Which estimate a row holds.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct EstimateKey {
    pub cell: usize,
    /// Counted from 1.
    pub replication: usize,
    pub coefficient: CoefficientId,
}

pub struct ImportedEstimator {
    pub label: String,
    /// The equation and the term of every coefficient that it estimates in some cell.
    pub names: BTreeSet<(String, String)>,
    pub estimates: BTreeMap<EstimateKey, Answer>,
}

impl ImportedEstimator {
    pub fn covers(&self, model: &Model, coefficient: CoefficientId) -> bool {
        let (equation, term) = model.names(coefficient);
        self.names.contains(&(equation.to_owned(), term.to_owned()))
    }

    /// Of the estimates, whatever the order or the format of their files.
    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for (key, answer) in &self.estimates {
            let CoefficientId { equation, term } = key.coefficient;
            for number in [key.cell, key.replication, equation, term] {
                hasher.update(&(number as u64).to_le_bytes());
            }
            match answer {
                Answer::Estimate(found) => {
                    for number in [found.value, found.interval.lower, found.interval.upper] {
                        hasher.update(&number.to_le_bytes());
                    }
                    match &found.std_error {
                        Ok(std_error) => hasher.update(&std_error.to_le_bytes()),
                        Err(reason) => hasher.update(reason.as_bytes()),
                    }
                }
                Answer::Failure(reason) => hasher.update(reason.as_bytes()),
                Answer::Test { .. } => {}
            }
        }
        hasher.finalize()
    }
}

impl Supplier for &ImportedEstimator {
    fn runs_code(&self) -> bool {
        false
    }

    fn answer(&self, inquiry: &Inquiry, batch: &Batch, _: ShouldStop) -> Result<Vec<Answer>> {
        let mut answers = Vec::new();
        for &replication in &batch.replications {
            for &term in &inquiry.terms {
                let key = EstimateKey {
                    cell: batch.setting.cell,
                    replication,
                    coefficient: CoefficientId {
                        equation: inquiry.equation,
                        term,
                    },
                };
                answers.push(match self.estimates.get(&key) {
                    Some(answer) => answer.clone(),
                    None => Answer::of_failure("missing from the imported file"),
                });
            }
        }
        Ok(answers)
    }
}
