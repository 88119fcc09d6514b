//! A shard: many chunks in one file, with an index of where they are.

use std::ops::Range;
use std::sync::Arc;

use super::{Cell, Chain, Spec, copy_overlap};
use crate::engine::Dtype;
use crate::formats::json::Value;
use crate::formats::source::{Block, indices};

pub(in crate::formats::zarr) struct Shard {
    shape: Vec<usize>,
    pub(in crate::formats::zarr) inner_shape: Vec<usize>,
    pub(in crate::formats::zarr) inner: Arc<Chain>,
    index: Chain,
    index_is_first: bool,
    fill: Vec<u8>,
}

/// The offset and the length of each chunk, and the length of their shard.
pub(in crate::formats::zarr) struct Index(Vec<u8>, u64);

impl Index {
    /// Where a chunk is, unless it is absent.
    pub(in crate::formats::zarr) fn place(&self, number: usize, chain: &Chain) -> Result<Option<(u64, usize)>, String> {
        match [0, 1].map(|which| u64::from_le_bytes(self.0.as_chunks().0[2 * number + which])) {
            [u64::MAX, u64::MAX] => Ok(None),
            [offset, len] if offset.saturating_add(len) > self.1 => Err("its index points past its end".to_owned()),
            [_, len] if len > chain.most() as u64 => Err(chain.too_long(len)),
            [offset, len] => Ok(Some((offset, len as usize))),
        }
    }
}

impl Shard {
    pub(super) fn new(settings: &Value, shape: &[usize], cell: &Cell, depth: usize) -> Result<Self, String> {
        let stated = settings.at("chunk_shape");
        let divides = |inner: &Vec<usize>| {
            inner.len() == shape.len()
                && shape.iter().zip(inner).all(|(len, &side)| side > 0 && len.is_multiple_of(side))
        };
        let inner_shape = stated.wholes().map(|inner| if inner.is_empty() { vec![1] } else { inner }).filter(divides);
        let inner_shape = inner_shape
            .ok_or_else(|| format!("its chunks, {}, do not divide its shards, {shape:?}", stated.brief()))?;
        let inner = Chain::nested(&Spec::list(settings.at("codecs"))?, &inner_shape, cell, depth + 1)?
            .within_limit(&inner_shape)?;
        let count = shape.iter().zip(&inner_shape).map(|(len, side)| len / side).fold(1, usize::saturating_mul);
        let word = Cell::of(&Dtype::of::<u64>(), vec![0xff; 8], false);
        let index =
            Chain::nested(&Spec::list(settings.at("index_codecs"))?, &[count.saturating_mul(2)], &word, depth + 1)?;
        if !index.encoded.is_exact {
            return Err("its shards have an index of no fixed size".to_owned());
        }
        Ok(Self {
            shape: shape.to_vec(),
            inner: Arc::new(inner),
            inner_shape,
            index: index.within_limit(shape)?,
            index_is_first: settings.at("index_location").text() == Some("start"),
            fill: cell.fill.clone(),
        })
    }

    pub(super) fn most(&self) -> usize {
        // Each chunk's own bound has room to spare, which many small ones would add up to too much.
        let whole = super::Size {
            most: self.inner.cells.saturating_add(256).saturating_mul(self.index.cells / 16),
            is_exact: false,
        };
        whole.compressed().most.max(self.inner.most()).saturating_add(self.index.most())
    }

    /// Reads the index of a shard of `len` bytes, through a function of an offset and a length.
    pub(in crate::formats::zarr) fn index(
        &self,
        len: u64,
        read: impl FnOnce(u64, usize) -> Result<Vec<u8>, String>,
    ) -> Result<Index, String> {
        let last = len.checked_sub(self.index.most() as u64).ok_or("it is too short to hold its index")?;
        let entries = self.index.decode(read(if self.index_is_first { 0 } else { last }, self.index.most())?);
        entries.map(|entries| Index(entries, len)).map_err(|why| format!("in its index, {why}"))
    }

    /// The number and the cells of each chunk that meets `block`, in a shard that has these cells.
    pub(in crate::formats::zarr) fn chunks(
        &self,
        own: &[Range<usize>],
        block: &[Range<usize>],
    ) -> impl Iterator<Item = (usize, Block)> {
        let axes = 0..self.shape.len();
        let touched = |axis: usize| {
            let (own, block, side) = (&own[axis], &block[axis], self.inner_shape[axis]);
            (block.start.max(own.start) - own.start) / side..(block.end.min(own.end) - own.start).div_ceil(side)
        };
        indices(axes.clone().map(touched).collect(), axes.clone().rev().collect()).map(move |index| {
            let start = |axis: usize| own[axis].start + index[axis] * self.inner_shape[axis];
            let number =
                axes.clone().fold(0, |number, axis| number * (self.shape[axis] / self.inner_shape[axis]) + index[axis]);
            (number, axes.clone().map(|axis| start(axis)..start(axis) + self.inner_shape[axis]).collect())
        })
    }

    /// All of a shard that is in memory.
    pub(super) fn decode(&self, bytes: &[u8], mut out: Vec<u8>) -> Result<Vec<u8>, String> {
        let part = |offset: u64, len: usize| bytes[offset as usize..][..len].to_vec();
        let index = self.index(bytes.len() as u64, |offset, len| Ok(part(offset, len)))?;
        let whole: Block = self.shape.iter().map(|&len| 0..len).collect();
        for (number, cells) in self.chunks(&whole, &whole) {
            let chunk = index
                .place(number, &self.inner)?
                .map(|(offset, len)| self.inner.decode(part(offset, len)))
                .transpose()?;
            copy_overlap((&mut out, &whole), (chunk.as_deref(), &cells), &self.fill);
        }
        Ok(out)
    }
}
