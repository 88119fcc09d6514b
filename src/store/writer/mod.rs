//! The one writer of a file: opening it, and giving it room.

mod change;
mod commit;
mod fold;
mod runs;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::header::{Catalog, CatalogPlace, Header, INLINE_CATALOG, Slots, write_slot};
use super::load::{Commit, Loaded};
use super::log::{self, Log};
use super::pages::Pages;
use super::seam::{Barrier, Disk, Role};
use super::wire::Link;
use super::{Geometry, State};
use crate::error::{Error, Result};
use crate::sys::Map;
use crate::sys::lock::Lock;

pub(super) struct Writer {
    main: Disk,
    log: Log,
    /// Marks the commits that this writer makes.
    id: u64,
    /// The last commit.
    last: Commit,
    /// The slot known to hold the last commit on disk. Only the other one is ever written.
    durable_slot: usize,
    slots: SlotState,
    /// Where a catalog after the last page is, or was since the last fold.
    tail: Range<u64>,
    file_len: u64,
    /// The most changed pages to keep in memory.
    pub(super) budget: usize,
    pending: Pending,
    /// A change was found to have a log to go to.
    has_log_name: bool,
    /// A sync has failed.
    poisoned: bool,
}

/// What the disk is known to hold besides the durable slot.
#[derive(PartialEq, Eq)]
enum SlotState {
    /// Just opened: even the newest slot, with these bytes, may only be in the page cache. `equal`
    /// if both read the same.
    Inherited { bytes: Vec<u8>, equal: bool },
    /// The other slot may be older, or newer but not durable.
    Unequal,
    /// Both are durable and the same, as in a file at rest.
    AtRest,
}

/// What has changed since the last commit, besides the page table itself.
#[derive(Default)]
struct Pending {
    groups: BTreeSet<u64>,
    /// The frame of each page spilled to the log. A page spilled again reuses it.
    frames: HashMap<u64, u64>,
    /// Pages may have been written to their homes.
    wrote_home: bool,
}

impl Writer {
    /// Creates a file with no stored pages; a temporary one if there is no path.
    pub(super) fn create(
        path: Option<&Path>,
        geometry: Geometry,
        state: State,
        description: Vec<u8>,
    ) -> Result<(Self, Loaded)> {
        let catalog = Catalog { groups: Vec::new(), description };
        let bytes = catalog.encode();
        let inline = bytes.len() <= INLINE_CATALOG;
        let header = Header {
            sequence: 0,
            commit: 0,
            base: 0,
            geometry,
            log_id: 0,
            record: Link::default(),
            catalog_place: if inline { CatalogPlace::Slot } else { CatalogPlace::Tail },
            catalog: Link::to(&bytes, if inline { 0 } else { geometry.end() }),
            horizon: 0,
            writer: super::random_id(),
            parent: (0, 0),
            state,
            recent: Vec::new(),
            inline: if inline { bytes.clone() } else { Vec::new() },
        };
        let initialize = |main: &Disk| {
            main.lock(Lock::Writer)?;
            let mut map = Map::default();
            extend(main, &mut map, header.file_len(), geometry.end())?;
            main.write(0, &header.first_blocks())?;
            if !inline {
                main.write(geometry.end(), &bytes)?;
            }
            Ok(map)
        };
        let (main, map) = match path {
            // A file that was never published needs no reopening.
            Some(path) => Disk::create_main(path, initialize).map_err(|error| match error {
                Error::NeedsReopen { cause: Some(cause) } => *cause,
                other => other,
            })?,
            None => Disk::temporary(Role::Main).and_then(|main| initialize(&main).map(|map| (main, map)))?,
        };
        let commit = Commit { header, catalog: Arc::new(catalog), table: Default::default(), logged: BTreeSet::new() };
        let writer = Self::new(main, Log::default(), commit.clone(), 0, SlotState::AtRest);
        Ok((writer, Loaded { commit, main: map, log: Map::default() }))
    }

    pub(super) fn open(path: &Path) -> Result<(Self, Loaded)> {
        let main = Disk::open_locked(path)?;
        let Slots { header, newest, bytes, equal } = Slots::read(&main)?;
        let disk = header.needs_log().then(|| log::open_named_by(&main, &header, true)).transpose()?;
        let loaded = Loaded::read(&main, disk.as_ref(), header, None)?;
        let log = disk.map(|disk| Log::inherit(disk, &loaded.commit.header)).transpose()?.unwrap_or_default();
        let mut writer = Self::new(main, log, loaded.commit.clone(), newest, SlotState::Inherited { bytes, equal });
        writer.file_len = writer.main.metadata()?.len();
        Ok((writer, loaded))
    }

    fn new(main: Disk, log: Log, last: Commit, durable_slot: usize, slots: SlotState) -> Self {
        let (tail, file_len, pending) = (last.header.tail(), last.header.file_len(), Pending::default());
        Self {
            main,
            log,
            id: super::random_id(),
            last,
            durable_slot,
            slots,
            tail,
            file_len,
            budget: 1,
            pending,
            has_log_name: false,
            poisoned: false,
        }
    }

    pub(super) fn main(&self) -> &Disk {
        &self.main
    }

    pub(super) fn committed_state(&self) -> State {
        self.last.header.state
    }

    pub(super) fn has_changed_pages(&self) -> bool {
        !self.pending.groups.is_empty()
    }

    /// Runs `work`, unless a sync has failed, and remembers if one does.
    fn guarded<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.check_usable()?;
        self.main.check_owner()?;
        work(self).inspect_err(|error| self.poisoned |= matches!(error, Error::NeedsReopen { .. }))
    }

    pub(super) fn check_usable(&self) -> Result<()> {
        if self.poisoned { Err(Error::NeedsReopen { cause: None }) } else { Ok(()) }
    }

    /// Refuses a change that could never be committed.
    #[inline]
    pub(super) fn check_changeable(&mut self) -> Result<()> {
        if !self.has_log_name && self.main.is_named() {
            super::seam::check_log_name(self.main.path())?;
        }
        self.has_log_name = true;
        self.check_usable()
    }

    /// Makes the commit that was found on opening durable, before anything relies on it.
    fn adopt(&mut self) -> Result<()> {
        if let SlotState::Inherited { bytes, .. } = &self.slots {
            // After a failed sync the slot can be in the page cache and marked clean, yet not on the
            // disk. Writing the same bytes again makes this sync cover it.
            write_slot(&self.main, self.durable_slot, bytes)?;
            self.main.sync(Barrier::Inherited)?;
            self.slots = SlotState::Unequal;
        }
        Ok(())
    }

    fn write_other_slot(&self) -> Result<()> {
        self.last.header.write(&self.main, 1 - self.durable_slot)
    }

    fn sync_other_slot(&mut self, barrier: Barrier) -> Result<()> {
        self.main.sync(barrier)?;
        self.durable_slot = 1 - self.durable_slot;
        Ok(())
    }

    /// Lengthens the file to hold `count` pages. They take no disk until they are written.
    pub(super) fn reserve(&mut self, pages: &mut Pages, count: u64) -> Result<()> {
        self.check_usable()?;
        if count > pages.geometry.pages {
            let geometry = Geometry::checked(pages.geometry.page_bytes, count)?;
            let len = geometry.end().max(self.file_len);
            // A reader may have mapped the old length, but never more.
            extend(&self.main, &mut pages.main, len, geometry.end())
                .inspect_err(|_| drop(self.main.set_len(self.file_len)))?;
            (pages.geometry, self.file_len) = (geometry, len);
        }
        Ok(())
    }

    /// Cuts off what no commit uses. A failure only leaves the file longer than it need be.
    fn cut_to_committed_len(&mut self) {
        // A cut inside a block would rewrite it, and the end of the catalog with it.
        let len = self.last.header.file_len().max(self.tail.end).next_multiple_of(super::BLOCK);
        // Until an inherited header is durable, the disk may hold one that needs more.
        let adopted = !matches!(self.slots, SlotState::Inherited { .. });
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
