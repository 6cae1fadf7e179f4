//! One sample of a model's columns, drawn or read.

use super::timeline::Timeline;
use crate::numeric::Matrix;
use crate::numeric::random::Key;

pub struct Sample {
    /// The columns, among whatever else was needed to make them.
    pub store: Matrix,
    /// The store's first row that is in the sample; earlier ones are lags and burn-in.
    pub first: usize,
    /// The store's column for each of the model's columns.
    pub slots: Vec<usize>,
    /// The number of observations.
    pub n: usize,
    /// Whether the rows are not observations, only a smaller matrix with the same cross-products.
    pub compressed: bool,
    /// The clusters of each variable that covariances cluster by.
    pub clusters: Vec<Groups>,
    /// `None` if the rows are one series, in order and without gaps.
    pub timeline: Option<Timeline>,
    /// The stream for methods that are random themselves.
    pub key: Key,
}

impl Sample {
    pub fn empty() -> Self {
        let store = Matrix::zeros(0, 0);
        Self {
            store,
            first: 0,
            slots: Vec::new(),
            n: 0,
            compressed: false,
            clusters: Vec::new(),
            timeline: None,
            key: Key::new(0, 0),
        }
    }

    /// The model's column `j`.
    #[inline(always)]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.store.col(self.slots[j])[self.first..]
    }

    /// A copy without some rows, which are in rising order.
    pub fn without(&self, removed: &[usize]) -> Self {
        let kept: Vec<usize> = (0..self.n)
            .filter(|row| removed.binary_search(row).is_err())
            .collect();
        let store = Matrix::from_fn(kept.len(), self.slots.len(), |i, j| self.column(j)[kept[i]]);
        let mut clusters = Vec::new();
        for groups in &self.clusters {
            let numbers = groups.numbers();
            clusters.push(Groups::new(&Matrix::vector(kept.len(), |i| {
                numbers[kept[i]] as f64
            })));
        }
        let slots = (0..self.slots.len()).collect();
        Self {
            store,
            first: 0,
            slots,
            n: kept.len(),
            compressed: false,
            clusters,
            timeline: self
                .timeline
                .as_ref()
                .map(|timeline| timeline.of_rows(&kept)),
            key: self.key,
        }
    }
}

/// A partition of the rows of a sample.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    /// The rows, group after group.
    rows: Vec<usize>,
    /// Where each group ends in `rows`.
    ends: Vec<usize>,
}

impl Groups {
    pub fn new(labels: &[f64]) -> Self {
        let mut groups = Self::default();
        groups.assign(labels);
        groups
    }

    /// Groups the rows with equal labels, in the order of their first rows, so that renaming the
    /// labels changes nothing.
    pub fn assign(&mut self, labels: &[f64]) {
        self.rows.clear();
        self.rows.extend(0..labels.len());
        self.rows
            .sort_unstable_by(|&a, &b| labels[a].total_cmp(&labels[b]).then(a.cmp(&b)));
        let mut leaders = Matrix::scratch(labels.len(), 1);
        for group in self.rows.chunk_by(|&a, &b| labels[a] == labels[b]) {
            for &row in group.iter() {
                leaders[row] = group[0] as f64;
            }
        }
        self.rows
            .sort_unstable_by_key(|&row| (leaders[row] as usize, row));
        self.ends.clear();
        let sizes = self
            .rows
            .chunk_by(|&a, &b| leaders[a] == leaders[b])
            .map(<[usize]>::len);
        self.ends.extend(sizes.scan(0, |end, size| {
            *end += size;
            Some(*end)
        }));
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn members(&self, group: usize) -> &[usize] {
        &self.rows[group
            .checked_sub(1)
            .map_or(0, |previous| self.ends[previous])..self.ends[group]]
    }

    /// The number of each row's group.
    pub fn numbers(&self) -> Vec<usize> {
        let mut numbers = vec![0; self.rows.len()];
        for group in 0..self.count() {
            for &row in self.members(group) {
                numbers[row] = group;
            }
        }
        numbers
    }

    /// Gives every row the value of its group.
    pub fn spread(&self, values: &[f64], out: &mut [f64]) {
        for (group, value) in values[..self.count()].iter().enumerate() {
            for &row in self.members(group).iter() {
                out[row] = *value;
            }
        }
    }
}
