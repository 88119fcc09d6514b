//! What an import or an export may replace.

use std::fs;
use std::path::Path;

use super::detect::is_zarr;
use crate::error::{Error, Result};
use crate::store::Destination;

/// `member` is the array that a new Zarr group will hold.
pub(super) fn destination(path: &Path, overwrite: bool, member: Option<&str>) -> Result<Destination> {
    let is_other = |entry: &fs::DirEntry| is_zarr(&entry.path()) && entry.file_name().to_str() != member;
    if let Some(other) = path.read_dir().into_iter().flatten().flatten().find(is_other) {
        let (path, other) = (path.display(), other.file_name());
        return Err(Error::invalid(format!(
            "will not replace {path}: it also holds {other:?}; to add an array to a Zarr group, export to {path}/NAME with --format zarr"
        )));
    }
    Destination::new(path, overwrite, is_zarr(path))
}
