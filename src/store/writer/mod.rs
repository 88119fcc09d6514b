//! The one writer of a file.
//!
//! A page goes from `change`, through `spill` and `commit`, into the log, and by `fold` to its home.

mod appender;
mod backlog;
mod change;
mod close;
mod commit;
mod fold;
mod limits;
mod log_file;
mod open;
mod recover;
mod runs;
mod slots;
mod spill;
mod start;
mod successor;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::commit::Commit;
use super::header::Header;
use super::pages::Pages;
use super::seam::{self, Disk};
use super::{BLOCK, Geometry, State};
use crate::error::{Error, Result};
use crate::sys::Map;
use appender::Appender;
use backlog::Backlog;
use change::Change;
use log_file::LogFile;
use slots::SlotState;

pub(super) struct Writer {
    main: Disk,
    log: LogFile,
    /// The end of a live log.
    appender: Appender,
    /// Marks the commits that this writer makes.
    id: u64,
    last: Commit,
    /// What the next header will say. It names the last commit, and the same logs as the durable one.
    header: Header,
    /// The slot that was synced last. Only the other one is ever written.
    durable_slot: usize,
    slots: SlotState,
    /// It holds the lock that tells readers to go by the header.
    publishing: bool,
    /// The commits in a live log that no fold has dropped, in order.
    openable: Vec<u64>,
    backlog: Backlog,
    file_len: u64,
    /// The most pages to keep in memory.
    pub(super) budget: usize,
    pending: Pending,
    /// Memory for the old bytes of changed pages, from earlier commits.
    spare: Vec<Vec<u8>>,
    /// The checksum of a page of fill values, once it has been needed.
    fill_checksum: Option<u32>,
    /// A change was found to have a log to go to.
    has_log_name: bool,
    health: Health,
}

enum Health {
    Sound,
    /// The state of the disk is unknown, for a cause that the next refusal will give.
    Poisoned(Option<Box<Error>>),
}

/// What has changed since the last commit, besides the page table itself.
#[derive(Default)]
struct Pending {
    groups: BTreeSet<u64>,
    /// The pages that are in buffers.
    changes: BTreeMap<u64, Change>,
    /// The size of their old bytes.
    saved_bytes: usize,
    /// The frame of each page spilled whole to the log. A page spilled again reuses it.
    frames: HashMap<u64, u64>,
    /// The size of the pages that have been given their first ranges.
    patched: u64,
    /// A write to the log has failed, perhaps after taking disk.
    failed_in_log: bool,
    /// Pages may have been written to their homes.
    wrote_home: bool,
}

impl Writer {
    pub(super) fn main(&self) -> &Disk {
        &self.main
    }

    pub(super) fn committed_state(&self) -> State {
        self.last.state
    }

    pub(super) fn has_changed_pages(&self) -> bool {
        !self.pending.groups.is_empty()
    }

    pub(super) fn log_bytes(&self) -> u64 {
        self.log.len(&self.main)
    }

    /// Runs `work`, unless a sync has failed, and remembers if one does.
    fn guarded<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.check_usable()?;
        self.main.check_owner()?;
        work(self).inspect_err(|error| {
            if matches!(error, Error::NeedsReopen { .. }) {
                self.health = Health::Poisoned(None);
            }
        })
    }

    /// [`guarded`](Self::guarded) for work that the caller can do without.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> bool {
        match self.guarded(work) {
            Ok(()) => return true,
            Err(Error::NeedsReopen { cause }) => self.health = Health::Poisoned(cause),
            Err(_) => {}
        }
        false
    }

    pub(super) fn check_usable(&mut self) -> Result<()> {
        match &mut self.health {
            Health::Sound => Ok(()),
            Health::Poisoned(cause) => Err(Error::NeedsReopen { cause: cause.take() }),
        }
    }

    /// Refuses a change that could never be committed.
    #[inline]
    pub(super) fn check_changeable(&mut self) -> Result<()> {
        if !self.has_log_name && self.main.is_named() {
            seam::check_log_name(self.main.path())?;
        }
        self.has_log_name = true;
        self.check_usable()
    }

    /// Lengthens the file to hold `count` pages. They take no disk until they are written.
    pub(super) fn reserve(&mut self, pages: &mut Pages, count: u64) -> Result<()> {
        self.check_usable()?;
        if count > pages.geometry.pages {
            let geometry = Geometry::checked(pages.geometry.page_bytes, count)?;
            self.lengthen(pages, geometry)?;
        }
        Ok(())
    }

    fn lengthen(&mut self, pages: &mut Pages, geometry: Geometry) -> Result<()> {
        let len = geometry.end().max(self.file_len);
        // A reader may have mapped the old length, but never more.
        extend(&self.main, &mut pages.main, len, geometry.end())
            .inspect_err(|_| drop(self.main.set_len(self.file_len)))?;
        (pages.geometry, self.file_len) = (geometry, len);
        Ok(())
    }

    /// Cuts off what no commit uses. A failure only leaves the file longer than it need be.
    fn cut_to_committed_len(&mut self) {
        // A cut inside a block would rewrite it, and the end of the catalog with it.
        let len = self.last.geometry.end().max(self.header.tail().end).next_multiple_of(BLOCK);
        // Until an inherited header is durable, the disk may hold one that needs more.
        let adopted = !matches!(self.slots, SlotState::Inherited(_));
        if adopted && self.file_len > len && self.main.set_len(len).is_ok() {
            self.file_len = len;
        }
    }
}

/// Sets the file's length and maps `mapped` bytes of it, naming the limit if one is in the way.
fn extend(main: &Disk, map: &mut Map, len: u64, mapped: u64) -> Result<()> {
    main.set_len(len).and_then(|()| main.map(map, mapped)).map_err(|error| {
        let limit = match error.io_kind() {
            Some(std::io::ErrorKind::FileTooLarge) => "the file system or the file size limit allows",
            Some(std::io::ErrorKind::OutOfMemory) => "this process has address space to map",
            _ => return error,
        };
        Error::too_large(format!("{} would be too large: {len} bytes is more than {limit}", main.path().display()))
    })
}
