//! An engine's file from first to last: creating or opening it, commits and rollbacks, and closing.

pub(super) mod lifecycle;
pub(super) mod open;
