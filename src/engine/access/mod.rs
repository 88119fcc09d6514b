//! Reading and changing cells, one at a time or by region, and changing the shape and labels.

pub(super) mod cells;
mod clear;
mod labels;
pub(crate) mod read;
pub(super) mod resize;
pub(super) mod shortcut;
pub(super) mod write;
