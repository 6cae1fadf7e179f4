//! The program's JSON files, and the version of their format.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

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
        Err(cause)
            if matches!(
                cause.kind(),
                std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory
            ) =>
        {
            return Ok(None);
        }
        read => read.map_err(|cause| Error::io("read", path, cause))?,
    };
    let text = crate::data::text::decode(&bytes);
    match serde_json::from_str::<Versioned>(&text) {
        Ok(Versioned { format_version }) if format_version > FORMAT_VERSION => {
            Err(too_new(path, format_version))
        }
        _ => Ok(serde_json::from_str(&text).ok()),
    }
}

pub fn too_new(path: &Path, version: u64) -> Error {
    Error::new(format!(
        "{} has format version {version}, newer than version {FORMAT_VERSION} that this simeq \
         reads",
        path.display()
    ))
    .help("upgrade simeq, or choose another folder")
}

pub fn json_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serde_json::to_vec_pretty(value).unwrap_or_default();
    bytes.push(b'\n');
    bytes
}
