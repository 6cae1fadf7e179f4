//! A whole model file.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use super::analysis::{AnalysisKeys, GridKeys};
use super::design::DesignKeys;
use super::model::ModelKeys;
use super::presentation::PresentationKeys;
use super::reader::read;
use super::tree::Node;
use super::values::{Optional, content, keys_of};
use crate::error::{Error, Result};

/// The newest version of the file format that this program reads.
const FORMAT: f64 = 1.0;

#[derive(Clone, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[cfg_attr(test, schemars(deny_unknown_fields, title = "simeq model file", extend("required" = ["equations"])))]
pub struct ModelFile {
    #[serde(flatten)]
    pub presentation: PresentationKeys,
    #[serde(flatten)]
    pub model: ModelKeys,
    #[serde(flatten)]
    pub analysis: AnalysisKeys,
    #[serde(flatten)]
    pub grid: GridKeys,
    #[serde(flatten)]
    pub design: DesignKeys,
    /// The text of every expression that stands for a number in the equations or the design.
    #[serde(skip)]
    pub design_expressions: Vec<String>,
    /// The same of the analysis.
    #[serde(skip)]
    pub analysis_expressions: Vec<String>,
}

impl ModelFile {
    pub fn parse(text: &str) -> Result<Self> {
        let root = Node::parse(text)?;
        check_format(&root)?;
        let known = keys_of::<Self>();
        if let Some(unknown) = root
            .entries()
            .iter()
            .find(|entry| !known.contains(&entry.key))
        {
            return Err(Error::unknown("key", &unknown.key, &known).at(&unknown.key_span));
        }
        let analysis = read(&root, &known)?;
        let model = read(&root, &known)?;
        let design = read(&root, &known)?;
        Ok(Self {
            presentation: read(&root, &known)?.keys,
            grid: read(&root, &known)?.keys,
            model: model.keys,
            analysis: analysis.keys,
            design: design.keys,
            design_expressions: [model.expressions, design.expressions].concat(),
            analysis_expressions: analysis.expressions,
        })
    }

    /// The keys that the file has, with their values, without its layout and comments.
    pub fn content(&self) -> Map<String, Json> {
        match content(self) {
            Json::Object(table) => table,
            _ => Map::new(),
        }
    }
}

/// A newer file may have keys that are unknown here, so this comes before anything else.
fn check_format(root: &Node) -> Result<()> {
    #[derive(Deserialize)]
    struct FormatKey {
        format: Optional<f64>,
    }
    match read::<FormatKey>(root, &[])?.keys.format {
        Some(format) if format.value > FORMAT => Err(format
            .fault(format!(
                "the file is in a newer format than {FORMAT}, which this simeq reads"
            ))
            .help("upgrade simeq")),
        _ => Ok(()),
    }
}
