//! Creating and changing a grid.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, Index, IndexMut, Range};
use std::path::Path;

use bytemuck::Pod;

use super::{GridRef, GridSnapshot};
use crate::engine::{Blueprint, Cover, Edge, Engine, Family, Region, open_or_create};
use crate::error::Error;
use crate::face::{Alone, Builder, Halo, Holder, InGroup, Neighborhood, TileMut, refuse};

/// A `D`-dimensional grid of `T` with no edges, in one file. Only tiles in use take disk or memory.
///
/// It grows in any direction as it is written, and reads as the fill value everywhere else. The
/// reading methods are those of [`GridRef`]. Commits, and what dropping does, are as for
/// [`ShellArray`](crate::ShellArray).
///
/// ```
/// use shellarray::ShellGrid;
///
/// let mut g = ShellGrid::<u8, 2>::temporary()?;
/// g.set([-5, 1_000], 1)?;
/// assert_eq!(g.get([7, -7]), 0);
/// assert_eq!(g.bounds(), Some([-5..-4, 1_000..1_001]));
/// # Ok::<(), shellarray::Error>(())
/// ```
///
/// Any coordinate within ±2^62 can be written, and one past that is [`Error::TooLarge`]. The file's length
/// follows the most tiles that it has stored at once.
///
/// A grid with [whole shells](Builder::whole_shells), or one that version 0.1.0 made, is instead as long as the box
/// around the origin and everything written, so the file system limits its reach. A
/// [copy](crate::GridSnapshot::save_as) of the latter has no such limit.
pub struct ShellGrid<T: Pod, const D: usize, H = Alone> {
    holder: H,
    cell: PhantomData<T>,
}

/// A grid that is borrowed from a [`Group`](crate::Group). It has all of a [`ShellGrid`]'s methods
/// but those that open, commit and close.
///
/// ```
/// let mut g = shellarray::Group::temporary()?;
/// let mut marks: shellarray::GridMut<'_, u8, 2> = g.create_grid("marks")?;
/// marks[[-3, 8]] = 1;
/// g.commit()?;
/// # Ok::<(), shellarray::Error>(())
/// ```
pub type GridMut<'g, T, const D: usize> = ShellGrid<T, D, InGroup<'g>>;

impl<T: Pod, const D: usize> Builder<T, D, ShellGrid<T, D>> {
    pub(crate) fn for_grid(self) -> Result<Blueprint, Error> {
        self.blueprint(&[Family::Grid], [0; D])
    }

    /// [`ShellGrid::create`] with these options.
    ///
    /// # Errors
    /// As there, and if the tile or the type is not valid.
    pub fn create(self, path: impl AsRef<Path>) -> Result<ShellGrid<T, D>, Error> {
        self.for_grid()?.create(Some(path.as_ref())).map(Alone).map(ShellGrid::new)
    }

    /// [`ShellGrid::temporary`] with these options.
    ///
    /// # Errors
    /// As for [`create`](Self::create).
    pub fn temporary(self) -> Result<ShellGrid<T, D>, Error> {
        self.for_grid()?.create(None).map(Alone).map(ShellGrid::new)
    }

    /// [`ShellGrid::open`] with these options.
    ///
    /// # Errors
    /// As there.
    pub fn open(self, path: impl AsRef<Path>) -> Result<ShellGrid<T, D>, Error> {
        self.open_engine(path.as_ref(), &[Family::Grid]).map(Alone).map(ShellGrid::new)
    }

    /// [`ShellGrid::open_or_create`] with these options.
    ///
    /// # Errors
    /// As there.
    pub fn open_or_create(self, path: impl AsRef<Path>) -> Result<ShellGrid<T, D>, Error> {
        open_or_create(|| self.clone().open(&path), || self.clone().create(&path))
    }
}

impl<T: Pod, const D: usize> ShellGrid<T, D> {
    fn engine_ref(&self) -> &Engine {
        &self.holder.0
    }

    /// Options for creating or opening: the fill value, the tile, the write budget.
    pub fn builder() -> Builder<T, D, Self> {
        Builder::new()
    }

    /// Creates a grid that reads as zero everywhere.
    ///
    /// # Errors
    /// If the path exists or cannot be created.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().create(path)
    }

    /// Creates a grid in a file with no name, which is gone once the grid is dropped.
    ///
    /// # Errors
    /// If the file cannot be created.
    pub fn temporary() -> Result<Self, Error> {
        Self::builder().temporary()
    }

    /// Opens a grid at its last commit and takes the writer's lock. To read only, use a
    /// [`GridReader`](crate::GridReader).
    ///
    /// # Errors
    /// As for [`ShellArray::open`](crate::ShellArray::open).
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().open(path)
    }

    /// Opens a grid, or creates it if there is no file.
    ///
    /// # Errors
    /// As for [`open`](Self::open) and [`create`](Self::create).
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().open_or_create(path)
    }

    /// As [`ShellArray::snapshot`](crate::ShellArray::snapshot), with the same errors.
    pub fn snapshot(&self) -> Result<GridSnapshot<T, D>, Error> {
        self.holder.0.snapshot().map(GridRef::new).map(GridSnapshot)
    }

    crate::face::commit_methods!();
}

impl<T: Pod, const D: usize, H: Holder> ShellGrid<T, D, H> {
    pub(crate) fn new(holder: H) -> Self {
        Self { holder, cell: PhantomData }
    }

    #[inline(always)]
    pub(super) fn engine(&mut self) -> &mut Engine {
        self.holder.engine_mut()
    }

    /// Sets one cell.
    ///
    /// # Errors
    /// If it is too far out.
    #[inline(always)]
    pub fn set(&mut self, at: [i64; D], value: T) -> Result<(), Error> {
        self.engine().set_signed(at, value)
    }

    /// Sets each of these cells in turn.
    ///
    /// # Errors
    /// As for [`set`](Self::set). Unless other changes were pending, none of the cells is then set.
    pub fn extend(&mut self, cells: impl IntoIterator<Item = ([i64; D], T)>) -> Result<(), Error> {
        self.engine().set_each(cells)
    }

    /// The tile that holds the cell at `at`, to change in place. It is stored from now on.
    ///
    /// # Errors
    /// If the cell is too far out.
    pub fn tile_at_mut(&mut self, at: [i64; D]) -> Result<TileMut<'_, T, D, i64>, Error> {
        let (sides, engine) = (self.tile_shape(), self.engine());
        engine.reach(at, at)?;
        let block = engine.whole().block(&engine.about().tiling, engine.about().tiling.split(at).0);
        Ok(TileMut::new(block, sides, bytemuck::cast_slice_mut(engine.tile_bytes_mut(&block, false, &Cover::Nothing)?)))
    }

    /// Copies row-major cells to a region. No tile is stored for the fill value alone.
    ///
    /// # Errors
    /// If the region is too far out or ends before it starts, or `cells` has another length.
    pub fn write(&mut self, region: [Range<i64>; D], cells: &[T]) -> Result<(), Error> {
        self.engine().write(Region::<D>::signed(&region)?, bytemuck::cast_slice(cells))
    }

    /// Sets every cell of a region to `value`.
    ///
    /// # Errors
    /// If the region is too far out or ends before it starts.
    pub fn fill(&mut self, region: [Range<i64>; D], value: T) -> Result<(), Error> {
        self.engine().fill(Region::<D>::signed(&region)?, value)
    }

    /// Resets a region of any size to the fill value, and gives back the disk of the tiles that it empties.
    ///
    /// # Errors
    /// If the region ends before it starts.
    pub fn clear(&mut self, region: [Range<i64>; D]) -> Result<(), Error> {
        self.engine().clear(Region::<D>::signed(&region)?)
    }

    /// [`ShellArray::step`](crate::ShellArray::step) for a grid. It visits the stored tiles and the
    /// neighbours that they can reach, adds tiles as activity spreads, and drops those that return
    /// to the fill value. The rule may be given only part of a tile, whose other rows stay empty.
    ///
    /// **The rule must give the fill value, bit for bit, wherever every cell within `radius` holds
    /// it**, because empty space is not visited. Round a diffusion's tiny values to the fill value,
    /// or it spreads by `radius` cells at every step. For sources, use [`step_over`](Self::step_over).
    ///
    /// The step first tries the rule on empty space. One that asks for positions is tried at every tile
    /// that the step visits, which doubles its work; what it would do further out cannot be known.
    ///
    /// # Errors
    /// If the rule does not keep empty space empty, the state would spread too far out, or a tile with
    /// its halo would be larger than 1 GiB.
    pub fn step(
        &mut self,
        radius: usize,
        rule: impl Fn(&Halo<'_, T, D, i64>, &mut TileMut<'_, T, D, i64>) + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        Halo::step(self.engine(), radius, Edge::Fill, None, rule)
    }

    /// [`step`](Self::step) with a rule for one cell: simpler to write, and slower.
    ///
    /// ```
    /// let mut g = shellarray::ShellGrid::<u32, 1>::temporary()?;
    /// g.set([0], 1)?;
    /// for _ in 0..4 {
    ///     g.step_cells(1, |around| around[[0]] + around[[1]])?;
    /// }
    /// assert_eq!(g.read([-4..1])?, [1, 4, 6, 4, 1]);
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`step`](Self::step).
    pub fn step_cells(
        &mut self,
        radius: usize,
        rule: impl Fn(&Neighborhood<'_, T, D, i64>) -> T + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        self.step(radius, |old, next| old.each_cell(next, &rule))
    }

    /// [`step`](Self::step) that also visits `region`, where the rule may make something from nothing.
    ///
    /// # Errors
    /// As for [`step`](Self::step), and if the region ends before it starts, is too far out or has more
    /// than 2^24 tiles.
    pub fn step_over(
        &mut self,
        region: [Range<i64>; D],
        radius: usize,
        rule: impl Fn(&Halo<'_, T, D, i64>, &mut TileMut<'_, T, D, i64>) + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        Halo::step(self.engine(), radius, Edge::Fill, Some(Region::signed(&region)?), rule)
    }

    /// [`step_over`](Self::step_over) with a rule for one cell.
    ///
    /// ```
    /// let mut river = shellarray::ShellGrid::<u32, 1>::temporary()?;
    /// for _ in 0..3 {
    ///     river.step_cells_over([500..501], 1, |around| around[[-1]] + u32::from(around.position() == [500]))?;
    /// }
    /// assert_eq!(river.bounds(), Some([500..503]));
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`step_over`](Self::step_over).
    pub fn step_cells_over(
        &mut self,
        region: [Range<i64>; D],
        radius: usize,
        rule: impl Fn(&Neighborhood<'_, T, D, i64>) -> T + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        self.step_over(region, radius, |old, next| old.each_cell(next, &rule))
    }

    crate::face::typed_writer_methods!(i64);
}

impl<T: Pod, const D: usize, H: Holder> Deref for ShellGrid<T, D, H> {
    type Target = GridRef<T, D>;

    #[inline(always)]
    fn deref(&self) -> &GridRef<T, D> {
        GridRef::of(self.holder.engine())
    }
}

impl<T: Pod, const D: usize, H: Holder> Index<[i64; D]> for ShellGrid<T, D, H> {
    type Output = T;

    #[inline(always)]
    fn index(&self, at: [i64; D]) -> &T {
        &(**self)[at]
    }
}

/// Unlike [`set`](ShellGrid::set), it stores the cell's tile even for the fill value.
///
/// # Panics
/// Where `set` would return an error.
impl<T: Pod, const D: usize, H: Holder> IndexMut<[i64; D]> for ShellGrid<T, D, H> {
    #[inline(always)]
    #[track_caller]
    fn index_mut(&mut self, at: [i64; D]) -> &mut T {
        match self.engine().get_signed_mut(at) {
            Ok(cell) => cell,
            Err(error) => refuse(error),
        }
    }
}

impl<T: Pod, const D: usize, H: Holder> fmt::Debug for ShellGrid<T, D, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ShellGrid").field(&self.engine).finish()
    }
}
