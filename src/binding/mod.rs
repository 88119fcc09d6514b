//! What the Python package is built on: any file, with cells as bytes.
//!
//! It is not part of the API. It changes with that package, which is released with it.
#![allow(missing_docs)]

mod cells;
mod file;
mod selection;

pub use cells::{Cells, CellsMut, Check};
pub use file::{File, Follower, New, Sort, publish};
pub use selection::{Pick, Selection};

use crate::engine::{Blueprint, Dtype, Family, Settings};
use crate::error::Result;

/// NumPy's code for a type, such as `<f8` or `<M8[s]`, and a record's name.
pub fn numpy_code(dtype: &Dtype) -> (String, &str) {
    (dtype.numpy_code(), if dtype.numpy_code().contains('V') { &dtype.label } else { "" })
}

/// The tile that an array of this shape gets, if a cell has this many bytes.
pub fn default_tile(shape: &[usize], cell: usize) -> Result<Vec<usize>> {
    let about = Blueprint::new(Family::Shell, Dtype::record("", cell, [])?, shape, Settings::default())?.about;
    Ok(about.tiling.side_bits[..about.rank].iter().map(|bits| 1 << bits).collect())
}
