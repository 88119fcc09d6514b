//! The commit: one record in the log, one sync, and a header that tells readers.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::fold::Aim;
use super::spill::{Occasion, Placed};
use super::{SlotState, Writer};
use crate::error::Result;
use crate::store::built::Image;
use crate::store::commit::Commit;
use crate::store::log::record::CommitRecord;
use crate::store::pages::Pages;
use crate::store::seam::Barrier;
use crate::store::table::Place;
use crate::store::{Described, State, random_id};
use crate::sys::lock::ALL_COMMITS;

impl Writer {
    /// Commits the pages with the engine's `state`, and its `description` if that has changed.
    /// After any failure but that of a sync, everything is still pending.
    pub(in crate::store) fn commit(
        &mut self,
        pages: &mut Pages,
        state: State,
        description: Option<Described>,
    ) -> Result<()> {
        if self.has_changed_pages() || description.is_some() || state != self.committed_state() {
            self.guarded(|writer| writer.write_commit(pages, state, description))?;
        } else if matches!(&self.slots, SlotState::Inherited(found) if !found.equal || found.named != self.appender.tip())
        {
            // The commit that a killed writer had under way is being acknowledged now.
            self.guarded(|writer| writer.adopt(pages))?;
        } else {
            self.guarded(|_| Ok(()))?;
        }
        if self.header.log().is_some() {
            let pinned = self.is_pinned();
            // The commit stands whether or not it can be folded now; a later one, or closing, tries again.
            if self.is_fold_due(pinned) && !self.attempt(|writer| writer.fold(pages, Aim::Shorten)) {
                self.backlog.postpone(self.appender.tip().end);
            }
            if !pinned {
                self.log.park();
            }
        }
        Ok(())
    }

    fn write_commit(&mut self, pages: &mut Pages, state: State, description: Option<Described>) -> Result<()> {
        self.open_log(pages)?;
        let (start, mapped) = (self.appender.end(), pages.log.len());
        let (next, placed) = self.write_record(pages, state, description).inspect_err(|_| {
            self.abandon_from(start);
            pages.log.shorten(mapped);
        })?;
        // This is the commit.
        self.log.disk().sync(Barrier::Record)?;

        pages.table = next.table.clone();
        self.keep_patched(pages, &placed);
        let groups = std::mem::take(&mut self.pending).groups;
        self.backlog.add(&self.last, &next, &groups);
        self.openable.push(next.number);
        self.last = next;
        self.name_last(groups);
        self.publish();
        Ok(())
    }

    /// Writes all of a commit, whose record is whole only if this succeeds.
    fn write_record(
        &mut self,
        pages: &mut Pages,
        state: State,
        description: Option<Described>,
    ) -> Result<(Commit, Vec<Placed>)> {
        let placed = self.write_changes(pages, Occasion::Commit)?;
        let mut next = Commit {
            number: self.last.number + 1,
            writer: self.id,
            geometry: pages.geometry,
            state,
            description: description.map_or_else(|| self.last.description.clone(), Arc::new),
            table: pages.table.clone(),
            logged: self.last.logged.clone(),
        };
        placed.iter().for_each(|placed| placed.enter(&mut next.table));
        next.note_logged(self.pending.groups.iter().copied());

        let voucher = if self.pending.wrote_home { random_id() | 1 } else { 0 };
        if voucher != 0 {
            self.live().voucher = voucher;
            self.sync_header(Barrier::NewPages)?;
        }
        let index = CommitRecord::encode(Some(&self.last), &next, self.pending.groups.iter().copied(), voucher);
        let log = self.log.disk();
        log.map(&mut pages.log, self.appender.end_with(&index))?;
        self.appender.finish(log, index, Some(Barrier::Spilled))?;
        Ok((next, placed))
    }

    /// Makes the header name the last commit. Since the header's, only `groups` have changed.
    pub(super) fn name_last(&mut self, groups: BTreeSet<u64>) {
        let (header, last) = (&mut self.header, &self.last);
        header.history.advance(header.commit, last.writer, last.number, groups.into_iter());
        (header.commit, header.geometry, header.features) = (last.number, last.geometry, last.description.features);
        self.live().log.tip = self.appender.tip();
    }

    /// Frees the buffers, but for those of patched pages: the next commit is likely to change them too.
    fn keep_patched(&mut self, pages: &mut Pages, placed: &[Placed]) {
        pages.built.cover(pages.table.patches.len());
        self.spare.clear();
        let mut freed = 0;
        for &Placed { page, .. } in placed {
            let buffer = self.end_change(page);
            if let Place::Patched(patch) = pages.table.place(page) {
                pages.built.get_or_build(patch, || Image::Buffer(buffer));
            } else {
                pages.buffers.give_back(buffer);
                freed += 1;
            }
        }
        if pages.built.count() == 0 || (freed > pages.built.count() && pages.buffers.is_large()) {
            self.free_memory(pages);
        }
    }

    /// Whether there may be a snapshot.
    pub(super) fn is_pinned(&self) -> bool {
        !matches!(self.main.pinned_run(ALL_COMMITS), Ok(None))
    }

    /// Lets go of the log between commits, unless snapshots may be reading it.
    pub(super) fn park_log(&mut self) {
        if !self.is_pinned() {
            self.log.park();
        }
    }
}
