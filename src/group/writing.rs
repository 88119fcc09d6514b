//! Creating and changing a group.

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use bytemuck::Pod;

use super::state::State;
use super::{GroupRef, GroupSnapshot, Others};
use crate::any::AnyArray;
use crate::array::{ArrayMut, Order, ShellArray};
use crate::engine::{Blueprint, Dtype, Engine, Expected, Family, Settings, Unit, open_or_create};
use crate::error::Error;
use crate::face::{Builder, InGroup};
use crate::grid::{GridMut, ShellGrid};

/// Named arrays and grids of any type and rank, in one file and under one commit.
///
/// This is the file's one writer. The reading methods are those of [`GroupRef`]. Every change, to
/// cells, attributes or the set of members, is pending until [`commit`](Self::commit), and no reader
/// or crash sees one without the others. Dropping it commits, as for a [`ShellArray`].
///
/// ```
/// use shellarray::{Group, GroupReader};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("weather.shell");
///
/// let mut g = Group::create(&path)?;
/// g.create_array::<f32, 3>("rain", [0, 2, 2])?.set_attribute("units", "mm")?;
/// g.create_array::<i64, 1>("hour", [0])?;
/// g.transaction(|g| {
///     g.array_mut::<f32, 3>("rain")?.append(0, &[0.0, 1.5, 0.0, 0.25])?;
///     g.array_mut::<i64, 1>("hour")?.append(0, &[6])
/// })?;
///
/// let s = GroupReader::open(&path)?.snapshot()?;
/// assert_eq!(s.array::<f32, 3>("rain")?.shape()[0], s.array::<i64, 1>("hour")?.len());
/// # Ok::<(), shellarray::Error>(())
/// ```
///
/// A group has at most 100,000 members. A name is any text of 1 to 1024 bytes, in which `/` means
/// nothing special. The group and each member have 16 MiB for attributes.
pub struct Group(pub(crate) State);

impl<T: Pod, const D: usize, O: Order> Builder<T, D, ShellArray<T, D, O>> {
    /// [`Group::create_array`] with these options.
    ///
    /// ```
    /// use shellarray::{Group, ShellArray};
    ///
    /// let mut g = Group::temporary()?;
    /// let depth = ShellArray::<f32, 2>::builder().fill(f32::NAN).create_in(&mut g, "depth", [9, 9])?;
    /// assert!(depth[[4, 4]].is_nan());
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// As there, and if the tile or the type is not valid.
    pub fn create_in<'g>(
        self,
        group: &'g mut Group,
        name: &str,
        shape: [usize; D],
    ) -> Result<ArrayMut<'g, T, D>, Error> {
        group.add(name, self.for_shape(shape)?).map(ShellArray::new)
    }
}

impl<T: Pod, const D: usize> Builder<T, D, ShellGrid<T, D>> {
    /// [`Group::create_grid`] with these options.
    ///
    /// # Errors
    /// As there, and if the tile or the type is not valid.
    pub fn create_in<'g>(self, group: &'g mut Group, name: &str) -> Result<GridMut<'g, T, D>, Error> {
        group.add(name, self.for_grid()?).map(ShellGrid::new)
    }
}

impl Group {
    fn engine(&mut self) -> &mut State {
        &mut self.0
    }

    fn engine_ref(&self) -> &State {
        &self.0
    }

    fn add(&mut self, name: &str, blueprint: Blueprint) -> Result<InGroup<'_>, Error> {
        self.0.add(name, false, blueprint, |_| Ok(())).map(InGroup)
    }

    /// Creates a file with no members.
    ///
    /// # Errors
    /// If the path exists or cannot be created.
    pub fn create(path: impl AsRef<Path>) -> Result<Self, Error> {
        State::create(Some(path.as_ref())).map(Self)
    }

    /// Creates a group in a file with no name, which is gone once the group is dropped.
    ///
    /// # Errors
    /// If the file cannot be created.
    pub fn temporary() -> Result<Self, Error> {
        State::create(None).map(Self)
    }

    /// Opens a group at its last commit and takes the writer's lock. To read only, use a
    /// [`GroupReader`](crate::GroupReader).
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format, held by another writer, or no group.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        State::open(path.as_ref()).map(Self)
    }

    /// Opens a group, or creates it if there is no file.
    ///
    /// # Errors
    /// As for [`open`](Self::open) and [`create`](Self::create).
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Self, Error> {
        open_or_create(|| Self::open(&path), || Self::create(&path))
    }

    /// As [`ShellArray::snapshot`], with the same errors.
    pub fn snapshot(&self) -> Result<GroupSnapshot, Error> {
        GroupRef::new(self.0.volume().snapshot()?, Settings::following()).map(GroupSnapshot)
    }

    /// Adds an array whose cells all read as zero. For other options, see
    /// [`create_in`](Builder::create_in) on [`ShellArray::builder`].
    ///
    /// # Errors
    /// If the name is taken, empty or too long, the group is full, or the shape is too large.
    pub fn create_array<T: Pod, const D: usize>(
        &mut self,
        name: &str,
        shape: [usize; D],
    ) -> Result<ArrayMut<'_, T, D>, Error> {
        ShellArray::<T, D>::builder().create_in(self, name, shape)
    }

    /// Adds a grid that reads as zero everywhere.
    ///
    /// # Errors
    /// As for [`create_array`](Self::create_array).
    pub fn create_grid<T: Pod, const D: usize>(&mut self, name: &str) -> Result<GridMut<'_, T, D>, Error> {
        ShellGrid::builder().create_in(self, name)
    }

    /// Adds a member with no axis, and gives it for its attributes to be set. `dtype` says what `T`
    /// is, as for [`Builder::dtype`].
    ///
    /// # Errors
    /// As for [`create_array`](Self::create_array), and if `T` cannot hold the type.
    pub fn create_scalar<T: Pod>(
        &mut self,
        name: &str,
        value: T,
        dtype: Option<Dtype>,
    ) -> Result<AnyArray<InGroup<'_>>, Error> {
        let dtype = Expected::of::<T, 1>(dtype, &[Family::Scalar])?.dtype;
        let blueprint = Blueprint::new(Family::Scalar, dtype, &[1], Settings::default())?;
        self.0.add(name, false, blueprint, |engine| set_only_cell(engine, value)).map(InGroup).map(AnyArray)
    }

    /// Sets a member that has no axis.
    ///
    /// # Errors
    /// As for [`array_mut`](Self::array_mut).
    pub fn set_scalar<T: Pod>(&mut self, name: &str, value: T) -> Result<(), Error> {
        set_only_cell(self.0.lend(name, Some(&Expected::of::<T, 1>(None, &[Family::Scalar])?))?.0, value)
    }

    /// A member that is an array, to change.
    ///
    /// # Errors
    /// As for [`GroupRef::array`], and if other members' changes must be spilled to disk and cannot be.
    pub fn array_mut<T: Pod, const D: usize>(&mut self, name: &str) -> Result<ArrayMut<'_, T, D>, Error> {
        Ok(self.split_array(name)?.0)
    }

    /// A member that is a grid, to change.
    ///
    /// # Errors
    /// As for [`array_mut`](Self::array_mut).
    pub fn grid_mut<T: Pod, const D: usize>(&mut self, name: &str) -> Result<GridMut<'_, T, D>, Error> {
        Ok(self.split_grid(name)?.0)
    }

    /// A member of any kind, type and rank, to change.
    ///
    /// # Errors
    /// As for [`array_mut`](Self::array_mut).
    pub fn member_mut(&mut self, name: &str) -> Result<AnyArray<InGroup<'_>>, Error> {
        Ok(AnyArray(InGroup(self.0.lend(name, None)?.0)))
    }

    /// An array to change, and the other members to read meanwhile, with what they have pending.
    ///
    /// In a step, [`under`](crate::ArrayRef::under) gives another layer's cells in rows that line up
    /// with those being written:
    ///
    /// ```
    /// use shellarray::{Edge, Group};
    ///
    /// let mut g = Group::temporary()?;
    /// g.create_array::<f32, 2>("heat", [100, 100])?.fill([0..100, 0..100], 8.0)?;
    /// g.create_array::<u8, 2>("shade", [100, 100])?.set([3, 4], 1)?;
    ///
    /// let (mut heat, others) = g.split_array::<f32, 2>("heat")?;
    /// let shade = others.array::<u8, 2>("shade")?;
    /// heat.step(0, Edge::Fill, |_, next| {
    ///     let shade = shade.under(next);
    ///     for (at, row) in next.rows_mut() {
    ///         row.iter_mut().zip(shade.row(at)).for_each(|(heat, &shade)| *heat -= f32::from(shade));
    ///     }
    /// })?;
    /// assert_eq!(heat.read([3..4, 3..5])?, [8.0, 7.0]);
    /// # Ok::<(), shellarray::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`array_mut`](Self::array_mut).
    pub fn split_array<T: Pod, const D: usize>(
        &mut self,
        name: &str,
    ) -> Result<(ArrayMut<'_, T, D>, Others<'_>), Error> {
        let (engine, others) = self.0.lend(name, Some(&Expected::of::<T, D>(None, Family::ARRAYS)?))?;
        Ok((ShellArray::new(InGroup(engine)), others))
    }

    /// [`split_array`](Self::split_array) for a grid.
    ///
    /// # Errors
    /// As for [`array_mut`](Self::array_mut).
    pub fn split_grid<T: Pod, const D: usize>(&mut self, name: &str) -> Result<(GridMut<'_, T, D>, Others<'_>), Error> {
        let (engine, others) = self.0.lend(name, Some(&Expected::of::<T, D>(None, &[Family::Grid])?))?;
        Ok((ShellGrid::new(InGroup(engine)), others))
    }

    /// Gives a member another name.
    ///
    /// # Errors
    /// If there is no such member, or the new name is taken, empty or too long.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<(), Error> {
        self.0.rename(from, to)
    }

    /// Removes a member, even a damaged one. Once no snapshot shows it, its disk is given back on
    /// closing, or by the next commit if 1 MiB is waiting. Later members use its place in the file.
    ///
    /// # Errors
    /// If there is no such member.
    pub fn remove(&mut self, name: &str) -> Result<(), Error> {
        self.0.remove(name)
    }

    /// Sets the [write budget](Builder::write_budget) of each member. Those that are not being changed
    /// share one more, so uncommitted changes take at most twice this in memory. A member that has been
    /// used also keeps a page of its fill value, unless that is zero.
    pub fn set_write_budget(&mut self, bytes: usize) {
        self.0.set_write_budget(bytes);
    }

    /// [`ShellArray::set_threads`] for every member.
    pub fn set_threads(&mut self, threads: usize) {
        self.0.data.set_threads(threads);
    }

    crate::face::set_attribute_methods!();
    crate::face::commit_methods!();
}

fn set_only_cell<T: Pod>(engine: &mut Engine, value: T) -> Result<(), Error> {
    engine.write(engine.whole::<1>(), bytemuck::bytes_of(&value))
}

impl Deref for Group {
    type Target = GroupRef;

    fn deref(&self) -> &GroupRef {
        &self.0.data
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.data.fmt(f)
    }
}
