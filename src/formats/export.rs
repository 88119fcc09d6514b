//! Sending data out.

use std::fmt;
use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::path::Path;

use super::destination::destination;
use super::outgoing::{Outgoing, Subject, check_size};
use super::source::Members;
use super::{AnySnapshot, Progress, nested};
use crate::error::{Error, Result};
use crate::group::GroupSnapshot;

/// What an [`Export`] writes. Each needs its feature; `Npz` needs `npy`, and `References` needs `zarr`.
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
    /// A compressed `.npz` archive.
    Npz,
    /// Comma-separated text.
    Csv,
    /// Tab-separated text.
    Tsv,
    /// A Zarr version 3 store, compressed with zstd.
    Zarr,
    /// Kerchunk's JSON references, with which Zarr's readers use a closed file in place. See [`Export::url`].
    References,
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
            "references" => Ok(Self::References),
            _ => Err(Error::invalid(format!("{extension:?} is not one of npy, npz, csv, tsv, zarr and references"))),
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
    subject: Subject<'a>,
    region: Option<Vec<Range<i64>>>,
    format: Option<Format>,
    name: Option<String>,
    url: Option<String>,
    overwrite: bool,
    progress: Progress<'a>,
}

impl<'a> Export<'a> {
    fn of(subject: Subject<'a>) -> Self {
        Self {
            subject,
            region: None,
            format: None,
            name: None,
            url: None,
            overwrite: false,
            progress: Progress::default(),
        }
    }

    /// Exports all of an array, or the [bounds](AnySnapshot::bounds) of a grid.
    pub fn new(snapshot: &'a AnySnapshot) -> Self {
        Self::of(Subject::One(snapshot))
    }

    /// Exports every member of a group, to Zarr with all attributes or to `.npz` without. `/` in a name nests it.
    /// The region that is returned has no axis.
    pub fn group(snapshot: &'a GroupSnapshot) -> Self {
        Self::of(Subject::Group(snapshot))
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

    /// Where the file will be served, unchanged, for [`Format::References`]. This also makes that the default format.
    ///
    /// The references are a Zarr group. A lone array is its one member, called by [`name`](Self::name) or after the file.
    /// A file that needs its log is refused, and so are tiles under 4 KiB.
    pub fn url(mut self, url: impl Into<String>) -> Self {
        self.url = Some(url.into());
        self.format.get_or_insert(Format::References);
        self
    }

    /// Whether [`create`](Self::create) may replace a file, or a Zarr store that holds no other array.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// As for [`Import::progress`](super::Import::progress).
    pub fn progress(mut self, report: impl FnMut(u64, u64) -> ControlFlow<()> + 'a) -> Self {
        self.progress.report = Some(Box::new(report));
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
        let outgoing = self.outgoing(format, path, true)?;
        let nodes: Vec<_> = outgoing.names.iter().chain(outgoing.groups()?.keys()).cloned().collect();
        let destination = destination(path, self.overwrite, Some(&nodes[..]).filter(|_| format == Format::Zarr))?;
        if outgoing.subject.path().starts_with(destination.path()) {
            return Err(Error::format(path, "replacing it would destroy the file being exported"));
        }
        let progress = &mut self.progress;
        progress.report(0, 0)?;
        match format {
            Format::Zarr => outgoing.write_store(destination, progress),
            _ => destination.write(None, |draft| {
                let mut file = std::fs::File::create_new(draft).map_err(Error::io("create", path))?;
                match format {
                    #[cfg(feature = "npy")]
                    Format::Npy => outgoing.visit("", progress, &mut |source, progress| {
                        super::npy::write_file(source, (&file, path), progress)
                    }),
                    _ => outgoing.stream(&mut file, progress),
                }?;
                file.sync_all().map_err(Error::io("sync", path))
            }),
        }?;
        Ok(outgoing.region())
    }

    /// Writes any format but Zarr to a stream. Returns the region exported.
    ///
    /// # Errors
    /// As for [`create`](Self::create), and those of the stream, which may then have had part of the data.
    pub fn to_writer(mut self, mut writer: impl Write) -> Result<Vec<Range<i64>>> {
        let (format, path) = (self.format.unwrap_or(Format::Npy), Path::new("(output)"));
        let outgoing = self.outgoing(format, path, false)?;
        outgoing.groups()?;
        outgoing.stream(&mut writer, &mut self.progress).map(|()| outgoing.region())
    }

    fn outgoing<'p>(&mut self, format: Format, path: &'p Path, is_file: bool) -> Result<Outgoing<'p>>
    where
        'a: 'p,
    {
        let has_members = matches!(format, Format::Npz | Format::Zarr | Format::References);
        let refusal = |why: String| Err(Error::format(path, why));
        self.check_references(format).map_err(|why| Error::format(path, why))?;
        let (names, one) = match (self.subject, self.name.as_deref()) {
            (Subject::One(_), Some(_)) if !has_members => {
                return refusal("only .npz and Zarr have members, so --name does not apply".into());
            }
            (Subject::One(_), Some(name)) if nested::check_part(name).is_err() => {
                return refusal(format!("{name:?} cannot be a member's name"));
            }
            (Subject::One(snapshot), name) if format == Format::References => {
                let own = snapshot.engine.name().map(|name| name.rsplit('/').take(1).collect());
                let own = own.or_else(|| self.subject.path().file_stem()?.to_str().map(str::to_owned));
                let own = own.filter(|own| nested::check_part(own).is_ok()).unwrap_or_else(|| "arr_0".to_owned());
                (vec![name.map_or(own, str::to_owned)], None)
            }
            (Subject::One(snapshot), name) => {
                let source = snapshot.source(self.region.as_deref(), &mut self.progress)?;
                check_size(snapshot, &source, format, is_file)?;
                (Vec::from_iter(name.or((format == Format::Npz).then_some("arr_0")).map(str::to_owned)), Some(source))
            }
            (Subject::Group(group), None) if has_members && self.region.is_none() => (Members::names(group), None),
            (Subject::Group(group), _) => {
                let (file, members) = (self.subject.path().display(), crate::error::listed((**group).names()));
                return refusal(format!(
                    "{file} is a group, which goes out whole as .zarr or .npz; or pick a member with --member: {members}"
                ));
            }
        };
        Ok(Outgoing { subject: self.subject, format, path, names, one, url: self.url.clone().unwrap_or_default() })
    }

    fn check_references(&self, format: Format) -> Result<(), String> {
        Err(match (format == Format::References, self.url.as_deref()) {
            (false, None) => return Ok(()),
            (false, Some(_)) => "--url applies only to --format references".into(),
            (true, None | Some("")) => "references need --url, which says where the file will be served".into(),
            (true, Some(url)) if url.contains("{{") => "Kerchunk would take {{ in the URL for a template".into(),
            _ if self.region.is_some() => "references are to whole arrays, so --region does not apply".into(),
            _ if self.subject.volume().is_at_rest() => return Ok(()),
            _ => format!(
                "{} needs its log, which a reader of references would not see; close its writer and its readers, \
                 or make a closed file with `shellarray copy`",
                self.subject.path().display()
            ),
        })
    }
}

impl fmt::Debug for Export<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Export").field("snapshot", &self.subject).field("region", &self.region).finish_non_exhaustive()
    }
}
