//! Copying the pages of a damaged member that still match their checksums, and finding the cells of the rest.

use std::ops::Range;

use crate::engine::passes::verify::RESIDENT_BYTES;
use crate::engine::{Block, Cover, Engine, Region, with_rank};
use crate::error::Result;

#[derive(Default)]
pub(crate) struct Lost {
    pub(crate) regions: Vec<Vec<Range<i64>>>,
    /// A grid's tiles whose coordinates are lost. Some may have been free.
    pub(crate) tiles: u64,
}

impl Engine {
    /// Copies what it can to an engine made from [`blueprint_of_copy`](Self::blueprint_of_copy).
    pub(crate) fn salvage_to(&self, copy: &mut Self, progress: &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<Lost> {
        with_rank!(self.about.rank, D => self.salvage_pages::<D>(copy, progress))
    }

    fn salvage_pages<const D: usize>(
        &self,
        copy: &mut Self,
        progress: &mut dyn FnMut(u64, u64) -> Result<()>,
    ) -> Result<Lost> {
        let (pages, tiling, total) = (self.store.pages(), self.about.tiling, self.stored_bytes());
        let (mut regions, mut tiles, mut list) = (Vec::new(), 0, None);
        let (whole, bits) = (self.whole::<D>(), tiling.packing_bits());
        for (done, page) in (1usize..).zip(self.scan(pages.stored()).chain(pages.cut_off().iter().copied())) {
            let (bytes, mut lost) = (pages.checked(page).filter(|_| pages.is_stored(page)), Vec::new());
            for number in page << bits..(page + 1) << bits {
                let tile = match self.about.indexed {
                    true => self.salvaged_tile(number, &mut list).inspect_err(|()| tiles += 1).unwrap_or(None),
                    false => self.tile_with_number(number).filter(|&tile| whole.tiles(&tiling).contains(tile)),
                };
                let Some(block) = tile.map(|tile| whole.block(&tiling, tile)) else { continue };
                match bytes.as_ref().map(|bytes| &bytes[tiling.place_of_tile(number).1..][..tiling.tile_bytes()]) {
                    Some(cells) if self.is_fill(cells) => {}
                    Some(cells) => {
                        if self.about.signed {
                            copy.reach(block.start, block.start)?;
                        }
                        copy.tile_bytes_mut(&Block { len: tiling.sides(), ..block }, true, &Cover::Nothing)?
                            .copy_from_slice(cells);
                    }
                    None => lost.push(block.region()),
                }
            }
            regions.extend(joined(lost));
            if done.is_multiple_of(RESIDENT_BYTES.div_ceil(pages.page_bytes())) {
                pages.forget_resident();
                progress(total.min((done * pages.page_bytes()) as u64), total)?;
            }
        }
        let regions = joined(regions).into_iter().map(|region| region.ranges()[..self.about.ndim()].into()).collect();
        Ok(Lost { regions, tiles })
    }
}

/// The same cells, in order, with neighbours that make a box joined along each axis in turn.
fn joined<const D: usize>(mut regions: Vec<Region<D>>) -> Vec<Region<D>> {
    for axis in (0..D).rev() {
        let across = |region: &Region<D>| {
            let mut rest = [region.start, region.end];
            (rest[0][axis], rest[1][axis]) = (0, 0);
            rest
        };
        regions.sort_unstable_by_key(|region| (across(region), region.start[axis]));
        regions.dedup_by(|next, run| {
            let follows = across(next) == across(run) && next.start[axis] == run.end[axis];
            run.end[axis] = if follows { next.end[axis] } else { run.end[axis] };
            follows
        });
    }
    regions.sort_unstable_by_key(|region| region.start);
    regions
}
