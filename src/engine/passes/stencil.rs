//! The stencil step: every tile's next state, from the old state around it.
//!
//! Tiles are computed in a sweep along the longest axis. A result waits in memory only until the
//! last tile that reads its old state has been computed, so there is no second copy of the array.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{PoisonError, RwLock};

use bytemuck::Pod;

use super::crew::with_crew;
use super::sweep::Sweep;
use crate::engine::access::read::zeroed;
use crate::engine::{Block, Cover, Edge, Engine, Region, row_major_strides};
use crate::error::{Error, Result};

/// Each thread computes about this much between two rounds of storing results.
const BATCH_BYTES: usize = 1 << 20;
const MAX_HALO_BYTES: usize = 1 << 30;

/// What a rule is given.
pub(crate) struct Turn<'a, T, const D: usize> {
    /// The cells to compute.
    pub(crate) block: Block<D>,
    /// Their old state with the step's radius more on every side, and its strides.
    pub(crate) halo: &'a [T],
    pub(crate) strides: [usize; D],
    /// A copy of them to change, laid out as a tile.
    pub(crate) next: &'a mut [T],
    /// A later tile to prefetch.
    pub(crate) upcoming: &'a [u8],
    /// To be set if the rule asks where it is.
    pub(crate) asked: Option<&'a AtomicBool>,
}

#[derive(Clone)]
enum Outcome {
    Unchanged,
    /// Only in these slices along the first axis.
    Changed(Range<usize>),
    Empty,
    Damaged(u64),
    /// It was not computed, for lack of a halo.
    NoMemory,
}

/// A tile to compute, room for its next state, and what came of it.
type Task<T, const D: usize> = (Block<D>, Vec<T>, Outcome);

impl Engine {
    /// Replaces every tile of an array by what `rule` makes of it. In a grid, it is the stored tiles,
    /// those that they can reach, and those of `covered`.
    pub(crate) fn step<T: Pod + Send + Sync, const D: usize>(
        &mut self,
        radius: usize,
        edge: Edge<T>,
        covered: Option<Region<D>>,
        rule: impl Fn(Turn<'_, T, D>) + Sync,
    ) -> Result<()> {
        let (tiling, covered) = (self.about.tiling, covered.filter(|region| !region.is_empty()));
        let padded = tiling.sides::<D>().map(|side| side.saturating_add(radius.saturating_mul(2)));
        let halo_cells = padded.into_iter().fold(1, usize::saturating_mul);
        if halo_cells.saturating_mul(tiling.cell) > MAX_HALO_BYTES {
            return Err(Error::too_large(format!("a tile with a halo of radius {radius} is larger than 1 GiB")));
        }
        if tiling.packing_bits() > 0 {
            self.check_pages(self.store.pages().stored())?;
        }
        let (sweep, mut keys) = self.plan(radius, matches!(edge, Edge::Wrap), covered)?;
        if self.about.signed {
            let all: Vec<_> = keys.collect();
            self.as_one(|engine| {
                engine.probe(radius, &Vec::from_iter(all.iter().map(|&key| sweep.tile(key))), covered, &rule)
            })?;
            keys = Box::new(all.into_iter());
        }
        let (mut keys, mut spare, mut waiting) = (keys.peekable(), Vec::new(), BTreeMap::new());
        let count = (BATCH_BYTES / tiling.tile_bytes()).clamp(4, 4096).saturating_mul(self.threads_for(usize::MAX));
        let (strides, slice_cells) = (row_major_strides(padded, 1), 1 << (tiling.tile_bits - tiling.side_bits[0]));
        let compute = |engine: &Self, halo: &mut [T], (block, next, outcome): &mut Task<T, D>| {
            engine.gather_halo(block, radius, &edge, halo, strides);
            let is_covered = covered.is_some_and(|region| !region.overlap(&block.region()).is_empty());
            let slices = engine.active_slices::<D>(bytemuck::cast_slice(halo), radius, is_covered);
            let cells = slices.start * slice_cells..slices.end * slice_cells;
            *outcome = engine.compute(block.tile, slices.clone(), &mut next[cells], |next| {
                let (halo, upcoming) = (&halo[slices.start * strides[0]..], engine.upcoming(block.tile, &sweep));
                rule(Turn { block: block.slices(slices.clone()), halo, strides, next, upcoming, asked: None });
            });
        };

        self.as_one(|engine| {
            // The crew reads while a batch runs, and this thread writes between batches, so nobody waits for the lock.
            let engine = RwLock::new(engine);
            let read = || engine.read().unwrap_or_else(PoisonError::into_inner);
            let work = |halo: &mut Vec<T>, job: &mut Vec<Task<T, D>>| {
                if halo.is_empty() {
                    let Ok(cells) = zeroed(halo_cells) else { return };
                    *halo = cells;
                }
                let engine = read();
                job.iter_mut().for_each(|task| compute(&engine, halo, task));
            };
            with_crew(work, |run| {
                while keys.peek().is_some() {
                    let blocks: Vec<_> =
                        keys.by_ref().take(count).map(|key| read().step_block(sweep.tile(key))).collect();
                    read().read_ahead(blocks.iter().map(|block| block.tile));
                    let mut task = |&block| {
                        Ok((block, spare.pop().map_or_else(|| zeroed(1 << tiling.tile_bits), Ok)?, Outcome::NoMemory))
                    };
                    let jobs = blocks.chunks(read().job_tiles()).map(|job| job.iter().map(&mut task).collect());
                    let (jobs, threads) =
                        (jobs.collect::<Result<_>>()?, read().threads_for(blocks.len() * tiling.tile_bytes()));
                    let done = run(threads, jobs);

                    let mut engine = engine.write().unwrap_or_else(PoisonError::into_inner);
                    for (block, next, outcome) in done.into_iter().flatten() {
                        match outcome {
                            Outcome::NoMemory => {
                                return Err(Error::too_large(format!(
                                    "a halo of radius {radius} is too large for memory"
                                )));
                            }
                            Outcome::Damaged(page) => return Err(engine.damage(&[page])),
                            Outcome::Unchanged => spare.push(next),
                            _ => drop(
                                waiting.insert((sweep.last_reader(block.tile), block.tile), (block, next, outcome)),
                            ),
                        }
                    }
                    // Results are stored in one order whatever the size of a batch, so an index numbers them alike.
                    while let Some(entry) =
                        waiting.first_entry().filter(|entry| keys.peek().is_none_or(|key| entry.key().0 < *key))
                    {
                        let (block, next, outcome) = entry.remove();
                        engine.store_result(block, bytemuck::cast_slice(&next), outcome)?;
                        spare.push(next);
                    }
                }
                Ok(())
            })
        })
    }

    /// The slices of a tile, along the first axis, that the rule must compute. In a grid, those with
    /// nothing within `radius` stay empty, unless the tile `is_covered`.
    fn active_slices<const D: usize>(&self, halo: &[u8], radius: usize, is_covered: bool) -> Range<usize> {
        let side = 1 << self.about.tiling.side_bits[0];
        if !self.about.signed || D == 1 || is_covered {
            return 0..side;
        }
        let slices = halo.chunks_exact(halo.len() / (side + 2 * radius));
        let is_active = |slice: &[u8]| !slice.chunks(self.about.tiling.tile_bytes()).all(|cells| self.is_fill(cells));
        let Some(first) = slices.clone().position(is_active) else { return 0..0 };
        first.saturating_sub(2 * radius)..side.min(slices.clone().rposition(is_active).unwrap_or(first) + 1)
    }

    /// In a dense sweep, the first tile that has not been touched yet. A grid's are few and cached.
    fn upcoming<const D: usize>(&self, mut tile: [i64; D], sweep: &Sweep<D>) -> &[u8] {
        tile[sweep.axes[D - 1]] += 2;
        let known = !self.about.signed && self.whole().tiles(&self.about.tiling).contains(tile);
        if known { self.tile_bytes(tile) } else { &[] }
    }

    /// The cells of a tile that a step computes.
    pub(super) fn step_block<const D: usize>(&self, tile: [i64; D]) -> Block<D> {
        let all = if self.about.signed { Region { start: [i64::MIN; D], end: [i64::MAX; D] } } else { self.whole() };
        all.block(&self.about.tiling, tile)
    }

    /// Has `rule` change a copy, in `next`, of some slices of a tile. The others hold the fill value.
    fn compute<T: Pod, const D: usize>(
        &self,
        tile: [i64; D],
        slices: Range<usize>,
        next: &mut [T],
        rule: impl FnOnce(&mut [T]),
    ) -> Outcome {
        let (place, pages, tiling) = (self.place_of(tile), self.store.pages(), &self.about.tiling);
        // The result may replace the page unread, so this is the last chance to notice damage.
        if let Some((page, _)) = place.filter(|&(page, _)| tiling.packing_bits() == 0 && !pages.is_intact(page)) {
            return Outcome::Damaged(page);
        }
        let old =
            &self.bytes_at(place)[slices.start * (tiling.tile_bytes() >> tiling.side_bits[0])..][..size_of_val(next)];
        if !slices.is_empty() {
            next.copy_from_slice(bytemuck::cast_slice(old));
            rule(next);
        }
        match bytemuck::cast_slice(next) {
            next if self.is_fill(next) && (next != old || self.owns_page(place)) => Outcome::Empty,
            next if next == old => Outcome::Unchanged,
            _ => Outcome::Changed(slices),
        }
    }

    /// Whether a tile has a stored page to itself.
    fn owns_page(&self, place: Option<(u64, usize)>) -> bool {
        self.about.tiling.packing_bits() == 0 && place.is_some_and(|(page, _)| self.store.pages().is_stored(page))
    }

    fn store_result<const D: usize>(&mut self, block: Block<D>, next: &[u8], outcome: Outcome) -> Result<()> {
        let block = Block { len: self.about.tiling.sides(), ..block };
        let Outcome::Changed(slices) = outcome else { return self.clear_block(&block, &Cover::Nothing) };
        if self.about.signed {
            self.reach(block.start, block.start)?;
        }
        let slice_bytes = next.len() / block.len[0];
        let bytes = slices.start * slice_bytes..slices.end * slice_bytes;
        let part = Block { inner: bytes.start / self.about.tiling.cell, ..block.slices(slices) };
        self.tile_bytes_mut(&part, true, &Cover::Nothing)?[bytes.clone()].copy_from_slice(&next[bytes]);
        Ok(())
    }
}
