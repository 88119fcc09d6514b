//! A memo from a tile's coordinates straight to its bytes in the mapping.
//!
//! Random reads are quick only if the processor can have many of them under way at once, and that
//! takes a short path: numbering the tile and walking the page table is several times too long.

use std::num::NonZero;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::{Region, extent, row_major_strides};
use crate::layout::{Extent, MAX_RANK, Tiling, inside};
use crate::sys::Atomics;

/// The memo takes address space for every tile, though memory only near those that are read.
const MAX_TILES: usize = 1 << 24;

/// It covers no cell by default, and must be stopped when a page leaves its home or the shape changes.
#[derive(Default)]
pub(in crate::engine) struct Shortcut {
    origin: [i64; MAX_RANK],
    len: Extent,
    side_bits: [u32; MAX_RANK],
    /// Between the entries of neighbouring tiles, and between neighbouring cells of a tile.
    tile_strides: Extent,
    cell_strides: Extent,
    /// For each tile, the offset that the cell at `origin` would have if the tile extended to it,
    /// or 0 if that is not known. Offsets are in units of the cell's alignment.
    entries: Atomics,
    /// Some entry has been set.
    used: AtomicBool,
}

impl Shortcut {
    /// A memo for these cells, in the memory of this one, which is stopped, if that is enough.
    pub(in crate::engine) fn restarted<const D: usize>(self, whole: Region<D>, tiling: &Tiling) -> Self {
        let tiles = whole.tiles(tiling);
        let worthwhile = tiling.packing_bits() == 0 && (1..=MAX_TILES).contains(&tiles.cells());
        let spare = Some(self.entries).filter(|entries| entries.len() >= tiles.cells());
        let entries = || spare.or_else(|| Atomics::new(tiles.cells().next_multiple_of(512)).ok());
        let Some(entries) = worthwhile.then(entries).flatten() else {
            return Self::default();
        };
        Self {
            origin: std::array::from_fn(|axis| whole.start.get(axis).copied().unwrap_or(0)),
            len: extent(&whole.len()),
            side_bits: tiling.side_bits,
            tile_strides: extent(&row_major_strides(tiles.len(), 1)),
            cell_strides: extent(&row_major_strides::<D>(tiling.sides(), 1)),
            entries,
            used: false.into(),
        }
    }

    pub(in crate::engine) fn is_empty(&self) -> bool {
        self.len[0] == 0
    }

    /// Covers no cell from now on. A writer that commits without reading keeps the memory.
    pub(in crate::engine) fn stop(&mut self) {
        if *self.used.get_mut() { *self = Self::default() } else { self.len = Extent::default() }
    }

    /// A grid's coordinates, counted from the first cell that is covered.
    #[inline(always)]
    pub(in crate::engine) fn relative<const D: usize>(&self, at: [i64; D]) -> [u64; D] {
        std::array::from_fn(|axis| at[axis].wrapping_sub(self.origin[axis]) as u64)
    }

    /// The number of a cell's entry, and the cell's distance from the offset in it.
    #[inline(always)]
    fn split<T, const D: usize>(&self, at: [u64; D]) -> Option<(usize, u64)> {
        let (mut entry, mut cells) = (at[D - 1] >> self.side_bits[D - 1], at[D - 1]);
        for (axis, x) in at.into_iter().enumerate().take(D - 1) {
            entry = entry.wrapping_add((x >> self.side_bits[axis]).wrapping_mul(self.tile_strides[axis]));
            cells = cells.wrapping_add(x.wrapping_mul(self.cell_strides[axis]));
        }
        inside(at, &self.len).then_some((entry as usize, cells.wrapping_mul((size_of::<T>() / align_of::<T>()) as u64)))
    }

    /// Where a cell is in the file, if that is known.
    #[inline(always)]
    pub(in crate::engine) fn offset<T, const D: usize>(&self, at: [u64; D]) -> Option<u64> {
        let (entry, distance) = self.split::<T, D>(at)?;
        Some(NonZero::new(self.entries.get(entry)?.load(Relaxed))?.get().wrapping_add(distance))
    }

    /// Learns where a tile is from where one of its cells is, if `offset` can tell that in bytes.
    #[inline(always)]
    pub(in crate::engine) fn remember<T, const D: usize>(&self, at: [u64; D], offset: impl FnOnce() -> Option<u64>) {
        if let Some((entry, distance)) = self.split::<T, D>(at)
            && let Some(offset) = offset()
        {
            self.used.store(true, Relaxed);
            self.entries[entry].store((offset / align_of::<T>() as u64).wrapping_sub(distance), Relaxed);
        }
    }
}
