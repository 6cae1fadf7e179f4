//! The estimators and tests that a program adds to an experiment.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexSet;

use crate::estimate::custom::Estimator;
use crate::inference::custom::Test;

/// Each with its label.
#[derive(Default)]
pub struct CustomMethods {
    pub estimators: Vec<(String, Arc<dyn Estimator>)>,
    pub tests: Vec<(String, Arc<dyn Test>)>,
    pub reasons: Arc<CustomReasons>,
}

/// The reasons that those have given for failing, numbered so that a replication can record one.
#[derive(Default)]
pub struct CustomReasons {
    texts: Mutex<IndexSet<String>>,
}

impl CustomReasons {
    fn texts(&self) -> MutexGuard<'_, IndexSet<String>> {
        self.texts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn number(&self, reason: String) -> usize {
        let (number, _) = self.texts().insert_full(reason);
        number
    }

    pub fn text(&self, number: usize) -> Option<String> {
        self.texts().get_index(number).cloned()
    }
}
