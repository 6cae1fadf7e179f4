//! The estimators and tests that a calibrated experiment lists.

use super::file::CalibratedFile;
use crate::estimate::families::{self, EstimatorEntry};
use crate::estimate::options::Options;
use crate::experiment::file::{Catalogued, Given, MethodEntry, OrList, StatedOption, items};
use crate::external::MethodKind;
use crate::inference::Setup;
use crate::inference::registry::{self, TestEntry};
use crate::model::CoefficientId;
use crate::model::expand::Scope;

const USUAL_ESTIMATORS: [&str; 5] = ["ols", "2sls", "liml", "fuller", "gmm"];

const SYSTEM_ESTIMATORS: [&str; 2] = ["3sls", "fiml"];

impl CalibratedFile<'_> {
    /// The usual estimators that can take the model, then the user's own, as the source has them.
    pub(super) fn estimators(&self) -> Vec<MethodEntry<EstimatorEntry>> {
        let mut own: Vec<_> = items(&self.source.file.analysis.estimators)
            .iter()
            .map(|listed| listed.value.clone())
            .collect();
        let mut usual = USUAL_ESTIMATORS.to_vec();
        if self.replica.is_complete && self.replica.model.equations.len() > 1 {
            usual.extend(SYSTEM_ESTIMATORS);
        }
        let mut all = Vec::new();
        for entry in usual.into_iter().filter_map(families::find) {
            if !self.takes_model(entry) || self.is_a_function(MethodKind::Estimator, entry.name) {
                continue;
            }
            // No two may have the same label.
            match own.iter().position(|listed| listed.label() == entry.name) {
                Some(place) => all.push(own.remove(place)),
                None => all.push(MethodEntry::plain(entry)),
            }
        }
        all.extend(own);
        all
    }

    /// Whether a Python function has this label, and so will have it in the experiment's run.
    fn is_a_function(&self, kind: MethodKind, label: &str) -> bool {
        self.source
            .custom
            .functions(kind)
            .any(|function| function.label == label)
    }

    fn takes_model(&self, entry: &EstimatorEntry) -> bool {
        let model = self.replica.model;
        let Ok(method) = (entry.build)(&Options::plain(self.plan.convention)) else {
            return false;
        };
        (0..model.equations.len()).all(|j| method.refusal(model, &method.group(model, j)).is_none())
    }

    /// The tests that give intervals, in the order in which a verdict is to prefer them, and the
    /// first-stage F, where they apply.
    pub(super) fn tests(&self) -> Vec<MethodEntry<TestEntry>> {
        let model = self.replica.model;
        let mut names = vec!["clr", "ar", "tf"];
        if model
            .identification
            .iter()
            .any(|found| found.endogenous > 1)
        {
            names.push("subvector_ar");
        }
        names.push("first_stage_f");

        let setup = Setup {
            model,
            scope: &Scope::default(),
            alpha: self.plan.alpha(),
            estimators: &[],
        };
        let coefficients: Vec<CoefficientId> = model.estimated_coefficients().collect();
        let mut tests = Vec::new();
        for entry in names.into_iter().filter_map(registry::find) {
            let test = (entry.build)(&Options::plain(self.plan.convention), &setup);
            let is_label_free = self.scripted_tests().all(|own| own.label() != entry.name)
                && !self.is_a_function(MethodKind::Test, entry.name);
            if is_label_free
                && test.is_ok_and(|test| !test.subjects(model, &coefficients).is_empty())
            {
                tests.push(MethodEntry::plain(entry));
            }
        }
        tests
    }

    /// The source's tests that are scripts. What they test is not known, so no verdict is on them.
    pub(super) fn scripted_tests(&self) -> impl Iterator<Item = MethodEntry<TestEntry>> {
        let own = items(&self.source.file.analysis.tests).iter();
        own.filter(|listed| listed.value.entry.is_none())
            .map(|listed| self.copied(&listed.value))
    }

    /// The path by which the experiment finds a script of the source.
    fn moved_script(&self, stated: &str) -> Option<String> {
        let script = std::path::absolute(self.source.beside_the_file(stated)).ok()?;
        let own = std::path::absolute(&self.settings.path).ok()?;
        let path = script.strip_prefix(own.parent()?).unwrap_or(&script);
        Some(path.to_string_lossy().into_owned())
    }

    /// A method in the names of the experiment.
    pub(super) fn copied<E: Catalogued>(&self, listed: &MethodEntry<E>) -> MethodEntry<E> {
        let mut copy = listed.clone();
        copy.keys.covariance = copy
            .keys
            .covariance
            .map(|given| given.map(|covariance| self.copied_covariance(covariance)));
        if let (Some(stated), Some(excluded)) = (
            &mut copy.keys.instruments,
            self.replica.model.own_instruments.get(listed.label()),
        ) {
            stated.value = excluded
                .iter()
                .map(|&column| Given::new(self.replica.term_text(column)))
                .collect();
        }
        if let Some(script) = &mut copy.keys.own.script
            && let Some(moved) = self.moved_script(&script.value)
        {
            script.value = moved;
        }
        for option in copy.keys.options.values_mut() {
            match &mut option.value {
                StatedOption::Number(number) => self.put_in_parameters(number),
                StatedOption::Weight(OrList::List(rows)) => {
                    for entry in rows.iter_mut().flat_map(|row| &mut row.value) {
                        self.put_in_parameters(&mut entry.value);
                    }
                }
                _ => {}
            }
        }
        copy
    }
}
