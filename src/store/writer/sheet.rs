//! One open member. Its pages are changed in private buffers, without the writer.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::change::Change;
use crate::store::built::Image;
use crate::store::member::Member;
use crate::store::pages::Pages;
use crate::store::seam::{Rule, keeps};
use crate::store::table::Place;
use crate::store::{Contents, GROUP_PAGES, Part};

pub(in crate::store) struct Sheet {
    pub(in crate::store) pages: Pages,
    pub(in crate::store) id: usize,
    /// The member as the last commit has it, or as it was added since.
    pub(in crate::store) last: Arc<Member>,
    /// The most pages to keep in memory.
    pub(in crate::store) budget: usize,
    pub(super) pending: Pending,
    /// Memory for the old bytes of changed pages, from earlier commits.
    pub(super) spare: Vec<Vec<u8>>,
    /// The last commit freed most of a large memory.
    pub(super) used_most: bool,
    /// The checksum of a page of fill values, once it has been needed.
    pub(super) fill_checksum: std::sync::OnceLock<u32>,
}

/// What has changed since the last commit, besides the page table itself.
#[derive(Default)]
pub(super) struct Pending {
    pub(super) groups: BTreeSet<u64>,
    /// The pages that are in buffers.
    pub(super) changes: BTreeMap<u64, Change>,
    /// The size of their old bytes.
    saved_bytes: usize,
    /// The frame of each page spilled whole to the log. A page spilled again reuses it.
    pub(super) frames: HashMap<u64, u64>,
    /// Pages may have been written to their homes.
    pub(super) wrote_home: bool,
}

impl Sheet {
    pub(in crate::store) fn new(id: usize, pages: Pages, last: Arc<Member>) -> Self {
        let (pending, spare, fill_checksum) = Default::default();
        Self { pages, id, last, budget: 1, pending, spare, used_most: false, fill_checksum }
    }

    #[inline]
    pub(in crate::store) fn has_changed_pages(&self) -> bool {
        !self.pending.groups.is_empty()
    }

    /// How much of the budget is in use.
    pub(in crate::store) fn held_pages(&self) -> usize {
        self.pending.changes.len() + self.pending.saved_bytes / self.pages.page_bytes() + self.pages.built.count()
    }

    /// Gives `page` a buffer if it has none, and lets the caller change `part` of it. `None` if its
    /// old contents are wanted and damaged.
    pub(in crate::store) fn change(&mut self, page: u64, part: Part, contents: Contents) -> io::Result<Option<usize>> {
        if !matches!(self.pages.table.place(page), Place::Changed(_)) && !self.load(page, contents)? {
            return Ok(None);
        }
        let buffers = &mut self.pages.buffers;
        let change = self.pending.changes.get_mut(&page).expect("the page is in a buffer");
        let (mut opened, saved) = (buffers.opened[change.buffer].clone(), change.saved.len());
        change.whole |= contents == Contents::Replace;
        change.open(part, buffers.get(change.buffer), &mut opened);
        buffers.opened[change.buffer] = opened;
        self.pending.saved_bytes += change.saved.len() - saved;
        Ok(Some(change.buffer))
    }

    /// Puts a page in a buffer; false if its contents are to be kept and are damaged.
    fn load(&mut self, page: u64, contents: Contents) -> io::Result<bool> {
        let (recurring, pages) = (self.was_spilled(page), &mut self.pages);
        let (was, checksum) = (pages.table.place(page), pages.table.checksum(page));
        let image = if let Place::Patched(patch) = was { pages.built.take(patch) } else { None };
        let buffer = match image {
            // It was checked before its first change.
            Some(Image::Buffer(buffer)) => buffer,
            _ => {
                let buffer = pages.buffers.take()?;
                if contents == Contents::Keep && !pages.copy_checked(page, buffer) {
                    pages.buffers.give_back(buffer);
                    return Ok(false);
                }
                buffer
            }
        };
        let saved = if matches!(was, Place::Patched(_)) { self.spare.pop().unwrap_or_default() } else { Vec::new() };
        pages.buffers.opened[buffer] = 0..0;
        pages.table.set(page, Place::Changed(buffer), checksum);
        self.pending.changes.insert(page, Change { buffer, was, whole: recurring, recurring, column: None, saved });
        self.pending.groups.insert(page / GROUP_PAGES);
        Ok(true)
    }

    /// Makes `page` read as the fill value. Its disk is given back at the next fold.
    pub(in crate::store) fn release(&mut self, page: u64) {
        match self.pages.table.place(page) {
            Place::Absent | Place::Released => return,
            Place::Changed(_) => {
                let buffer = self.end_change(page);
                self.pages.buffers.give_back(buffer);
            }
            _ => {}
        }
        let home_unused = self.last.table.place(page) == Place::Absent && !self.pending.wrote_home;
        self.pages.table.set(page, if home_unused { Place::Absent } else { Place::Released }, 0);
        self.pending.groups.insert(page / GROUP_PAGES);
    }

    /// Forgets that a page is being changed, and gives its buffer.
    pub(super) fn end_change(&mut self, page: u64) -> usize {
        let Change { buffer, mut saved, .. } = self.pending.changes.remove(&page).expect("the page is in a buffer");
        self.pending.saved_bytes -= saved.len();
        if saved.capacity() > 0 {
            saved.clear();
            self.spare.push(saved);
        }
        buffer
    }

    /// Whether an unchanged page has been written out whole since the last commit.
    pub(in crate::store) fn was_spilled(&self, page: u64) -> bool {
        self.pending.frames.contains_key(&page) || (self.pages.is_stored(page) && self.is_new(page))
    }

    /// Whether no commit that can still be read or recovered keeps anything at the page's home.
    pub(super) fn is_new(&self, page: u64) -> bool {
        let place = self.last.table.place(page);
        place == Place::Absent || (place == Place::Released && !keeps(Rule::NewSinceBase))
    }

    /// The place of a group's directory, if the same is true of that.
    pub(super) fn new_directory(&self, group: u64) -> Option<Range<u64>> {
        self.last.table.group(group).is_none().then(|| self.pages.geometry.directory_range(group))
    }

    /// Drops what is pending, and gives the homes that spills may have written to.
    pub(super) fn revert(&mut self) -> Vec<Range<u64>> {
        let (pending, mut written) = (std::mem::take(&mut self.pending), Vec::new());
        for &group in pending.groups.iter().filter(|_| pending.wrote_home) {
            let touched = self.pages.table.pages_in(group, |place| place != Place::Absent);
            written.extend(self.new_directory(group));
            written.extend(touched.filter(|&page| self.is_new(page)).map(|page| self.pages.geometry.home_range(page)));
        }
        (self.pages.table, self.pages.geometry) = (self.last.table.clone(), self.last.geometry.clone());
        if !pending.groups.is_empty() {
            self.free_memory();
        }
        written
    }

    /// Returns all but a little memory to the system. No page is in a buffer.
    pub(in crate::store) fn free_memory(&mut self) {
        self.pages.drop_built();
        self.pages.buffers.shrink();
        self.spare = Vec::new();
    }
}
