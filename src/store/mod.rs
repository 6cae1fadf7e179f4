//! What runs keep on disk: locks, checkpoints, shards, and finished files that are never mixed.

pub mod block;
mod checkpoint;
mod durable;
mod fingerprint;
mod folder;
mod journal;
pub mod results;
mod shards;

use std::path::Path;

pub use checkpoint::Checkpoint;
pub use durable::write_atomically;
pub use fingerprint::Fingerprint;
pub use folder::{Folder, Lock, MANIFEST, ResultKind, Staging, Stamp};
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

#[cfg(test)]
mod tests;
