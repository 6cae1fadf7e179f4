//! The recorded values of consecutive replications.

use std::ops::Range;

/// A value of every channel for each replication in a range, counted from 0, channel by channel.
pub struct Block {
    pub range: Range<usize>,
    pub values: Vec<f64>,
}

impl Block {
    pub fn new(range: Range<usize>, channels: usize) -> Self {
        Self {
            values: vec![0.0; channels * range.len()],
            range,
        }
    }

    /// A channel's value in the block's replication `i`.
    #[inline]
    pub fn value(&self, channel: usize, i: usize) -> f64 {
        self.values[channel * self.range.len() + i]
    }

    #[inline]
    pub fn set(&mut self, channel: usize, i: usize, value: f64) {
        self.values[channel * self.range.len() + i] = value;
    }

    pub fn encode(&self, bytes: &mut Vec<u8>) {
        bytes.extend(
            [self.range.start, self.range.end]
                .iter()
                .flat_map(|bound| (*bound as u64).to_le_bytes()),
        );
        bytes.extend(self.values.iter().flat_map(|value| value.to_le_bytes()));
    }

    /// `None` unless the bytes are a block with this many channels.
    pub fn decode(bytes: &[u8], channels: usize) -> Option<Self> {
        let ([start, end, values @ ..], []) = bytes.as_chunks::<8>() else {
            return None;
        };
        let [start, end] =
            [start, end].map(|bound| usize::try_from(u64::from_le_bytes(*bound)).ok());
        let range = start?..end?;
        let values: Vec<f64> = values
            .iter()
            .map(|value| f64::from_le_bytes(*value))
            .collect();
        (!range.is_empty() && range.len().checked_mul(channels) == Some(values.len()))
            .then_some(Self { range, values })
    }
}

/// Blocks in order, none overlapping another.
#[derive(Default)]
pub struct Blocks {
    blocks: Vec<Block>,
}

impl Blocks {
    pub fn add(&mut self, blocks: impl IntoIterator<Item = Block>) {
        self.blocks.extend(blocks);
        self.blocks.sort_by_key(|block| block.range.start);
        self.blocks
            .dedup_by(|later, earlier| later.range.start < earlier.range.end);
    }

    pub fn into_vec(self) -> Vec<Block> {
        self.blocks
    }

    /// The parts of a range that no block covers.
    pub fn gaps(&self, within: Range<usize>) -> Vec<Range<usize>> {
        let mut gaps = Vec::new();
        let mut from = within.start;
        for block in &self.blocks {
            gaps.push(from..block.range.start.min(within.end));
            from = from.max(block.range.end);
        }
        gaps.push(from..within.end);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    /// Each of the first `count` replications, as its block and its place there.
    pub fn replications(&self, count: usize) -> impl Iterator<Item = (&Block, usize)> {
        self.blocks.iter().flat_map(move |block| {
            let held = block.range.end.min(count).saturating_sub(block.range.start);
            (0..held).map(move |i| (block, i))
        })
    }
}
