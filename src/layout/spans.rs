//! Where a grid with an index keeps its entries and its tiles.
//!
//! Its pages come in spans: a few that list coordinates, then those of the tiles that they list.

use std::ops::Range;

use super::Tiling;

/// An entry's number, plus one, fits in 32 bits.
pub(crate) const MOST_ENTRIES: u64 = u32::MAX as u64 - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spans {
    pub(crate) entry_bytes: usize,
    /// log2 of the entries in a page, of those in a span, and of the tiles in a page.
    list_bits: u32,
    span_bits: u32,
    packing_bits: u32,
}

impl Spans {
    pub(crate) fn new(tiling: &Tiling, rank: usize) -> Self {
        let (list_bits, packing_bits) = ((tiling.page_bytes() / (8 * rank)).ilog2(), tiling.packing_bits());
        Self { entry_bytes: 8 * rank, list_bits, span_bits: list_bits.max(packing_bits), packing_bits }
    }

    /// How many of a span's pages are lists, and how many it has in all.
    #[inline(always)]
    fn pages(self) -> (u64, u64) {
        let lists = 1 << (self.span_bits - self.list_bits);
        (lists, lists + (1 << (self.span_bits - self.packing_bits)))
    }

    #[inline(always)]
    fn split(self, entry: u64) -> (u64, u64) {
        ((entry >> self.span_bits) * self.pages().1, entry & ((1 << self.span_bits) - 1))
    }

    /// The page that lists an entry, and its first byte there.
    #[inline(always)]
    pub(crate) fn place_of_entry(self, entry: u64) -> (u64, usize) {
        let (first, within) = self.split(entry);
        (first + (within >> self.list_bits), (within & ((1 << self.list_bits) - 1)) as usize * self.entry_bytes)
    }

    /// The number of an entry's tile, counted as if every page held tiles.
    #[inline(always)]
    pub(crate) fn tile_number(self, entry: u64) -> u64 {
        let (first, within) = self.split(entry);
        ((first + self.pages().0) << self.packing_bits) + within
    }

    /// The reverse; `None` for a number in a page that is a list.
    pub(crate) fn entry_of(self, number: u64) -> Option<u64> {
        let (lists, all) = self.pages();
        let (span, within) = (number / (all << self.packing_bits), number % (all << self.packing_bits));
        Some((span << self.span_bits) + within.checked_sub(lists << self.packing_bits)?)
    }

    /// The pages that this many entries and their tiles need.
    pub(crate) fn pages_for(self, entries: u64) -> u64 {
        entries.checked_sub(1).map_or(0, |last| (self.tile_number(last) >> self.packing_bits) + 1)
    }

    /// Each page that lists some of this many entries, with those.
    pub(crate) fn lists(self, entries: u64) -> impl Iterator<Item = (u64, Range<u64>)> + Clone {
        let firsts = (0..entries).step_by(1 << self.list_bits);
        firsts.map(move |first| (self.place_of_entry(first).0, first..entries.min(first + (1 << self.list_bits))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_and_tiles_each_have_a_place_of_their_own() {
        for (sides, cell) in [(&[1, 1, 1][..], 1), (&[16, 16], 4), (&[64, 64], 1), (&[4; 6], 12), (&[2; 8], 1)] {
            let tiling = Tiling::new(sides, cell).unwrap();
            let (spans, mut taken) = (Spans::new(&tiling, sides.len()), Vec::new());
            for entry in 0..20_000 {
                let (list, tile) = (spans.place_of_entry(entry), tiling.place_of_tile(spans.tile_number(entry)));
                taken.extend([(list, spans.entry_bytes), (tile, tiling.tile_bytes())]);
                assert_eq!(spans.entry_of(spans.tile_number(entry)), Some(entry));
                assert_eq!(spans.entry_of(list.0 << tiling.packing_bits()), None);
                assert!(list.0 < tile.0 && tile.0 + 1 == spans.pages_for(entry + 1));
            }
            taken.sort_unstable();
            assert!(taken.iter().all(|((_, start), len)| start + len <= tiling.page_bytes()));
            assert!(taken.windows(2).all(|pair| (pair[0].0.0, pair[0].0.1 + pair[0].1) <= pair[1].0));
        }
    }
}
