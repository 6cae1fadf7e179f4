//! Spreading replications over threads.
//!
//! Threads take cells in order, and those that find none left help with the cells in progress. A
//! result depends on its replications alone, not on who ran them or in what blocks, so blocks are
//! sized by the clock.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::Study;
use super::replicate::{Channels, Worker};
use super::summary::summarise;
use crate::error::{Error, Result};
use crate::store::block::{Block, Blocks};
use crate::store::columns::Sink;
use crate::store::results::{CellResults, Results, Row};
use crate::store::run_tables::{InCell, draw_columns};
use crate::store::{Checkpoint, Shard, Shards};

/// Long enough that claiming a block costs nothing, and short enough that threads end together.
const BLOCK_TIME: Duration = Duration::from_millis(1);
/// The recorded values that the cells in progress may hold between them.
const HELD_VALUES: usize = 100_000_000;
/// The replications before a precision is first judged.
const FIRST_ROUND: usize = 1_000;

/// Whoever watches a run.
pub trait Observer: Sync {
    /// Replications were drawn, or turned out not to be needed.
    fn advance(&self, _replications: usize) {}

    /// Replications were found already done.
    fn recover(&self, _replications: usize) {}

    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Where replications come from, besides being drawn.
#[derive(Clone, Copy)]
pub enum Storage<'a> {
    None,
    Checkpoint(&'a Checkpoint),
    /// Nothing is drawn; the shards hold it all.
    Shards(&'a Shards),
}

pub struct Engine<'a> {
    study: &'a Study<'a>,
    storage: Storage<'a>,
    observer: &'a dyn Observer,
    failed: AtomicBool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> Engine<'a> {
    pub fn new(study: &'a Study<'a>, storage: Storage<'a>, observer: &'a dyn Observer) -> Self {
        Self { study, storage, observer, failed: AtomicBool::new(false) }
    }

    /// Runs every cell. `None` if the observer cancelled, with what was done checkpointed.
    pub fn run(&self) -> Result<Option<Results>> {
        self.each_cell(|index| self.complete(index))?.map(|cells| self.study.results(cells)).transpose()
    }

    /// Draws one shard's part of every cell into the checkpoint; says whether it finished.
    pub fn run_shard(&self, shard: Shard) -> Result<bool> {
        let part = |index: usize| {
            let cell = self.study.experiment.cell(index)?;
            let (channels, range) = (Channels::new(&cell), shard.range(index, cell.replications));
            let mut blocks = self.stored(index, range.clone())?;
            Ok(self.extend(index, &channels, &mut blocks, range, true)?.then_some(()))
        };
        Ok(self.each_cell(part)?.is_some())
    }

    /// Writes each stored replication of each cell.
    pub fn write_draws(&self, results: &Results, sink: &mut impl Sink) -> Result<()> {
        for (index, done) in results.cells.iter().enumerate() {
            let cell = self.study.experiment.cell(index)?;
            let (channels, count) = (Channels::new(&cell), done.rows.first().map_or(0, |row| row.replications));
            let blocks = self.load(index)?;
            if !blocks.gaps(0..count).is_empty() {
                return Err(
                    Error::new("the checkpoint changed while the run was using it").help("run the same command again")
                );
            }
            let draws = channels.draws(&blocks, count).map(|item| InCell { key: &done.key, item });
            sink.write(&draw_columns(&results.about.parameters), draws);
            if sink.has_failed() {
                break;
            }
        }
        Ok(())
    }

    fn should_stop(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.observer.is_cancelled()
    }

    fn each_cell<T: Send>(&self, work: impl Fn(usize) -> Result<Option<T>> + Sync) -> Result<Option<Vec<T>>> {
        let outlines = &self.study.outlines;
        let largest = outlines.iter().map(|outline| outline.replications * outline.channels).max().unwrap_or(0);
        let drivers = (HELD_VALUES / largest.max(1)).clamp(1, rayon::current_num_threads());
        let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
        let drive = |_| {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for index in indices.take_while(|index| *index < outlines.len() && !self.should_stop()) {
                let result = work(index).inspect_err(|_| self.failed.store(true, Ordering::Relaxed))?;
                lock(&done).extend(result.map(|result| (index, result)));
            }
            Ok(())
        };
        let driven: Result<()> = (0..drivers).into_par_iter().with_max_len(1).try_for_each(drive);
        let mut done = done.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Storage::Checkpoint(checkpoint) = self.storage {
            driven.and(checkpoint.flush())?;
        } else {
            driven?;
        }
        done.sort_by_key(|entry| entry.0);
        Ok((done.len() == outlines.len()).then(|| done.into_iter().map(|entry| entry.1).collect()))
    }

    fn load(&self, index: usize) -> Result<Blocks> {
        let (mut blocks, outline) = (Blocks::default(), &self.study.outlines[index]);
        match self.storage {
            Storage::None => {}
            Storage::Checkpoint(checkpoint) => blocks.add(checkpoint.blocks(index, outline.channels)?),
            Storage::Shards(shards) => blocks.add(shards.blocks(index, outline.channels, outline.replications)?),
        }
        Ok(blocks)
    }

    fn stored(&self, index: usize, wanted: Range<usize>) -> Result<Blocks> {
        let blocks = self.load(index)?;
        self.observer.recover(wanted.len() - blocks.gaps(wanted).iter().map(Range::len).sum::<usize>());
        Ok(blocks)
    }

    fn complete(&self, index: usize) -> Result<Option<CellResults>> {
        let outline = &self.study.outlines[index];
        let checkpoint = if let Storage::Checkpoint(checkpoint) = self.storage { Some(checkpoint) } else { None };
        let cell = self.study.experiment.cell(index)?;
        let (channels, cap) = (Channels::new(&cell), cell.replications);
        let stored = checkpoint.and_then(|checkpoint| checkpoint.take_finished(index));
        if let Some(finished) = stored.and_then(|stored| brought_up_to_date(stored, &channels, &outline.clusters)) {
            self.observer.recover(outline.replications);
            return Ok(Some(finished));
        }
        let mut blocks = self.stored(index, 0..cap)?;
        let mut goal = if self.study.precision.is_empty() { cap } else { cap.min(FIRST_ROUND) };
        let rows = loop {
            let keep = checkpoint.is_some_and(Checkpoint::keeps_draws);
            if !self.extend(index, &channels, &mut blocks, 0..goal, keep)? {
                return Ok(None);
            }
            let rows = summarise(&channels, &blocks, goal, &outline.clusters);
            match next_goal(&rows, &self.study.precision, goal).min(cap) {
                next if next > goal => goal = next,
                _ => break rows,
            }
        };
        self.observer.advance(cap - goal);
        let (level, null_offset, strengths) = (cell.plan.level, cell.null_offset, outline.strengths.clone());
        let results = CellResults { key: Study::key(&cell), level, null_offset, strengths, rows };
        checkpoint.map_or(Ok(()), |checkpoint| checkpoint.finish_cell(index, &results))?;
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
        let (gaps, drawn) =
            (Mutex::new(gaps), Mutex::new(NewBlocks { blocks: Vec::new(), saved: 0, since: Instant::now() }));
        let work = |_| {
            let (mut worker, mut size) = (None, 1);
            while let Some(claimed) = (!self.should_stop()).then(|| claim(&mut lock(&gaps), size)).flatten() {
                let started = Instant::now();
                let block = worker.get_or_insert_with(|| Worker::new(channels)).block(claimed.clone());
                let block = block.map_err(|error| self.study.experiment.in_cell(error, &channels.cell.point))?;
                size *= if started.elapsed() < BLOCK_TIME && claimed.len() == size { 2 } else { 1 };
                self.observer.advance(claimed.len());
                let mut drawn = lock(&drawn);
                drawn.blocks.push(block);
                if drawn.since.elapsed() >= Checkpoint::INTERVAL {
                    self.save(index, &mut drawn)?;
                }
            }
            Ok(())
        };
        let threads = (0..rayon::current_num_threads()).into_par_iter().with_max_len(1);
        threads
            .try_for_each(|thread| work(thread).inspect_err(|_: &Error| self.failed.store(true, Ordering::Relaxed)))?;
        let mut drawn = drawn.into_inner().unwrap_or_else(PoisonError::into_inner);
        // A later round is long enough to need what this one drew.
        let is_long = drawn.saved > 0
            || range.end < channels.cell.replications && drawn.since.elapsed() > Checkpoint::INTERVAL / 8;
        if keep || self.should_stop() || is_long && !self.study.precision.is_empty() {
            self.save(index, &mut drawn)?;
        }
        blocks.add(drawn.blocks);
        Ok(blocks.gaps(range).is_empty())
    }

    fn save(&self, index: usize, drawn: &mut NewBlocks) -> Result<()> {
        if let Storage::Checkpoint(checkpoint) = self.storage {
            checkpoint.save_blocks(index, &drawn.blocks[drawn.saved..])?;
            checkpoint.flush()?;
        }
        (drawn.saved, drawn.since) = (drawn.blocks.len(), Instant::now());
        Ok(())
    }
}

/// A checkpoint's finished cell, which an earlier version may have summarised. `None` if it lacks a
/// row or a measure that this version reports, and so must be drawn again.
fn brought_up_to_date(mut stored: CellResults, channels: &Channels, clusters: &[usize]) -> Option<CellResults> {
    let expected = summarise(channels, &Blocks::default(), 0, clusters);
    if stored.rows.len() != expected.len() {
        return None;
    }
    for (row, blank) in stored.rows.iter_mut().zip(expected) {
        if row.label != blank.label || row.subject() != blank.subject() || row.measures.len() != blank.measures.len() {
            return None;
        }
        row.finite_moments = blank.finite_moments;
    }
    Some(stored)
}

/// New blocks, how many of them are checkpointed, and since when.
struct NewBlocks {
    blocks: Vec<Block>,
    saved: usize,
    since: Instant,
}

/// Takes up to `size` replications from the last of the gaps.
fn claim(gaps: &mut Vec<Range<usize>>, size: usize) -> Option<Range<usize>> {
    let gap = gaps.pop()?;
    let end = gap.end.min(gap.start + size);
    gaps.extend((end < gap.end).then_some(end..gap.end));
    Some(gap.start..end)
}

/// The replications that the precision seems to need, judged from the first `count` alone, so that
/// a cell stops at the same point however it is run. It is `count` once the precision is reached.
fn next_goal(rows: &[Row], precision: &indexmap::IndexMap<String, f64>, count: usize) -> usize {
    let shortfall = |row: &Row, (name, target): (&String, &f64)| {
        Some(row.measure(name).filter(|_| row.is_reliable(name))?.mcse? / target)
    };
    let worst = rows
        .iter()
        .flat_map(|row| precision.iter().filter_map(move |target| shortfall(row, target)))
        .fold(0.0, f64::max);
    if worst <= 1.0 {
        count
    } else {
        ((count as f64 * (worst * worst).clamp(1.02, 4.0)) as usize + 1).next_multiple_of(100)
    }
}
