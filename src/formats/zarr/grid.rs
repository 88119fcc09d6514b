//! How an array is cut into chunks, and what their files are called.

use std::ops::Range;

use crate::formats::json::Value;

/// The most chunks of different sizes along one axis.
const MAX_CUTS: usize = 1 << 24;

/// Where chunks start along one axis.
pub(super) enum Cuts {
    Every(usize),
    /// From 0, and then the end of the last.
    At(Vec<usize>),
}

impl Cuts {
    /// The chunks that a range, which is not empty, touches.
    pub(super) fn touched(&self, cells: &Range<usize>) -> Range<usize> {
        let chunk = |cell: usize| match self {
            Self::Every(side) => cell / side,
            Self::At(starts) => starts.partition_point(|&start| start <= cell) - 1,
        };
        chunk(cells.start)..chunk(cells.end - 1) + 1
    }

    /// A chunk's cells, which may pass the array's end.
    pub(super) fn cells(&self, chunk: usize) -> Range<usize> {
        match self {
            Self::Every(side) => chunk.saturating_mul(*side)..chunk.saturating_add(1).saturating_mul(*side),
            Self::At(starts) => {
                starts.get(chunk..).and_then(<[_]>::first_chunk).map_or(0..0, |&[start, end]| start..end)
            }
        }
    }

    pub(super) fn longest(&self) -> usize {
        match self {
            Self::Every(side) => *side,
            Self::At(starts) => starts.windows(2).map(|pair| pair[1] - pair[0]).fold(1, usize::max),
        }
    }

    /// A side, or a list of sides, each of which may be a side and a count.
    fn read(sides: &Value, len: usize) -> Option<Self> {
        let Some(sides) = sides.list() else { return sides.whole().filter(|&side| side > 0).map(Self::Every) };
        let mut starts = vec![0usize];
        for item in sides {
            let [side, count]: [usize; 2] =
                item.whole().map(|side| [side, 1]).or_else(|| item.wholes()?.try_into().ok())?;
            (side > 0 && count <= MAX_CUTS - starts.len()).then_some(())?;
            (0..count).try_for_each(|_| starts.last()?.checked_add(side).map(|end| starts.push(end)))?;
        }
        (*starts.last()? >= len).then_some(Self::At(starts))
    }
}

/// The cuts along each axis. An array with no axis is one cell.
pub(super) fn cuts(metadata: &Value, shape: &[u64]) -> Result<Vec<Cuts>, String> {
    let grid = metadata.at("chunk_grid");
    let sides = match grid.at("name").text() {
        None => metadata.at("chunks"),
        Some("regular" | "rectangular") => grid.at("configuration").at("chunk_shape"),
        Some("rectilinear") => grid.at("configuration").at("chunk_shapes"),
        Some(other) => return Err(format!("its chunk grid, {other:?}, is not supported")),
    };
    // zarr-python gives an empty axis chunks of no cells.
    let read =
        |(sides, &len): (&Value, &u64)| if len == 0 { Some(Cuts::Every(1)) } else { Cuts::read(sides, len as usize) };
    let cuts = sides
        .list()
        .filter(|sides| sides.len() == shape.len())
        .and_then(|sides| sides.iter().zip(shape).map(read).collect());
    let cuts: Vec<_> = cuts.ok_or_else(|| format!("its chunks, {}, do not suit shape {shape:?}", sides.brief()))?;
    Ok(if cuts.is_empty() { vec![Cuts::Every(1)] } else { cuts })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Keys {
    /// They start with `c`.
    pub(super) has_prefix: bool,
    pub(super) separator: char,
    pub(super) is_scalar: bool,
}

impl Keys {
    /// With whether the separator is only assumed.
    pub(super) fn read(metadata: &Value, is_scalar: bool) -> Result<(Self, bool), String> {
        let encoding = metadata.at("chunk_key_encoding");
        let (has_prefix, separator) = match encoding.text().or(encoding.at("name").text()) {
            None => (false, metadata.at("dimension_separator")),
            Some(name @ ("default" | "v2")) => (name == "default", encoding.at("configuration").at("separator")),
            Some(other) => return Err(format!("its chunk key encoding, {other:?}, is not supported")),
        };
        let is_assumed = *separator == Value::Null;
        let separator = match separator.text() {
            Some("/") => '/',
            Some(".") => '.',
            None if is_assumed => {
                if has_prefix {
                    '/'
                } else {
                    '.'
                }
            }
            _ => return Err(format!("its separator, {}, is neither . nor /", separator.brief())),
        };
        Ok((Self { has_prefix, separator, is_scalar }, is_assumed && *encoding == Value::Null))
    }

    pub(super) fn of(self, index: &[usize]) -> String {
        let numbers = index.iter().map(usize::to_string).filter(|_| !(self.is_scalar && self.has_prefix));
        let parts: Vec<_> = self.has_prefix.then(|| "c".to_owned()).into_iter().chain(numbers).collect();
        parts.join(self.separator.encode_utf8(&mut [0; 4]))
    }
}

/// The numbers in a key, if it could be a chunk's or lead to one under any encoding.
pub(super) fn numbers_in(key: &str) -> Option<Vec<usize>> {
    key.split(['/', '.']).enumerate().filter(|&part| part != (0, "c")).map(|(_, part)| part.parse().ok()).collect()
}
