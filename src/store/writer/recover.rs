//! Taking a file over from its last writer, which may have been killed at any point.

use super::fold::Aim;
use super::slots::Inheritance;
use super::{SlotState, Writer};
use crate::error::{Error, Result};
use crate::store::directories::Directories;
use crate::store::geometry::BODY_START;
use crate::store::header::write_slot;
use crate::store::log::envelope;
use crate::store::seam::{self, Barrier, Role, Rule, draft_path, keeps, log_path};
use crate::store::table::{Place, coalesce};

impl Writer {
    /// Makes the commit that was found on opening durable, before anything relies on it.
    pub(super) fn adopt(&mut self) -> Result<()> {
        let SlotState::Inherited(Inheritance { ref slot, named, stopped_short, .. }) = self.slots else {
            return Ok(());
        };
        // After a failed sync the slot can be in the page cache and marked clean, yet not on the
        // disk. Writing the same bytes again makes this sync cover it.
        write_slot(&self.main, self.durable_slot, slot)?;
        self.main.sync(Barrier::Inherited)?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut self.log_map)?;
            self.main.sync_folder(Barrier::InheritedName)?;
        }
        let tip = self.appender.tip();
        if tip != named {
            if keeps(Rule::RewriteUnnamed) && !envelope::rewrite(self.log.disk(), named, tip)? {
                return Err(Error::NeedsReopen { cause: None });
            }
            self.log.disk().sync(Barrier::InheritedRecords)?;
        }
        // What follows may count for the file that this is a copy of, whose snapshots are reading it.
        if stopped_short {
            self.log.replace_by_copy(&self.main, &mut self.log_map)?;
        }
        if self.main_map.len() < self.last.end() {
            self.lengthen(&self.last.root().geometry.clone())?;
        }
        self.slots = SlotState::Ahead;
        if self.header.live().is_some() {
            self.publish();
        }
        Ok(())
    }

    /// Tidies up after a writer that did not close: folds its log, and gives back the disk that its
    /// unfinished commit took. The file is usable whether or not this works.
    pub(in crate::store) fn recover(&mut self) {
        let leftovers = [(log_path(self.main.path()), Role::Log), (draft_path(self.main.path()), Role::Draft)];
        let exists = |(path, _): &(std::path::PathBuf, Role)| path.symlink_metadata().is_ok();
        let stopped_short = matches!(self.slots, SlotState::Inherited(Inheritance { stopped_short: true, .. }));
        if !leftovers.iter().any(exists) {
            return;
        }
        // The last writer may have filled the disk, so what it wasted goes before any is needed. Unless
        // the log is live, the durable header may be an older one that needs more.
        if self.header.live().is_some() || self.attempt(Self::adopt) {
            self.punch_unused();
        }
        if self.header.live().is_some() && !stopped_short {
            self.log.cut(&self.main, self.appender.tip().next());
        }
        if self.attempt(|writer| writer.adopt().and_then(|()| writer.fold(&[], Aim::Rest))) {
            self.cut_to_committed_len();
            for (path, role) in leftovers.iter().skip(usize::from(self.header.log().is_some())) {
                let _ = self.main.check_in_place().map(|()| seam::remove(path, *role));
            }
        }
        self.park_log();
    }

    /// Gives back the disk under everything that no commit uses, whether or not a snapshot is open.
    fn punch_unused(&self) {
        let (directories, mut used) = (Directories::new(&self.main, &self.main_map), Vec::new());
        for (_, member) in self.last.slots() {
            let geometry = &member.geometry;
            let Some(member) = directories.complete(member).ok().filter(|member| !member.removed) else {
                used.extend(geometry.extents().map(|(_, bytes)| bytes));
                continue;
            };
            for (number, _) in member.table.groups() {
                used.push(geometry.directory_range(number));
                let held = member.table.pages_in(number, |place| place != Place::Absent);
                used.extend(coalesce(held.filter(|&page| page < geometry.pages).map(|page| geometry.home_range(page))));
            }
        }
        used.sort_unstable_by_key(|run| run.start);
        let mut start = BODY_START;
        for run in used.into_iter().chain(std::iter::once(self.last.end()..0)) {
            self.main.punch(start..run.start);
            start = run.end;
        }
    }
}
