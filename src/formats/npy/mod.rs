//! NumPy's `.npy` files, and `.npz` archives of them.

mod header;

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::Progress;
use super::archive::Archive;
use super::json::Map;
use super::raw::{self, Raw};
use super::source::{Members, Plan, Source, Work};
use crate::error::{Error, Result};
use crate::sys;
use header::Header;

pub(super) fn open(file: File, path: &Path) -> Result<Source<'static>> {
    let len = file.metadata().map_err(Error::io("inspect", path))?.len();
    let Header { about, repairs, len: start } =
        Header::read(&mut &file, len).map_err(|why| Error::format(path, why))?;
    let mut next = [0; 6];
    if file.read_exact_at(&mut next, start + about.bytes()).is_ok() && next == *header::MAGIC {
        return Err(Error::format(path, "it holds several arrays one after another; save them apart, or as .npz"));
    }
    Source::new(path, about, Raw { path: path.to_owned(), file, start, repairs })
}

pub(super) fn open_archive(archive: Archive) -> Result<Box<dyn Members>> {
    if !archive.names().any(|name| name.ends_with(".npy")) {
        return Err(Error::format(
            &archive.path,
            "it is a zip archive with no .npy member and no Zarr store; unpack it first",
        ));
    }
    Ok(Box::new(archive))
}

impl Members for Archive {
    fn names(&self) -> Vec<String> {
        let mut members: Vec<_> =
            self.entries.iter().filter_map(|(name, at)| Some((at, name.strip_suffix(".npy")?))).collect();
        members.sort_unstable();
        members.into_iter().map(|(_, name)| name.to_owned()).collect()
    }

    fn attributes(&self) -> Result<Map> {
        match self.entries.keys().find(|name| !name.ends_with(".npy")) {
            Some(other) => Err(Error::format(
                &self.path,
                format!("it also holds {other:?}, which is no array; import the others with --name"),
            )),
            None => Ok(Map::new()),
        }
    }

    /// The member is unpacked to a scratch file, which also checks its checksum.
    fn visit(&self, name: &str, progress: &mut Progress<'_>, work: Work<'_>) -> Result<()> {
        let (path, malformed) =
            (&self.path, |why: String| Error::format_at(&self.path, format!("member {name:?}"), why));
        let source = self.read(self.entries[&format!("{name}.npy")], |member, claimed| {
            let Header { about, repairs, len } = Header::read(member, claimed).map_err(malformed)?;
            if claimed - len - about.bytes() > 1 << 20 {
                return Err(malformed(format!(
                    "it unpacks to {claimed} bytes, and its cells take only {}",
                    about.bytes()
                )));
            }
            self.check_room(claimed)?;
            progress.phase("unpacking");
            let file = raw::spool((member, path), &self.folder, claimed - len, progress)?;
            if !file.metadata().is_ok_and(|file| file.len() == claimed - len) {
                return Err(malformed(format!("it does not unpack to the {claimed} bytes that the archive claims")));
            }
            Source::new(path, about, Raw { path: path.to_owned(), file, start: 0, repairs })
        })?;
        work(&source, progress)
    }
}

/// Writes blocks of whole tiles, each to its places. Where nothing is stored, zeros stay holes.
pub(super) fn write_file(source: &Source<'_>, (file, path): (&File, &Path), progress: &mut Progress<'_>) -> Result<()> {
    let (about, header) = (&source.about, header::encode(&source.about, path)?);
    let start = header.len() as u64;
    sys::file::set_len(file, start + about.bytes()).map_err(Error::io("resize", path))?;
    file.write_all_at(&header, 0).map_err(Error::io("write", path))?;
    let zero_fill = about.fill.iter().flatten().all(|&byte| byte == 0);
    source.pump(&Plan::new(source, &about.grain, &about.origin, zero_fill)?, progress, |block, cells| {
        for (offset, run) in raw::runs(about, block) {
            let place = start + offset..start + offset + run.len() as u64;
            file.write_all_at(&cells[run.clone()], place.start).map_err(Error::io("write", path))?;
            if run.len() >= 1 << 20 {
                // The last block of the run is about to be written again.
                sys::file::start_writeback(file, place.start / 4096 * 4096..place.end / 4096 * 4096);
            }
        }
        Ok(())
    })
}

pub(super) fn write_stream(
    source: &Source<'_>,
    (out, path): (&mut dyn Write, &Path),
    progress: &mut Progress<'_>,
) -> Result<()> {
    out.write_all(&header::encode(&source.about, path)?).map_err(Error::io("write", path))?;
    source.pump(&Plan::in_order(source)?, progress, |_, cells| out.write_all(cells).map_err(Error::io("write", path)))
}

pub(super) fn write_archive(
    members: &dyn Members,
    (out, path): (&mut dyn Write, &Path),
    progress: &mut Progress<'_>,
) -> Result<()> {
    let failed = |error| match error {
        zip::result::ZipError::Io(error) => Error::io("write", path)(error),
        other => Error::format(path, other.to_string()),
    };
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated);
    let mut archive = ZipWriter::new_stream(out);
    let written = members.names().iter().try_for_each(|name| {
        members.visit(name, progress, &mut |source, progress| {
            archive
                .start_file(format!("{name}.npy"), options.large_file(source.about.bytes() >= 1 << 31))
                .map_err(failed)?;
            write_stream(source, (&mut archive, path), progress)
        })
    });
    // Left to its destructor, the archive would print a failure.
    let finished = archive.finish().map(drop).map_err(failed);
    written.and(finished)
}
