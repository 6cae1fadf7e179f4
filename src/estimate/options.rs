//! The options that a file gives an estimator or a test, with their expressions worked out.

use super::Convention;
use crate::error::{Error, Located, Result};
use crate::model::specification::Equality;

/// What an option holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number,
    Flag,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// One of [`Kind::WEIGHTS`], or a matrix.
    Weight,
    Equalities,
    /// An estimator's name.
    Estimator,
}

impl Kind {
    pub const WEIGHTS: &[&str] = &["2sls", "identity"];
}

/// An option's key and kind.
pub type Declaration = (&'static str, Kind);

#[derive(Clone, Debug)]
pub enum Setting {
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
    pub settings: Vec<(&'static str, Located<Setting>)>,
}

impl Options {
    pub fn plain(convention: Convention) -> Self {
        Self { convention, own_covariance: false, settings: Vec::new() }
    }

    /// The convention of the GMM family, which a classical covariance for the file leaves at HC0.
    pub fn robust_convention(&self) -> Convention {
        if self.own_covariance { self.convention } else { self.convention.robust() }
    }

    pub fn get(&self, key: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.0 == key).map(|setting| &setting.1.value)
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        if let Some(Setting::Number(value)) = self.get(key) { Some(*value) } else { None }
    }

    pub fn flag(&self, key: &str) -> bool {
        matches!(self.get(key), Some(Setting::Flag(true)))
    }

    pub fn word(&self, key: &str) -> Option<&str> {
        if let Some(Setting::Word(word)) = self.get(key) { Some(word) } else { None }
    }

    /// An error at the place where `key` was set.
    pub fn fault(&self, key: &str, message: impl Into<String>) -> Error {
        let setting = self.settings.iter().find(|setting| setting.0 == key);
        setting.into_iter().fold(Error::new(message), |error, setting| error.at(&setting.1.span))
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
