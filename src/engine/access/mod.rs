//! Reading and changing cells, one at a time or by region, and changing the shape and labels.

pub(super) mod cells;
mod clear;
mod labels;
pub(crate) mod read;
pub(super) mod resize;
mod shortcut;
mod unit;
pub(super) mod write;
