//! Arrays: a shape, and unsigned indices.

mod iter;
#[cfg(feature = "ndarray")]
mod ndarray;
mod ranges;
mod reading;
mod snapshot;
mod writing;

pub use iter::Iter;
pub use ranges::Ranges;
pub use reading::ArrayRef;
pub use snapshot::{Reader, Snapshot};
pub use writing::{ArrayMut, CantorArray, Order, ShellArray};
