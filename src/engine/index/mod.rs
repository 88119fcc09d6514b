//! A grid's index, which gives a tile the lowest free number when it is first written.
//!
//! Each number has an *entry* in the grid's own pages, with the tile's coordinates, so the index commits
//! and rolls back as cells do. A free entry's tile holds only the fill value.

mod hints;
mod read;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use crate::engine::{Cover, Engine, Region};
use crate::error::{Error, Result};
use crate::layout::{MOST_ENTRIES, Spans};
use crate::store::{Contents, Part, wire};
use hints::Hints;
pub(crate) use read::Indexes;

/// No cell is written further than this from the origin. It leaves room to add a tile and a halo.
pub(in crate::engine) const LIMIT: i64 = 1 << 62;
/// The first coordinate of an entry that is not in use.
const FREE: [u8; 8] = i64::MIN.to_le_bytes();

#[derive(Clone)]
pub(in crate::engine) struct Index {
    spans: Spans,
    hints: Arc<Hints>,
    /// Those that cover the last commit, once an entry has been freed. New ones would leave it out.
    committed_hints: Option<Arc<Hints>>,
    /// Only a writer knows them.
    free: BTreeSet<u64>,
    /// The entries that have joined or left `free` since the last commit.
    toggled: BTreeSet<u64>,
}

fn toggle(set: &mut BTreeSet<u64>, entry: u64) {
    if !set.remove(&entry) {
        set.insert(entry);
    }
}

/// The sum of these over the entries in use lets a reader check that it has seen them all.
fn share_of_sum(entry: u64, coordinates: &[u8]) -> u64 {
    wire::hash(entry, coordinates)
}

impl Index {
    fn new(spans: Spans, hints: Arc<Hints>, free: BTreeSet<u64>) -> Self {
        Self { spans, hints, committed_hints: None, free, toggled: BTreeSet::new() }
    }

    pub(in crate::engine) fn commit(&mut self) {
        (self.committed_hints, self.toggled) = Default::default();
    }

    pub(in crate::engine) fn roll_back(&mut self) {
        std::mem::take(&mut self.toggled).into_iter().for_each(|entry| toggle(&mut self.free, entry));
        self.hints = self.committed_hints.take().unwrap_or_else(|| self.hints.clone());
    }

    fn toggle(&mut self, entry: u64) {
        [&mut self.free, &mut self.toggled].into_iter().for_each(|set| toggle(set, entry));
    }

    pub(in crate::engine) fn pages_for(&self, entries: u64) -> u64 {
        self.spans.pages_for(entries)
    }

    /// Whether a page lists entries, rather than holding tiles.
    pub(in crate::engine) fn is_list(&self, first_tile: u64) -> bool {
        self.spans.entry_of(first_tile).is_none()
    }
}

impl Engine {
    /// The tile with this number, by a list that is checked. `Err` if that is damaged.
    /// `list` keeps the last one, with its page.
    pub(in crate::engine) fn salvaged_tile<'a, const D: usize>(
        &'a self,
        number: u64,
        list: &mut Option<(u64, Option<Cow<'a, [u8]>>)>,
    ) -> Result<Option<[i64; D]>, ()> {
        let (spans, pages) = (Spans::new(&self.about.tiling, D), self.store.pages());
        let Some(entry) = spans.entry_of(number).filter(|&entry| entry < self.shape[0]) else { return Ok(None) };
        let (page, start) = spans.place_of_entry(entry);
        list.take_if(|(own, _)| *own != page);
        let (_, bytes) = list.get_or_insert_with(|| (page, pages.checked(page).filter(|_| pages.is_stored(page))));
        let words = bytes.as_ref().ok_or(())?[start..].as_chunks().0;
        let tile = std::array::from_fn(|axis| i64::from_le_bytes(words[axis]));
        let in_range = |(&x, bits): (&i64, &u32)| (-LIMIT >> bits..=LIMIT >> bits).contains(&x);
        match words[0] {
            FREE => Ok(None),
            _ => tile.iter().zip(&self.about.tiling.side_bits).all(in_range).then_some(Some(tile)).ok_or(()),
        }
    }

    /// The coordinates in an entry that is in use.
    #[inline]
    fn entry(&self, spans: Spans, entry: u64) -> Option<&[u8]> {
        let (page, start) =
            Some(entry).filter(|&entry| entry < self.shape[0]).map(|entry| spans.place_of_entry(entry))?;
        Some(&self.store.pages().get(page)[start..][..spans.entry_bytes]).filter(|bytes| bytes[..8] != FREE)
    }

    #[inline]
    fn find_entry<const D: usize>(&self, index: &Index, tile: [i64; D]) -> Option<u64> {
        let coordinates: &[u8] = bytemuck::cast_slice(&tile);
        index.hints.find(coordinates, |entry| self.entry(index.spans, entry) == Some(coordinates)).ok()
    }

    #[inline(never)]
    pub(in crate::engine) fn indexed_number<const D: usize>(&self, index: &Index, tile: [i64; D]) -> Option<u64> {
        self.find_entry(index, tile).map(|entry| index.spans.tile_number(entry))
    }

    pub(in crate::engine) fn indexed_tile<const D: usize>(&self, index: &Index, number: u64) -> Option<[i64; D]> {
        let words = self.entry(index.spans, index.spans.entry_of(number)?)?.as_chunks().0;
        Some(std::array::from_fn(|axis| i64::from_le_bytes(words[axis])))
    }

    /// About how many tiles a grid has, and one that is likely to be near the rest.
    pub(in crate::engine) fn some_tile<const D: usize>(&self) -> (usize, [i64; D]) {
        let Some(index) = &self.index else { return (self.about.pages().1.min(1 << 20) as usize, [0; D]) };
        let mut latest = (0..self.shape[0]).rev().take(64).map(|entry| index.spans.tile_number(entry));
        (self.shape[0] as usize, latest.find_map(|number| self.indexed_tile(index, number)).unwrap_or([0; D]))
    }

    /// The number of a tile that is about to be changed, and that a grid has [reached](Self::reach).
    #[inline(always)]
    pub(in crate::engine) fn number_to_change<const D: usize>(&mut self, tile: [i64; D]) -> Result<u64> {
        self.tile_number(tile).map_or_else(|| self.add_entry(tile), Ok)
    }

    #[inline(never)]
    fn add_entry<const D: usize>(&mut self, tile: [i64; D]) -> Result<u64> {
        let (index, count) = (self.index.as_ref().expect("the grid has reached the tile"), self.shape[0]);
        let (spans, entry) = (index.spans, index.free.first().copied().unwrap_or(count));
        if entry >= MOST_ENTRIES {
            return Err(Error::too_large(format!("a grid stores at most {MOST_ENTRIES} tiles")));
        }
        if !index.hints.has_room(1) {
            self.renew_hints()?;
        }
        let (needed, had) = (spans.pages_for(entry + 1), self.store.pages().count());
        if needed > had {
            self.store.check_changeable()?;
            // Near a limit, the tile itself may fit where room to spare does not.
            self.store.reserve(needed.max(had + had / 8)).or_else(|_| self.store.reserve(needed))?;
        }
        let coordinates: &[u8] = bytemuck::cast_slice(&tile);
        self.write_entry(spans, entry, coordinates)?;
        (self.shape[0], self.shape[1]) =
            (count.max(entry + 1), self.shape[1].wrapping_add(share_of_sum(entry, coordinates)));
        let index = self.index.as_mut().expect("the grid has an index");
        index.hints.add(coordinates, entry, |_| false);
        if entry < count {
            index.toggle(entry);
        }
        self.fit_shortcut::<D>();
        Ok(spans.tile_number(entry))
    }

    fn write_entry(&mut self, spans: Spans, entry: u64, bytes: &[u8]) -> Result<()> {
        let (page, start) = spans.place_of_entry(entry);
        let part = start..start + bytes.len();
        self.page_mut(page, Part::all_of(part.clone()), Contents::Keep, &Cover::<1>::Nothing)?[part]
            .copy_from_slice(bytes);
        Ok(())
    }

    /// Makes hints for only the entries in use, with room for at least half as many more.
    fn renew_hints(&mut self) -> Result<()> {
        let spans = Spans::new(&self.about.tiling, self.about.rank);
        let hints = Hints::for_entries(self.shape[0] + 1)?;
        for entry in 0..self.shape[0] {
            self.entry(spans, entry).into_iter().for_each(|coordinates| _ = hints.add(coordinates, entry, |_| false));
        }
        self.index.as_mut().expect("the grid has an index").hints = Arc::new(hints);
        Ok(())
    }

    /// Frees the number of a tile that holds only the fill value, if an index gave it one.
    pub(in crate::engine) fn free_number<const D: usize>(&mut self, tile: [i64; D]) -> Result<()> {
        let Some(index) = &self.index else { return Ok(()) };
        let (spans, Some(entry)) = (index.spans, self.find_entry(index, tile)) else { return Ok(()) };
        self.forget_spot(self.about.tiling.place_of_tile(spans.tile_number(entry)).0);
        self.write_entry(spans, entry, &FREE)?;
        self.shape[1] = self.shape[1].wrapping_sub(share_of_sum(entry, bytemuck::cast_slice(&tile)));
        let index = self.index.as_mut().expect("the grid has an index");
        index.committed_hints.get_or_insert_with(|| index.hints.clone());
        index.toggle(entry);
        Ok(())
    }

    /// Refuses a box that passes the limit on coordinates, or whose tiles no file could hold.
    #[inline]
    pub(in crate::engine) fn check_limits<const D: usize>(&self, first: [i64; D], last: [i64; D]) -> Result<()> {
        let what = || if first == last { format!("{first:?}") } else { format!("{first:?} to {last:?}") };
        if first.iter().any(|&x| x < -LIMIT) || last.iter().any(|&x| x > LIMIT) {
            return Err(Error::too_large(format!("{} is too far out: a grid's coordinates lie within ±2^62", what())));
        }
        let tiles = Region { start: first, end: last.map(|x| x + 1) }.tiles(&self.about.tiling).cells() as u64;
        if tiles > 1 << 16 && tiles > MOST_ENTRIES.min(self.store.most_pages() << self.about.tiling.packing_bits()) {
            return Err(Error::too_large(format!("{} is too large: this file cannot hold that many tiles", what())));
        }
        Ok(())
    }
}
