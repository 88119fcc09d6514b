//! Resetting cells to the fill value, and giving up the pages and numbers that they took.

use crate::engine::boxes::copy::copy_box;
use crate::engine::{Block, Cover, Engine, Region, row_major_strides, with_rank};
use crate::error::Result;

impl Engine {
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
                let is_empty = self.about.indexed && self.is_fill(self.tile_bytes(block.tile));
                return if is_empty { self.free_number(block.tile) } else { Ok(()) };
            }
        }
        let numbered: Vec<_> = if self.about.indexed { self.tiles_in_page::<D>(page).collect() } else { Vec::new() };
        self.release(page)?;
        numbered.into_iter().try_for_each(|tile| self.free_number(tile))
    }

    /// Releases every page that holds only the fill value, and counts their bytes.
    pub(crate) fn trim(&mut self) -> Result<u64> {
        let pages = self.store.pages();
        let empty: Vec<_> = pages.stored().filter(|&page| !self.is_list(page) && self.page_is_fill(page)).collect();
        // Damage can look like the fill value.
        self.check_pages(empty.iter().copied())?;
        self.as_one(|engine| {
            empty.iter().try_for_each(|&page| engine.release(page))?;
            with_rank!(engine.about.rank, D => engine.free_empty_tiles::<D>())
        })?;
        Ok((empty.len() * self.store.pages().page_bytes()) as u64)
    }

    /// Frees the numbers of the tiles that hold only the fill value, if an index gave them.
    fn free_empty_tiles<const D: usize>(&mut self) -> Result<()> {
        for page in 0..self.index.as_ref().map_or(0, |index| index.pages_for(self.shape[0])) {
            let empty: Vec<_> =
                self.tiles_in_page::<D>(page).filter(|&tile| self.is_fill(self.tile_bytes(tile))).collect();
            self.check_pages(empty.first().map(|_| page).into_iter())?;
            empty.into_iter().try_for_each(|tile| self.free_number(tile))?;
        }
        Ok(())
    }

    pub(in crate::engine) fn release(&mut self, page: u64) -> Result<()> {
        self.store.check_changeable()?;
        self.forget_spot(page);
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
