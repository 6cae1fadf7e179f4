//! An experiment's external methods: its scripts, and making them ready to answer.

use super::definition::Experiment;
use super::file::{Catalogued, Given, MethodEntry, OptionalKey, items};
use crate::data::text;
use crate::error::{Error, Result};
use crate::external::{Function, Language, MethodKind, Script, Suppliers, Workers};
use crate::limits;
use crate::observer::Observer;

impl Experiment {
    /// Those of a run.
    pub(crate) fn suppliers<'a>(&'a self, observer: &'a dyn Observer) -> Result<Suppliers<'a>> {
        let mut suppliers = self.code_suppliers(observer)?;
        for imported in &self.imports()?.estimators {
            suppliers.add(MethodKind::Estimator, &imported.label, imported);
        }
        Ok(suppliers)
    }

    /// Starts a worker for each script, if that is allowed. Nothing else runs a user's code.
    pub(crate) fn code_suppliers<'a>(
        &'a self,
        observer: &'a dyn Observer,
    ) -> Result<Suppliers<'a>> {
        self.check_scripts_allowed()?;
        let mut suppliers = Suppliers::default();
        for script in self.scripts()? {
            let workers = Workers::new(script, observer).map_err(|error| self.quoting(error))?;
            suppliers.add(script.kind, &script.label, Function::new(workers, observer));
        }
        for function in &self.custom.functions {
            suppliers.add(
                function.kind,
                &function.label,
                Function::new(&function.callback, observer),
            );
        }
        Ok(suppliers)
    }

    /// Whether some method may read any parameter or variable, for all that simeq can tell.
    pub(crate) fn has_external_methods(&self) -> bool {
        self.named_scripts().next().is_some()
            || !self.custom.functions.is_empty()
            || !self.overrides.imports.is_empty()
    }

    /// The `script` of each estimator and test that has one.
    pub(crate) fn named_scripts(&self) -> impl Iterator<Item = &Given<String>> {
        let analysis = &self.file.analysis;
        let of_estimators = items(&analysis.estimators)
            .iter()
            .map(|listed| &listed.value.keys);
        let of_tests = items(&analysis.tests)
            .iter()
            .map(|listed| &listed.value.keys);
        of_estimators
            .chain(of_tests)
            .filter_map(|keys| keys.own.script.as_ref())
    }

    pub(crate) fn check_scripts_allowed(&self) -> Result<()> {
        match self.named_scripts().next() {
            Some(script) if !self.allows_scripts => Err(self.quoting(
                script
                    .fault(format!(
                        "the script {} is code, which runs only with --allow-scripts",
                        script.value
                    ))
                    .help("pass that if you trust it; in Python, allow_scripts=True"),
            )),
            _ => Ok(()),
        }
    }

    /// Reads the scripts, and runs none.
    pub(crate) fn scripts(&self) -> Result<&[Script]> {
        if let Some(scripts) = self.scripts.get() {
            return Ok(scripts);
        }
        let mut scripts = Vec::new();
        for listed in items(&self.file.analysis.estimators) {
            scripts.extend(self.script(&listed.value, MethodKind::Estimator, scripts.len())?);
        }
        for listed in items(&self.file.analysis.tests) {
            scripts.extend(self.script(&listed.value, MethodKind::Test, scripts.len())?);
        }
        Ok(self.scripts.get_or_init(|| scripts))
    }

    fn script<E: Catalogued>(
        &self,
        listed: &MethodEntry<E>,
        kind: MethodKind,
        number: usize,
    ) -> Result<Option<Script>> {
        let keys = &listed.keys.own;
        let Some(named) = &keys.script else {
            return Ok(None);
        };
        let placed = |error: Error| self.quoting(error.at(&named.span));
        let path = self.beside_the_file(&named.value);
        let Some(language) = Language::of(&path) else {
            return Err(placed(
                Error::new("a script is in Python or in R, and its name ends in .py or .R").help(
                    "any other program can work through `simeq draw --replications` and `simeq \
                     run --import`",
                ),
            ));
        };
        // A copy still runs in the original's folder, where the files are that it may read.
        let text_file = self
            .snapshot
            .as_ref()
            .map_or(path.clone(), |snapshot| snapshot.script(number));
        let unreadable = |cause| placed(Error::io("read the script", &text_file, cause));
        let usual_function = match kind {
            MethodKind::Estimator => "estimate",
            MethodKind::Test => "test",
        };
        Ok(Some(Script {
            kind,
            label: listed.label().to_owned(),
            name: named.value.clone(),
            span: named.span.clone(),
            source: text::read(&text_file, limits::FILE_BYTES).map_err(unreadable)?,
            path: std::path::absolute(&path).map_err(unreadable)?,
            language,
            function: keys
                .function
                .value()
                .map_or(usual_function, String::as_str)
                .to_owned(),
        }))
    }
}
