//! A table from a cell's coordinates to its address. It only computes; [`Pool`](super::Pool) follows what it gives.
//!
//! A tile's entry is the address that cell 0 would have if the tile extended to it, or 0 if that is unknown.
//! An entry is used only for cells of the tile that it was made for, and of the size that it was made for.

use std::array;
use std::hint::cold_path;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::memory::Atomics;
use crate::pairing::RosenbergStrong;

/// The most axes.
const RANK: usize = 8;
/// The table takes address space for every tile, though memory only near those that are used.
const MAX_TILES: usize = 1 << 24;
/// How many places a hashed tile may take. If others have them all, it has no entry.
const PROBES: usize = 8;
/// The bit of a key whose tile may be changed.
const WRITABLE: u64 = 1 << 63;

/// The usual sizes for a type of cell, as powers of two. Lookups that know them as constants are a quarter quicker.
#[derive(Clone, Copy)]
pub(crate) struct Usual {
    /// The side of a cubic tile.
    pub(crate) cube_bits: u8,
    /// The cells in a page of unit tiles.
    pub(crate) page_bits: u8,
}

/// What a cell is looked up by.
#[derive(Clone, Copy)]
pub(crate) enum Key<const D: usize> {
    /// Its index in an array.
    Index([u64; D], Usual),
    /// Its number in storage order.
    Number(u64),
    /// Its coordinates in a grid.
    Signed([i64; D]),
}

/// What the entries stand for.
#[derive(Clone, Copy)]
enum Way {
    /// The tiles of a box, in row-major order.
    Boxed,
    /// The same, for cubes with sides of this many bits.
    Cubes(u8),
    /// Pages with this many bits of cells. In the box `len`, a cell's number is r_d of its index.
    Paged(u8),
    /// Tiles with signed coordinates, in a hash table.
    Hashed,
}

impl Way {
    /// One number for all that a lookup must agree on with the table. It is never 0.
    #[inline(always)]
    fn form<const D: usize>(self, cell: usize) -> u128 {
        const { assert!(D >= 1 && D <= RANK) };
        let (way, bits) = match self {
            Self::Cubes(bits) => (0, bits),
            Self::Boxed => (1, 0),
            Self::Paged(bits) => (2, bits),
            Self::Hashed => (3, 0),
        };
        (cell as u128) << 14 | u128::from(bits) << 6 | way << 4 | D as u128
    }
}

/// Where a cell's entry is among the words, and how many cells past that entry the cell is.
type Place = (usize, u64);

/// It covers no cell by default.
#[derive(Default)]
pub(super) struct Addresses {
    form: u64,
    cell: usize,
    /// For pages, the bits of the cells in one.
    page_bits: Option<u32>,
    side_bits: [u32; RANK],
    /// An array has an entry to read by for each tile or page, and from `half` on one to write by. A hash
    /// table has `half` pairs of a key and an entry.
    words: Atomics,
    half: usize,
    /// Some word has been set.
    used: AtomicBool,

    /// The indices that are covered, and the distance between the entries of neighbouring tiles.
    len: [u64; RANK],
    strides: [u64; RANK],

    /// Hashed keys are coordinates from this tile, packed. Those too far from it have none.
    corner: [i64; RANK],
    /// From a key's hash to its pair.
    hash_shift: u32,
    /// A cell of the hashed tile that was written last, its entry, and the bits that cells of one tile share.
    last_cell: [i64; RANK],
    last_entry: Option<NonZero<u64>>,
    tile_masks: [i64; RANK],
}

/// Giving it a shape.
impl Addresses {
    #[inline(always)]
    fn is<const D: usize>(&self, way: Way, cell: usize) -> bool {
        u128::from(self.form) == way.form::<D>(cell)
    }

    /// Starts again with room for this many tiles, unless it has that and these tiles already, and `fits`. Without
    /// the memory for them it covers no cell, and gives `None`; otherwise, whether it started again.
    fn prepare<const D: usize>(
        &mut self,
        tiles: u64,
        way: Way,
        bits: [u32; D],
        cell: usize,
        fits: bool,
    ) -> Option<bool> {
        if fits && self.is::<D>(way, cell) && self.side_bits[..D] == bits && tiles <= self.half as u64 {
            return Some(false);
        }
        assert!(bits.iter().all(|&bits| bits < 32) && cell.ilog2() + bits.iter().sum::<u32>() < 32);
        self.clear();
        if self.half as u64 <= tiles {
            *self = Self::default();
            let half = (Some(tiles).filter(|&tiles| tiles <= MAX_TILES as u64)? as usize).next_power_of_two().max(256);
            (self.words, self.half) = (Atomics::new(2 * half).ok()?, half);
        }
        (self.form, self.cell, self.page_bits) = (way.form::<D>(cell) as u64, cell, None);
        self.side_bits[..D].copy_from_slice(&bits);
        Some(true)
    }

    /// Covers an array whose tiles each have a page. Entries are kept if tiles keep their places.
    pub(super) fn fit_tiles<const D: usize>(&mut self, len: [u64; D], bits: [u32; D], cell: usize, usual: Usual) {
        let (mut strides, mut tiles) = ([0; D], 1u64);
        for axis in (0..D).rev() {
            strides[axis] = tiles;
            tiles = tiles.saturating_mul(len[axis].div_ceil(1 << bits[axis]));
        }
        let way = if bits == [u32::from(usual.cube_bits); D] { Way::Cubes(usual.cube_bits) } else { Way::Boxed };
        if self.prepare(tiles, way, bits, cell, self.strides[..D] == strides).is_some() {
            self.len[..D].copy_from_slice(&len);
            self.strides[..D].copy_from_slice(&strides);
        }
    }

    /// Covers this many pages of an array. Its cells in the box `plain` are in r_d order.
    pub(super) fn fit_pages<const D: usize>(&mut self, pages: u64, page_bits: u8, cell: usize, plain: [u64; D]) {
        let shells = plain.into_iter().fold(0, u64::max).checked_pow(D as u32).expect("the box can be numbered");
        let bits: [u32; D] = array::from_fn(|axis| if axis == 0 { page_bits.into() } else { 0 });
        if self.prepare(pages.max(shells.div_ceil(1 << page_bits)), Way::Paged(page_bits), bits, cell, true).is_some() {
            self.page_bits = Some(page_bits.into());
            self.len[..D].copy_from_slice(&plain);
        }
    }

    /// Has room for about this many tiles of a grid, around the tile `middle`.
    pub(super) fn fit_hashed<const D: usize>(&mut self, tiles: usize, middle: [i64; D], bits: [u32; D], cell: usize) {
        // Few tiles can afford a table in which nearly all have their first place.
        let pairs = tiles.clamp(1, MAX_TILES / 4) * if tiles <= 1 << 14 { 8 } else { 2 };
        if self.prepare(pairs as u64, Way::Hashed, bits, cell, tiles > 1 || self.pack(middle).is_some()) == Some(true) {
            self.tile_masks = self.side_bits.map(|bits| -1 << bits);
            self.hash_shift = 64 - self.half.ilog2();
            (0..D).for_each(|axis| self.corner[axis] = middle[axis].wrapping_sub(1 << (62 / D - 1)));
        }
    }
}

/// A cell's row-major number if its tile, with sides of these bits, extended to cell 0.
#[inline(always)]
fn distance<const D: usize>(at: [u64; D], bits: impl Fn(usize) -> u32) -> u64 {
    (1..D).fold(at[0], |sum, axis| sum.wrapping_shl(bits(axis)).wrapping_add(at[axis]))
}

/// Looking up.
impl Addresses {
    /// The place of an array's cell. Its word is below `half`.
    #[inline(always)]
    fn place_of_index<const D: usize>(&self, at: [u64; D], cell: usize, usual: Usual) -> Option<Place> {
        #[inline(always)]
        fn tiled<const D: usize>(at: [u64; D], strides: &[u64; RANK], bits: impl Fn(usize) -> u32) -> Place {
            let tile = |axis: usize| at[axis].wrapping_shr(bits(axis));
            ((0..D - 1).fold(tile(D - 1), |sum, axis| sum + tile(axis) * strides[axis]) as usize, distance(at, bits))
        }
        for (x, len) in at.into_iter().zip(&self.len) {
            if x >= *len {
                cold_path();
                return None;
            }
        }
        if self.is::<D>(Way::Cubes(usual.cube_bits), cell) {
            Some(tiled(at, &self.strides, |_| usual.cube_bits.into()))
        } else if self.is::<D>(Way::Boxed, cell) {
            Some(tiled(at, &self.strides, |axis| self.side_bits[axis]))
        } else if self.is::<D>(Way::Paged(usual.page_bits), cell) {
            let number = RosenbergStrong::encode_small(at);
            Some(((number >> usual.page_bits) as usize, number))
        } else {
            cold_path();
            None
        }
    }

    /// A tile's key in the hash table. It is never 0, and lacks `WRITABLE`.
    #[inline(always)]
    fn pack<const D: usize>(&self, tile: [i64; D]) -> Option<u64> {
        let (mut key, mut all) = (1u64, 0);
        for (t, corner) in tile.into_iter().zip(self.corner) {
            let relative = t.wrapping_sub(corner) as u64;
            (key, all) = (key << (62 / D) | relative, all | relative);
        }
        (all >> (62 / D) == 0).then_some(key)
    }

    /// The entry's word in the first of a tile's pairs whose key passes `accept`, which is also given the tile's own.
    #[inline(always)]
    fn probe<const D: usize>(&self, at: [i64; D], accept: impl Fn(&AtomicU64, u64) -> bool) -> Option<usize> {
        let key = self.pack::<D>(array::from_fn(|axis| at[axis] >> self.side_bits[axis]))?;
        let first = (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.hash_shift) as usize;
        let pairs = self.words.as_chunks::<2>().0;
        if accept(&pairs.get(first)?[0], key) {
            return Some(2 * first + 1);
        }
        cold_path();
        (first + 1..pairs.len().min(first + PROBES)).find(|&pair| accept(&pairs[pair][0], key)).map(|pair| 2 * pair + 1)
    }

    /// Where a cell's entry to read by is. That word exists, and for an array so does the one `half` after it.
    #[inline(always)]
    fn place<const D: usize>(&self, key: Key<D>, cell: usize) -> Option<Place> {
        match key {
            Key::Index(at, usual) => self.place_of_index(at, cell, usual),
            Key::Number(number) => {
                let page = number >> self.page_bits?;
                (page < self.half as u64 && cell == self.cell).then_some((page as usize, number))
            }
            Key::Signed(at) => {
                self.is::<D>(Way::Hashed, cell).then_some(())?;
                let word = self.probe(at, |own, key| own.load(Relaxed) & !WRITABLE == key)?;
                Some((word, distance(at.map(|x| x as u64), |axis| self.side_bits[axis])))
            }
        }
    }

    /// The address of a cell whose tile has been learnt. With `later` of `half`, as one to write.
    #[inline(always)]
    fn address<const D: usize>(&self, key: Key<D>, cell: usize, later: usize) -> Option<u64> {
        let (word, distance) = self.place(key, cell)?;
        // SAFETY: `place` gives only words that exist. For an index it has checked `len` and the form, and the
        // method that set those made `half` at least the count of tiles in that box, or of pages in its shells.
        let entry = unsafe { self.words.get_unchecked(word + later) }.load(Relaxed);
        if entry == 0 {
            cold_path();
            return None;
        }
        Some(entry.wrapping_add(distance.wrapping_mul(cell as u64)))
    }

    #[inline(always)]
    pub(super) fn readable<const D: usize>(&self, key: Key<D>, cell: usize) -> Option<u64> {
        self.address(key, cell, 0)
    }

    #[inline(always)]
    pub(super) fn writable<const D: usize>(&mut self, key: Key<D>, cell: usize) -> Option<u64> {
        let Key::Signed(at) = key else { return self.address(key, cell, self.half) };
        self.is::<D>(Way::Hashed, cell).then_some(())?;
        // A path mostly stays in one tile.
        let moved = (0..D).fold(0, |moved, axis| moved | (at[axis] ^ self.last_cell[axis]) & self.tile_masks[axis]);
        if moved != 0 || self.last_entry.is_none() {
            let word = self.probe(at, |own, key| own.load(Relaxed) == key | WRITABLE)?;
            self.last_entry = NonZero::new(self.words.get(word)?.load(Relaxed));
            self.last_cell[..D].copy_from_slice(&at);
        }
        let distance = distance(at.map(|x| x as u64), |axis| self.side_bits[axis]);
        Some(self.last_entry?.get().wrapping_add(distance.wrapping_mul(cell as u64)))
    }
}

/// Learning and forgetting.
impl Addresses {
    pub(super) fn is_used(&self) -> bool {
        self.used.load(Relaxed)
    }

    /// Forgets every entry.
    pub(super) fn clear(&mut self) {
        self.last_entry = None;
        if std::mem::take(self.used.get_mut()) {
            self.words.zero();
        }
    }

    /// The word for a cell's tile, and the entry if that tile is at the start of the addresses `tile`.
    fn entry<const D: usize>(&self, key: Key<D>, tile: Range<usize>) -> Option<(usize, u64)> {
        if !self.is_used() {
            self.used.store(true, Relaxed);
        }
        if let Key::Signed(at) = key
            && self.is::<D>(Way::Hashed, self.cell)
        {
            // A pair keeps its key until the table is cleared.
            self.probe(at, |own, key| match own.load(Relaxed) & !WRITABLE {
                0 => own.compare_exchange(0, key, Relaxed, Relaxed).is_ok(),
                found => found == key,
            });
        }
        let (word, far) = self.place(key, self.cell)?;
        let within = |at: [u64; D]| {
            let at: [u64; D] = array::from_fn(|axis| at[axis] & !(u64::MAX << self.side_bits[axis]));
            (distance(at, |axis| self.side_bits[axis]), self.side_bits[..D].iter().sum())
        };
        let (near, bits) = match (key, self.page_bits) {
            (Key::Index(at, _), None) => within(at),
            (Key::Signed(at), _) => within(at.map(|x| x as u64)),
            (_, bits) => (far & !(u64::MAX << bits?), bits?),
        };
        let start = tile.start as u64;
        assert!(tile.len() >= self.cell << bits && start.trailing_zeros() >= self.cell.trailing_zeros().min(12));
        Some((word, start.wrapping_sub(far.wrapping_sub(near).wrapping_mul(self.cell as u64))))
    }

    /// Learns that a cell's tile can be read at the start of `tile`. An entry that there is stays.
    pub(super) fn learn<const D: usize>(&self, key: Key<D>, tile: Range<usize>) {
        if let Some((word, entry)) = self.entry(key, tile) {
            let _ = self.words[word].compare_exchange(0, entry, Relaxed, Relaxed);
        }
    }

    /// Learns that it can be read and written there, or with `None` forgets it.
    pub(super) fn set<const D: usize>(&mut self, key: Key<D>, tile: Option<Range<usize>>) {
        let found = tile.map_or_else(|| Some((self.place(key, self.cell)?.0, 0)), |tile| self.entry(key, tile));
        let Some((word, entry)) = found else { return };
        self.last_entry = None;
        self.words[word].store(entry, Relaxed);
        if let Key::Signed(_) = key {
            let own = &self.words[word - 1];
            own.store(own.load(Relaxed) & !WRITABLE | if entry == 0 { 0 } else { WRITABLE }, Relaxed);
        } else {
            self.words[word + self.half].store(entry, Relaxed);
        }
    }
}
