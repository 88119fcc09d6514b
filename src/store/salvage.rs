//! Opening what is left of a damaged file. Its pages are then trusted only one at a time, by their checksums.

use std::path::Path;

use super::Volume;
use super::header::{Header, Slots};
use super::load::Loader;
use super::log::{self, Scan};
use super::reader::Pin;
use super::seam::{Disk, log_path};
use crate::error::{Error, Result};
use crate::sys::Map;

impl Volume {
    /// The newest commit that can be found, and whether the header names a later one.
    pub(crate) fn for_salvage(path: &Path) -> Result<(Self, bool)> {
        let pin = Pin::for_salvage(Disk::open_main(path, false)?)?;
        let (main, mut header) = (pin.main(), Slots::read_without_magic(pin.main())?.header);
        let log = sound_log(main, &mut header)?;
        let scan = log.as_ref().zip(header.live()).map(|(log, live)| Scan::read_sound_part(log, &header, live));
        let scan = scan.transpose()?;
        let wanted = scan.as_ref().map_or(header.commit, Scan::newest);
        let loader = Loader { main, log: log.as_ref(), header: &header, previous: None, is_salvage: true };
        let loaded = loader.load(Map::default(), scan.as_ref(), None, wanted)?;
        let lacks_commits = wanted < header.commit || (header.log().is_some() && log.is_none());
        Ok((Self::of_snapshot(loaded, pin), lacks_commits))
    }
}

/// A live log's records prove themselves, whatever its first block and its length. A linked log is whole or unused.
fn sound_log(main: &Disk, header: &mut Header) -> Result<Option<Disk>> {
    let log = log::open(main, header, false).and_then(|log| match log.as_ref().zip(header.linked()) {
        Some((disk, linked)) => log::linked::read(disk, header, linked).map(|_| ()).map(|()| log),
        None => Ok(log),
    });
    match log {
        Err(Error::MissingLog { .. } | Error::Damaged { .. }) if header.linked().is_some() => Ok(None),
        Err(error @ Error::MissingLog { .. }) => Disk::open_log(&log_path(main.path()), false).map(Some).or(Err(error)),
        outcome => outcome,
    }
}
