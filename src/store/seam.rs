//! Every file operation of the store. Each is announced to `admit` first, where tests record it,
//! shorten it or fail it.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, IoSlice};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::sys::lock::{self, Lock};
use crate::sys::{self, Map};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Main,
    Log,
}

/// Each place where the protocol waits for the disk, named for what must be durable there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Barrier {
    /// A new file's header, before the file gets its name.
    NewFile,
    /// A new file's name.
    NewName,
    /// Whatever the last writer left in the page cache, before anything is built on it.
    Inherited,
    /// The log's name, before a header needs the log.
    LogName,
    /// A commit's frames and record, before a header names them.
    Log,
    /// A commit's new pages and length, before a header names them.
    NewPages,
    /// The header that is the commit.
    Commit,
    /// Folded pages and directories, before a header stops naming the log.
    Fold,
    /// The header that needs no log, before the log is reused.
    Restart,
    /// The last header in one slot, before the other is overwritten and the log removed.
    FirstSlot,
    /// Its copy in the other slot, so that a closed file survives damage to either.
    SecondSlot,
}

#[cfg_attr(not(test), expect(dead_code, reason = "only tests look inside"))]
pub(crate) enum Op<'a> {
    Open,
    Read,
    Map,
    Create(Role),
    Publish,
    RemoveLog,
    Write(Role, u64, &'a [IoSlice<'a>]),
    SetLen(Role, u64),
    Punch(Role, Range<u64>),
    Sync(Role, Barrier),
    SyncFolder(Barrier),
}

/// Lets an operation go ahead; a write may be limited to the returned number of bytes.
#[cfg(not(test))]
#[inline(always)]
fn admit(_: Op<'_>) -> io::Result<Option<usize>> {
    Ok(None)
}

#[cfg(test)]
fn admit(op: Op<'_>) -> io::Result<Option<usize>> {
    PROBE.with_borrow_mut(|probe| probe.as_mut().map_or(Ok(None), |probe| probe(op)))
}

#[cfg(test)]
pub(crate) type Probe = Box<dyn FnMut(Op<'_>) -> io::Result<Option<usize>>>;

#[cfg(test)]
thread_local!(pub(crate) static PROBE: std::cell::RefCell<Option<Probe>> = const { std::cell::RefCell::new(None) });

/// Announces `op` and performs it, again if a signal interrupts it.
fn perform<'a, R>(op: impl Fn() -> Op<'a>, mut call: impl FnMut(Option<usize>) -> io::Result<R>) -> io::Result<R> {
    loop {
        match admit(op()).and_then(&mut call) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

/// One open file: the array's own, or its log.
pub(super) struct Disk {
    file: File,
    role: Role,
    /// Absolute and free of symbolic links, so that they lead to the same log.
    path: PathBuf,
    /// A file with no name cannot be opened again, so it is never synced.
    named: bool,
    /// The process that opened it. A forked child shares its locks, and must leave them alone.
    owner: u32,
}

impl Drop for Disk {
    /// A mapping, or a child that is being spawned, would keep the lock after the file is closed.
    fn drop(&mut self) {
        self.unlock(Lock::Writer);
    }
}

impl Disk {
    fn new(file: File, role: Role, path: PathBuf, named: bool) -> Self {
        Self { file, role, path, named, owner: std::process::id() }
    }

    pub(super) fn open_main(path: &Path, write: bool) -> Result<Self> {
        let open = || {
            let path = fs::canonicalize(path)?;
            Ok(Self::new(open_in_place(&path, write)?, Role::Main, path, true))
        };
        open().map_err(Error::io(if write { "open for writing" } else { "open" }, path))
    }

    /// Opens a file for writing, with the writer's lock.
    pub(super) fn open_locked(path: &Path) -> Result<Self> {
        let disk = Self::open_main(path, true)?.locked()?;
        // Whoever held the lock a moment ago may have been replacing the file.
        if disk.is_in_place()? { Ok(disk) } else { Err(Error::Locked { path: path.to_owned() }) }
    }

    /// The same file through a new descriptor, if it can still be opened by its name.
    pub(super) fn reopen(&self) -> Option<Self> {
        let again = Self::open_main(&self.path, false).ok()?;
        (identity(&again.metadata().ok()?) == identity(&self.metadata().ok()?)).then_some(again)
    }

    /// Takes the writer's lock.
    pub(super) fn locked(self) -> Result<Self> {
        if self.lock(Lock::Writer)? { Ok(self) } else { Err(Error::Locked { path: self.path.clone() }) }
    }

    /// Whether the file still has the name that it was opened by, if it had one.
    pub(super) fn is_in_place(&self) -> Result<bool> {
        Ok(!self.named || is_at(&self.path, Some(identity(&self.metadata()?))))
    }

    pub(super) fn check_owner(&self) -> Result<()> {
        if self.owner == std::process::id() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{} was opened before a fork, so this process must open it again",
            self.path.display()
        )))
    }

    pub(super) fn open_log(path: &Path, write: bool) -> io::Result<Self> {
        Ok(Self::new(open_in_place(path, write)?, Role::Log, path.to_owned(), true))
    }

    pub(super) fn temporary(role: Role) -> Result<Self> {
        let folder = tempfile::env::temp_dir();
        let file = perform(|| Op::Create(role), |_| tempfile::tempfile_in(&folder));
        let file = file.map_err(Error::io("create a temporary file in", &folder))?;
        Ok(Self::new(file, role, folder.join("(temporary array)"), false))
    }

    /// Creates a file that gets its name only once `initialize` has filled it and it is durable.
    pub(super) fn create_main<R>(path: &Path, initialize: impl FnOnce(&Self) -> Result<R>) -> Result<(Self, R)> {
        let failed = || Error::io("create", path);
        let (folder, name) = new_place(path).map_err(failed())?;
        check_log_name(&folder.join(name))?;
        let mut builder = tempfile::Builder::new();
        // The umask applies to this mode, as it does for any new file.
        builder.prefix(".shellarray-").permissions(Permissions::from_mode(0o666));
        let draft = perform(|| Op::Create(Role::Main), |_| builder.tempfile_in(&folder));
        let (file, draft) = draft.map_err(failed())?.into_parts();
        let disk = Self::new(file, Role::Main, folder.join(name), true);
        let result = initialize(&disk)?;
        disk.sync(Barrier::NewFile)?;
        perform(|| Op::Publish, |_| Ok(())).map_err(failed())?;
        draft.persist_noclobber(&disk.path).map_err(|refusal| failed()(refusal.error))?;
        disk.sync_folder(Barrier::NewName).inspect_err(|_| drop(fs::remove_file(&disk.path)))?;
        Ok((disk, result))
    }

    /// Creates an empty log in place of whatever has that name, which is never followed.
    pub(super) fn create_log(path: &Path) -> Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true).mode(0o600);
        let create = || perform(|| Op::Create(Role::Log), |_| options.open(path));
        let file = remove_log(path).and_then(|()| create()).map_err(Error::io("create the log", path))?;
        Ok(Self::new(file, Role::Log, path.to_owned(), true))
    }

    /// Lets exactly those read this file who can read `main`, or fewer if its owner or group
    /// cannot be copied.
    pub(super) fn restrict_like(&self, main: &Self) -> Result<()> {
        let (own, other) = (self.metadata()?, main.metadata()?);
        let mut list = sys::file::access_list(&main.file).map_err(Error::io("inspect", &main.path))?;
        let mut mode = other.mode() & 0o666;
        if own.uid() != other.uid() {
            let _ = std::os::unix::fs::fchown(&self.file, Some(other.uid()), None);
        }
        if own.gid() != other.gid() && std::os::unix::fs::fchown(&self.file, None, Some(other.gid())).is_err() {
            (mode, list) = (mode & 0o600, None);
        }
        // With a list, the mode's group bits are its mask, and a new file may inherit its folder's list.
        let same_list = sys::file::access_list(&self.file).is_ok_and(|own| own == list);
        if !same_list && sys::file::set_access_list(&self.file, list.as_deref()).is_err() {
            mode &= 0o600;
        }
        if !same_list || own.mode() & 0o777 != mode {
            // Some file systems have no modes; the log then stays as private as it was created.
            let _ = self.file.set_permissions(Permissions::from_mode(mode));
        }
        Ok(())
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn is_named(&self) -> bool {
        self.named
    }

    pub(super) fn metadata(&self) -> Result<Metadata> {
        perform(|| Op::Read, |_| self.file.metadata()).map_err(Error::io("inspect", &self.path))
    }

    pub(super) fn longest(&self, cap: u64) -> u64 {
        sys::file::longest(&self.file, cap)
    }

    /// Reads `len` bytes, or as many as there are.
    pub(super) fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let no_memory = |()| Error::io("read", &self.path)(io::ErrorKind::OutOfMemory.into());
        let (mut bytes, mut done) = (bytemuck::allocation::try_zeroed_vec(len).map_err(no_memory)?, 0);
        while done < len {
            let count = perform(|| Op::Read, |_| self.file.read_at(&mut bytes[done..], offset + done as u64));
            match count.map_err(Error::io("read", &self.path))? {
                0 => break,
                count => done += count,
            }
        }
        bytes.truncate(done);
        Ok(bytes)
    }

    pub(super) fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_gathered(offset, &mut [IoSlice::new(bytes)])
    }

    pub(super) fn write_gathered(&self, mut offset: u64, mut parts: &mut [IoSlice<'_>]) -> Result<()> {
        while !parts.is_empty() {
            let write = |limit: Option<usize>| match limit {
                None => sys::file::write_at(&self.file, parts, offset),
                Some(limit) => sys::file::write_at(&self.file, &[IoSlice::new(&parts[0][..limit])], offset),
            };
            let count = perform(|| Op::Write(self.role, offset, parts), write)
                .and_then(|count| if count == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(count) })
                .map_err(Error::io("write", &self.path))?;
            IoSlice::advance_slices(&mut parts, count);
            offset += count as u64;
        }
        Ok(())
    }

    pub(super) fn set_len(&self, len: u64) -> Result<()> {
        self.check_owner()?;
        perform(|| Op::SetLen(self.role, len), |_| sys::file::set_len(&self.file, len))
            .map_err(Error::io("resize", &self.path))
    }

    /// Gives back the disk under `range` if possible. Nothing relies on it then reading as zeros.
    pub(super) fn punch(&self, range: Range<u64>) {
        if !range.is_empty() && self.check_owner().is_ok() && admit(Op::Punch(self.role, range.clone())).is_ok() {
            sys::file::punch(&self.file, range);
        }
    }

    pub(super) fn start_writeback(&self, range: Range<u64>) {
        if self.named {
            sys::file::start_writeback(&self.file, range);
        }
    }

    /// A failure is `NeedsReopen`: the kernel may have dropped the data, and a retry would succeed.
    pub(super) fn sync(&self, barrier: Barrier) -> Result<()> {
        if !self.named {
            return Ok(());
        }
        perform(|| Op::Sync(self.role, barrier), |_| self.file.sync_data()).map_err(|error| self.sync_failed(error))
    }

    pub(super) fn sync_folder(&self, barrier: Barrier) -> Result<()> {
        let Some(folder) = self.path.parent().filter(|_| self.named) else { return Ok(()) };
        let folder = File::open(folder).map_err(Error::io("open the folder", folder))?;
        perform(|| Op::SyncFolder(barrier), |_| folder.sync_all()).map_err(|error| self.sync_failed(error))
    }

    fn sync_failed(&self, error: io::Error) -> Error {
        Error::NeedsReopen { cause: Some(Box::new(Error::io("sync", &self.path)(error))) }
    }

    /// Makes the first `len` bytes, which exist, readable through `map`.
    pub(super) fn map(&self, map: &mut Map, len: u64) -> Result<()> {
        perform(|| Op::Map, |_| map.cover(&self.file, len)).map_err(Error::io("map", &self.path))
    }

    pub(super) fn lock(&self, lock: Lock) -> Result<bool> {
        lock::acquire(&self.file, lock).map_err(Error::io("lock", &self.path))
    }

    pub(super) fn unlock(&self, lock: Lock) {
        if self.check_owner().is_ok() {
            lock::release(&self.file, lock);
        }
    }
}

/// The folder of a path that need not exist yet, absolute and free of symbolic links, and its name there.
pub(crate) fn new_place(path: &Path) -> io::Result<(PathBuf, &std::ffi::OsStr)> {
    let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    Ok((fs::canonicalize(folder)?, name))
}

/// Refuses a file whose log could not be given its name.
pub(super) fn check_log_name(main: &Path) -> Result<()> {
    match super::log::path_for(main).symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => {
            let detail = "the name of its log, which is 4 bytes longer, would be too long";
            Err(Error::io("write", main)(io::Error::new(error.kind(), detail)))
        }
        _ => Ok(()),
    }
}

/// Opens a regular file without following a link or waiting on a pipe.
fn open_in_place(path: &Path, write: bool) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(write).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    let file = perform(|| Op::Open, |_| options.open(path))?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
    }
    sys::file::expect_random_reads(&file);
    Ok(file)
}

/// Removes the log if there is one.
pub(super) fn remove_log(path: &Path) -> io::Result<()> {
    match perform(|| Op::RemoveLog, |_| fs::remove_file(path)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// What tells one file from another, whatever their names.
pub(super) fn identity(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

pub(super) fn is_at(path: &Path, file: Option<(u64, u64)>) -> bool {
    file.is_some() && path.symlink_metadata().is_ok_and(|found| found.is_file() && Some(identity(&found)) == file)
}

/// The simulated disk sees a sync announced. These see it made, on files that refuse one.
#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_sync_of_a_file_or_a_folder_reaches_the_kernel() {
        let disk = Disk::new(File::open("/dev/null").unwrap(), Role::Main, "/proc/null".into(), true);
        for outcome in [disk.sync(Barrier::NewFile), disk.sync_folder(Barrier::NewName)] {
            assert_eq!(outcome.unwrap_err().io_kind(), Some(io::ErrorKind::InvalidInput));
        }
    }
}
