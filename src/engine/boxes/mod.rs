//! Boxes of cells: how tiles cut them up, and copying them between buffers.

pub(super) mod copy;
pub(super) mod region;
