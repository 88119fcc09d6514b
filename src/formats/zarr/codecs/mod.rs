//! The codecs of a chunk. Each knows, before it runs, the most that it may give.
//!
//! One is accepted only if `tests/python/test_zarr_in.py` checks it against zarr-python, bit for bit.

mod bytes;
mod numbers;
mod shard;
mod strings;

use std::array;
use std::ops::Range;

pub(super) use bytes::read_at_most;
use bytes::{Checksum, Compressor};
use numbers::{Filter, Number};
pub(super) use shard::Index;
use shard::Shard;

use crate::engine::access::read::zeroed;
use crate::engine::boxes::copy::copy_box;
use crate::engine::schema::dtype::{Dtype, Kind};
use crate::engine::{row_major_strides, with_rank};
use crate::formats::json::{Value, object};

/// A chunk is decoded whole.
const MAX_CHUNK_BYTES: usize = 2 << 30;
/// The same for strings of any length, whose size is not known beforehand.
const MAX_STRINGS_BYTES: usize = 256 << 20;
const MAX_CODECS: usize = 16;

/// What the codecs know of a cell.
#[derive(Clone)]
pub(super) struct Cell {
    pub(super) fill: Vec<u8>,
    pub(super) kind: Kind,
    /// The bytes that change places in the other byte order, and whether the type says that they have.
    pub(super) lane: usize,
    pub(super) is_big: bool,
    /// For strings of any length: their kind, and whether each is to be read as its length.
    pub(super) strings: Option<(Kind, bool)>,
}

impl Cell {
    pub(super) fn of(dtype: &Dtype, fill: Vec<u8>, is_big: bool) -> Self {
        Self { fill, kind: dtype.kind, lane: dtype.lane(), is_big, strings: None }
    }
}

/// A codec's name and settings.
#[derive(Clone)]
pub(super) struct Spec(String, Value);

impl Spec {
    /// Version 3's list, in the order in which they encode.
    fn list(codecs: &Value) -> Result<Vec<Self>, String> {
        let one = |codec: &Value| {
            Some(Self(codec.text().or(codec.at("name").text())?.to_owned(), codec.at("configuration").clone()))
        };
        let specs: Option<Vec<_>> = codecs.list().and_then(|codecs| codecs.iter().map(one).collect());
        specs.ok_or_else(|| format!("its codecs, {}, are malformed", codecs.brief()))
    }

    /// Those of an array of either version.
    pub(super) fn all(metadata: &Value, cell: &Cell, rank: usize) -> Result<Vec<Self>, String> {
        if metadata.at("zarr_format").whole() != Some(2) {
            return Self::list(metadata.at("codecs"));
        }
        let mut specs = match metadata.at("order").text() {
            Some("C") => Vec::new(),
            Some("F") => vec![Self("transpose".to_owned(), object([("order", "F".into())]))],
            _ => return Err(format!("its order, {}, is neither C nor F", metadata.at("order").brief())),
        };
        specs.retain(|_| rank > 1);
        if cell.strings.is_none() {
            specs.push(Self(
                "bytes".to_owned(),
                object([("endian", if cell.is_big { "big" } else { "little" }.into())]),
            ));
        }
        let filters = metadata.at("filters").list().unwrap_or(std::slice::from_ref(metadata.at("filters")));
        for codec in filters.iter().chain([metadata.at("compressor")]).filter(|&codec| *codec != Value::Null) {
            let name = codec.at("id").text().ok_or_else(|| format!("its codec {} is malformed", codec.brief()))?;
            specs.push(Self(format!("numcodecs.{name}"), codec.clone()));
        }
        Ok(specs)
    }
}

enum Step {
    /// The chunk's shape, where each stored axis belongs in it, and the size of a cell.
    Transpose(Vec<usize>, Vec<usize>, usize),
    Swap(usize),
    Filter(Filter),
    PackBits,
    Shuffle(usize),
    Pco(Number),
    Strings(Cell),
    Shard(Box<Shard>),
    Unpack(Compressor),
    Check(Checksum),
}

/// How many bytes there are at some point of a chain.
#[derive(Clone, Copy)]
struct Size {
    most: usize,
    is_exact: bool,
}

impl Size {
    /// No compressor makes its input much longer.
    fn compressed(self) -> Self {
        Self { most: self.most.saturating_add(self.most / 4 + (128 << 10)), is_exact: false }
    }
}

pub(super) struct Chain {
    /// In the order in which they encode, each with the size of what it takes.
    steps: Vec<(Step, Size)>,
    encoded: Size,
    cells: usize,
}

impl Chain {
    pub(super) fn new(specs: &[Spec], shape: &[usize], cell: &Cell) -> Result<Self, String> {
        let chain = Self::nested(specs, shape, cell, 0)?;
        if chain.as_shard().is_none() { chain.within_limit(shape) } else { Ok(chain) }
    }

    fn within_limit(self, shape: &[usize]) -> Result<Self, String> {
        let is_within =
            self.cells <= MAX_CHUNK_BYTES && self.steps.iter().all(|(_, size)| size.most <= 2 * MAX_CHUNK_BYTES);
        is_within
            .then_some(self)
            .ok_or_else(|| format!("its chunks, of shape {shape:?}, are larger than the limit of 2 GiB"))
    }

    fn nested(specs: &[Spec], shape: &[usize], cell: &Cell, depth: usize) -> Result<Self, String> {
        if specs.len() > MAX_CODECS || depth > 4 {
            return Err(format!("it passes the limit of {MAX_CODECS} codecs, or of 4 levels of shards"));
        }
        let (mut shape, mut cell, mut steps) = (shape.to_vec(), cell.clone(), Vec::new());
        let cells = shape.iter().copied().fold(cell.fill.len(), usize::saturating_mul);
        // Until a codec has made bytes of them, the cells have a shape.
        let (mut size, mut is_array) = (Size { most: cells, is_exact: true }, true);
        for Spec(full_name, settings) in specs {
            let unfit =
                || format!("its codec {full_name:?} cannot be used there, or with the settings {}", settings.brief());
            let (before, item) = (size, cell.fill.len());
            let step = match full_name.strip_prefix("numcodecs.").unwrap_or(full_name) {
                "transpose" if is_array => {
                    let order = match settings.at("order").text() {
                        Some("C") => Some((0..shape.len()).collect()),
                        Some("F") => Some((0..shape.len()).rev().collect()),
                        _ => settings.at("order").wholes().map(|order| if order.is_empty() { vec![0] } else { order }),
                    };
                    let is_whole = |order: &Vec<usize>| {
                        order.len() == shape.len() && (0..shape.len()).all(|axis| order.contains(&axis))
                    };
                    let order = order.filter(is_whole).ok_or_else(unfit)?;
                    let stored = order.iter().map(|&axis| shape[axis]).collect();
                    Step::Transpose(std::mem::replace(&mut shape, stored), order, item)
                }
                "bytes" | "endian" if is_array && cell.strings.is_none() => {
                    is_array = false;
                    match settings.at("endian").text() {
                        Some("big") => Step::Swap(cell.lane),
                        Some("little") | None => continue,
                        _ => return Err(unfit()),
                    }
                }
                "vlen-utf8" | "vlen-bytes" if is_array && cell.strings.is_some() => {
                    (is_array, size) = (false, Size { most: MAX_STRINGS_BYTES, is_exact: false });
                    Step::Strings(cell.clone())
                }
                "sharding_indexed" if is_array => {
                    let shard = Shard::new(settings, &shape, &cell, depth)?;
                    (is_array, size) = (false, Size { most: shard.most(), is_exact: false });
                    Step::Shard(Box::new(shard))
                }
                "pcodec" if size.is_exact => {
                    (is_array, size) = (false, size.compressed());
                    Step::Pco(Number::of(&cell).filter(|number| number.size > 1 && !cell.is_big).ok_or_else(unfit)?)
                }
                // Only writing rounds.
                "bitround" => continue,
                name @ ("delta" | "astype" | "quantize" | "fixedscaleoffset")
                    if size.is_exact && cell.strings.is_none() =>
                {
                    let filter = Filter::new(name, settings, &cell).ok_or_else(unfit)?;
                    size.most = filter.encoded_bytes(size.most).ok_or_else(unfit)?;
                    cell = filter.encoded_cell();
                    Step::Filter(filter)
                }
                "packbits" if full_name != "packbits" && size.is_exact && item == 1 => {
                    size.most = 1 + size.most.div_ceil(8);
                    shape = vec![size.most];
                    Step::PackBits
                }
                // netCDF writes 0 for the size of a cell.
                "shuffle" if !is_array => Step::Shuffle(match settings.at("elementsize").number().unwrap_or(4.0) {
                    0.0 => item,
                    size => size as usize,
                }),
                name if let Some(compressor) = Compressor::named(name).filter(|_| !is_array) => {
                    size = size.compressed();
                    Step::Unpack(compressor)
                }
                name if let Some(checksum) = Checksum::named(name, settings).filter(|_| !is_array) => {
                    size.most = size.most.saturating_add(4);
                    Step::Check(checksum)
                }
                name if Compressor::named(name).is_some() || KNOWN.contains(&name) => return Err(unfit()),
                name => return Err(format!("its codec {name:?} is not supported")),
            };
            steps.push((step, before));
        }
        if is_array {
            return Err("its codecs lack one, such as \"bytes\", that says how cells become bytes".to_owned());
        }
        Ok(Self { steps, encoded: size, cells })
    }

    /// The shard, if that is all that it is. Its chunks can then be read apart.
    pub(super) fn as_shard(&self) -> Option<&Shard> {
        if let [(Step::Shard(shard), _)] = &self.steps[..] { Some(shard) } else { None }
    }

    /// The most bytes that a stored chunk may have.
    pub(super) fn most(&self) -> usize {
        self.encoded.most
    }

    pub(super) fn too_long(&self, len: u64) -> String {
        format!("it has {len} bytes, and its cells can take only {}", self.most())
    }

    /// The cells, row-major and little-endian.
    pub(super) fn decode(&self, mut bytes: Vec<u8>) -> Result<Vec<u8>, String> {
        let check = |bytes: &[u8], size: Size| match bytes.len() {
            len if size.is_exact && len != size.most => {
                Err(format!("it has {len} bytes where there should be {}", size.most))
            }
            _ => Ok(()),
        };
        check(&bytes, self.encoded)?;
        for (step, size) in self.steps.iter().rev() {
            bytes = step.decode(bytes, *size)?;
            check(&bytes, *size)?;
        }
        Ok(bytes)
    }
}

const KNOWN: [&str; 7] = ["transpose", "bytes", "vlen-utf8", "sharding_indexed", "delta", "shuffle", "crc32c"];

fn buffer(len: usize) -> Result<Vec<u8>, String> {
    zeroed(len).map_err(|error| error.to_string())
}

impl Step {
    fn decode(&self, mut bytes: Vec<u8>, size: Size) -> Result<Vec<u8>, String> {
        match self {
            Self::Transpose(shape, order, item) => with_rank!(shape.len(), D => {
                let (mut out, stored) = (buffer(size.most)?, row_major_strides::<D>(array::from_fn(|at| shape[order[at]]), *item));
                let (len, mut from) = (array::from_fn(|axis| shape[axis]), [0; D]);
                order.iter().zip(stored).for_each(|(&axis, stride)| from[axis] = stride);
                copy_box((&mut out, row_major_strides(len, *item)), (&bytes, from), len, *item);
                Ok(out)
            }),
            Self::Swap(lane) => {
                bytes.chunks_exact_mut(*lane).for_each(<[_]>::reverse);
                Ok(bytes)
            }
            Self::Filter(filter) => filter.decode(&bytes, buffer(size.most)?),
            Self::PackBits => {
                let mut out = buffer(size.most)?;
                out.iter_mut().enumerate().for_each(|(at, cell)| *cell = bytes[1 + at / 8] >> (7 - at % 8) & 1);
                Ok(out)
            }
            Self::Shuffle(..=1) => Ok(bytes),
            Self::Shuffle(item) if !bytes.len().is_multiple_of(*item) => {
                Err(format!("it is not whole cells of {item} bytes"))
            }
            Self::Shuffle(item) => {
                let (mut out, count) = (buffer(bytes.len())?, bytes.len() / item);
                if count > 0 {
                    copy_box((&mut out, [1, *item]), (&bytes, [count, 1]), [*item, count], 1);
                }
                Ok(out)
            }
            Self::Pco(number) => number.unpack_pco(&bytes, size.most / number.size),
            Self::Strings(cell) => strings::decode(&bytes, cell, buffer(size.most)?),
            Self::Shard(shard) => shard.decode(&bytes, buffer(size.most)?),
            Self::Unpack(compressor) => compressor.unpack(&bytes, size.most, size.is_exact),
            Self::Check(checksum) => checksum.strip(bytes),
        }
    }
}

/// Copies what one box of cells has in common with another. With no cells, they are all `fill`.
pub(super) fn copy_overlap(to: (&mut [u8], &[Range<usize>]), from: (Option<&[u8]>, &[Range<usize>]), fill: &[u8]) {
    with_rank!(to.1.len(), D => {
        let start: [_; D] = array::from_fn(|axis| to.1[axis].start.max(from.1[axis].start));
        let len: [_; D] = array::from_fn(|axis| to.1[axis].end.min(from.1[axis].end) - start[axis]);
        let place = |cells: &[Range<usize>]| {
            let strides = row_major_strides::<D>(array::from_fn(|axis| cells[axis].len()), fill.len());
            ((0..D).map(|axis| (start[axis] - cells[axis].start) * strides[axis]).sum::<usize>(), strides)
        };
        let (source, (offset, strides)) = (from.0.map(|cells| (cells, place(from.1))), place(to.1));
        let source = source.map_or((fill, [0; D]), |(cells, (offset, strides))| (&cells[offset..], strides));
        copy_box((&mut to.0[offset..], strides), source, len, fill.len());
    });
}
