//! Arrays: a shape, and unsigned indices.

#[cfg(feature = "ndarray")]
mod ndarray;
mod reading;
mod snapshot;
mod writing;

pub use reading::ArrayRef;
pub use snapshot::{Reader, Snapshot};
pub use writing::{ArrayMut, CantorArray, Order, ShellArray};
