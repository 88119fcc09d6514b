//! Boxes of cells: how tiles cut them up, and copying them between buffers.

pub(crate) mod copy;
pub(super) mod region;
