//! The stencil step: every tile's next state, from the old state around it.
//!
//! Tiles are computed in a sweep along the longest axis. A result waits in memory only until the
//! last tile that reads its old state has been computed, so there is no second copy of the array.

use std::array;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use bytemuck::Pod;

use super::parallel;
use super::verify::RESIDENT_BYTES;
use crate::engine::access::read::zeroed;
use crate::engine::{Block, Cover, Engine, Region, points, row_major_strides};
use crate::error::{Error, Result};

/// Each thread computes about this much between two rounds of storing results.
const BATCH_BYTES: usize = 1 << 20;
const MAX_HALO_BYTES: usize = 1 << 30;

/// What a stencil step sees past the edge of an array. The examples extend `a b c d` to the left.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Edge<T> {
    /// The array's fill value.
    Fill,
    /// This value.
    Constant(T),
    /// The nearest cell: `a a a | a b c d`.
    Clamp,
    /// The cells of the opposite edge: `b c d | a b c d`.
    Wrap,
    /// The cells in reverse, from the edge inward: `c b a | a b c d`.
    Mirror,
}

impl<T> Edge<T> {
    /// The cell of `0..len` that stands for `x`, if any does.
    fn source(&self, x: i64, len: i64) -> Option<i64> {
        match self {
            Self::Fill | Self::Constant(_) => Some(x).filter(|x| (0..len).contains(x)),
            Self::Clamp => Some(x.clamp(0, len - 1)),
            Self::Wrap => Some(x.rem_euclid(len)),
            Self::Mirror => Some(x.rem_euclid(2 * len)).map(|x| x.min(2 * len - 1 - x)),
        }
    }
}

#[derive(Clone, Copy)]
enum Outcome {
    Unchanged,
    Changed,
    Empty,
    Damaged(u64),
}

/// The order in which tiles are computed.
struct Sweep<const D: usize> {
    /// The axes, slowest first.
    axes: [usize; D],
    /// How many tiles away a halo can extend.
    reach: [i64; D],
    wraps: bool,
}

impl<const D: usize> Sweep<D> {
    fn key(&self, tile: [i64; D]) -> [i64; D] {
        self.axes.map(|axis| tile[axis])
    }

    fn tile(&self, key: [i64; D]) -> [i64; D] {
        let mut tile = [0; D];
        self.axes.into_iter().zip(key).for_each(|(axis, t)| tile[axis] = t);
        tile
    }

    /// No tile with a greater key reads `tile`.
    fn last_reader(&self, tile: [i64; D]) -> [i64; D] {
        let last = |axis: usize| {
            if self.wraps && tile[axis] < self.reach[axis] { i64::MAX } else { tile[axis] + self.reach[axis] }
        };
        self.axes.map(last)
    }
}

impl Engine {
    /// Replaces every tile by what `rule` makes of it. `rule` is given the old cells with `radius`
    /// more on every side, their strides, a copy of the tile to change, and a later tile to prefetch.
    pub(crate) fn step<T: Pod + Send + Sync, const D: usize>(
        &mut self,
        radius: usize,
        edge: Edge<T>,
        rule: impl Fn(&Block<D>, &[T], [usize; D], &mut [T], &[u8]) + Sync,
    ) -> Result<()> {
        let tiling = self.about.tiling;
        let padded = tiling.sides::<D>().map(|side| side.saturating_add(radius.saturating_mul(2)));
        let halo_cells = padded.into_iter().fold(1, usize::saturating_mul);
        if halo_cells.saturating_mul(tiling.cell) > MAX_HALO_BYTES {
            return Err(Error::too_large(format!("a tile with a halo of radius {radius} is larger than 1 GiB")));
        }
        if tiling.packing_bits() > 0 {
            self.check_pages(self.store.pages().stored())?;
        }
        let reach = tiling.sides().map(|side| radius.div_ceil(side) as i64);
        let (sweep, keys) = self.plan(radius, reach, matches!(edge, Edge::Wrap));
        let (mut keys, mut spare, mut waiting) = (keys.peekable(), Vec::new(), BTreeMap::new());
        let count = (BATCH_BYTES / tiling.tile_bytes()).clamp(4, 4096).saturating_mul(self.threads_for(usize::MAX));
        let (strides, mut halos) = (row_major_strides(padded, 1), Vec::new());

        self.as_one(|engine| {
            while keys.peek().is_some() {
                let mut batch = Vec::new();
                for key in keys.by_ref().take(count) {
                    let next: Vec<T> = spare.pop().map_or_else(|| zeroed(1 << tiling.tile_bits), Ok)?;
                    batch.push((engine.step_block(sweep.tile(key)), next, Outcome::Unchanged));
                }
                engine.read_ahead(batch.iter().map(|(block, ..)| block.tile));
                let threads = engine.threads_for(batch.len() * tiling.tile_bytes());
                let jobs: Vec<_> = batch.chunks_mut(engine.job_tiles()).collect();
                while halos.len() < threads.min(jobs.len()) {
                    halos.push(zeroed::<T>(halo_cells)?);
                }
                parallel::run_with(halos.iter_mut().take(threads), jobs, |halo, job: &mut [_]| {
                    for (block, next, outcome) in job {
                        *outcome = engine.compute(block, next, |next| {
                            engine.gather_halo(block, radius, &edge, halo, strides);
                            if let Some((part, skip)) = engine.active_part(block, bytemuck::cast_slice(halo), radius) {
                                let next = &mut next[skip << (tiling.tile_bits - tiling.side_bits[0])..];
                                rule(
                                    &part,
                                    &halo[skip * strides[0]..],
                                    strides,
                                    next,
                                    engine.upcoming(block.tile, &sweep),
                                );
                            }
                        });
                    }
                });
                for (block, next, outcome) in batch {
                    match outcome {
                        Outcome::Damaged(page) => return Err(engine.damage(&[page])),
                        Outcome::Unchanged => spare.push(next),
                        _ => drop(waiting.insert((sweep.last_reader(block.tile), block.tile), (block, next, outcome))),
                    }
                }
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
    }

    /// The sweep, and the keys of the tiles to compute, in order.
    fn plan<const D: usize>(
        &self,
        radius: usize,
        reach: [i64; D],
        wraps: bool,
    ) -> (Sweep<D>, Box<dyn Iterator<Item = [i64; D]>>) {
        let sweep = |span: Region<D>| {
            let mut axes = array::from_fn(|axis| axis);
            axes.sort_by_key(|&axis| Reverse(span.len()[axis]));
            Sweep { axes, reach, wraps }
        };
        if !self.about.signed {
            let span = self.whole().tiles(&self.about.tiling);
            let sweep = sweep(span);
            let keys = points(Region { start: [0; D], end: sweep.key(span.end) });
            return (sweep, Box::new(keys));
        }
        let resident = RESIDENT_BYTES.div_ceil(self.about.tiling.tile_bytes());
        let spread = |(count, block): (usize, Block<D>)| {
            if count.is_multiple_of(resident) {
                self.store.pages().forget_resident();
            }
            self.spread(block.tile, radius, reach)
        };
        let spreads: Vec<_> = (1..).zip(self.stored_tiles()).map(spread).collect();
        let sweep = sweep(spreads.iter().copied().reduce(|a, b| a.hull(&b)).unwrap_or(self.whole()));
        let (mut keys, mut distinct) = (Vec::new(), 0);
        let last = spreads.len().wrapping_sub(1);
        for (index, spread) in spreads.into_iter().enumerate() {
            keys.extend(points(spread).map(|tile| sweep.key(tile)));
            // With a wide radius nearly all are repeats, which must not pile up.
            if index == last || keys.len() > 2 * distinct + (1 << 16) {
                keys.sort_unstable();
                keys.dedup();
                distinct = keys.len();
            }
        }
        (sweep, Box::new(keys.into_iter()))
    }

    /// The tiles that a stored tile of a grid can affect: itself, and those beyond each face that
    /// has something within `radius` of it.
    fn spread<const D: usize>(&self, tile: [i64; D], radius: usize, reach: [i64; D]) -> Region<D> {
        let (sides, bytes) = (self.about.tiling.sides::<D>(), self.tile_bytes(tile));
        let strides = row_major_strides(sides, self.about.tiling.cell);
        let mut spread = Region { start: tile, end: tile.map(|t| t + 1) };
        for axis in (0..D).filter(|_| radius > 0) {
            let mut band = sides;
            band[axis] = radius.min(sides[axis]);
            if !self.box_is_fill(bytes, strides, band) {
                spread.start[axis] -= reach[axis];
            }
            if !self.box_is_fill(&bytes[(sides[axis] - band[axis]) * strides[axis]..], strides, band) {
                spread.end[axis] += reach[axis];
            }
        }
        spread
    }

    /// What the rule must compute, and how many slices along the first axis come before that. On a
    /// grid, slices with nothing within `radius` stay empty.
    fn active_part<const D: usize>(&self, block: &Block<D>, halo: &[u8], radius: usize) -> Option<(Block<D>, usize)> {
        if !self.about.signed || D == 1 {
            return Some((*block, 0));
        }
        let slices = halo.chunks_exact(halo.len() / (block.len[0] + 2 * radius));
        let is_active = |slice: &[u8]| !slice.chunks(self.about.tiling.tile_bytes()).all(|cells| self.is_fill(cells));
        let (first, last) = (slices.clone().position(is_active)?, slices.clone().rposition(is_active)?);
        let (skip, mut part) = (first.saturating_sub(2 * radius), *block);
        (part.start[0], part.len[0]) = (block.start[0] + skip as i64, block.len[0].min(last + 1) - skip);
        Some((part, skip))
    }

    /// In a dense sweep, the first tile that has not been touched yet. A grid's are few and cached.
    fn upcoming<const D: usize>(&self, mut tile: [i64; D], sweep: &Sweep<D>) -> &[u8] {
        tile[sweep.axes[D - 1]] += 2;
        let known = !self.about.signed && self.whole().tiles(&self.about.tiling).contains(tile);
        if known { self.tile_bytes(tile) } else { &[] }
    }

    /// The cells of a tile that a step computes.
    fn step_block<const D: usize>(&self, tile: [i64; D]) -> Block<D> {
        let all = if self.about.signed { Region { start: [i64::MIN; D], end: [i64::MAX; D] } } else { self.whole() };
        all.block(&self.about.tiling, tile)
    }

    fn compute<T: Pod, const D: usize>(
        &self,
        block: &Block<D>,
        next: &mut [T],
        rule: impl FnOnce(&mut [T]),
    ) -> Outcome {
        let (place, pages) = (self.place_of(block.tile), self.store.pages());
        // The result replaces the page unread, so this is the last chance to notice damage.
        if let Some((page, _)) =
            place.filter(|&(page, _)| self.about.tiling.packing_bits() == 0 && !pages.is_intact(page))
        {
            return Outcome::Damaged(page);
        }
        let old = self.bytes_at(place);
        next.copy_from_slice(bytemuck::cast_slice(old));
        rule(next);
        match bytemuck::cast_slice(next) {
            next if self.is_fill(next) && (next != old || self.owns_page(place)) => Outcome::Empty,
            next if next == old => Outcome::Unchanged,
            _ => Outcome::Changed,
        }
    }

    /// Whether a tile has a stored page to itself.
    fn owns_page(&self, place: Option<(u64, usize)>) -> bool {
        self.about.tiling.packing_bits() == 0 && place.is_some_and(|(page, _)| self.store.pages().is_stored(page))
    }

    fn gather_halo<T: Pod, const D: usize>(
        &self,
        block: &Block<D>,
        radius: usize,
        edge: &Edge<T>,
        halo: &mut [T],
        strides: [usize; D],
    ) {
        let (inner, whole, strides) =
            (block.region(), self.whole::<D>(), strides.map(|stride| stride * size_of::<T>()));
        let outer = Region { start: inner.start.map(|x| x - radius as i64), end: inner.end.map(|x| x + radius as i64) };
        if self.about.signed || outer.overlap(&whole) == outer {
            return self.read_strided(outer, bytemuck::cast_slice_mut(halo), strides);
        }
        match *edge {
            Edge::Fill => halo.fill(*self.fill_value()),
            Edge::Constant(value) => halo.fill(value),
            _ => {}
        }
        // On each axis, the runs of the halo that come from consecutive cells: where, and from where.
        let runs: [Vec<(usize, std::ops::Range<i64>)>; D] = array::from_fn(|axis| {
            let mut runs: Vec<(usize, std::ops::Range<i64>)> = Vec::new();
            let sources = (outer.start[axis]..outer.end[axis]).enumerate();
            for (at, x) in sources.filter_map(|(at, x)| Some((at, edge.source(x, whole.end[axis])?))) {
                match runs.last_mut() {
                    Some((_, run)) if run.end == x => run.end += 1,
                    _ => runs.push((at, x..x + 1)),
                }
            }
            runs
        });
        for choice in points(Region { start: [0; D], end: runs.each_ref().map(|runs| runs.len() as i64) }) {
            let run: [_; D] = array::from_fn(|axis| &runs[axis][choice[axis] as usize]);
            let offset: usize = (0..D).map(|axis| run[axis].0 * strides[axis]).sum();
            let source = Region { start: run.map(|(_, run)| run.start), end: run.map(|(_, run)| run.end) };
            self.read_strided(source, &mut bytemuck::cast_slice_mut(halo)[offset..], strides);
        }
    }

    fn store_result<const D: usize>(&mut self, block: Block<D>, next: &[u8], outcome: Outcome) -> Result<()> {
        let block = Block { len: self.about.tiling.sides(), ..block };
        if let Outcome::Empty = outcome {
            return self.clear_block(&block, &Cover::Nothing);
        }
        if self.about.signed {
            self.reach(block.start, block.start)?;
        }
        self.tile_bytes_mut(&block, true, &Cover::Nothing)?.copy_from_slice(next);
        Ok(())
    }
}
