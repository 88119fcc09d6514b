//! Zarr stores.
//!
//! Chunks are decoded here, by the compression crates directly: a general Zarr library puts no bound on what a
//! chunk unpacks to, and skips checksums when it reads part of one.

mod array;
mod attributes;
mod chunks;
mod codecs;
mod grid;
mod parents;
mod references;
mod store;
mod tree;
mod types;
mod write;

pub(super) use parents::Parents;
pub(super) use references::write_references;
pub(super) use tree::{open_archive, open_folder};
pub(super) use write::{Nodes, write_array, write_group};
