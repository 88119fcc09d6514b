//! Creating and opening files, and checking that they are what the caller expects.

use std::path::Path;

use crate::engine::{Description, Dtype, Engine, Family, extent};
use crate::error::{Error, Result};
use crate::layout::{Layout, MAX_RANK, Policy, Tiling};
use crate::store::{self, CommitToken, Opening};

/// A builder's choices.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// One cell; zeros if `None`.
    pub(crate) fill: Option<Vec<u8>>,
    pub(crate) tile: Option<Vec<usize>>,
    pub(crate) whole_shells: bool,
    pub(crate) write_budget: usize,
    pub(crate) threads: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { fill: None, tile: None, whole_shells: false, write_budget: 256 << 20, threads: 0 }
    }
}

/// What a typed face needs a file to hold.
pub(crate) struct Expected {
    pub(crate) dtype: Dtype,
    /// The caller gave the type in full, rather than as a Rust type.
    pub(crate) exact: bool,
    pub(crate) rank: usize,
    pub(crate) families: &'static [Family],
}

impl Expected {
    fn check(&self, path: &Path, about: &Description) -> Result<()> {
        let right_type = if self.exact { about.dtype == self.dtype } else { about.dtype.opens_as(&self.dtype) };
        let right_family = self.families.contains(&about.family());
        if right_type && right_family && about.rank == self.rank {
            return Ok(());
        }
        let describe = |family: Family, dtype: &Dtype, rank: usize| {
            let family = if right_family { String::new() } else { format!("{} of ", family.name()) };
            format!("{family}{dtype} with {rank} {}", if rank == 1 { "axis" } else { "axes" })
        };
        Err(Error::Mismatch {
            path: path.to_owned(),
            expected: describe(self.families[0], &self.dtype, self.rank),
            found: describe(about.family(), &about.dtype, about.rank),
        })
    }
}

impl Engine {
    /// A new file, or a temporary one if there is no path. A grid's `shape` is all zeros.
    pub(crate) fn create(
        path: Option<&Path>,
        family: Family,
        dtype: Dtype,
        shape: &[usize],
        settings: &Settings,
    ) -> Result<Self> {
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
        let opening = Opening::create(path, tiling.page_bytes(), about.pages(), shape, about.encode())?;
        Self::assemble(opening, about, settings)
    }

    pub(crate) fn open(path: &Path, expected: Option<&Expected>, settings: &Settings) -> Result<Self> {
        Self::accept(Opening::for_writing(path)?, expected, settings)
    }

    fn accept(opening: Opening, expected: Option<&Expected>, settings: &Settings) -> Result<Self> {
        let consistent = |about: &Description| {
            about.allows(&opening.state()) && opening.pages() == (about.tiling.page_bytes() as u64, about.pages())
        };
        let about =
            Description::decode(&opening.description().bytes, opening.description().features).filter(consistent);
        let about = about.ok_or_else(|| Error::damaged(opening.path(), "its type, layout and shape do not agree"))?;
        expected.map_or(Ok(()), |expected| expected.check(opening.path(), &about))?;
        Self::assemble(opening, about, settings)
    }

    fn assemble(opening: Opening, about: Description, settings: &Settings) -> Result<Self> {
        let mut engine = Self {
            shape: opening.state(),
            shortcut: Default::default(),
            store: opening.finish(&about.fill, settings.write_budget)?,
            about,
            committed: None,
            changes: 0,
            unfinished: false,
            transaction: None,
            closed: false,
            threads: settings.threads,
        };
        engine.start_shortcut();
        Ok(engine)
    }
}

/// A source of read-only engines, each at one commit.
#[derive(Clone)]
pub(crate) struct Snapshots(store::Reader);

impl Snapshots {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        store::Reader::open(path).map(Self)
    }

    /// The commit of `token`, or the newest.
    pub(crate) fn take(&self, token: Option<CommitToken>, expected: Option<&Expected>) -> Result<Engine> {
        Engine::accept(self.0.snapshot(token)?, expected, &Settings::default())
    }
}
