//! Drawing the replications that a cell lacks, on many threads.
//!
//! A result depends on its replications alone, not on who ran them or in what blocks, so blocks are
//! sized by the clock.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::channels::Channels;
use super::engine::{Engine, lock};
use super::replicate::Worker;
use super::trial::check_doubtful;
use crate::error::Result;
use crate::store::Checkpoint;
use crate::store::block::{Block, Blocks};

/// Long enough that claiming a block costs nothing, and short enough that threads end together.
const BLOCK_TIME: Duration = Duration::from_millis(1);
/// The same where each block is an exchange with another process.
const EXTERNAL_BLOCK_TIME: Duration = Duration::from_millis(10);

/// What the threads that draw a cell's replications share.
struct Round<'a> {
    channels: &'a Channels<'a>,
    /// What is yet to be claimed, the next last.
    gaps: Mutex<Vec<Range<usize>>>,
    drawn: Mutex<NewBlocks>,
}

/// New blocks, how many of them are checkpointed, and since when.
struct NewBlocks {
    blocks: Vec<Block>,
    saved: usize,
    since: Instant,
}

impl Engine<'_> {
    /// Draws what `blocks` lacks of a range, and says whether it finished. New blocks go to the
    /// checkpoint every few seconds, on a stop, and at the end if `keep`.
    pub(super) fn extend(
        &self,
        channels: &Channels,
        blocks: &mut Blocks,
        range: Range<usize>,
        keep: bool,
    ) -> Result<bool> {
        let mut gaps = blocks.gaps(range.clone());
        gaps.reverse();
        let drawn = NewBlocks {
            blocks: Vec::new(),
            saved: 0,
            since: Instant::now(),
        };
        let round = Round {
            channels,
            gaps: Mutex::new(gaps),
            drawn: Mutex::new(drawn),
        };
        self.on_threads(self.drawing_threads.load(Ordering::Relaxed), || {
            self.draw_blocks(&round)
        })?;

        let mut drawn = round
            .drawn
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        // A later round is long enough to need what this one drew.
        let may_go_on = range.end < channels.cell.replications;
        let is_long =
            drawn.saved > 0 || may_go_on && drawn.since.elapsed() > Checkpoint::INTERVAL / 8;
        if keep || self.should_stop() || is_long && !self.study.precision.is_empty() {
            self.save(channels, &mut drawn)?;
        }
        blocks.add(drawn.blocks);
        Ok(blocks.gaps(range).is_empty())
    }

    /// One thread's part in a round.
    fn draw_blocks(&self, round: &Round) -> Result<()> {
        let mut worker = None;
        let mut size = 1;
        let block_time = if round.channels.external.is_empty() {
            BLOCK_TIME
        } else {
            EXTERNAL_BLOCK_TIME
        };
        while !self.should_stop() {
            let Some(claimed) = claim(&mut lock(&round.gaps), size) else {
                break;
            };
            let started = Instant::now();
            let worker = worker.get_or_insert_with(|| Worker::new(round.channels));
            let block = match self.draw_block(worker, claimed.clone(), round) {
                Err(error) if error.is_cancelled() => break,
                drawn => drawn?,
            };
            if started.elapsed() < block_time && claimed.len() == size {
                size *= 2;
            }
            self.observer.advance(claimed.len());

            let mut drawn = lock(&round.drawn);
            drawn.blocks.push(block);
            if drawn.since.elapsed() >= Checkpoint::INTERVAL {
                self.save(round.channels, &mut drawn)?;
            }
        }
        Ok(())
    }

    fn draw_block(&self, worker: &mut Worker, range: Range<usize>, round: &Round) -> Result<Block> {
        let experiment = self.study.experiment;
        let should_stop = || self.should_stop();
        let block = worker
            .block(range, &self.suppliers, &should_stop)
            .map_err(|error| experiment.in_cell(error, &round.channels.cell.point))?;
        check_doubtful(experiment, &self.suppliers, &should_stop)?;
        Ok(block)
    }

    fn save(&self, channels: &Channels, drawn: &mut NewBlocks) -> Result<()> {
        if let Some(checkpoint) = self.checkpoint() {
            checkpoint.save_blocks(
                channels.cell.index,
                channels.recording(),
                &drawn.blocks[drawn.saved..],
            )?;
            checkpoint.flush()?;
        }
        drawn.saved = drawn.blocks.len();
        drawn.since = Instant::now();
        Ok(())
    }
}

/// Takes up to `size` replications from the last of the gaps.
fn claim(gaps: &mut Vec<Range<usize>>, size: usize) -> Option<Range<usize>> {
    let gap = gaps.pop()?;
    let end = gap.end.min(gap.start + size);
    if end < gap.end {
        gaps.push(end..gap.end);
    }
    Some(gap.start..end)
}
