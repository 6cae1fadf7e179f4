//! The options that a file gives an estimator or a test, with their expressions worked out.
//!
//! A method's own file declares each of its options as a constant, and asks for its value by that
//! constant. The check of a model file, the schema and `simeq list` all go by the declarations.

use std::sync::Arc;

use super::covariance::Convention;
use crate::error::{Error, Located, Result, Span};
use crate::model::Model;
use crate::model::specification::Equality;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Declaration {
    pub key: &'static str,
    pub kind: OptionKind,
    /// What an editor shows of it.
    pub summary: &'static str,
    /// Whether it matters only with a robust covariance.
    pub is_robust_only: bool,
}

impl Declaration {
    pub const fn new(key: &'static str, kind: OptionKind, summary: &'static str) -> Self {
        Self {
            key,
            kind,
            summary,
            is_robust_only: false,
        }
    }

    pub const fn robust_only(self) -> Self {
        Self {
            is_robust_only: true,
            ..self
        }
    }
}

/// What an option holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OptionKind {
    Number,
    Flag,
    /// One of these words.
    Choice(&'static [&'static str]),
    Weight,
    Equalities,
    /// An estimator's label or name.
    Estimator,
}

#[derive(Clone, Debug)]
pub enum OptionValue {
    Number(f64),
    Flag(bool),
    Word(String),
    Weight(StatedWeight),
    Equalities(Vec<Located<Equality>>),
}

/// A weight matrix of GMM that does not depend on the residuals.
#[derive(Clone, Debug)]
pub enum StatedWeight {
    TwoStage,
    Identity,
    Rows(Vec<Vec<f64>>),
}

/// An option that the file sets.
#[derive(Clone, Debug)]
pub struct Setting {
    pub declaration: Declaration,
    pub value: OptionValue,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub convention: Convention,
    /// Whether the covariance was given for this estimator, and not for the whole file.
    pub own_covariance: bool,
    /// The same of `small_sample`.
    pub own_small_sample: bool,
    pub settings: Vec<Setting>,
    /// The model as it is with the estimator's own instruments, if it has any.
    pub own_model: Option<Arc<Model>>,
}

impl Options {
    pub fn plain(convention: Convention) -> Self {
        Self {
            convention,
            own_covariance: false,
            own_small_sample: false,
            settings: Vec::new(),
            own_model: None,
        }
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
        if self.own_covariance {
            self.convention
        } else {
            self.convention.robust()
        }
    }

    /// What a method that really uses the convention `used` ignores of these options. Each remark
    /// follows the method's label in a sentence.
    pub fn ignored(&self, used: Convention, model: &Model) -> Vec<String> {
        let mut remarks = Vec::new();
        if self.own_covariance && self.convention.covariance != used.covariance {
            remarks.push(format!(
                "ignores its `covariance`, and stays {}",
                used.covariance_name(model)
            ));
        }
        if self.own_small_sample && self.convention.small_sample != used.small_sample {
            let when = if used.small_sample { "always" } else { "never" };
            remarks.push(format!(
                "ignores its `small_sample`, and {when} corrects for degrees of freedom"
            ));
        }
        for Setting { declaration, .. } in &self.settings {
            if declaration.is_robust_only && used.is_classical() {
                remarks.push(format!(
                    "ignores `{}`, which matters only with a robust covariance",
                    declaration.key
                ));
            }
        }
        remarks
    }

    fn setting(&self, option: Declaration) -> Option<&Setting> {
        self.settings
            .iter()
            .find(|setting| setting.declaration == option)
    }

    pub fn get(&self, option: Declaration) -> Option<&OptionValue> {
        self.setting(option).map(|setting| &setting.value)
    }

    pub fn is_set(&self, option: Declaration) -> bool {
        self.setting(option).is_some()
    }

    pub fn number(&self, option: Declaration) -> Option<f64> {
        if let Some(OptionValue::Number(value)) = self.get(option) {
            Some(*value)
        } else {
            None
        }
    }

    /// A number that must not be negative.
    pub fn non_negative(&self, option: Declaration, default: f64) -> Result<f64> {
        let value = self.number(option).unwrap_or(default);
        if value < 0.0 {
            return Err(self.fault(
                option,
                format!("`{}` is {value}, but must not be negative", option.key),
            ));
        }
        Ok(value)
    }

    pub fn flag(&self, option: Declaration) -> bool {
        matches!(self.get(option), Some(OptionValue::Flag(true)))
    }

    pub fn word(&self, option: Declaration) -> Option<&str> {
        if let Some(OptionValue::Word(word)) = self.get(option) {
            Some(word)
        } else {
            None
        }
    }

    /// An error at the place where the option was set.
    pub fn fault(&self, option: Declaration, message: impl Into<String>) -> Error {
        self.locate(option, Error::new(message))
    }

    /// Puts an error at the place where the option was set.
    pub fn locate(&self, option: Declaration, error: Error) -> Error {
        match self.setting(option) {
            Some(setting) => error.at(&setting.span),
            None => error,
        }
    }
}
