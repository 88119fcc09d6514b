//! Work that visits every tile: in storage order, on several threads, as a stencil, or to check it.

pub(super) mod parallel;
pub(super) mod stencil;
pub(super) mod tiles;
pub(super) mod verify;
