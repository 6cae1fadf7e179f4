//! What planned methods are not told of the sample, or do not make of it.

use super::plan::Plan;
use crate::data::WeightKind;
use crate::error::quoted_list;
use crate::estimate::{Convention, Covariance};
use crate::model::Model;

impl Plan {
    pub(super) fn limitations(&self, model: &Model) -> Vec<String> {
        let mut notes = Vec::new();
        let own = self.conventions_of_own_methods();
        if own
            .iter()
            .any(|convention| matches!(convention.covariance, Covariance::TwoWay(_)))
        {
            notes.push(
                "under two-way clusters a method of your own gets no `clusters`; a script or a \
                 Python function finds both variables in `data`"
                    .into(),
            );
        }
        if !own.is_empty() && model.has_weights(WeightKind::Frequency) {
            notes.push(
                "a method of your own gets each row once, times the root of its frequency, so its \
                 `n` counts rows and not observations"
                    .into(),
            );
        }
        notes.extend(self.without_moments_of_dummies(model));
        notes
    }

    fn without_moments_of_dummies(&self, model: &Model) -> Option<String> {
        let is_overidentified = model
            .identification
            .iter()
            .any(|found| found.overidentification > 0);
        let differing = self
            .estimations
            .iter()
            .filter(|own| own.method.feels_dummies && !own.groups.is_empty());
        let labels: Vec<&String> = differing.map(|own| &own.label).collect();
        (model.absorbs() && is_overidentified && !labels.is_empty()).then(|| {
            format!(
                "absorbed effects add no moments, as the dummies of `factor()` would, so results \
                 may differ between the two for {}",
                quoted_list(labels)
            )
        })
    }

    fn conventions_of_own_methods(&self) -> Vec<Convention> {
        let estimators = self
            .estimations
            .iter()
            .filter(|own| own.method.may_give_intervals);
        let tests = self.tests.iter().filter(|own| own.test.is_custom);
        estimators
            .map(|own| own.method.convention)
            .chain(tests.map(|own| own.test.convention))
            .collect()
    }
}
