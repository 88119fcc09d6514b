//! Work that visits every tile: in storage order, on several threads, as a stencil, or to check it.

mod crew;
pub(super) mod halo;
pub(crate) mod parallel;
mod probe;
pub(super) mod stencil;
mod sweep;
pub(super) mod tiles;
pub(super) mod verify;
