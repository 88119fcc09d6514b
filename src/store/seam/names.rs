//! The names of a file and its log.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::{Op, Role, perform};
use crate::error::{Error, Result};
use crate::sys::Facts;

/// Where the log of the file at `main` is.
pub(crate) fn log_path(main: &Path) -> PathBuf {
    main.with_added_extension("wal")
}

/// Where a new log is written. The name is no longer than the log's, and is fixed so that kills
/// leave at most one behind.
pub(in crate::store) fn draft_path(main: &Path) -> PathBuf {
    main.with_added_extension("wa~")
}

/// The folder of a path that need not exist yet, absolute and free of symbolic links, and its name there.
pub(crate) fn new_place(path: &Path) -> io::Result<(PathBuf, &std::ffi::OsStr)> {
    let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    Ok((fs::canonicalize(folder)?, name))
}

/// Refuses a file whose log could not be given its name.
pub(in crate::store) fn check_log_name(main: &Path) -> Result<()> {
    match log_path(main).symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::InvalidFilename => {
            let detail = "the name of its log, which is 4 bytes longer, would be too long";
            Err(Error::io("write", main)(io::Error::new(error.kind(), detail)))
        }
        _ => Ok(()),
    }
}

/// Removes a log or a draft, if there is one.
pub(in crate::store) fn remove(path: &Path, role: Role) -> io::Result<()> {
    match perform(|| Op::Remove(role), |_| fs::remove_file(path)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

pub(in crate::store) fn is_at(path: &Path, file: (u64, u64)) -> bool {
    Facts::at(path).is_ok_and(|found| found.is_file() && found.identity == file)
}
