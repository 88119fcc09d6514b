//! Sparse, growable runs of pages in one file, with atomic commits. It knows nothing of dimensions.
//!
//! The file is mapped read-only and written with system calls, because a store through a mapping
//! turns a full disk into `SIGBUS`. docs/file-format.md has the bytes, and DESIGN.md the argument for each crash point.

mod buffers;
mod built;
mod catalog;
mod commit;
mod destination;
mod directories;
mod geometry;
pub(crate) mod header;
mod history;
mod load;
mod log;
mod member;
mod pages;
mod patches;
mod ranges;
mod reader;
mod salvage;
pub(crate) mod seam;
mod table;
mod token;
mod volume;
pub(crate) mod wire;
mod writer;

use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result};
use crate::sys::Pool;
pub(crate) use commit::Names;
pub(crate) use destination::Destination;
pub(crate) use member::Member;
pub(crate) use pages::Pages;
pub(crate) use reader::Reader;
use table::Place;
pub use token::CommitToken;
pub(crate) use volume::{Update, Volume};
use writer::Sheet;

/// The unit of headers, directories and alignment in the file, whatever the system's page size.
pub(crate) const BLOCK: u64 = 4096;
/// Pages that share one directory block.
const GROUP_PAGES: u64 = 512;
/// No file is longer than this, which keeps offset arithmetic far from overflow.
const MAX_FILE_BYTES: u64 = 1 << 46;

/// The engine's numbers that may change with every commit.
pub(crate) type State = [u64; 8];

/// The feature of a description that has strings for cells, names for axes, or typed attributes.
pub(crate) const LABELS: u32 = 1 << 1;

/// The feature of the root of a file that has other members.
pub(crate) const GROUP: u32 = 1 << 2;

/// The feature of a grid that stores an index of its tiles.
pub(crate) const INDEX: u32 = 1 << 3;

/// The number of the member that every file has: a lone array, or a group's own attributes.
pub(crate) const ROOT: usize = 0;

/// The engine's own bytes.
#[derive(Clone, Default)]
pub(crate) struct Described {
    /// What a reader must know to make sense of them. A header repeats the root's.
    pub(crate) features: u32,
    pub(crate) bytes: Vec<u8>,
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

/// One open member's pages, and the file that they are in.
pub(crate) struct Store {
    // Declared first, so that the mappings are gone before the lock is.
    sheet: Sheet,
    volume: Volume,
}

impl Store {
    #[inline(always)]
    pub(crate) fn pages(&self) -> &Pages {
        &self.sheet.pages
    }

    #[inline(always)]
    pub(crate) fn volume(&self) -> &Volume {
        &self.volume
    }

    pub(crate) fn path(&self) -> &Path {
        self.volume.path()
    }

    /// The member's number.
    pub(crate) fn id(&self) -> usize {
        self.sheet.id
    }

    /// About how many pages this file system and process would let the file hold.
    pub(crate) fn most_pages(&self) -> u64 {
        let longest = self.volume.with_main(|main| main.longest(MAX_FILE_BYTES));
        longest / (self.pages().geometry.page_bytes + BLOCK / GROUP_PAGES)
    }

    /// The most changed pages that are kept in memory.
    pub(crate) fn budget(&self) -> usize {
        self.sheet.budget
    }

    pub(crate) fn set_budget(&mut self, bytes: usize) {
        self.sheet.budget = (bytes / self.pages().page_bytes()).max(1);
    }

    /// The memory that its pages are taking.
    pub(crate) fn held_bytes(&self) -> usize {
        self.pages().buffers.touched_bytes().max(self.sheet.held_pages() * self.pages().page_bytes())
    }

    /// Whether the last commit has these pages and this state.
    #[inline]
    pub(crate) fn is_committed(&self, state: State) -> bool {
        !self.sheet.has_changed_pages() && self.sheet.last.state == state
    }

    /// Whether the page has not been written since the last commit.
    pub(crate) fn is_untouched(&self, page: u64) -> bool {
        self.buffer_of(page).is_none() && !self.sheet.was_spilled(page)
    }

    #[inline]
    pub(crate) fn check_changeable(&self) -> Result<()> {
        self.volume.check_changeable()
    }

    /// Makes a place in the file for `count` pages. They take no disk until they are written.
    pub(crate) fn reserve(&mut self, count: u64) -> Result<()> {
        self.volume.writer(|writer| writer.reserve(&mut self.sheet, count))
    }

    /// The buffer of a changed page.
    #[inline(always)]
    pub(crate) fn buffer_of(&self, page: u64) -> Option<usize> {
        match self.pages().table.place(page) {
            Place::Changed(buffer) => Some(buffer),
            _ => None,
        }
    }

    /// The buffer of a changed page, if `part` of it may be changed without another call to [`change`](Self::change).
    #[inline(always)]
    pub(crate) fn opened(&self, page: u64, part: &Range<usize>) -> Option<usize> {
        let buffer = self.buffer_of(page)?;
        let opened = &self.pages().buffers.opened[buffer];
        (opened.start <= part.start && part.end <= opened.end).then_some(buffer)
    }

    /// Whether `count` more buffers can be taken within the budget.
    pub(crate) fn has_room(&self, count: usize) -> bool {
        self.sheet.held_pages() + count <= self.sheet.budget
    }

    /// Drops built pages, and then spills if that does not make room for `count` more buffers.
    pub(crate) fn make_room(&mut self, count: usize) -> Result<()> {
        self.sheet.pages.drop_built();
        if !self.has_room(count) {
            self.spill(false)?;
        }
        self.pages().forget_resident();
        Ok(())
    }

    /// Spills all changes, and gives their memory back.
    pub(crate) fn vacate(&mut self) -> Result<()> {
        self.spill(false)?;
        self.sheet.free_memory();
        self.sheet.pages.buffers.free_all();
        self.pages().forget_resident();
        Ok(())
    }

    /// Writes out the changed pages without committing them. With `more`, a long run goes on after the last.
    pub(crate) fn spill(&mut self, more: bool) -> Result<()> {
        self.volume.writer(|writer| writer.spill(&mut self.sheet, more))
    }

    /// Gives a page a buffer, valid until the next spill, release, commit or rollback. The caller may
    /// change `part` of it, and the parts given before. `None` if its contents are to be kept and are damaged.
    pub(crate) fn change(&mut self, page: u64, part: Part, contents: Contents) -> Result<Option<usize>> {
        self.check_changeable()?;
        self.sheet.change(page, part, contents).map_err(|error| Error::io("get memory for", self.path())(error))
    }

    #[inline(always)]
    pub(crate) fn buffer_mut(&mut self, buffer: usize) -> &mut [u8] {
        self.sheet.pages.buffers.get_mut(buffer)
    }

    #[inline(always)]
    pub(crate) fn pool_mut(&mut self) -> &mut Pool {
        &mut self.sheet.pages.buffers.pool
    }

    pub(crate) fn buffers_mut(&mut self, buffers: &[usize]) -> Vec<&mut [u8]> {
        self.sheet.pages.buffers.get_many_mut(buffers)
    }

    pub(crate) fn release(&mut self, page: u64) {
        self.sheet.release(page);
    }

    /// Returns this member to the last commit, or to how it was added since, and gives its state.
    pub(crate) fn discard(&mut self) -> State {
        self.volume.writer(|writer| writer.discard(&mut self.sheet));
        self.sheet.last.state
    }

    /// Takes up the last commit as a fold has left it.
    pub(crate) fn follow(&mut self) {
        self.volume.writer(|writer| writer.follow(&mut self.sheet));
    }
}

/// A number that no other file, log or writer has.
pub(crate) fn random_id() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}
