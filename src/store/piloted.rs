//! What the pilots of a run in shards came to. Whichever process runs them first leaves this for the
//! rest. It only saves time, so a file that is damaged or of another run is passed over.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::folder::SHARDS;
use super::{Fingerprint, write_atomically};
use crate::simulate::{Scaling, Strength};

#[derive(Clone, Deserialize, Serialize)]
pub struct PilotedCell {
    pub scaling: Scaling,
    pub strengths: Vec<Strength>,
}

/// The cells that draw a pilot, by their numbers.
pub type PilotedCells = BTreeMap<usize, PilotedCell>;

#[derive(Deserialize, Serialize)]
struct PilotFile {
    /// Of the cells, the run and the program's version.
    checksum: u32,
    cells: PilotedCells,
}

pub(super) fn path(out: &Path) -> PathBuf {
    out.join(SHARDS).join("pilots.json")
}

fn checksum(cells: &PilotedCells, run: &Fingerprint) -> u32 {
    let checked = (cells, run.checksum(), &run.program_version);
    crc32fast::hash(&serde_json::to_vec(&checked).unwrap_or_default())
}

pub fn load(out: &Path, run: &Fingerprint) -> PilotedCells {
    let bytes = std::fs::read(path(out)).unwrap_or_default();
    match serde_json::from_slice::<PilotFile>(&bytes) {
        Ok(file) if file.checksum == checksum(&file.cells, run) => file.cells,
        _ => PilotedCells::new(),
    }
}

/// Writes nothing if the folder has them already, or there are none.
pub fn save(out: &Path, run: &Fingerprint, cells: PilotedCells) {
    if cells.len() <= load(out, run).len() {
        return;
    }
    let file = PilotFile {
        checksum: checksum(&cells, run),
        cells,
    };
    // Shards on several machines may write at once. One that loses has lost nothing.
    let _ = write_atomically(&path(out), &serde_json::to_vec(&file).unwrap_or_default());
}
