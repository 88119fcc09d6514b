//! Reading the newest commit from a file and its log. This is all of recovery: nothing is repaired.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::header::{Catalog, CatalogPlace, Header};
use super::seam::Disk;
use super::table::{Group, Table};
use super::{BLOCK, GROUP_PAGES, log, wire};
use crate::error::{Error, Result};
use crate::sys::Map;

/// Directories are requested this many at a time, so that the disk can overlap the reads.
const DIRECTORY_BATCH: usize = 256;

/// Everything that one commit consists of.
#[derive(Clone)]
pub(super) struct Commit {
    pub(super) header: Header,
    pub(super) catalog: Arc<Catalog>,
    pub(super) table: Table,
    /// The groups changed since the base commit. Their directories in the file are out of date.
    pub(super) logged: BTreeSet<u64>,
}

/// A commit with the mappings that hold its pages.
#[derive(Clone)]
pub(super) struct Loaded {
    pub(super) commit: Commit,
    pub(super) main: Map,
    pub(super) log: Map,
}

impl Loaded {
    /// Loads the commit of `header`, reading only what has changed since `previous`.
    /// `log` is open if the header needs it.
    pub(super) fn read(main: &Disk, log: Option<&Disk>, header: Header, previous: Option<&Self>) -> Result<Self> {
        let (len, needed) = (main.metadata()?.len(), header.file_len());
        if len < needed {
            return Err(Error::damaged(main.path(), format!("it is cut off at {len} of its {needed} bytes")));
        }
        let catalog = read_catalog(main, log, &header)?;
        // On overlayfs, a descriptor opened before the first writer maps the lower layer for good.
        let same_writer = |previous: &&Self| {
            let before = &previous.commit.header;
            (before.writer, before.needs_log()) == (header.writer, header.needs_log())
        };
        let mut main_map = previous.filter(same_writer).map(|previous| previous.main.clone()).unwrap_or_default();
        if main_map.len() < header.geometry.end() {
            let reopened = previous.and_then(|_| main.reopen());
            reopened.as_ref().unwrap_or(main).map(&mut main_map, header.geometry.end())?;
        }
        let mut log_map = Map::default();
        if let Some(log) = log {
            log.map(&mut log_map, header.record.end())?;
        }

        let previous = previous.map(|previous| &previous.commit).filter(|previous| previous.leads_to(&header));
        let continued = previous.filter(|previous| previous.header.base == header.base);
        let since = continued.map_or(header.base, |previous| previous.header.commit);
        let records = log.map(|log| log::read_records(log, &header, since)).transpose()?.unwrap_or_default();

        let mut table = previous.map(|previous| previous.table.clone()).unwrap_or_default();
        let mut logged = continued.map(|previous| previous.logged.clone()).unwrap_or_default();
        let not_logged = |number: &u64| !records.contains_key(number);
        match previous {
            None => {
                let all = catalog.groups.iter().cloned().flatten();
                read_directories(main, &main_map, &header, all.filter(not_logged), &mut table)?;
            }
            Some(previous) if continued.is_none() => {
                let changed = header.recent.iter().filter(|&&(_, commit)| commit > previous.header.commit);
                let mut stale = previous.logged.clone();
                stale.extend(changed.map(|&(group, _)| group));
                stale.iter().for_each(|&number| table.set_group(number, None));
                let stale = stale.into_iter().filter(|&number| catalog.has_group(number));
                read_directories(main, &main_map, &header, stale.filter(not_logged), &mut table)?;
            }
            Some(_) => {}
        }
        for (number, group) in records {
            logged.insert(number);
            table.set_group(number, Some(group));
        }
        Ok(Self { commit: Commit { header, catalog: Arc::new(catalog), table, logged }, main: main_map, log: log_map })
    }
}

impl Commit {
    /// Whether the log or the list of recent groups tells everything that changed on the way to `later`.
    fn leads_to(&self, later: &Header) -> bool {
        let own = &self.header;
        let same_log = !own.needs_log() || (own.log_id == later.log_id && own.record.end() <= later.record.end());
        let same_history = own.writer == later.writer || (own.writer == later.parent.0 && own.commit <= later.parent.1);
        same_history
            && own.commit <= later.commit
            && own.geometry.page_bytes == later.geometry.page_bytes
            && own.geometry.pages <= later.geometry.pages
            && if own.base == later.base { same_log } else { own.commit >= later.horizon }
    }
}

fn read_catalog(main: &Disk, log: Option<&Disk>, header: &Header) -> Result<Catalog> {
    let holder = log.filter(|_| header.catalog_place == CatalogPlace::Log).unwrap_or(main);
    let bytes = match header.catalog_place {
        CatalogPlace::Slot => Some(header.inline.clone()),
        CatalogPlace::Tail | CatalogPlace::Log => header.catalog.read(holder)?,
    };
    let catalog = bytes.and_then(|bytes| Catalog::decode(&bytes, header.geometry));
    catalog.ok_or_else(|| Error::damaged(holder.path(), "its catalog of type, layout and attributes is unreadable"))
}

fn read_directories(
    main: &Disk,
    map: &Map,
    header: &Header,
    mut groups: impl Iterator<Item = u64>,
    table: &mut Table,
) -> Result<()> {
    loop {
        let batch: Vec<_> = groups.by_ref().take(DIRECTORY_BATCH).map(|n| (n, header.geometry.directory(n))).collect();
        match batch.len() {
            0 => return Ok(()),
            1 => {}
            _ => batch.iter().for_each(|&(_, offset)| map.will_need(offset..offset + BLOCK)),
        }
        for (number, offset) in batch {
            let block = main.read(offset, BLOCK as usize)?;
            let group = wire::unseal(&block).and_then(|mut fields| Group::decode(&mut fields, header.geometry));
            let Some((_, group)) = group.filter(|&(found, _)| found == number) else {
                let pages = number * GROUP_PAGES..((number + 1) * GROUP_PAGES).min(header.geometry.pages);
                let detail = format!("the directory at byte {offset}, for pages {pages:?}, fails its checksum");
                return Err(Error::damaged(main.path(), detail));
            };
            table.set_group(number, Some(group));
        }
    }
}
