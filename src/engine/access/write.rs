//! Writing and filling regions.

use bytemuck::Pod;

use crate::engine::boxes::copy::{copy_box, copy_line};
use crate::engine::{Block, Engine, Region, extent, points, row_major_strides};
use crate::error::Result;
use crate::layout::{Layout, Policy};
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
        if self.store.buffer_of(page).is_none() {
            self.forget_spot(page);
            if room > 0 {
                self.make_room(room)?;
            }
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
            _ if self.is_list(page) => false,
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
        let (page, start) = self.number_to_change(block.tile).map(|number| self.about.tiling.place_of_tile(number))?;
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
            let mut visit = |engine: &mut Self, tile: [i64; D]| {
                let block = region.block(&tiling, tile);
                if !wanted(engine, &block) {
                    return Ok(());
                }
                let is_untouched = || engine.place_of(tile).is_none_or(|(page, _)| engine.store.is_untouched(page));
                if stream && block.len == tiling.sides() && is_untouched() {
                    finished += tiling.tile_bytes();
                }
                write(&block, engine.tile_bytes_mut(&block, true, cover)?);
                if finished >= STREAM_STEP_BYTES {
                    finished = 0;
                    engine.store_mut().spill(true)?;
                    // An index's list is read back after a spill, which maps all of a huge page around it.
                    if engine.about.indexed {
                        engine.store.pages().forget_resident();
                    }
                }
                Ok(())
            };
            let span = region.tiles(&tiling);
            if !stream && (!engine.about.indexed || span.cells() <= 1) {
                return points(span).try_for_each(|tile| visit(engine, tile));
            }
            // An index numbers the new tiles as they come, which is shell by shell from the region's corner.
            let shells = Layout::new(D, Policy::Clipped, vec![extent(&span.len())]).filter(|_| engine.about.indexed);
            let mut tiles: Box<dyn Iterator<Item = [i64; D]>> = match shells {
                Some(shells) => Box::new((0..shells.tiles()).filter_map(move |number| {
                    shells.tile::<D>(number).map(|t| std::array::from_fn(|axis| span.start[axis] + t[axis] as i64))
                })),
                None => Box::new(points(span)),
            };
            loop {
                let mut batch: Vec<_> = tiles.by_ref().take(SORTED_TILES).collect();
                if batch.is_empty() {
                    return Ok(());
                }
                batch.sort_by_cached_key(|&tile| engine.tile_number(tile).unwrap_or(u64::MAX));
                batch.into_iter().try_for_each(|tile| visit(engine, tile))?;
            }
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
            return self.write_units(region, sparse, |run, to| {
                let (offset, step, backward) = run.line(&region, strides);
                copy_line((to, cell), (&cells[offset..], step), run.len, cell, backward);
            });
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

    /// [`write_each`](Self::write_each) for an array with unit tiles.
    #[inline(always)]
    fn write_each_unit<T: Pod, const D: usize>(
        &mut self,
        region: Region<D>,
        sparse: bool,
        mut value: impl FnMut([i64; D]) -> T,
    ) -> Result<()> {
        self.write_units(region, sparse, |run, to| {
            let cells = to.chunks_exact_mut(size_of::<T>()).enumerate();
            cells.for_each(|(k, cell)| cell.copy_from_slice(bytemuck::bytes_of(&value(run.at(k)))));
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
            return self.write_each_unit(region, false, value);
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

    /// [`write_each`](Self::write_each) for an array, in which an absent page that would hold only the fill value stays absent.
    #[inline]
    pub(in crate::engine) fn write_each_sparsely<T: Pod, const D: usize>(
        &mut self,
        region: Region<D>,
        mut value: impl FnMut([i64; D]) -> T,
    ) -> Result<()> {
        if self.about.tiling.tile_bits == 0 {
            return self.write_each_unit(region, true, value);
        }
        let mut cells = Vec::new();
        region.blocks(self.about.tiling).try_for_each(|block| {
            if self.is_stored(block.tile) {
                return self.write_each(block.region(), &mut value);
            }
            cells.clear();
            cells.extend(points(block.region()).map(&mut value));
            self.write_strided(
                block.region(),
                bytemuck::cast_slice(&cells),
                row_major_strides(block.len, size_of::<T>()),
                true,
            )
        })
    }

    pub(crate) fn fill<T: Pod, const D: usize>(&mut self, region: Region<D>, value: T) -> Result<()> {
        if self.is_fill(bytemuck::bytes_of(&value)) { self.clear(region) } else { self.write_each(region, |_| value) }
    }
}
