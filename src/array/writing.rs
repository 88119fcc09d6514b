//! Creating, growing and changing an array.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, Index, IndexMut, Range};
use std::path::Path;

use bytemuck::Pod;

use super::{ArrayRef, Snapshot};
use crate::engine::{Blueprint, Cover, Edge, Engine, Family, copied, open_or_create};
use crate::error::Error;
use crate::face::{Alone, Builder, Halo, Holder, InGroup, Neighborhood, TileMut, refuse};
use crate::pairing::{Cantor, RosenbergStrong};

/// A `D`-dimensional array of `T` in one file. It grows on any axis without moving a stored cell.
///
/// This is the file's one writer. The reading methods are those of [`ArrayRef`]. `T` is any
/// [`Pod`] type of non-zero size, and `D` is 1 to 8. An array such as `[f32; 768]` is one, and `bool` is not: use `u8`.
///
/// Changes are pending until [`commit`](Self::commit). **Dropping the array commits them**, unless
/// the thread is panicking, so an early return through `?` commits what was done so far. Put an
/// update that must be whole in a [`transaction`](Self::transaction).
///
/// ```
/// use shellarray::ShellArray;
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("table.shell");
///
/// let mut a = ShellArray::<u32, 2>::create(&path, [0, 0])?;
/// for _ in 0..4 {
///     a.push_shell(|[i, j]| (i * j) as u32)?;
/// }
/// a.append(1, &[9, 9, 9, 9])?;
/// a.close()?;
///
/// let a = ShellArray::<u32, 2>::open(&path)?;
/// assert_eq!(a.shape(), [4, 5]);
/// assert_eq!(a.read([3..4, 0..5])?, [0, 3, 6, 9, 9]);
/// # Ok::<(), shellarray::Error>(())
/// ```
///
/// Every method that writes cells can fail because a page that it changes is damaged, or because
/// changes past the [write budget](Builder::write_budget) cannot be spilled to disk.
pub struct ShellArray<T, const D: usize, O = RosenbergStrong, H = Alone> {
    holder: H,
    cell: PhantomData<(T, O)>,
}

/// An array that is borrowed from a [`Group`](crate::Group). It has all of a [`ShellArray`]'s methods
/// but those that open, commit and close.
///
/// ```
/// let mut g = shellarray::Group::temporary()?;
/// let mut time: shellarray::ArrayMut<'_, i64, 1> = g.create_array("time", [0])?;
/// time.append(0, &[6, 12])?;
/// g.commit()?;
/// # Ok::<(), shellarray::Error>(())
/// ```
pub type ArrayMut<'g, T, const D: usize> = ShellArray<T, D, RosenbergStrong, InGroup<'g>>;

/// A [`ShellArray`] whose tiles are in Cantor's diagonal order, for comparison.
///
/// Its file spans the simplex that encloses the shape: for a cube, 2, 4.5 and 10.6 times its cells
/// in two, three and four dimensions. The excess is holes.
///
/// ```
/// let a = shellarray::CantorArray::<u8, 2>::builder().tile([1, 1]).temporary([3, 3])?;
/// assert_eq!(a.address([2, 1]), Some(8));
/// # Ok::<(), shellarray::Error>(())
/// ```
pub type CantorArray<T, const D: usize> = ShellArray<T, D, Cantor>;

/// The order of an array's tiles: [`RosenbergStrong`] or [`Cantor`]. It cannot be implemented
/// outside this crate.
///
/// ```
/// use shellarray::{CantorArray, Order, ShellArray};
///
/// fn last(a: &ShellArray<u8, 2, impl Order>) -> Option<u64> {
///     a.address(a.shape().map(|len| len - 1))
/// }
///
/// assert_eq!(last(&CantorArray::builder().tile([1, 1]).temporary([3, 3])?), Some(12));
/// # Ok::<(), shellarray::Error>(())
/// ```
pub trait Order: sealed::Sealed {}

impl Order for RosenbergStrong {}
impl Order for Cantor {}

mod sealed {
    pub trait Sealed {
        const DIAGONAL: bool;
    }

    impl Sealed for super::RosenbergStrong {
        const DIAGONAL: bool = false;
    }

    impl Sealed for super::Cantor {
        const DIAGONAL: bool = true;
    }
}

impl<T: Pod, const D: usize, O: Order> Builder<T, D, ShellArray<T, D, O>> {
    const FAMILY: &'static [Family; 1] = if O::DIAGONAL { &[Family::Cantor] } else { &[Family::Shell] };

    pub(crate) fn for_shape(self, shape: [usize; D]) -> Result<Blueprint, Error> {
        self.blueprint(Self::FAMILY, shape)
    }

    /// [`ShellArray::create`] with these options.
    ///
    /// # Errors
    /// As there, and if the tile or the type is not valid.
    pub fn create(self, path: impl AsRef<Path>, shape: [usize; D]) -> Result<ShellArray<T, D, O>, Error> {
        self.for_shape(shape)?.create(Some(path.as_ref())).map(Alone).map(ShellArray::new)
    }

    /// [`ShellArray::temporary`] with these options.
    ///
    /// # Errors
    /// As for [`create`](Self::create).
    pub fn temporary(self, shape: [usize; D]) -> Result<ShellArray<T, D, O>, Error> {
        self.for_shape(shape)?.create(None).map(Alone).map(ShellArray::new)
    }

    /// [`ShellArray::open`] with these options.
    ///
    /// # Errors
    /// As there.
    pub fn open(self, path: impl AsRef<Path>) -> Result<ShellArray<T, D, O>, Error> {
        self.open_engine(path.as_ref(), Self::FAMILY).map(Alone).map(ShellArray::new)
    }

    /// [`ShellArray::open_or_create`] with these options.
    ///
    /// # Errors
    /// As there.
    pub fn open_or_create(self, path: impl AsRef<Path>, shape: [usize; D]) -> Result<ShellArray<T, D, O>, Error> {
        open_or_create(|| self.clone().open(&path), || self.clone().create(&path, shape))
    }
}

impl<T: Pod, const D: usize, O: Order> ShellArray<T, D, O> {
    fn engine_ref(&self) -> &Engine {
        &self.holder.0
    }

    /// Options for creating or opening: the fill value, the tile, the write budget.
    pub fn builder() -> Builder<T, D, Self> {
        Builder::new()
    }

    /// Creates a file whose cells all read as zero. They take no disk until written.
    ///
    /// The starting shape decides the default tile, so give the lengths that you know: `[0, 3]` for
    /// a table that will gain rows, not `[0, 0]`.
    ///
    /// # Errors
    /// If the path exists or cannot be created, or the shape is too large.
    pub fn create(path: impl AsRef<Path>, shape: [usize; D]) -> Result<Self, Error> {
        Self::builder().create(path, shape)
    }

    /// Creates an array in the system's temporary folder. Its file has no name, and is gone once
    /// the array is dropped or the process ends.
    ///
    /// # Errors
    /// If the file cannot be created, or the shape is too large.
    pub fn temporary(shape: [usize; D]) -> Result<Self, Error> {
        Self::builder().temporary(shape)
    }

    /// Opens a file at its last commit and takes the writer's lock. To read only, use a
    /// [`Reader`](crate::Reader).
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format or held by another writer, or
    /// holds another type, rank or order.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().open(path)
    }

    /// Opens a file with whatever shape it has, or creates it with `shape` if there is none.
    ///
    /// # Errors
    /// As for [`open`](Self::open) and [`create`](Self::create).
    pub fn open_or_create(path: impl AsRef<Path>, shape: [usize; D]) -> Result<Self, Error> {
        Self::builder().open_or_create(path, shape)
    }

    /// The last commit, without what is pending, to read on any thread while this writer carries on.
    /// To take many of a file, a [`Reader`](crate::Reader) is quicker.
    ///
    /// # Errors
    /// As for [`Reader::snapshot`](crate::Reader::snapshot), and if the file has been moved.
    pub fn snapshot(&self) -> Result<Snapshot<T, D>, Error> {
        self.holder.0.snapshot().map(ArrayRef::new).map(Snapshot)
    }

    crate::face::commit_methods!();
}

impl<T: Pod, const D: usize, O: Order, H: Holder> ShellArray<T, D, O, H> {
    pub(crate) fn new(holder: H) -> Self {
        Self { holder, cell: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn engine(&mut self) -> &mut Engine {
        self.holder.engine_mut()
    }

    /// Sets one cell.
    ///
    /// # Errors
    /// If the index is out of bounds.
    #[inline(always)]
    pub fn set(&mut self, index: [usize; D], value: T) -> Result<(), Error> {
        *self.engine().get_mut(index)? = value;
        Ok(())
    }

    /// One cell, to change in place.
    ///
    /// # Errors
    /// As for [`set`](Self::set).
    #[inline(always)]
    pub fn get_mut(&mut self, index: [usize; D]) -> Result<&mut T, Error> {
        self.engine().get_mut(index)
    }

    /// Copies row-major cells to a region.
    ///
    /// # Errors
    /// If the region is out of bounds, or `cells` has another length.
    pub fn write(&mut self, region: [Range<usize>; D], cells: &[T]) -> Result<(), Error> {
        let region = self.engine().region(&region)?;
        self.engine().write(region, bytemuck::cast_slice(cells))
    }

    /// Sets every cell of a region to `value`. The array's fill value gives the region's disk back.
    ///
    /// # Errors
    /// If the region is out of bounds.
    pub fn fill(&mut self, region: [Range<usize>; D], value: T) -> Result<(), Error> {
        let region = self.engine().region(&region)?;
        self.engine().fill(region, value)
    }

    /// Changes the shape, up or down on any axis. New cells read as the fill value.
    ///
    /// Growing costs the same however much is stored. Shrinking gives back the disk of what it cuts
    /// off, though the file keeps its length.
    ///
    /// # Errors
    /// If the shape is too large for 64 bits, the file system or the address space.
    pub fn resize(&mut self, shape: [usize; D]) -> Result<(), Error> {
        self.engine().resize(shape)
    }

    /// Lengthens every axis by `by`.
    ///
    /// # Errors
    /// As for [`resize`](Self::resize).
    pub fn grow(&mut self, by: usize) -> Result<(), Error> {
        self.engine().grow::<D>(by)
    }

    /// Lengthens every axis by one, and sets each new cell to `value` of its index, in no promised order.
    ///
    /// No tile is stored for the fill value alone. `value` cannot read this array, so work out first what
    /// depends on it. If `value` panics, nothing can be committed until [`rollback`](Self::rollback).
    ///
    /// # Errors
    /// As for [`resize`](Self::resize).
    pub fn push_shell(&mut self, mut value: impl FnMut([usize; D]) -> T) -> Result<(), Error> {
        self.engine().push_shell(|at: [i64; D]| value(at.map(|x| x as usize)))
    }

    /// Adds whole slices at the end of `axis`. `cells` is the new region, row-major.
    ///
    /// # Errors
    /// If there is no such axis, a slice has no cells, or `cells` is not a whole number of slices.
    pub fn append(&mut self, axis: usize, cells: &[T]) -> Result<(), Error> {
        self.engine().append::<D>(axis, bytemuck::cast_slice(cells))
    }

    /// The tile that holds the cell at `index`, to change in place.
    ///
    /// # Errors
    /// If the index is out of bounds.
    pub fn tile_at_mut(&mut self, index: [usize; D]) -> Result<TileMut<'_, T, D>, Error> {
        let (block, sides) = (self.block_at(index).ok_or_else(|| self.engine.index_error(index))?, self.tile_shape());
        Ok(TileMut::new(
            block,
            sides,
            bytemuck::cast_slice_mut(self.engine().tile_bytes_mut(&block, false, &Cover::Nothing)?),
        ))
    }

    /// Replaces every tile by what `rule` makes of the old state within `radius` of it, on several threads.
    ///
    /// `rule` gets the old state, and a copy of the tile to change. If each cell that it writes
    /// depends only on that cell's position and surroundings, the result is the same for any tile
    /// and thread count. If it panics, nothing can be committed until [`rollback`](Self::rollback).
    ///
    /// ```
    /// use shellarray::{Edge, ShellArray};
    ///
    /// let mut heat = ShellArray::<f32, 2>::temporary([100, 100])?;
    /// heat[[50, 50]] = 4.0;
    /// heat.step(1, Edge::Clamp, |old, next| {
    ///     for (at, row) in next.rows_mut() {
    ///         let [up, down, left, right] = old.rows(at, [[-1, 0], [1, 0], [0, -1], [0, 1]]);
    ///         let row = &mut row[..up.len()];
    ///         for j in 0..row.len() {
    ///             row[j] = (up[j] + down[j] + left[j] + right[j]) / 4.0;
    ///         }
    ///     }
    /// })?;
    /// assert_eq!(heat.read([50..51, 49..52])?, [1.0, 0.0, 1.0]);
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a tile with its halo would be larger than 1 GiB.
    pub fn step(
        &mut self,
        radius: usize,
        edge: Edge<T>,
        rule: impl Fn(&Halo<'_, T, D>, &mut TileMut<'_, T, D>) + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        Halo::step(self.engine(), radius, edge, None, rule)
    }

    /// [`step`](Self::step) with a rule for one cell: simpler to write, and slower.
    ///
    /// # Errors
    /// As for [`step`](Self::step).
    pub fn step_cells(
        &mut self,
        radius: usize,
        edge: Edge<T>,
        rule: impl Fn(&Neighborhood<'_, T, D>) -> T + Sync,
    ) -> Result<(), Error>
    where
        T: Send + Sync,
    {
        self.step(radius, edge, |old, next| old.each_cell(next, &rule))
    }

    crate::face::typed_writer_methods!(usize);
}

impl<T, const D: usize, O, H: Holder> Deref for ShellArray<T, D, O, H> {
    type Target = ArrayRef<T, D>;

    #[inline(always)]
    fn deref(&self) -> &ArrayRef<T, D> {
        ArrayRef::of(self.holder.engine())
    }
}

/// # Panics
/// If the index is out of bounds.
impl<T: Pod, const D: usize, O, H: Holder> Index<[usize; D]> for ShellArray<T, D, O, H> {
    type Output = T;

    #[inline(always)]
    #[track_caller]
    fn index(&self, index: [usize; D]) -> &T {
        &(**self)[index]
    }
}

/// # Panics
/// Where [`set`](ShellArray::set) would return an error.
impl<T: Pod, const D: usize, O: Order, H: Holder> IndexMut<[usize; D]> for ShellArray<T, D, O, H> {
    #[inline(always)]
    #[track_caller]
    fn index_mut(&mut self, index: [usize; D]) -> &mut T {
        #[cold]
        #[inline(never)]
        #[track_caller]
        fn find<T: Pod, const D: usize>(engine: &mut Engine, index: [usize; D]) -> &mut T {
            match engine.find_mut(index) {
                Ok(cell) => cell,
                Err(error) => refuse(error),
            }
        }
        match self.engine().known_mut(index) {
            Ok(cell) => cell,
            Err(engine) => find(engine, copied(&index)),
        }
    }
}

impl<T: Pod, const D: usize, O, H: Holder> fmt::Debug for ShellArray<T, D, O, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.engine.fmt(f)
    }
}
