//! A zip archive, whose entries are checked as they are read.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use zip::ZipArchive;

use crate::error::{Error, Result};

pub(super) struct Archive {
    pub(super) path: PathBuf,
    /// Where entries are unpacked.
    pub(super) folder: PathBuf,
    zip: Mutex<ZipArchive<BufReader<File>>>,
    /// The number of each entry that is a file.
    pub(super) entries: BTreeMap<String, usize>,
}

impl Archive {
    pub(super) fn open(file: File, path: &Path, folder: &Path) -> Result<Self> {
        let zip = ZipArchive::new(BufReader::new(file));
        let zip =
            zip.map_err(|error| Error::format(path, format!("it is not a readable .npz or zip archive: {error}")))?;
        let entry = |index: usize| Some((zip.name_for_index(index)?.ok()?.to_string(), index));
        let is_file = |(name, _): &(String, usize)| !name.ends_with('/') && !name.starts_with("__MACOSX/");
        let entries: BTreeMap<_, _> = (0..zip.len()).filter_map(entry).filter(is_file).collect();
        if ["[Content_Types].xml", "content.xml"].iter().any(|&name| entries.contains_key(name)) {
            return Err(Error::format(path, "it is a spreadsheet or other document: save the sheet as CSV"));
        }
        Ok(Self { path: path.to_owned(), folder: folder.to_owned(), zip: Mutex::new(zip), entries })
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// Lets `work` read an entry, given the size that it claims. Reading to its end checks its checksum.
    pub(super) fn read<R>(&self, index: usize, work: impl FnOnce(&mut dyn Read, u64) -> Result<R>) -> Result<R> {
        let mut zip = self.zip.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = zip.by_index(index);
        let entry = entry
            .map_err(|error| Error::format(&self.path, format!("it is not a readable .npz or zip archive: {error}")))?;
        let claimed = entry.size();
        // One byte more than there should be makes the archive reach the end.
        work(&mut entry.take(claimed.saturating_add(1)), claimed)
    }

    /// Refuses at once to unpack what the disk cannot hold.
    pub(super) fn check_room(&self, bytes: u64) -> Result<()> {
        match rustix::fs::statvfs(&self.folder).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize)) {
            Ok(free) if free < bytes => {
                let why = format!("an entry unpacks to {bytes} bytes, and {} has {free} free", self.folder.display());
                Err(Error::format(&self.path, why))
            }
            _ => Ok(()),
        }
    }
}
