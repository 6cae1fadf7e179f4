//! Pilots that a build has run for a folder, and does not run again.

use std::path::Path;

use super::outline::{PilotEffort, Study};
use crate::error::Result;
use crate::experiment::Experiment;
use crate::store::build;
use crate::store::piloted::{self, PilotedCell, PilotedCells};

impl<'a> Study<'a> {
    /// Without repeating the pilots that this build has [left](Self::leave_pilots) in a folder, unless it is
    /// to be `fresh`.
    pub fn in_folder(experiment: &'a Experiment, out: &Path, fresh: bool) -> Result<Self> {
        if fresh {
            return Self::new(experiment);
        }
        let piloted = build::current().map(|build| piloted::load(out, build));
        Self::checked(
            experiment,
            PilotEffort::Proportionate,
            piloted.unwrap_or_default(),
        )
    }

    /// Leaves what the pilots came to in a folder.
    pub fn leave_pilots(&self, out: &Path) {
        let mut cells = PilotedCells::new();
        for outline in &self.outlines {
            if let Some(key) = outline.key_of_pilots
                && let Some(scaling) = outline.scaling.clone()
            {
                let strengths = outline.strengths.clone();
                cells.insert(key, PilotedCell { scaling, strengths });
            }
        }
        if let Some(build) = build::current() {
            piloted::add(out, build, cells);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lagged outcome makes every cell draw pilots of its own.
    const DYNAMIC: &str = r#"
        replications = 40
        estimators = ["2sls"]
        parameters = { n = 60, mu2 = [8] }
        exogenous.z = { count = 2 }
        errors.correlation = 0.5
        equations.outcome = { formula = "y ~ x + lag(y)", coefficients = { x = 1, "lag(y)" = 0.3 } }
        equations.first_stage = { formula = "x ~ z", coefficients = { z = "mu2 / 10" } }
    "#;

    #[test]
    fn only_a_cell_with_the_same_design_takes_what_a_pilot_left() {
        const MARK: f64 = -1.0;
        let folder = tempfile::tempdir().unwrap();
        let experiment = Experiment::parse(DYNAMIC).unwrap();
        let mut study = Study::new(&experiment).unwrap();
        study.outlines[0].strengths[0].concentration = MARK;
        study.leave_pilots(folder.path());

        let own_instruments = r#"["2sls", { name = "liml", instruments = ["z1", "I(z2^3)"] }]"#;
        for (old, new, expected) in [
            ("replications", "title = 'New'\nreplications", &[true][..]),
            (r#"["2sls"]"#, r#"["2sls", "liml"]"#, &[true]),
            ("[8]", "[6, 8]", &[false, true]),
            (r#"["2sls"]"#, own_instruments, &[false]),
            ("0.5", "0.6", &[false]),
            ("40", "4000", &[false]),
            ("replications", "seed = 2\nreplications", &[false]),
        ] {
            let edited = Experiment::parse(&DYNAMIC.replace(old, new)).unwrap();
            let study = Study::in_folder(&edited, folder.path(), false).unwrap();
            let marked: Vec<bool> = study
                .outlines
                .iter()
                .map(|outline| outline.strengths[0].concentration == MARK)
                .collect();
            assert_eq!(marked, expected, "{new}");
        }
    }
}
