//! The one engine behind every face: it joins the layout to the store, and works on bytes.
//!
//! Coordinates are `i64` for arrays and grids alike. Rank is a run-time fact of the file, and a
//! const parameter of the methods that loop over it.

pub(crate) mod access;
pub(crate) mod boxes;
mod file;
mod index;
pub(crate) mod passes;
pub(crate) mod schema;

pub(crate) use access::cells::copied;
pub(crate) use access::write::Cover;
pub(crate) use boxes::region::{Block, Region, points, row_major_strides};
pub(crate) use file::expected::Expected;
pub(crate) use file::lifecycle::{Lifetime, Unit};
pub(crate) use file::open::{Blueprint, Settings, fill_of, open_or_create};
#[cfg(feature = "binding")]
pub(crate) use file::save::clear_stale_log;
pub(crate) use file::save::{save_destination, write_whole};
pub(crate) use index::Indexes;
pub use passes::halo::Edge;
pub(crate) use passes::stencil::Turn;
pub(crate) use passes::verify::Checked;
pub(crate) use schema::description::{Description, Family, extent};
pub use schema::dtype::Dtype;
pub use schema::value::AttributeValue;

use std::fmt;
use std::sync::Arc;

use crate::layout::Extent;
use crate::store::{ROOT, Store};

/// One array, grid or member of a group.
///
/// Invariants: the layout covers the shape; the store has the layout's pages; and every cell of a
/// stored page that lies outside an array's shape holds the fill value, so growth touches no cell.
pub(crate) struct Engine {
    /// An array's shape in cells. For a folded grid, the box of tiles that writes have reached. For one
    /// with an index, how many entries that has, and their sum.
    shape: Extent,
    about: Description,
    store: Store,
    index: Option<index::Index>,
    /// `about` as last committed, once it has changed.
    committed: Option<Box<Description>>,
    /// Counts changes that a caller can see, to tell whether a failed call made any.
    changes: u64,
    /// A change of several steps is under way, or stopped part way.
    unfinished: bool,
    /// Unused in a group, which has its own.
    lifetime: Lifetime,
    /// 0 to choose by the machine and the size of the work.
    threads: usize,
}

impl Engine {
    #[inline(always)]
    pub(crate) fn about(&self) -> &Description {
        &self.about
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    /// Its name, if it is in a group.
    pub(crate) fn name(&self) -> Option<Arc<str>> {
        (self.store.id() != ROOT).then(|| Some(self.store.volume().member(self.store.id()).ok()?.name.clone()))?
    }

    /// What a message calls it.
    pub(crate) fn title(&self) -> String {
        self.name().map(|name| format!("{name:?} in ")).unwrap_or_default() + &self.store.path().to_string_lossy()
    }

    #[inline(always)]
    pub(crate) fn shape<const D: usize>(&self) -> [usize; D] {
        std::array::from_fn(|axis| self.shape[axis] as usize)
    }

    pub(crate) fn extent(&self) -> &[u64] {
        &self.shape[..self.about.rank]
    }

    pub(crate) fn tile_shape(&self) -> Vec<usize> {
        self.about.tiling.side_bits[..self.about.rank].iter().map(|bits| 1 << bits).collect()
    }

    pub(crate) fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} ", self.about.family().name(), self.about.dtype)?;
        if !self.about.signed && !self.about.scalar {
            write!(f, "with shape {:?} ", self.extent())?;
        }
        if let Some(name) = self.name() {
            write!(f, "named {name:?} ")?;
        }
        write!(f, "in {}", self.store.path().display())
    }
}

/// Evaluates `$body` with `$d` as a constant equal to `$rank`.
macro_rules! with_rank {
    ($rank:expr, $d:ident => $body:expr) => {
        $crate::engine::with_rank!(@ $rank, $d, $body, 1 2 3 4 5 6 7 8)
    };
    (@ $rank:expr, $d:ident, $body:expr, $($n:literal)*) => {
        match $rank {
            $($n => {
                const $d: usize = $n;
                $body
            })*
            _ => unreachable!("the rank was checked on opening"),
        }
    };
}
pub(crate) use with_rank;
