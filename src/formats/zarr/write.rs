//! Writing a Zarr version 3 store.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use super::codecs::copy_overlap;
use super::grid::Keys;
use super::store::join;
use super::{attributes, types};
use crate::engine::passes::parallel;
use crate::error::{Error, Result};
use crate::formats::Progress;
use crate::formats::json::{Map, Value, object};
use crate::formats::source::{About, Block, Plan, Source, indices};

/// Object stores and Dask want chunks of a few MiB. Where little is stored, a chunk is about a tile.
const CHUNK_BYTES: usize = 2 << 20;
const SPARSE_CHUNK_BYTES: usize = 32 << 10;

/// The metadata of what has been written, by its path from the top.
pub(in crate::formats) type Nodes = BTreeMap<String, Value>;

fn named(name: &str, configuration: Value) -> Value {
    object([("name", name.into()), ("configuration", configuration)])
}

/// Writes an array at `name` under `draft`, which errors call `path`, and gives its metadata. Chunks that hold only
/// the fill value get no file. An axis with no name is called `dim_0` or the like, after `stem`.
pub(in crate::formats) fn write_array(
    source: &Source<'_>,
    (draft, path): (&Path, &Path),
    (name, stem): (&str, &str),
    progress: &mut Progress<'_>,
) -> Result<Value> {
    let (about, folder, failed) = (&source.about, draft.join(name), |why: String| Error::format(path, why));
    let plan = |chunk: &[usize]| Plan::new(source, chunk, &vec![0; chunk.len()], true);
    let mut chunk = chunk_shape(about, SPARSE_CHUNK_BYTES);
    if !plan(&chunk)?.is_sparse() {
        chunk = chunk_shape(about, CHUNK_BYTES);
    }
    let data_type = types::describe(&about.dtype);
    let data_type = data_type.ok_or_else(|| failed(format!("Zarr has no {}; export to .npy instead", about.dtype)))?;
    let (labels, rank) = (about.decoded_labels(), chunk.len() - usize::from(about.is_scalar()));
    let names = attributes::axis_names(labels.axis_names, rank, stem).map_err(failed)?;
    let fill = about.fill.as_deref().unwrap_or_default();
    let zstd = named("zstd", object([("level", 3.into()), ("checksum", true.into())]));
    let metadata = object([
        ("zarr_format", 3.into()),
        ("node_type", "array".into()),
        ("shape", about.shape[..rank].to_vec().into()),
        ("data_type", data_type),
        ("chunk_grid", named("regular", object([("chunk_shape", chunk[..rank].to_vec().into())]))),
        ("chunk_key_encoding", named("default", object([("separator", "/".into())]))),
        ("fill_value", types::describe_fill(&about.dtype, fill)),
        ("codecs", [named("bytes", object([("endian", "little".into())])), zstd].into()),
        ("attributes", Value::Map(attributes::export(labels.attributes, about))),
        ("dimension_names", names.into()),
    ]);
    save(&folder.join("zarr.json"), &metadata).map_err(Error::io("write", path))?;

    let keys = Keys { has_prefix: true, separator: '/', is_scalar: about.is_scalar() };
    source.pump(&plan(&chunk)?, progress, |block, cells| {
        let touched = block.iter().zip(&chunk).map(|(cells, &side)| cells.start / side..cells.end.div_ceil(side));
        let failure = OnceLock::new();
        parallel::run(
            parallel::threads_for(cells.len()),
            indices(touched.collect(), about.fastest_first.clone()).collect(),
            |index| {
                let own: Block = index.iter().zip(&chunk).map(|(at, side)| at * side..(at + 1) * side).collect();
                let _ = write_chunk(&folder.join(keys.of(&index)), &own, (cells, block), fill)
                    .map_err(|error| failure.set(error));
            },
        );
        failure.into_inner().map_or(Ok(()), Err).map_err(Error::io("write", path))
    })?;
    sync_folders(&folder).map_err(Error::io("sync", path)).map(|()| metadata)
}

fn write_chunk(path: &Path, own: &[Range<usize>], block: (&[u8], &[Range<usize>]), fill: &[u8]) -> io::Result<()> {
    let empty = fill.repeat(own.iter().map(Range::len).product());
    let mut cells = empty.clone();
    copy_overlap((&mut cells, own), (Some(block.0), block.1), fill);
    if cells == empty {
        return Ok(());
    }
    let mut compressor = zstd::bulk::Compressor::new(3)?;
    compressor.include_checksum(true)?;
    write_file(path, &compressor.compress(&cells)?)
}

fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut file = File::create_new(path)?;
    file.write_all(bytes).and_then(|()| file.sync_all())
}

pub(super) fn text_of(metadata: &Value) -> String {
    let mut text = String::new();
    metadata.indented(0, &mut text);
    text + "\n"
}

fn save(path: &Path, metadata: &Value) -> io::Result<()> {
    write_file(path, text_of(metadata).as_bytes())
}

/// A group's own copy of the metadata under it, as zarr-python writes that.
pub(super) fn consolidated(nodes: Nodes) -> Value {
    let listed = |(name, mut node): (String, Value)| {
        if let (true, Value::Map(map)) = (node.at("node_type").text() == Some("group"), &mut node) {
            map.insert("consolidated_metadata".to_owned(), consolidated(Nodes::new()));
        }
        (name, node)
    };
    object([
        ("kind", "inline".into()),
        ("must_understand", false.into()),
        ("metadata", Value::Map(nodes.into_iter().map(listed).collect())),
    ])
}

/// Writes groups, by their paths from `draft`, around the arrays in `nodes`, and adds them to those.
pub(in crate::formats) fn write_group(
    (draft, path): (&Path, &Path),
    groups: BTreeMap<String, Map>,
    nodes: &mut Nodes,
    consolidate: bool,
) -> Result<()> {
    // The top comes last, when all that is under it is known.
    for (name, attributes) in groups.into_iter().rev() {
        let mut metadata = Map::from(
            [("zarr_format", 3.into()), ("node_type", "group".into()), ("attributes", Value::Map(attributes))]
                .map(|(key, value)| (key.to_owned(), value)),
        );
        if consolidate && name.is_empty() {
            metadata.insert("consolidated_metadata".to_owned(), consolidated(nodes.clone()));
        }
        let metadata = Value::Map(metadata);
        let saved = save(&draft.join(join(&name, "zarr.json")), &metadata)
            .and_then(|()| File::open(draft.join(&name))?.sync_all());
        saved.map_err(Error::io("write", path))?;
        nodes.insert(name, metadata);
    }
    Ok(())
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

/// Syncs the names that lead to each file.
fn sync_folders(folder: &Path) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            sync_folders(&entry.path())?;
        }
    }
    File::open(folder)?.sync_all()
}
