//! The groups that an export goes into, which must stay true.
//!
//! A group may hold a copy of all the metadata under it. That is taken out before the export gets its name, and put
//! back, brought up to date, afterwards. Readers that find none look at the files, so a crash in between misleads nobody.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::store::{Store, join};
use super::write::{Nodes, consolidated, text_of};
use crate::error::{Error, Result};
use crate::formats::detect::is_zarr;
use crate::formats::json::{Map, Value};

const COPY: &str = "consolidated_metadata";

pub(in crate::formats) struct Parents {
    /// Each group above the export, with the export's path from it.
    groups: Vec<(PathBuf, String)>,
    /// Those whose copies have been taken out, locked against other exports, with their metadata as it was.
    opened: Vec<(File, usize, Map)>,
}

impl Parents {
    /// Those of an absolute path, if a version 3 array can be put there.
    pub(in crate::formats) fn of(path: &Path) -> Result<Self> {
        let mut groups = Vec::new();
        for folder in path.ancestors().skip(1).take_while(|folder| is_zarr(folder)) {
            let metadata = Store::Folder(folder.to_owned()).json("zarr.json")?;
            let what = match metadata.as_ref().map(|metadata| metadata.at("node_type").text()) {
                Some(Some("group")) if !folder.join(".zgroup").exists() => {
                    groups.push((
                        folder.to_owned(),
                        path.strip_prefix(folder).unwrap_or(path).to_string_lossy().into_owned(),
                    ));
                    continue;
                }
                _ if folder.join(".zgroup").exists() => {
                    "a Zarr version 2 group, and exports are version 3; bring the group in with import --group, and export it whole"
                }
                _ => "a Zarr array, which can hold no other",
            };
            return Err(Error::format(folder, format!("it is {what}")));
        }
        Ok(Self { groups, opened: Vec::new() })
    }

    /// The attributes of the group that is at a path, if there is one.
    pub(in crate::formats) fn attributes_at(path: &Path) -> Result<Map> {
        let (metadata, attributes) = Store::Folder(path.to_owned()).node("")?;
        Ok(if matches!(metadata.at("shape"), Value::Null) { attributes } else { Map::new() })
    }

    /// Takes out the copies, just before `nodes` get their name.
    pub(in crate::formats) fn open(&mut self, nodes: &Nodes) -> Result<()> {
        for (which, (folder, name)) in self.groups.iter().enumerate() {
            let lock =
                File::open(folder).and_then(|lock| lock.lock().map(|()| lock)).map_err(Error::io("lock", folder))?;
            let Some(Value::Map(mut metadata)) = Store::Folder(folder.clone()).json("zarr.json")? else { continue };
            let Some(copy) = metadata.get(COPY).and_then(|copy| copy.at("metadata").map()) else { continue };
            nodes
                .get("")
                .map_or(Ok(()), |node| check_axes(copy, name, node))
                .map_err(|why| Error::format(folder, why))?;
            self.opened.push((lock, which, metadata.clone()));
            metadata.remove(COPY);
            replace(folder, metadata)?;
        }
        Ok(())
    }

    /// Puts the copies back: with `nodes`, or as they were if the export failed.
    pub(in crate::formats) fn close(self, nodes: Option<&Nodes>) -> Result<()> {
        self.opened.into_iter().try_for_each(|(_lock, which, mut metadata)| {
            let (folder, name) = &self.groups[which];
            if let Some(nodes) = nodes {
                let mut all = metadata[COPY].at("metadata").map().cloned().unwrap_or_default();
                all.retain(|key, _| {
                    key.strip_prefix(name).is_none_or(|rest| !rest.is_empty() && !rest.starts_with('/'))
                });
                all.extend(nodes.iter().map(|(key, node)| (join(name, key), node.clone())));
                metadata.insert(COPY.to_owned(), consolidated(all));
            }
            replace(folder, metadata)
        })
    }
}

/// Xarray opens a group only if its arrays agree on the length of each axis.
fn check_axes(others: &Map, name: &str, node: &Value) -> Result<(), String> {
    let axes = |node: &Value| -> BTreeMap<String, u64> {
        let names = node.at("dimension_names").texts().unwrap_or_default();
        names.into_iter().zip(node.at("shape").wholes().unwrap_or_default()).collect()
    };
    let (own, parent) = (axes(node), |name: &str| name.rfind('/').map(|end| name[..end].to_owned()));
    for (other, node) in others.iter().filter(|(other, _)| *other != name && parent(other) == parent(name)) {
        if let Some((axis, len)) =
            axes(node).into_iter().find(|(axis, len)| own.get(axis).is_some_and(|own| own != len))
        {
            let own = own[&axis];
            return Err(format!(
                "axis {axis:?} has length {len} in its array {other:?}, and {own} in the export; export a whole group instead"
            ));
        }
    }
    Ok(())
}

fn replace(folder: &Path, metadata: Map) -> Result<()> {
    let path = folder.join("zarr.json");
    let write = || {
        let mut draft = tempfile::Builder::new().prefix(".shellarray-").tempfile_in(folder)?;
        draft.write_all(text_of(&Value::Map(metadata)).as_bytes())?;
        draft.as_file().set_permissions(path.metadata()?.permissions())?;
        draft.as_file().sync_all()?;
        draft.persist(&path)?;
        File::open(folder)?.sync_all()
    };
    write().map_err(Error::io("update", &path))
}
