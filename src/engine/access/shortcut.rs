//! A memo from a tile's coordinates straight to its [spot](crate::store::Pages::spot).
//!
//! Single cells are quick only if the processor can have many of them under way at once, and that
//! takes a short path: numbering the tile and walking the page table is several times too long.

use std::num::NonZero;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::engine::index::LIMIT;
use crate::engine::{Engine, Region, extent, row_major_strides, with_rank};
use crate::error::Result;
use crate::layout::{Extent, MAX_RANK, Tiling, inside};
use crate::sys::{Atomics, unit};

/// The memo takes address space for every tile, though memory only near those that are used.
const MAX_TILES: usize = 1 << 24;
/// How many places a grid's tile may take. If others have them all, it goes the long way.
const PROBES: usize = 8;

/// It covers no cell by default. It serves only tiles that have a page each.
#[derive(Default)]
pub(in crate::engine) struct Shortcut {
    side_bits: [u32; MAX_RANK],
    /// Between neighbouring cells of a tile.
    cell_strides: Extent,
    /// An array has an entry for each tile: the spot that cell 0 would have if the tile extended to
    /// it. A grid has a hash table of pairs: a tile's key, and the same. 0 is unknown.
    entries: Atomics,
    /// Some entry has been set.
    used: AtomicBool,

    /// An array's shape, and the distance between the entries of neighbouring tiles.
    len: Extent,
    tile_strides: Extent,

    /// A grid's keys are coordinates from this tile, packed. Those too far from it have none.
    corner: [i64; MAX_RANK],
    /// From a key's hash to its pair.
    hash_shift: u32,
    /// A cell of the tile that was written last, what its entry held, and the bits that cells of one tile share.
    last_cell: [i64; MAX_RANK],
    last_spot: Option<NonZero<u64>>,
    tile_masks: [i64; MAX_RANK],
}

impl Shortcut {
    /// Forgets every spot.
    pub(in crate::engine) fn clear(&mut self) {
        self.last_spot = None;
        match std::mem::take(self.used.get_mut()) {
            true if self.entries.len() > 4096 => self.entries = Atomics::new(self.entries.len()).unwrap_or_default(),
            true => self.entries.iter().for_each(|entry| entry.store(0, Relaxed)),
            false => {}
        }
    }

    /// Starts again with room for this many entries.
    fn restart<const D: usize>(&mut self, count: usize, tiling: &Tiling) {
        if self.entries.len() < count {
            *self = Self {
                entries: Atomics::new(count.next_power_of_two().max(512)).unwrap_or_default(),
                ..Self::default()
            };
        }
        self.clear();
        (self.side_bits, self.cell_strides) = (tiling.side_bits, extent(&row_major_strides::<D>(tiling.sides(), 1)));
    }

    /// Covers these cells of an array. Spots are kept if tiles keep their entries.
    fn fit_array<const D: usize>(&mut self, whole: Region<D>, tiling: &Tiling) {
        let last_tile = |len: u64, axis: usize| len.wrapping_sub(1) >> tiling.side_bits[axis];
        if (0..D).all(|axis| last_tile(whole.end[axis] as u64, axis) == last_tile(self.len[axis], axis)) {
            return (0..D).for_each(|axis| self.len[axis] = whole.end[axis] as u64);
        }
        let tiles = whole.tiles(tiling);
        if tiles.cells() > MAX_TILES {
            return *self = Self::default();
        }
        let strides = extent(&row_major_strides(tiles.len(), 1));
        if strides != self.tile_strides || self.entries.len() < tiles.cells() {
            self.restart::<D>(tiles.cells(), tiling);
        }
        (self.len, self.tile_strides) = (extent(&whole.len()), strides);
    }

    /// Has room for about this many tiles of a grid, around `middle`.
    fn fit_grid<const D: usize>(&mut self, tiles: usize, middle: [i64; D], tiling: &Tiling) {
        // Few tiles can afford a table in which nearly all have their first place.
        let count = 2 * (tiles.clamp(1, MAX_TILES / 4) * if tiles <= 1 << 14 { 8 } else { 2 });
        if self.entries.len() < count || (self.key(middle).is_none() && tiles <= 1) {
            self.restart::<D>(count, tiling);
            self.tile_masks = tiling.side_bits.map(|bits| -1 << bits);
            self.hash_shift = 64 - (self.entries.len() / 2).max(2).ilog2();
            (0..D).for_each(|axis| self.corner[axis] = middle[axis].wrapping_sub(1 << (62 / D - 1)));
        }
    }

    /// A cell's distance, in units, from the spot in its entry.
    #[inline(always)]
    fn distance<T, const D: usize>(&self, at: [u64; D]) -> u64 {
        let cells =
            (0..D - 1).fold(at[D - 1], |sum, axis| sum.wrapping_add(at[axis].wrapping_mul(self.cell_strides[axis])));
        cells.wrapping_mul((size_of::<T>() / unit::<T>()) as u64)
    }

    /// The entry of an array's cell.
    #[inline(always)]
    pub(in crate::engine) fn entry<const D: usize>(&self, at: [u64; D]) -> Option<&AtomicU64> {
        let along = |sum: u64, axis: usize| {
            sum.wrapping_add((at[axis] >> self.side_bits[axis]).wrapping_mul(self.tile_strides[axis]))
        };
        self.entries
            .get((0..D - 1).fold(at[D - 1] >> self.side_bits[D - 1], along) as usize)
            .filter(|_| inside(at, &self.len))
    }

    /// It is never 0.
    #[inline(always)]
    fn key<const D: usize>(&self, tile: [i64; D]) -> Option<u64> {
        let (mut key, mut all) = (1u64, 0);
        for (t, corner) in tile.into_iter().zip(self.corner) {
            let relative = t.wrapping_sub(corner) as u64;
            (key, all) = (key << (62 / D) | relative, all | relative);
        }
        (all >> (62 / D) == 0).then_some(key)
    }

    /// The first of a tile's places whose key passes `accept`, which is also given the tile's own.
    #[inline(always)]
    fn probe<const D: usize>(&self, at: [i64; D], accept: impl Fn(&AtomicU64, u64) -> bool) -> Option<&AtomicU64> {
        let key = self.key::<D>(std::array::from_fn(|axis| at[axis] >> self.side_bits[axis]))?;
        let (pairs, first) =
            (self.entries.as_chunks::<2>().0, (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.hash_shift) as usize);
        let [own, entry] = pairs.get(first)?;
        if accept(own, key) {
            return Some(entry);
        }
        std::hint::cold_path();
        pairs[first + 1..].iter().take(PROBES - 1).find(|[own, _]| accept(own, key)).map(|[_, entry]| entry)
    }

    /// The entry of a grid's cell.
    #[inline(always)]
    pub(in crate::engine) fn signed_entry<const D: usize>(&self, at: [i64; D]) -> Option<&AtomicU64> {
        self.probe(at, |own, key| own.load(Relaxed) == key)
    }

    /// The same, made if there is none. A place keeps its key until the memo is cleared.
    pub(in crate::engine) fn claim<const D: usize>(&self, at: [i64; D]) -> Option<&AtomicU64> {
        // The limit cuts through the last tile, so each of its cells must be checked.
        at.iter().all(|&x| x < LIMIT).then_some(())?;
        self.probe(at, |own, key| {
            let found = own.load(Relaxed);
            found == key || (found == 0 && own.compare_exchange(0, key, Relaxed, Relaxed).is_ok())
        })
    }

    /// A cell's spot in units, if its entry knows that.
    #[inline(always)]
    pub(in crate::engine) fn spot<T, const D: usize>(&self, entry: Option<&AtomicU64>, at: [u64; D]) -> Option<u64> {
        Some(NonZero::new(entry?.load(Relaxed))?.get().wrapping_add(self.distance::<T, D>(at)))
    }

    /// The same for a grid's cell that is to be written. A path mostly stays in one tile.
    #[inline(always)]
    pub(in crate::engine) fn spot_on_path<T, const D: usize>(&mut self, at: [i64; D]) -> Option<u64> {
        let moved = (0..D).fold(0, |moved, axis| moved | (at[axis] ^ self.last_cell[axis]) & self.tile_masks[axis]);
        if moved != 0 || self.last_spot.is_none() {
            self.last_spot = NonZero::new(self.signed_entry(at)?.load(Relaxed));
            self.last_cell[..D].copy_from_slice(&at);
        }
        Some(self.last_spot?.get().wrapping_add(self.distance::<T, D>(at.map(|x| x as u64))))
    }

    /// The tile that was written last may have another spot.
    pub(in crate::engine) fn leave_path(&mut self) {
        self.last_spot = None;
    }

    /// Learns where a tile is from the spot, in bytes, of one of its cells.
    pub(in crate::engine) fn remember<T, const D: usize>(&self, entry: &AtomicU64, at: [u64; D], spot: u64) {
        if !self.used.load(Relaxed) {
            self.used.store(true, Relaxed);
        }
        entry.store((spot / unit::<T>() as u64).wrapping_sub(self.distance::<T, D>(at)), Relaxed);
    }
}

/// Whatever moves a page goes through these.
impl Engine {
    /// Fits the memo to a new shape, or to a grid that has grown.
    pub(in crate::engine) fn fit_shortcut<const D: usize>(&mut self) {
        match self.about.tiling {
            tiling if tiling.packing_bits() > 0 || (self.about.indexed && self.index.is_none()) => {}
            tiling if self.about.signed => {
                let (tiles, middle) = self.some_tile::<D>();
                self.shortcut.fit_grid(tiles, middle, &tiling);
            }
            tiling => self.shortcut.fit_array(self.whole::<D>(), &tiling),
        }
    }

    /// After a change that may have moved any page.
    pub(in crate::engine) fn restart_shortcut(&mut self) {
        self.shortcut.clear();
        with_rank!(self.about.rank, D => self.fit_shortcut::<D>());
    }

    /// Before a page is opened or released.
    #[inline]
    pub(in crate::engine) fn forget_spot(&mut self, page: u64) {
        fn forget<const D: usize>(engine: &Engine, page: u64) -> Option<()> {
            let tile = engine.tile_with_number::<D>(page)?;
            let at: [i64; D] = std::array::from_fn(|axis| tile[axis] << engine.about.tiling.side_bits[axis]);
            let shortcut = &engine.shortcut;
            let entry =
                if engine.about.signed { shortcut.signed_entry(at) } else { shortcut.entry(at.map(|x| x as u64)) };
            entry.map(|entry| entry.store(0, Relaxed))
        }
        self.shortcut.leave_path();
        if *self.shortcut.used.get_mut() && self.store.pages().spot(page).is_some() {
            with_rank!(self.about.rank, D => forget::<D>(self, page));
        }
    }

    /// Makes sure that `count` more pages can be changed without a spill in between.
    pub(in crate::engine) fn make_room(&mut self, count: usize) -> Result<()> {
        if self.store.has_room(count) { Ok(()) } else { self.store_mut().make_room(count) }
    }

    /// The store, to do anything with.
    pub(crate) fn store_mut(&mut self) -> &mut crate::store::Store {
        self.shortcut.clear();
        &mut self.store
    }
}
