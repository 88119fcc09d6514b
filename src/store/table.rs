//! The page table: where each page is now, and its checksum.
//!
//! It is a three-level tree whose lower levels are shared between copies and exist only where
//! pages do, so a copy is cheap and its memory follows the pages stored.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::patches::{Patches, Span};
use super::wire::{Fields, Put};
use super::{BLOCK, GROUP_PAGES};

const PAGES: usize = GROUP_PAGES as usize;
const NODE_GROUPS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// Reads as the fill value. No commit from the log's base on stores it, so its home is free.
    Absent,
    /// Reads as the fill value, but until the next fold its home may be in use or take up disk.
    Released,
    /// At its fixed place in the file.
    Home,
    /// At home, and not read through this table yet, so perhaps not in the page cache.
    Cold,
    /// In the log, at this offset.
    Logged(u64),
    /// Some other version with ranges laid over it, as the patch of this number says.
    Patched(usize),
    /// In this private buffer.
    Changed(usize),
}

impl Place {
    pub(super) fn is_stored(self) -> bool {
        !matches!(self, Self::Absent | Self::Released)
    }

    /// Whether the page's contents are, in whole or in part, in the log.
    pub(super) fn is_in_log(self) -> bool {
        matches!(self, Self::Logged(_) | Self::Patched(_))
    }

    /// The same version, without the difference between `Cold` and `Home`.
    pub(super) fn version(self) -> Self {
        if self == Self::Cold { Self::Home } else { self }
    }

    #[inline(always)]
    fn pack(self) -> u64 {
        match self {
            Self::Absent => 0,
            Self::Home => 1,
            Self::Released => 2,
            Self::Cold => 3,
            Self::Logged(offset) => offset << 3 | 4,
            Self::Changed(buffer) => (buffer as u64) << 3 | 5,
            Self::Patched(patch) => (patch as u64) << 3 | 6,
        }
    }

    #[inline(always)]
    fn unpack(bits: u64) -> Self {
        match bits {
            1 => Self::Home,
            _ if bits & 7 == 5 => Self::Changed((bits >> 3) as usize),
            0 => Self::Absent,
            2 => Self::Released,
            3 => Self::Cold,
            _ if bits & 7 == 6 => Self::Patched((bits >> 3) as usize),
            _ => Self::Logged(bits >> 3),
        }
    }
}

/// The entries of the pages that share a directory.
pub(super) struct Group {
    /// Atomic only so that a reader can turn `Cold` into `Home`, which mean the same bytes.
    places: [AtomicU64; PAGES],
    checksums: [u32; PAGES],
}

impl Default for Group {
    fn default() -> Self {
        Self { places: [const { AtomicU64::new(0) }; PAGES], checksums: [0; PAGES] }
    }
}

impl Clone for Group {
    fn clone(&self) -> Self {
        Self { places: std::array::from_fn(|i| self.places[i].load(Relaxed).into()), checksums: self.checksums }
    }
}

impl Group {
    #[inline(always)]
    fn place(&self, index: usize) -> Place {
        Place::unpack(self.places[index].load(Relaxed))
    }

    /// Each page of group `number`, with its place.
    pub(super) fn entries(&self, number: u64) -> impl Iterator<Item = (u64, Place)> + Clone {
        (0..PAGES).map(move |index| (number * GROUP_PAGES + index as u64, self.place(index)))
    }

    pub(super) fn stores_any(&self) -> bool {
        self.entries(0).any(|(_, place)| place.is_stored())
    }

    /// The body of a directory: the group's number, a bit for each stored page, their checksums.
    pub(super) fn encode(&self, number: u64, out: &mut Vec<u8>) {
        out.put_u64(number);
        let stored = |index: usize| self.place(index).is_stored();
        out.extend(
            (0..PAGES).step_by(8).map(|first| (0..8).map(|bit| u8::from(stored(first + bit)) << bit).sum::<u8>()),
        );
        (0..PAGES).for_each(|index| out.put_u32(if stored(index) { self.checksums[index] } else { 0 }));
    }

    /// `None` if it stores a page that a member with this many does not have.
    pub(super) fn decode(fields: &mut Fields<'_>, pages: u64) -> Option<(u64, Self)> {
        let number = fields.u64()?;
        let pages = pages.checked_sub(number.checked_mul(GROUP_PAGES)?).filter(|&pages| pages > 0)?;
        let (bits, checksums) = (fields.bytes(PAGES / 8)?, fields.bytes(PAGES * 4)?.as_chunks().0);
        let stored = |index: usize| bits[index / 8] >> (index % 8) & 1 == 1;
        let group = Self {
            places: std::array::from_fn(|index| if stored(index) { Place::Cold } else { Place::Absent }.pack().into()),
            checksums: std::array::from_fn(|index| u32::from_le_bytes(checksums[index])),
        };
        (!(pages.min(GROUP_PAGES) as usize..PAGES).any(stored)).then_some((number, group))
    }

    /// From a directory that fails its seal. Most of its checksums are likely to be right, and a page that matches
    /// one is sound. Any page counts as stored, unless the block's start is whole and both of its fields say not.
    pub(super) fn guess(number: u64, mut block: Vec<u8>) -> Self {
        block.resize(BLOCK as usize, 0);
        let (head, checksums) = block.split_at(8 + PAGES / 8);
        let (bits, checksums) = (&head[8..], checksums.as_chunks().0);
        let has_start = head[..8] == number.to_le_bytes() && bits.iter().any(|&byte| byte != 0);
        let is_absent =
            |index: usize| has_start && bits[index / 8] >> (index % 8) & 1 == 0 && checksums[index] == [0; 4];
        Self {
            places: std::array::from_fn(|index| {
                if is_absent(index) { Place::Absent } else { Place::Cold }.pack().into()
            }),
            checksums: std::array::from_fn(|index| u32::from_le_bytes(checksums[index])),
        }
    }

    /// Gives a page of a decoded directory another place.
    pub(super) fn move_page(&mut self, index: usize, to: impl FnOnce(Place) -> Option<Place>) -> Option<()> {
        let entry = self.places.get_mut(index)?.get_mut();
        *entry = to(Place::unpack(*entry))?.pack();
        Some(())
    }
}

type Node = [Option<Arc<Group>>; NODE_GROUPS];

#[derive(Clone, Default)]
pub(super) struct Table {
    root: Vec<Option<Arc<Node>>>,
    pub(super) patches: Patches,
    /// In a salvage, the stored pages that lie past the file's end. They are entered as absent.
    pub(super) cut_off: Vec<u64>,
}

impl Table {
    #[inline(always)]
    pub(super) fn group(&self, number: u64) -> Option<&Group> {
        self.root.get(number as usize / NODE_GROUPS)?.as_ref()?[number as usize % NODE_GROUPS].as_deref()
    }

    fn group_entry(&mut self, number: u64) -> &mut Option<Arc<Group>> {
        let node = number as usize / NODE_GROUPS;
        if self.root.len() <= node {
            self.root.resize(node + 1, None);
        }
        let node = self.root[node].get_or_insert_with(|| Arc::new([const { None }; NODE_GROUPS]));
        &mut Arc::make_mut(node)[number as usize % NODE_GROUPS]
    }

    pub(super) fn set_group(&mut self, number: u64, group: Option<Group>) {
        if group.is_some() || self.group(number).is_some() {
            *self.group_entry(number) = group.map(Arc::new);
        }
    }

    /// Every group that has entries, in order.
    pub(super) fn groups(&self) -> impl Iterator<Item = (u64, &Group)> + Clone {
        self.groups_from(0)
    }

    fn groups_from(&self, first: u64) -> impl Iterator<Item = (u64, &Group)> + Clone {
        let nodes = self.root.iter().enumerate().skip(first as usize / NODE_GROUPS);
        let nodes = nodes.filter_map(|(n, node)| Some((n * NODE_GROUPS, node.as_ref()?)));
        nodes.flat_map(|(first, node)| {
            (first as u64..).zip(node.iter()).filter_map(|(n, group)| Some((n, group.as_deref()?)))
        })
    }

    /// The stored pages from `first` on, in order.
    pub(super) fn stored_from(&self, first: u64) -> impl Iterator<Item = (u64, Place)> + Clone {
        let groups = self.groups_from(first / GROUP_PAGES).filter(move |&(number, _)| number >= first / GROUP_PAGES);
        groups
            .flat_map(|(number, group)| group.entries(number))
            .filter(move |&(page, place)| page >= first && place.is_stored())
    }

    /// The pages of a group that have another version in `later`, with that version.
    pub(super) fn changes_to<'a>(&'a self, later: &'a Self, number: u64) -> impl Iterator<Item = (u64, Place)> + 'a {
        let old = self.group(number);
        let new = later.group(number).filter(|&new| !old.is_some_and(|old| std::ptr::eq(old, new)));
        // Most entries have the very same bits.
        static EMPTY: [AtomicU64; PAGES] = [const { AtomicU64::new(0) }; PAGES];
        let (old, new) = (old.map_or(&EMPTY, |old| &old.places), new.map_or(&[][..], |new| &new.places));
        let pairs =
            (number * GROUP_PAGES..).zip(old.iter().zip(new).map(|(old, new)| (old.load(Relaxed), new.load(Relaxed))));
        pairs.filter(|(_, (old, new))| old != new).filter_map(|(page, (old, new))| {
            Some((page, Place::unpack(new).version())).filter(|&(_, place)| place != Place::unpack(old).version())
        })
    }

    /// The pages of a group whose places pass `keep`.
    pub(super) fn pages_in(&self, number: u64, keep: impl Fn(Place) -> bool) -> impl Iterator<Item = u64> {
        let entries = self.group(number).into_iter().flat_map(move |group| group.entries(number));
        entries.filter(move |&(_, place)| keep(place)).map(|(page, _)| page)
    }

    #[inline(always)]
    pub(super) fn place(&self, page: u64) -> Place {
        self.group(page / GROUP_PAGES).map_or(Place::Absent, |group| group.place(page as usize % PAGES))
    }

    pub(super) fn checksum(&self, page: u64) -> u32 {
        self.group(page / GROUP_PAGES).map_or(0, |group| group.checksums[page as usize % PAGES])
    }

    pub(super) fn set(&mut self, page: u64, place: Place, checksum: u32) {
        let group = Arc::make_mut(self.group_entry(page / GROUP_PAGES).get_or_insert_default());
        *group.places[page as usize % PAGES].get_mut() = place.pack();
        group.checksums[page as usize % PAGES] = checksum;
    }

    /// Records a fold of these groups, which are all that have pages in the log: those pages are at
    /// home, and the homes of the released ones are free.
    pub(super) fn send_home(&mut self, groups: impl Iterator<Item = u64>) {
        for number in groups {
            let entry = self.group_entry(number);
            entry.take_if(|group| !group.stores_any());
            for place in entry.iter_mut().flat_map(|group| &mut Arc::make_mut(group).places).map(AtomicU64::get_mut) {
                match Place::unpack(*place) {
                    Place::Logged(_) | Place::Patched(_) => *place = Place::Home.pack(),
                    Place::Released => *place = Place::Absent.pack(),
                    _ => {}
                }
            }
        }
        self.patches = Patches::default();
    }

    /// Makes a page the version `under`, or the fill value if that is not stored, with ranges laid over it.
    pub(super) fn patch(&mut self, page: u64, under: Place, ranges: Span, checksum: u32) {
        let patch = self.patches.push(under, ranges);
        self.set(page, Place::Patched(patch), checksum);
    }

    /// Turns `Cold` into `Home`. A group changes in no other way while it is shared.
    pub(super) fn warm(&self, page: u64) {
        if let Some(group) = self.group(page / GROUP_PAGES).filter(|_| self.place(page) == Place::Cold) {
            group.places[page as usize % PAGES].store(Place::Home.pack(), Relaxed);
        }
    }
}

/// Joins sorted ranges that touch.
pub(super) fn coalesce<N: PartialEq>(ranges: impl IntoIterator<Item = Range<N>>) -> Vec<Range<N>> {
    let mut runs: Vec<Range<N>> = Vec::new();
    for range in ranges {
        match runs.last_mut() {
            Some(run) if run.end == range.start => run.end = range.end,
            _ => runs.push(range),
        }
    }
    runs
}
