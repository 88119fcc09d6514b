//! Opening one array of a store, version 2 or 3.

use std::sync::Arc;

use super::attributes;
use super::chunks::Chunks;
use super::codecs::{Cell, Spec};
use super::grid::{self, Cuts, Keys, numbers_in};
use super::store::{Store, join};
use super::types::{self, Stated};
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::error::{Error, Result};
use crate::formats::Progress;
use crate::formats::json::Value;
use crate::formats::labels::decode_base64;
use crate::formats::source::{About, Plan, Provenance, Source};
use crate::layout::MAX_RANK;

/// Strings of any length are all stored at that of the longest.
const MAX_STRING: usize = 1 << 16;
const KNOWN_FIELDS: &str =
    "zarr_format node_type shape data_type chunk_grid chunk_key_encoding fill_value codecs dimension_names";

pub(super) fn open(store: &Arc<Store>, prefix: &str, progress: &mut Progress<'_>) -> Result<Source<'static>> {
    let (path, (metadata, attributes)) = (store.path(prefix), store.node(prefix)?);
    let malformed = |why: String| Error::format(&path, why);
    check_version(&metadata).map_err(malformed)?;
    let shape = metadata.at("shape").wholes::<i64>().filter(|shape| shape.iter().all(|&len| len >= 0));
    let shape = shape.ok_or_else(|| malformed(format!("its shape, {}, is malformed", metadata.at("shape").brief())))?;
    let shape: Vec<_> = shape.into_iter().map(|len| len as u64).collect();
    if shape.len() > MAX_RANK {
        return Err(malformed(format!("it has {} axes, and the limit is {MAX_RANK}", shape.len())));
    }
    let cuts = Arc::new(grid::cuts(&metadata, &shape).map_err(malformed)?);
    let (keys, stored) = survey(store, prefix, &metadata, &shape, &cuts)?;
    let source = |dtype: Dtype, cell: Cell| {
        let specs = Spec::all(&metadata, &cell, cuts.len()).map_err(malformed)?;
        let mut about =
            About { fill: Some(cell.fill.clone()), provenance: Provenance::Zarr, ..About::of_stored(dtype, &shape) };
        let chunks =
            Chunks::new(store.clone(), prefix, keys, cuts.clone(), stored.clone(), specs, cell).map_err(malformed)?;
        about.grain = chunks.grain();
        Source::new(&path, about, chunks)
    };

    let fill = metadata.at("fill_value");
    let (dtype, is_big, strings) = match types::read(&metadata).map_err(malformed)? {
        Stated::Fixed(dtype, is_big) => (dtype, is_big, None),
        Stated::Varying(kind) => {
            // A first pass reads each string as its length.
            let own = if kind == Kind::Bytes {
                decode_base64(fill).map(|bytes| bytes.len())
            } else {
                fill.text().map(|text| text.chars().count())
            };
            let cell = Cell { strings: Some((kind, true)), ..Cell::of(&Dtype::of::<u32>(), vec![0; 4], false) };
            let (lengths, mut longest) = (source(Dtype::of::<u32>(), cell)?, own.unwrap_or(0).max(1));
            progress.phase("measuring the strings");
            lengths.pump(
                &Plan::new(&lengths, &lengths.about.grain, &lengths.about.origin, true)?,
                progress,
                |_, cells| {
                    longest = cells
                        .as_chunks()
                        .0
                        .iter()
                        .map(|&len| u32::from_le_bytes(len) as usize)
                        .fold(longest, usize::max);
                    Ok(())
                },
            )?;
            let dtype = Dtype::scalar(kind, longest * if kind == Kind::Unicode { 4 } else { 1 }, "")
                .filter(|_| longest <= MAX_STRING);
            let too_long = || malformed(format!("it has a string of length {longest}, and the limit is {MAX_STRING}"));
            (dtype.ok_or_else(too_long)?, false, Some((kind, false)))
        }
    };
    let cell = Cell { strings, ..Cell::of(&dtype, types::read_fill(&dtype, fill).map_err(malformed)?, is_big) };
    let mut source = source(dtype, cell)?;
    attributes::import(attributes, &metadata, &mut source.about).map_err(malformed)?;
    Ok(source)
}

/// Version 3 asks a reader to refuse what it does not know, unless that says otherwise.
fn check_version(metadata: &Value) -> Result<(), String> {
    let is_unknown = |(key, value): &(&String, &Value)| {
        let is_harmless =
            *value.at("must_understand") == Value::Bool(false) || value.list() == Some(&[]) || **value == Value::Null;
        !is_harmless && !KNOWN_FIELDS.split(' ').any(|known| known == *key)
    };
    match (metadata.at("zarr_format").whole(), metadata.map().and_then(|map| map.iter().find(is_unknown))) {
        (Some(2), _) | (Some(3), None) => Ok(()),
        (Some(3), Some((key, _))) => Err(format!("its metadata has {key:?}, which is not supported")),
        _ => Err(format!("its zarr_format is {}, and 2 and 3 are known", metadata.at("zarr_format").brief())),
    }
}

/// Looks at every file's name, so that none that holds cells is passed over. It gives how they are named, and
/// the indices of the chunks, end to end, if under a quarter are stored.
fn survey(
    store: &Store,
    prefix: &str,
    metadata: &Value,
    shape: &[u64],
    cuts: &[Cuts],
) -> Result<(Keys, Option<Arc<[usize]>>)> {
    let malformed = |why: String| Error::format(&store.path(prefix), why);
    let (mut keys, mut may_nest) = Keys::read(metadata, shape.is_empty()).map_err(malformed)?;
    let chunks = |(cuts, &len): (&Cuts, &u64)| if len == 0 { 0 } else { cuts.touched(&(0..len as usize)).len() };
    let few = cuts.iter().zip(shape).map(chunks).fold(1, usize::saturating_mul) / 4;
    let (mut found, mut count, mut odd, mut folders) = (Vec::new(), 0, None, vec![String::new()]);
    while let Some(folder) = folders.pop() {
        store.list(&join(prefix, &folder), &mut |name, is_folder| {
            let key = join(&folder, name);
            match numbers_in(&key) {
                Some(index) if is_folder && index.len() <= MAX_RANK => folders.push(key),
                Some(mut index) => {
                    index.resize(if shape.is_empty() { 1 } else { index.len() }, 0);
                    // Version 2 stores were nested before their metadata could say so.
                    if std::mem::take(&mut may_nest) && key.contains('/') {
                        keys.separator = '/';
                    }
                    if index.len() != cuts.len() || keys.of(&index) != key {
                        let expected = keys.of(&vec![0; cuts.len()]);
                        return Err(malformed(format!(
                            "it has a chunk {key:?}, but its metadata names them like {expected:?}"
                        )));
                    }
                    count += 1;
                    found.extend(index.into_iter().filter(|_| count <= few));
                }
                None if name.starts_with(|c: char| c.is_ascii_digit()) && !name.ends_with(".partial") => {
                    odd = Some(key)
                }
                None => {}
            }
            Ok(())
        })?;
    }
    match odd {
        Some(key) if count == 0 => {
            Err(malformed(format!("it has no chunk under the name that its metadata gives, but has {key:?}")))
        }
        _ => Ok((keys, (count <= few && !shape.is_empty()).then(|| found.into()))),
    }
}
