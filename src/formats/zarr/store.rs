//! The files of a store, in a folder or a zip archive. A key is a path with `/` between its parts.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::codecs::read_at_most;
use crate::engine::access::read::zeroed;
use crate::error::{Error, Result};
use crate::formats::archive::Archive;
use crate::formats::json::{self, Value};
use crate::formats::raw;

const MAX_METADATA_BYTES: usize = 64 << 20;

pub(super) enum Store {
    Folder(PathBuf),
    /// With the entries that have been unpacked, one after another, to a scratch file.
    Zip(Archive, Mutex<HashMap<usize, Blob>>),
}

/// Some bytes of a file.
#[derive(Clone)]
pub(super) struct Blob {
    file: Arc<File>,
    start: u64,
    pub(super) len: u64,
}

impl Blob {
    pub(super) fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>, String> {
        let mut bytes = zeroed(len).map_err(|error| error.to_string())?;
        self.file.read_exact_at(&mut bytes, self.start + offset).map(|()| bytes).map_err(|error| error.to_string())
    }
}

pub(super) fn join(prefix: &str, name: &str) -> String {
    if prefix.is_empty() || name.is_empty() { [prefix, name].concat() } else { format!("{prefix}/{name}") }
}

impl Store {
    /// What a message calls a key.
    pub(super) fn path(&self, key: &str) -> PathBuf {
        let (Self::Folder(root) | Self::Zip(Archive { path: root, .. }, _)) = self;
        if key.is_empty() { root.clone() } else { root.join(key) }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        match self {
            Self::Folder(_) => self.path(key).is_file(),
            Self::Zip(archive, _) => archive.entries.contains_key(key),
        }
    }

    /// Visits what is directly under a prefix, saying whether each is a folder.
    pub(super) fn list(&self, prefix: &str, visit: &mut dyn FnMut(&str, bool) -> Result<()>) -> Result<()> {
        let Self::Zip(archive, _) = self else {
            let folder = self.path(prefix);
            return folder.read_dir().map_err(Error::io("list", &folder))?.try_for_each(|entry| {
                let entry = entry.map_err(Error::io("list", &folder))?;
                let is_folder =
                    entry.file_type().is_ok_and(|kind| kind.is_dir() || (kind.is_symlink() && entry.path().is_dir()));
                visit(&entry.file_name().to_string_lossy(), is_folder)
            });
        };
        let (start, mut last) = (if prefix.is_empty() { String::new() } else { format!("{prefix}/") }, None);
        for key in archive.entries.range(start.clone()..).map_while(|(key, _)| key.strip_prefix(&start)) {
            let child = key.split_once('/').map_or((key, false), |(folder, _)| (folder, true));
            if last.replace(child) != Some(child) && !child.0.is_empty() {
                visit(child.0, child.1)?;
            }
        }
        Ok(())
    }

    /// A link that leads nowhere is an error, and not an absent file.
    fn open_file(path: &Path) -> Result<Option<(File, u64)>> {
        match path.metadata() {
            Ok(file) if file.is_file() => Ok(Some((File::open(path).map_err(Error::io("open", path))?, file.len()))),
            Ok(_) => Err(Error::format(path, "it is not a regular file")),
            Err(error) if error.kind() == io::ErrorKind::NotFound && path.symlink_metadata().is_err() => Ok(None),
            Err(error) => Err(Error::io("open", path)(error)),
        }
    }

    /// A file, unless it is absent. `too_long` says what it is if it has more than `most` bytes.
    pub(super) fn read(&self, key: &str, most: usize, too_long: impl Fn(u64) -> Error) -> Result<Option<Vec<u8>>> {
        let path = self.path(key);
        let read = |input: &mut dyn Read, len: u64| match len {
            _ if len > most as u64 => Err(too_long(len)),
            _ => read_at_most(input, len as usize, len as usize).map_err(|why| Error::format(&path, why)),
        };
        match self {
            Self::Folder(_) => Self::open_file(&path)?.map(|(mut file, len)| read(&mut file, len)),
            Self::Zip(archive, _) => archive.entries.get(key).map(|&index| archive.read(index, read)),
        }
        .transpose()
    }

    /// A file to read parts of.
    pub(super) fn open(&self, key: &str) -> Result<Option<Blob>> {
        let path = self.path(key);
        let Self::Zip(archive, unpacked) = self else {
            return Ok(Self::open_file(&path)?.map(|(file, len)| Blob { file: Arc::new(file), start: 0, len }));
        };
        let Some(&index) = archive.entries.get(key) else { return Ok(None) };
        let mut unpacked = unpacked.lock().unwrap_or_else(PoisonError::into_inner);
        if !unpacked.contains_key(&index) {
            let any = unpacked.values().next().map(|blob| blob.file.clone());
            let file = any.map_or_else(|| raw::scratch(&archive.folder).map(Arc::new), Ok)?;
            let start = (&*file).seek(io::SeekFrom::End(0)).map_err(Error::io("unpack", &path))?;
            let len = archive.read(index, |entry, len| {
                archive.check_room(len).and_then(|()| io::copy(entry, &mut &*file).map_err(Error::io("unpack", &path)))
            })?;
            unpacked.insert(index, Blob { file, start, len });
        }
        Ok(unpacked.get(&index).cloned())
    }

    pub(super) fn json(&self, key: &str) -> Result<Option<Value>> {
        let malformed = |why: String| Error::format(&self.path(key), why);
        if !self.has(key) {
            return Ok(None);
        }
        let bytes =
            self.read(key, MAX_METADATA_BYTES, |_| malformed("it is larger than the limit of 64 MiB".to_owned()))?;
        let text = String::from_utf8(bytes.unwrap_or_default()).map_err(|error| error.to_string());
        let value = text.and_then(|text| json::parse(&text));
        value.map(Some).map_err(|why| malformed(format!("it cannot be read as JSON: {why}")))
    }

    /// The metadata and the attributes of the array or group at a prefix. A version 2 group's metadata is null.
    pub(super) fn node(&self, prefix: &str) -> Result<(Value, json::Map)> {
        let (mut metadata, attributes) = match self.json(&join(prefix, "zarr.json"))? {
            Some(metadata) => (metadata, None),
            None => (self.json(&join(prefix, ".zarray"))?.unwrap_or(Value::Null), self.json(&join(prefix, ".zattrs"))?),
        };
        let inner = if let Value::Map(map) = &mut metadata { map.remove("attributes") } else { None };
        match attributes.or(inner) {
            Some(Value::Map(attributes)) => Ok((metadata, attributes)),
            None | Some(Value::Null) => Ok((metadata, json::Map::new())),
            Some(_) => Err(Error::format(&self.path(prefix), "its attributes are not a map")),
        }
    }
}
