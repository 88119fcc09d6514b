//! Changing pages, in private buffers, and taking the changes back.

use std::ops::Range;

use super::{Health, Writer};
use crate::error::{Error, Result};
use crate::store::built::Image;
use crate::store::pages::Pages;
use crate::store::ranges::STEP;
use crate::store::seam::{Rule, keeps};
use crate::store::table::{Place, coalesce};
use crate::store::{BLOCK, Contents, GROUP_PAGES, Part};

/// A page that is in a buffer. The table still has the checksum that it had before.
pub(super) struct Change {
    pub(super) buffer: usize,
    pub(super) was: Place,
    /// It will be written whole, so its old bytes do not matter.
    pub(super) whole: bool,
    /// It has been spilled before in this commit, so it is likely to change yet again.
    pub(super) recurring: bool,
    /// A thin column, if that is all that has been opened. The buffer then has no open part.
    pub(super) column: Option<Part>,
    /// If it was patched, the old bytes of what has been opened: no file has them in one piece.
    saved: Vec<u8>,
}

/// The pieces of a part, in whole steps.
fn pieces_of(part: &Part) -> impl Iterator<Item = Range<usize>> + use<> {
    let (starts, run) = (part.hull.clone().step_by(part.stride.max(1)), part.run);
    starts.map(move |start| start / STEP * STEP..(start + run).next_multiple_of(STEP))
}

impl Change {
    /// Each piece that has been opened: its start, its old bytes and its new ones. The change is not `whole`.
    pub(super) fn pieces<'a>(
        &'a self,
        pages: &'a Pages,
        page: u64,
    ) -> impl Iterator<Item = (usize, &'a [u8], &'a [u8])> {
        let unpatched = match self.was {
            Place::Patched(_) => None,
            Place::Logged(offset) => Some(pages.log.bytes(offset, pages.page_bytes())),
            Place::Home | Place::Cold => Some(pages.main.bytes(pages.geometry.home(page), pages.page_bytes())),
            _ => Some(&pages.fill[..]),
        };
        let part = self.column.clone().unwrap_or_else(|| Part::all_of(pages.buffers.opened[self.buffer].clone()));
        let (new, mut saved) = (pages.buffers.get(self.buffer), 0..0);
        pieces_of(&part).map(move |piece| {
            saved = saved.end..saved.end + piece.len();
            (piece.start, unpatched.map_or_else(|| &self.saved[saved.clone()], |old| &old[piece.clone()]), &new[piece])
        })
    }

    /// Adds `part` to what has been opened, which for the buffer `bytes` is `opened`.
    fn open(&mut self, part: Part, bytes: &[u8], opened: &mut Range<usize>) {
        let (len, saves) = (bytes.len(), matches!(self.was, Place::Patched(_)));
        let is_thin = part.run + 3 * STEP <= part.stride / 2 && part.hull.len() > len / 2;
        match self.column.take() {
            _ if self.whole => return *opened = 0..len,
            None if is_thin && opened.start == opened.end => {
                pieces_of(&part).filter(|_| saves).for_each(|piece| self.saved.extend_from_slice(&bytes[piece]));
                return self.column = Some(part);
            }
            Some(column) => {
                if saves {
                    let pieces = std::mem::replace(&mut self.saved, bytes.to_vec());
                    let places = pieces_of(&column).flatten();
                    places.zip(pieces).for_each(|(at, byte)| self.saved[at] = byte);
                }
                return *opened = 0..len;
            }
            None => {}
        }
        let part = part.hull.start / STEP * STEP..part.hull.end.next_multiple_of(STEP);
        let old = if opened.start == opened.end { part.start..part.start } else { opened.clone() };
        // Doubling keeps a run of small changes from coming back here for each.
        let start =
            if part.start < old.start { part.start.min(old.start.saturating_sub(old.len())) } else { old.start };
        let end = if part.end > old.end { part.end.max(old.end + old.len()).min(len) } else { old.end };
        if saves {
            self.saved.extend_from_slice(&bytes[old.end..end]);
            self.saved.extend_from_slice(&bytes[start..old.start]);
            self.saved.rotate_right(old.start - start);
        }
        *opened = start..end;
    }
}

impl Writer {
    /// Gives `page` a buffer if it has none, and lets the caller change `part` of it. `None` if its
    /// old contents are wanted and damaged.
    pub(in crate::store) fn change(
        &mut self,
        pages: &mut Pages,
        page: u64,
        part: Part,
        contents: Contents,
    ) -> Result<Option<usize>> {
        self.check_changeable()?;
        if !matches!(pages.table.place(page), Place::Changed(_)) && !self.load(pages, page, contents)? {
            return Ok(None);
        }
        let change = self.pending.changes.get_mut(&page).expect("the page is in a buffer");
        let (mut opened, saved) = (pages.buffers.opened[change.buffer].clone(), change.saved.len());
        change.whole |= contents == Contents::Replace;
        change.open(part, pages.buffers.get(change.buffer), &mut opened);
        pages.buffers.opened[change.buffer] = opened;
        self.pending.saved_bytes += change.saved.len() - saved;
        Ok(Some(change.buffer))
    }

    /// Puts a page in a buffer; false if its contents are to be kept and are damaged.
    fn load(&mut self, pages: &mut Pages, page: u64, contents: Contents) -> Result<bool> {
        let (was, checksum) = (pages.table.place(page), pages.table.checksum(page));
        let image = if let Place::Patched(patch) = was { pages.built.take(patch) } else { None };
        let buffer = match image {
            // It was checked before its first change.
            Some(Image::Buffer(buffer)) => buffer,
            _ => {
                let buffer = pages.buffers.take().map_err(Error::io("get memory for", self.main.path()))?;
                if contents == Contents::Keep && !pages.copy_checked(page, buffer) {
                    pages.buffers.give_back(buffer);
                    return Ok(false);
                }
                buffer
            }
        };
        let recurring = self.was_spilled(pages, page);
        let saved = if matches!(was, Place::Patched(_)) { self.spare.pop().unwrap_or_default() } else { Vec::new() };
        pages.buffers.opened[buffer] = 0..0;
        pages.table.set(page, Place::Changed(buffer), checksum);
        self.pending.changes.insert(page, Change { buffer, was, whole: recurring, recurring, column: None, saved });
        self.pending.groups.insert(page / GROUP_PAGES);
        Ok(true)
    }

    /// Drops built pages, and then spills, if that is the only way to take `count` more buffers
    /// within the budget.
    pub(in crate::store) fn make_room(&mut self, pages: &mut Pages, count: usize) -> Result<()> {
        let needed = self.pending.changes.len() + self.pending.saved_bytes / pages.page_bytes() + count;
        if needed + pages.built.count() > self.budget {
            pages.drop_built();
            if needed > self.budget {
                self.spill(pages, false)?;
            }
            pages.forget_resident();
        }
        Ok(())
    }

    /// Makes `page` read as the fill value. Its disk is given back at the next fold.
    pub(in crate::store) fn release(&mut self, pages: &mut Pages, page: u64) {
        match pages.table.place(page) {
            Place::Absent | Place::Released => return,
            Place::Changed(_) => {
                let buffer = self.end_change(page);
                pages.buffers.give_back(buffer);
            }
            _ => {}
        }
        let home_unused = self.last.table.place(page) == Place::Absent && !self.pending.wrote_home;
        pages.table.set(page, if home_unused { Place::Absent } else { Place::Released }, 0);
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
    pub(in crate::store) fn was_spilled(&self, pages: &Pages, page: u64) -> bool {
        self.pending.frames.contains_key(&page) || (pages.is_stored(page) && self.is_new(page))
    }

    /// Whether no commit that can still be read or recovered keeps anything at the page's home.
    pub(super) fn is_new(&self, page: u64) -> bool {
        let place = self.last.table.place(page);
        place == Place::Absent || (place == Place::Released && !keeps(Rule::NewSinceBase))
    }

    /// The place of a group's directory, if the same is true of that.
    pub(super) fn new_directory(&self, pages: &Pages, group: u64) -> Option<Range<u64>> {
        let place = pages.geometry.directory(group)..pages.geometry.directory(group) + BLOCK;
        self.last.table.group(group).is_none().then_some(place)
    }

    /// Returns to the last commit, and gives back the disk that spills took. Never fails: a file
    /// that cannot be tidied is only larger than it need be.
    pub(in crate::store) fn roll_back(&mut self, pages: &mut Pages) {
        let pending = std::mem::take(&mut self.pending);
        let abandoned = std::mem::replace(&mut pages.table, self.last.table.clone());
        pages.geometry = self.last.geometry;
        pages.main.shorten(pages.geometry.end());
        if !pending.groups.is_empty() {
            self.free_memory(pages);
        }
        let spilled = self.appender.has_written() || pending.failed_in_log;
        if self.header.live().is_some() {
            self.appender.rewind(self.appender.tip().next());
            pages.log.shorten(self.appender.tip().end);
        }
        // After a failed sync, the commit that was under way may yet turn out to be the newest.
        if !matches!(self.health, Health::Sound) {
            return;
        }
        if pending.wrote_home {
            let touched =
                pending.groups.iter().flat_map(|&group| abandoned.pages_in(group, |place| place != Place::Absent));
            let written = touched.filter(|&page| self.is_new(page));
            let directories = pending.groups.iter().filter_map(|&group| self.new_directory(pages, group));
            let mut runs: Vec<_> = written.map(|page| pages.geometry.home_range(page)).chain(directories).collect();
            runs.sort_unstable_by_key(|run| run.start);
            coalesce(runs).into_iter().for_each(|run| self.main.punch(run));
        }
        if spilled {
            self.log.cut(&self.main, self.appender.tip().next());
        }
        self.cut_to_committed_len();
        if spilled || pending.wrote_home {
            self.park_log();
        }
    }

    /// Returns all but a little memory to the system. No page is in a buffer.
    pub(super) fn free_memory(&mut self, pages: &mut Pages) {
        pages.drop_built();
        pages.buffers.shrink();
        self.spare = Vec::new();
    }
}
