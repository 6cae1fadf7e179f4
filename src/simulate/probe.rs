//! The exact linear relations that a design puts among the terms of every sample.

use std::sync::Arc;

use super::Simulator;

use crate::estimate::FactoredSample;
use crate::estimate::dependences::{self, Droppable};
use crate::model::Dependences;
use crate::numeric::random::Key;

/// A relation belongs to the design if it holds in trial samples of this many rows in all. One
/// that is chance, such as a rare dummy being all zeros, seldom lasts through them.
const PROBED_ROWS: usize = 1 << 16;
const FEWEST_PROBES: usize = 4;
const PROBE_STREAM: u64 = u64::MAX - 1;

impl Simulator {
    /// Tells the model of its dependences. A design that has none costs one trial sample.
    pub(super) fn settle_dependences(&mut self) {
        let Some(found) = self.common_dependences() else {
            return;
        };
        let mut model = self.model.with_dependences(found);
        // A cell whose instruments degenerate still runs: its failures are counted, and OLS has
        // none.
        for (now, stated) in model
            .identification
            .iter_mut()
            .zip(&self.model.identification)
        {
            if now.identified_by.is_none() && stated.identified_by.is_some() {
                *now = stated.clone();
            }
        }
        self.model = Arc::new(model);
    }

    fn common_dependences(&self) -> Option<Vec<Dependences>> {
        let mut factored = FactoredSample::new(&self.model, self.blank_sample());
        let mut common: Option<Vec<Dependences>> = None;
        for probe in 0..PROBED_ROWS.div_ceil(self.design.n.value).max(FEWEST_PROBES) {
            let key = Key::new(0, PROBE_STREAM).child(probe as u64);

            self.fill_sample(factored.sample.to_mut(), key, &self.solution)
                .ok()?;
            factored.refresh();
            let mut found = dependences::find(&factored, Droppable::Generated)?;
            for (j, own) in found.iter_mut().enumerate() {
                if !self.can_trust(j, own) {
                    *own = Dependences::default();
                } else if let Some(earlier) = &common {
                    own.keep_common(&earlier[j]);
                }
            }
            if found.iter().all(|own| *own == Dependences::default()) {
                return None;
            }
            common = Some(found);
        }
        common
    }

    /// Endogenous terms may be dependent only at coefficients that are yet to be scaled, or only to
    /// the computer's precision, as when a system explodes. Instruments that outnumber the rows are so for that reason alone.
    fn can_trust(&self, equation: usize, found: &Dependences) -> bool {
        let model = &self.model;
        if model.equations[equation].instruments.len() > self.design.n.value {
            return false;
        }
        let terms = found
            .spanned
            .iter()
            .chain(&found.dropped)
            .map(|&term| &model.equations[equation].regressors[term]);
        let is_endogenous =
            |column: &usize| model.depends_on_endogenous(&model.columns[*column].expr);
        let may_mislead = !self.design.targets.is_empty() || model.has_lagged_endogenous();
        !may_mislead || !terms.chain(&found.idle).any(is_endogenous)
    }
}
