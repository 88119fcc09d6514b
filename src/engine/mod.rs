//! The one engine behind every face: it joins the layout to the store, and works on bytes.
//!
//! Coordinates are `i64` for arrays and grids alike. Rank is a run-time fact of the file, and a
//! const parameter of the methods that loop over it.

pub(crate) mod access;
mod boxes;
mod file;
mod passes;
pub(crate) mod schema;

pub(crate) use access::write::Cover;
pub(crate) use boxes::region::{Block, Region, points, row_major_strides};
pub(crate) use file::open::{Expected, Settings, Snapshots};
pub use passes::stencil::Edge;
pub(crate) use passes::verify::Checked;
pub(crate) use schema::description::{Description, Family, extent};
pub use schema::dtype::Dtype;
pub use schema::value::AttributeValue;

use std::fmt;
use std::sync::Weak;

use crate::layout::Extent;
use crate::store::Store;

/// Invariants: the layout covers the shape; the store has the layout's pages; and every cell of a
/// stored page that lies outside an array's shape holds the fill value, so growth touches no cell.
pub(crate) struct Engine {
    /// An array's shape in cells. For a grid, the box of folded tiles that writes have reached.
    shape: Extent,
    about: Description,
    store: Store,
    /// Empty while cells or the shape have changes pending.
    shortcut: access::shortcut::Shortcut,
    /// `about` as last committed, once it has changed.
    committed: Option<Box<Description>>,
    /// Counts changes that a caller can see, to tell whether a failed call made any.
    changes: u64,
    /// A change of several steps is under way, or stopped part way.
    unfinished: bool,
    /// The transaction that this engine is in, or was taken out of before it ended.
    transaction: Option<Weak<()>>,
    closed: bool,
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

    #[inline(always)]
    pub(crate) fn shape<const D: usize>(&self) -> [usize; D] {
        std::array::from_fn(|axis| self.shape[axis] as usize)
    }

    pub(crate) fn extent(&self) -> &[u64] {
        &self.shape[..self.about.rank]
    }

    pub(crate) fn set_threads(&mut self, threads: usize) {
        self.threads = threads;
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} ", self.about.family().name(), self.about.dtype)?;
        if !self.about.signed {
            write!(f, "with shape {:?} ", self.extent())?;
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
