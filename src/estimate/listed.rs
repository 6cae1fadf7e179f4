//! An estimator as a file lists it, and finding the one that a name stands for.

use super::covariance::Convention;
use super::families::{ESTIMATORS, EstimatorEntry, find};
use super::method::Method;
use super::options::Options;
use crate::error::{Error, Result};

/// An estimator with the options that a file gives it.
#[derive(Clone)]
pub struct Listed {
    pub label: String,
    pub entry: &'static EstimatorEntry,
    pub options: Options,
}

impl Listed {
    /// The estimator that `name` stands for: the listed one with that label, else the only listed
    /// one with that name, else the one with that name and no options.
    pub fn choose(listed: &[Self], name: &str, convention: Convention) -> Result<Self> {
        if let Some(labelled) = listed.iter().find(|estimator| estimator.label == name) {
            return Ok(labelled.clone());
        }
        let named: Vec<&Self> = listed
            .iter()
            .filter(|estimator| estimator.entry.name == name)
            .collect();
        if let [only] = named[..] {
            return Ok(only.clone());
        }
        let Some(entry) = find(name) else {
            let labels = listed
                .iter()
                .map(|estimator| estimator.label.as_str())
                .filter(|label| find(label).is_none());
            return Err(Error::unknown(
                "estimator",
                name,
                labels.chain(ESTIMATORS.iter().map(|entry| entry.name)),
            ));
        };
        Ok(Self {
            label: name.to_owned(),
            entry,
            options: Options::plain(convention),
        })
    }

    pub fn build(&self) -> Result<Method> {
        Ok((self.entry.build)(&self.options)?.in_model(self.options.own_model.clone()))
    }
}
