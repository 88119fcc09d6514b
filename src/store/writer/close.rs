//! Leaving the file at rest.

use super::fold::Aim;
use super::slots::Inheritance;
use super::{Sheet, SlotState, Writer};
use crate::error::{Error, Result};
use crate::store::header::{Body, Fixed};
use crate::store::seam::{self, Role, log_path};

impl Writer {
    /// Leaves one file with two equal slots, unless a snapshot of an earlier commit keeps the log.
    /// Nothing is pending.
    pub(in crate::store) fn close(&mut self, sheets: Vec<&mut Sheet>) -> Result<()> {
        let sheets = &Vec::from_iter(sheets.into_iter().map(|sheet| {
            self.share_maps(sheet);
            &*sheet
        }));
        let outcome = self.guarded(|writer| writer.come_to_rest(sheets));
        outcome.map_err(|cause| Error::LogRemains { log: log_path(self.main.path()), cause: Box::new(cause) })
    }

    fn come_to_rest(&mut self, sheets: &[&Sheet]) -> Result<()> {
        let needs_log = self.header.log().is_some();
        if !needs_log && matches!(self.slots, SlotState::Inherited(Inheritance { equal: true, .. })) {
            return Ok(());
        }
        if needs_log && !self.main.is_in_place()? { self.settle_moved(sheets) } else { self.settle(sheets) }
    }

    /// Closes a file that has lost its name, and whose log still has the old one.
    fn settle_moved(&mut self, sheets: &[&Sheet]) -> Result<()> {
        // The log stays, since a move to another file system looks the same as a removal.
        if self.main.facts()?.links == 0 {
            return Ok(());
        }
        // The mapping keeps the inode's number from passing to another file.
        let (old, identity, _mapped) = (self.main.path().to_owned(), self.log.identity(), self.log_map.clone());
        self.log.park();
        if self.main.follow()? {
            self.settle(sheets)?;
            if old.symlink_metadata().is_err() && identity.is_some_and(|own| seam::is_at(&log_path(&old), own)) {
                let _ = seam::remove(&log_path(&old), Role::Log);
            }
            return Ok(());
        }
        self.settle(sheets)?;
        let unknown = || Error::io("move the log of", &old)(std::io::Error::other("the file's new name is unknown"));
        self.header.log().map_or(Ok(()), |_| Err(unknown()))
    }

    fn settle(&mut self, sheets: &[&Sheet]) -> Result<()> {
        self.adopt()?;
        self.log.park();
        self.fold(sheets, Aim::Rest)?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut self.log_map)?;
        }
        self.sync_both_slots()?;
        self.cut_to_committed_len();
        match self.header.body {
            Body::Live(live) => self.log.cut(&self.main, live.log.tip.next()),
            Body::Fixed(Fixed { linked: None, .. }) => self.log.remove(&self.main),
            Body::Fixed(_) => {}
        }
        Ok(())
    }
}
