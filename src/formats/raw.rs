//! Cells laid end to end in a file: a `.npy` body, or a spool of what could only be read in order.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::Progress;
use super::source::{About, Cells, indices};
use crate::error::{Error, Result};

/// A change to some bytes of each cell as it is read.
#[derive(Clone)]
pub(super) enum Repair {
    /// Big-endian numbers of this size.
    Swap(Range<usize>, usize),
    /// A bool, which may be stored as any byte but 0.
    Bool(usize),
}

pub(super) struct Raw {
    pub(super) path: PathBuf,
    pub(super) file: File,
    /// Where the first cell is.
    pub(super) start: u64,
    pub(super) repairs: Vec<Repair>,
}

impl Cells for Raw {
    fn read(&self, about: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        for (offset, run) in runs(about, block) {
            self.file.read_exact_at(&mut out[run], self.start + offset).map_err(Error::io("read", &self.path))?;
        }
        for repair in &self.repairs {
            let cells = out.chunks_exact_mut(about.dtype.size());
            match repair {
                Repair::Swap(part, lane) if part.len() == *lane => cells.for_each(|cell| cell[part.clone()].reverse()),
                Repair::Swap(part, lane) => {
                    cells.for_each(|cell| cell[part.clone()].chunks_exact_mut(*lane).for_each(<[_]>::reverse))
                }
                Repair::Bool(at) => cells.for_each(|cell| cell[*at] = cell[*at].min(1)),
            }
        }
        Ok(())
    }
}

/// The stretches of a block that are unbroken among all the cells: where each is there, and in the block.
pub(super) fn runs(about: &About, block: &[Range<usize>]) -> impl Iterator<Item = (u64, Range<usize>)> {
    let (mut strides, mut stride) = (vec![0; block.len()], about.dtype.size());
    let (mut len, mut outer) = (stride, Vec::new());
    for &axis in &about.fastest_first {
        if len == stride {
            len *= block[axis].len();
        } else {
            outer.push(axis);
        }
        strides[axis] = stride;
        stride *= about.shape[axis];
    }
    indices(block.to_vec(), outer).enumerate().map(move |(run, index)| {
        (index.iter().zip(&strides).map(|(i, stride)| (i * stride) as u64).sum(), run * len..(run + 1) * len)
    })
}

/// A file with no name in `folder`, which is where the result goes: the system's own temporary
/// folder may be memory.
pub(super) fn scratch(folder: &Path) -> Result<File> {
    tempfile::tempfile_in(folder).map_err(Error::io("create a temporary file in", folder))
}

/// Copies all of `input`, which should have `total` bytes, to a scratch file.
pub(super) fn spool(
    (input, path): (&mut dyn Read, &Path),
    folder: &Path,
    total: u64,
    progress: &mut Progress<'_>,
) -> Result<File> {
    let (mut file, mut buffer, mut done) = (scratch(folder)?, vec![0; 1 << 20], 0);
    let failed = || Error::io("write a temporary file in", folder);
    loop {
        match input.read(&mut buffer) {
            Ok(0) => return file.rewind().map(|()| file).map_err(failed()),
            Ok(count) => {
                file.write_all(&buffer[..count]).map_err(failed())?;
                done += count as u64;
                progress.report(done, total)?;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Error::io("read", path)(error)),
        }
    }
}
