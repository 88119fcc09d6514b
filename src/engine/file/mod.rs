//! An engine's file from first to last: creating or opening it, commits and rollbacks, closing, and copies.

pub(super) mod expected;
pub(super) mod lifecycle;
pub(super) mod open;
pub(super) mod salvage;
pub(super) mod save;
