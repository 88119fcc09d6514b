//! Creating and changing a grid.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::path::Path;

use bytemuck::Pod;

use super::GridRef;
use crate::engine::{Blueprint, Edge, Engine, Family, Region};
use crate::error::Error;
use crate::face::{Alone, Builder, Halo, Holder, InGroup, Neighborhood, TileMut};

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
/// The file is as long as the box around the origin and everything written, and mostly holes. A
/// write past what the file system allows is [`Error::TooLarge`], which says how far the grid reaches.
pub struct ShellGrid<T: Pod, const D: usize, H = Alone> {
    holder: H,
    cell: PhantomData<T>,
}

/// A grid that is borrowed from a [`Group`](crate::Group). It has all of a [`ShellGrid`]'s methods
/// but those that open, commit and close.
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
    /// If it is out of the file's reach.
    #[inline]
    pub fn set(&mut self, at: [i64; D], value: T) -> Result<(), Error> {
        self.engine().set_signed(at, value)
    }

    /// Copies row-major cells to a region. No tile is stored for the fill value alone.
    ///
    /// # Errors
    /// If the region is out of the file's reach or ends before it starts, or `cells` has another length.
    pub fn write(&mut self, region: [Range<i64>; D], cells: &[T]) -> Result<(), Error> {
        self.engine().write(Region::<D>::signed(&region)?, bytemuck::cast_slice(cells))
    }

    /// Sets every cell of a region to `value`.
    ///
    /// # Errors
    /// If the region is out of the file's reach or ends before it starts.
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
    /// or it spreads by `radius` cells at every step.
    ///
    /// # Errors
    /// If the state spreads out of the file's reach, or a tile with its halo would be larger than 1 GiB.
    pub fn step(
        &mut self,
        radius: usize,
        rule: impl Fn(&Halo<'_, T, D, i64>, &mut TileMut<'_, T, D, i64>) + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        Halo::step(self.engine(), radius, Edge::Fill, rule)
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

    crate::face::typed_writer_methods!(i64);
}

impl<T: Pod, const D: usize, H: Holder> Deref for ShellGrid<T, D, H> {
    type Target = GridRef<T, D>;

    #[inline(always)]
    fn deref(&self) -> &GridRef<T, D> {
        GridRef::of(self.holder.engine())
    }
}

impl<T: Pod, const D: usize, H: Holder> fmt::Debug for ShellGrid<T, D, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ShellGrid").field(&self.engine).finish()
    }
}
