//! Output that gets its name only when it is whole and on disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::seam::{Disk, new_place};
use crate::error::{Error, Result};
use crate::sys::rename;

/// A place that may be written to.
pub(crate) struct Destination {
    /// Absolute and free of links.
    path: PathBuf,
    /// What will be replaced.
    existing: Option<fs::Metadata>,
    /// The writer's lock on a file of any content, held so that it can be replaced.
    _claim: Option<Disk>,
}

impl Destination {
    /// With `overwrite`, it may replace a file, an empty folder, or one that `is_store`.
    pub(crate) fn new(path: &Path, overwrite: bool, is_store: bool) -> Result<Self> {
        let failed = || Error::io("create", path);
        if path.symlink_metadata().is_err() {
            let (folder, name) = new_place(path).map_err(failed())?;
            return Ok(Self { path: folder.join(name), existing: None, _claim: None });
        }
        if !overwrite {
            return Err(failed()(io::Error::new(io::ErrorKind::AlreadyExists, "it already exists")));
        }
        let existing = path.metadata().map_err(failed())?;
        let replaceable_folder = || is_store || path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        if !(existing.is_file() || existing.is_dir() && replaceable_folder()) {
            let path = path.display();
            return Err(Error::invalid(format!(
                "will not replace {path}: it is neither a regular file nor a Zarr store"
            )));
        }
        // A writer would go on committing to a file that has lost its name.
        let claim = existing.is_file().then(|| Disk::open_locked(path)).transpose()?;
        Ok(Self { path: path.canonicalize().map_err(failed())?, existing: Some(existing), _claim: claim })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Takes from a draft the rights that others do not have to its source, as `cp` does.
    pub(crate) fn narrow(draft: &Path, source: &fs::Permissions) -> Result<()> {
        let narrowed =
            |own: fs::Metadata| fs::Permissions::from_mode(own.permissions().mode() & (source.mode() | 0o600) & 0o777);
        let mode = draft.metadata().map(narrowed).map_err(Error::io("create", draft))?;
        // Some file systems have no modes.
        let _ = fs::set_permissions(draft, mode);
        Ok(())
    }

    /// Has `write` make a file or folder at the path that it is given and sync it, then moves that into place.
    pub(crate) fn write(self, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let failed = || Error::io("create", &self.path);
        let folder = TempDir::with_prefix_in(".shellarray-", self.folder()).map_err(failed())?;
        let draft = folder.path().join(self.path.file_name().unwrap_or("draft".as_ref()));
        write(&draft)?;
        match &self.existing {
            None => rename::to_new_name(&draft, &self.path),
            Some(old) => {
                if old.is_dir() == draft.is_dir() {
                    fs::set_permissions(&draft, old.permissions()).map_err(failed())?;
                }
                if old.is_file() && draft.is_file() {
                    fs::rename(&draft, &self.path)
                } else {
                    rename::displace(&draft, &self.path)
                }
            }
        }
        .map_err(failed())?;
        File::open(self.folder()).and_then(|folder| folder.sync_all()).map_err(Error::io("sync", self.folder()))
    }
}
