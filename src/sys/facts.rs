//! What `stat` tells of a file, without its times.
//!
//! Since Linux 6.13, asking for a file's times makes its next write record a fine-grained one. That
//! dirties the inode at every commit, and the next sync may then have to write it.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub(crate) struct Facts {
    /// What tells one file from another while both exist, whatever their names.
    pub(crate) identity: (u64, u64),
    pub(crate) len: u64,
    pub(crate) links: u64,
    pub(crate) mode: u32,
    pub(crate) user: u32,
    pub(crate) group: u32,
}

impl Facts {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some(facts) = Self::without_times(file, Path::new(""), rustix::fs::AtFlags::EMPTY_PATH) {
            return Ok(facts);
        }
        file.metadata().map(Self::from)
    }

    /// Of whatever has this name, which is not followed.
    pub(crate) fn at(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some(facts) = Self::without_times(rustix::fs::CWD, path, rustix::fs::AtFlags::SYMLINK_NOFOLLOW) {
            return Ok(facts);
        }
        path.symlink_metadata().map(Self::from)
    }

    pub(crate) fn is_file(&self) -> bool {
        rustix::fs::FileType::from_raw_mode(self.mode as _).is_file()
    }

    /// `None` after any failure, since a sandbox may forbid `statx` alone.
    #[cfg(target_os = "linux")]
    fn without_times(folder: impl std::os::fd::AsFd, path: &Path, flags: rustix::fs::AtFlags) -> Option<Self> {
        use rustix::fs::{StatxFlags as Want, makedev, statx};
        let wanted = Want::TYPE | Want::MODE | Want::NLINK | Want::UID | Want::GID | Want::INO | Want::SIZE;
        let found = statx(folder, path, flags, wanted).ok()?;
        Want::from_bits_retain(found.stx_mask).contains(wanted).then(|| Self {
            identity: (makedev(found.stx_dev_major, found.stx_dev_minor), found.stx_ino),
            len: found.stx_size,
            links: found.stx_nlink.into(),
            mode: found.stx_mode.into(),
            user: found.stx_uid,
            group: found.stx_gid,
        })
    }
}

impl From<Metadata> for Facts {
    fn from(file: Metadata) -> Self {
        let (identity, links) = ((file.dev(), file.ino()), file.nlink());
        Self { identity, len: file.len(), links, mode: file.mode(), user: file.uid(), group: file.gid() }
    }
}
