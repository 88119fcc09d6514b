//! Reading an array of a Zarr store, version 2 or 3.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;
use zarrs::array::{Array, ArrayBytes, ArrayShardedExt};
use zarrs::filesystem::FilesystemStore;

use super::{attributes, subset};
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::{Error, Result};
use crate::formats::choose_member;
use crate::formats::detect::is_zarr;
use crate::formats::source::{About, Cells, Source, Visit};

/// A chunk is decoded whole.
const MAX_CHUNK_BYTES: usize = 2 << 30;
const MAX_METADATA_BYTES: u64 = 64 << 20;
/// How deep groups, and folders of chunks, are followed. Links can make a loop.
const MAX_DEPTH: usize = 16;

struct Chunks {
    path: PathBuf,
    array: Array<FilesystemStore>,
    /// The shape of what each file holds, if the grid is regular.
    file_shape: Option<Vec<usize>>,
}

pub(in crate::formats) fn open(root: &Path, name: Option<&str>) -> Result<Source<'static>> {
    let mut names = Vec::new();
    find_arrays(root, "", 0, &mut names)?;
    if names.is_empty() && !is_zarr(root) {
        let detail = "it is a folder, but not a Zarr store: it has no zarr.json, .zarray or .zgroup";
        return Err(Error::format(root, detail));
    }
    names.sort();
    if names == [""] && name.is_some() {
        return Err(Error::format(root, "it is an array and not a group, so --name does not apply"));
    }
    let member = &names[choose_member(root, &names, name.map(|name| name.trim_matches('/')))?];
    let path = if member.is_empty() { root.to_owned() } else { root.join(member) };
    let malformed = |why: String| Error::format(&path, why);

    let metadata = metadata_of(&path)?;
    let dtype = dtype_of(&metadata).map_err(malformed)?;
    let v2_attributes = read_json(&path.join(".zattrs"))?;
    let store = FilesystemStore::new(path.canonicalize().map_err(Error::io("open", &path))?);
    let store = Arc::new(store.map_err(|error| malformed(error.to_string()))?);
    let array = match metadata["dtype"].as_str().filter(|_| matches!(dtype.kind, Kind::Date | Kind::Duration)) {
        // zarrs knows dates only in version 3, and their bytes are those of integers.
        Some(code) => {
            let mut plain = metadata.clone();
            plain["dtype"] = if code.starts_with('>') { ">i8" } else { "<i8" }.into();
            plain["attributes"] = v2_attributes.unwrap_or(serde_json::json!({}));
            if plain["fill_value"] == "NaT" {
                plain["fill_value"] = i64::MIN.into();
            }
            let plain = serde_json::from_str(&plain.to_string()).map_err(|error| malformed(error.to_string()))?;
            Array::new_with_metadata(store, "/", plain)
        }
        None => Array::open(store, "/"),
    };
    let array = array.map_err(|error| malformed(error.to_string()))?;
    let rank = array.dimensionality();
    let mut about = About::of_stored(dtype, array.shape());
    about.fill = Some(array.fill_value().as_ne_bytes().to_vec()).filter(|fill| fill.len() == about.dtype.size());
    attributes::import(array.attributes().clone(), &metadata["dimension_names"], &mut about).map_err(malformed)?;

    let file_shape = array.chunk_shape_usize(&vec![0; rank]).ok().filter(|_| rank > 0);
    let inner = array.effective_subchunk_shape().map(|shape| shape.iter().map(|side| side.get() as usize).collect());
    about.grain = inner.or(file_shape.clone()).unwrap_or(about.grain);
    let pieces =
        file_shape.iter().flatten().zip(&about.grain).map(|(whole, part)| whole / part).fold(1, usize::saturating_mul);
    if about.bytes_of(about.grain.iter().copied()).max(pieces.saturating_mul(16)) > MAX_CHUNK_BYTES {
        return Err(malformed(format!(
            "its chunks, of shape {:?}, are larger than the limit of 2 GiB",
            file_shape.unwrap_or(about.grain)
        )));
    }
    let regular = metadata["chunk_grid"]["name"].as_str().is_none_or(|name| name == "regular");
    Source::new(&path.clone(), about, Chunks { path, array, file_shape: file_shape.filter(|_| regular) })
}

/// The metadata of an array or of a version 3 group, or null.
fn metadata_of(folder: &Path) -> Result<Value> {
    if let Some(metadata) = read_json(&folder.join("zarr.json"))? {
        return Ok(metadata);
    }
    Ok(read_json(&folder.join(".zarray"))?.unwrap_or_default())
}

fn read_json(path: &Path) -> Result<Option<Value>> {
    match path.metadata().ok().filter(fs::Metadata::is_file) {
        None => Ok(None),
        Some(file) if file.len() > MAX_METADATA_BYTES => {
            Err(Error::format(path, "it is larger than the limit of 64 MiB"))
        }
        Some(_) => serde_json::from_slice(&fs::read(path).map_err(Error::io("read", path))?)
            .map_err(|error| Error::format(path, format!("it is not valid JSON: {error}"))),
    }
}

fn find_arrays(folder: &Path, name: &str, depth: usize, found: &mut Vec<String>) -> Result<()> {
    let metadata = metadata_of(folder)?;
    if !metadata.is_null() && metadata["node_type"] != "group" {
        found.push(name.to_owned());
    } else if depth < MAX_DEPTH {
        for (child, path) in entries(folder)?.into_iter().filter(|(_, path)| is_zarr(path)) {
            find_arrays(&path, format!("{name}/{child}").trim_start_matches('/'), depth + 1, found)?;
        }
    }
    Ok(())
}

fn entries(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let named = |entry: fs::DirEntry| (entry.file_name().to_string_lossy().into_owned(), entry.path());
    folder
        .read_dir()
        .and_then(|entries| entries.map(|entry| entry.map(named)).collect())
        .map_err(Error::io("list", folder))
}

fn dtype_of(metadata: &Value) -> Result<Dtype, String> {
    let stated = metadata.get("data_type").unwrap_or(&metadata["dtype"]);
    let name = stated.as_str().or(stated["name"].as_str()).unwrap_or("");
    let code = name.strip_prefix(['<', '>', '|']);
    if name.contains("string") || name.contains("utf") || code.is_some_and(|code| code.starts_with(['S', 'U', 'O'])) {
        return Err(format!("it holds text or objects ({stated}), which cannot be stored"));
    }
    let spelling = match (code, name.strip_prefix("numpy.")) {
        (Some(code), _) => format!("<{code}"),
        (_, Some(time)) => {
            match (stated["configuration"]["unit"].as_str(), stated["configuration"]["scale_factor"].as_u64()) {
                (None | Some("generic"), _) => time.to_owned(),
                (Some(unit), None | Some(1)) => format!("{time}[{}]", unit.replace('μ', "u")),
                (Some(unit), Some(factor)) => format!("{time}[{factor}{}]", unit.replace('μ', "u")),
            }
        }
        _ => name.to_owned(),
    };
    spelling.parse().map_err(|_| format!("its type, {stated}, is not supported"))
}

impl Chunks {
    /// Collects the indices of the chunks that have files under `folder`.
    fn list(&self, folder: &Path, prefix: &str, found: &mut Vec<Vec<u64>>) -> Result<()> {
        for (name, path) in entries(folder)? {
            let key = format!("{prefix}{name}");
            let index: Vec<u64> = key.split(['/', '.']).filter_map(|part| part.parse().ok()).collect();
            if index.len() == self.array.dimensionality() && self.array.chunk_key(&index).as_str() == key {
                // zarrs would read a broken link as the fill value.
                path.metadata().map_err(Error::io("open the chunk", &path))?;
                found.push(index);
            } else if path.is_dir() && key.matches('/').count() < MAX_DEPTH {
                self.list(&path, &format!("{key}/"), found)?;
            }
        }
        Ok(())
    }
}

impl Cells for Chunks {
    fn read(&self, about: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let failed = |why: String| Error::format_at(&self.path, format!("cells {block:?}"), why);
        let cells = self.array.retrieve_array_subset::<ArrayBytes<'_>>(&subset(&block[..self.array.dimensionality()]));
        let cells = cells
            .map_err(|error| failed(error.to_string()))?
            .into_fixed()
            .map_err(|error| failed(error.to_string()))?;
        if cells.len() != out.len() {
            return Err(failed(format!("they decode to {} bytes instead of {}", cells.len(), out.len())));
        }
        out.copy_from_slice(&cells);
        if about.dtype.kind == Kind::Bool {
            out.iter_mut().for_each(|cell| *cell = (*cell).min(1));
        }
        Ok(())
    }

    fn occupied(&self, about: &About, visit: Visit<'_>) -> Result<bool> {
        let (Some(shape), Some(_)) = (&self.file_shape, &about.fill) else { return Ok(false) };
        let mut found = Vec::new();
        self.list(&self.path, "", &mut found)?;
        if !about.is_sparse(about.bytes_of(shape.iter().copied().chain([found.len()])) as u64) {
            return Ok(false);
        }
        let edge = |axis: usize, index: u64| (index as usize).saturating_mul(shape[axis]).min(about.shape[axis]);
        for index in found {
            visit(
                &(0..).zip(index).map(|(axis, i)| edge(axis, i)..edge(axis, i.saturating_add(1))).collect::<Vec<_>>(),
            );
        }
        Ok(true)
    }
}
