//! A mapped file and private memory, with a table of where tiles are in them.

use std::hint::assert_unchecked;
use std::io;
use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use bytemuck::Pod;

use super::addresses::{Addresses, Key, Usual};
use super::{Map, Memory};

/// The byte at which a tile starts.
#[derive(Clone, Copy)]
pub(crate) enum Spot {
    File(u64),
    Memory(usize),
}

/// Every entry of the table is for a whole, aligned tile inside `file` or `memory`, and one to write by is
/// inside `memory`: whatever moves or shortens either clears the table. So an entry that its owner has
/// let go stale gives a wrong value, and no worse than reading
/// that place through the [`Map`] would.
#[derive(Default)]
pub(crate) struct Pool {
    table: Addresses,
    file: Map,
    memory: Memory,
}

impl Pool {
    #[inline(always)]
    pub(crate) fn memory(&self) -> &Memory {
        &self.memory
    }

    #[inline(always)]
    pub(crate) fn memory_mut(&mut self) -> &mut [u8] {
        &mut self.memory
    }

    /// After a failure the memory is as it was.
    pub(crate) fn resize_memory(&mut self, len: usize) -> io::Result<()> {
        self.table.clear();
        self.memory.resize(len)
    }

    pub(crate) fn free_memory(&mut self) {
        self.table.clear();
        self.memory = Memory::default();
    }

    /// Lets go of the file while `map` runs, and takes what that gives. Entries are kept if the mapping has only grown.
    pub(crate) fn replace_file(&mut self, map: impl FnOnce() -> Map) {
        // If `map` panics, the table is gone with the mapping.
        let (table, old) = (std::mem::take(&mut self.table), std::mem::take(&mut self.file).addresses());
        (self.file, self.table) = (map(), table);
        let new = self.file.addresses();
        if new.start != old.start || new.end < old.end {
            self.table.clear();
        }
    }

    /// Has the table cover an array of cells of `cell` bytes, in tiles with sides of these many bits.
    pub(crate) fn fit_tiles<const D: usize>(&mut self, len: [u64; D], bits: [u32; D], cell: usize, usual: Usual) {
        self.table.fit_tiles(len, bits, cell, usual);
    }

    /// Has it cover an array's pages, which then count as its tiles. The cells in the box `plain` are in r_d order.
    pub(crate) fn fit_pages<const D: usize>(&mut self, pages: u64, page_bits: u8, cell: usize, plain: [u64; D]) {
        self.table.fit_pages(pages, page_bits, cell, plain);
    }

    /// Has it cover about this many tiles of a grid, around the tile `middle`.
    pub(crate) fn fit_hashed<const D: usize>(&mut self, tiles: usize, middle: [i64; D], bits: [u32; D], cell: usize) {
        self.table.fit_hashed(tiles, middle, bits, cell);
    }

    /// Notes where a cell's tile is, unless that is known.
    pub(crate) fn learn<const D: usize>(&self, key: Key<D>, spot: Spot) {
        self.table.learn(key, self.addresses_from(spot));
    }

    /// From a spot to the end of what it is in. No reference is made to them: a fold may be changing later pages.
    fn addresses_from(&self, spot: Spot) -> Range<usize> {
        let (all, offset) = match spot {
            Spot::File(offset) => (self.file.addresses(), offset as usize),
            Spot::Memory(offset) => (self.memory.addresses(), offset),
        };
        all.start.saturating_add(offset)..all.end
    }

    /// Notes where in the memory it is, and that all of it may be changed.
    pub(crate) fn learn_writable<const D: usize>(&mut self, key: Key<D>, offset: usize) {
        self.table.set(key, Some(self.addresses_from(Spot::Memory(offset))));
    }

    pub(crate) fn knows_any(&self) -> bool {
        self.table.is_used()
    }

    pub(crate) fn forget<const D: usize>(&mut self, key: Key<D>) {
        self.table.set(key, None);
    }

    pub(crate) fn forget_all(&mut self) {
        self.table.clear();
    }

    #[inline(always)]
    pub(crate) fn cell<T: Pod, const D: usize>(&self, key: Key<D>) -> Option<&T> {
        const { assert!(align_of::<T>() <= 4096) };
        let cell = with_exposed_provenance::<T>(self.table.readable(key, size_of::<T>())? as usize);
        // SAFETY: it is a cell of T's size in a tile that lies inside the file or the memory, neither of which
        // can move or be written while `self` is borrowed. The tile is aligned to the greatest power of two, up
        // to 4096, that divides that size, and so for `T`. Any bytes are a valid `Pod`.
        unsafe {
            assert_unchecked(!cell.is_null());
            Some(&*cell)
        }
    }

    /// A cell of a tile that may be changed.
    #[inline(always)]
    pub(crate) fn cell_mut<T: Pod, const D: usize>(&mut self, key: Key<D>) -> Option<&mut T> {
        const { assert!(align_of::<T>() <= 4096) };
        let cell = with_exposed_provenance_mut::<T>(self.table.writable(key, size_of::<T>())? as usize);
        // SAFETY: as for `cell`. The tile lies inside the memory, and `&mut self` proves that no other
        // reference into that lives.
        unsafe {
            assert_unchecked(!cell.is_null());
            Some(&mut *cell)
        }
    }
}

/// What `find` finds in `owner`, or else the owner, which the borrow checker would keep after a plain `Option`.
#[inline(always)]
pub(crate) fn found_or_owner<O, T>(
    owner: &mut O,
    find: impl FnOnce(&mut O) -> Option<&mut T>,
) -> Result<&mut T, &mut O> {
    let owner = std::ptr::from_mut(owner);
    // SAFETY: both references come from the one that was given, and only one outlives this call: the
    // second is made only if `find`, which cannot keep its argument, has returned nothing.
    unsafe { find(&mut *owner).ok_or_else(|| &mut *owner) }
}
