//! Writing a Zarr version 3 store.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};
use zarrs::array::{Array, ArrayBytes};
use zarrs::filesystem::FilesystemStore;

use super::{attributes, subset};
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::{Error, Result};
use crate::formats::source::{About, Plan, Source};
use crate::formats::{Progress, cell};

/// Object stores and Dask want chunks of a few MiB. Where little is stored, a chunk is about a tile.
const CHUNK_BYTES: usize = 2 << 20;
const SPARSE_CHUNK_BYTES: usize = 32 << 10;

/// Writes a store at `draft`, which errors call `path`. Chunks that hold only the fill value get no file.
pub(in crate::formats) fn write(
    source: &Source<'_>,
    (draft, path): (&Path, &Path),
    name: Option<&str>,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let (about, failed) = (&source.about, |why: String| Error::format(path, why));
    let plan = |chunk: &[usize]| Plan::new(source, chunk, &vec![0; chunk.len()], true);
    let mut chunk = chunk_shape(about, SPARSE_CHUNK_BYTES);
    if !plan(&chunk)?.is_sparse() {
        chunk = chunk_shape(about, CHUNK_BYTES);
    }
    let unknown = || failed(format!("Zarr has no {}; export to .npy instead", about.dtype));
    let (data_type, fill) = describe(&about.dtype, about.fill.as_deref().unwrap_or_default()).ok_or_else(unknown)?;
    let (attributes, names) = attributes::export(about).map_err(failed)?;
    let metadata = json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": about.shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 3, "checksum": true}},
        ],
        "attributes": attributes,
        "dimension_names": names,
    });

    let folder = draft.join(name.unwrap_or(""));
    let save = |folder: &Path, metadata: &Value| {
        let file = folder.join("zarr.json");
        fs::write(&file, format!("{metadata:#}\n")).and_then(|()| File::open(file)?.sync_all())
    };
    fs::create_dir_all(&folder).and_then(|()| save(&folder, &metadata)).map_err(Error::io("write", path))?;
    if name.is_some() {
        save(draft, &json!({"zarr_format": 3, "node_type": "group", "attributes": {}}))
            .map_err(Error::io("write", path))?;
    }
    let store = Arc::new(FilesystemStore::new(&folder).map_err(|error| failed(error.to_string()))?);
    let array = Array::open(store, "/").map_err(|error| failed(error.to_string()))?;
    source.pump(&plan(&chunk)?, progress, |block, cells| {
        array.store_array_subset(&subset(block), ArrayBytes::new_flen(cells)).map_err(|error| failed(error.to_string()))
    })?;
    sync_folders(draft).map_err(Error::io("sync", path))
}

/// The tile, with its shortest side doubled until the chunk has about `bytes`.
fn chunk_shape(about: &About, bytes: usize) -> Vec<usize> {
    let mut chunk: Vec<_> = about.grain.iter().zip(&about.shape).map(|(&side, &len)| side.min(len).max(1)).collect();
    while about.bytes_of(chunk.iter().copied()) * 2 <= bytes {
        let growing = (0..chunk.len()).rev().filter(|&axis| chunk[axis] < about.shape[axis]);
        let Some(axis) = growing.min_by_key(|&axis| chunk[axis]) else { break };
        chunk[axis] = about.shape[axis].min(chunk[axis] * 2);
    }
    chunk
}

/// The type and the fill value as Zarr writes them, if it has the type.
fn describe(dtype: &Dtype, fill: &[u8]) -> Option<(Value, Value)> {
    let (bits, half) = (dtype.size() * 8, dtype.size() / 2);
    Some(match dtype.kind {
        Kind::Bool => (json!("bool"), json!(fill[0] != 0)),
        Kind::Signed if bits <= 64 => (json!(format!("int{bits}")), json!(cell::signed(fill) as i64)),
        Kind::Unsigned if bits <= 64 => (json!(format!("uint{bits}")), json!(cell::unsigned(fill) as u64)),
        Kind::Float => (json!(format!("float{bits}")), float(fill)?),
        Kind::Complex => (json!(format!("complex{bits}")), json!([float(&fill[..half])?, float(&fill[half..])?])),
        Kind::Date | Kind::Duration => {
            let name = if dtype.kind == Kind::Date { "numpy.datetime64" } else { "numpy.timedelta64" };
            let unit = dtype.label.trim_start_matches(|c: char| c.is_ascii_digit());
            let factor: u64 = dtype.label[..dtype.label.len() - unit.len()].parse().unwrap_or(1);
            let configuration = json!({"unit": if unit.is_empty() { "generic" } else { unit }, "scale_factor": factor});
            (json!({"name": name, "configuration": configuration}), json!(cell::signed(fill) as i64))
        }
        _ => return None,
    })
}

fn float(bytes: &[u8]) -> Option<Value> {
    let bits = cell::unsigned(bytes);
    Some(match cell::float(bytes)? {
        f64::INFINITY => json!("Infinity"),
        f64::NEG_INFINITY => json!("-Infinity"),
        value if value.is_finite() => json!(value),
        _ if [0x7e00, 0x7fc0_0000, 0x7ff8 << 48].contains(&bits) => json!("NaN"),
        _ => json!(format!("0x{bits:x}")),
    })
}

/// zarrs syncs each chunk, but not the names that lead to it.
fn sync_folders(folder: &Path) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            sync_folders(&entry.path())?;
        }
    }
    File::open(folder)?.sync_all()
}
