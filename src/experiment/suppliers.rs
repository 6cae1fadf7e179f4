//! An experiment's external methods, made ready to answer.

use super::definition::Experiment;
use crate::error::Result;
use crate::external::{MethodKind, Suppliers};

impl Experiment {
    pub(crate) fn suppliers(&self) -> Result<Suppliers<'_>> {
        let mut suppliers = Suppliers::default();
        for imported in &self.imports()?.estimators {
            suppliers.add(MethodKind::Estimator, &imported.label, imported);
        }
        Ok(suppliers)
    }

    /// Whether some method may read any parameter, for all that simeq can tell.
    pub(crate) fn has_external_methods(&self) -> bool {
        !self.overrides.imports.is_empty()
    }
}
