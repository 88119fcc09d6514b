//! A sparse, growable run of pages with atomic commits. It knows nothing of dimensions.
//!
//! The file is mapped read-only and written with system calls, because a store through a mapping
//! turns a full disk into `SIGBUS`. DESIGN.md gives the format and the argument for each crash point.

mod buffers;
mod built;
mod catalog;
mod commit;
mod destination;
pub(crate) mod header;
mod history;
mod load;
mod log;
mod pages;
mod patches;
mod ranges;
mod reader;
pub(crate) mod seam;
mod table;
mod token;
pub(crate) mod wire;
mod writer;

use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result};
use crate::sys::Memory;
use buffers::Buffers;
use built::Built;
pub(crate) use destination::Destination;
use load::Loaded;
pub(crate) use pages::Pages;
pub(crate) use reader::Reader;
use table::Place;
pub use token::CommitToken;
use writer::Writer;

/// The unit of headers, directories and alignment in the file, whatever the system's page size.
const BLOCK: u64 = 4096;
/// Pages that share one directory block.
const GROUP_PAGES: u64 = 512;
/// No file is longer than this, which keeps offset arithmetic far from overflow.
const MAX_FILE_BYTES: u64 = 1 << 46;

/// The engine's numbers that may change with every commit.
pub(crate) type State = [u64; 8];

/// The feature of a description that has strings for cells, names for axes, or typed attributes.
pub(crate) const LABELS: u32 = 1 << 1;

/// The engine's own bytes.
#[derive(Clone, Default)]
pub(crate) struct Described {
    /// What a reader must know to make sense of them. A header repeats these bits.
    pub(crate) features: u32,
    pub(crate) bytes: Vec<u8>,
}

/// Where things are in the file: three header blocks, then groups of a directory and its pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Geometry {
    page_bytes: u64,
    pages: u64,
}

impl Geometry {
    fn new(page_bytes: u64, pages: u64) -> Option<Self> {
        let aligned = page_bytes > 0 && page_bytes <= 1 << 30 && page_bytes.is_multiple_of(BLOCK);
        (aligned && page_bytes.checked_mul(pages)? <= MAX_FILE_BYTES).then_some(Self { page_bytes, pages })
    }

    fn checked(page_bytes: u64, pages: u64) -> Result<Self> {
        Self::new(page_bytes, pages).ok_or_else(|| {
            let bytes = u128::from(page_bytes) * u128::from(pages);
            Error::too_large(format!("the file would be too large: {bytes} bytes is more than the limit of 64 TiB"))
        })
    }

    fn directory(self, group: u64) -> u64 {
        self.home(group * GROUP_PAGES) - BLOCK
    }

    #[inline(always)]
    fn home(self, page: u64) -> u64 {
        (4 + page / GROUP_PAGES) * BLOCK + page * self.page_bytes
    }

    fn home_range(self, page: u64) -> Range<u64> {
        self.home(page)..self.home(page) + self.page_bytes
    }

    /// How many pages end within the first `len` bytes.
    fn pages_within(self, len: u64) -> u64 {
        crate::pairing::last_where(0, self.pages, |pages| Self { pages, ..self }.end() <= len)
    }

    /// Where the last page ends.
    fn end(self) -> u64 {
        self.pages.checked_sub(1).map_or(3 * BLOCK, |last| self.home_range(last).end)
    }
}

/// What a page being changed starts with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Keep,
    /// Arbitrary bytes: the caller overwrites them all.
    Replace,
}

/// The bytes of a page that a caller is about to change.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) hull: Range<usize>,
    /// Within the hull, it changes only this many bytes at the start of each stride.
    pub(crate) run: usize,
    pub(crate) stride: usize,
}

impl Part {
    #[inline(always)]
    pub(crate) fn all_of(hull: Range<usize>) -> Self {
        Self { run: hull.len(), stride: hull.len(), hull }
    }
}

enum Access {
    Writer(Box<Writer>),
    Snapshot(reader::Pin),
}

impl Access {
    fn main(&self) -> &seam::Disk {
        match self {
            Self::Writer(writer) => writer.main(),
            Self::Snapshot(pin) => pin.main(),
        }
    }
}

/// A commit that has been read, and is waiting for the engine to accept its description.
pub(crate) struct Opening {
    loaded: Loaded,
    access: Access,
}

impl Opening {
    /// A new file with no stored pages; a temporary one if there is no path.
    pub(crate) fn create(
        path: Option<&Path>,
        page_bytes: usize,
        pages: u64,
        state: State,
        description: Described,
    ) -> Result<Self> {
        Writer::create(path, Geometry::checked(page_bytes as u64, pages)?, state, description).map(Self::by_writer)
    }

    pub(crate) fn for_writing(path: &Path) -> Result<Self> {
        Writer::open(path).map(Self::by_writer)
    }

    fn by_writer((writer, loaded): (Writer, Loaded)) -> Self {
        Self { loaded, access: Access::Writer(Box::new(writer)) }
    }

    pub(crate) fn path(&self) -> &Path {
        self.access.main().path()
    }

    pub(crate) fn description(&self) -> &Described {
        &self.loaded.commit.description
    }

    pub(crate) fn state(&self) -> State {
        self.loaded.commit.state
    }

    /// The size of a page and how many there are.
    pub(crate) fn pages(&self) -> (u64, u64) {
        let geometry = self.loaded.commit.geometry;
        (geometry.page_bytes, geometry.pages)
    }

    /// `fill` is repeated through absent pages. A writer keeps at most `budget` bytes of changes in memory.
    pub(crate) fn finish(self, fill: &[u8], budget: usize) -> Result<Store> {
        let Self { loaded: Loaded { commit, main, log, .. }, mut access } = self;
        let (geometry, token) = (commit.geometry, commit.token());
        let page_bytes = geometry.page_bytes as usize;
        let mut fill_page = Memory::new(page_bytes).map_err(Error::io("get memory for", access.main().path()))?;
        if fill.iter().any(|&byte| byte != 0) {
            fill_page.chunks_exact_mut(fill.len()).for_each(|cell| cell.copy_from_slice(fill));
        }
        let (buffers, built, align) =
            (Buffers::new(page_bytes), Built::default(), 1 << fill.len().trailing_zeros().min(12));
        let mut pages = Pages { geometry, table: commit.table, main, log, buffers, built, align, fill: fill_page };
        pages.built.cover(pages.table.patches.len());
        if let Access::Writer(writer) = &mut access {
            writer.budget = (budget / page_bytes).max(1);
            if writer.main().is_named() {
                writer.recover(&mut pages);
            }
        }
        Ok(Store { pages, access, token })
    }
}

/// Pages, with either the right to change them or the lock that keeps them as they are.
pub(crate) struct Store {
    // Declared first, so that the mappings are gone before the lock is.
    pages: Pages,
    access: Access,
    token: CommitToken,
}

impl Store {
    #[inline(always)]
    pub(crate) fn pages(&self) -> &Pages {
        &self.pages
    }

    pub(crate) fn path(&self) -> &Path {
        self.access.main().path()
    }

    /// Names the commit that was opened.
    pub(crate) fn token(&self) -> CommitToken {
        self.token
    }

    /// The length of a writer's log.
    pub(crate) fn log_bytes(&self) -> u64 {
        if let Access::Writer(writer) = &self.access { writer.log_bytes() } else { 0 }
    }

    pub(crate) fn is_temporary(&self) -> bool {
        !self.access.main().is_named()
    }

    pub(crate) fn metadata(&self) -> Result<std::fs::Metadata> {
        self.access.main().metadata()
    }

    /// About how many pages this file system and process would let the file hold.
    pub(crate) fn most_pages(&self) -> u64 {
        self.access.main().longest(MAX_FILE_BYTES) / (self.pages.geometry.page_bytes + BLOCK / GROUP_PAGES)
    }

    /// Only the faces that own a writer offer changes.
    fn writer(&mut self) -> (&mut Writer, &mut Pages) {
        match &mut self.access {
            Access::Writer(writer) => (writer, &mut self.pages),
            Access::Snapshot(_) => unreachable!("a snapshot is never changed"),
        }
    }

    /// The most changed pages that are kept in memory.
    pub(crate) fn budget(&mut self) -> usize {
        self.writer().0.budget
    }

    pub(crate) fn is_writer(&self) -> bool {
        matches!(self.access, Access::Writer(_))
    }

    /// Whether the last commit has these pages and this state.
    pub(crate) fn is_committed(&mut self, state: State) -> bool {
        let (writer, _) = self.writer();
        !writer.has_changed_pages() && writer.committed_state() == state
    }

    /// Whether the page has not been written since the last commit.
    pub(crate) fn is_untouched(&mut self, page: u64) -> bool {
        let changed = self.buffer_of(page).is_some();
        let (writer, pages) = self.writer();
        !changed && !writer.was_spilled(pages, page)
    }

    pub(crate) fn check_usable(&mut self) -> Result<()> {
        self.writer().0.check_usable()
    }

    pub(crate) fn check_changeable(&mut self) -> Result<()> {
        self.writer().0.check_changeable()
    }

    pub(crate) fn reserve(&mut self, count: u64) -> Result<()> {
        let (writer, pages) = self.writer();
        writer.reserve(pages, count)
    }

    /// The buffer of a changed page.
    #[inline(always)]
    pub(crate) fn buffer_of(&self, page: u64) -> Option<usize> {
        match self.pages.table.place(page) {
            Place::Changed(buffer) => Some(buffer),
            _ => None,
        }
    }

    /// The buffer of a changed page, if `part` of it may be changed without another call to [`change`](Self::change).
    #[inline(always)]
    pub(crate) fn opened(&self, page: u64, part: &Range<usize>) -> Option<usize> {
        let buffer = self.buffer_of(page)?;
        let opened = &self.pages.buffers.opened[buffer];
        (opened.start <= part.start && part.end <= opened.end).then_some(buffer)
    }

    /// Makes sure that `count` more pages can be changed without a spill in between.
    pub(crate) fn make_room(&mut self, count: usize) -> Result<()> {
        let (writer, pages) = self.writer();
        writer.make_room(pages, count)
    }

    /// Gives a page a buffer, valid until the next spill, release, commit or rollback. The caller may
    /// change `part` of it, and the parts given before. `None` if its contents are to be kept and are damaged.
    pub(crate) fn change(&mut self, page: u64, part: Part, contents: Contents) -> Result<Option<usize>> {
        let (writer, pages) = self.writer();
        writer.change(pages, page, part, contents)
    }

    #[inline(always)]
    pub(crate) fn buffer_mut(&mut self, buffer: usize) -> &mut [u8] {
        self.pages.buffers.get_mut(buffer)
    }

    pub(crate) fn buffers_mut(&mut self, buffers: &[usize]) -> Vec<&mut [u8]> {
        self.pages.buffers.get_many_mut(buffers)
    }

    pub(crate) fn release(&mut self, page: u64) {
        let (writer, pages) = self.writer();
        writer.release(pages, page);
    }

    /// Writes out the changed pages of a long run that goes on, without committing them.
    pub(crate) fn stream(&mut self) -> Result<()> {
        let (writer, pages) = self.writer();
        writer.spill(pages, true)
    }

    /// `description` is `None` if it has not changed.
    pub(crate) fn commit(&mut self, state: State, description: Option<Described>) -> Result<()> {
        let (writer, pages) = self.writer();
        writer.commit(pages, state, description)
    }

    /// Returns to the last commit, and gives its state.
    pub(crate) fn roll_back(&mut self) -> State {
        let (writer, pages) = self.writer();
        writer.roll_back(pages);
        writer.committed_state()
    }

    /// Leaves the file at rest. Nothing is pending.
    pub(crate) fn close(&mut self) -> Result<()> {
        let (writer, pages) = self.writer();
        writer.close(pages)
    }
}

/// A number that no other file, log or writer has.
fn random_id() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}
