//! Reading a group beside its writer, and copying it.

use std::fmt;
use std::ops::{ControlFlow, Deref};
use std::path::Path;

use super::GroupRef;
use super::state::State;
use crate::any::{AnySnapshot, interruptible};
use crate::engine::{Expected, Settings, save_destination, write_whole};
use crate::error::Result;
use crate::store::{CommitToken, Reader};

/// Reads a [`Group`](crate::Group) beside its writer, as a [`Reader`](crate::Reader) does an array.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
/// let mut g = shellarray::Group::create(&path)?;
/// let reader = shellarray::GroupReader::open(&path)?;
/// g.transaction(|g| g.set_attribute("steps", "1"))?;
/// assert_eq!(reader.snapshot()?.attribute("steps"), Some("1"));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone)]
pub struct GroupReader(Reader, Settings);

/// One commit of a group, with the methods of [`GroupRef`]. Every member is at that commit, however
/// late it is first used. It keeps what a [`Snapshot`](crate::Snapshot) keeps.
///
/// ```
/// let mut g = shellarray::Group::temporary()?;
/// g.transaction(|g| g.create_grid::<u8, 2>("marks").map(drop))?;
/// let before = g.snapshot()?;
/// g.transaction(|g| g.remove("marks"))?;
/// assert!(before.names().eq(["marks"]));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct GroupSnapshot(pub(crate) GroupRef);

impl GroupReader {
    /// Opens a group for reading. It needs no write permission, and takes no lock until a snapshot.
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format, or no group.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let reader = Reader::open(path.as_ref())?;
        Expected::check_group(&reader.snapshot(None)?).map(|()| Self(reader, Settings::following()))
    }

    /// As [`Reader::snapshot`](crate::Reader::snapshot), with the same errors.
    pub fn snapshot(&self) -> Result<GroupSnapshot> {
        GroupRef::new(self.0.snapshot(None)?, self.1.clone()).map(GroupSnapshot)
    }

    /// As [`Reader::snapshot_at`](crate::Reader::snapshot_at), with the same errors.
    pub fn snapshot_at(&self, token: CommitToken) -> Result<GroupSnapshot> {
        GroupRef::new(self.0.snapshot(Some(token))?, self.1.clone()).map(GroupSnapshot)
    }
}

impl fmt::Debug for GroupReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GroupReader").field(&self.0.path()).finish()
    }
}

impl GroupSnapshot {
    /// A member of any kind, type and rank. It keeps this commit for as long as it lives.
    ///
    /// # Errors
    /// If there is no such member, or its description or one of its directories is damaged.
    pub fn member(&self, name: &str) -> Result<AnySnapshot> {
        self.0.index.engine(self.0.index.find(name)?).map(AnySnapshot::new)
    }

    /// The file, absolute and free of links.
    pub fn path(&self) -> &Path {
        self.0.volume().path()
    }

    /// As [`Snapshot::token`](crate::Snapshot::token).
    pub fn token(&self) -> CommitToken {
        self.0.index.volume.token()
    }

    /// [`Snapshot::set_threads`](crate::Snapshot::set_threads) for every member.
    pub fn set_threads(&mut self, threads: usize) {
        self.0.set_threads(threads);
    }

    /// The file's length, disk use and the like.
    ///
    /// # Errors
    /// If the system cannot say.
    pub fn metadata(&self) -> Result<std::fs::Metadata> {
        self.0.index.volume.metadata()
    }

    /// [`verify`](GroupRef::verify), telling `progress` the bytes done and the total.
    ///
    /// # Errors
    /// As there, or [`Error::Interrupted`](crate::Error::Interrupted) if `progress` breaks.
    pub fn verify_with(&self, progress: impl FnMut(u64, u64) -> ControlFlow<()>) -> Result<()> {
        self.0.verify_all(&mut interruptible(progress))
    }

    /// As [`Snapshot::save_as`](crate::Snapshot::save_as), with the same errors. Each member is in one
    /// piece in the copy.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        self.save_as_with(path, false, |_, _| ControlFlow::Continue(()))
    }

    /// As [`AnySnapshot::save_as_with`], with the same errors.
    pub fn save_as_with(
        &self,
        path: impl AsRef<Path>,
        overwrite: bool,
        progress: impl FnMut(u64, u64) -> ControlFlow<()>,
    ) -> Result<()> {
        let (volume, mut progress) = (&self.0.index.volume, interruptible(progress));
        let destination = save_destination(volume, path.as_ref(), overwrite)?;
        progress(0, 0)?;
        write_whole(
            destination,
            Some(volume),
            |draft| State::create(Some(draft)),
            |group| {
                self.typed_attributes().try_for_each(|(key, value)| group.set_attribute(key, Some(value.clone())))?;
                self.each_member(&mut progress, |name, engine, progress| {
                    let engine = engine?;
                    let copy =
                        group.add(name, false, engine.blueprint_of_copy()?, |copy| engine.copy_to(copy, progress))?;
                    copy.store_mut().vacate()
                })
            },
        )
    }
}

impl Clone for GroupSnapshot {
    fn clone(&self) -> Self {
        let slots = self.0.slots.iter().map(|_| Default::default()).collect();
        Self(GroupRef { slots, index: self.0.index.clone(), attributes: self.0.attributes.clone() })
    }
}

impl Deref for GroupSnapshot {
    type Target = GroupRef;

    fn deref(&self) -> &GroupRef {
        &self.0
    }
}
