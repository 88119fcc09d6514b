//! Telling a format by its content.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Shellarray,
    Npy,
    Zip,
    Text,
}

const NETCDF: &str = "NetCDF: convert it to .npy or Zarr first, or copy it with `shellarray.xarray.write` in Python";

/// Formats that people may try, by their first bytes.
const OTHERS: [(&[u8], &str); 12] = [
    (b"\x1f\x8b", "compressed with gzip: unpack it, or pipe it through zcat"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd: unpack it first"),
    (b"\xfd7zXZ", "compressed with xz: unpack it first"),
    (b"BZh91AY", "compressed with bzip2: unpack it first"),
    (b"\x89HDF", "HDF5: convert it to .npy or Zarr first, or copy it with the Python package"),
    (b"CDF\x01", NETCDF),
    (b"CDF\x02", NETCDF),
    (b"PAR1", "Parquet: convert it to .npy or CSV first"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook: save the sheet as CSV"),
    (b"\x89SHWAL", "the log of a shellarray file: name the file itself"),
    (b"\xff\xfe\0\0", "UTF-32 text: save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text: save it as UTF-8"),
];

pub(super) fn content_of(file: &File, path: &Path) -> Result<Content> {
    let mut start = [0; 8];
    let len = file.read_at(&mut start, 0).map_err(Error::io("read", path))?;
    match &start[..len] {
        [] => Err(Error::format(path, "it is empty")),
        start if start == crate::store::header::MAGIC => Ok(Content::Shellarray),
        [b'\x93', b'N', b'U', b'M', ..] => Ok(Content::Npy),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Ok(Content::Zip),
        start => match OTHERS.iter().find(|(magic, _)| start.starts_with(magic)) {
            Some((_, what)) => Err(Error::format(path, format!("it is {what}"))),
            None => Ok(Content::Text),
        },
    }
}

/// A Zarr array or group has one of these files.
pub(super) const METADATA: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];

/// Whether a folder is a Zarr array or group.
pub(super) fn is_zarr(folder: &Path) -> bool {
    METADATA.iter().any(|name| folder.join(name).is_file())
}
