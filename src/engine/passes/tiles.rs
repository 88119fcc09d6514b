//! Visiting tiles in storage order.

use std::array;

use crate::engine::access::read::READ_AHEAD_BYTES;
use crate::engine::{Block, Engine, Region, points};

impl Engine {
    pub(crate) fn is_stored<const D: usize>(&self, tile: [i64; D]) -> bool {
        self.place_of(tile).is_some_and(|(page, _)| self.store.pages().is_stored(page))
    }

    /// Whether a page holds entries of an index, rather than tiles.
    pub(in crate::engine) fn is_list(&self, page: u64) -> bool {
        self.index.as_ref().is_some_and(|index| index.is_list(page << self.about.tiling.packing_bits()))
    }

    /// The tiles of a page that have any cell in the array, or in a grid's reach.
    pub(crate) fn tiles_in_page<const D: usize>(&self, page: u64) -> impl Iterator<Item = [i64; D]> {
        let (bits, in_use) = (self.about.tiling.packing_bits(), self.whole::<D>().tiles(&self.about.tiling));
        let tiles = (page << bits..(page + 1) << bits).filter_map(|number| self.tile_with_number(number));
        tiles.filter(move |&tile| in_use.contains(tile))
    }

    /// Every tile of an array from number `first` on, in storage order, with the fill value where
    /// none is stored.
    pub(crate) fn all_tiles<const D: usize>(&self, first: u64) -> impl Iterator<Item = Block<D>> {
        let (layout, whole) = (self.about.layout.restricted(&self.about.tiles_for(&self.shape)), self.whole::<D>());
        let window = self.scan_window();
        (first..layout.tiles()).filter_map(move |number| {
            let tile = |number| Some(layout.tile::<D>(number)?.map(|t| t as i64));
            let step = 1 << self.about.tiling.packing_bits();
            if (number - first).is_multiple_of(window * step) {
                self.read_ahead(
                    (number..layout.tiles()).step_by(step as usize).take(2 * window as usize).filter_map(tile),
                );
            }
            Some(whole.block(&self.about.tiling, tile(number)?))
        })
    }

    /// The stored tiles, in storage order. Where several share a page, only those that hold
    /// something besides the fill value count as stored.
    pub(crate) fn stored_tiles<const D: usize>(&self) -> impl Iterator<Item = Block<D>> {
        self.stored_among(self.scan(self.store.pages().stored()).flat_map(|page| self.tiles_in_page(page)))
    }

    /// Those that have a cell in `region`. It costs the lesser of the region's size and what is stored.
    pub(crate) fn stored_tiles_in<const D: usize>(&self, region: Region<D>) -> impl Iterator<Item = Block<D>> {
        let span = region.overlap(&self.whole()).tiles(&self.about.tiling);
        let mut pages = self.stored_pages_if_fewer(region).unwrap_or_else(|| {
            let pages = points(span).filter_map(|tile| Some(self.place_of(tile)?.0));
            pages.filter(|&page| self.store.pages().is_stored(page)).collect()
        });
        pages.sort_unstable();
        pages.dedup();
        let inside = move |page: u64| self.tiles_in_page(page).filter(move |&tile| span.contains(tile));
        pages.retain(|&page| inside(page).next().is_some());
        let pages: std::sync::Arc<[u64]> = pages.into();
        self.stored_among(self.scan((0..pages.len()).map(move |index| pages[index])).flat_map(inside))
    }

    fn stored_among<const D: usize>(&self, tiles: impl Iterator<Item = [i64; D]>) -> impl Iterator<Item = Block<D>> {
        let (tiling, whole) = (&self.about.tiling, self.whole::<D>());
        let tiles = tiles.filter(|&tile| tiling.packing_bits() == 0 || !self.is_fill(self.tile_bytes(tile)));
        tiles.map(move |tile| whole.block(tiling, tile))
    }

    /// The tiles that a parallel pass visits: all of an array's, and the stored ones of a grid.
    pub(in crate::engine) fn pass_tiles<const D: usize>(&self) -> Box<dyn Iterator<Item = Block<D>> + '_> {
        if self.about.signed { Box::new(self.stored_tiles()) } else { Box::new(self.all_tiles(0)) }
    }

    /// An array's cells in storage order, in runs as long as possible.
    pub(crate) fn storage_runs<const D: usize>(&self) -> impl Iterator<Item = &[u8]> {
        let tiling = self.about.tiling;
        let full_tiles = array::from_fn(|axis| self.shape[axis] >> tiling.side_bits[axis]);
        let full_pages = self.about.layout.leading_inside(&full_tiles) >> tiling.packing_bits();
        let pages =
            self.scan(0..full_pages).map(move |page| &self.store.pages().get(page)[..tiling.cell << tiling.page_bits]);
        pages.chain(self.all_tiles::<D>(full_pages << tiling.packing_bits()).flat_map(move |mut block| {
            let (bytes, mut run) = (self.tile_bytes(block.tile), block.len[D - 1]);
            if block.len == tiling.sides() {
                (block.len, run) = ([1; D], 1 << tiling.tile_bits);
            }
            block.rows(tiling.sides()).map(move |(_, first)| &bytes[first * tiling.cell..][..run * tiling.cell])
        }))
    }

    /// An array's cells in row-major order, in runs that each lie in one tile, with their first indices.
    pub(crate) fn row_major_runs<const D: usize>(&self) -> impl Iterator<Item = ([i64; D], &[u8])> {
        let (tiling, whole) = (&self.about.tiling, self.whole::<D>());
        let mut starts = whole;
        starts.end[D - 1] = whole.tiles(tiling).end[D - 1];
        points(starts).map(move |mut start| {
            start[D - 1] <<= tiling.side_bits[D - 1];
            (start, self.run_from(start))
        })
    }

    /// The run that starts at the first cell of a row of a tile.
    #[inline]
    pub(crate) fn run_from<const D: usize>(&self, start: [i64; D]) -> &[u8] {
        let (tiling, (tile, inner)) = (&self.about.tiling, self.about.tiling.split(start));
        let len = (self.shape[D - 1] - start[D - 1] as u64).min(1 << tiling.side_bits[D - 1]) as usize;
        &self.tile_bytes(tile)[inner as usize * tiling.cell..][..len * tiling.cell]
    }

    /// Passes `pages` through, keeping the disk one window ahead.
    pub(in crate::engine) fn scan(&self, pages: impl Iterator<Item = u64> + Clone) -> impl Iterator<Item = u64> {
        let (window, mut ahead) = (self.scan_window() as usize, pages.clone());
        pages.enumerate().map(move |(index, page)| {
            if index.is_multiple_of(window) {
                self.store.pages().read_ahead(ahead.by_ref().take(if index == 0 { 2 * window } else { window }));
            }
            page
        })
    }

    fn scan_window(&self) -> u64 {
        (READ_AHEAD_BYTES / 2 / self.store.pages().page_bytes()).max(1) as u64
    }

    /// The stored pages, if looking at each is less work than looking at each tile of `region`.
    pub(in crate::engine) fn stored_pages_if_fewer<const D: usize>(&self, region: Region<D>) -> Option<Vec<u64>> {
        let limit = region.tiles(&self.about.tiling).cells() >> self.about.tiling.packing_bits();
        let pages: Vec<_> = if limit < 1024 { return None } else { self.store.pages().stored().take(limit).collect() };
        (pages.len() < limit).then_some(pages)
    }

    /// The smallest region that holds every cell that differs from the fill value.
    pub(crate) fn bounds<const D: usize>(&self) -> Option<Region<D>> {
        let (tiling, mut bounds) = (&self.about.tiling, None::<Region<D>>);
        for block in self.stored_tiles::<D>() {
            if bounds.is_some_and(|bounds| bounds.overlap(&block.region()) == block.region()) {
                continue;
            }
            let bytes = self.tile_bytes(block.tile);
            for (mut start, first) in block.rows(tiling.sides()) {
                let row = &bytes[first * tiling.cell..][..block.len[D - 1] * tiling.cell];
                if self.is_fill(row) {
                    continue;
                }
                let blank = |cell: &&[u8]| **cell == self.about.fill;
                let mut end = start.map(|x| x + 1);
                end[D - 1] = block.region().end[D - 1] - row.rchunks(tiling.cell).take_while(blank).count() as i64;
                start[D - 1] += row.chunks(tiling.cell).take_while(blank).count() as i64;
                let used = Region { start, end };
                bounds = Some(bounds.unwrap_or(used).hull(&used));
            }
        }
        bounds
    }
}
