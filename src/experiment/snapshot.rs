//! A copy of all that an experiment reads, for jobs that start after the files may have changed.

use std::path::{Path, PathBuf};

use super::definition::Experiment;
#[cfg(feature = "cli")]
use crate::error::Result;

/// The folder of a copy.
#[derive(Clone)]
pub struct Snapshot {
    pub folder: PathBuf,
}

/// One file of a copy.
#[cfg(feature = "cli")]
pub enum Copied<'a> {
    Text(&'a str),
    File(PathBuf),
}

impl Snapshot {
    #[cfg(feature = "cli")]
    pub fn model_file(&self) -> PathBuf {
        self.folder.join("model.toml")
    }

    /// An input keeps its name, which tells its format, in a folder that tells it from the others.
    fn input(&self, role: &str, original: &Path) -> PathBuf {
        self.folder
            .join(role)
            .join(original.file_name().unwrap_or_default())
    }

    pub(super) fn data(&self, original: &Path) -> PathBuf {
        self.input("data", original)
    }

    /// `number` is its place among the file's scripts, from 0.
    pub(super) fn script(&self, number: usize) -> PathBuf {
        self.folder.join(format!("script-{}", number + 1))
    }

    #[cfg(feature = "cli")]
    pub fn import(&self, number: usize, original: &Path) -> PathBuf {
        self.input(&format!("import-{}", number + 1), original)
    }
}

impl Experiment {
    /// Where each input goes in a copy. The texts are those that this experiment has read.
    #[cfg(feature = "cli")]
    pub(crate) fn copies(&self, snapshot: &Snapshot) -> Result<Vec<(PathBuf, Copied<'_>)>> {
        let mut copies = vec![(snapshot.model_file(), Copied::Text(self.text()))];
        if self.data_checksum()?.is_some()
            && let Some(data) = self.named_data()
        {
            copies.push((snapshot.data(&data), Copied::File(data)));
        }
        for (number, script) in self.scripts()?.iter().enumerate() {
            copies.push((snapshot.script(number), Copied::Text(&script.source)));
        }
        for (number, import) in self.overrides.imports.iter().enumerate() {
            copies.push((
                snapshot.import(number, import),
                Copied::File(import.clone()),
            ));
        }
        Ok(copies)
    }

    /// The data that are read in place of the file's, if there is a copy.
    pub(super) fn copied_data(&self) -> Option<PathBuf> {
        let written = self.file.model.data.as_ref()?.value.replace('\\', "/");
        let snapshot = self.snapshot.as_ref()?;
        // The original may be gone, which is what tells how its backslashes were meant.
        [self.named_data()?, written.into()]
            .iter()
            .map(|path| snapshot.data(path))
            .find(|copy| copy.exists())
    }
}
