//! What an import or an export may replace.

use std::path::{Path, PathBuf};

use super::detect::is_zarr;
use crate::error::{Error, Result};
use crate::store::Destination;

/// For a new Zarr store, `members` are the arrays and groups that it will hold.
pub(super) fn destination(path: &Path, overwrite: bool, members: Option<&[String]>) -> Result<Destination> {
    let shown = path.display();
    if let Some(other) = other_node(path, Path::new(""), members.unwrap_or_default()) {
        return Err(Error::invalid(format!(
            "will not replace {shown}: it also holds {other:?}; to add an array to a Zarr group, export to {shown}/NAME with --format zarr"
        )));
    }
    let destination = Destination::new(path, overwrite, is_zarr(path))?;
    if members.is_none() && is_zarr(path) && is_zarr(destination.folder()) {
        return Err(Error::invalid(format!("will not replace {shown} with a file: it is part of a Zarr group")));
    }
    Ok(destination)
}

/// An array or group under `root` that is not among `members`.
fn other_node(root: &Path, under: &Path, members: &[String]) -> Option<PathBuf> {
    let mut nodes = root.join(under).read_dir().ok()?.flatten().filter(|entry| is_zarr(&entry.path()));
    nodes.find_map(|entry| match under.join(entry.file_name()) {
        name if members.iter().any(|member| Path::new(member) == name) => other_node(root, &name, members),
        name => Some(name),
    })
}
