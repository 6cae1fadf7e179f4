//! From a TOML file to validated types, with the place of every fault.

mod cautions;
pub mod cell;
pub mod columns;
pub mod dataset;
pub mod description;
mod disturbances;
pub mod grid;
mod keys;
pub mod observed;
pub mod parameters;
pub mod plan;
pub mod reporting;
mod shape;
mod specification;
mod tree;
mod truth;
mod variables;
pub mod warnings;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use serde::{Deserialize, Serialize};

use crate::data::{DataTable, DecimalMark, Format, Wanted, text};
use crate::error::{Error, Result, Source};
use crate::estimate::custom::Estimator;
use crate::limits;
use crate::model::Model;
use crate::model::expand::Scope;
use crate::model::expression::Expr;
use crate::model::specification::Specification;
use crate::model::syntax;
use crate::simulate::Pilots;
use grid::Grid;
use parameters::Readings;
use shape::Shape;
use tree::{Node, Value};

/// The newest version of the file format that this program reads.
const FORMAT: f64 = 1.0;

/// A model file: a system to simulate, or to estimate on data.
pub struct Experiment {
    source: Arc<Source>,
    /// The file, unless the text came from elsewhere.
    path: Option<PathBuf>,
    /// A data file that replaces the file's own.
    data: Option<PathBuf>,
    root: Node,
    pub(crate) specification: Specification,
    pub(crate) grid: Grid,
    pub(crate) overrides: Overrides,
    pub(crate) seed: u64,
    custom: Vec<(String, Arc<dyn Estimator>)>,
    models: Mutex<Vec<(Scope, Arc<Model>)>>,
    table: OnceLock<Option<Arc<DataTable>>>,
    readings: OnceLock<Readings>,
    pub(crate) pilots: Pilots,
}

/// What the command line changes about a file.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub(crate) struct Overrides {
    pub seed: Option<u64>,
    pub replications: Option<usize>,
    pub settings: Vec<(String, String)>,
}

impl Experiment {
    /// Reads a model file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read = std::fs::File::open(path).and_then(|file| file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes));
        read.map_err(|cause| Error::io("read", path, cause))?;
        if bytes.len() as u64 > limits::FILE_BYTES {
            return Err(Error::io(
                "read",
                path,
                format!("a model file may not exceed the limit of {} MB", limits::FILE_BYTES >> 20),
            ));
        }
        let source = Source { name: path.display().to_string(), text: text::decode(&bytes) };
        Self::from_source(source, Some(path))
    }

    /// Reads the text of a model file. Its `data` is relative to the working directory.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_source(Source { name: "experiment".into(), text: text::decode(text.as_bytes()) }, None)
    }

    fn from_source(source: Source, path: Option<&Path>) -> Result<Self> {
        let source = Arc::new(source);
        let read = || {
            let root = Node::parse(&source.text)?;
            if let Some(newer) =
                root.get("format").filter(|format| format.literal().is_some_and(|version| version > FORMAT))
            {
                return Err(newer
                    .fault(format!("the file is in a newer format than {FORMAT}, which this simeq reads"))
                    .help("upgrade simeq"));
            }
            Shape::Record(keys::FILE).check(&root)?;
            plan::check_labels(root.list("estimators"))?;
            plan::check_labels(root.list("tests"))?;
            let seed = root.get("seed").map(|node| match node.value {
                Value::Integer(seed) if u64::try_from(seed).is_ok() => Ok(seed as u64),
                _ => Err(node.fault("the seed must be a whole number of at least 0")),
            });
            Ok((specification::read(&root)?, Grid::new(&root, &[])?, seed.transpose()?.unwrap_or(1), root))
        };
        let (specification, grid, seed, root) = read().map_err(|error: Error| error.in_source(&source))?;
        Ok(Self {
            source,
            path: path.map(Path::to_owned),
            data: None,
            root,
            specification,
            grid,
            overrides: Overrides::default(),
            seed,
            custom: Vec::new(),
            models: Mutex::default(),
            table: OnceLock::new(),
            readings: OnceLock::new(),
            pilots: Pilots::default(),
        })
    }

    /// Replaces the file's seed.
    pub fn with_seed(mut self, seed: u64) -> Self {
        (self.seed, self.overrides.seed) = (seed, Some(seed));
        self
    }

    /// Replaces the file's number of replications.
    pub fn with_replications(mut self, replications: usize) -> Self {
        self.overrides.replications = Some(replications);
        self
    }

    /// Replaces a parameter by one value, or by several separated by commas, as `--set` does.
    pub fn with_parameter(mut self, name: &str, values: &str) -> Result<Self> {
        self.overrides.settings.retain(|setting| setting.0 != name);
        self.overrides.settings.push((name.to_owned(), values.to_owned()));
        self.grid = Grid::new(&self.root, &self.overrides.settings).map_err(|error| self.quoting(error))?;
        self.readings = OnceLock::new();
        Ok(self)
    }

    /// Replaces the file's `data`.
    pub fn with_data(self, path: impl Into<PathBuf>) -> Self {
        Self { data: Some(path.into()), table: OnceLock::new(), pilots: Pilots::default(), ..self }
    }

    /// Adds an estimator of one's own, which tables call `label`.
    pub fn with_estimator(mut self, label: &str, estimator: impl Estimator + 'static) -> Self {
        self.custom.push((label.to_owned(), Arc::new(estimator)));
        self
    }

    /// Gives the design its data without a file.
    pub(crate) fn with_table(self, table: DataTable) -> Self {
        Self { table: OnceLock::from(Some(Arc::new(table))), ..self }
    }

    pub(crate) fn with_overrides(self, overrides: &Overrides) -> Result<Self> {
        let seeded = overrides.seed.into_iter().fold(self, Self::with_seed);
        let counted = overrides.replications.into_iter().fold(seeded, Self::with_replications);
        overrides
            .settings
            .iter()
            .try_fold(counted, |experiment, (name, values)| experiment.with_parameter(name, values))
    }

    pub(crate) fn custom_labels(&self) -> impl Iterator<Item = &str> {
        self.custom.iter().map(|custom| custom.0.as_str())
    }

    /// Makes an error quote its line of the file.
    pub(crate) fn quoting(&self, error: Error) -> Error {
        error.in_source(&self.source)
    }

    pub(crate) fn title(&self) -> String {
        let stem = || Path::new(&self.source.name).file_stem().unwrap_or_default().to_string_lossy().into_owned();
        self.root.text_of("title").map_or_else(stem, str::to_owned)
    }

    /// The file's content, without its layout and comments.
    pub(crate) fn content(&self) -> serde_json::Value {
        self.root.json()
    }

    /// An expression with the file's parameters put in, all but the sample size `n`.
    pub(crate) fn without_parameters(&self, text: &str) -> Option<Expr> {
        let mut point = self.grid.common().ok()?;
        point.values.retain(|(name, _)| name != "n");
        point.resolve(&syntax::expression(text).ok()?, &[], &["n"]).ok()
    }

    /// Whether the file describes a simulation, as opposed to only a model or its data.
    pub(crate) fn is_simulation(&self) -> bool {
        self.root.get("exogenous").is_some() || self.states_coefficients() && self.grid.names().any(|name| name == "n")
    }

    fn states_coefficients(&self) -> bool {
        self.root.section("equations").iter().any(|equation| equation.node.get("coefficients").is_some())
    }

    pub(crate) fn data_path(&self) -> Option<PathBuf> {
        self.data.clone().or_else(|| self.named_data())
    }

    /// The data that the file itself names, relative to its folder.
    fn named_data(&self) -> Option<PathBuf> {
        let text = self.root.text_of("data")?;
        let folder = self.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let written = folder.join(text);
        // A file written on Windows may separate folders by backslashes.
        let mended = folder.join(text.replace('\\', "/"));
        Some(if !written.exists() && mended.exists() { mended } else { written })
    }

    /// Refuses if any of these paths is, or is a folder that holds, the model file or its data.
    pub(crate) fn spare_inputs(&self, replaced: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        let inputs = [
            ("the model file", self.path.clone()),
            ("the model's data", self.named_data()),
            ("the data", self.data.clone()),
        ];
        for path in replaced.into_iter().filter_map(|path| path.canonicalize().ok()) {
            for (role, input) in &inputs {
                let Some(input) = input else { continue };
                if input.is_file() && input.canonicalize().is_ok_and(|input| input.starts_with(&path)) {
                    let message = format!("{} is an input, {role}, which simeq never replaces", input.display());
                    return Err(Error::new(message).help("choose another --out, or move that file"));
                }
            }
        }
        Ok(())
    }

    /// The number of periods of dynamic multipliers.
    pub(crate) fn horizon(&self) -> Result<usize> {
        let stated = grid::Parameters::default().count(&self.root, "horizon", 0..=limits::LAG);
        Ok(stated.map_err(|error| self.quoting(error))?.unwrap_or(20))
    }

    fn read_data(&self, wanted: &[Wanted]) -> Result<DataTable> {
        let missing = || {
            Error::new("no data file is given")
                .help("add data = \"file.csv\" at the top of the model file, or pass --data")
        };
        let path = self.data_path().ok_or_else(missing)?;
        let decimal =
            self.root.text_of("decimal").map(|mark| if mark == "," { DecimalMark::Comma } else { DecimalMark::Point });
        let format = Format { decimal, sheet: self.root.text_of("sheet").map(str::to_owned) };
        let place = self.root.get("data").filter(|_| self.data.is_none() && !path.exists());
        DataTable::read(&path, wanted, &format)
            .map_err(|error| place.into_iter().fold(error, |error, node| error.at(&node.span)))
    }
}

/// The JSON Schema of a model file.
pub(crate) fn schema() -> serde_json::Value {
    let mut schema = Shape::Record(keys::FILE).schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "simeq model file".into();
    schema["required"] = ["equations"].into();
    schema
}

#[cfg(test)]
mod tests;
