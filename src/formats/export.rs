//! Sending data out.

use std::fmt;
use std::io::{BufWriter, Write};
use std::ops::{ControlFlow, Range};
use std::path::Path;

use super::destination::destination;
use super::source::Source;
use super::{AnySnapshot, FileKind, Progress};
use crate::error::{Error, Result};

/// The most of a mostly empty grid that is written out cell by cell, and to a file with holes.
const MOST_DENSE_BYTES: u64 = 1 << 40;
const MOST_SPARSE_BYTES: u64 = 1 << 44;

/// What an [`Export`] writes. Each needs its feature; `Npz` needs `npy`.
///
/// ```
/// use shellarray::formats::Format;
///
/// assert_eq!("NPY".parse::<Format>()?, Format::Npy);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// NumPy's `.npy`, little-endian and row-major.
    Npy,
    /// A compressed `.npz` archive with one member.
    Npz,
    /// Comma-separated text.
    Csv,
    /// Tab-separated text.
    Tsv,
    /// A Zarr version 3 store, compressed with zstd.
    Zarr,
}

/// Reads a format's extension, such as `npy`.
impl std::str::FromStr for Format {
    type Err = Error;

    fn from_str(extension: &str) -> Result<Self> {
        match &*extension.to_ascii_lowercase() {
            "npy" => Ok(Self::Npy),
            "npz" => Ok(Self::Npz),
            "csv" => Ok(Self::Csv),
            "tsv" => Ok(Self::Tsv),
            "zarr" => Ok(Self::Zarr),
            _ => Err(Error::invalid(format!("{extension:?} is not one of npy, npz, csv, tsv and zarr"))),
        }
    }
}

/// A snapshot on its way out. Every page is checked first, so damaged cells are never passed on.
///
/// ```
/// # #[cfg(feature = "csv")] {
/// use shellarray::formats::{AnySnapshot, Export, Format};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// shellarray::ShellArray::<u8, 2>::create(&path, [0, 2])?.append(0, &[1, 2, 3, 4])?;
/// let mut text = Vec::new();
/// Export::new(&AnySnapshot::open(&path)?).region(&[1..2, 0..2]).format(Format::Csv).to_writer(&mut text)?;
/// assert_eq!(text, b"3,4\n");
/// # }
/// # Ok::<(), shellarray::Error>(())
/// ```
#[must_use]
pub struct Export<'a> {
    snapshot: &'a AnySnapshot,
    region: Option<Vec<Range<i64>>>,
    format: Option<Format>,
    name: Option<String>,
    overwrite: bool,
    progress: Progress<'a>,
}

impl<'a> Export<'a> {
    /// Exports all of an array, or the [bounds](AnySnapshot::bounds) of a grid.
    pub fn new(snapshot: &'a AnySnapshot) -> Self {
        Self { snapshot, region: None, format: None, name: None, overwrite: false, progress: Progress::default() }
    }

    /// Exports only this region.
    pub fn region(mut self, region: &[Range<i64>]) -> Self {
        self.region = Some(region.to_vec());
        self
    }

    /// The format. By default a path's extension tells it, and a stream gets `.npy`.
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The member's name in a `.npz` archive, `arr_0` by default. With a name, a Zarr store is a
    /// group that holds the array, as Xarray expects.
    pub fn name(mut self, member: impl Into<String>) -> Self {
        self.name = Some(member.into());
        self
    }

    /// Whether [`create`](Self::create) may replace a file, or a Zarr store that holds no other array.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// As for [`Import::progress`](super::Import::progress).
    pub fn progress(mut self, report: impl FnMut(u64, u64) -> ControlFlow<()> + 'a) -> Self {
        self.progress = Progress::new(report);
        self
    }

    /// Creates a file, or a folder for Zarr, that appears whole or not at all. Returns the region exported.
    ///
    /// # Errors
    /// If the path exists, the region is out of bounds, a page is damaged, or the format cannot hold the data.
    pub fn create(mut self, path: impl AsRef<Path>) -> Result<Vec<Range<i64>>> {
        let path = path.as_ref();
        let format = self.format.or_else(|| path.extension()?.to_str()?.parse().ok()).ok_or_else(|| {
            Error::format(
                path,
                "cannot tell the format: end the name in .npy, .npz, .csv, .tsv or .zarr, or give --format",
            )
        })?;
        let destination = destination(path, self.overwrite, self.name.as_deref())?;
        if self.snapshot.engine.store().path().starts_with(destination.path()) {
            return Err(Error::format(path, "replacing it would destroy the file being exported"));
        }
        let source = self.source(format, path, true)?;
        self.progress.report(0, source.about.bytes())?;
        destination.write(None, |draft| {
            if format == Format::Zarr {
                #[cfg(feature = "zarr")]
                return super::zarr::write(&source, (draft, path), self.name.as_deref(), &mut self.progress);
                #[cfg(not(feature = "zarr"))]
                return Err(Error::needs_feature(path, "zarr"));
            }
            let mut file = std::fs::File::create_new(draft).map_err(Error::io("create", path))?;
            match format {
                #[cfg(feature = "npy")]
                Format::Npy => super::npy::write_file(&source, (&file, path), &mut self.progress),
                _ => self.stream(&source, format, &mut file, path),
            }?;
            file.sync_all().map_err(Error::io("sync", path))
        })?;
        Ok(region_of(&source))
    }

    /// Writes any format but Zarr to a stream. Returns the region exported.
    ///
    /// # Errors
    /// As for [`create`](Self::create), and those of the stream, which may then have had part of the data.
    pub fn to_writer(mut self, mut writer: impl Write) -> Result<Vec<Range<i64>>> {
        let (format, path) = (self.format.unwrap_or(Format::Npy), Path::new("(output)"));
        let source = self.source(format, path, false)?;
        self.stream(&source, format, &mut writer, path)?;
        Ok(region_of(&source))
    }

    fn source(&mut self, format: Format, path: &Path, is_file: bool) -> Result<Source<'a>> {
        match self.name.as_deref() {
            Some(_) if !matches!(format, Format::Npz | Format::Zarr) => {
                Err(Error::format(path, "only .npz and Zarr have members, so --name does not apply"))
            }
            Some(name)
                if name.is_empty() || name.starts_with('.') || name.contains(['/', '\\']) || name == "zarr.json" =>
            {
                Err(Error::format(path, format!("{name:?} cannot be a member's name")))
            }
            _ => {
                let source = self.snapshot.source(self.region.as_deref(), &mut self.progress)?;
                // A .npy file has holes where nothing is stored, and Zarr has no chunks there.
                let most = if format == Format::Npy && is_file { MOST_SPARSE_BYTES } else { MOST_DENSE_BYTES };
                let is_mostly_empty = self.snapshot.kind() == FileKind::Grid
                    && source.about.is_sparse(self.snapshot.engine.stored_bytes());
                if is_mostly_empty && format != Format::Zarr && source.about.bytes() > most {
                    return Err(Error::too_large(format!(
                        "region {:?} is too large to export, and mostly empty: give a smaller --region, or export to .zarr",
                        region_of(&source)
                    )));
                }
                // Zarr's readers count cells in signed 64 bits.
                if source.about.shape.iter().any(|&len| len > 1 << 62) {
                    return Err(Error::too_large(format!(
                        "region {:?} is too long to export: give a smaller --region",
                        region_of(&source)
                    )));
                }
                Ok(source)
            }
        }
    }

    fn stream(&mut self, source: &Source<'_>, format: Format, out: &mut dyn Write, path: &Path) -> Result<()> {
        let (mut out, progress) = (BufWriter::with_capacity(1 << 16, out), &mut self.progress);
        match format {
            #[cfg(feature = "npy")]
            Format::Npy => super::npy::write_stream(source, (&mut out, path), progress),
            #[cfg(feature = "npy")]
            Format::Npz => super::npy::write_archive(source, (&mut out, path), self.name.as_deref(), progress),
            #[cfg(not(feature = "npy"))]
            Format::Npy | Format::Npz => Err(Error::needs_feature(path, "npy")),
            #[cfg(feature = "csv")]
            Format::Csv => super::csv::write(source, (&mut out, path), b',', progress),
            #[cfg(feature = "csv")]
            Format::Tsv => super::csv::write(source, (&mut out, path), b'\t', progress),
            #[cfg(not(feature = "csv"))]
            Format::Csv | Format::Tsv => Err(Error::needs_feature(path, "csv")),
            Format::Zarr => Err::<(), _>(Error::format(path, "a Zarr store is a folder, so it cannot be piped")),
        }?;
        out.flush().map_err(Error::io("write", path))
    }
}

fn region_of(source: &Source<'_>) -> Vec<Range<i64>> {
    source.about.place(&source.about.shape.iter().map(|&len| 0..len).collect::<Vec<_>>())
}

impl fmt::Debug for Export<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Export").field("snapshot", self.snapshot).field("region", &self.region).finish_non_exhaustive()
    }
}
