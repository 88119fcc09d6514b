//! Reading a grid beside its writer.

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use bytemuck::Pod;

use super::GridRef;
use crate::engine::Family;
use crate::error::Error;
use crate::face::Source;
use crate::store::CommitToken;

/// Reads a [`ShellGrid`](crate::ShellGrid) beside its writer, as a [`Reader`](crate::Reader) does an array.
///
/// ```
/// use shellarray::{GridReader, ShellGrid};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("g.shell");
///
/// let mut g = ShellGrid::<u8, 2>::create(&path)?;
/// g.transaction(|g| g.set([-4, 9], 1))?;
/// g.set([0, 0], 1)?; // pending
/// let snapshot = GridReader::<u8, 2>::open(&path)?.snapshot()?;
/// assert_eq!(snapshot.bounds(), Some([-4..-3, 9..10]));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone)]
pub struct GridReader<T, const D: usize>(Source<T, D>);

/// One commit of a grid, with the methods of [`GridRef`]. It keeps what a [`Snapshot`](crate::Snapshot) keeps.
///
/// ```
/// let mut g = shellarray::ShellGrid::<u8, 1>::temporary()?;
/// g.transaction(|g| g.set([-4], 1))?;
/// let before = g.snapshot()?;
/// g.transaction(|g| g.clear([-9..9]))?;
/// assert_eq!((before.get([-4]), g.get([-4])), (1, 0));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct GridSnapshot<T: Pod, const D: usize>(pub(super) GridRef<T, D>);

impl<T: Pod, const D: usize> GridReader<T, D> {
    /// As [`Reader::open`](crate::Reader::open), with the same errors.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Source::open(path.as_ref(), &[Family::Grid]).map(Self)
    }

    /// As [`Reader::snapshot`](crate::Reader::snapshot), with the same errors.
    pub fn snapshot(&self) -> Result<GridSnapshot<T, D>, Error> {
        self.0.take(None).map(GridRef::new).map(GridSnapshot)
    }

    /// As [`Reader::snapshot_at`](crate::Reader::snapshot_at), with the same errors.
    pub fn snapshot_at(&self, token: CommitToken) -> Result<GridSnapshot<T, D>, Error> {
        self.0.take(Some(token)).map(GridRef::new).map(GridSnapshot)
    }
}

impl<T, const D: usize> fmt::Debug for GridReader<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GridReader").field(&self.0).finish()
    }
}

impl<T: Pod, const D: usize> GridSnapshot<T, D> {
    /// As [`Snapshot::save_as`](crate::Snapshot::save_as), with the same errors.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.0.engine.save_as(path.as_ref(), false, &mut |_, _| Ok(()))
    }

    /// As [`Snapshot::token`](crate::Snapshot::token).
    pub fn token(&self) -> CommitToken {
        self.0.engine.store().volume().token()
    }

    /// As [`Snapshot::set_threads`](crate::Snapshot::set_threads).
    pub fn set_threads(&mut self, threads: usize) {
        self.0.engine.set_threads(threads);
    }
}

impl<T: Pod, const D: usize> Clone for GridSnapshot<T, D> {
    fn clone(&self) -> Self {
        Self(GridRef::new(self.0.engine.duplicate()))
    }
}

impl<T: Pod, const D: usize> Deref for GridSnapshot<T, D> {
    type Target = GridRef<T, D>;

    #[inline(always)]
    fn deref(&self) -> &GridRef<T, D> {
        &self.0
    }
}
