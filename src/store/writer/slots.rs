//! Writing the header, in such a way that one slot is always durable.

use super::Writer;
use crate::error::{Error, Result};
use crate::store::header::{Body, Live, Tip, write_slot};
use crate::store::seam::{Barrier, Rule, keeps};
use crate::sys::lock::Lock;

/// What the disk is known to hold.
#[derive(PartialEq, Eq)]
pub(super) enum SlotState {
    /// Just opened: even the newest slot may only be in the page cache.
    Inherited(Inheritance),
    /// The writer's header is later than the durable slot.
    Ahead,
    /// The durable slot has the writer's header, and the other an older one.
    OneDurable,
    /// Both are durable and the same, as in a closed file.
    BothDurable,
}

/// What a writer found on opening.
#[derive(PartialEq, Eq)]
pub(super) struct Inheritance {
    /// The bytes of the newest slot.
    pub(super) slot: Vec<u8>,
    /// Both slots read the same.
    pub(super) equal: bool,
    /// The last record that the slot names in a live log.
    pub(super) named: Tip,
    /// The log goes on with a record that does not count for this file.
    pub(super) stopped_short: bool,
}

impl Writer {
    /// # Panics
    /// Unless the log is live.
    pub(super) fn live(&mut self) -> &mut Live {
        let Body::Live(live) = &mut self.header.body else { unreachable!("the log is live") };
        live
    }

    fn write_header(&mut self) -> Result<()> {
        self.header.sequence += 1;
        self.slots = SlotState::Ahead;
        write_slot(&self.main, 1 - self.durable_slot, &self.header.encode())?;
        if !self.publishing {
            self.publishing = self.main.lock(Lock::Published).unwrap_or(false);
        }
        Ok(())
    }

    /// Shows readers the header, which names nothing that is not durable. It takes no sync, and a
    /// failure loses nothing: readers then look past the header.
    pub(super) fn publish(&mut self) {
        if self.write_header().is_err() && keeps(Rule::Unpublish) {
            self.main.unlock(Lock::Published);
            self.publishing = false;
        }
        if !keeps(Rule::SpareSlot) {
            self.durable_slot = 1 - self.durable_slot;
        }
    }

    /// Makes the header durable, with all that has been written to the file.
    pub(super) fn sync_header(&mut self, barrier: Barrier) -> Result<()> {
        self.write_header()?;
        self.main.sync(barrier)?;
        (self.durable_slot, self.slots) = (1 - self.durable_slot, SlotState::OneDurable);
        Ok(())
    }

    /// [`sync_header`](Self::sync_header) with another body. After any failure, nobody can tell
    /// which of the two readers see.
    pub(super) fn switch_header(&mut self, body: Body, barrier: Barrier) -> Result<()> {
        self.header.body = body;
        self.sync_header(barrier).map_err(|error| match error {
            Error::NeedsReopen { .. } => error,
            cause => Error::NeedsReopen { cause: Some(Box::new(cause)) },
        })
    }

    /// Makes both slots durable and equal, one after the other.
    pub(super) fn sync_both_slots(&mut self) -> Result<()> {
        if self.slots == SlotState::Ahead {
            self.sync_header(Barrier::FirstSlot)?;
        }
        if self.slots == SlotState::OneDurable {
            write_slot(&self.main, 1 - self.durable_slot, &self.header.encode())?;
            self.main.sync(Barrier::SecondSlot)?;
            self.slots = SlotState::BothDurable;
        }
        Ok(())
    }
}
