//! The options that a file gives an estimator or a test, with their expressions worked out.

use super::Convention;
use crate::error::{Error, Located, Result};
use crate::model::Model;
use crate::model::specification::Equality;

/// What an option holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OptionKind {
    Number,
    Flag,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// One of [`OptionKind::WEIGHTS`], or a matrix.
    Weight,
    Equalities,
    /// An estimator's label or name.
    Estimator,
}

impl OptionKind {
    pub const WEIGHTS: &[&str] = &["2sls", "identity"];
}

/// An option's key and kind.
pub type Declaration = (&'static str, OptionKind);

#[derive(Clone, Debug)]
pub enum OptionValue {
    Number(f64),
    Flag(bool),
    Word(String),
    Matrix(Vec<Vec<f64>>),
    Equalities(Vec<Located<Equality>>),
}

#[derive(Clone, Debug)]
pub struct Options {
    pub convention: Convention,
    /// Whether the covariance was given for this estimator, and not for the whole file.
    pub own_covariance: bool,
    /// The same of `small_sample`.
    pub own_small_sample: bool,
    pub settings: Vec<(&'static str, Located<OptionValue>)>,
}

impl Options {
    pub fn plain(convention: Convention) -> Self {
        Self { convention, own_covariance: false, own_small_sample: false, settings: Vec::new() }
    }

    /// These options, except where `other` gives a covariance or `small_sample` of its own.
    pub fn overridden_by(&self, other: &Self) -> Self {
        let mut options = self.clone();
        if other.own_covariance {
            options.convention.covariance = other.convention.covariance;
            options.own_covariance = true;
        }
        if other.own_small_sample {
            options.convention.small_sample = other.convention.small_sample;
            options.own_small_sample = true;
        }
        options
    }

    /// The convention of the GMM family, which a classical covariance for the file leaves at HC0.
    pub fn robust_convention(&self) -> Convention {
        if self.own_covariance { self.convention } else { self.convention.robust() }
    }

    /// What a method that really uses the convention `used` ignores of these options. Each remark
    /// follows the method's label in a sentence.
    pub fn ignored(&self, used: Convention, model: &Model) -> Vec<String> {
        const ROBUST_ONLY: [&str; 2] = ["centred", "residuals"];
        let mut remarks = Vec::new();
        if self.own_covariance && self.convention.covariance != used.covariance {
            remarks.push(format!("ignores its `covariance`, and stays {}", used.covariance_name(model)));
        }
        if self.own_small_sample && self.convention.small_sample != used.small_sample {
            let when = if used.small_sample { "always" } else { "never" };
            remarks.push(format!("ignores its `small_sample`, and {when} corrects for degrees of freedom"));
        }
        for key in ROBUST_ONLY {
            if used.is_classical() && self.get(key).is_some() {
                remarks.push(format!("ignores `{key}`, which matters only with a robust covariance"));
            }
        }
        remarks
    }

    pub fn get(&self, key: &str) -> Option<&OptionValue> {
        self.settings.iter().find(|setting| setting.0 == key).map(|setting| &setting.1.value)
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        if let Some(OptionValue::Number(value)) = self.get(key) { Some(*value) } else { None }
    }

    pub fn flag(&self, key: &str) -> bool {
        matches!(self.get(key), Some(OptionValue::Flag(true)))
    }

    pub fn word(&self, key: &str) -> Option<&str> {
        if let Some(OptionValue::Word(word)) = self.get(key) { Some(word) } else { None }
    }

    /// An error at the place where `key` was set.
    pub fn fault(&self, key: &str, message: impl Into<String>) -> Error {
        self.locate(key, Error::new(message))
    }

    /// Puts an error at the place where `key` was set.
    pub fn locate(&self, key: &str, error: Error) -> Error {
        match self.settings.iter().find(|setting| setting.0 == key) {
            Some((_, setting)) => error.at(&setting.span),
            None => error,
        }
    }

    /// A number that must not be negative.
    pub fn non_negative(&self, key: &str, default: f64) -> Result<f64> {
        let value = self.number(key).unwrap_or(default);
        if value < 0.0 {
            Err(self.fault(key, format!("`{key}` is {value}, but must not be negative")))
        } else {
            Ok(value)
        }
    }
}
