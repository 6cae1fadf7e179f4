//! The values that a derived variable takes, where `factor()` needs a dummy for each.

use super::Design;
use super::exogenous::Variables;
use super::filling::Innovations;
use crate::data::Sample;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::model::Model;
use crate::numeric::random::Key;

/// A random variable's values are those of trial samples with this many rows in all.
const TRIAL_ROWS: usize = 1 << 17;
const TRIAL_STREAM: u64 = u64::MAX - 2;

#[derive(Debug)]
pub struct DerivedLevels {
    pub name: String,
    /// In rising order.
    pub values: Vec<f64>,
    pub span: Span,
}

impl DerivedLevels {
    /// Only the design's exogenous variables are used, and the model's lags.
    pub fn find(name: &str, span: &Span, model: &Model, design: &Design) -> Result<Self> {
        let mut variables = Variables::new(model, design)?;
        variables.check_size(design)?;
        variables.find_groups(design)?;
        let slot = variables.slot(name)?;
        let mut store = variables.constant_store(design);
        let trials = if variables.is_constant(slot) {
            1
        } else {
            TRIAL_ROWS.div_ceil(design.n.value)
        };
        let mut values = Vec::new();
        for trial in 0..trials {
            variables.fill_random(
                design,
                &mut store,
                Key::new(0, TRIAL_STREAM).child(trial as u64),
                &mut Innovations::Rows,
            );
            let known = values.len();
            values.resize(known + design.n.value, 0.0);
            variables
                .frame
                .gather(store.col(slot), 0, &mut values[known..]);
        }
        if values.iter().any(|value| !value.is_finite()) {
            return Err(
                Error::new(format!("`{name}` is not a finite number in some rows")).at(span),
            );
        }
        values.sort_by(f64::total_cmp);
        values.dedup();
        if values.len() > limits::COLUMNS {
            let error = Error::new(format!(
                "`{name}` takes over {} values, which is too many for `factor`",
                limits::COLUMNS
            ));
            return Err(error
                .at(span)
                .help("round it, as with `floor`, or put it in `absorb`"));
        }
        // Adding zero turns −0 into 0.
        Ok(Self {
            name: name.to_owned(),
            values: values.iter().map(|value| value + 0.0).collect(),
            span: span.clone(),
        })
    }

    /// Refuses a sample with a value that has no dummy, whose rows would pass for the first level's.
    pub(super) fn check(&self, sample: &Sample, variables: &Variables) -> Result<()> {
        let slot = variables.slot(&self.name)?;
        let is_new = |value: &&f64| {
            self.values
                .binary_search_by(|known| known.total_cmp(&(**value + 0.0)))
                .is_err()
        };
        match sample.store.col(slot)[sample.first..].iter().find(is_new) {
            Some(value) => Err(Error::new(format!(
                "`{}` takes the value {value}, which is too rare for `factor` to have given it a \
                 dummy",
                self.name
            ))
            .at(&self.span)
            .help("bound the variable with `min` and `max`")),
            None => Ok(()),
        }
    }
}
