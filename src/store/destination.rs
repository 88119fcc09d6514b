//! Output that gets its name only when it is whole and on disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::Volume;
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

    /// Whether it would replace a volume's file, or another that has taken that one's name.
    pub(crate) fn replaces(&self, volume: &Volume) -> Result<bool> {
        let own = volume.with_main(Disk::identity)?;
        Ok(self.existing.as_ref().is_some_and(|old| (old.dev(), old.ino()) == own || self.path == volume.path()))
    }

    /// Has `write` make a file or folder at the path that it is given and sync it, then moves that into place.
    /// A copy of `source` lets nobody read it who cannot read that.
    pub(crate) fn write(self, source: Option<&Volume>, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let failed = || Error::io("create", &self.path);
        let mut builder = tempfile::Builder::new();
        builder.prefix(".shellarray-").permissions(fs::Permissions::from_mode(0o700));
        let folder = builder.tempdir_in(self.folder()).map_err(failed())?;
        let draft = folder.path().join(self.path.file_name().unwrap_or("draft".as_ref()));
        write(&draft)?;
        if let Some(old) = self.existing.as_ref().filter(|old| old.is_dir() == draft.is_dir()) {
            fs::set_permissions(&draft, old.permissions()).map_err(failed())?;
        }
        if let Some(source) = source {
            let copy = Disk::open_main(&draft, false)?;
            let most = copy.facts()?.mode;
            source.with_main(|main| copy.restrict_like(main))?;
            // Some file systems have no modes.
            let _ = fs::set_permissions(&draft, fs::Permissions::from_mode(copy.facts()?.mode & most & 0o777));
        }
        match &self.existing {
            None => rename::to_new_name(&draft, &self.path),
            Some(old) if old.is_file() && draft.is_file() => fs::rename(&draft, &self.path),
            Some(_) => rename::displace(&draft, &self.path),
        }
        .map_err(failed())?;
        File::open(self.folder()).and_then(|folder| folder.sync_all()).map_err(Error::io("sync", self.folder()))
    }
}
