//! Persistent N-dimensional arrays that grow on every axis without moving a cell.
//!
//! A row-major array must be rearranged to gain a column. This one is ordered by the
//! Rosenberg-Strong function, which numbers a cube shell by shell, so growth only adds to the end of
//! one memory-mapped file:
//!
//! ```text
//!  0  1  4  9
//!  3  2  5 10
//!  8  7  6 11
//! 15 14 13 12
//! ```
//!
//! By default those are tiles of some tens of KiB, and shells are clipped to a lopsided shape. That
//! keeps reads quick and files compact; [`Builder::tile`] and [`Builder::whole_shells`] give the plain order.
//!
//! ```
//! use shellarray::{Reader, ShellArray};
//! # let dir = tempfile::tempdir().unwrap();
//! # let path = dir.path().join("rain.shell");
//!
//! let mut rain = ShellArray::<f32, 2>::create(&path, [0, 3])?;
//! rain.append(0, &[1.0, 2.0, 3.0])?; // a row
//! rain.append(1, &[4.0])?; // a column
//! rain.commit()?; // all or nothing, and durable
//!
//! let snapshot = Reader::<f32, 2>::open(&path)?.snapshot()?;
//! assert_eq!(snapshot.read([0..1, 2..4])?, [3.0, 4.0]);
//! # Ok::<(), shellarray::Error>(())
//! ```
//!
//! | For | Use |
//! |---|---|
//! | An array with a shape | [`ShellArray`], whose reading methods are on [`ArrayRef`] |
//! | A sparse grid with no edges | [`ShellGrid`], whose reading methods are on [`GridRef`] |
//! | Many of those in one file, under one commit | [`Group`], whose reading methods are on [`GroupRef`] |
//! | Reading beside the writer | [`Reader`], [`GridReader`], [`GroupReader`] |
//! | A file whose type and rank are known only at run time | [`AnySnapshot`], [`AnyArray`] |
//! | What is left of a damaged file | [`salvage`] |
//! | The pairing functions alone | [`pairing`] |
//!
//! # Features
//!
//! None is on by default. `ndarray` adds methods that take and give its arrays. `npy`, `csv` and
//! `zarr` add those formats, in the `formats` module. `cli` builds the `shellarray` command.
//!
//! # When it is the wrong tool
//!
//! It stores cells uncompressed, for one writer, on a local file system. For compression, object
//! storage or many writers, use Zarr; for a fixed shape that need not outlive a crash, a `Vec`.
//!
//! Opening a file is safe because of its locks, and because no mapped byte is trusted as a length. A
//! program that ignores the locks can still change what is read, or raise `SIGBUS` by cutting the file.

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("shellarray maps little-endian files in place, and needs a 64-bit, little-endian Unix system");

mod any;
mod array;
#[cfg(feature = "binding")]
#[doc(hidden)]
pub mod binding;
mod engine;
mod error;
mod face;
#[cfg(test)]
mod fault_tests;
#[cfg(feature = "formats")]
pub mod formats;
mod grid;
mod group;
mod layout;
pub mod pairing;
mod salvage;
mod store;
mod sys;

pub use any::{AnyArray, AnySnapshot, FileKind};
pub use array::{ArrayMut, ArrayRef, CantorArray, Iter, Order, Ranges, Reader, ShellArray, Snapshot};
pub use engine::{AttributeValue, Dtype, Edge};
pub use error::Error;
pub use face::{Alone, Builder, Coordinate, Halo, Holder, InGroup, Neighborhood, Tile, TileMut, Window};
pub use grid::{GridMut, GridReader, GridRef, GridSnapshot, ShellGrid};
pub use group::{Group, GroupReader, GroupRef, GroupSnapshot, MemberInfo, Others};
pub use salvage::{Loss, salvage};
pub use store::CommitToken;

/// The examples in the README and the cookbook run as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/cookbook.md")]
struct Manual;
