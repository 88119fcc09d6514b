//! Reading an array.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Index, Range};

use bytemuck::Pod;

use super::{Iter, Ranges};
use crate::engine::{Block, Engine, copied};
use crate::error::Error;
use crate::face::{Tile, refuse};

crate::sys::view! {
    /// The reading half of an array. [`ShellArray`](crate::ShellArray) and [`Snapshot`](crate::Snapshot)
    /// dereference to it, and a group lends its members as it, so a function that only reads can take `&ArrayRef<T, D>`.
    ///
    /// Prefer regions, tiles and [`gather`](Self::gather) to a loop over single cells.
    ///
    /// ```
    /// use shellarray::{ArrayRef, ShellArray};
    ///
    /// fn trace(a: &ArrayRef<f64, 2>) -> f64 {
    ///     (0..a.shape()[0]).map(|i| a[[i, i]]).sum()
    /// }
    ///
    /// let mut a = ShellArray::<f64, 2>::temporary([2, 2])?;
    /// a[[1, 1]] = 3.0;
    /// assert_eq!((trace(&a), trace(&*a.snapshot()?)), (3.0, 0.0));
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    pub struct ArrayRef<T, const D: usize> { pub(super) engine: Engine }
}

impl<T: Pod, const D: usize> ArrayRef<T, D> {
    pub(super) fn new(engine: Engine) -> Self {
        Self { engine, cell: PhantomData }
    }

    /// The length of each axis.
    #[inline]
    pub fn shape(&self) -> [usize; D] {
        self.engine.shape()
    }

    /// The number of cells.
    pub fn len(&self) -> usize {
        self.engine.whole::<D>().cells()
    }

    /// Whether any axis has length zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The cell at `index`, or `None` outside the shape.
    #[inline(always)]
    pub fn get(&self, index: [usize; D]) -> Option<&T> {
        self.engine.get(index)
    }

    /// A region from [ranges of any kind](Ranges), whose missing ends are the shape's. The method that is
    /// given it checks its bounds.
    pub fn region(&self, ranges: impl Ranges<D>) -> [Range<usize>; D] {
        ranges.within(self.shape())
    }

    /// The cells of a region, row-major.
    ///
    /// # Errors
    /// If the region is out of bounds, or too large for memory.
    pub fn read(&self, region: [Range<usize>; D]) -> Result<Vec<T>, Error> {
        self.engine.read_vec(self.engine.region(&region)?)
    }

    /// [`read`](Self::read) into a buffer of the region's size.
    ///
    /// # Errors
    /// If the region is out of bounds, or `out` has another length.
    pub fn read_into(&self, region: [Range<usize>; D], out: &mut [T]) -> Result<(), Error> {
        self.engine.read(self.engine.region(&region)?, bytemuck::cast_slice_mut(out))
    }

    /// Every `step`-th cell of a region along each axis, row-major, starting with its first.
    ///
    /// # Errors
    /// If the region is out of bounds, a step is 0, or the result is too large for memory.
    pub fn read_strided(&self, region: [Range<usize>; D], step: [usize; D]) -> Result<Vec<T>, Error> {
        Ok(self.engine.read_every(self.engine.region(&region)?, step)?.0)
    }

    /// Reads many single cells, overlapping their trips to memory.
    ///
    /// # Errors
    /// If the lengths differ or an index is out of bounds. `out` may then be partly written.
    pub fn gather(&self, indices: &[[usize; D]], out: &mut [T]) -> Result<(), Error> {
        self.engine.gather(indices, out, Engine::get)
    }

    /// The cell's number in storage order, or `None` outside the shape. With unit tiles and whole
    /// shells it is r_d of the index.
    #[inline]
    pub fn address(&self, index: [usize; D]) -> Option<u64> {
        self.engine.address(index)
    }

    /// Where the cell's bytes are in the closed file. `None` outside the shape, and where nothing
    /// is stored.
    pub fn file_offset(&self, index: [usize; D]) -> Option<u64> {
        self.engine.file_offset(self.address(index)?)
    }

    /// The cells in row-major order.
    pub fn iter(&self) -> Iter<'_, T, D> {
        Iter::new(self)
    }

    /// The cells in row-major order, with their indices.
    pub fn indexed_iter(&self) -> impl Iterator<Item = ([usize; D], &T)> {
        self.engine.row_major_runs::<D>().flat_map(|(start, run)| {
            bytemuck::cast_slice(run).iter().enumerate().map(move |(i, cell)| {
                let mut index = start.map(|x| x as usize);
                index[D - 1] += i;
                (index, cell)
            })
        })
    }

    /// The cells in storage order, which is the quickest way to visit them all.
    pub fn storage_iter(&self) -> impl Iterator<Item = &T> {
        self.engine.storage_runs::<D>().flat_map(bytemuck::cast_slice)
    }

    /// The cells in storage order, with their indices.
    pub fn indexed_storage_iter(&self) -> impl Iterator<Item = ([usize; D], &T)> {
        self.tiles().flat_map(|tile| tile.indexed_iter())
    }

    /// Every tile in storage order, borrowed. One that was never written holds the fill value.
    pub fn tiles(&self) -> impl Iterator<Item = Tile<'_, T, D>> {
        self.engine.all_tiles(0).map(|block| Tile::of(&self.engine, block))
    }

    /// The tile that holds the cell at `index`, or `None` outside the shape.
    pub fn tile_at(&self, index: [usize; D]) -> Option<Tile<'_, T, D>> {
        Some(Tile::of(&self.engine, self.block_at(index)?))
    }

    pub(super) fn block_at(&self, index: [usize; D]) -> Option<Block<D>> {
        let tiling = &self.engine.about().tiling;
        self.address(index).map(|_| self.engine.whole().block(tiling, tiling.split(index.map(|i| i as i64)).0))
    }

    crate::face::reader_methods!(usize);
}

impl<T: Pod> ArrayRef<T, 2> {
    /// The cells of row `i`.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn row(&self, i: usize) -> Result<Vec<T>, Error> {
        self.read(self.region((i, ..)))
    }

    /// The cells of column `j`.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn column(&self, j: usize) -> Result<Vec<T>, Error> {
        self.read(self.region((.., j)))
    }
}

/// # Panics
/// If the index is out of bounds.
impl<T: Pod, const D: usize> Index<[usize; D]> for ArrayRef<T, D> {
    type Output = T;

    #[inline(always)]
    #[track_caller]
    fn index(&self, index: [usize; D]) -> &T {
        /// One call for all that is rare keeps a caller's closure small enough to be inlined.
        #[cold]
        #[inline(never)]
        #[track_caller]
        fn find<T: Pod, const D: usize>(engine: &Engine, index: [usize; D]) -> &T {
            let Some(cell) = engine.find(index) else { refuse(engine.index_error(index)) };
            cell
        }
        match self.engine.known(index) {
            Some(cell) => cell,
            None => find(&self.engine, copied(&index)),
        }
    }
}

impl<T: Pod, const D: usize> fmt::Debug for ArrayRef<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.engine.fmt(f)
    }
}
