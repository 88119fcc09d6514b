//! Where cells wait until their shape is known.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::raw;

/// A scratch file of the cells that `work` writes.
pub(super) fn spooled<R>(
    folder: &Path,
    work: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<R>,
) -> Result<(File, R)> {
    let mut out = BufWriter::with_capacity(1 << 16, raw::scratch(folder)?);
    let failed = || Error::io("write a temporary file in", folder);
    let result = work(&mut |cells| out.write_all(cells).map_err(failed()))?;
    Ok((out.into_inner().map_err(|error| failed()(error.into_error()))?, result))
}
