//! Writing, filling and clearing regions.

use bytemuck::Pod;

use crate::engine::boxes::copy::{copy_box, copy_cell};
use crate::engine::{Block, Engine, Region, row_major_strides};
use crate::error::Result;
use crate::store::{Contents, Part};

/// A write this large sends its finished pages to disk as it goes, from buffers still in the cache.
/// The fault tests stream small writes too.
const STREAM_FROM_BYTES: usize = if cfg!(test) { 12 << 10 } else { 16 << 20 };
const STREAM_STEP_BYTES: usize = STREAM_FROM_BYTES / 8;
/// Such a write takes this many tiles at a time, in storage order.
const SORTED_TILES: usize = 1 << 16;

/// The cells that a change will have set when it ends. A damaged page that has no others is
/// replaced unread.
#[derive(Clone, Copy)]
pub(crate) enum Cover<const D: usize> {
    Nothing,
    Inside(Region<D>),
    Outside(Region<D>),
}

impl Engine {
    /// A page, of which the caller may change `part`.
    #[inline(always)]
    pub(in crate::engine) fn page_mut<const D: usize>(
        &mut self,
        page: u64,
        part: Part,
        contents: Contents,
        cover: &Cover<D>,
    ) -> Result<&mut [u8]> {
        let buffer = match self.store.opened(page, &part.hull) {
            Some(buffer) => buffer,
            None => self.open_part(page, part, contents, cover, 1)?,
        };
        self.changes += 1;
        Ok(self.store.buffer_mut(buffer))
    }

    /// Lets `part` of a page be changed. If that takes a buffer, it first makes room for `room` of them.
    #[inline(never)]
    pub(in crate::engine) fn open_part<const D: usize>(
        &mut self,
        page: u64,
        part: Part,
        contents: Contents,
        cover: &Cover<D>,
        room: usize,
    ) -> Result<usize> {
        self.stop_shortcut();
        if room > 0 && self.store.buffer_of(page).is_none() {
            self.store.make_room(room)?;
        }
        match self.store.change(page, part.clone(), contents)? {
            Some(buffer) => Ok(buffer),
            None if self.is_covered(page, cover) => {
                self.release(page)?;
                self.open_part(page, part, contents, cover, 0)
            }
            None => Err(self.damage(&[page])),
        }
    }

    #[cold]
    fn is_covered<const D: usize>(&self, page: u64, cover: &Cover<D>) -> bool {
        let mut tiles = self.tiles_in_page(page).map(|tile| self.whole().block(&self.about.tiling, tile).region());
        match cover {
            Cover::Nothing => false,
            Cover::Inside(region) => tiles.all(|cells| region.overlap(&cells) == cells),
            Cover::Outside(region) => tiles.all(|cells| region.overlap(&cells).is_empty()),
        }
    }

    /// The bytes of a block's tile, padding included. The caller changes only the block, and with
    /// `overwritten` sets all of that.
    #[inline(always)]
    pub(crate) fn tile_bytes_mut<const D: usize>(
        &mut self,
        block: &Block<D>,
        overwritten: bool,
        cover: &Cover<D>,
    ) -> Result<&mut [u8]> {
        let (page, start) = self.place_of(block.tile).expect("the grid has reached the tile");
        let (tiling, len) = (&self.about.tiling, self.about.tiling.tile_bytes());
        let is_page = block.len == tiling.sides() && len == self.store.pages().page_bytes();
        let contents = if overwritten && is_page { Contents::Replace } else { Contents::Keep };
        let last = (0..D).fold(0, |last, axis| (last << tiling.side_bits[axis]) + block.len[axis] - 1);
        let first = start + block.inner * tiling.cell;
        let (run, stride) = (block.len[D - 1] * tiling.cell, tiling.cell << tiling.side_bits[D - 1]);
        let part = Part { hull: first..first + (last + 1) * tiling.cell, run, stride };
        Ok(&mut self.page_mut(page, part, contents, cover)?[start..start + len])
    }

    /// Has `write` set every cell of each block that is `wanted`, given the bytes of its tile.
    #[inline(always)]
    pub(crate) fn write_blocks<const D: usize>(
        &mut self,
        region: Region<D>,
        wanted: impl Fn(&Self, &Block<D>) -> bool,
        mut write: impl FnMut(&Block<D>, &mut [u8]),
    ) -> Result<()> {
        let (tiling, cover) = (self.about.tiling, &Cover::Inside(region));
        let large = region.cells().saturating_mul(tiling.cell) >= STREAM_FROM_BYTES;
        let (stream, mut finished) = (large && tiling.packing_bits() == 0 && !self.store.volume().is_temporary(), 0);
        self.as_one(|engine| {
            if engine.about.signed && !region.is_empty() {
                engine.reach(region.start, region.end.map(|end| end - 1))?;
            }
            if !stream {
                for block in region.blocks(tiling) {
                    if wanted(engine, &block) {
                        write(&block, engine.tile_bytes_mut(&block, true, cover)?);
                    }
                }
                return Ok(());
            }
            let mut tiles = crate::engine::points(region.tiles(&tiling)).peekable();
            while tiles.peek().is_some() {
                let numbered = |tile| (engine.tile_number(tile).expect("the grid has reached the tile"), tile);
                let mut batch: Vec<_> = tiles.by_ref().take(SORTED_TILES).map(numbered).collect();
                batch.sort_unstable();
                for (page, block) in batch.into_iter().map(|(page, tile)| (page, region.block(&tiling, tile))) {
                    if !wanted(engine, &block) {
                        continue;
                    }
                    if block.len == tiling.sides() && engine.store.is_untouched(page) {
                        finished += tiling.tile_bytes();
                    }
                    write(&block, engine.tile_bytes_mut(&block, true, cover)?);
                    if finished >= STREAM_STEP_BYTES {
                        engine.store.spill(true)?;
                        finished = 0;
                    }
                }
            }
            Ok(())
        })
    }

    /// Copies a row-major buffer to a region. A grid stores no tile for the fill value alone.
    pub(crate) fn write<const D: usize>(&mut self, region: Region<D>, cells: &[u8]) -> Result<()> {
        let cell = self.about.tiling.cell;
        region.check_buffer(cells.len() / cell)?;
        self.write_strided(region, cells, row_major_strides(region.len(), cell), self.about.signed)
    }

    /// Copies a buffer with the given strides in bytes to a region. With `sparse`, an absent tile
    /// that would hold only the fill value stays absent.
    pub(crate) fn write_strided<const D: usize>(
        &mut self,
        region: Region<D>,
        cells: &[u8],
        strides: [usize; D],
        sparse: bool,
    ) -> Result<()> {
        let cell = self.about.tiling.cell;
        if self.about.tiling.tile_bits == 0 && !self.about.signed {
            let source = |offset: usize| &cells[offset..][..cell];
            let wanted = |engine: &Self, page, offset| {
                !sparse || engine.store.pages().is_stored(page) || !engine.is_fill(source(offset))
            };
            return self
                .write_cell_by_cell(region, strides, wanted, |_, offset, to| copy_cell(to, source(offset), cell));
        }
        let tile_strides = row_major_strides(self.about.tiling.sides(), cell);
        let source = |block: &Block<D>| &cells[region.offset_of(block.start, strides)..];
        let wanted = |engine: &Self, block: &Block<D>| {
            !sparse || engine.is_stored(block.tile) || !engine.box_is_fill(source(block), strides, block.len)
        };
        self.write_blocks(region, wanted, |block, tile| {
            copy_box((&mut tile[block.inner * cell..], tile_strides), (source(block), strides), block.len, cell);
        })
    }

    /// [`write_blocks`](Self::write_blocks) for an array with unit tiles. The closures get a cell's
    /// place in a buffer with these strides.
    #[inline(always)]
    fn write_cell_by_cell<const D: usize>(
        &mut self,
        region: Region<D>,
        strides: [usize; D],
        wanted: impl Fn(&Self, u64, usize) -> bool,
        mut write: impl FnMut([i64; D], usize, &mut [u8]),
    ) -> Result<()> {
        self.as_one(|engine| {
            let (mut outcome, cover, cell) = (Ok(()), &Cover::Inside(region), engine.about.tiling.cell);
            region.each_cell(strides, |at, offset| {
                let (page, start) = engine.place_of(at)?;
                if wanted(engine, page, offset) {
                    let bytes = engine
                        .page_mut(page, Part::all_of(start..start + cell), Contents::Keep, cover)
                        .map_err(|error| outcome = Err(error))
                        .ok()?;
                    write(at, offset, &mut bytes[start..]);
                }
                Some(())
            });
            outcome
        })
    }

    /// Sets each cell of a region to `value` of its coordinates.
    #[inline]
    pub(crate) fn write_each<T: Pod, const D: usize>(
        &mut self,
        region: Region<D>,
        mut value: impl FnMut([i64; D]) -> T,
    ) -> Result<()> {
        if self.about.tiling.tile_bits == 0 && !self.about.signed {
            let write = |at, _, to: &mut [u8]| to[..size_of::<T>()].copy_from_slice(bytemuck::bytes_of(&value(at)));
            return self.write_cell_by_cell(region, [0; D], |_, _, _| true, write);
        }
        let sides = self.about.tiling.sides();
        let strides = row_major_strides(sides, 1);
        self.write_blocks(
            region,
            |_, _| true,
            |block, tile| {
                let cells: &mut [T] = &mut bytemuck::cast_slice_mut(tile)[block.inner..];
                if block.len[D - 1] == 1 {
                    block.region().each_cell(strides, |at, offset| cells.get_mut(offset).map(|cell| *cell = value(at)));
                    return;
                }
                for (mut at, first) in block.rows(sides) {
                    for (x, cell) in (at[D - 1]..).zip(&mut cells[first - block.inner..][..block.len[D - 1]]) {
                        at[D - 1] = x;
                        *cell = value(at);
                    }
                }
            },
        )
    }

    pub(crate) fn fill<T: Pod, const D: usize>(&mut self, region: Region<D>, value: T) -> Result<()> {
        if self.is_fill(bytemuck::bytes_of(&value)) { self.clear(region) } else { self.write_each(region, |_| value) }
    }

    /// Resets a region to the fill value, and releases the pages that then hold nothing else.
    /// It costs the lesser of the region's size and what is stored.
    pub(crate) fn clear<const D: usize>(&mut self, region: Region<D>) -> Result<()> {
        self.clear_part(region, &Cover::Inside(region))
    }

    /// [`clear`](Self::clear) as one part of a wider change.
    pub(in crate::engine) fn clear_part<const D: usize>(&mut self, region: Region<D>, cover: &Cover<D>) -> Result<()> {
        let (tiling, whole) = (self.about.tiling, self.whole::<D>());
        let mut region = region.overlap(&whole);
        if region.is_empty() {
            return Ok(());
        }
        // The padding past an array's edge is clear already, and with it the last tiles are whole.
        for (axis, end) in region.end.iter_mut().enumerate().filter(|(axis, end)| **end == whole.end[*axis]) {
            *end = ((*end - 1) | ((1 << tiling.side_bits[axis]) - 1)) + 1;
        }
        let pages = self.stored_pages_if_fewer(region);
        self.as_one(|engine| match pages {
            None => region.blocks(tiling).try_for_each(|block| engine.clear_block(&block, cover)),
            Some(pages) => pages.into_iter().try_for_each(|page| {
                let tiles: Vec<_> =
                    engine.tiles_in_page(page).filter(|&tile| region.tiles(&tiling).contains(tile)).collect();
                tiles.into_iter().try_for_each(|tile| engine.clear_block(&region.block(&tiling, tile), cover))
            }),
        })
    }

    pub(in crate::engine) fn clear_block<const D: usize>(&mut self, block: &Block<D>, cover: &Cover<D>) -> Result<()> {
        let tiling = self.about.tiling;
        let Some((page, _)) = self.place_of(block.tile).filter(|_| self.is_stored(block.tile)) else { return Ok(()) };
        if block.len != tiling.sides() || tiling.packing_bits() > 0 {
            let (fill, strides) = (self.about.fill.clone(), row_major_strides(tiling.sides(), tiling.cell));
            let tile = self.tile_bytes_mut(block, false, cover)?;
            copy_box((&mut tile[block.inner * tiling.cell..], strides), (&fill, [0; D]), block.len, tiling.cell);
            if !self.page_is_fill(page) {
                return Ok(());
            }
        }
        self.release(page)
    }

    /// Releases every page that holds only the fill value, and counts their bytes.
    pub(crate) fn trim(&mut self) -> Result<u64> {
        let pages = self.store.pages();
        let empty: Vec<_> = pages.stored().filter(|&page| self.page_is_fill(page)).collect();
        // Damage can look like the fill value.
        self.check_pages(empty.iter().copied())?;
        empty.iter().try_for_each(|&page| self.release(page))?;
        Ok((empty.len() * self.store.pages().page_bytes()) as u64)
    }

    pub(in crate::engine) fn release(&mut self, page: u64) -> Result<()> {
        self.store.check_changeable()?;
        self.stop_shortcut();
        self.store.release(page);
        self.changes += 1;
        Ok(())
    }

    pub(in crate::engine) fn page_is_fill(&self, page: u64) -> bool {
        self.is_fill(&self.store.pages().get(page)[..self.about.tiling.cell << self.about.tiling.page_bits])
    }

    /// Whether a box no larger than a tile, at the start of `cells`, holds only the fill value.
    pub(in crate::engine) fn box_is_fill<const D: usize>(
        &self,
        cells: &[u8],
        strides: [usize; D],
        len: [usize; D],
    ) -> bool {
        let cell = self.about.tiling.cell;
        let (mut starts, mut run) = (Region { start: [0; D], end: len.map(|len| len as i64) }, cell);
        while let Some(axis) = (0..D).find(|&axis| strides[axis] == run && starts.end[axis] > 1) {
            run *= len[axis];
            starts.end[axis] = 1;
        }
        let mut offsets = crate::engine::points(starts).map(|start| starts.offset_of(start, strides));
        match self.about.fill[..] {
            [fill] if run == 1 => offsets.all(|offset| cells[offset] == fill),
            _ => offsets.all(|offset| self.is_fill(&cells[offset..][..run])),
        }
    }
}
