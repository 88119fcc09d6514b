//! Borrowed tiles.

use std::array;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Pod;

use crate::engine::{Block, Engine, Region, points, row_major_strides};
use crate::sys::prefetch_all;

/// A coordinate along one axis: `usize` for an array, `i64` for a grid. It cannot be implemented
/// outside this crate.
///
/// ```
/// use shellarray::{Coordinate, Tile};
///
/// /// For the tiles of arrays and grids alike.
/// fn total(tile: Tile<'_, f32, 2, impl Coordinate>) -> f32 {
///     tile.iter().sum()
/// }
/// ```
pub trait Coordinate: Copy + sealed::FromSigned + 'static {}

impl Coordinate for usize {}
impl Coordinate for i64 {}

mod sealed {
    pub trait FromSigned {
        fn from_signed(x: i64) -> Self;
    }

    impl FromSigned for usize {
        #[inline(always)]
        fn from_signed(x: i64) -> Self {
            x as usize
        }
    }

    impl FromSigned for i64 {
        #[inline(always)]
        fn from_signed(x: i64) -> Self {
            x
        }
    }
}

/// Where a tile is, and which of its cells are in use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame<const D: usize, I> {
    origin: [i64; D],
    pub(super) shape: [usize; D],
    pub(super) sides: [usize; D],
    coordinate: PhantomData<I>,
}

impl<const D: usize, I: Coordinate> Frame<D, I> {
    #[inline(always)]
    pub(super) fn new(block: Block<D>, sides: [usize; D]) -> Self {
        Self { origin: block.start, shape: block.len, sides, coordinate: PhantomData }
    }

    #[inline(always)]
    pub(super) fn position(&self, index: [usize; D]) -> [I; D] {
        array::from_fn(|axis| I::from_signed(self.origin[axis] + index[axis] as i64))
    }

    /// Whether this many cells are the ones in use, as they are of a whole tile or of some of its slices.
    fn is_all_of(&self, cells: usize) -> bool {
        self.shape.iter().product::<usize>() == cells
    }

    pub(super) fn region(&self) -> Region<D> {
        Region { start: self.origin, end: array::from_fn(|axis| self.origin[axis] + self.shape[axis] as i64) }
    }

    #[inline(always)]
    fn offset(&self, index: [usize; D]) -> usize {
        index.into_iter().zip(row_major_strides(self.sides, 1)).map(|(i, stride)| i * stride).sum()
    }

    #[inline(always)]
    fn checked_offset(&self, index: [usize; D]) -> usize {
        let inside = (0..D).all(|axis| index[axis] < self.shape[axis]);
        assert!(inside, "index {index:?} is out of bounds for a tile of shape {:?}", self.shape);
        self.offset(index)
    }

    /// The first index of each row, with its offset.
    #[inline(always)]
    fn rows(self) -> impl Iterator<Item = ([usize; D], usize)> {
        let mut end = self.shape.map(|len| len as i64);
        end[D - 1] = 1;
        points(Region { start: [0; D], end })
            .map(|start| start.map(|i| i as usize))
            .map(move |at| (at, self.offset(at)))
    }

    /// Pairs each cell of each row with its position in the array or grid.
    #[inline(always)]
    fn indexed<R: IntoIterator>(
        self,
        rows: impl Iterator<Item = ([usize; D], R)>,
    ) -> impl Iterator<Item = ([I; D], R::Item)> {
        rows.flat_map(move |(mut at, row)| {
            row.into_iter().enumerate().map(move |(i, cell)| {
                at[D - 1] = i;
                (self.position(at), cell)
            })
        })
    }
}

/// The cells of one tile, borrowed from the mapped file or from the writer's buffer.
///
/// A tile at an array's edge has only the cells inside the shape. It is indexed from its own first
/// cell; `I` is the type of the coordinates that say where that is.
///
/// ```
/// let mut a = shellarray::ShellArray::<u8, 2>::builder().tile([2, 2]).temporary([3, 3])?;
/// a[[2, 1]] = 9;
/// let tile = a.tile_at([2, 1]).unwrap();
/// assert_eq!((tile.origin(), tile.shape(), tile[[0, 1]]), ([2, 0], [1, 2], 9));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Tile<'a, T, const D: usize, I = usize> {
    pub(super) frame: Frame<D, I>,
    pub(super) cells: &'a [T],
}

/// A [`Tile`] whose cells can be changed.
///
/// ```
/// let mut a = shellarray::ShellArray::<usize, 2>::temporary([100, 100])?;
/// a.par_update(|mut tile| tile.indexed_iter_mut().for_each(|([i, j], cell)| *cell = i * j))?;
/// assert_eq!(a[[70, 3]], 210);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct TileMut<'a, T, const D: usize, I = usize> {
    pub(super) frame: Frame<D, I>,
    pub(super) cells: &'a mut [T],
    /// A tile that a step will soon read. Each row asks memory for its share, while the rule computes.
    pub(super) upcoming: &'a [u8],
    /// Set when the tile's position is given out, if a step is finding out whether its rule depends on that.
    pub(super) asked: Option<&'a AtomicBool>,
}

#[inline(always)]
pub(super) fn note(asked: Option<&AtomicBool>) {
    asked.into_iter().for_each(|asked| asked.store(true, Ordering::Relaxed));
}

impl<'a, T: Pod, const D: usize, I: Coordinate> Tile<'a, T, D, I> {
    #[inline(always)]
    pub(crate) fn new(block: Block<D>, sides: [usize; D], bytes: &'a [u8]) -> Self {
        Self { frame: Frame::new(block, sides), cells: bytemuck::cast_slice(bytes) }
    }

    #[inline(always)]
    pub(crate) fn of(engine: &'a Engine, block: Block<D>) -> Self {
        Self::new(block, engine.about().tiling.sides(), engine.tile_bytes(block.tile))
    }

    /// The position of the tile's first cell.
    pub fn origin(&self) -> [I; D] {
        self.frame.position([0; D])
    }

    /// The number of cells on each axis.
    pub fn shape(&self) -> [usize; D] {
        self.frame.shape
    }

    /// All the cells in row-major order, unless the array's edge cuts the tile.
    pub fn as_slice(&self) -> Option<&'a [T]> {
        self.frame.is_all_of(self.cells.len()).then_some(self.cells)
    }

    /// Each run of cells along the last axis, with the index in the tile of its first cell.
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = ([usize; D], &'a [T])> + use<'a, T, D, I> {
        let (cells, len) = (self.cells, self.frame.shape[D - 1]);
        self.frame.rows().map(move |(at, offset)| (at, &cells[offset..][..len]))
    }

    /// The cells in row-major order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &'a T> + use<'a, T, D, I> {
        self.rows().flat_map(|(_, row)| row)
    }

    /// The cells in row-major order, with their positions in the array or grid.
    #[inline]
    pub fn indexed_iter(&self) -> impl Iterator<Item = ([I; D], &'a T)> + use<'a, T, D, I> {
        self.frame.indexed(self.rows())
    }
}

impl<'a, T: Pod, const D: usize, I: Coordinate> TileMut<'a, T, D, I> {
    #[inline(always)]
    pub(crate) fn new(block: Block<D>, sides: [usize; D], cells: &'a mut [T]) -> Self {
        Self { frame: Frame::new(block, sides), cells, upcoming: &[], asked: None }
    }

    /// The same cells, to read.
    pub fn as_tile(&self) -> Tile<'_, T, D, I> {
        note(self.asked);
        Tile { frame: self.frame, cells: self.cells }
    }

    /// The position of the tile's first cell.
    pub fn origin(&self) -> [I; D] {
        self.as_tile().origin()
    }

    /// The number of cells on each axis.
    pub fn shape(&self) -> [usize; D] {
        self.frame.shape
    }

    /// All the cells in row-major order, unless the array's edge cuts the tile.
    pub fn as_slice_mut(&mut self) -> Option<&mut [T]> {
        self.frame.is_all_of(self.cells.len()).then_some(self.cells)
    }

    /// Each run of cells along the last axis, with the index in the tile of its first cell.
    #[inline]
    pub fn rows_mut(&mut self) -> impl Iterator<Item = ([usize; D], &mut [T])> {
        let (mut rest, mut passed, len) = (&mut *self.cells, 0, self.frame.shape[D - 1]);
        let mut upcoming = self.upcoming;
        self.frame.rows().map(move |(at, offset)| {
            prefetch_all(upcoming.split_off(..len * size_of::<T>()).unwrap_or_default());
            let row;
            (row, rest) = std::mem::take(&mut rest)[offset - passed..].split_at_mut(len);
            passed = offset + len;
            (at, row)
        })
    }

    /// The cells in row-major order.
    #[inline]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.rows_mut().flat_map(|(_, row)| row)
    }

    /// The cells in row-major order, with their positions in the array or grid.
    #[inline]
    pub fn indexed_iter_mut(&mut self) -> impl Iterator<Item = ([I; D], &mut T)> {
        note(self.asked);
        self.frame.indexed(self.rows_mut())
    }
}

impl<T, const D: usize, I: Coordinate> Index<[usize; D]> for Tile<'_, T, D, I> {
    type Output = T;

    #[inline]
    fn index(&self, index: [usize; D]) -> &T {
        &self.cells[self.frame.checked_offset(index)]
    }
}

impl<T, const D: usize, I: Coordinate> Index<[usize; D]> for TileMut<'_, T, D, I> {
    type Output = T;

    #[inline]
    fn index(&self, index: [usize; D]) -> &T {
        &self.cells[self.frame.checked_offset(index)]
    }
}

impl<T, const D: usize, I: Coordinate> IndexMut<[usize; D]> for TileMut<'_, T, D, I> {
    #[inline]
    fn index_mut(&mut self, index: [usize; D]) -> &mut T {
        &mut self.cells[self.frame.checked_offset(index)]
    }
}
