//! Reading an array beside its writer.

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use bytemuck::Pod;

use super::ArrayRef;
use crate::engine::Family;
use crate::error::Error;
use crate::face::Source;
use crate::store::CommitToken;

/// Reads a [`ShellArray`](crate::ShellArray) or [`CantorArray`](crate::CantorArray) beside its writer, from any thread or process.
///
/// ```
/// use shellarray::{Reader, ShellArray};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// let mut a = ShellArray::<u32, 1>::create(&path, [0])?;
/// let reader = Reader::<u32, 1>::open(&path)?;
/// let before = reader.snapshot()?;
/// a.append(0, &[7, 8])?;
/// a.commit()?;
/// assert_eq!(before.shape(), [0]);
/// assert_eq!(reader.snapshot()?.read([0..2])?, [7, 8]);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone)]
pub struct Reader<T, const D: usize>(Source<T, D>);

/// One commit of an array, with the methods of [`ArrayRef`].
///
/// It never changes, and reads straight from the mapped file. While it lives, the writer's log
/// keeps what has been overwritten since, so drop one when done.
///
/// ```
/// let mut a = shellarray::ShellArray::<u8, 1>::temporary([1])?;
/// a.transaction(|a| a.set([0], 1))?;
/// let snapshot = a.snapshot()?;
/// let reading = std::thread::spawn(move || snapshot[[0]]);
/// a.transaction(|a| a.set([0], 2))?;
/// assert_eq!(reading.join().unwrap(), 1);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct Snapshot<T: Pod, const D: usize>(pub(super) ArrayRef<T, D>);

impl<T: Pod, const D: usize> Reader<T, D> {
    /// Opens a file for reading. It needs no write permission, and takes no lock until a snapshot.
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format, or holds another type or rank.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Source::open(path.as_ref(), Family::ARRAYS).map(Self)
    }

    /// The newest commit, which is durable. It costs what has changed since this reader's last
    /// snapshot. If another file has taken the reader's path, it is that file's newest commit.
    ///
    /// # Errors
    /// If the file or its log is damaged, or the log is needed and missing.
    pub fn snapshot(&self) -> Result<Snapshot<T, D>, Error> {
        self.0.take(None).map(ArrayRef::new).map(Snapshot)
    }

    /// The commit that `token` names, which may come from another process.
    ///
    /// # Errors
    /// As for [`snapshot`](Self::snapshot), and [`Error::CommitGone`].
    pub fn snapshot_at(&self, token: CommitToken) -> Result<Snapshot<T, D>, Error> {
        self.0.take(Some(token)).map(ArrayRef::new).map(Snapshot)
    }
}

impl<T, const D: usize> fmt::Debug for Reader<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.0).finish()
    }
}

impl<T: Pod, const D: usize> Snapshot<T, D> {
    /// Copies this commit to a new, closed file, without holding up the writer.
    ///
    /// Every page is checked on the way. The copy is laid out for the present shape, stores no tile
    /// that holds only the fill value, and appears whole or not at all.
    ///
    /// # Errors
    /// If the path exists or cannot be written, or a page is damaged.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.0.engine.save_as(path.as_ref(), false, &mut |_, _| Ok(()))
    }

    /// Names this commit. While the snapshot lives, any reader of the file can open the same.
    pub fn token(&self) -> CommitToken {
        self.0.engine.store().volume().token()
    }

    /// Sets how many threads parallel passes and large reads use. With 0, the default, it
    /// follows the machine and the size of the work.
    pub fn set_threads(&mut self, threads: usize) {
        self.0.engine.set_threads(threads);
    }
}

/// The clone shows the same commit, and keeps it as long as it lives.
impl<T: Pod, const D: usize> Clone for Snapshot<T, D> {
    fn clone(&self) -> Self {
        Self(ArrayRef::new(self.0.engine.duplicate()))
    }
}

impl<T: Pod, const D: usize> Deref for Snapshot<T, D> {
    type Target = ArrayRef<T, D>;

    #[inline(always)]
    fn deref(&self) -> &ArrayRef<T, D> {
        &self.0
    }
}
