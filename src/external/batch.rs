//! Samples that wait to be put to the external methods.

/// Consecutive replications of one cell.
pub struct Batch {
    /// The number of the cell.
    pub cell: usize,
    /// Counted from 1.
    pub replications: Vec<usize>,
}

impl Batch {
    pub fn new(cell: usize) -> Self {
        Self {
            cell,
            replications: Vec::new(),
        }
    }

    pub fn push(&mut self, replication: usize) {
        self.replications.push(replication);
    }

    pub fn clear(&mut self) {
        self.replications.clear();
    }
}
