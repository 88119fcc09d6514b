//! The locks that are part of the file format.
//!
//! They belong to the open file, not the process, so two handles in one process exclude each other
//! and a killed process leaves nothing behind, unless a
//! child that it forked lives on. A mapping keeps its open file alive, so every lock
//! is released explicitly.

use std::fs::File;
use std::io;
use std::ops::Range;

/// The byte of commit 0. Each later commit has the next.
const FIRST_PIN: u64 = 16;
/// Every commit that can have a byte.
pub(crate) const ALL_COMMITS: Range<u64> = 0..i64::MAX as u64 - FIRST_PIN;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lock {
    /// Shared on byte 0, by writers and snapshots. It shuts out a writer of version 0.1.0, which
    /// takes that byte alone and knows nothing of pins.
    Presence,
    /// Shared on byte 1: no fold may happen. It is the only lock that is waited for.
    NoFold,
    /// Exclusive on byte 1: the writer is folding.
    Fold,
    /// Exclusive on byte 2: the one writer.
    Writer,
    /// Exclusive on byte 3: the header names every commit that the writer has acknowledged.
    Published,
    /// Shared on a commit's byte: a snapshot shows it.
    Pin(u64),
    /// Exclusive on the bytes of the commits from the first to before the second: a fold is dropping them.
    Dropping(u64, u64),
    /// Exclusive on byte 0 of the log: a writer is using it.
    Log,
}

impl Lock {
    fn bytes(self) -> Range<u64> {
        match self {
            Self::Presence | Self::Log => 0..1,
            Self::NoFold | Self::Fold => 1..2,
            Self::Writer => 2..3,
            Self::Published => 3..4,
            Self::Pin(commit) => FIRST_PIN + commit..FIRST_PIN + commit + 1,
            Self::Dropping(first, end) => FIRST_PIN + first..FIRST_PIN + end,
        }
    }
}

/// Takes the lock; false if someone else is in the way.
#[cfg(target_os = "linux")]
pub(crate) fn acquire(file: &File, lock: Lock) -> io::Result<bool> {
    let (command, kind) = match lock {
        Lock::NoFold => (libc::F_OFD_SETLKW, libc::F_RDLCK),
        Lock::Presence | Lock::Pin(_) => (libc::F_OFD_SETLK, libc::F_RDLCK),
        _ => (libc::F_OFD_SETLK, libc::F_WRLCK),
    };
    match control(file, command, kind, lock.bytes()) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

/// Releases one lock, or with `None` all of them.
#[cfg(target_os = "linux")]
pub(crate) fn release(file: &File, lock: Option<Lock>) {
    // If this fails, the lock still ends with the file's last descriptor and mapping.
    let _ = control(file, libc::F_OFD_SETLK, libc::F_UNLCK, lock.map_or(0..i64::MAX as u64, Lock::bytes));
}

/// Whether another open file holds an exclusive lock. Some other program's shared one does not count.
pub(crate) fn is_held(file: &File, lock: Lock) -> io::Result<bool> {
    Ok(held_part(file, libc::F_RDLCK, lock.bytes())?.is_some())
}

/// Some run of these commits that another open file pins, not necessarily the first.
pub(crate) fn pinned_run(file: &File, commits: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let part = held_part(file, libc::F_WRLCK, Lock::Dropping(commits.start, commits.end).bytes())?;
    Ok(part.map(|bytes| bytes.start - FIRST_PIN..bytes.end - FIRST_PIN))
}

/// Some run of `bytes` on which another open file is in the way of this kind of lock.
#[cfg(target_os = "linux")]
fn held_part(file: &File, kind: libc::c_int, bytes: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let found = control(file, libc::F_OFD_GETLK, kind, bytes.clone())?;
    // A length of 0 stands for all the bytes that follow.
    let (start, len) = (found.l_start as u64, if found.l_len == 0 { u64::MAX } else { found.l_len as u64 });
    let is_held = found.l_type != libc::F_UNLCK as libc::c_short;
    Ok(is_held.then(|| start.max(bytes.start)..start.saturating_add(len).min(bytes.end)))
}

/// `bytes` is not empty, and ends within an `i64`.
#[cfg(target_os = "linux")]
fn control(file: &File, command: libc::c_int, kind: libc::c_int, bytes: Range<u64>) -> io::Result<libc::flock> {
    use std::os::fd::AsRawFd;
    // SAFETY: `flock` is a C struct of integers, for which zero is valid; `l_pid` must be zero.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    range.l_type = kind as libc::c_short;
    range.l_whence = libc::SEEK_SET as libc::c_short;
    (range.l_start, range.l_len) = (bytes.start as libc::off_t, (bytes.end - bytes.start) as libc::off_t);
    // SAFETY: the descriptor is open, and these commands read and write only the struct, which
    // outlives the call.
    while unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut range) } == -1 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(range)
}

/// With only `flock`, a writer and snapshots exclude each other, so no other lock is needed.
#[cfg(not(target_os = "linux"))]
pub(crate) fn acquire(file: &File, lock: Lock) -> io::Result<bool> {
    let outcome = match lock {
        Lock::Writer | Lock::Log => file.try_lock(),
        Lock::Presence | Lock::NoFold => file.try_lock_shared(),
        _ => Ok(()),
    };
    match outcome {
        Ok(()) => Ok(true),
        Err(std::fs::TryLockError::WouldBlock) => Ok(false),
        Err(std::fs::TryLockError::Error(error)) => Err(error),
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn release(file: &File, lock: Option<Lock>) {
    if matches!(lock, None | Some(Lock::Presence)) {
        let _ = file.unlock();
    }
}

#[cfg(not(target_os = "linux"))]
fn held_part(_: &File, _: impl Sized, _: Range<u64>) -> io::Result<Option<Range<u64>>> {
    Ok(None)
}
