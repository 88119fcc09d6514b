//! Reading a grid.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Index, Range};

use bytemuck::Pod;

use crate::engine::{Engine, Region};
use crate::error::Error;
use crate::face::Tile;

crate::sys::view! {
    /// The reading half of a grid. [`ShellGrid`](crate::ShellGrid) and
    /// [`GridSnapshot`](crate::GridSnapshot) dereference to it.
    ///
    /// Any coordinate can be read, and reading stores nothing.
    ///
    /// ```
    /// use shellarray::{GridRef, ShellGrid};
    ///
    /// fn population(g: &GridRef<u8, 2>) -> usize {
    ///     g.cells().count()
    /// }
    ///
    /// let mut g = ShellGrid::temporary()?;
    /// g[[-7, 7]] = 1;
    /// assert_eq!(population(&g), 1);
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    pub struct GridRef<T, const D: usize> { pub(super) engine: Engine }
}

impl<T: Pod, const D: usize> GridRef<T, D> {
    pub(super) fn new(engine: Engine) -> Self {
        Self { engine, cell: PhantomData }
    }

    /// The cell at `at`: the fill value where nothing was written.
    #[inline(always)]
    pub fn get(&self, at: [i64; D]) -> T {
        self[at]
    }

    /// The cells of a region, row-major.
    ///
    /// # Errors
    /// If a range ends before it starts, or the region is too large for memory.
    pub fn read(&self, region: [Range<i64>; D]) -> Result<Vec<T>, Error> {
        self.engine.read_vec(Region::<D>::signed(&region)?)
    }

    /// [`read`](Self::read) into a buffer of the region's size.
    ///
    /// # Errors
    /// If a range ends before it starts, or `out` has another length.
    pub fn read_into(&self, region: [Range<i64>; D], out: &mut [T]) -> Result<(), Error> {
        self.engine.read(Region::<D>::signed(&region)?, bytemuck::cast_slice_mut(out))
    }

    /// Every `step`-th cell of a region along each axis, row-major, starting with its first.
    ///
    /// # Errors
    /// As for [`read`](Self::read), and if a step is 0.
    pub fn read_strided(&self, region: [Range<i64>; D], step: [usize; D]) -> Result<Vec<T>, Error> {
        Ok(self.engine.read_every(Region::signed(&region)?, step)?.0)
    }

    /// Reads many single cells, overlapping their trips to memory.
    ///
    /// # Errors
    /// If the lengths differ.
    pub fn gather(&self, positions: &[[i64; D]], out: &mut [T]) -> Result<(), Error> {
        self.engine.gather(positions, out, |engine, at| engine.get_signed(at).or_else(|| Some(engine.fill_value())))
    }

    /// The smallest region that holds every cell that differs from the fill value, or `None` if no
    /// cell does. It looks at the stored tiles each time.
    pub fn bounds(&self) -> Option<[Range<i64>; D]> {
        self.engine.bounds().map(|bounds| bounds.ranges())
    }

    /// The cells whose bits differ from the fill value's, with their positions, in storage order.
    pub fn cells(&self) -> impl Iterator<Item = ([i64; D], T)> {
        self.cells_of(self.stored_tiles())
    }

    /// Those of [`cells`](Self::cells) that lie in a region. It costs the lesser of the region's size and
    /// what is stored.
    ///
    /// ```
    /// let mut g = shellarray::ShellGrid::<u8, 2>::temporary()?;
    /// g.extend([([550_000, 5_270_000], 1), ([-3, 4], 2)])?;
    /// assert!(g.cells_in([0..i64::MAX, 0..i64::MAX])?.eq([([550_000, 5_270_000], 1)]));
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a range ends before it starts.
    pub fn cells_in(&self, region: [Range<i64>; D]) -> Result<impl Iterator<Item = ([i64; D], T)>, Error> {
        let inside = Region::<D>::signed(&region)?;
        Ok(self.cells_of(self.tiles_in(region)?).filter(move |&(at, _)| inside.contains(at)))
    }

    /// Those of [`stored_tiles`](Self::stored_tiles) that have a cell in a region, whole.
    ///
    /// # Errors
    /// If a range ends before it starts.
    pub fn tiles_in(&self, region: [Range<i64>; D]) -> Result<impl Iterator<Item = Tile<'_, T, D, i64>>, Error> {
        Ok(self.engine.stored_tiles_in(Region::signed(&region)?).map(|block| Tile::of(&self.engine, block)))
    }

    /// The tile that holds the cell at `at`, or `None` if that is not stored.
    pub fn tile_at(&self, at: [i64; D]) -> Option<Tile<'_, T, D, i64>> {
        self.tiles_in(at.map(|x| x..x.saturating_add(1))).ok()?.next()
    }

    fn cells_of<'a>(&self, tiles: impl Iterator<Item = Tile<'a, T, D, i64>>) -> impl Iterator<Item = ([i64; D], T)> {
        let (fill, cells) = (self.fill_value(), tiles.flat_map(|tile| tile.indexed_iter()));
        cells
            .filter(move |(_, cell)| bytemuck::bytes_of(*cell) != bytemuck::bytes_of(&fill))
            .map(|(at, &cell)| (at, cell))
    }

    crate::face::reader_methods!(i64);
}

impl<T: Pod, const D: usize> Index<[i64; D]> for GridRef<T, D> {
    type Output = T;

    #[inline(always)]
    fn index(&self, at: [i64; D]) -> &T {
        self.engine.get_signed(at).unwrap_or_else(|| self.engine.fill_value())
    }
}

impl<T: Pod, const D: usize> fmt::Debug for GridRef<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.engine.fmt(f)
    }
}
