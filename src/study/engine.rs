//! Spreading replications over threads.
//!
//! Threads take cells in order, and those that find none left help with the cells in progress. A
//! result depends on its replications alone, not on who ran them or in what blocks, so blocks are
//! sized by the clock.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::channels::Channels;
use super::draws::{draws, test_draws};
use super::outline::Study;
use super::precision::{FIRST_ROUND, next_goal};
use super::replicate::Worker;
use super::summary::{GroupCounts, summarise};
use super::trial::check_doubtful;
use crate::error::{Error, Result};
use crate::external::Suppliers;
use crate::observer::Observer;
use crate::store::block::{Block, Blocks};
use crate::store::columns::Sink;
use crate::store::draws::{DrawsOf, draw_columns, test_draw_columns};
use crate::store::results::{CellResults, Results};
use crate::store::run_tables::InCell;
use crate::store::{Checkpoint, Shard, Shards};

/// Long enough that claiming a block costs nothing, and short enough that threads end together.
const BLOCK_TIME: Duration = Duration::from_millis(1);
/// The same where each block is an exchange with another process.
const EXTERNAL_BLOCK_TIME: Duration = Duration::from_millis(10);
/// The recorded values that the cells in progress may hold between them.
const HELD_VALUES: usize = 100_000_000;

/// Where replications come from, besides being drawn.
#[derive(Clone, Copy)]
pub enum Storage<'a> {
    None,
    /// A finished cell's replications stay in memory, for its draws.
    Memory,
    Checkpoint(&'a Checkpoint),
    /// Nothing is drawn; the shards hold it all.
    Shards(&'a Shards),
}

pub struct Engine<'a> {
    study: &'a Study<'a>,
    storage: Storage<'a>,
    observer: &'a dyn Observer,
    suppliers: Suppliers<'a>,
    /// The blocks of each cell under [`Storage::Memory`].
    in_memory: Mutex<BTreeMap<usize, Blocks>>,
    failed: AtomicBool,
    has_warned_of_measures: AtomicBool,
}

/// What the threads that draw a cell's replications share.
struct Round<'a> {
    index: usize,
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

impl<'a> Engine<'a> {
    pub fn new(study: &'a Study<'a>, storage: Storage<'a>, observer: &'a dyn Observer) -> Self {
        Self {
            study,
            storage,
            observer,
            suppliers: Suppliers::default(),
            in_memory: Mutex::default(),
            failed: AtomicBool::new(false),
            has_warned_of_measures: AtomicBool::new(false),
        }
    }

    /// Whom to ask for the external methods. Merging needs no one.
    pub fn consulting(self, suppliers: Suppliers<'a>) -> Self {
        Self { suppliers, ..self }
    }

    /// Runs every cell. If the observer cancels, what was done is checkpointed.
    pub fn run(&self) -> Result<Results> {
        self.observer.start(
            self.study
                .outlines
                .iter()
                .map(|outline| outline.replications)
                .sum(),
        );
        self.study
            .results(self.each_cell(|index| self.complete(index))?)
    }

    /// Draws one shard's part of every cell into the checkpoint.
    pub fn run_shard(&self, shard: Shard) -> Result<()> {
        let outlines = self.study.outlines.iter().enumerate();
        self.observer.start(
            outlines
                .map(|(index, outline)| shard.range(index, outline.replications).len())
                .sum(),
        );
        self.each_cell(|index| {
            let cell = self.study.cell(index)?;
            let range = shard.range(index, cell.replications);
            let mut blocks = self.stored(index, range.clone())?;
            let is_finished =
                self.extend(index, &Channels::new(&cell), &mut blocks, range, true)?;
            Ok(is_finished.then_some(()))
        })?;
        Ok(())
    }

    /// Writes each stored replication of each cell.
    pub fn write_draws(
        &self,
        results: &Results,
        whose: DrawsOf,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let with_intervals = self
            .study
            .outlines
            .iter()
            .any(|outline| outline.has_own_intervals);
        for (index, done) in results.cells.iter().enumerate() {
            let cell = self.study.cell(index)?;
            let channels = Channels::new(&cell);
            let count = done.rows.first().map_or(0, |row| row.replications);
            let blocks = self.load(index)?;
            if !blocks.gaps(0..count).is_empty() {
                return Err(
                    Error::new("the checkpoint changed while the run was using it")
                        .help("run the same command again"),
                );
            }
            let key = &done.key;
            let parameters = &results.about.parameters;
            match whose {
                DrawsOf::Estimators => sink.write(
                    &draw_columns(parameters, with_intervals),
                    draws(&channels, &blocks, count).map(|item| InCell { key, item }),
                ),
                DrawsOf::Tests => sink.write(
                    &test_draw_columns(parameters),
                    test_draws(&channels, &blocks, count).map(|item| InCell { key, item }),
                ),
            }
            if let Storage::Memory = self.storage {
                lock(&self.in_memory).insert(index, blocks);
            }
            if sink.has_failed() {
                break;
            }
        }
        Ok(())
    }

    fn checkpoint(&self) -> Option<&Checkpoint> {
        match self.storage {
            Storage::Checkpoint(checkpoint) => Some(checkpoint),
            _ => None,
        }
    }

    fn should_stop(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.observer.is_cancelled()
    }

    /// Runs `task` on so many threads. The first error tells the others to stop.
    fn on_threads(&self, threads: usize, task: impl Fn() -> Result<()> + Sync) -> Result<()> {
        let each = (0..threads).into_par_iter().with_max_len(1);
        each.try_for_each(|_| task().inspect_err(|_| self.failed.store(true, Ordering::Relaxed)))
    }

    /// What `work` gives for every cell. It gives `None` if it was stopped.
    fn each_cell<T: Send>(
        &self,
        work: impl Fn(usize) -> Result<Option<T>> + Sync,
    ) -> Result<Vec<T>> {
        let outlines = &self.study.outlines;
        let largest = outlines
            .iter()
            .map(|outline| outline.replications * outline.channels)
            .max()
            .unwrap_or(0);
        let cells_at_a_time = (HELD_VALUES / largest.max(1)).clamp(1, rayon::current_num_threads());
        let next = AtomicUsize::new(0);
        let done = Mutex::new(BTreeMap::new());
        let worked = self.on_threads(cells_at_a_time, || {
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                if index >= outlines.len() || self.should_stop() {
                    return Ok(());
                }
                if let Some(result) = work(index)? {
                    lock(&done).insert(index, result);
                }
            }
        });
        let flushed = self.checkpoint().map_or(Ok(()), Checkpoint::flush);
        worked.and(flushed)?;
        let done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
        if done.len() < outlines.len() {
            return Err(Error::cancelled());
        }
        Ok(done.into_values().collect())
    }

    fn load(&self, index: usize) -> Result<Blocks> {
        let outline = &self.study.outlines[index];
        let mut blocks = Blocks::default();
        match self.storage {
            Storage::None => {}
            Storage::Memory => blocks = lock(&self.in_memory).remove(&index).unwrap_or_default(),
            Storage::Checkpoint(checkpoint) => {
                blocks.add(checkpoint.blocks(index, outline.channels)?)
            }
            Storage::Shards(shards) => {
                blocks.add(shards.blocks(index, outline.channels, outline.replications)?)
            }
        }
        for reason in blocks.reasons() {
            self.study.experiment.custom.reasons.number(reason);
        }
        Ok(blocks)
    }

    /// Loads a cell's blocks, and tells the observer how many of the `wanted` replications they
    /// hold.
    fn stored(&self, index: usize, wanted: Range<usize>) -> Result<Blocks> {
        let blocks = self.load(index)?;
        let lacking: usize = blocks.gaps(wanted.clone()).iter().map(Range::len).sum();
        if lacking < wanted.len() {
            self.observer.recover(wanted.len() - lacking);
        }
        Ok(blocks)
    }

    fn complete(&self, index: usize) -> Result<Option<CellResults>> {
        let outline = &self.study.outlines[index];
        let cell = self.study.cell(index)?;
        let channels = Channels::new(&cell);
        if let Some(checkpoint) = self.checkpoint()
            && let Some(stored) = checkpoint.take_finished(index)
            && let Some(finished) = brought_up_to_date(stored, &channels, &outline.counts)
        {
            self.observer.recover(outline.replications);
            if finished
                .rows
                .iter()
                .any(|row| row.measures.iter().any(Option::is_none))
                && !self.has_warned_of_measures.swap(true, Ordering::Relaxed)
            {
                self.observer.warn(&[
                    "the cells that an earlier version finished lack the measures that came \
                         later; a further run of the same command gives them"
                        .into(),
                ]);
            }
            return Ok(Some(finished));
        }

        let most = cell.replications;
        let keeps_draws = self.checkpoint().is_some_and(Checkpoint::keeps_draws);
        let mut blocks = self.stored(index, 0..most)?;
        let mut goal = if self.study.precision.is_empty() {
            most
        } else {
            most.min(FIRST_ROUND)
        };
        let rows = loop {
            if !self.extend(index, &channels, &mut blocks, 0..goal, keeps_draws)? {
                return Ok(None);
            }
            let rows = summarise(&channels, &blocks, goal, &outline.counts);
            let next = next_goal(&rows, &self.study.precision, goal).min(most);
            if next <= goal {
                break rows;
            }
            goal = next;
        };
        self.observer.advance(most - goal);

        let results = CellResults {
            key: Study::key(&cell),
            level: cell.plan.level,
            null_offset: cell.null_offset,
            strengths: outline.strengths.clone(),
            rows,
        };
        match self.storage {
            Storage::Checkpoint(checkpoint) => checkpoint.finish_cell(index, &results)?,
            Storage::Memory => drop(lock(&self.in_memory).insert(index, blocks)),
            Storage::None | Storage::Shards(_) => {}
        }
        Ok(Some(results))
    }

    /// Draws what `blocks` lacks of a range, and says whether it finished. New blocks go to the
    /// checkpoint every few seconds, on a stop, and at the end if `keep`.
    fn extend(
        &self,
        index: usize,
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
            index,
            channels,
            gaps: Mutex::new(gaps),
            drawn: Mutex::new(drawn),
        };
        self.on_threads(rayon::current_num_threads(), || self.draw_blocks(&round))?;

        let mut drawn = round
            .drawn
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        // A later round is long enough to need what this one drew.
        let may_go_on = range.end < channels.cell.replications;
        let is_long =
            drawn.saved > 0 || may_go_on && drawn.since.elapsed() > Checkpoint::INTERVAL / 8;
        if keep || self.should_stop() || is_long && !self.study.precision.is_empty() {
            self.save(index, &mut drawn)?;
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
                self.save(round.index, &mut drawn)?;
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

    fn save(&self, index: usize, drawn: &mut NewBlocks) -> Result<()> {
        if let Some(checkpoint) = self.checkpoint() {
            checkpoint.save_blocks(index, &drawn.blocks[drawn.saved..])?;
            checkpoint.flush()?;
        }
        drawn.saved = drawn.blocks.len();
        drawn.since = Instant::now();
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A checkpoint's finished cell, which an earlier version may have summarised. Any later measures stay
/// unrecorded. `None` if it lacks a row that this version reports, and so must be drawn again.
fn brought_up_to_date(
    mut stored: CellResults,
    channels: &Channels,
    counts: &GroupCounts,
) -> Option<CellResults> {
    let expected = summarise(channels, &Blocks::default(), 0, counts);
    if stored.rows.len() != expected.len() {
        return None;
    }
    for (row, blank) in stored.rows.iter_mut().zip(expected) {
        if row.label != blank.label || row.subject() != blank.subject() {
            return None;
        }
        row.measures.resize(blank.measures.len(), None);
        row.finite_moments = blank.finite_moments;
    }
    Some(stored)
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
