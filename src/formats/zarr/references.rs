//! Kerchunk's references: a Zarr version 2 group whose chunks are the tiles of a closed file, where they lie.

use std::io::Write;
use std::path::Path;

use super::{attributes, store::join, types};
use crate::any::{AnySnapshot, FileKind};
use crate::engine::schema::dtype::Kind;
use crate::error::{Error, Result};
use crate::formats::json::{Map, Value, object};
use crate::formats::labels::{MASK, encode_base64};
use crate::formats::outgoing::{Outgoing, Subject, check_size};
use crate::formats::source::{About, indices};
use crate::formats::{Format, Progress, cell};
use crate::layout::Tiling;

/// A tile is a request, so an array of many smaller ones is refused.
const LEAST_TILE_BYTES: usize = 4 << 10;
/// Up to this size it is written out as one chunk instead, if it is in a group or has the default tile.
const SMALL_ARRAY_BYTES: u64 = 1 << 20;
/// The most cells of one array's absent tiles that are written out.
const MOST_INLINE_BYTES: usize = 64 << 20;

struct References<'a> {
    out: &'a mut dyn Write,
    path: &'a Path,
    url: Value,
    /// For the consolidated copy.
    metadata: Map,
}

pub(in crate::formats) fn write_references(
    outgoing: &Outgoing<'_>,
    url: &str,
    out: &mut dyn Write,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let path = outgoing.path;
    out.write_all(b"{\"version\": 1, \"refs\": {\n").map_err(Error::io("write", path))?;
    let mut references = References { out, path, url: url.into(), metadata: Map::new() };
    for (name, attributes) in outgoing.groups()? {
        references.describe(join(&name, ".zgroup"), object([("zarr_format", 2.into())]))?;
        references.describe(join(&name, ".zattrs"), Value::Map(attributes))?;
    }
    for name in &outgoing.names {
        let stem = outgoing.axis_stem(name);
        match outgoing.subject {
            Subject::One(array) => references.array(array, (name, &stem), progress),
            Subject::Group(group) => references.array(&group.member(name)?, (name, &stem), progress),
        }?;
    }
    let all = object([("zarr_consolidated_format", 1.into()), ("metadata", Value::Map(references.metadata))]);
    writeln!(out, "\".zmetadata\": {}\n}}}}", Value::from(all.to_string())).map_err(Error::io("write", path))
}

impl References<'_> {
    fn put(&mut self, key: &str, value: &Value) -> Result<()> {
        writeln!(self.out, "{}: {value},", Value::from(key)).map_err(Error::io("write", self.path))
    }

    fn describe(&mut self, key: String, metadata: Value) -> Result<()> {
        self.put(&key, &metadata.to_string().into()).map(|()| drop(self.metadata.insert(key, metadata)))
    }

    fn array(&mut self, array: &AnySnapshot, (name, stem): (&str, &str), progress: &mut Progress<'_>) -> Result<()> {
        let (engine, path) = (&array.engine, self.path);
        let refusal = |why: String| Error::format(path, format!("{}: {why}", engine.title()));
        engine.verify(&mut |done, total| progress.report(done, total))?;
        let (tile, tile_bytes, mut region) = (engine.tile_shape(), engine.about().tiling.tile_bytes(), array.bounds());
        if array.kind() == FileKind::Grid {
            region.iter_mut().zip(&tile).for_each(|(range, &side)| range.start -= range.start.rem_euclid(side as i64));
        }
        let source = array.source(Some(&region), progress)?;
        check_size(array, &source, Format::Zarr, true)?;
        let (about, rank) = (&source.about, array.ndim());
        let counts: Vec<_> = about.shape.iter().zip(&tile).map(|(len, &side)| len.div_ceil(side)).collect();
        let count = counts.iter().fold(1, |all: usize, &count| all.saturating_mul(count));
        let is_inline = tile_bytes < LEAST_TILE_BYTES && count > 1;
        let has_default_tile = || {
            let shape = Vec::from_iter(about.shape.iter().map(|&len| len as u64));
            Tiling::for_shape(&shape, about.dtype.size())
                .is_ok_and(|own| own.side_bits == engine.about().tiling.side_bits)
        };
        if types::describe(&about.dtype).is_none() {
            return Err(refusal(format!("Zarr has no {}", about.dtype)));
        } else if is_inline && !(about.bytes() <= SMALL_ARRAY_BYTES && (engine.name().is_some() || has_default_tile()))
        {
            return Err(refusal(format!(
                "a tile of {tile_bytes} bytes is too small to be worth a request; import it with a --tile of 4 KiB or more"
            )));
        }

        let mut labels = about.decoded_labels();
        let names = attributes::axis_names(labels.axis_names, rank, stem).map_err(refusal)?;
        let fill = mask_of(about, &mut labels.attributes);
        let is_implied = fill.is_some() || is_default(about);
        let metadata = object([
            ("zarr_format", 2.into()),
            ("shape", about.shape[..rank].to_vec().into()),
            ("chunks", if is_inline { &about.shape } else { &tile }[..rank].to_vec().into()),
            ("dtype", about.dtype.numpy_code().into()),
            ("order", "C".into()),
            ("compressor", Value::Null),
            ("filters", Value::Null),
            ("fill_value", fill.unwrap_or(Value::Null)),
        ]);
        self.describe(join(name, ".zarray"), metadata)?;
        self.describe(join(name, ".zattrs"), Value::Map(attributes::export_v2(labels.attributes, names, about)))?;

        let key = |index: &[usize]| join(name, &Vec::from_iter(index.iter().map(usize::to_string)).join("."));
        if is_inline {
            let mut cells = vec![0; about.bytes() as usize];
            array.read(&region, &mut cells)?;
            return self.put(&key(&vec![0; rank]), &inline(&cells));
        }
        let offset = |index: &[usize]| {
            let first = (0..rank).map(|axis| about.origin[axis].wrapping_add((index[axis] * tile[axis]) as i64));
            engine.file_offset(array.address(&first.collect::<Vec<_>>())?)
        };
        let mut absent = count;
        for cells in array.stored_tiles() {
            // A grid may store a tile that holds only the fill value, outside its bounds.
            let along = |axis: usize| {
                let start = cells.get(axis).map_or(0, |range| range.start);
                let index = start.abs_diff(about.origin[axis]) as usize / tile[axis];
                (start >= about.origin[axis] && index < counts[axis]).then_some(index)
            };
            let index: Option<Vec<_>> = (0..tile.len()).map(along).collect();
            let Some((offset, index)) = index.and_then(|index| Some((offset(&index)?, index))) else { continue };
            self.put(&key(&index), &[self.url.clone(), offset.into(), tile_bytes.into()].into())?;
            absent -= 1;
        }
        if is_implied || absent == 0 {
            return Ok(());
        } else if absent.saturating_mul(tile_bytes) > MOST_INLINE_BYTES {
            let fill = about.dtype.format_cell(array.fill_value());
            return Err(refusal(format!(
                "its absent tiles hold {fill}, which Zarr version 2 would mark as missing, and pass the limit of 64 MiB \
                 for writing them out; set its attribute {MASK} to {fill} if that is meant, or export to .zarr"
            )));
        }
        let empty = inline(&array.fill_value().repeat(tile_bytes / about.dtype.size()));
        let all = indices(counts.iter().map(|&count| 0..count).collect(), about.fastest_first.clone());
        all.filter(|index| offset(index).is_none()).try_for_each(|index| self.put(&key(&index), &empty))
    }
}

fn inline(cells: &[u8]) -> Value {
    format!("base64:{}", encode_base64(cells).spelled()).into()
}

/// Xarray takes a version 2 fill value for a mask, so one is given only if it is the mask, or is NaN where there is none.
fn mask_of(about: &About, attributes: &mut Map) -> Option<Value> {
    let (dtype, fill) = (&about.dtype, about.fill.as_deref()?);
    let is_nan = |cell: &[u8]| dtype.kind == Kind::Float && cell::float(cell).is_some_and(f64::is_nan);
    let is_mask = match attributes.get(MASK).map(|mask| types::read_fill(dtype, mask)) {
        Some(mask) => mask.is_ok_and(|mask| mask == fill || (is_nan(&mask) && is_nan(fill))),
        None => is_nan(fill),
    };
    is_mask.then(|| {
        attributes.remove(MASK);
        if is_nan(fill) { "NaN".into() } else { types::describe_fill(dtype, fill) }
    })
}

/// Whether the fill value is what zarr-python reads where none is given.
fn is_default(about: &About) -> bool {
    types::read_fill(&about.dtype, &Value::Null).ok() == about.fill
}
