//! Other formats' data, in and out.
//!
//! Needs one of the features `npy`, `csv` and `zarr`; each adds its format. Every format streams, so
//! memory stays near the write budget whatever the size of the data.
//!
//! ```
//! # #[cfg(all(feature = "csv", feature = "npy"))] {
//! use shellarray::formats::{AnySnapshot, Export, Import};
//! # let dir = tempfile::tempdir().unwrap();
//! # let (file, npy) = (dir.path().join("rain.shell"), dir.path().join("rain.npy"));
//!
//! Import::from_reader(&b"low;high\n1,5;4\n2;NA\n"[..]).create(&file)?;
//! let rain = AnySnapshot::open(&file)?;
//! assert_eq!(rain.bounds(), [0..2, 0..2]);
//! Export::new(&rain).create(&npy)?;
//! # }
//! # Ok::<(), shellarray::Error>(())
//! ```

#![cfg_attr(
    not(all(feature = "npy", feature = "csv", feature = "zarr")),
    allow(unused, reason = "the shared parts serve all three formats")
)]

#[cfg(any(feature = "npy", feature = "zarr"))]
mod archive;
mod cell;
mod copy;
#[cfg(feature = "csv")]
mod csv;
mod destination;
mod detect;
mod export;
mod fit;
mod import;
mod input;
mod json;
mod labels;
mod meaning;
mod nested;
#[cfg(feature = "npy")]
mod npy;
mod options;
mod outgoing;
mod progress;
mod raw;
mod snapshot;
mod source;
#[cfg(feature = "zarr")]
mod zarr;

use std::path::Path;

pub use export::{Export, Format};
pub use import::Import;
pub use progress::Note;
use progress::Progress;

pub use crate::any::{AnyArray, AnySnapshot, FileKind};
use crate::error::{Error, Result};

/// The attribute that holds a table's column names, as a JSON list.
const COLUMNS: &str = "columns";

impl Error {
    fn format(path: &Path, detail: impl Into<String>) -> Self {
        Self::Format { path: path.to_owned(), place: None, detail: detail.into() }
    }

    fn format_at(path: &Path, place: String, detail: impl Into<String>) -> Self {
        Self::Format { path: path.to_owned(), place: Some(place), detail: detail.into() }
    }

    #[cfg_attr(all(feature = "npy", feature = "csv", feature = "zarr"), expect(dead_code, reason = "none is missing"))]
    fn needs_feature(path: &Path, feature: &str) -> Self {
        Self::format(path, format!("this format needs shellarray's `{feature}` feature"))
    }
}

/// Picks a member of an archive or group: the one named, or the only one.
fn choose_member(path: &Path, names: &[String], wanted: Option<&str>) -> Result<usize> {
    let list = || crate::error::listed(names.iter().map(String::as_str));
    match (wanted, names.len()) {
        (_, 0) => Err("it holds no arrays".to_owned()),
        (None, 1) => Ok(0),
        (None, count) => {
            Err(format!("it holds {count} arrays, so use import --group for all, or pick one with --name: {}", list()))
        }
        (Some(wanted), _) => {
            let found = [wanted, wanted.trim_matches('/'), wanted.strip_suffix(".npy").unwrap_or(wanted)]
                .iter()
                .find_map(|wanted| names.iter().position(|name| name == wanted));
            found.ok_or_else(|| format!("it has no array {wanted:?}, only {}", list()))
        }
    }
    .map_err(|detail| Error::format(path, detail))
}

/// `1 row` or `2 rows`.
fn counted(count: u64, what: &str) -> String {
    format!("{count} {what}{}", if count == 1 { "" } else { "s" })
}
