//! Grids: no shape, and signed coordinates.

#[cfg(feature = "ndarray")]
mod ndarray;
mod reading;
mod snapshot;
mod writing;

pub use reading::GridRef;
pub use snapshot::{GridReader, GridSnapshot};
pub use writing::{GridMut, ShellGrid};
