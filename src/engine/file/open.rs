//! Creating and opening lone files and members.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use crate::engine::index::Index;
use crate::engine::{Description, Dtype, Engine, Expected, Family, Indexes, extent};
use crate::error::{Error, Result};
use crate::layout::{Extent, Layout, MAX_RANK, Policy, Tiling};
use crate::store::{Member, ROOT, Store, Volume};

/// A builder's choices.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// One cell; zeros if `None`.
    pub(crate) fill: Option<Vec<u8>>,
    pub(crate) tile: Option<Vec<usize>>,
    pub(crate) whole_shells: bool,
    pub(crate) write_budget: usize,
    pub(crate) threads: usize,
    /// What a reader remembers from its earlier snapshots.
    pub(crate) indexes: Option<Arc<Indexes>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { fill: None, tile: None, whole_shells: false, write_budget: 256 << 20, threads: 0, indexes: None }
    }
}

impl Settings {
    /// For all the snapshots of one reader.
    pub(crate) fn following() -> Self {
        Self { indexes: Some(Arc::default()), ..Self::default() }
    }

    /// Takes a group's budget and thread count, where these are the defaults.
    pub(crate) fn inherit(&mut self, group: &Self) {
        if self.write_budget == Self::default().write_budget {
            self.write_budget = group.write_budget;
        }
        if self.threads == 0 {
            self.threads = group.threads;
        }
    }
}

/// A new array or grid, before it has a file.
pub(crate) struct Blueprint {
    pub(crate) about: Description,
    pub(crate) shape: Extent,
    pub(crate) settings: Settings,
}

impl Blueprint {
    /// A grid's `shape` is all zeros, and a scalar's is `[1]`.
    pub(crate) fn new(family: Family, dtype: Dtype, shape: &[usize], settings: Settings) -> Result<Self> {
        let (rank, cell) = (shape.len(), dtype.size());
        if !(1..=MAX_RANK).contains(&rank) {
            return Err(Error::invalid(format!("an array has 1 to {MAX_RANK} axes, not {rank}")));
        }
        let shape = extent(shape);
        let tiling = match &settings.tile {
            Some(tile) if tile.len() != rank => {
                return Err(Error::invalid(format!("tile {tile:?} does not have the array's {rank} axes")));
            }
            Some(tile) => Tiling::new(&extent(tile)[..rank], cell)?,
            None if family == Family::Scalar => Tiling::new(&[1], cell)?,
            None => Tiling::for_shape(&shape[..rank], cell)?,
        };
        let fill = settings.fill.clone().unwrap_or_else(|| vec![0; cell]);
        if fill.len() != cell {
            return Err(Error::invalid(format!(
                "the fill value has {} bytes, but a cell of {dtype} has {cell}",
                fill.len()
            )));
        }
        let policy = match family {
            Family::Cantor => Policy::Cantor,
            _ if settings.whole_shells => Policy::Whole,
            _ if shape[..rank].iter().all(|&len| len == shape[0]) => Policy::WhileCubic,
            _ => Policy::Clipped,
        };
        let (signed, layout) = (family == Family::Grid, Layout::empty(rank, policy));
        let mut about = Description {
            rank,
            signed,
            indexed: signed && !settings.whole_shells,
            scalar: family == Family::Scalar,
            dtype,
            fill,
            tiling,
            layout,
            axis_names: Vec::new(),
            attributes: Default::default(),
        };
        if let Some(layout) = about.layout_for(&shape, true)? {
            about.layout = layout;
        }
        Ok(Self { about, shape, settings })
    }

    /// Makes it a file of its own; a temporary one if there is no path.
    pub(crate) fn create(self, path: Option<&Path>) -> Result<Engine> {
        let volume = Volume::create(path, self.about.pages(), self.shape, self.about.encode(), fill_of)?;
        self.assemble(&volume, ROOT)
    }

    /// Opens the member that it describes.
    pub(crate) fn assemble(self, volume: &Volume, id: usize) -> Result<Engine> {
        let Self { about, shape, settings } = self;
        let store = volume.open(id, &about.fill, settings.write_budget)?;
        let mut engine = Engine::new(store, about, shape, None, settings.threads);
        engine.read_index(settings.indexes.as_deref())?;
        Ok(engine)
    }
}

pub(crate) fn fill_of(member: &Member) -> Option<Vec<u8>> {
    Description::of(member).map(|about| about.fill)
}

impl Description {
    /// A member's description and shape. None of its pages or directories is read.
    pub(crate) fn read(volume: &Volume, id: usize) -> Result<(Self, Extent)> {
        let member = volume.member(id)?;
        let about = Self::of(&member).filter(|about| id != ROOT || !about.scalar).ok_or_else(|| match id {
            ROOT => Error::damaged(volume.path(), "its type, layout and shape do not agree"),
            _ => Error::damaged(volume.path(), format!("the type, layout and shape of {:?} do not agree", member.name)),
        })?;
        Ok((about, member.state))
    }
}

impl Engine {
    pub(crate) fn open(path: &Path, expected: Option<&Expected>, settings: Settings) -> Result<Self> {
        Self::lone(&Volume::for_writing(path, fill_of)?, expected, settings)
    }

    /// The one array or grid of a file. A writer changes nothing in a file that is refused.
    pub(crate) fn lone(volume: &Volume, expected: Option<&Expected>, settings: Settings) -> Result<Self> {
        Expected::check_lone(expected, volume)?;
        let (about, shape) = Description::read(volume, ROOT)?;
        expected.map_or(Ok(()), |expected| expected.check(volume, None, &about))?;
        volume.recover();
        Blueprint { about, shape, settings }.assemble(volume, ROOT)
    }

    /// The last commit of a lone writer.
    pub(crate) fn snapshot(&self) -> Result<Self> {
        Self::lone(&self.store.volume().snapshot()?, None, Settings { threads: self.threads, ..Settings::default() })
    }

    /// Another engine for the commit of a snapshot.
    ///
    /// # Panics
    /// If there is no memory for it, as cloning anything may.
    pub(crate) fn duplicate(&self) -> Self {
        let store = self.store.volume().open(self.store.id(), &self.about.fill, 0).expect("there is memory for a page");
        Self::new(store, self.about.clone(), self.shape, self.index.clone(), self.threads)
    }

    fn new(store: Store, about: Description, shape: Extent, index: Option<Index>, threads: usize) -> Self {
        let (committed, lifetime) = Default::default();
        let mut engine =
            Self { shape, about, store, index, committed, changes: 0, unfinished: false, lifetime, threads };
        engine.restart_shortcut();
        engine
    }

    /// A member of a damaged file. A grid's index is not read, so only [`salvage_to`](Self::salvage_to) may use it.
    pub(crate) fn for_salvage(volume: &Volume, id: usize) -> Result<Self> {
        let (about, shape) = Description::read(volume, id)?;
        Ok(Self::new(volume.open(id, &about.fill, 0)?, about, shape, None, 0))
    }

    pub(crate) fn member(volume: &Volume, id: usize, settings: Settings) -> Result<Self> {
        let (about, shape) = Description::read(volume, id)?;
        Blueprint { about, shape, settings }.assemble(volume, id)
    }
}

/// Opens a file, or creates it if there is none, though another process may be doing the same.
pub(crate) fn open_or_create<A>(open: impl Fn() -> Result<A>, create: impl FnOnce() -> Result<A>) -> Result<A> {
    match open() {
        Err(error) if error.io_kind() == Some(ErrorKind::NotFound) => match create() {
            Err(error) if error.io_kind() == Some(ErrorKind::AlreadyExists) => open(),
            created => created,
        },
        opened => opened,
    }
}
