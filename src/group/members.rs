//! Finding a member by its name, and opening it when it is first used.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bytemuck::Pod;

use crate::any::FileKind;
use crate::array::ArrayRef;
use crate::engine::{Description, Dtype, Engine, Expected, Family, Settings};
use crate::error::{Error, Result, listed};
use crate::grid::GridRef;
use crate::layout::Extent;
use crate::store::{Names, Volume};

pub(super) const MAX_NAME_BYTES: usize = 1024;

pub(super) type Slot = OnceLock<Box<Engine>>;

/// What it takes to open any member.
#[derive(Clone)]
pub(super) struct Index {
    pub(super) volume: Volume,
    pub(super) names: Arc<Names>,
    pub(super) settings: Settings,
}

impl Index {
    pub(super) fn find(&self, name: &str) -> Result<usize> {
        self.names.get(name).copied().ok_or_else(|| Error::NoSuchMember {
            path: self.volume.path().to_owned(),
            name: name[..name.floor_char_boundary(MAX_NAME_BYTES)].to_owned(),
            others: listed(self.names.keys().map(|name| &**name)),
        })
    }

    /// An engine that no slot keeps.
    pub(super) fn engine(&self, id: usize) -> Result<Engine> {
        Engine::member(&self.volume, id, self.settings.clone())
    }

    pub(super) fn open<'a>(&self, id: usize, slot: &'a Slot) -> Result<&'a Engine> {
        match slot.get() {
            Some(engine) => Ok(engine),
            None => self.engine(id).map(|engine| &**slot.get_or_init(|| Box::new(engine))),
        }
    }
}

/// The members of a group, but for one that is being changed. See [`Group::split_array`](crate::Group::split_array).
///
/// ```
/// let mut g = shellarray::Group::temporary()?;
/// g.create_scalar("rate", 0.5f32, None)?;
/// g.create_array::<f32, 1>("flow", [0])?;
/// let (mut flow, others) = g.split_array::<f32, 1>("flow")?;
/// flow.append(0, &[others.scalar("rate")?])?;
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Others<'g> {
    pub(super) index: &'g Index,
    /// The slots before that member's, and those after it.
    pub(super) before: &'g [Slot],
    pub(super) after: &'g [Slot],
}

impl<'g> Others<'g> {
    pub(super) fn typed<T: Pod, const D: usize>(&self, name: &str, families: &'static [Family]) -> Result<&'g Engine> {
        let id = self.index.find(name)?;
        let slot = self.before.get(id).or_else(|| self.after.get(id.checked_sub(self.before.len() + 1)?));
        let lent = || Error::invalid(format!("{name:?} is the member that is being changed, so read it through that"));
        let engine = self.index.open(id, slot.ok_or_else(lent)?)?;
        Expected::of::<T, D>(None, families)?.check(&self.index.volume, Some(name), engine.about()).map(|()| engine)
    }

    /// [`GroupRef::array`](crate::GroupRef::array).
    ///
    /// # Errors
    /// As there, and for the member that is being changed.
    pub fn array<T: Pod, const D: usize>(&self, name: &str) -> Result<&'g ArrayRef<T, D>> {
        self.typed::<T, D>(name, Family::ARRAYS).map(ArrayRef::of)
    }

    /// [`GroupRef::grid`](crate::GroupRef::grid).
    ///
    /// # Errors
    /// As for [`array`](Self::array).
    pub fn grid<T: Pod, const D: usize>(&self, name: &str) -> Result<&'g GridRef<T, D>> {
        self.typed::<T, D>(name, &[Family::Grid]).map(GridRef::of)
    }

    /// [`GroupRef::scalar`](crate::GroupRef::scalar).
    ///
    /// # Errors
    /// As for [`array`](Self::array).
    pub fn scalar<T: Pod>(&self, name: &str) -> Result<T> {
        self.typed::<T, 1>(name, &[Family::Scalar]).map(|engine| ArrayRef::<T, 1>::of(engine)[[0]])
    }
}

impl fmt::Debug for Others<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Others").field(&self.index.volume.path()).finish()
    }
}

/// What a member is, told without reading any of its pages or directories.
///
/// ```
/// let mut g = shellarray::Group::temporary()?;
/// g.create_array::<f32, 2>("rain", [0, 3])?;
/// let rain = g.info("rain")?;
/// assert_eq!((rain.dtype().to_string(), rain.shape()), ("f32".to_owned(), Some(vec![0, 3])));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct MemberInfo {
    pub(super) about: Description,
    pub(super) shape: Extent,
}

impl MemberInfo {
    /// Which type made it.
    pub fn kind(&self) -> FileKind {
        FileKind::of(self.about.family())
    }

    /// The type of a cell.
    pub fn dtype(&self) -> &Dtype {
        &self.about.dtype
    }

    /// The number of axes, which is 0 for a scalar.
    pub fn ndim(&self) -> usize {
        self.about.ndim()
    }

    /// The length of each axis. A grid has none.
    pub fn shape(&self) -> Option<Vec<usize>> {
        (!self.about.signed).then(|| self.shape[..self.ndim()].iter().map(|&len| len as usize).collect())
    }

    /// The names of the axes. There are none until they are set.
    pub fn axis_names(&self) -> &[String] {
        &self.about.axis_names
    }

    crate::face::attribute_methods!(about.attributes);
}
