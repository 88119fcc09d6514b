//! Reading a group.

use std::fmt;
use std::sync::Arc;

use bytemuck::Pod;

use super::members::{Index, MemberInfo, Others, Slot};
use crate::array::ArrayRef;
use crate::engine::schema::attributes::Attributes;
use crate::engine::{Description, Engine, Expected, Settings, extent};
use crate::error::{Error, Result};
use crate::grid::GridRef;
use crate::store::{Pages, ROOT, Volume};

/// The reading half of a group. [`Group`](crate::Group) and [`GroupSnapshot`](crate::GroupSnapshot)
/// dereference to it.
///
/// A member's directories are read when it is first used. Looking one up costs a search by name,
/// so keep the reference through a loop.
///
/// ```
/// use shellarray::{Error, Group, GroupRef};
///
/// fn steps(g: &GroupRef) -> Result<usize, Error> {
///     Ok(g.array::<i64, 1>("time")?.len())
/// }
///
/// let mut g = Group::temporary()?;
/// g.create_array::<i64, 1>("time", [5])?;
/// assert_eq!(steps(&g)?, 5);
/// # Ok::<(), shellarray::Error>(())
/// ```
pub struct GroupRef {
    /// By number. Declared first, so that the mappings are gone before the lock is.
    pub(super) slots: Vec<Slot>,
    pub(super) index: Index,
    pub(crate) attributes: Arc<Attributes>,
}

impl GroupRef {
    /// A writer changes nothing in a file that is refused.
    pub(crate) fn new(volume: Volume, settings: Settings) -> Result<Self> {
        Expected::check_group(&volume)?;
        let attributes = Attributes::of_group(&volume.member(ROOT)?.description).map(Arc::new);
        let attributes = attributes.ok_or_else(|| Error::damaged(volume.path(), "its attributes are unreadable"))?;
        let (names, numbers) = volume.names()?;
        volume.recover();
        let slots = std::iter::repeat_with(Slot::new).take(numbers).collect();
        Ok(Self { slots, index: Index { volume, names, settings }, attributes })
    }

    fn all(&self) -> Others<'_> {
        Others { index: &self.index, before: &self.slots, after: &[] }
    }

    pub(super) fn open_engines(&mut self) -> impl Iterator<Item = &mut Engine> {
        self.slots.iter_mut().filter_map(|slot| slot.get_mut().map(|engine| &mut **engine))
    }

    pub(super) fn set_threads(&mut self, threads: usize) {
        self.index.settings.threads = threads;
        self.open_engines().for_each(|engine| engine.set_threads(threads));
    }

    pub(crate) fn volume(&self) -> &Volume {
        &self.index.volume
    }

    pub(crate) fn number_of(&self, name: &str) -> Result<usize> {
        self.index.find(name)
    }

    /// A member of any kind, type and rank.
    #[cfg(feature = "binding")]
    pub(crate) fn engine(&self, name: &str) -> Result<&Engine> {
        self.index.find(name).and_then(|id| self.index.open(id, &self.slots[id]))
    }

    /// The names from `first` on.
    #[cfg(feature = "binding")]
    pub(crate) fn names_from<'g>(&'g self, first: &str) -> impl Iterator<Item = &'g str> + use<'g> {
        self.index
            .names
            .range::<str, _>((std::ops::Bound::Included(first), std::ops::Bound::Unbounded))
            .map(|(name, _)| &**name)
    }

    /// The members' names, sorted.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.index.names.keys().map(|name| &**name)
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.index.names.len()
    }

    /// Whether it has no members.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it has a member of this name.
    pub fn contains(&self, name: &str) -> bool {
        self.index.names.contains_key(name)
    }

    /// A member's type, shape and labels.
    ///
    /// # Errors
    /// [`Error::NoSuchMember`], which lists those that there are, or if its description is damaged.
    pub fn info(&self, name: &str) -> Result<MemberInfo> {
        let id = self.index.find(name)?;
        let (about, shape) = match self.slots[id].get() {
            Some(engine) => (engine.about().clone(), extent(engine.extent())),
            None => Description::read(&self.index.volume, id)?,
        };
        Ok(MemberInfo { about, shape })
    }

    /// A member that is an array, in either order.
    ///
    /// # Errors
    /// As for [`info`](Self::info); [`Error::Mismatch`] if it has another kind, type or rank; or if
    /// one of its directories is damaged.
    pub fn array<T: Pod, const D: usize>(&self, name: &str) -> Result<&ArrayRef<T, D>> {
        self.all().array(name)
    }

    /// A member that is a grid.
    ///
    /// # Errors
    /// As for [`array`](Self::array).
    pub fn grid<T: Pod, const D: usize>(&self, name: &str) -> Result<&GridRef<T, D>> {
        self.all().grid(name)
    }

    /// The value of a member that has no axis.
    ///
    /// # Errors
    /// As for [`array`](Self::array).
    pub fn scalar<T: Pod>(&self, name: &str) -> Result<T> {
        self.all().scalar(name)
    }

    /// Checks every stored page of every member against its checksum. Plain reads do not.
    ///
    /// # Errors
    /// [`Error::Damaged`], naming the members and cells affected.
    pub fn verify(&self) -> Result<()> {
        self.verify_all(&mut |_, _| Ok(()))
    }

    pub(crate) fn verify_all(&self, progress: &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<()> {
        const MOST_NAMED: usize = 8;
        let mut details = Vec::new();
        self.each_member(progress, |_, engine, progress| match engine.and_then(|engine| engine.verify(progress)) {
            Err(Error::Damaged { detail, .. }) => {
                details.push(detail);
                Ok(())
            }
            outcome => outcome,
        })?;
        if details.len() > MOST_NAMED {
            let more = details.drain(MOST_NAMED..).count();
            details.push(format!("and {more} more members are damaged"));
        }
        if details.is_empty() { Ok(()) } else { Err(Error::damaged(self.index.volume.path(), details.join("; "))) }
    }

    /// Visits the members in order, keeping none open that was not. Each reports its own stored bytes,
    /// and `progress` gets the sums.
    pub(super) fn each_member(
        &self,
        progress: &mut dyn FnMut(u64, u64) -> Result<()>,
        mut visit: impl FnMut(&str, Result<&Engine>, &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let sizes: Vec<_> = self
            .index
            .names
            .values()
            .map(|&id| self.with_engine(id, |engine| engine.map_or(0, Engine::stored_bytes)))
            .collect();
        let (mut before, total) = (0, sizes.iter().sum());
        for ((name, &id), size) in self.index.names.iter().zip(sizes) {
            progress(before, total)?;
            self.with_engine(id, |engine| {
                let pages = engine.as_ref().ok().map(|engine| engine.store().pages());
                let outcome = visit(name, engine, &mut |done, _| progress(before + done, total));
                pages.into_iter().for_each(Pages::forget_resident);
                outcome
            })?;
            before += size;
        }
        Ok(())
    }

    fn with_engine<R>(&self, id: usize, work: impl FnOnce(Result<&Engine>) -> R) -> R {
        match self.slots[id].get().ok_or_else(|| self.index.engine(id)) {
            Ok(engine) => work(Ok(engine)),
            Err(Ok(engine)) => work(Ok(&engine)),
            Err(Err(error)) => work(Err(error)),
        }
    }

    crate::face::attribute_methods!(attributes);
}

impl fmt::Debug for GroupRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a group of {} in {}", crate::error::listed(self.names()), self.index.volume.path().display())
    }
}
