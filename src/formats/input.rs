//! Opening what is to be imported, with the reader that its content calls for.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::detect::{Content, content_of};
use super::options::{Options, TableOptions};
use super::source::{About, Cells, Source, Visit};
use super::{AnySnapshot, Progress, raw};
use crate::engine::Dtype;
use crate::error::{Error, Result};
use crate::group::GroupReader;

const NO_MEMBERS: &str = "it has no members, so --name does not apply";

pub(super) enum Input<'a> {
    Path(PathBuf),
    Reader(Box<dyn Read + 'a>),
    Empty(Vec<usize>),
}

impl Input<'_> {
    /// Opens the input and hands it to `work`. Scratch files go in `folder`.
    /// `target` is the type and rank of the array that it goes into, if that exists.
    pub(super) fn open(
        self,
        options: &Options,
        mut progress: Progress<'_>,
        folder: &Path,
        target: Option<(&Dtype, usize)>,
        work: impl FnOnce(&Source<'_>, &mut Progress<'_>) -> Result<()>,
    ) -> Result<()> {
        // No progress is reported while a stream may block, so a caller need not catch signals yet.
        let spool = |input: &mut dyn Read, path: &Path| raw::spool((input, path), folder, 0, &mut Progress::default());
        let (path, file, in_place) = match self {
            Self::Empty(shape) => {
                let about = About::new(options.dtype.clone().unwrap_or(Dtype::of::<f64>()), shape);
                let fill = options.fill(&about.dtype)?;
                return work(&Source::new(Path::new("the shape"), About { fill, ..about }, Nothing)?, &mut progress);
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
        if options.name.is_some()
            && content.is_some_and(|content| ![Content::Npz, Content::Shellarray].contains(&content))
        {
            return Err(Error::format(&path, NO_MEMBERS));
        }
        let (snapshot, name) = (std::cell::OnceCell::new(), options.name.as_deref());
        let source = match content.zip(file) {
            Some((Content::Shellarray, _)) if in_place => {
                let opened = open_shellarray(&path, name)?;
                snapshot.get_or_init(|| opened).source(None, &mut progress)
            }
            Some((Content::Shellarray, _)) => {
                Err(Error::format(&path, "a shellarray file cannot be piped; give its path"))
            }
            #[cfg(feature = "npy")]
            Some((Content::Npy, file)) => super::npy::open(file, &path),
            #[cfg(feature = "npy")]
            Some((Content::Npz, file)) => super::npy::open_member(file, &path, name, folder, &mut progress),
            #[cfg(not(feature = "npy"))]
            Some((Content::Npy | Content::Npz, _)) => Err(Error::needs_feature(&path, "npy")),
            #[cfg(feature = "csv")]
            Some((Content::Text, file)) => super::csv::open(file, &path, options, target, folder, &mut progress),
            #[cfg(not(feature = "csv"))]
            Some((Content::Text, _)) => Err(Error::needs_feature(&path, "csv")),
            #[cfg(feature = "zarr")]
            None => super::zarr::open(&path, name),
            #[cfg(not(feature = "zarr"))]
            None => Err(Error::needs_feature(&path, "zarr")),
        }?;
        if let Some(wanted) = options.dtype.as_ref().filter(|wanted| !wanted.same_cells(&source.about.dtype)) {
            let found = &source.about.dtype;
            return Err(Error::format(&path, format!("it holds {found}, not {wanted}, and only CSV is converted")));
        }
        work(&source, &mut progress)
    }
}

fn open_shellarray(path: &Path, name: Option<&str>) -> Result<AnySnapshot> {
    match AnySnapshot::open(path) {
        Ok(_) if name.is_some() => Err(Error::format(path, NO_MEMBERS)),
        Err(Error::Mismatch { .. }) => {
            let group = GroupReader::open(path)?.snapshot()?;
            let names: Vec<_> = group.names().map(str::to_owned).collect();
            group.member(&names[super::choose_member(path, &names, name)?])
        }
        outcome => outcome,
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
