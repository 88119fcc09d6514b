//! One open file, and all that the store does with it.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, IoSlice};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::names::{check_log_name, draft_path, is_at, log_path, new_place, remove};
use super::{Barrier, Op, Role, admit, perform};
use crate::error::{Error, Result};
use crate::sys::lock::{self, Lock};
use crate::sys::{self, Facts, Map};

/// The array's own file, or its log.
pub(in crate::store) struct Disk {
    file: File,
    role: Role,
    /// Absolute and free of symbolic links, so that they lead to the same log.
    path: PathBuf,
    /// A file with no name cannot be opened again, so it is never synced.
    named: bool,
    /// It has some other name now, which is not known.
    astray: bool,
    /// The process that opened it. A forked child shares its locks, and must leave them alone.
    owner: u32,
}

impl Drop for Disk {
    /// A mapping, or a child that is being spawned, would keep the lock after the file is closed.
    fn drop(&mut self) {
        self.unlock(None);
        if self.role == Role::Draft && self.is_in_place().unwrap_or(false) {
            // One that stays is ignored, and the next writer removes it.
            let _ = remove(&self.path, Role::Draft);
        }
    }
}

impl Disk {
    fn new(file: File, role: Role, path: PathBuf, named: bool) -> Self {
        Self { file, role, path, named, astray: false, owner: std::process::id() }
    }

    pub(in crate::store) fn open_main(path: &Path, write: bool) -> Result<Self> {
        let open = || {
            let path = fs::canonicalize(path)?;
            Ok(Self::new(open_in_place(&path, Role::Main, write)?, Role::Main, path, true))
        };
        open().map_err(Error::io(if write { "open for writing" } else { "open" }, path))
    }

    /// Opens a file for writing, with the writer's locks.
    pub(in crate::store) fn open_locked(path: &Path) -> Result<Self> {
        let disk = Self::open_main(path, true)?;
        disk.lock_for_writing()?;
        // Whoever held the lock a moment ago may have been replacing the file.
        if disk.is_in_place()? { Ok(disk) } else { Err(Error::Locked { path: path.to_owned() }) }
    }

    /// A new descriptor for the file, if this one may map something else: on overlayfs, one that was
    /// opened before the first writer maps the lower layer for good.
    pub(in crate::store) fn reopen_on_overlay(&self) -> Result<Option<Self>> {
        if !sys::file::is_on_overlay(&self.file) {
            return Ok(None);
        }
        let again = Self::open_main(&self.path, false)?;
        self.check_in_place().map(|()| Some(again))
    }

    /// A new descriptor, with locks of its own, for a file that has no name.
    pub(in crate::store) fn reopen_unnamed(&self) -> Result<Self> {
        self.check_owner()?;
        let file = perform(|| Op::Open(self.role), |_| File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd())));
        Ok(Self::new(file.map_err(Error::io("open", &self.path))?, self.role, self.path.clone(), false))
    }

    /// Another descriptor with these shared locks. Nothing unlocks it, so they last until every fork has closed it.
    #[cfg(feature = "binding")]
    pub(in crate::store) fn inheritable(&self, locks: &[Lock]) -> Result<File> {
        let copy = File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd()));
        copy.and_then(|copy| locks.iter().try_for_each(|&lock| lock::acquire(&copy, lock).map(drop)).map(|()| copy))
            .map_err(Error::io("lock", &self.path))
    }

    pub(in crate::store) fn lock_for_writing(&self) -> Result<()> {
        let locks = if self.role == Role::Main { &[Lock::Presence, Lock::Writer][..] } else { &[Lock::Log] };
        let refused = || Error::Locked { path: self.path.clone() };
        locks.iter().try_for_each(|&lock| self.lock(lock)?.then_some(()).ok_or_else(refused))
    }

    pub(in crate::store) fn identity(&self) -> Result<(u64, u64)> {
        Ok(self.facts()?.identity)
    }

    /// Whether the file still has the name that it was opened by, if it had one.
    pub(in crate::store) fn is_in_place(&self) -> Result<bool> {
        Ok(!self.named || is_at(&self.path, self.identity()?) || (self.astray && Facts::at(&self.path).is_err()))
    }

    pub(in crate::store) fn check_in_place(&self) -> Result<()> {
        let moved = || Error::io("write", &self.path)(io::Error::other("it was moved or deleted while open"));
        self.is_in_place()?.then_some(()).ok_or_else(moved)
    }

    /// Takes on the name that the file was moved to, if the system can tell it. If not, the file
    /// counts as in place for as long as nothing else has its old name.
    pub(in crate::store) fn follow(&mut self) -> Result<bool> {
        let own = self.identity()?;
        let found = sys::file::present_path(&self.file).filter(|path| is_at(path, own));
        self.astray = found.map(|path| self.path = path).is_none();
        Ok(!self.astray)
    }

    pub(in crate::store) fn check_owner(&self) -> Result<()> {
        check_owner(self.owner, &self.path)
    }

    pub(in crate::store) fn open_log(path: &Path, write: bool) -> io::Result<Self> {
        Ok(Self::new(open_in_place(path, Role::Log, write)?, Role::Log, path.to_owned(), true))
    }

    pub(in crate::store) fn temporary(role: Role) -> Result<Self> {
        let folder = tempfile::env::temp_dir();
        let file = perform(|| Op::Create(role), |_| tempfile::tempfile_in(&folder));
        let file = file.map_err(Error::io("create a temporary file in", &folder))?;
        Ok(Self::new(file, role, folder.join("(temporary array)"), false))
    }

    /// Creates a file that gets its name only once `initialize` has filled it and it is durable.
    pub(in crate::store) fn create_main<R>(
        path: &Path,
        initialize: impl FnOnce(&Self) -> Result<R>,
    ) -> Result<(Self, R)> {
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
        perform(|| Op::Name(Role::Main), |_| Ok(())).map_err(failed())?;
        draft.persist_noclobber(&disk.path).map_err(|refusal| failed()(refusal.error))?;
        disk.sync_folder(Barrier::NewName).inspect_err(|_| drop(fs::remove_file(&disk.path)))?;
        Ok((disk, result))
    }

    /// Creates an empty draft of the log of `main`, in place of whatever has that name, which is
    /// never followed.
    pub(in crate::store) fn create_draft(main: &Self) -> Result<Self> {
        if !main.named {
            return Self::temporary(Role::Log);
        }
        let (path, mut options) = (draft_path(&main.path), OpenOptions::new());
        options.read(true).write(true).create_new(true).mode(0o600);
        let create = || perform(|| Op::Create(Role::Draft), |_| options.open(&path));
        let file = remove(&path, Role::Draft).and_then(|()| create());
        let draft = Self::new(file.map_err(Error::io("create the log", &path))?, Role::Draft, path, true);
        draft.restrict_like(main).and_then(|()| draft.lock_for_writing()).map(|()| draft)
    }

    /// Durably makes a draft the log of `main`. A failure once it has the name is `NeedsReopen`.
    pub(in crate::store) fn make_log_of(&mut self, main: &Self) -> Result<()> {
        if self.role == Role::Draft {
            main.check_in_place()?;
            let (path, folder) = (log_path(&main.path), self.folder()?);
            perform(|| Op::Name(Role::Log), |_| fs::rename(&self.path, &path))
                .map_err(Error::io("create the log", &path))?;
            (self.role, self.path) = (Role::Log, path);
            self.sync_open_folder(&folder, Barrier::LogName)?;
        }
        Ok(())
    }

    /// Lets exactly those read this file who can read `main`, or fewer if its owner or group
    /// cannot be copied.
    pub(in crate::store) fn restrict_like(&self, main: &Self) -> Result<()> {
        let (own, other) = (self.facts()?, main.facts()?);
        let mut list = sys::file::access_list(&main.file).map_err(Error::io("inspect", &main.path))?;
        // The writer must be able to open its own log again.
        let mut mode = other.mode & 0o666 | 0o600;
        if own.user != other.user {
            let _ = std::os::unix::fs::fchown(&self.file, Some(other.user), None);
        }
        if own.group != other.group && std::os::unix::fs::fchown(&self.file, None, Some(other.group)).is_err() {
            (mode, list) = (mode & 0o600, None);
        }
        // With a list, the mode's group bits are its mask, and a new file may inherit its folder's list.
        let same_list = sys::file::access_list(&self.file).is_ok_and(|own| own == list);
        if !same_list && sys::file::set_access_list(&self.file, list.as_deref()).is_err() {
            mode &= 0o600;
        }
        if !same_list || own.mode & 0o777 != mode {
            // Some file systems have no modes; the log then stays as private as it was created.
            let _ = self.file.set_permissions(Permissions::from_mode(mode));
        }
        Ok(())
    }

    pub(in crate::store) fn path(&self) -> &Path {
        &self.path
    }

    pub(in crate::store) fn is_named(&self) -> bool {
        self.named
    }

    pub(in crate::store) fn metadata(&self) -> Result<fs::Metadata> {
        self.file.metadata().map_err(Error::io("inspect", &self.path))
    }

    pub(in crate::store) fn facts(&self) -> Result<Facts> {
        perform(|| Op::Read, |_| Facts::of(&self.file)).map_err(Error::io("inspect", &self.path))
    }

    pub(in crate::store) fn longest(&self, cap: u64) -> u64 {
        sys::file::longest(&self.file, cap)
    }

    /// Reads `len` bytes, or as many as there are.
    pub(in crate::store) fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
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

    pub(in crate::store) fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_gathered(offset, &mut [IoSlice::new(bytes)])
    }

    pub(in crate::store) fn write_gathered(&self, mut offset: u64, mut parts: &mut [IoSlice<'_>]) -> Result<()> {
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

    pub(in crate::store) fn set_len(&self, len: u64) -> Result<()> {
        self.check_owner()?;
        perform(|| Op::SetLen(self.role, len), |_| sys::file::set_len(&self.file, len))
            .map_err(Error::io("resize", &self.path))
    }

    /// Gives back the disk under `range` if possible. Nothing relies on it then reading as zeros.
    pub(in crate::store) fn punch(&self, range: Range<u64>) {
        if !range.is_empty() && self.check_owner().is_ok() && admit(Op::Punch(self.role, range.clone())).is_ok() {
            sys::file::punch(&self.file, range);
        }
    }

    pub(in crate::store) fn start_writeback(&self, range: Range<u64>) {
        if self.named {
            sys::file::start_writeback(&self.file, range);
        }
    }

    /// A failure is `NeedsReopen`: the kernel may have dropped the data, and a retry would succeed.
    pub(in crate::store) fn sync(&self, barrier: Barrier) -> Result<()> {
        if !self.named {
            return Ok(());
        }
        perform(|| Op::Sync(self.role, barrier), |_| self.file.sync_data()).map_err(|error| self.sync_failed(error))
    }

    /// [`sync`](Self::sync) through a reader's descriptor. Where files cannot be synced, as on
    /// squashfs, nothing is waiting to be.
    pub(in crate::store) fn sync_to_show(&self) -> Result<()> {
        match perform(|| Op::Sync(self.role, Barrier::Shown), |_| self.file.sync_data()) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
            outcome => outcome.map_err(Error::io("sync", &self.path)),
        }
    }

    pub(in crate::store) fn sync_folder(&self, barrier: Barrier) -> Result<()> {
        self.sync_open_folder(&self.folder()?, barrier)
    }

    fn folder(&self) -> Result<File> {
        let folder = self.path.parent().unwrap_or(&self.path);
        File::open(folder).map_err(Error::io("open the folder", folder))
    }

    fn sync_open_folder(&self, folder: &File, barrier: Barrier) -> Result<()> {
        perform(|| Op::SyncFolder(barrier), |_| folder.sync_all()).map_err(|error| self.sync_failed(error))
    }

    fn sync_failed(&self, error: io::Error) -> Error {
        Error::NeedsReopen { cause: Some(Box::new(Error::io("sync", &self.path)(error))) }
    }

    /// Makes the first `len` bytes, which exist, readable through `map`.
    pub(in crate::store) fn map(&self, map: &mut Map, len: u64) -> Result<()> {
        perform(|| Op::Map, |_| map.cover(&self.file, len)).map_err(Error::io("map", &self.path))
    }

    /// Takes a lock; false if someone else is in the way.
    pub(in crate::store) fn lock(&self, lock: Lock) -> Result<bool> {
        perform(|| Op::Lock, |_| lock::acquire(&self.file, lock)).map_err(Error::io("lock", &self.path))
    }

    pub(in crate::store) fn unlock(&self, lock: impl Into<Option<Lock>>) {
        if self.check_owner().is_ok() {
            lock::release(&self.file, lock.into());
        }
    }

    /// Whether someone else holds a lock.
    pub(in crate::store) fn is_held(&self, lock: Lock) -> Result<bool> {
        perform(|| Op::Lock, |_| lock::is_held(&self.file, lock)).map_err(Error::io("lock", &self.path))
    }

    /// Some run of these commits that snapshots pin.
    pub(in crate::store) fn pinned_run(&self, commits: Range<u64>) -> Result<Option<Range<u64>>> {
        perform(|| Op::Lock, |_| lock::pinned_run(&self.file, commits.clone())).map_err(Error::io("lock", &self.path))
    }
}

/// Refuses a handle to `path` that the process `owner` opened, if this is another.
pub(in crate::store) fn check_owner(owner: u32, path: &Path) -> Result<()> {
    if owner == std::process::id() {
        return Ok(());
    }
    Err(Error::invalid(format!("{} was opened before a fork, so this process must open it again", path.display())))
}

/// Opens a regular file without following a link or waiting on a pipe.
fn open_in_place(path: &Path, role: Role, write: bool) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(write).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    let file = perform(|| Op::Open(role), |_| options.open(path))?;
    if !Facts::of(&file)?.is_file() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
    }
    sys::file::expect_random_reads(&file);
    Ok(file)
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
