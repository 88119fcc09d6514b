//! Reading pages, wherever they are.

use std::borrow::Cow;
use std::ops::Range;

use super::buffers::Buffers;
use super::built::{Built, Image};
use super::geometry::Geometry;
use super::member::Member;
use super::patches::Span;
use super::table::{Place, Table, coalesce};
use super::{BLOCK, ranges, wire};
use crate::sys::{Map, Memory, Pool, Spot};

/// The most that is read ahead of a scan that goes page by page.
const READ_AHEAD_BYTES: u64 = 8 << 20;

/// One state of a member's pages: a commit, with the writer's changes on top.
///
/// Every home that a page is read from lies inside `main`, every frame and range inside `log`, and
/// `built` has a place for every patch.
pub(crate) struct Pages {
    pub(super) geometry: Geometry,
    pub(super) table: Table,
    pub(super) main: Map,
    pub(super) log: Map,
    pub(super) buffers: Buffers,
    pub(super) built: Built,
    /// A multiple of the cells' alignment.
    pub(super) align: usize,
    /// What an absent page reads as. Its hole is never touched: on tmpfs that would allocate it.
    pub(super) fill: Memory,
}

impl Pages {
    /// `fill` is repeated through absent pages.
    pub(super) fn new(member: &Member, main: &Map, log: &Map, fill: &[u8]) -> std::io::Result<Self> {
        let page_bytes = member.geometry.page_bytes as usize;
        let (mut fill_page, mut built) = (Memory::new(page_bytes)?, Built::default());
        if fill.iter().any(|&byte| byte != 0) {
            fill_page.chunks_exact_mut(fill.len()).for_each(|cell| cell.copy_from_slice(fill));
        }
        built.cover(member.table.patches.len());
        let mut buffers = Buffers::new(page_bytes);
        buffers.pool.replace_file(|| main.clone());
        Ok(Self {
            geometry: member.geometry.clone(),
            table: member.table.clone(),
            main: main.clone(),
            log: log.clone(),
            buffers,
            built,
            align: 1 << fill.len().trailing_zeros().min(12),
            fill: fill_page,
        })
    }

    #[inline(always)]
    pub(crate) fn get(&self, page: u64) -> &[u8] {
        match self.table.place(page) {
            Place::Home => self.home(page),
            Place::Changed(buffer) => self.buffers.get(buffer),
            Place::Absent | Place::Released => &self.fill,
            Place::Logged(offset) => self.log.bytes(offset, self.page_bytes()),
            Place::Cold => self.first_read(page),
            Place::Patched(patch) => self.patched(page, patch),
        }
    }

    #[inline(never)]
    fn patched(&self, page: u64, patch: usize) -> &[u8] {
        self.image(self.built.get_or_build(patch, || {
            let mut bytes = vec![0; self.page_bytes() + self.align - 1].into_boxed_slice();
            let start = bytes.as_ptr().addr().wrapping_neg() % self.align;
            self.build(&self.table, page, &mut bytes[start..][..self.page_bytes()]);
            Image::Own(bytes, start)
        }))
    }

    fn image<'a>(&'a self, image: &'a Image) -> &'a [u8] {
        match image {
            Image::Buffer(buffer) => self.buffers.get(*buffer),
            Image::Own(bytes, start) => &bytes[*start..][..self.page_bytes()],
        }
    }

    /// Puts together, from the files, the version of a page that `table` has.
    pub(super) fn build(&self, table: &Table, page: u64, out: &mut [u8]) {
        let (under, mut spans) = table.patches.unstack(table.place(page), 0);
        match under {
            Place::Home | Place::Cold => {
                self.request(&self.main, self.geometry.home(page));
                self.main.copy_to(self.geometry.home(page), out);
                spans.splice(..0, table.patches.repairs.get(&page).into_iter().flatten().copied());
            }
            Place::Logged(offset) => out.copy_from_slice(self.frame(offset)),
            _ => out.copy_from_slice(&self.fill),
        }
        self.ranges(&spans).for_each(|(range, bytes)| out[range].copy_from_slice(bytes));
    }

    pub(super) fn ranges(&self, spans: &[Span]) -> impl Iterator<Item = (Range<usize>, &[u8])> {
        spans.iter().flat_map(|span| ranges::decode(self.log.bytes(span.offset, span.len as usize), self.page_bytes()))
    }

    /// The version of a page that a commit's `table` has. Nothing is kept in memory for it.
    pub(super) fn version(&self, table: &Table, page: u64) -> Cow<'_, [u8]> {
        match table.place(page) {
            Place::Absent | Place::Released => Cow::Borrowed(&self.fill),
            Place::Logged(offset) => Cow::Borrowed(self.frame(offset)),
            _ => {
                let mut bytes = vec![0; self.page_bytes()];
                self.build(table, page, &mut bytes);
                Cow::Owned(bytes)
            }
        }
    }

    /// Copies a page to a buffer, and tells whether it matches its checksum.
    pub(super) fn copy_checked(&mut self, page: u64, buffer: usize) -> bool {
        let mut buffers = std::mem::replace(&mut self.buffers, Buffers::new(self.geometry.page_bytes as usize));
        let out = buffers.get_mut(buffer);
        match self.table.place(page) {
            Place::Home | Place::Cold => out.copy_from_slice(self.get(page)),
            _ => self.build(&self.table, page, out),
        }
        let is_intact = !self.is_stored(page) || wire::checksum(out) == self.table.checksum(page);
        self.buffers = buffers;
        is_intact
    }

    /// A patched page, if it is in memory.
    pub(super) fn already_built(&self, page: u64) -> Option<&[u8]> {
        let Place::Patched(patch) = self.table.place(page) else { return None };
        Some(self.image(self.built.get(patch)?))
    }

    /// Lets go of the patched pages that are in memory. They can be built again.
    pub(super) fn drop_built(&mut self) {
        self.built.drain().for_each(|buffer| self.buffers.give_back(buffer));
    }

    fn frame(&self, offset: u64) -> &[u8] {
        self.request(&self.log, offset);
        self.log.bytes(offset, self.page_bytes())
    }

    /// Reads a page's worth in one request, if it is not in memory.
    fn request(&self, map: &Map, offset: u64) {
        if self.geometry.page_bytes > BLOCK && !map.is_resident(offset) {
            map.will_need(offset..offset + self.geometry.page_bytes);
        }
    }

    #[inline(always)]
    fn home(&self, page: u64) -> &[u8] {
        self.main.bytes(self.geometry.home(page), self.page_bytes())
    }

    /// Reads the whole page in one request, and more if the pages before it were read in turn.
    #[cold]
    fn first_read(&self, page: u64) -> &[u8] {
        let most = (READ_AHEAD_BYTES / self.geometry.page_bytes).max(1);
        let behind =
            (1..=most.min(page)).take_while(|back| self.table.place(page - back) == Place::Home).count() as u64;
        let ahead = if behind < 8 { 1 } else { behind };
        self.read_ahead((page..page + ahead).take_while(|&page| self.table.place(page) == Place::Cold));
        self.home(page)
    }

    /// Starts reading those of `pages` that are stored at home and may not be in memory.
    pub(crate) fn read_ahead(&self, pages: impl IntoIterator<Item = u64>) {
        let (mut cold, mut warm) = (Vec::new(), Vec::new());
        for page in pages {
            match self.table.place(page) {
                Place::Cold => cold.push(page),
                Place::Home => warm.push(page),
                _ => {}
            }
            self.table.warm(page);
        }
        // Pages read before may have been evicted since; one of them speaks for the rest.
        if warm.get(warm.len() / 2).is_some_and(|&page| !self.main.is_resident(self.geometry.home(page))) {
            cold.append(&mut warm);
        }
        cold.sort_unstable();
        cold.dedup();
        for run in coalesce(cold.into_iter().map(|page| self.geometry.home_range(page))) {
            self.main.will_need(run);
        }
    }

    /// Where a page is, if it has been read from the file or is in a buffer. That holds until the page is
    /// opened or released, or the store spills, makes room, commits, rolls back or follows a fold.
    #[inline]
    pub(crate) fn spot(&self, page: u64) -> Option<Spot> {
        let buffer = match self.table.place(page) {
            Place::Home => return Some(Spot::File(self.geometry.home(page))),
            Place::Changed(buffer) => buffer,
            Place::Patched(patch) => match self.built.get(patch)? {
                Image::Buffer(buffer) => *buffer,
                Image::Own(..) => return None,
            },
            _ => return None,
        };
        Some(Spot::Memory(buffer * self.page_bytes()))
    }

    /// What spots lie in.
    #[inline(always)]
    pub(crate) fn pool(&self) -> &Pool {
        &self.buffers.pool
    }

    /// Lets go of the file's mapping while `map` runs, and takes the one that it gives.
    pub(super) fn replace_main(&mut self, map: impl FnOnce() -> Map) {
        self.main = Map::default();
        self.buffers.pool.replace_file(|| {
            self.main = map();
            self.main.clone()
        });
    }

    /// The checksum of a page that is not being changed.
    pub(crate) fn checksum(&self, page: u64) -> u32 {
        self.table.checksum(page)
    }

    /// Whether the page has yet to be read for the first time.
    #[inline(always)]
    pub(crate) fn is_cold(&self, page: u64) -> bool {
        self.table.place(page) == Place::Cold
    }

    #[inline(always)]
    pub(crate) fn page_bytes(&self) -> usize {
        self.geometry.page_bytes as usize
    }

    /// How many have a place in the file.
    pub(crate) fn count(&self) -> u64 {
        self.geometry.pages
    }

    /// A page of fill values.
    pub(crate) fn fill(&self) -> &[u8] {
        &self.fill
    }

    #[inline]
    pub(crate) fn is_stored(&self, page: u64) -> bool {
        self.table.place(page).is_stored()
    }

    /// The stored pages, in order.
    pub(crate) fn stored(&self) -> impl Iterator<Item = u64> + Clone {
        self.table.stored_from(0).map(|(page, _)| page)
    }

    /// The pages that a salvage found to lie past the file's end.
    pub(crate) fn cut_off(&self) -> &[u64] {
        &self.table.cut_off
    }

    /// Where a stored page is in the closed file.
    pub(crate) fn file_offset(&self, page: u64) -> Option<u64> {
        self.is_stored(page).then(|| self.geometry.home(page))
    }

    /// Whether the page matches its checksum. One that is absent or changed has none to fail.
    pub(crate) fn is_intact(&self, page: u64) -> bool {
        self.checked(page).is_some()
    }

    /// The page, unless it fails its checksum. A patched one is built from the files, and not kept.
    pub(crate) fn checked(&self, page: u64) -> Option<Cow<'_, [u8]>> {
        let bytes = match self.table.place(page) {
            Place::Absent | Place::Released | Place::Changed(_) => return Some(Cow::Borrowed(self.get(page))),
            Place::Logged(_) | Place::Patched(_) => self.version(&self.table, page),
            Place::Home | Place::Cold => Cow::Borrowed(self.get(page)),
        };
        (wire::checksum(&bytes) == self.table.checksum(page)).then_some(bytes)
    }

    /// Stops counting the pages read so far as this process's memory. They stay in the page cache.
    pub(crate) fn forget_resident(&self) {
        self.main.forget_resident();
        self.log.forget_resident();
    }
}
