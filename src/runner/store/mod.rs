//! What runs keep on disk: locks, checkpoints, shards, and finished files that are never mixed.

mod checkpoint;
mod folder;
mod identity;
mod journal;
mod shards;

use std::path::Path;

pub use checkpoint::Checkpoint;
pub use folder::{Folder, Kind, Lock, MANIFEST, Staging, Stamp};
pub use identity::Identity;
use serde::de::DeserializeOwned;
pub use shards::{Shard, Shards};

use crate::error::{Error, Result};

/// The version of the format of everything stored here.
pub const FORMAT_VERSION: u64 = 1;

/// Reads one of the program's JSON files. `None` if it is absent, damaged or someone else's; an
/// error if a newer program wrote it.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        format_version: u64,
    }
    let bytes = match std::fs::read(path) {
        Err(cause) if matches!(cause.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        read => read.map_err(|cause| Error::io("read", path, cause))?,
    };
    let text = crate::data::text::decode(&bytes);
    match serde_json::from_str::<Versioned>(&text) {
        Ok(Versioned { format_version }) if format_version > FORMAT_VERSION => Err(too_new(path, format_version)),
        _ => Ok(serde_json::from_str(&text).ok()),
    }
}

fn too_new(path: &Path, version: u64) -> Error {
    Error::new(format!(
        "{} has format version {version}, newer than version {FORMAT_VERSION} that this simeq reads",
        path.display()
    ))
    .help("upgrade simeq, or choose another folder")
}

/// Writes a file so that it is either whole or as it was.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    // A device or a pipe must be written to, not replaced.
    if path.metadata().is_ok_and(|existing| !existing.is_file()) {
        return std::fs::write(path, bytes).map_err(|cause| Error::io("write", path, cause));
    }
    let mut partial = path.as_os_str().to_owned();
    partial.push(format!(".{}.partial", std::process::id()));
    let created = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    created.and_then(|()| std::fs::write(&partial, bytes)).and_then(|()| std::fs::rename(&partial, path)).map_err(
        |cause| {
            let _ = std::fs::remove_file(&partial);
            Error::io("write", path, cause)
        },
    )
}

#[cfg(test)]
mod tests;
