//! What one build's pilots came to in a folder, so that no shard, merge or later run repeats them.
//!
//! The file only saves time. One that is damaged, or of another build, is passed over.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::PILOTS;
use super::write_atomically;
use crate::simulate::{Scaling, Strength};

#[derive(Clone, Deserialize, Serialize)]
pub struct PilotedCell {
    pub scaling: Scaling,
    pub strengths: Vec<Strength>,
}

/// The cells that draw a pilot, each under a key for all that decides it.
pub type PilotedCells = BTreeMap<u64, PilotedCell>;

#[derive(Deserialize, Serialize)]
struct PilotFile {
    /// Of the cells and the build.
    checksum: u32,
    cells: PilotedCells,
}

fn checksum(cells: &PilotedCells, build: u32) -> u32 {
    crc32fast::hash(&serde_json::to_vec(&(cells, build)).unwrap_or_default())
}

pub fn load(out: &Path, build: u32) -> PilotedCells {
    let bytes = std::fs::read(out.join(PILOTS)).unwrap_or_default();
    match serde_json::from_slice::<PilotFile>(&bytes) {
        Ok(file) if file.checksum == checksum(&file.cells, build) => file.cells,
        _ => PilotedCells::new(),
    }
}

/// Writes nothing if the folder has them all already.
pub fn add(out: &Path, build: u32, new: PilotedCells) {
    let mut cells = load(out, build);
    if new.keys().all(|key| cells.contains_key(key)) {
        return;
    }
    cells.extend(new);
    let file = PilotFile {
        checksum: checksum(&cells, build),
        cells,
    };
    let bytes = serde_json::to_vec(&file).unwrap_or_default();
    // Shards on several machines may write at once. One that loses has lost nothing.
    let _ = write_atomically(&out.join(PILOTS), &bytes);
}
