//! Writing out an array or a group, once an export's options have been checked.

use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use super::json::Map;
use super::source::{Members, Source, Work};
use super::{AnySnapshot, FileKind, Format, Progress, nested};
use crate::error::{Error, Result};
use crate::group::GroupSnapshot;
use crate::store::{Destination, Volume};

/// The most of a mostly empty grid that is written out cell by cell, and to a file with holes.
const MOST_DENSE_BYTES: u64 = 1 << 40;
const MOST_SPARSE_BYTES: u64 = 1 << 44;

#[derive(Clone, Copy, Debug)]
pub(super) enum Subject<'a> {
    One(&'a AnySnapshot),
    Group(&'a GroupSnapshot),
}

impl<'a> Subject<'a> {
    pub(super) fn volume(self) -> &'a Volume {
        match self {
            Self::One(snapshot) => snapshot.engine.store().volume(),
            Self::Group(group) => group.volume(),
        }
    }

    pub(super) fn path(self) -> &'a Path {
        self.volume().path()
    }
}

pub(super) fn check_size(snapshot: &AnySnapshot, source: &Source<'_>, format: Format, is_file: bool) -> Result<()> {
    // A .npy file has holes where nothing is stored, and Zarr has no chunks there.
    let most = if format == Format::Npy && is_file { MOST_SPARSE_BYTES } else { MOST_DENSE_BYTES };
    let is_mostly_empty = snapshot.kind() == FileKind::Grid && source.about.is_sparse(snapshot.engine.stored_bytes());
    let why = if is_mostly_empty && format != Format::Zarr && source.about.bytes() > most {
        "too large to export, and mostly empty: give a smaller --region, or export to .zarr"
    } else if source.about.shape.iter().any(|&len| len > 1 << 62) {
        // Zarr's readers count cells in signed 64 bits.
        "too long to export: give a smaller --region"
    } else {
        return Ok(());
    };
    Err(Error::too_large(format!("region {:?} is {why}", region_of(source))))
}

/// An export whose options have been checked.
pub(super) struct Outgoing<'a> {
    pub(super) subject: Subject<'a>,
    pub(super) format: Format,
    pub(super) path: &'a Path,
    /// The members of what is written. One array that is written bare has none.
    pub(super) names: Vec<String>,
    pub(super) one: Option<Source<'a>>,
    /// Where references lead.
    pub(super) url: String,
}

impl Members for Outgoing<'_> {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn attributes(&self) -> Result<Map> {
        if let Subject::Group(group) = self.subject { Members::attributes(group) } else { Ok(Map::new()) }
    }

    fn visit(&self, name: &str, progress: &mut Progress<'_>, work: Work<'_>) -> Result<()> {
        let Subject::Group(group) = self.subject else {
            return self.one.iter().try_for_each(|source| work(source, progress));
        };
        let member = group.member(name)?;
        let source = member.source(None, progress)?;
        check_size(&member, &source, self.format, false).and_then(|()| work(&source, progress))
    }
}

impl Outgoing<'_> {
    pub(super) fn region(&self) -> Vec<Range<i64>> {
        self.one.as_ref().map(region_of).unwrap_or_default()
    }

    pub(super) fn groups(&self) -> Result<std::collections::BTreeMap<String, Map>> {
        nested::groups(&self.names, self.attributes()?).map_err(|why| Error::format(self.path, why))
    }

    /// What starts the names of a member's axes if it has none. Xarray takes axes of one name to be one axis.
    pub(super) fn axis_stem(&self, name: &str) -> String {
        match self.subject {
            Subject::One(_) => String::new(),
            Subject::Group(_) => name.rsplit('/').take(1).chain(["_"]).collect(),
        }
    }

    #[cfg(not(feature = "zarr"))]
    pub(super) fn write_store(&self, _: Destination, _: &mut Progress<'_>) -> Result<()> {
        Err(Error::needs_feature(self.path, "zarr"))
    }

    #[cfg(feature = "zarr")]
    pub(super) fn write_store(&self, destination: Destination, progress: &mut Progress<'_>) -> Result<()> {
        use super::zarr::{Nodes, Parents, write_array, write_group};
        let (mut parents, mut nodes, mut groups) = (Parents::of(destination.path())?, Nodes::new(), self.groups()?);
        let is_bare = self.one.is_some() && self.names.is_empty();
        if self.one.is_some() && !is_bare {
            groups.insert(String::new(), Parents::attributes_at(destination.path())?);
        }
        let outcome = destination.write(None, |draft| {
            for name in self.names.iter().map(String::as_str).chain(is_bare.then_some("")) {
                let stem = self.axis_stem(name);
                self.visit(name, progress, &mut |source, progress| {
                    nodes.insert(name.to_owned(), write_array(source, (draft, self.path), (name, &stem), progress)?);
                    Ok(())
                })?;
            }
            if !is_bare {
                write_group((draft, self.path), groups, &mut nodes, self.one.is_none())?;
            }
            parents.open(&nodes)
        });
        let restored = parents.close(outcome.as_ref().ok().map(|()| &nodes));
        outcome.and(restored)
    }

    pub(super) fn stream(&self, out: &mut dyn Write, progress: &mut Progress<'_>) -> Result<()> {
        let (mut out, path) = (BufWriter::with_capacity(1 << 16, out), self.path);
        match self.format {
            #[cfg(feature = "npy")]
            Format::Npy => self.visit("", progress, &mut |source, progress| {
                super::npy::write_stream(source, (&mut out, path), progress)
            }),
            #[cfg(feature = "npy")]
            Format::Npz => super::npy::write_archive(self, (&mut out, path), progress),
            #[cfg(not(feature = "npy"))]
            Format::Npy | Format::Npz => Err(Error::needs_feature(path, "npy")),
            #[cfg(feature = "csv")]
            Format::Csv | Format::Tsv => {
                let delimiter = if self.format == Format::Csv { b',' } else { b'\t' };
                self.visit("", progress, &mut |source, progress| {
                    super::csv::write(source, (&mut out, path), delimiter, progress)
                })
            }
            #[cfg(not(feature = "csv"))]
            Format::Csv | Format::Tsv => Err(Error::needs_feature(path, "csv")),
            #[cfg(feature = "zarr")]
            Format::References => super::zarr::write_references(self, &self.url, &mut out, progress),
            #[cfg(not(feature = "zarr"))]
            Format::References => Err(Error::needs_feature(path, "zarr")),
            Format::Zarr => Err::<(), _>(Error::format(path, "a Zarr store is a folder, so it cannot be piped")),
        }?;
        out.flush().map_err(Error::io("write", path))
    }
}

fn region_of(source: &Source<'_>) -> Vec<Range<i64>> {
    source.about.place(&source.about.shape.iter().map(|&len| 0..len).collect::<Vec<_>>())
}
