//! Boxes of cells, and how tiles cut them up.

use std::array;
use std::ops::Range;

use crate::engine::Engine;
use crate::engine::index::LIMIT;
use crate::error::{Error, Result};
use crate::layout::{Tiling, fold_sign, inside, unfold_sign};

/// The cells from `start` up to but not including `end` on every axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region<const D: usize> {
    pub(crate) start: [i64; D],
    pub(crate) end: [i64; D],
}

/// The cells that a region has in one tile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block<const D: usize> {
    pub(crate) tile: [i64; D],
    pub(crate) start: [i64; D],
    pub(crate) len: [usize; D],
    /// The row-major number of `start` in the tile.
    pub(crate) inner: usize,
}

impl<const D: usize> Region<D> {
    /// A region of signed coordinates.
    pub(crate) fn signed(ranges: &[Range<i64>]) -> Result<Self> {
        if ranges.iter().any(|range| range.start > range.end) {
            return Err(Error::invalid(format!("region {ranges:?} ends before it starts")));
        }
        Ok(Self { start: array::from_fn(|axis| ranges[axis].start), end: array::from_fn(|axis| ranges[axis].end) })
    }

    pub(crate) fn ranges(&self) -> [Range<i64>; D] {
        array::from_fn(|axis| self.start[axis]..self.end[axis])
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> [usize; D] {
        array::from_fn(|axis| self.end[axis].abs_diff(self.start[axis]) as usize)
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        (0..D).any(|axis| self.start[axis] >= self.end[axis])
    }

    /// The number of cells, or `usize::MAX` if that is too many to count.
    #[inline(always)]
    pub(crate) fn cells(&self) -> usize {
        self.len().into_iter().fold(1, usize::saturating_mul)
    }

    /// Checks that a buffer of `len` cells matches the region.
    #[inline(always)]
    pub(crate) fn check_buffer(&self, len: usize) -> Result<()> {
        if len == self.cells() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "region {:?} has {} cells, but the buffer's length is {len}",
            self.ranges(),
            self.cells()
        )))
    }

    pub(crate) fn contains(&self, point: [i64; D]) -> bool {
        (0..D).all(|axis| (self.start[axis]..self.end[axis]).contains(&point[axis]))
    }

    /// The cells in both; it may be empty.
    pub(crate) fn overlap(&self, other: &Self) -> Self {
        let start: [i64; D] = array::from_fn(|axis| self.start[axis].max(other.start[axis]));
        Self { start, end: array::from_fn(|axis| self.end[axis].min(other.end[axis]).max(start[axis])) }
    }

    /// The smallest region that holds both.
    pub(crate) fn hull(&self, other: &Self) -> Self {
        Self {
            start: array::from_fn(|axis| self.start[axis].min(other.start[axis])),
            end: array::from_fn(|axis| self.end[axis].max(other.end[axis])),
        }
    }

    /// The tiles that the region touches.
    #[inline(always)]
    pub(crate) fn tiles(&self, tiling: &Tiling) -> Self {
        let start = tiling.split(self.start).0;
        if self.is_empty() {
            return Self { start, end: start };
        }
        Self { start, end: tiling.split(self.end.map(|end| end - 1)).0.map(|last| last + 1) }
    }

    /// The region's cells in a tile that it touches.
    #[inline(always)]
    pub(crate) fn block(&self, tiling: &Tiling, tile: [i64; D]) -> Block<D> {
        let (mut start, mut len, mut inner) = ([0; D], [0; D], 0);
        for axis in 0..D {
            let bits = tiling.side_bits[axis];
            let origin = tile[axis] << bits;
            start[axis] = self.start[axis].max(origin);
            len[axis] = ((self.end[axis] - 1).min(origin | ((1 << bits) - 1)) - start[axis]) as usize + 1;
            inner = (inner << bits) + (start[axis] - origin) as usize;
        }
        Block { tile, start, len, inner }
    }

    /// Every block of the region, in row-major order of tiles.
    #[inline(always)]
    pub(crate) fn blocks(self, tiling: Tiling) -> impl Iterator<Item = Block<D>> + Clone {
        points(self.tiles(&tiling)).map(move |tile| self.block(&tiling, tile))
    }

    /// Calls `visit` with each cell and its place in a buffer with these strides, until it gives `None`.
    #[inline(always)]
    pub(in crate::engine) fn each_cell(
        self,
        strides: [usize; D],
        mut visit: impl FnMut([i64; D], usize) -> Option<()>,
    ) -> Option<()> {
        // The inner loop runs along the last axis that has any length, as a shell's face has on all but one.
        let (axis, mut starts) = ((0..D).rfind(|&axis| self.len()[axis] != 1).unwrap_or(D - 1), self);
        starts.end[axis] = self.end[axis].min(self.start[axis].saturating_add(1));
        for start in points(starts) {
            let first = self.offset_of(start, strides);
            for i in 0..self.len()[axis] {
                visit(
                    array::from_fn(|other| start[other] + if other == axis { i as i64 } else { 0 }),
                    first + i * strides[axis],
                )?;
            }
        }
        Some(())
    }

    /// Where `cell` is in a buffer that holds the region with these strides.
    #[inline(always)]
    pub(crate) fn offset_of(&self, cell: [i64; D], strides: [usize; D]) -> usize {
        (0..D).map(|axis| (cell[axis] - self.start[axis]) as usize * strides[axis]).sum()
    }
}

impl<const D: usize> Block<D> {
    #[inline(always)]
    pub(crate) fn region(&self) -> Region<D> {
        Region { start: self.start, end: array::from_fn(|axis| self.start[axis] + self.len[axis] as i64) }
    }

    /// Those of these slices along the first axis that it has, as if a tile started with them.
    pub(crate) fn slices(mut self, slices: Range<usize>) -> Self {
        (self.start[0], self.len[0]) =
            (self.start[0] + slices.start as i64, self.len[0].min(slices.end) - slices.start);
        self
    }

    /// The start of each run along the last axis, with its row-major number in the tile.
    #[inline(always)]
    pub(crate) fn rows(self, sides: [usize; D]) -> impl Iterator<Item = ([i64; D], usize)> {
        let (mut starts, strides) = (self.region(), row_major_strides(sides, 1));
        starts.end[D - 1] = starts.start[D - 1] + 1;
        points(starts).map(move |start| (start, self.inner + starts.offset_of(start, strides)))
    }
}

/// The points of a region in row-major order.
#[inline(always)]
pub(crate) fn points<const D: usize>(region: Region<D>) -> impl Iterator<Item = [i64; D]> + Clone {
    let (mut next, mut done) = (region.start, region.is_empty());
    std::iter::from_fn(move || {
        if done {
            return None;
        }
        let point = next;
        for axis in (0..D).rev() {
            next[axis] += 1;
            if next[axis] < region.end[axis] {
                return Some(point);
            }
            next[axis] = region.start[axis];
        }
        done = true;
        Some(point)
    })
}

/// The strides of a row-major buffer whose cells are `cell` apart.
#[inline(always)]
pub(crate) fn row_major_strides<const D: usize>(shape: [usize; D], cell: usize) -> [usize; D] {
    let mut strides = [cell; D];
    for axis in (1..D).rev() {
        // Only an empty buffer can have strides this large, and they are never used.
        strides[axis - 1] = strides[axis].wrapping_mul(shape[axis]);
    }
    strides
}

impl Engine {
    /// Every cell of an array, or every cell of the tiles that a grid can have without growing.
    #[inline(always)]
    pub(crate) fn whole<const D: usize>(&self) -> Region<D> {
        let count = |axis: usize| self.shape[axis] as i64;
        if !self.about.signed {
            return Region { start: [0; D], end: array::from_fn(count) };
        }
        let bits = &self.about.tiling.side_bits;
        if self.about.indexed {
            return Region { start: [-LIMIT; D], end: array::from_fn(|axis| LIMIT + (1 << bits[axis])) };
        }
        Region {
            start: array::from_fn(|axis| -(count(axis) / 2) << bits[axis]),
            end: array::from_fn(|axis| ((count(axis) + 1) / 2) << bits[axis]),
        }
    }

    /// A region of an array, checked against its shape.
    #[inline(always)]
    pub(crate) fn region<const D: usize>(&self, ranges: &[Range<usize>; D]) -> Result<Region<D>> {
        if (0..D).any(|axis| ranges[axis].start > ranges[axis].end || ranges[axis].end as u64 > self.shape[axis]) {
            return Err(self.out_of_bounds("region", ranges));
        }
        Ok(Region {
            start: array::from_fn(|axis| ranges[axis].start as i64),
            end: array::from_fn(|axis| ranges[axis].end as i64),
        })
    }

    #[cold]
    pub(crate) fn out_of_bounds(&self, what: &str, place: &dyn std::fmt::Debug) -> Error {
        Error::OutOfBounds { detail: format!("{what} {place:?} is out of bounds for shape {:?}", self.extent()) }
    }

    /// The number of a tile of an array, or `None` for one that a grid has not numbered.
    #[inline(always)]
    pub(in crate::engine) fn tile_number<const D: usize>(&self, tile: [i64; D]) -> Option<u64> {
        let t = match &self.index {
            _ if !self.about.signed => tile.map(|t| t as u64),
            Some(index) => return self.indexed_number(index, tile),
            None => Some(tile.map(fold_sign)).filter(|&t| inside(t, &self.shape))?,
        };
        Some(self.about.layout.number(t))
    }

    /// The tile with this number, which may lie outside an array's shape.
    pub(in crate::engine) fn tile_with_number<const D: usize>(&self, number: u64) -> Option<[i64; D]> {
        match &self.index {
            Some(index) => self.indexed_tile(index, number),
            None => {
                Some(self.about.layout.tile(number)?.map(|t| if self.about.signed { unfold_sign(t) } else { t as i64 }))
            }
        }
    }

    /// The page that holds a tile, and the tile's first byte in it.
    #[inline(always)]
    pub(in crate::engine) fn place_of<const D: usize>(&self, tile: [i64; D]) -> Option<(u64, usize)> {
        self.tile_number(tile).map(|number| self.about.tiling.place_of_tile(number))
    }

    /// A tile's bytes, padding included.
    #[inline(always)]
    pub(crate) fn tile_bytes<const D: usize>(&self, tile: [i64; D]) -> &[u8] {
        self.bytes_at(self.place_of(tile))
    }

    #[inline(always)]
    pub(in crate::engine) fn bytes_at(&self, place: Option<(u64, usize)>) -> &[u8] {
        let pages = self.store.pages();
        &place.map_or(pages.fill(), |(page, start)| &pages.get(page)[start..])[..self.about.tiling.tile_bytes()]
    }

    /// Whether these cells all have the bits of the fill value. At most a page of them.
    #[inline]
    pub(crate) fn is_fill(&self, cells: &[u8]) -> bool {
        *cells == self.store.pages().fill()[..cells.len()]
    }
}
