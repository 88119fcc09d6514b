//! The write-ahead log beside the file: a first block that identifies it, then records.

mod edits;
pub(super) mod envelope;
pub(super) mod linked;
pub(super) mod record;
mod scan;
pub(super) mod section;

use std::io;

use super::header::Header;
use super::seam::{Disk, log_path};
use crate::error::{Error, Result};
pub(super) use scan::Scan;

const MAGIC: [u8; 8] = *b"\x89SHWAL\r\n";

pub(super) fn first_bytes(id: u64) -> Vec<u8> {
    [MAGIC, id.to_le_bytes()].concat()
}

/// Opens the log that `header` needs, if it needs one, and refuses any other. If the header names
/// two, it is left naming the one that was found.
pub(super) fn open(main: &Disk, header: &mut Header, write: bool) -> Result<Option<Disk>> {
    if header.log().is_none() {
        return Ok(None);
    }
    let path = log_path(main.path());
    let missing = |detail| Error::MissingLog { log: path.clone(), detail };
    let log = Disk::open_log(&path, write).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => missing("is missing"),
        io::ErrorKind::InvalidInput | io::ErrorKind::IsADirectory => missing("is not a regular file"),
        _ if error.raw_os_error() == Some(libc::ELOOP) => missing("is a symbolic link"),
        _ => Error::io("open the log", &path)(error),
    })?;
    if write {
        log.lock_for_writing()?;
    }
    let found = log.read(0, 16)?;
    if let super::header::Body::Live(live) = &mut header.body {
        live.log = live.successor.take().filter(|next| found == first_bytes(next.id)).unwrap_or(live.log);
    }
    match header.log() {
        Some((id, _)) if found != first_bytes(id) => Err(missing("is damaged, or belongs to another file or commit")),
        Some((_, end)) if log.facts()?.len < end => Err(missing("is cut off, or is an older copy")),
        _ => Ok(Some(log)),
    }
}
