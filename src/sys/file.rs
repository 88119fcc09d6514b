//! File operations that the standard library lacks. The hints do nothing outside Linux.

use std::fs::File;
use std::io::{self, IoSlice};
use std::ops::Range;

use rustix::fs::SeekFrom;
use rustix::process::{Resource, getrlimit};

use crate::pairing::last_where;

/// One positioned write of several buffers, which may be short.
pub(crate) fn write_at(file: &File, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
    check_size_limit(offset + buffers.iter().map(|buffer| buffer.len() as u64).sum::<u64>())?;
    #[cfg(target_os = "linux")]
    return Ok(rustix::io::pwritev(file, buffers, offset)?);
    #[cfg(not(target_os = "linux"))]
    std::os::unix::fs::FileExt::write_at(file, &buffers[0], offset)
}

pub(crate) fn set_len(file: &File, len: u64) -> io::Result<()> {
    check_size_limit(len)?;
    file.set_len(len)
}

/// Going past `ulimit -f` raises `SIGXFSZ`, so refuse before the kernel does.
fn check_size_limit(end: u64) -> io::Result<()> {
    if end > size_limit() { Err(io::Error::from_raw_os_error(libc::EFBIG)) } else { Ok(()) }
}

fn size_limit() -> u64 {
    getrlimit(Resource::Fsize).current.unwrap_or(u64::MAX)
}

/// About the greatest length, up to `cap`, that `file` can have and still be mapped.
pub(crate) fn longest(file: &File, cap: u64) -> u64 {
    let cap = cap.min(size_limit()).min(getrlimit(Resource::As).current.unwrap_or(u64::MAX));
    // Linux refuses to seek past the file system's limit. Nothing else uses the file position.
    last_where(0, cap, |len| rustix::fs::seek(file, SeekFrom::Start(len)).is_ok())
}

/// Gives back the disk under `range`, where the file system can.
pub(crate) fn punch(file: &File, range: Range<u64>) {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::FallocateFlags as Flags;
        let _ = rustix::fs::fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, range.start, range.end - range.start);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, range);
}

/// Starts writing `range` to disk, so that a later sync has less to wait for.
pub(crate) fn start_writeback(file: &File, range: Range<u64>) {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes an open descriptor and integers. Without a wait flag it does not
    // consume a write error, so the next sync still reports one.
    unsafe {
        use std::os::fd::AsRawFd;
        let len = range.end - range.start;
        libc::sync_file_range(file.as_raw_fd(), range.start as _, len as _, libc::SYNC_FILE_RANGE_WRITE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, range);
}

/// Stops reads of `file` from reading ahead.
pub(crate) fn expect_random_reads(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::Random);
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

#[cfg(target_os = "linux")]
const ACCESS_LIST: &str = "system.posix_acl_access";

/// The file's POSIX access control list as the kernel encodes it, if it has more than a mode.
pub(crate) fn access_list(file: &File) -> io::Result<Option<Vec<u8>>> {
    #[cfg(target_os = "linux")]
    {
        use rustix::{fs::fgetxattr, io::Errno};
        let mut list = match fgetxattr(file, ACCESS_LIST, &mut [0u8; 0][..]) {
            Err(Errno::NODATA | Errno::NOTSUP) => return Ok(None),
            // No extended attribute is longer than this.
            found => found.map(|_| vec![0; 64 << 10])?,
        };
        let len = fgetxattr(file, ACCESS_LIST, &mut list[..])?;
        list.truncate(len);
        Ok(Some(list))
    }
    #[cfg(not(target_os = "linux"))]
    file.metadata().map(|_| None)
}

pub(crate) fn set_access_list(file: &File, list: Option<&[u8]>) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return Ok(match list {
        Some(list) => rustix::fs::fsetxattr(file, ACCESS_LIST, list, rustix::fs::XattrFlags::empty()),
        None => rustix::fs::fremovexattr(file, ACCESS_LIST),
    }?);
    #[cfg(not(target_os = "linux"))]
    list.map_or(file.metadata().map(drop), |_| Err(io::ErrorKind::Unsupported.into()))
}

/// What the system now calls an open file, where it can say. The name may be out of date.
pub(crate) fn present_path(file: &File) -> Option<std::path::PathBuf> {
    use std::os::fd::AsRawFd;
    std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).ok()
}

pub(crate) fn is_on_overlay(file: &File) -> bool {
    #[cfg(target_os = "linux")]
    return rustix::fs::fstatfs(file).is_ok_and(|system| system.f_type == libc::OVERLAYFS_SUPER_MAGIC);
    #[cfg(not(target_os = "linux"))]
    file.metadata().is_ok_and(|_| false)
}
