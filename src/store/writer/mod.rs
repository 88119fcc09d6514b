//! The one writer of a file.
//!
//! A page goes from its `sheet`, through `spill` and `commit`, into the log, and by `fold` to its home.

mod appender;
mod backlog;
mod change;
mod close;
mod commit;
mod fold;
mod limits;
mod log_file;
mod members;
mod open;
mod recover;
mod runs;
mod sheet;
mod slots;
mod space;
mod spill;
mod start;
mod successor;

use std::collections::BTreeSet;

use super::BLOCK;
use super::commit::Commit;
use super::header::Header;
use super::load::Loaded;
use super::seam::{self, Disk};
use super::volume::FillOf;
use crate::error::{Error, Result};
use crate::sys::Map;
use appender::Appender;
use backlog::Backlog;
pub(super) use commit::Staged;
use log_file::LogFile;
pub(super) use sheet::Sheet;
use slots::SlotState;
use space::Space;

pub(super) struct Writer {
    /// Open members have copies of these. They are declared first, to be gone before the lock is.
    main_map: Map,
    log_map: Map,
    main: Disk,
    log: LogFile,
    /// The end of a live log.
    appender: Appender,
    /// Marks the commits that this writer makes.
    id: u64,
    last: Commit,
    /// The last commit, with the members that have been added, renamed and removed since.
    draft: Commit,
    /// Worked out from `draft` when it is needed.
    space: Option<Space>,
    fill_of: FillOf,
    /// Counts the folds that have moved pages.
    folds: u64,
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
    pending: Pending,
    /// A change was found to have a log to go to.
    has_log_name: bool,
    health: Health,
}

enum Health {
    Sound,
    /// The state of the disk is unknown, for a cause that the next refusal will give.
    Poisoned(Option<Box<Error>>),
}

/// What has happened since the last commit, besides what each open member knows.
#[derive(Default)]
struct Pending {
    /// The members that differ in the draft.
    altered: BTreeSet<usize>,
    /// No number below this is free.
    first_free: usize,
    took_space: bool,
    /// The size of the pages that have been given their first ranges.
    patched: u64,
    opened_log: bool,
    /// A write to the log has failed, perhaps after taking disk.
    failed_in_log: bool,
}

impl Writer {
    pub(super) fn main(&self) -> &Disk {
        &self.main
    }

    pub(super) fn draft(&self) -> &Commit {
        &self.draft
    }

    pub(super) fn last(&self) -> Loaded {
        Loaded {
            commit: self.last.clone(),
            main: self.main_map.clone(),
            log: self.log_map.clone(),
            tip: self.appender.tip(),
        }
    }

    /// Whether [`check_changeable`](Self::check_changeable) is sure to pass.
    pub(super) fn is_ready(&self) -> bool {
        self.has_log_name && matches!(self.health, Health::Sound)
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
                self.poison();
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

    pub(super) fn poison(&mut self) {
        self.health = Health::Poisoned(None);
    }

    pub(super) fn check_usable(&mut self) -> Result<()> {
        match &mut self.health {
            Health::Sound => Ok(()),
            Health::Poisoned(cause) => Err(Error::NeedsReopen { cause: cause.take() }),
        }
    }

    /// Refuses a change that could never be committed.
    pub(super) fn check_changeable(&mut self) -> Result<()> {
        if !self.has_log_name && self.main.is_named() {
            seam::check_log_name(self.main.path())?;
        }
        self.has_log_name = true;
        self.check_usable()
    }

    /// Cuts off what no commit uses. A failure only leaves the file longer than it need be.
    fn cut_to_committed_len(&mut self) {
        // A cut inside a block would rewrite it, and the end of the catalog with it.
        let len = self.last.end().max(self.header.tail().end).next_multiple_of(BLOCK);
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
