//! The write-ahead log beside the file: a first block that identifies it, then page frames,
//! catalogs and commit records.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use super::BLOCK;
use super::header::Header;
use super::seam::{self, Barrier, Disk, Role, is_at};
use super::table::{Group, Table};
use super::wire::{Fields, Link, Put};
use crate::error::{Error, Result};

const MAGIC: [u8; 8] = *b"\x89SHWAL\r\n";

/// Where the log of the file at `main` is.
pub(crate) fn path_for(main: &Path) -> PathBuf {
    main.with_added_extension("wal")
}

fn first_bytes(id: u64) -> Vec<u8> {
    [MAGIC, id.to_le_bytes()].concat()
}

/// Opens the log that `header` names, and refuses any other.
pub(super) fn open_named_by(main: &Disk, header: &Header, write: bool) -> Result<Disk> {
    let path = path_for(main.path());
    let missing = |detail| Error::MissingLog { log: path.clone(), detail };
    let log = Disk::open_log(&path, write).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => missing("is missing"),
        io::ErrorKind::InvalidInput | io::ErrorKind::IsADirectory => missing("is not a regular file"),
        _ if error.raw_os_error() == Some(libc::ELOOP) => missing("is a symbolic link"),
        _ => Error::io("open the log", &path)(error),
    })?;
    if log.read(0, 16)? != first_bytes(header.log_id) {
        return Err(missing("is damaged, or belongs to another file or commit"));
    }
    if log.metadata()?.len() < header.record.end() {
        return Err(missing("is cut off, or is an older copy"));
    }
    Ok(log)
}

/// The record of a commit: a link to the one before, and the whole entry of each group it changed.
pub(super) fn encode_record(commit: u64, previous: Link, table: &Table, groups: impl Iterator<Item = u64>) -> Vec<u8> {
    let groups: Vec<_> = groups.filter_map(|number| Some((number, table.group(number)?))).collect();
    let mut out = Vec::new();
    out.put_u64(commit);
    previous.encode(&mut out);
    out.put_u64(groups.len() as u64);
    for (number, group) in groups {
        group.encode(number, &mut out);
        group.encode_exceptions(&mut out);
    }
    out
}

/// The newest entry of each group changed by the commits after `since`, up to that of `header`.
pub(super) fn read_records(log: &Disk, header: &Header, since: u64) -> Result<BTreeMap<u64, Group>> {
    let (mut groups, mut link) = (BTreeMap::new(), header.record);
    for commit in (since + 1..=header.commit).rev() {
        let parse = |bytes: Vec<u8>| {
            let mut fields = Fields(&bytes);
            let (number, previous) = (fields.u64()?, Link::decode(&mut fields)?);
            for _ in 0..fields.u64()? {
                let (number, mut group) = Group::decode(&mut fields, header.geometry)?;
                group.decode_exceptions(&mut fields, link.offset.saturating_sub(header.geometry.page_bytes))?;
                groups.entry(number).or_insert(group);
            }
            (number == commit && previous.end() <= link.offset).then_some(previous)
        };
        link = link.read(log)?.and_then(parse).ok_or_else(|| {
            Error::damaged(log.path(), format!("the record of commit {commit} is damaged, or belongs to another copy"))
        })?;
    }
    Ok(groups)
}

/// The writer's end of the log.
#[derive(Default)]
pub(super) struct Log {
    /// Closed between commits, so that an idle array holds one descriptor.
    disk: Option<Disk>,
    /// The file that this writer made or inherited.
    identity: Option<(u64, u64)>,
    name_is_durable: bool,
    /// Another writer began it. If the file is a copy, snapshots of the original may be reading any
    /// part of it, unknown to this file's locks, so it is only ever appended to and removed.
    pub(super) inherited: bool,
    /// Drawn afresh whenever the log starts over, which binds it to the headers that name it.
    id: u64,
    /// Where the next frame or record goes; 0 before the first block is written.
    pub(super) end: u64,
    /// No header names anything past this.
    pub(super) committed_end: u64,
}

impl Log {
    /// Carries on a log that `header` names.
    pub(super) fn inherit(disk: Disk, header: &Header) -> Result<Self> {
        let (file, disk) = (disk.metadata()?, Some(disk.locked()?));
        let (identity, end) = (Some(seam::identity(&file)), file.len().next_multiple_of(BLOCK));
        Ok(Self { disk, identity, name_is_durable: false, inherited: true, id: header.log_id, end, committed_end: end })
    }

    pub(super) fn id(&self) -> u64 {
        self.id
    }

    /// Makes the log ready for appends. The file's durable header names no other log.
    pub(super) fn prepare(&mut self, main: &Disk) -> Result<()> {
        // A log under the old name would be lost to this file, and might replace another file's.
        for disk in [Some(main), self.disk.as_ref()].into_iter().flatten() {
            if !disk.is_in_place()? {
                return Err(Error::io("write", disk.path())(io::Error::other("it was moved or deleted while open")));
            }
        }
        if self.disk.is_none() {
            self.disk = Some(self.attach(main)?);
        }
        if self.end == 0 {
            self.id = super::random_id();
            self.disk().write(0, &first_bytes(self.id))?;
            self.end = BLOCK;
        }
        Ok(())
    }

    fn attach(&mut self, main: &Disk) -> Result<Disk> {
        if !main.is_named() {
            *self = Self::default();
            return Disk::temporary(Role::Log);
        }
        let path = path_for(main.path());
        let parked = is_at(&path, self.identity).then(|| Disk::open_log(&path, true));
        let disk = match parked.transpose().map_err(Error::io("open the log", &path))? {
            // The number of a file that someone removed can be given to another.
            Some(disk) if disk.read(0, 16)? == first_bytes(self.id) => disk,
            _ => {
                let disk = Disk::create_log(&path)?;
                *self = Self { identity: Some(seam::identity(&disk.metadata()?)), ..Self::default() };
                disk
            }
        };
        disk.restrict_like(main)?;
        disk.locked()
    }

    /// # Panics
    /// Unless the log is prepared or inherited, and not parked since.
    pub(super) fn disk(&self) -> &Disk {
        self.disk.as_ref().expect("the log is open")
    }

    /// Sets aside `len` bytes at the end.
    pub(super) fn allot(&mut self, len: u64) -> u64 {
        let offset = self.end;
        self.end += len.next_multiple_of(BLOCK);
        offset
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> Result<Link> {
        self.disk().write(self.end, bytes)?;
        Ok(Link::to(bytes, self.allot(bytes.len() as u64)))
    }

    pub(super) fn sync(&mut self) -> Result<()> {
        if !self.name_is_durable {
            self.disk().sync_folder(Barrier::LogName)?;
            self.name_is_durable = true;
        }
        self.disk().sync(Barrier::Log)
    }

    /// Gives back the space of everything appended since the last commit.
    pub(super) fn roll_back(&mut self) {
        if self.end > self.committed_end {
            self.end = self.committed_end;
            self.cut(self.end);
        }
    }

    /// Starts over, keeping `keep` bytes allocated. No durable header names the log.
    pub(super) fn restart(&mut self, main: &Disk, keep: u64) {
        if self.inherited || !main.is_in_place().unwrap_or(false) {
            return self.remove(main);
        }
        self.cut(keep);
        (self.end, self.committed_end) = (0, 0);
    }

    /// A failure only wastes space.
    fn cut(&self, len: u64) {
        if let Some(disk) = self.disk.as_ref().filter(|disk| disk.metadata().is_ok_and(|file| file.len() > len)) {
            let _ = disk.set_len(len);
        }
    }

    /// Closes the descriptor. No page is logged.
    pub(super) fn park(&mut self) {
        self.disk = None;
    }

    /// Removes the log that this writer made or inherited. No durable header names it.
    ///
    /// Once the file has left its place, the name belongs to whatever took that, be it a copy that
    /// needs this very log.
    pub(super) fn remove(&mut self, main: &Disk) {
        let path = path_for(main.path());
        let is_own = |disk: Disk| disk.read(0, 16).is_ok_and(|bytes| bytes == first_bytes(self.id) || self.end == 0);
        let in_place = main.is_in_place().unwrap_or(false) && is_at(&path, self.identity);
        if in_place && Disk::open_log(&path, false).is_ok_and(is_own) {
            // One that stays is ignored.
            let _ = seam::remove_log(&path);
        }
        *self = Self::default();
    }
}
