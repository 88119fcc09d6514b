//! The writer's hold on the file that is its log.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::limits::{BATCH, MOST_KEPT};
use crate::error::{Error, Result};
use crate::store::log::first_bytes;
use crate::store::seam::{self, Barrier, Disk, Role, log_path};
use crate::sys::lock::Lock;
use crate::sys::{Facts, Map};

/// A few parked logs stay open, which saves a tenth of a small commit's work. The rest are closed, so
/// that a process with many idle arrays holds about one descriptor for each.
const MOST_PARKED: usize = 4;
static PARKED: AtomicUsize = AtomicUsize::new(0);

/// An unlocked log that counts toward [`MOST_PARKED`].
struct Parked(Option<Disk>);

impl Parked {
    fn keep(disk: Disk) -> Option<Self> {
        // The fault tests' operations must not depend on what other threads have open.
        let most = if cfg!(test) { 0 } else { MOST_PARKED };
        PARKED.fetch_update(Relaxed, Relaxed, |count| (count < most).then_some(count + 1)).ok()?;
        disk.unlock(Lock::Log);
        Some(Self(Some(disk)))
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        PARKED.fetch_sub(1, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct LogFile {
    /// Open and locked. It is parked between commits unless there are snapshots.
    disk: Option<Disk>,
    parked: Option<Parked>,
    /// The inode and the identifier of the log that this writer made or inherited. An inode's
    /// number alone passes to another file once the log is removed.
    own: Option<((u64, u64), u64)>,
    /// Another writer began it. If the file is a copy, snapshots of the original may be reading any
    /// part of it, unknown to this file's locks, so it is only ever appended to and removed.
    inherited: bool,
}

impl LogFile {
    pub(super) fn inherit(disk: Disk, id: u64) -> Result<Self> {
        Ok(Self { own: Some((disk.identity()?, id)), disk: Some(disk), parked: None, inherited: true })
    }

    /// Makes a durable draft the log.
    pub(super) fn install(&mut self, main: &Disk, mut draft: Disk, id: u64) -> Result<()> {
        let own = Some((draft.identity()?, id));
        draft.make_log_of(main)?;
        *self = Self { disk: Some(draft), parked: None, own, inherited: false };
        Ok(())
    }

    /// # Panics
    /// Unless the log is open.
    pub(super) fn disk(&self) -> &Disk {
        self.disk.as_ref().expect("the log is open")
    }

    /// Opens a parked log; false if something else, or nothing, has its name.
    fn unpark(&mut self, main: &Disk) -> Result<bool> {
        let (path, Some((identity, id))) = (log_path(main.path()), self.own) else { return Ok(false) };
        let kept = self.parked.take().and_then(|mut parked| parked.0.take()).filter(|disk| disk.path() == path);
        if self.disk.is_none() && seam::is_at(&path, identity) {
            let disk =
                kept.map_or_else(|| Disk::open_log(&path, true), Ok).map_err(Error::io("open the log", &path))?;
            if disk.read(0, 16)? == first_bytes(id) {
                disk.lock_for_writing()?;
                self.disk = Some(disk);
            }
        }
        Ok(self.disk.is_some())
    }

    /// Makes the log that the header needs ready for appends. If someone took it away while it was
    /// parked, it is put back from its mapping.
    pub(super) fn attach(&mut self, main: &Disk, map: &mut Map) -> Result<()> {
        // A log under the old name would be lost to this file, and might replace another file's.
        main.check_in_place()?;
        if let Some(disk) = &self.disk {
            disk.check_in_place()?;
        } else if !self.unpark(main)? {
            return self.replace_by_copy(main, map);
        }
        self.disk().restrict_like(main)
    }

    /// Replaces the log by a durable copy of the part that `map` covers.
    pub(super) fn replace_by_copy(&mut self, main: &Disk, map: &mut Map) -> Result<()> {
        let (draft, mut copy) = (Disk::create_draft(main)?, Map::default());
        for offset in (0..map.len()).step_by(BATCH as usize) {
            map.will_need(offset..offset + 2 * BATCH);
            let bytes = map.bytes(offset, BATCH.min(map.len() - offset) as usize);
            if offset + BATCH >= map.len() || bytes.iter().any(|&byte| byte != 0) {
                draft.write(offset, bytes)?;
            }
            map.forget_resident();
        }
        let id = self.own.map_or(0, |(_, id)| id);
        if draft.read(0, 16)? != first_bytes(id) {
            return Err(Error::MissingLog { log: log_path(main.path()), detail: "was overwritten while open" });
        }
        draft.map(&mut copy, map.len())?;
        draft.sync(Barrier::LogCopy)?;
        self.install(main, draft, id)?;
        *map = copy;
        Ok(())
    }

    /// Has `begin` write a durable log with identifier `id`: over this writer's last, or as a new
    /// file. The durable header needs no log.
    pub(super) fn start<R>(&mut self, main: &Disk, id: u64, begin: impl FnOnce(&Disk) -> Result<R>) -> Result<R> {
        main.check_in_place()?;
        self.park();
        if !self.unpark(main)? {
            let draft = Disk::create_draft(main)?;
            return begin(&draft).and_then(|result| self.install(main, draft, id).map(|()| result));
        }
        self.own = self.own.map(|(identity, _)| (identity, id));
        self.disk().restrict_like(main).and_then(|()| begin(self.disk())).inspect_err(|_| self.remove(main))
    }

    /// Keeps a folded log to be overwritten, if it is this writer's own and no snapshot reads it.
    pub(super) fn retire(&mut self, main: &Disk, is_read: bool) {
        if is_read || self.inherited || !main.is_named() {
            return self.remove(main);
        }
        if self.disk().facts().is_ok_and(|file| file.len > MOST_KEPT) {
            self.cut(main, crate::store::BLOCK);
        }
    }

    /// Gives back the disk past `len`, which is on a block, if the log is open. A failure only wastes space.
    pub(super) fn cut(&self, main: &Disk, len: u64) {
        let is_longer = |disk: &&Disk| disk.facts().is_ok_and(|file| file.len > len);
        if let Some(disk) = self.disk.as_ref().filter(is_longer).filter(|_| main.is_in_place().unwrap_or(false)) {
            let _ = disk.set_len(len);
        }
    }

    /// Lets go of the log, unless it has no name to be found by.
    pub(super) fn park(&mut self) {
        if let Some(disk) = self.disk.take_if(|disk| disk.is_named()) {
            self.parked = Parked::keep(disk);
        }
    }

    /// Removes the log that this writer made or inherited. No durable header names it.
    ///
    /// Once the file has left its place, the name belongs to whatever took that, be it a copy that
    /// needs this very log.
    pub(super) fn remove(&mut self, main: &Disk) {
        let in_place = |disk: &Disk| disk.is_named() && disk.is_in_place().unwrap_or(false);
        if in_place(main) && self.unpark(main).unwrap_or(false) && in_place(self.disk()) {
            // One that stays is ignored.
            let _ = seam::remove(&log_path(main.path()), Role::Log);
        }
        *self = Self::default();
    }

    /// The inode of this writer's log.
    pub(super) fn identity(&self) -> Option<(u64, u64)> {
        self.own.map(|(identity, _)| identity)
    }

    /// The length of the log's file, or 0 if there is none.
    pub(super) fn len(&self, main: &Disk) -> u64 {
        match &self.disk {
            Some(disk) => disk.facts().ok(),
            None => Facts::at(&log_path(main.path())).ok().filter(|_| main.is_named()),
        }
        .map_or(0, |file| file.len)
    }
}
