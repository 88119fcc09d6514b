//! Opening what is to be imported, with the reader that its content calls for.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::detect::{Content, content_of};
use super::json::Map;
use super::options::{Options, TableOptions, Target};
use super::source::{About, Cells, Members, Provenance, Source, Visit, Work};
use super::{AnySnapshot, Progress, choose_member, raw};
use crate::engine::Dtype;
use crate::error::{Error, Result};
use crate::group::{GroupReader, GroupSnapshot};

pub(super) enum Input<'a> {
    Path(PathBuf),
    Reader(Box<dyn Read + 'a>),
    Empty(Vec<usize>),
}

/// An input, with the path that messages call it by.
pub(super) struct Opened(PathBuf, Holding);

enum Holding {
    One(Box<Source<'static>>),
    Stored(Box<AnySnapshot>),
    Many(Box<dyn Members>),
}

impl Input<'_> {
    /// Scratch files go in `folder`. `target` is the array that the input goes into, if that exists.
    pub(super) fn open(
        self,
        options: &Options,
        progress: &mut Progress<'_>,
        folder: &Path,
        target: Option<&Target>,
    ) -> Result<Opened> {
        // No progress is reported while a stream may block, so a caller need not catch signals yet.
        let spool = |input: &mut dyn Read, path: &Path| raw::spool((input, path), folder, 0, &mut Progress::default());
        let one = |source: Source<'static>| Holding::One(Box::new(source));
        let (path, file, in_place) = match self {
            Self::Empty(shape) => {
                let about = About::new(options.dtype.clone().unwrap_or(Dtype::of::<f64>()), shape);
                let (fill, path) = (options.fill(&about.dtype)?, Path::new("the shape"));
                return Ok(Opened(path.into(), one(Source::new(path, About { fill, ..about }, Nothing)?)));
            }
            Self::Reader(mut reader) => ("(input)".into(), Some(spool(&mut reader, Path::new("(input)"))?), false),
            Self::Path(path) if path.is_dir() => (path, None, true),
            Self::Path(path) => {
                let mut file = File::open(&path).map_err(Error::io("open", &path))?;
                let in_place = file.metadata().is_ok_and(|file| file.is_file());
                let file = if in_place { file } else { spool(&mut file, &path)? };
                (path, Some(file), in_place)
            }
        };
        let content = file.as_ref().map(|file| content_of(file, &path)).transpose()?;
        if content != Some(Content::Text) && options.table != TableOptions::default() {
            return Err(Error::format(&path, "it is not CSV, so --columns and the other CSV options do not apply"));
        }
        let holding = match content.zip(file) {
            Some((Content::Shellarray, _)) if in_place => match AnySnapshot::open(&path) {
                Err(Error::Mismatch { .. }) => Ok(Holding::Many(Box::new(GroupReader::open(&path)?.snapshot()?))),
                outcome => outcome.map(Box::new).map(Holding::Stored),
            },
            Some((Content::Shellarray, _)) => {
                Err(Error::format(&path, "a shellarray file cannot be piped; give its path"))
            }
            #[cfg(feature = "npy")]
            Some((Content::Npy, file)) => super::npy::open(file, &path).map(one),
            #[cfg(not(feature = "npy"))]
            Some((Content::Npy, _)) => Err(Error::needs_feature(&path, "npy")),
            #[cfg(any(feature = "npy", feature = "zarr"))]
            Some((Content::Zip, file)) => open_archive(file, &path, folder).map(Holding::Many),
            #[cfg(not(any(feature = "npy", feature = "zarr")))]
            Some((Content::Zip, _)) => Err(Error::needs_feature(&path, "npy")),
            #[cfg(feature = "csv")]
            Some((Content::Text, file)) => super::csv::open(file, &path, options, target, folder, progress).map(one),
            #[cfg(not(feature = "csv"))]
            Some((Content::Text, _)) => Err(Error::needs_feature(&path, "csv")),
            #[cfg(feature = "zarr")]
            None => super::zarr::open_folder(&path).map(Holding::Many),
            #[cfg(not(feature = "zarr"))]
            None => Err(Error::needs_feature(&path, "zarr")),
        }?;
        Ok(Opened(path, holding))
    }
}

#[cfg(any(feature = "npy", feature = "zarr"))]
fn open_archive(file: File, path: &Path, folder: &Path) -> Result<Box<dyn Members>> {
    let archive = super::archive::Archive::open(file, path, folder)?;
    let is_zarr =
        archive.names().any(|name| super::detect::METADATA.contains(&name.rsplit('/').next().unwrap_or(name)));
    match is_zarr {
        #[cfg(feature = "zarr")]
        true => super::zarr::open_archive(archive),
        #[cfg(feature = "npy")]
        false => super::npy::open_archive(archive),
        #[cfg(not(all(feature = "npy", feature = "zarr")))]
        _ => Err(Error::needs_feature(path, if is_zarr { "zarr" } else { "npy" })),
    }
}

impl Opened {
    /// Hands `work` its one array, or the one that the options name. Text is taken only if it is `expected`.
    pub(super) fn with_one<R>(
        &self,
        options: &Options,
        text_is_expected: bool,
        progress: &mut Progress<'_>,
        work: impl FnOnce(&Source<'_>, &mut Progress<'_>) -> Result<R>,
    ) -> Result<R> {
        let (mut work, mut result) = (Some(work), None);
        let (Self(path, holding), name) = (self, options.name.as_deref());
        let checked: Work<'_> = &mut |source, progress| {
            let found = &source.about.dtype;
            let is_ours = source.about.provenance == Provenance::Stored;
            let why = match &options.dtype {
                Some(wanted) if !wanted.same_cells(found) => {
                    format!("it holds {found}, not {wanted}, and only CSV is converted")
                }
                None if found.has_strings() && !text_is_expected && !is_ours => {
                    let remedy = "--member NAME to import it as it is";
                    match found.fields().find(|(.., field)| field.has_strings()) {
                        Some((name, ..)) => format!("its field {name:?} holds text and not numbers; give {remedy}"),
                        None => format!(
                            "it holds text ({}) and not numbers; give --dtype {found} or {remedy}",
                            found.numpy_code()
                        ),
                    }
                }
                _ => return work.take().map(|work| work(source, progress)).transpose().map(|done| result = done),
            };
            Err(Error::format(path, why))
        };
        match holding {
            Holding::Many(members) => match &members.names()[..] {
                [only] if only.is_empty() && name.is_some() => {
                    Err(Error::format(path, "it is an array and not a group, so --name does not apply"))
                }
                names => members.visit(&names[choose_member(path, names, name)?], progress, checked),
            },
            _ if name.is_some() => Err(Error::format(path, "it has no members, so --name does not apply")),
            Holding::One(source) => checked(source, progress),
            Holding::Stored(snapshot) => checked(&snapshot.source(None, progress)?, progress),
        }?;
        Ok(result.expect("a member that is visited is handed over"))
    }

    pub(super) fn members(&self) -> Result<&dyn Members> {
        match &self.1 {
            Holding::Many(members) if members.names() != [""] => Ok(&**members),
            _ => Err(Error::format(
                &self.0,
                "it is one array, so --group does not apply; --member NAME puts it in a group",
            )),
        }
    }
}

impl Members for GroupSnapshot {
    fn names(&self) -> Vec<String> {
        (**self).names().map(str::to_owned).collect()
    }

    fn attributes(&self) -> Result<Map> {
        Ok(self.typed_attributes().map(|(key, value)| (key.to_owned(), value.clone())).collect())
    }

    fn visit(&self, name: &str, progress: &mut Progress<'_>, work: Work<'_>) -> Result<()> {
        work(&self.member(name)?.source(None, progress)?, progress)
    }
}

/// The cells of an empty input.
struct Nothing;

impl Cells for Nothing {
    fn read(&self, about: &About, _: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        match &about.fill {
            Some(fill) => out.chunks_exact_mut(fill.len()).for_each(|cell| cell.copy_from_slice(fill)),
            None => out.fill(0),
        }
        Ok(())
    }

    fn occupied(&self, _: &About, _: Visit<'_>) -> Result<bool> {
        Ok(true)
    }
}
