//! What the array and grid faces share: their builder, their tiles, and their common methods.

mod builder;
mod halo;
mod holder;
mod methods;
#[cfg(feature = "ndarray")]
pub(crate) mod ndarray;
#[cfg(any(feature = "binding", feature = "formats", feature = "ndarray"))]
mod slices;
mod source;
mod tile;
mod window;

pub use builder::Builder;
pub use halo::{Halo, Neighborhood};
pub use holder::{Alone, Holder, InGroup};
pub(crate) use methods::*;
pub(crate) use source::Source;
pub use tile::{Coordinate, Tile, TileMut};
pub use window::Window;

/// Ends an indexing that a method would have answered with this error.
#[cold]
#[track_caller]
pub(crate) fn refuse(error: crate::Error) -> ! {
    panic!("{error}")
}
