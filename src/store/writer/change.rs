//! Changing pages: in private buffers first, spilled to the file or the log when those run out.

use std::ops::Range;

use super::Writer;
use super::runs::{Outgoing, WINDOW, write_runs};
use crate::error::{Error, Result};
use crate::store::buffers::Owner;
use crate::store::pages::Pages;
use crate::store::table::{Place, coalesce};
use crate::store::{BLOCK, Contents, GROUP_PAGES, wire};
use crate::sys::Map;

impl Writer {
    /// Puts `page`, which has no buffer, in one. `None` if its old contents are wanted and damaged.
    pub(in crate::store) fn change(
        &mut self,
        pages: &mut Pages,
        page: u64,
        contents: Contents,
    ) -> Result<Option<usize>> {
        self.check_changeable()?;
        // The next commit would give damaged bytes a good checksum.
        if contents == Contents::Keep && !pages.is_intact(page) {
            return Ok(None);
        }
        let place = pages.table.place(page);
        let recurring = self.was_spilled(pages, page);
        let buffer =
            pages.buffers.take(Owner { page, recurring }).map_err(Error::io("get memory for", self.main.path()))?;
        let (len, target) = (pages.geometry.page_bytes as usize, pages.buffers.get_mut(buffer));
        match place {
            _ if contents == Contents::Replace => {}
            Place::Home | Place::Cold => target.copy_from_slice(pages.main.bytes(pages.geometry.home(page), len)),
            Place::Logged(offset) => target.copy_from_slice(pages.log.bytes(offset, len)),
            _ => target.copy_from_slice(&pages.fill),
        }
        pages.table.set(page, Place::Changed(buffer), 0);
        self.pending.groups.insert(page / GROUP_PAGES);
        Ok(Some(buffer))
    }

    /// Spills, if that is the only way to take `count` more buffers within the budget.
    pub(in crate::store) fn make_room(&mut self, pages: &mut Pages, count: usize) -> Result<()> {
        if pages.buffers.in_use() + count > self.budget {
            self.spill(pages, false)?;
            pages.forget_resident();
        }
        Ok(())
    }

    /// Makes `page` read as the fill value. Its disk is given back at the next fold.
    pub(in crate::store) fn release(&mut self, pages: &mut Pages, page: u64) {
        match pages.table.place(page) {
            Place::Absent | Place::Released => return,
            Place::Changed(buffer) => pages.buffers.give_back(buffer),
            _ => {}
        }
        let home_unused = self.last.table.place(page) == Place::Absent && !self.pending.wrote_home;
        pages.table.set(page, if home_unused { Place::Absent } else { Place::Released }, 0);
        self.pending.groups.insert(page / GROUP_PAGES);
    }

    /// Whether an unchanged page has been written out since the last commit.
    pub(in crate::store) fn was_spilled(&self, pages: &Pages, page: u64) -> bool {
        self.pending.frames.contains_key(&page) || (pages.is_stored(page) && self.is_fresh(pages, page))
    }

    /// Whether no commit that can still be read or recovered keeps anything at the page's home.
    fn is_fresh(&self, pages: &Pages, page: u64) -> bool {
        self.last.table.place(page) == Place::Absent && self.misses_tail(&pages.geometry.home_range(page))
    }

    /// The place of a group's directory, if the same is true of that.
    fn fresh_directory(&self, pages: &Pages, group: u64) -> Option<Range<u64>> {
        let place = pages.geometry.directory(group)..pages.geometry.directory(group) + BLOCK;
        (self.last.table.group(group).is_none() && self.misses_tail(&place)).then_some(place)
    }

    fn misses_tail(&self, range: &Range<u64>) -> bool {
        range.end <= self.tail.start || self.tail.end <= range.start
    }

    /// Writes out every changed page: a fresh one to its home, any other to the log.
    /// After a failure they are all still in their buffers.
    ///
    /// With `more`, the pages that follow the last are about to come, so those in its window wait for them.
    pub(in crate::store) fn spill(&mut self, pages: &mut Pages, more: bool) -> Result<()> {
        if pages.buffers.in_use() == 0 {
            return Ok(());
        }
        // The log comes first even if no page goes there: after a crash it shows that absent pages
        // may be taking up disk.
        self.guarded(Self::adopt)?;
        self.log.prepare(&self.main)?;
        let mut changed: Vec<_> = pages.buffers.owners().collect();
        changed.sort_unstable_by_key(|(_, owner)| owner.page);
        let last_end = changed.last().map_or(0, |(_, owner)| pages.geometry.home_range(owner.page).end);
        let limit = if more { last_end / WINDOW * WINDOW } else { last_end };
        let (mut to_home, mut to_log, mut places) = (Vec::<Outgoing<'_>>::new(), Vec::new(), Vec::new());
        for (buffer, Owner { page, recurring }) in changed {
            let (bytes, eager, home) = (pages.buffers.get(buffer), !recurring, pages.geometry.home_range(page));
            if !self.is_fresh(pages, page) {
                let offset = *self.pending.frames.entry(page).or_insert_with(|| self.log.allot(bytes.len() as u64));
                to_log.push(Outgoing { page: Some(page), offset, bytes, eager });
            } else if home.start < limit {
                // Zeros in place of a directory that does not exist yet keep a run unbroken.
                if let Some(gap) = self.fresh_directory(pages, page / GROUP_PAGES)
                    && gap.end == home.start
                    && to_home.last().is_some_and(|before| before.end() == gap.start)
                {
                    to_home.push(Outgoing { page: None, offset: gap.start, bytes: &[0; BLOCK as usize], eager });
                }
                let bytes = &bytes[..(home.end.min(limit) - home.start) as usize];
                to_home.push(Outgoing { page: (home.end <= limit).then_some(page), offset: home.start, bytes, eager });
            }
        }
        self.pending.wrote_home |= !to_home.is_empty();
        write_runs(&self.main, &to_home, |page, out| places.push((page, Place::Home, wire::checksum(out.bytes))))?;
        write_runs(self.log.disk(), &to_log, |page, out| {
            places.push((page, Place::Logged(out.offset), wire::checksum(out.bytes)));
        })?;
        if let Some(end) = to_log.iter().map(Outgoing::end).max() {
            let len = end.max(pages.log.len());
            self.log.disk().map(&mut pages.log, len)?;
        }
        for (page, place, checksum) in places {
            if let Place::Changed(buffer) = pages.table.place(page) {
                pages.buffers.give_back(buffer);
            }
            pages.table.set(page, place, checksum);
        }
        if pages.buffers.in_use() == 0 {
            pages.buffers.clear();
        }
        Ok(())
    }

    /// Returns to the last commit, and gives back the disk that spills took. Never fails: a file
    /// that cannot be tidied is only larger than it need be.
    pub(in crate::store) fn roll_back(&mut self, pages: &mut Pages) {
        let pending = std::mem::take(&mut self.pending);
        let abandoned = std::mem::replace(&mut pages.table, self.last.table.clone());
        pages.geometry = self.last.header.geometry;
        pages.buffers.shrink();
        pages.main.shorten(pages.geometry.end());
        pages.log.shorten(self.log.committed_end);
        // After a failed sync, the commit that was under way may yet turn out to be the newest.
        if self.poisoned {
            return;
        }
        if pending.wrote_home {
            let touched =
                pending.groups.iter().flat_map(|&group| abandoned.pages_in(group, |place| place != Place::Absent));
            let written = touched.filter(|&page| self.is_fresh(pages, page));
            let directories = pending.groups.iter().filter_map(|&group| self.fresh_directory(pages, group));
            let mut runs: Vec<_> = written.map(|page| pages.geometry.home_range(page)).chain(directories).collect();
            runs.sort_unstable_by_key(|run| run.start);
            coalesce(runs).into_iter().for_each(|run| self.main.punch(run));
        }
        self.log.roll_back();
        self.cut_to_committed_len();
        if !self.last.header.needs_log() {
            pages.log = Map::default();
            self.log.park();
        }
    }
}
