//! One commit of a file of any type and rank, with every read checked.

use std::ops::{ControlFlow, Range};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::engine::{Checked, Engine, Family, Region, Settings, with_rank};
use crate::error::{Error, Result};
use crate::store::{CommitToken, Reader};

/// Reads let go of their mapped pages after this many bytes.
const RESIDENT_BYTES: usize = 16 << 20;

/// Which type wrote a file, or a member of a group.
///
/// ```
/// use shellarray::{AnySnapshot, FileKind, ShellGrid};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// ShellGrid::<u8, 2>::create(&path)?;
/// assert_eq!(AnySnapshot::open(&path)?.kind(), FileKind::Grid);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileKind {
    /// A [`ShellArray`](crate::ShellArray), or a member with no axis.
    Array,
    /// A [`CantorArray`](crate::CantorArray).
    CantorArray,
    /// A [`ShellGrid`](crate::ShellGrid).
    Grid,
}

impl FileKind {
    pub(crate) fn of(family: Family) -> Self {
        match family {
            Family::Shell | Family::Scalar => Self::Array,
            Family::Cantor => Self::CantorArray,
            Family::Grid => Self::Grid,
        }
    }
}

/// One commit of an array or grid of any type and rank. Cells are bytes, and coordinates are signed.
///
/// It works beside a live writer, as a [`Snapshot`](crate::Snapshot) does. Unlike one, it checks
/// each page's checksum before giving out its cells.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
/// shellarray::ShellArray::<u16, 1>::create(&path, [3])?.set([2], 258)?;
/// let any = shellarray::AnySnapshot::open(&path)?;
/// assert_eq!((any.dtype().to_string(), any.get(&[2])?), ("u16".to_owned(), vec![2, 1]));
/// # Ok::<(), shellarray::Error>(())
/// ```
pub struct AnySnapshot {
    pub(crate) engine: Engine,
    /// With the bytes read since the mapped pages were last let go.
    checked: Mutex<(Checked, usize)>,
}

impl AnySnapshot {
    /// Opens the newest commit. It needs no write permission.
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged or of a newer format, or its log is needed and missing.
    /// [`Error::Mismatch`] if it is a group, whose [snapshot](crate::GroupSnapshot::member) gives its members.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::take(path.as_ref(), None)
    }

    /// Opens the commit that `token` names.
    ///
    /// # Errors
    /// As for [`open`](Self::open), and [`Error::CommitGone`].
    pub fn open_at(path: impl AsRef<Path>, token: CommitToken) -> Result<Self> {
        Self::take(path.as_ref(), Some(token))
    }

    fn take(path: &Path, token: Option<CommitToken>) -> Result<Self> {
        Engine::lone(&Reader::open(path)?.snapshot(token)?, None, Settings::default()).map(Self::new)
    }

    pub(crate) fn new(engine: Engine) -> Self {
        Self { engine, checked: Mutex::default() }
    }

    /// Names this commit, for [`open_at`](Self::open_at).
    pub fn token(&self) -> CommitToken {
        self.engine.store().volume().token()
    }

    /// Which type wrote the file.
    pub fn kind(&self) -> FileKind {
        FileKind::of(self.engine.about().family())
    }

    /// The number of axes.
    pub fn ndim(&self) -> usize {
        self.engine.about().ndim()
    }

    /// The engine's number of axes, which is 1 for a member with none.
    pub(crate) fn rank(&self) -> usize {
        self.engine.about().rank
    }

    /// Every cell of an array. For a grid, its [bounds](crate::GridRef::bounds), or `0..0` on each
    /// axis if it has none.
    pub fn bounds(&self) -> Vec<Range<i64>> {
        with_rank!(self.rank(), D => match self.kind() {
            _ if self.ndim() == 0 => Vec::new(),
            FileKind::Grid => self.engine.bounds::<D>().map_or(vec![0..0; D], |bounds| bounds.ranges().into()),
            _ => self.engine.whole::<D>().ranges().into(),
        })
    }

    /// The sides of a tile.
    pub fn tile_shape(&self) -> Vec<usize> {
        self.engine.tile_shape()[..self.ndim()].into()
    }

    /// What a cell reads as until it is written.
    pub fn fill_value(&self) -> &[u8] {
        &self.engine.about().fill
    }

    /// The file's length, disk use and the like.
    ///
    /// # Errors
    /// If the system cannot say.
    pub fn metadata(&self) -> Result<std::fs::Metadata> {
        self.engine.store().volume().metadata()
    }

    /// The cell's number in storage order. `None` outside an array, and where a grid has not reached.
    pub fn address(&self, index: &[i64]) -> Option<u64> {
        if self.ndim() == 0 {
            return index.is_empty().then_some(0);
        }
        with_rank!(self.rank(), D => {
            let index: [i64; D] = index.try_into().ok()?;
            if self.kind() == FileKind::Grid {
                self.engine.signed_address(index)
            } else {
                self.engine.address(index.map(|i| i as usize))
            }
        })
    }

    /// The region of each tile in a stored page, in storage order. No cell is read.
    pub fn stored_tiles(&self) -> impl Iterator<Item = Vec<Range<i64>>> {
        self.engine.store().pages().stored().flat_map(|page| {
            with_rank!(self.rank(), D => {
                let region = |tile| self.engine.whole::<D>().block(&self.engine.about().tiling, tile).region();
                self.engine.tiles_in_page::<D>(page).map(|tile| region(tile).ranges()[..self.ndim()].into()).collect::<Vec<_>>()
            })
        })
    }

    /// The bytes of one cell.
    ///
    /// # Errors
    /// If the index has another rank or is outside an array, or the cell's page is damaged.
    pub fn get(&self, index: &[i64]) -> Result<Vec<u8>> {
        self.check_rank("index", &index, index.len())?;
        let mut cell = self.fill_value().to_vec();
        match self.address(index) {
            Some(_) => self.read(&index.iter().map(|&i| i..i + 1).collect::<Vec<_>>(), &mut cell)?,
            None if self.kind() == FileKind::Grid => {}
            None => return Err(self.engine.index_error(index)),
        }
        Ok(cell)
    }

    /// Checks every stored page, telling `progress` the bytes done and the total.
    ///
    /// # Errors
    /// [`Error::Damaged`], naming the cells affected, or [`Error::Interrupted`] if `progress` breaks.
    pub fn verify(&self, progress: impl FnMut(u64, u64) -> ControlFlow<()>) -> Result<()> {
        self.engine.verify(&mut interruptible(progress))
    }

    /// [`Snapshot::save_as`](crate::Snapshot::save_as).
    ///
    /// # Errors
    /// As there.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        self.save_as_with(path, false, |_, _| ControlFlow::Continue(()))
    }

    /// [`save_as`](Self::save_as), telling `progress` the bytes done and the total. With `overwrite` it
    /// may replace a file that no writer has open, even its own if that has no later commit.
    ///
    /// # Errors
    /// As there, or [`Error::Interrupted`] if `progress` breaks.
    pub fn save_as_with(
        &self,
        path: impl AsRef<Path>,
        overwrite: bool,
        progress: impl FnMut(u64, u64) -> ControlFlow<()>,
    ) -> Result<()> {
        self.engine.save_as(path.as_ref(), overwrite, &mut interruptible(progress))
    }

    crate::face::description_methods!();

    pub(crate) fn check_rank(&self, what: &str, place: &dyn std::fmt::Debug, rank: usize) -> Result<()> {
        if rank == self.ndim() {
            return Ok(());
        }
        let path = self.engine.title();
        Err(Error::invalid(format!("{what} {place:?} needs one entry for each axis, and {path} has {}", self.ndim())))
    }

    pub(crate) fn read(&self, region: &[Range<i64>], out: &mut [u8]) -> Result<()> {
        let (checked, resident) = &mut *self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        with_rank!(self.rank(), D => {
            let region = if region.is_empty() { self.engine.whole() } else { Region::<D>::signed(region)? };
            self.engine.check_region(region, checked)?;
            self.engine.read(region, out)?;
        });
        *resident += out.len();
        if *resident >= RESIDENT_BYTES {
            self.engine.store().pages().forget_resident();
            *resident = 0;
        }
        Ok(())
    }
}

impl std::fmt::Debug for AnySnapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.engine.fmt(f)
    }
}

/// A caller's progress callback, as one whose break is an error.
pub(crate) fn interruptible(
    mut progress: impl FnMut(u64, u64) -> ControlFlow<()>,
) -> impl FnMut(u64, u64) -> Result<()> {
    move |done, total| progress(done, total).continue_value().ok_or(Error::Interrupted)
}
