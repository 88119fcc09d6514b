//! A memo from a cell's coordinates straight to its address, kept in the store's [pool](Pool).
//!
//! Single cells are quick only if the processor can have many of them under way at once, and that
//! takes a short path: numbering the tile and walking the page table is several times too long.
//!
//! A tile that has a page to itself is found by its coordinates. An array's smaller tiles are found by
//! their page, from the cell's number.

use std::array;

use crate::engine::index::LIMIT;
use crate::engine::{Engine, with_rank};
use crate::error::Result;
use crate::layout::Tiling;
use crate::store::Store;
use crate::sys::{Key, Pool, Usual};

const fn usual(cell: usize, rank: usize) -> Usual {
    Usual { cube_bits: Tiling::cube_bits(cell, rank) as u8, page_bits: Tiling::packing_for(cell as u64) as u8 }
}

/// The key of an array's cell.
#[inline(always)]
pub(super) fn key_of<T, const D: usize>(index: [usize; D]) -> Key<D> {
    Key::Index(array::from_fn(|axis| index[axis] as u64), const { usual(size_of::<T>(), D) })
}

impl Engine {
    #[inline(always)]
    pub(super) fn pool(&self) -> &Pool {
        self.store.pages().pool()
    }

    /// What the memo holds the tile of a cell with these coordinates and this number by, if it can hold it.
    #[inline(always)]
    fn key<const D: usize>(&self, at: [i64; D], number: u64) -> Option<Key<D>> {
        match (self.about.signed, self.about.tiling.packing_bits()) {
            (false, 0) => Some(Key::Index(at.map(|x| x as u64), usual(self.about.tiling.cell, D))),
            (false, _) => Some(Key::Number(number)),
            // The limit cuts through a grid's last tile, so each cell of that must be checked.
            (true, bits) => (bits == 0 && at.iter().all(|&x| x < LIMIT)).then_some(Key::Signed(at)),
        }
    }

    /// Notes where that cell is.
    #[inline]
    pub(super) fn remember<const D: usize>(&self, at: [i64; D], number: u64) {
        if let Some((key, spot)) =
            self.key(at, number).zip(self.store.pages().spot(number >> self.about.tiling.page_bits))
        {
            self.pool().learn(key, spot);
        }
    }

    /// The same for a cell in this buffer, all of which may be changed.
    pub(super) fn remember_opened<const D: usize>(&mut self, at: [i64; D], number: u64, buffer: usize) {
        if let Some(key) = self.key(at, number) {
            let offset = buffer * self.store.pages().page_bytes();
            self.store.pool_mut().learn_writable(key, offset);
        }
    }
}

/// Whatever moves a page goes through these.
impl Engine {
    /// Fits the memo to a new shape, or to a grid that has grown.
    pub(in crate::engine) fn fit_shortcut<const D: usize>(&mut self) {
        let Tiling { side_bits, tile_bits, page_bits, cell } = self.about.tiling;
        let (bits, len): ([u32; D], [u64; D]) =
            (array::from_fn(|axis| side_bits[axis]), array::from_fn(|axis| self.shape[axis]));
        if self.about.signed {
            if tile_bits == page_bits && (!self.about.indexed || self.index.is_some()) {
                let (tiles, middle) = self.some_tile::<D>();
                self.store.pool_mut().fit_hashed(tiles, middle, bits, cell);
            }
        } else if tile_bits == page_bits {
            self.store.pool_mut().fit_tiles(len, bits, cell, usual(cell, D));
        } else {
            let (pages, plain) =
                (self.store.pages().count(), if tile_bits == 0 { self.about.layout.plain() } else { 0 });
            self.store.pool_mut().fit_pages(pages, page_bits as u8, cell, len.map(|len| len.min(plain)));
        }
    }

    /// After a change that may have moved any page.
    pub(in crate::engine) fn restart_shortcut(&mut self) {
        self.store.pool_mut().forget_all();
        with_rank!(self.about.rank, D => self.fit_shortcut::<D>());
    }

    /// Before a page is opened or released.
    #[inline]
    pub(in crate::engine) fn forget_spot(&mut self, page: u64) {
        fn forget<const D: usize>(engine: &mut Engine, page: u64) {
            let Tiling { side_bits, tile_bits, page_bits, .. } = engine.about.tiling;
            let tile = if tile_bits == page_bits { engine.tile_with_number::<D>(page) } else { Some([0; D]) };
            let first = tile.map(|tile| array::from_fn::<_, D, _>(|axis| tile[axis] << side_bits[axis]));
            if let Some(key) = first.and_then(|at| engine.key(at, page << page_bits)) {
                engine.store.pool_mut().forget(key);
            }
        }
        if self.pool().knows_any() && self.store.pages().spot(page).is_some() {
            with_rank!(self.about.rank, D => forget::<D>(self, page));
        }
    }

    /// Makes sure that `count` more pages can be changed without a spill in between.
    pub(in crate::engine) fn make_room(&mut self, count: usize) -> Result<()> {
        if self.store.has_room(count) { Ok(()) } else { self.store_mut().make_room(count) }
    }

    /// The store, to do anything with.
    pub(crate) fn store_mut(&mut self) -> &mut Store {
        self.store.pool_mut().forget_all();
        &mut self.store
    }
}
