//! Checking pages against their checksums, and naming the cells of those that fail.

use crate::engine::{Engine, with_rank};
use crate::error::{Error, Result};

/// How many damaged pages an error describes.
const NAMED_PAGES: usize = 8;
/// A long pass lets go of its mapped pages after this many bytes.
pub(in crate::engine) const RESIDENT_BYTES: usize = 32 << 20;

/// The pages of a snapshot that have passed their checksums.
#[derive(Default)]
pub(crate) struct Checked(std::collections::HashSet<u64>);

impl Engine {
    /// Checks every stored page, reporting the bytes done and the total. `progress` can end it by failing.
    pub(crate) fn verify(&self, progress: &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<()> {
        let total = self.stored_bytes();
        self.check_reporting(self.store.pages().stored(), &mut |done| progress(done, total))
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        (self.store.pages().stored().count() * self.store.pages().page_bytes()) as u64
    }

    pub(in crate::engine) fn check_pages(&self, pages: impl Iterator<Item = u64> + Clone) -> Result<()> {
        self.check_reporting(pages, &mut |_| Ok(()))
    }

    fn check_reporting(
        &self,
        chosen: impl Iterator<Item = u64> + Clone,
        progress: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let (pages, mut damaged) = (self.store.pages(), Vec::new());
        for (done, page) in (1usize..).zip(self.scan(chosen)) {
            if !pages.is_intact(page) {
                damaged.push(page);
            }
            if done.is_multiple_of(RESIDENT_BYTES.div_ceil(pages.page_bytes())) {
                pages.forget_resident();
                progress((done * pages.page_bytes()) as u64)?;
            }
        }
        if damaged.is_empty() { Ok(()) } else { Err(self.damage(&damaged)) }
    }

    /// Checks those pages of a region that are not in `checked` yet.
    pub(crate) fn check_region<const D: usize>(
        &self,
        region: crate::engine::Region<D>,
        checked: &mut Checked,
    ) -> Result<()> {
        let pages = region.blocks(self.about.tiling).filter_map(|block| Some(self.place_of(block.tile)?.0));
        let new: Vec<_> = pages.filter(|&page| self.store.pages().is_stored(page) && checked.0.insert(page)).collect();
        self.check_pages(new.iter().copied()).inspect_err(|_| checked.0.clear())
    }

    #[cold]
    pub(in crate::engine) fn damage(&self, pages: &[u64]) -> Error {
        let cells = |&page: &u64| with_rank!(self.about.rank, D => self.cells_of::<D>(page));
        let mut detail = pages.iter().take(NAMED_PAGES).map(cells).collect::<Vec<_>>().join(", ");
        if pages.len() > NAMED_PAGES {
            detail += &format!(" and {} more pages", pages.len() - NAMED_PAGES);
        }
        let member = self.name().map(|name| format!(" of {name:?}")).unwrap_or_default();
        Error::damaged(self.store.path(), format!("the checksum fails for cells in {detail}{member}"))
    }

    /// The smallest region that holds a page's cells.
    fn cells_of<const D: usize>(&self, page: u64) -> String {
        if self.about.indexed && (self.index.is_none() || self.is_list(page)) {
            return format!("the tiles that page {page} of the index lists");
        }
        let regions = self.tiles_in_page::<D>(page).map(|tile| self.whole().block(&self.about.tiling, tile).region());
        let hull = regions.reduce(|a, b| a.hull(&b));
        hull.map_or_else(|| format!("page {page}, outside the shape"), |hull| format!("{:?}", hull.ranges()))
    }
}
