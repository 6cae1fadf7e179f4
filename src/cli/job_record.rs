//! The Slurm jobs that `submit` has queued for a folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::slurm::queued;
use crate::error::Result;
use crate::store::json::{FORMAT_VERSION, read_json};
use crate::store::write_atomically;

const JOBS: &str = "jobs.json";

#[derive(Default, Deserialize, Serialize)]
pub struct JobRecord {
    format_version: u64,
    /// The run's checksum and its number of shards.
    pub run: (u32, usize),
    pub arrays: Vec<String>,
    /// What an array's indices fall short of its shards' numbers by, if by anything.
    #[serde(default)]
    pub offsets: BTreeMap<String, usize>,
    pub merge: Option<String>,
    #[serde(default)]
    pub cluster: Option<String>,
}

impl JobRecord {
    /// The jobs of earlier calls that are still in the queue, and their shards. The first release
    /// recorded no cluster, so its jobs are looked for on the `given` one.
    pub fn still_queued(folder: &Path, given: Option<&str>) -> Result<(Self, BTreeSet<usize>)> {
        let earlier: Self = read_json(&folder.join(JOBS))?.unwrap_or_default();
        let cluster = earlier.cluster.as_deref().or(given);
        let mut record = Self {
            format_version: FORMAT_VERSION,
            run: earlier.run,
            cluster: earlier.cluster.clone(),
            ..Self::default()
        };
        let mut shards = BTreeSet::new();
        for array in earlier.arrays {
            let indices = queued(&array, cluster)?;
            if !indices.is_empty() {
                let offset = earlier.offsets.get(&array).copied().unwrap_or(0);
                shards.extend(
                    indices
                        .iter()
                        .filter_map(|index| Some(offset + index.parse::<usize>().ok()?)),
                );
                record.add_array(array, offset);
            }
        }
        if let Some(merge) = earlier.merge
            && !queued(&merge, cluster)?.is_empty()
        {
            record.merge = Some(merge);
        }
        Ok((record, shards))
    }

    pub fn add_array(&mut self, job: String, offset: usize) {
        if offset > 0 {
            self.offsets.insert(job.clone(), offset);
        }
        self.arrays.push(job);
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        write_atomically(
            &folder.join(JOBS),
            &serde_json::to_vec(self).unwrap_or_default(),
        )
    }
}
