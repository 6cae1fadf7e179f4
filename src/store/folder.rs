//! An output folder. Its manifest lists the files that the program wrote, and only those are ever
//! replaced or moved. Results are finished exactly when the manifest is there.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::checkpoint::Checkpoint;
use super::durable;
use super::fingerprint::{Fingerprint, abridged};
use super::json::{FORMAT_VERSION, read_json};
use super::lock::Lock;
use crate::error::{Error, Result};

pub const MANIFEST: &str = "manifest.json";
pub(super) const CHECKPOINT: &str = "simeq-checkpoint";
pub(super) const SHARDS: &str = "simeq-shards";
pub(super) const STAGING: &str = "simeq-staging";
pub(super) const FINISHED: &str = "simeq-finished.journal";
pub(super) const PILOTS: &str = "simeq-pilots.json";
const ASIDE: &str = "previous-";

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ResultKind {
    Run,
    Fit,
}

/// The part of a manifest that says whose it is and what it covers.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Stamp {
    pub format_version: u64,
    pub program: String,
    pub kind: ResultKind,
    pub files: Vec<String>,
}

impl Stamp {
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let inside = |file: &String| {
            Path::new(file)
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
        };
        Ok(read_json::<Self>(&folder.join(MANIFEST))?
            .filter(|stamp| stamp.program == "simeq" && stamp.files.iter().all(inside)))
    }
}

pub struct Folder {
    pub path: PathBuf,
    /// The manifest of the finished results in it.
    pub stamp: Option<Stamp>,
    _lock: Lock,
}

impl Folder {
    /// Locks a folder, and makes sure that the files to be written would replace none of another's.
    pub fn open(path: &Path, to_write: &[&str]) -> Result<Self> {
        let mut folder = Self {
            _lock: Lock::take(path, true)?,
            path: path.to_owned(),
            stamp: Stamp::read(path)?,
        };
        // A staged manifest means that every file was written, and only moving them was cut short.
        if let Some(staged) = Stamp::read(&path.join(STAGING))? {
            folder.commit(staged)?;
        }
        remove(&path.join(STAGING))?;
        for name in to_write.iter().chain([&MANIFEST]) {
            folder.check_free(name)?;
        }
        Ok(folder)
    }

    /// Whatever writing results to a folder may replace, move or remove there.
    pub fn replaceable(path: &Path) -> Result<Vec<PathBuf>> {
        let mut names =
            Vec::from([CHECKPOINT, STAGING, SHARDS, FINISHED, PILOTS].map(str::to_owned));
        for stamp in [Stamp::read(path)?, Stamp::read(&path.join(STAGING))?]
            .into_iter()
            .flatten()
        {
            names.extend(stamp.files);
        }
        Ok(names.iter().map(|name| path.join(name)).collect())
    }

    pub fn check_free(&self, name: &str) -> Result<()> {
        let owned = self
            .stamp
            .as_ref()
            .is_some_and(|stamp| name == MANIFEST || stamp.files.iter().any(|file| file == name));
        let path = self.path.join(name);
        if owned || path.symlink_metadata().is_err() {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} is in the way, and no manifest says that simeq wrote it",
            path.display()
        ))
        .help("move it, or choose another --out"))
    }

    pub fn checkpoint_path(&self) -> PathBuf {
        self.path.join(CHECKPOINT)
    }

    /// The run whose finished results are here.
    pub fn finished_run(&self) -> Result<Option<Fingerprint>> {
        let is_run = self
            .stamp
            .as_ref()
            .is_some_and(|stamp| stamp.kind == ResultKind::Run);
        if is_run {
            read_json(&self.path.join(MANIFEST))
        } else {
            Ok(None)
        }
    }

    /// Moves aside whatever belongs to another run than `fingerprint`, or to any run if that is
    /// `None`, and says what changed and where things went.
    pub fn make_way(&mut self, fingerprint: Option<&Fingerprint>) -> Result<Option<String>> {
        let differences = |earlier: Option<Fingerprint>| match (earlier, fingerprint) {
            (Some(earlier), Some(fingerprint)) => earlier.changes(fingerprint),
            (None, None) => Vec::new(),
            _ => vec!["the folder held other results".to_owned()],
        };
        let of_results = if self.stamp.is_some() {
            differences(self.finished_run()?)
        } else {
            Vec::new()
        };
        let of_checkpoint = Checkpoint::owner(&self.checkpoint_path())?
            .map(|owner| differences(Some(owner)))
            .unwrap_or_default();
        let mut names: Vec<String> = Vec::new();
        if let Some(stamp) = self.stamp.take_if(|_| !of_results.is_empty()) {
            names.extend(stamp.files.into_iter().chain([MANIFEST.to_owned()]));
        }
        if !of_checkpoint.is_empty() {
            names.push(CHECKPOINT.to_owned());
        }
        if names.is_empty() {
            return Ok(None);
        }
        let aside = move_aside(&self.path, &names)?;
        let changes = if of_checkpoint.is_empty() {
            of_results
        } else {
            of_checkpoint
        };
        Ok(Some(format!(
            "the design changed, so the earlier work was moved to {}: {}",
            aside.display(),
            abridged(&changes)
        )))
    }

    pub fn stage(&self) -> Staging {
        Staging {
            path: self.path.join(STAGING),
            files: Vec::new(),
        }
    }

    /// Replaces the folder's results by the staged ones. Earlier files that `keeps` accepts stay;
    /// `manifest` makes the manifest from its stamp.
    pub fn publish(
        &mut self,
        staging: Staging,
        kind: ResultKind,
        keeps: impl Fn(&str) -> bool,
        manifest: impl FnOnce(Stamp) -> Vec<u8>,
    ) -> Result<()> {
        for name in staging.files.iter() {
            self.check_free(name)?;
        }
        let earlier = self.stamp.iter().flat_map(|stamp| &stamp.files);
        let kept = earlier.filter(|name| {
            keeps(name) && !staging.files.contains(name) && self.path.join(name).exists()
        });
        let files = staging.files.iter().chain(kept).cloned().collect();
        let stamp = Stamp {
            format_version: FORMAT_VERSION,
            program: "simeq".into(),
            kind,
            files,
        };
        durable::write_atomically(&staging.path.join(MANIFEST), &manifest(stamp.clone()))?;
        self.commit(stamp)
    }

    fn commit(&mut self, stamp: Stamp) -> Result<()> {
        let staging = self.path.join(STAGING);
        for stale in self
            .stamp
            .iter()
            .flat_map(|old| &old.files)
            .filter(|name| !stamp.files.contains(name))
        {
            remove(&self.path.join(stale))?;
        }
        for name in stamp.files.iter().map(String::as_str).chain([MANIFEST]) {
            rename(&staging.join(name), &self.path.join(name))?;
        }
        durable::sync_folder(&self.path)?;
        self.stamp = Some(stamp);
        remove(&staging)
    }

    /// Takes back this run's checkpoint, if another run has moved it aside.
    pub fn bring_back_checkpoint(&self, fingerprint: &Fingerprint) -> Result<()> {
        bring_back(&self.path, CHECKPOINT, fingerprint)
    }

    pub fn has_file(&self, name: &str) -> bool {
        let is_listed = self
            .stamp
            .iter()
            .flat_map(|stamp| &stamp.files)
            .any(|file| file == name);
        is_listed && self.path.join(name).exists()
    }

    pub fn remove_checkpoint(&self) -> Result<()> {
        remove(&self.checkpoint_path())
    }
}

/// A file that is yet to be written.
pub struct TextFile {
    name: String,
    text: String,
}

impl TextFile {
    pub fn new(name: impl Into<String>, text: String) -> Self {
        Self {
            name: name.into(),
            text,
        }
    }
}

/// Files being written, which no one takes for results.
pub struct Staging {
    path: PathBuf,
    files: Vec<String>,
}

impl Staging {
    pub fn write(&mut self, files: &[TextFile]) -> Result<()> {
        for TextFile { name, text } in files {
            self.stream(name, |out, path| {
                out.write_all(text.as_bytes())
                    .map_err(|cause| Error::io("write", path, cause))
            })?;
        }
        Ok(())
    }

    /// Lets `fill` write a file, whose path it is given for its errors.
    pub fn stream(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut dyn Write, &Path) -> Result<()>,
    ) -> Result<()> {
        let path = self.path.join(name);
        durable::stream(&path, &path, |out| fill(out, &path))?;
        self.files.push(name.to_owned());
        Ok(())
    }
}

/// Moves files and folders into a new folder `previous-N` beside them.
pub(super) fn move_aside(folder: &Path, names: &[String]) -> Result<PathBuf> {
    let mut number = 1;
    let aside = loop {
        let aside = folder.join(format!("{ASIDE}{number}"));
        match fs::create_dir(&aside) {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => number += 1,
            made => {
                break made
                    .map(|()| aside)
                    .map_err(|cause| Error::io("write to the folder", folder, cause))?;
            }
        }
    };
    names
        .iter()
        .try_for_each(|name| rename(&folder.join(name), &aside.join(name)))
        .map(|()| aside)
}

/// The folders that [`move_aside`] has made.
pub(super) fn moved_aside(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        if name
            .to_string_lossy()
            .strip_prefix(ASIDE)
            .is_some_and(|number| number.parse::<usize>().is_ok())
        {
            found.push(entry.path());
        }
    }
    found.sort();
    found
}

/// Moves a checkpoint or a shard of this run and this build back to its place, if that is free.
pub(super) fn bring_back(folder: &Path, name: &str, fingerprint: &Fingerprint) -> Result<()> {
    if folder.join(name).exists() || fingerprint.build.is_none() {
        return Ok(());
    }
    for aside in moved_aside(folder) {
        if let Ok(Some(owner)) = Checkpoint::owner(&aside.join(name))
            && owner.build == fingerprint.build
            && owner.changes(fingerprint).is_empty()
        {
            rename(&aside.join(name), &folder.join(name))?;
            // These go only if they are now empty.
            let _ = fs::remove_dir(aside.join(SHARDS));
            let _ = fs::remove_dir(aside);
            break;
        }
    }
    Ok(())
}

/// Renames what exists.
pub(super) fn rename(from: &Path, to: &Path) -> Result<()> {
    if from.symlink_metadata().is_err() {
        return Ok(());
    }
    to.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::rename(from, to))
        .map_err(|cause| Error::io("write", to, cause))
}

/// Removes a file or folder of the program's own, if it exists.
pub(super) fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    } {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::io("remove", path, cause)),
        _ => Ok(()),
    }
}
