//! The commit: one record in the log, one sync, and a header that tells readers.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::fold::Aim;
use super::spill::{Occasion, Placed};
use super::{Pending, Sheet, SlotState, Writer};
use crate::error::Result;
use crate::store::built::Image;
use crate::store::commit::Commit;
use crate::store::log::record::CommitRecord;
use crate::store::log::section::Difference;
use crate::store::member::Member;
use crate::store::seam::Barrier;
use crate::store::table::Place;
use crate::store::{Described, ROOT, State, random_id};
use crate::sys::Map;
use crate::sys::lock::ALL_COMMITS;

/// An open member's part in a commit.
pub(in crate::store) struct Staged<'a> {
    pub(in crate::store) sheet: &'a mut Sheet,
    pub(in crate::store) state: State,
    /// `None` if it has not changed.
    pub(in crate::store) description: Option<Arc<Described>>,
}

impl Staged<'_> {
    fn has_changed(&self) -> bool {
        let Sheet { last, pages, .. } = &*self.sheet;
        let differs = self.state != last.state || pages.geometry.pages != last.geometry.pages;
        self.sheet.has_changed_pages() || self.description.is_some() || differs
    }
}

impl Writer {
    /// Commits the draft and these members, which are in order, and tells whether a fold then moved pages.
    /// After any failure but that of a sync, everything is still pending.
    pub(in crate::store) fn commit(&mut self, staged: &mut [Staged<'_>]) -> Result<bool> {
        let mut changed: Vec<_> = staged.iter_mut().filter(|staged| staged.has_changed()).collect();
        if !changed.is_empty() || !self.pending.altered.is_empty() {
            self.guarded(|writer| writer.write_commit(&mut changed))?;
        } else if matches!(&self.slots, SlotState::Inherited(found) if !found.equal || found.named != self.appender.tip())
        {
            // The commit that a killed writer had under way is being acknowledged now.
            self.guarded(Self::adopt)?;
        } else {
            // A member that dropped its own changes may have left some in the log.
            self.guarded(|_| Ok(()))?;
            if self.pending.opened_log || self.pending.took_space {
                self.rewind();
            }
        }
        let folds = self.folds;
        if self.header.log().is_some() {
            // A fold may read, for any member, what an earlier one that failed added to the log.
            staged.iter_mut().for_each(|staged| self.share_maps(staged.sheet));
            let (pinned, sheets) = (self.is_pinned(), staged.iter().map(|staged| &*staged.sheet));
            // The commit stands whether or not it can be folded now; a later one, or closing, tries again.
            if self.is_fold_due(pinned)
                && !self.attempt(|writer| writer.fold(&sheets.collect::<Vec<_>>(), Aim::Shorten))
            {
                self.backlog.postpone(self.appender.tip().end);
            }
            if !pinned {
                self.log.park();
            }
        }
        if self.folds != folds {
            staged.iter_mut().for_each(|staged| self.follow(staged.sheet));
        }
        Ok(self.folds != folds)
    }

    fn write_commit(&mut self, staged: &mut [&mut Staged<'_>]) -> Result<()> {
        self.open_log()?;
        let (start, mapped) = (self.appender.end(), self.log_map.len());
        let written = self.write_record(staged).inspect_err(|_| {
            self.abandon_from(start);
            self.log_map.shorten(mapped);
        });
        staged.iter_mut().for_each(|staged| self.share_maps(staged.sheet));
        let (next, placed) = written?;
        // This is the commit.
        self.log.disk().sync(Barrier::Record)?;

        let mut root_groups = BTreeSet::new();
        for (Staged { sheet, .. }, placed) in staged.iter_mut().map(|staged| &mut **staged).zip(placed) {
            let member = next.member(sheet.id).expect("an open member is in the commit");
            sheet.pages.table = member.table.clone();
            sheet.keep_patched(&placed);
            let groups = std::mem::take(&mut sheet.pending).groups;
            self.backlog.add_pages(&sheet.last, member, &groups);
            sheet.last = member.clone();
            if sheet.id == ROOT {
                root_groups = groups;
            }
        }
        let Pending { altered, first_free, .. } = std::mem::take(&mut self.pending);
        self.pending.first_free = first_free;
        self.backlog.add_commit(altered.into_iter().filter_map(|id| next.slot(id)).map(|member| &**member));
        self.openable.push(next.number);
        (self.draft, self.last) = (next.clone(), next);
        self.name_last(root_groups);
        self.publish();
        Ok(())
    }

    /// Writes all of a commit, whose record is whole only if this succeeds.
    fn write_record(&mut self, staged: &mut [&mut Staged<'_>]) -> Result<(Commit, Vec<Vec<Placed>>)> {
        let (mut next, mut all_placed) = (self.draft.clone(), Vec::new());
        (next.number, next.writer) = (self.last.number + 1, self.id);
        for Staged { sheet, state, description } in staged.iter_mut().map(|staged| &mut **staged) {
            let placed = self.write_changes(sheet, Occasion::Commit)?;
            let mut member = Member {
                name: self.draft.member(sheet.id).expect("an open member is in the draft").name.clone(),
                state: *state,
                description: description.as_ref().unwrap_or(&sheet.last.description).clone(),
                geometry: sheet.pages.geometry.clone(),
                table: sheet.pages.table.clone(),
                unread: None,
                logged: sheet.last.logged.clone(),
                removed: false,
            };
            placed.iter().for_each(|placed| placed.enter(&mut member.table));
            member.note_logged(sheet.pending.groups.iter().copied());
            next.set(sheet.id, Some(Arc::new(member)));
            all_placed.push(placed);
        }

        let wrote_home = staged.iter().any(|staged| staged.sheet.pending.wrote_home);
        let voucher = if wrote_home { random_id() | 1 } else { 0 };
        if voucher != 0 {
            self.live().voucher = voucher;
            self.sync_header(Barrier::NewPages)?;
        }
        let index = CommitRecord::encode(&next, &self.differences(&next, staged), voucher);
        // A mapping that nobody shares can be moved instead of made anew.
        staged.iter_mut().for_each(|staged| staged.sheet.pages.log = Map::default());
        let log = self.log.disk();
        log.map(&mut self.log_map, self.appender.end_with(&index))?;
        self.appender.finish(log, index, Some(Barrier::Spilled))?;
        Ok((next, all_placed))
    }

    fn differences<'a>(&'a self, next: &'a Commit, staged: &'a [&mut Staged<'_>]) -> Vec<Difference<'a>> {
        let ids = staged.iter().map(|staged| staged.sheet.id).chain(self.pending.altered.iter().copied());
        let mut ids: Vec<_> = ids.chain([ROOT]).collect();
        ids.sort_unstable();
        ids.dedup();
        let difference = |id: usize| {
            let sheet = staged.binary_search_by_key(&id, |staged| staged.sheet.id).ok().map(|at| &staged[at].sheet);
            // An open member has the table that the commit may not have read.
            let from = self.last.member(id).map(|own| &**sheet.map_or(own, |sheet| &sheet.last));
            let groups = sheet.map_or_else(Vec::new, |sheet| sheet.pending.groups.iter().copied().collect());
            Some(Difference { id, from, to: next.slot(id)?, groups })
        };
        ids.into_iter().filter_map(difference).collect()
    }

    /// Makes the header name the last commit. Since the header's, only these groups of the root have changed.
    pub(super) fn name_last(&mut self, groups: BTreeSet<u64>) {
        let (header, last, root) = (&mut self.header, &self.last, self.last.root());
        header.history.advance(header.commit, last.writer, last.number, groups.into_iter());
        (header.commit, header.geometry, header.features) =
            (last.number, root.geometry.clone(), root.description.features);
        self.live().log.tip = self.appender.tip();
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

impl Sheet {
    /// Frees the buffers, but for those of patched pages: the next commit is likely to change them too.
    fn keep_patched(&mut self, placed: &[Placed]) {
        self.pages.built.cover(self.pages.table.patches.len());
        self.spare.clear();
        let mut freed = 0;
        for &Placed { page, .. } in placed {
            let buffer = self.end_change(page);
            if let Place::Patched(patch) = self.pages.table.place(page) {
                self.pages.built.get_or_build(patch, || Image::Buffer(buffer));
            } else {
                self.pages.buffers.give_back(buffer);
                freed += 1;
            }
        }
        let kept = self.pages.built.count();
        // After two large commits in a row a third is likely, and new memory would cost it a third of its time.
        let is_large = freed > kept && self.pages.buffers.is_large();
        let used_most = is_large && 2 * freed * self.pages.page_bytes() > self.pages.buffers.touched_bytes();
        let did_before = std::mem::replace(&mut self.used_most, used_most);
        if !(did_before && used_most) && (kept == 0 || is_large || did_before) {
            self.free_memory();
        }
    }
}
