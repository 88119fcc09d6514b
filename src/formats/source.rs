//! Anything that cells are copied from, and the loop that copies them a block at a time.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::thread;

use crossbeam::channel;

use super::Progress;
use super::json::Map;
use super::labels::Labels;
use crate::engine::access::read::zeroed;
use crate::engine::{Dtype, Family};
use crate::error::{Error, Result};
use crate::layout::MAX_RANK;

/// The size that blocks aim at.
const BLOCK_BYTES: usize = 8 << 20;
/// The same where little is stored, and a block should hold little besides.
const SPARSE_BLOCK_BYTES: usize = 32 << 10;
/// How many blocks may wait between the reading thread and the writing one.
const QUEUE: usize = 2;

/// A box of a source's cells, counted from its first.
pub(super) type Block = Vec<Range<usize>>;
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[Range<usize>]);

/// Everything about a source but its cells.
pub(super) struct About {
    pub(super) dtype: Dtype,
    pub(super) shape: Vec<usize>,
    /// `Scalar` has shape `[1]`, and keeps that if it becomes a lone array.
    pub(super) family: Family,
    /// The coordinates of the first cell.
    pub(super) origin: Vec<i64>,
    pub(super) fill: Option<Vec<u8>>,
    pub(super) labels: Labels,
    pub(super) provenance: Provenance,
    /// How it was read, for the line that says what was done.
    pub(super) notes: Vec<String>,
    /// The tile that a copy should keep.
    pub(super) tile: Option<Vec<usize>>,
    /// The unit in which the source is best read.
    pub(super) grain: Vec<usize>,
    /// The axes, from the one that varies fastest in a block.
    pub(super) fastest_first: Vec<usize>,
}

/// What kind of file a source is, which tells what its labels are worth.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Provenance {
    /// One with no place for units or a scale.
    Bare,
    Zarr,
    /// Ours. Its labels are as they are stored.
    Stored,
}

impl About {
    pub(super) fn new(dtype: Dtype, shape: Vec<usize>) -> Self {
        let (origin, grain, fastest_first) =
            (vec![0; shape.len()], vec![1; shape.len()], (0..shape.len()).rev().collect());
        Self {
            dtype,
            shape,
            family: Family::Shell,
            origin,
            fill: None,
            labels: Labels::default(),
            provenance: Provenance::Bare,
            notes: Vec::new(),
            tile: None,
            grain,
            fastest_first,
        }
    }

    /// From the shape in a file, which may have no axis.
    pub(super) fn of_stored(dtype: Dtype, shape: &[u64]) -> Self {
        match shape {
            [] => Self { family: Family::Scalar, ..Self::new(dtype, vec![1]) },
            _ => Self::new(dtype, shape.iter().map(|&len| len as usize).collect()),
        }
    }

    pub(super) fn is_scalar(&self) -> bool {
        self.family == Family::Scalar
    }

    pub(super) fn decoded_labels(&self) -> Labels {
        if self.provenance == Provenance::Stored {
            self.labels.clone().decoded(self.dtype.kind)
        } else {
            self.labels.clone()
        }
    }

    /// Its shape and type, and how it was read.
    pub(super) fn summary(&self) -> String {
        let shape = if self.is_scalar() {
            "one cell".to_owned()
        } else {
            Vec::from_iter(self.shape.iter().map(usize::to_string)).join(" x ")
        };
        [format!("{shape} of {}", self.dtype)].into_iter().chain(self.notes.clone()).collect::<Vec<_>>().join("; ")
    }

    /// The size of all the cells, or `u64::MAX` if that is too many to count.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes_of(self.shape.iter().copied()) as u64
    }

    pub(super) fn bytes_of(&self, shape: impl Iterator<Item = usize>) -> usize {
        shape.fold(self.dtype.size(), usize::saturating_mul)
    }

    /// Whether visiting `stored` bytes one piece at a time beats visiting everything.
    pub(super) fn is_sparse(&self, stored: u64) -> bool {
        stored < self.bytes() / 4
    }

    /// A block in the source's own coordinates.
    pub(super) fn place(&self, block: &[Range<usize>]) -> Vec<Range<i64>> {
        moved(block, &self.origin)
    }
}

/// A block whose source's first cell is at `origin`. The source's last cell has coordinates too.
pub(super) fn moved(block: &[Range<usize>], origin: &[i64]) -> Vec<Range<i64>> {
    let shift = |range: &Range<usize>, x: i64| x.wrapping_add(range.start as i64)..x.wrapping_add(range.end as i64);
    block.iter().zip(origin).map(|(range, &x)| shift(range, x)).collect()
}

pub(super) trait Cells: Sync {
    /// Fills `out` with a block that is not empty, little-endian.
    fn read(&self, about: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()>;

    /// If little is stored, visits boxes outside which every cell holds the fill value, and returns true.
    fn occupied(&self, _: &About, _: Visit<'_>) -> Result<bool> {
        Ok(false)
    }
}

pub(super) type Work<'a> = &'a mut dyn FnMut(&Source<'_>, &mut Progress<'_>) -> Result<()>;

/// A group or an archive.
pub(super) trait Members {
    /// The arrays. A Zarr store that is one array has only `""`.
    fn names(&self) -> Vec<String>;

    /// Its own, with those of [nested](super::nested) groups.
    fn attributes(&self) -> Result<Map>;

    fn visit(&self, name: &str, progress: &mut Progress<'_>, work: Work<'_>) -> Result<()>;
}

pub(super) struct Source<'a> {
    pub(super) path: PathBuf,
    pub(super) about: About,
    cells: Box<dyn Cells + 'a>,
}

impl<'a> Source<'a> {
    pub(super) fn new(path: &Path, about: About, cells: impl Cells + 'a) -> Result<Self> {
        let rank = about.shape.len();
        if rank > MAX_RANK {
            return Err(Error::format(path, format!("it has {rank} axes, and the limit is {MAX_RANK}")));
        }
        Ok(Self { path: path.to_owned(), about, cells: Box::new(cells) })
    }

    pub(super) fn read(&self, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        self.cells.read(&self.about, block, out)
    }

    /// Reads the plan's blocks on another thread, and hands each to `write` in order.
    pub(super) fn pump(
        &self,
        plan: &Plan,
        progress: &mut Progress<'_>,
        mut write: impl FnMut(&[Range<usize>], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let size = |block: &Block| self.about.bytes_of(block.iter().map(Range::len));
        let total =
            if plan.chosen.is_some() { plan.blocks().map(|b| size(&b) as u64).sum() } else { self.about.bytes() };
        thread::scope(|scope| {
            let ((send, receive), (give_back, spare)) = (channel::bounded(QUEUE), channel::unbounded::<Vec<u8>>());
            let reader = move || {
                let read = |block: Block| {
                    let len = size(&block);
                    let mut buffer =
                        spare.try_iter().find(|buffer| buffer.len() >= len).map_or_else(|| zeroed(len), Ok)?;
                    self.read(&block, &mut buffer[..len])?;
                    Ok((block, buffer))
                };
                plan.blocks().map(read).try_for_each(|outcome: Result<_>| send.send(outcome).ok())
            };
            let reader = thread::Builder::new().spawn_scoped(scope, reader);
            let reader = reader.map_err(Error::io("start a thread to read", &self.path))?;
            let mut done = 0;
            for outcome in receive {
                let (block, buffer) = outcome?;
                write(&block, &buffer[..size(&block)])?;
                done += size(&block) as u64;
                progress.report(done, total)?;
                let _ = give_back.send(buffer);
            }
            reader.join().map(drop).map_err(|_| Error::format(&self.path, "its decoder failed"))
        })
    }
}

/// How a source is cut into blocks.
pub(super) struct Plan {
    shape: Vec<usize>,
    side: Vec<usize>,
    /// How far before the first cell the first block starts.
    shift: Vec<usize>,
    fastest_first: Vec<usize>,
    /// The blocks to visit, if not all.
    chosen: Option<BTreeSet<Vec<usize>>>,
}

impl Plan {
    /// Blocks made of whole `grain`s, which line up with zero when the first cell is at `origin`.
    /// With `skip`, blocks that hold only the source's fill value may be left out.
    pub(super) fn new(source: &Source<'_>, grain: &[usize], origin: &[i64], skip: bool) -> Result<Self> {
        let about = &source.about;
        let shift: Vec<_> = origin.iter().zip(grain).map(|(x, &side)| x.rem_euclid(side as i64) as usize).collect();
        let sized = |bytes: usize| {
            let mut side = grain.to_vec();
            for &axis in &about.fastest_first {
                let now = about.bytes_of(side.iter().zip(&about.shape).map(|(&side, &len)| side.min(len)));
                let whole = about.shape[axis].saturating_add(shift[axis]).div_ceil(grain[axis]).max(1);
                let count = (bytes / now.max(1)).clamp(1, whole);
                side[axis] *= count;
                if count < whole {
                    break;
                }
            }
            let fastest_first = about.fastest_first.clone();
            Self { shape: about.shape.clone(), side, shift: shift.clone(), fastest_first, chosen: None }
        };
        let (sparse, mut chosen) = (sized(SPARSE_BLOCK_BYTES), BTreeSet::new());
        if skip && source.cells.occupied(about, &mut |part| chosen.extend(sparse.keys(part)))? {
            return Ok(Self { chosen: Some(chosen), ..sparse });
        }
        Ok(sized(BLOCK_BYTES))
    }

    /// Blocks that follow one another in row-major order.
    pub(super) fn in_order(source: &Source<'_>) -> Result<Self> {
        let rank = source.about.shape.len();
        Self::new(source, &vec![1; rank], &vec![0; rank], false)
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.chosen.is_some()
    }

    /// The coordinates, among blocks, of those that meet `part`.
    fn keys(&self, part: &[Range<usize>]) -> impl Iterator<Item = Vec<usize>> + use<> {
        let key = |axis: usize, x: usize| x.saturating_add(self.shift[axis]) / self.side[axis];
        let span = |(axis, part): (usize, &Range<usize>)| {
            if part.is_empty() { 0..0 } else { key(axis, part.start)..key(axis, part.end - 1) + 1 }
        };
        indices(part.iter().enumerate().map(span).collect(), self.fastest_first.clone())
    }

    fn blocks(&self) -> impl Iterator<Item = Block> {
        let keys: Box<dyn Iterator<Item = _>> = match &self.chosen {
            Some(chosen) => Box::new(chosen.iter().cloned()),
            None => Box::new(self.keys(&self.shape.iter().map(|&len| 0..len).collect::<Vec<_>>())),
        };
        let edge = |axis: usize, key: usize| {
            key.saturating_mul(self.side[axis]).saturating_sub(self.shift[axis]).min(self.shape[axis])
        };
        keys.map(move |key| (0..).zip(key).map(|(axis, key)| edge(axis, key)..edge(axis, key + 1)).collect())
    }
}

/// Every index of a box. Only the listed axes vary, the first of them fastest.
pub(super) fn indices(part: Block, fastest_first: Vec<usize>) -> impl Iterator<Item = Vec<usize>> {
    let first = part.iter().map(|range| Some(range.start).filter(|_| !range.is_empty())).collect();
    std::iter::successors(first, move |index: &Vec<usize>| {
        let mut next = index.clone();
        for &axis in &fastest_first {
            next[axis] += 1;
            if next[axis] < part[axis].end {
                return Some(next);
            }
            next[axis] = part[axis].start;
        }
        None
    })
}
