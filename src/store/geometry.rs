//! Where a member's pages and directories are in the file.
//!
//! A member's body is groups, each a directory and its pages. The root's follows the three header
//! blocks without end. Any other member's is cut, between pages, into extents that may lie anywhere.

use std::ops::Range;
use std::sync::Arc;

use super::{BLOCK, GROUP_PAGES, MAX_FILE_BYTES};
use crate::error::{Error, Result};
use crate::pairing::last_where;

/// Where the header ends.
pub(super) const BODY_START: u64 = 3 * BLOCK;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Geometry {
    pub(super) page_bytes: u64,
    pub(super) pages: u64,
    /// They have room for at least `pages`, unless this is the root, which has none.
    extents: Arc<[Extent]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Extent {
    /// The page after its last.
    end: u64,
    /// From where its pages would be in the root's body to where they are. It wraps.
    shift: u64,
}

impl Geometry {
    pub(super) fn new(page_bytes: u64, pages: u64) -> Option<Self> {
        let aligned = page_bytes > 0 && page_bytes <= 1 << 30 && page_bytes.is_multiple_of(BLOCK);
        let fits = page_bytes.checked_mul(pages)? <= MAX_FILE_BYTES;
        (aligned && fits).then(|| Self { page_bytes, pages, extents: Arc::default() })
    }

    pub(super) fn checked(page_bytes: u64, pages: u64) -> Result<Self> {
        Self::new(page_bytes, pages).ok_or_else(|| {
            let bytes = u128::from(page_bytes) * u128::from(pages);
            Error::too_large(format!("the file would be too large: {bytes} bytes is more than the limit of 64 TiB"))
        })
    }

    /// A group's root, which stores nothing: its pages only measure a file of at least `len` bytes.
    pub(super) fn measuring(len: u64) -> Result<Self> {
        let blocks = len.saturating_sub(BODY_START).div_ceil(BLOCK);
        Self::checked(BLOCK, blocks - blocks / (GROUP_PAGES + 1))
    }

    pub(super) fn directory(&self, group: u64) -> u64 {
        self.home(group * GROUP_PAGES) - BLOCK
    }

    pub(super) fn directory_range(&self, group: u64) -> Range<u64> {
        self.directory(group)..self.directory(group) + BLOCK
    }

    #[inline(always)]
    pub(super) fn home(&self, page: u64) -> u64 {
        let home = (4 + page / GROUP_PAGES) * BLOCK + page * self.page_bytes;
        if self.extents.is_empty() { home } else { home.wrapping_add(self.shift(page)) }
    }

    #[inline]
    fn shift(&self, page: u64) -> u64 {
        self.extents.get(self.extents.partition_point(|extent| extent.end <= page)).map_or(0, |extent| extent.shift)
    }

    pub(super) fn home_range(&self, page: u64) -> Range<u64> {
        let home = self.home(page);
        home..home + self.page_bytes
    }

    /// Where the root's body would end after this many pages.
    fn end_of(&self, pages: u64) -> u64 {
        BODY_START + pages.div_ceil(GROUP_PAGES) * BLOCK + pages * self.page_bytes
    }

    /// Where the root's last page ends, and with it the file.
    pub(super) fn end(&self) -> u64 {
        self.end_of(self.pages)
    }

    /// The runs of pages, the last without end, that a file of `len` bytes does not hold.
    pub(super) fn pages_past(&self, len: u64) -> impl Iterator<Item = Range<u64>> {
        let endless = self.extents.is_empty().then_some((0..self.pages, 0..self.end()));
        let cut = self.extents().chain(endless).filter(move |(_, bytes)| bytes.end > len).map(move |(pages, _)| {
            let fits = |end: u64| end == pages.start || self.home_range(end - 1).end <= len;
            last_where(pages.start, pages.end, fits)..pages.end
        });
        cut.chain([self.pages..u64::MAX])
    }

    /// The pages of each extent, and its bytes in the file.
    pub(super) fn extents(&self) -> impl Iterator<Item = (Range<u64>, Range<u64>)> + Clone {
        self.extents.iter().scan(0, |first, &Extent { end, shift }| {
            let pages = std::mem::replace(first, end)..end;
            Some((pages.clone(), self.end_of(pages.start).wrapping_add(shift)..self.end_of(end).wrapping_add(shift)))
        })
    }

    /// How many pages the extents have room for.
    pub(super) fn capacity(&self) -> u64 {
        self.extents.last().map_or(0, |extent| extent.end)
    }

    /// The size of the extents.
    pub(super) fn bytes(&self) -> u64 {
        self.end_of(self.capacity()) - BODY_START
    }

    /// The size of the extent that would bring the capacity to `pages`.
    pub(super) fn bytes_to_hold(&self, pages: u64) -> u64 {
        self.end_of(pages) - self.end_of(self.capacity())
    }

    /// Puts that extent at `start`. One that follows on from the last only lengthens that.
    pub(super) fn extend(&mut self, pages: u64, start: u64) {
        let shift = start.wrapping_sub(self.end_of(self.capacity()));
        let kept = self.extents.len() - usize::from(self.extents.last().is_some_and(|last| last.shift == shift));
        self.extents = self.extents[..kept].iter().copied().chain([Extent { end: pages, shift }]).collect();
    }

    /// How many of the first extents `other` has too.
    pub(super) fn shared_extents(&self, other: &Self) -> usize {
        self.extents.iter().zip(&other.extents[..]).take_while(|(own, other)| own == other).count()
    }

    /// The first `kept` extents, then `added`: each the page after its last, and its offset. `None`
    /// unless they hold `pages` within the first `len` bytes of the file.
    pub(super) fn with_extents(&self, pages: u64, kept: usize, added: &[(u64, u64)], len: u64) -> Option<Self> {
        let mut extents = self.extents.get(..kept)?.to_vec();
        for &(end, start) in added {
            let first = extents.last().map_or(0, |last| last.end);
            let bytes = Self::new(self.page_bytes, end).filter(|_| end > first)?.end() - self.end_of(first);
            if start < BODY_START || !start.is_multiple_of(BLOCK) || start.checked_add(bytes)? > len {
                return None;
            }
            extents.push(Extent { end, shift: start.wrapping_sub(self.end_of(first)) });
        }
        Some(Self { page_bytes: self.page_bytes, pages, extents: extents.into() }).filter(|new| pages <= new.capacity())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_and_directories_fill_their_extents_exactly() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let mut geometry = Geometry::new(BLOCK * rng.u64(1..4), 0).unwrap();
            for slot in (0..6).map(|n| n * 5 % 6) {
                geometry.pages += rng.choice([1, 7, 511, 512, 700]).unwrap();
                geometry.extend(geometry.pages, BODY_START + (slot << 24));
            }
            let len = rng.u64(..6 << 24);
            for (pages, bytes) in geometry.extents() {
                let mut at = bytes.start;
                for page in pages {
                    if page % GROUP_PAGES == 0 {
                        assert_eq!(geometry.directory(page / GROUP_PAGES), at);
                        at += BLOCK;
                    }
                    assert_eq!(geometry.home(page), at);
                    at += geometry.page_bytes;
                    assert_eq!(geometry.pages_past(len).any(|run| run.contains(&page)), at > len);
                }
                assert_eq!(at, bytes.end);
            }
        }
    }

    #[test]
    fn a_groups_root_measures_any_length_to_within_two_blocks() {
        for len in (0..3000).map(|blocks| BODY_START + blocks * BLOCK) {
            assert!((len..=len + 2 * BLOCK).contains(&Geometry::measuring(len).unwrap().end()), "{len}");
        }
    }
}
