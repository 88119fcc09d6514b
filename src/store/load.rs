//! Reading a commit from a file and its log. This is all of recovery: nothing is repaired.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::catalog::{self, Groups};
use super::commit::Commit;
use super::header::{Body, CatalogPlace, Fixed, Header, Tip, check_features};
use super::log::record::Record;
use super::log::{self, Scan};
use super::patches::Patches;
use super::seam::Disk;
use super::table::{Group, Place, Table};
use super::{BLOCK, CommitToken, Described, GROUP_PAGES, Geometry, wire};
use crate::error::{Error, Result};
use crate::sys::Map;

/// Directories are requested this many at a time, so that the disk can overlap the reads.
const DIRECTORY_BATCH: usize = 256;

/// A commit with the mappings that hold its pages.
pub(super) struct Loaded {
    pub(super) commit: Commit,
    pub(super) main: Map,
    pub(super) log: Map,
    /// Where its record ends, if it is in a live log.
    pub(super) tip: Tip,
}

/// Reads commits as one header describes them.
pub(super) struct Loader<'a> {
    pub(super) main: &'a Disk,
    /// Open if the header needs it.
    pub(super) log: Option<&'a Disk>,
    pub(super) header: &'a Header,
    /// A commit that was loaded before. Only what has changed since is read.
    pub(super) previous: Option<&'a Commit>,
}

impl Loader<'_> {
    /// Loads commit `wanted`, which the header describes or `scan` can open. `map` is empty, or maps
    /// this file. With `continued`, the scan started after the previous commit, whose record ends there.
    pub(super) fn load(
        &self,
        mut map: Map,
        scan: Option<&Scan>,
        continued: Option<Tip>,
        wanted: u64,
    ) -> Result<Loaded> {
        let (len, mut log) = (self.main.facts()?.len, Map::default());
        let records = scan.into_iter().flat_map(|scan| &scan.records);
        let later =
            records.filter_map(|(record, _)| if let Record::Commit(it) = record { Some(it.geometry) } else { None });
        let known = [Some(self.header.geometry), self.previous.zip(continued).map(|(previous, _)| previous.geometry)];
        let end = known.into_iter().flatten().chain(later).map(Geometry::end).fold(0, u64::max);
        let reopened =
            if self.previous.is_none() || map.has_room(end.min(len)) { None } else { self.main.reopen_on_overlay()? };
        reopened.as_ref().unwrap_or(self.main).map(&mut map, end.min(len))?;

        let (commit, tip) = match (&self.header.body, scan) {
            (Body::Fixed(fixed), _) => (self.fixed(fixed, &map, len)?, Tip::default()),
            (Body::Live(_), scan) => {
                let scan = scan.expect("a live log has been scanned");
                self.replay(&map, scan, continued, &[wanted])?.pop().ok_or_else(|| self.senseless())?
            }
        };
        check_features(self.main.path(), commit.description.features)?;
        map.shorten(commit.geometry.end());
        self.check_homes(&commit, &map)?;
        if let (Some(disk), Some((_, named))) = (self.log, self.header.log()) {
            disk.map(&mut log, named.max(tip.end))?;
        }
        Ok(Loaded { commit, main: map, log, tip })
    }

    fn fixed(&self, fixed: &Fixed, map: &Map, len: u64) -> Result<Commit> {
        let Header { commit: number, geometry, ref history, .. } = *self.header;
        self.check_len(len, geometry.end().max(fixed.tail().end))?;
        let holder = self.log.filter(|_| fixed.catalog_place == CatalogPlace::Log).unwrap_or(self.main);
        let bytes = match fixed.catalog_place {
            CatalogPlace::Slot => Some(fixed.inline.clone()),
            CatalogPlace::Tail | CatalogPlace::Log => fixed.catalog.read(holder)?,
        };
        let unreadable = || Error::damaged(holder.path(), "its catalog of type, layout and attributes is unreadable");
        let (groups, bytes) = bytes.and_then(|bytes| catalog::decode(&bytes, geometry)).ok_or_else(unreadable)?;
        let linked = self.log.zip(fixed.linked).map(|(log, linked)| log::linked::read(log, self.header, linked));
        let logged = linked.transpose()?.unwrap_or_default();

        let description = Described { features: self.header.features, bytes };
        let known = logged.iter().map(|(&number, group)| (number, group)).collect();
        let table = self.base(map, geometry, &groups, known, BTreeSet::new())?;
        let mut commit =
            Commit::new(CommitToken { number, writer: history.writer }, geometry, fixed.state, description, table);
        commit.note_logged(logged.into_keys());
        Ok(commit)
    }

    /// Those of the sorted commits `wanted` that the scan has, each with the end of its record.
    pub(super) fn replay(
        &self,
        map: &Map,
        scan: &Scan,
        continued: Option<Tip>,
        wanted: &[u64],
    ) -> Result<Vec<(Commit, Tip)>> {
        let mut found = Vec::new();
        let mut commit = match self.previous.zip(continued) {
            Some((previous, tip)) => {
                found.extend(wanted.contains(&previous.number).then(|| (previous.clone(), tip)));
                previous.clone()
            }
            None => self.before_first_record(map, scan)?,
        };
        for (record, tip) in &scan.records {
            if let Record::Commit(record) = record
                && found.len() < wanted.len()
            {
                record.apply(&mut commit).ok_or_else(|| self.senseless())?;
                found.extend(wanted.binary_search(&commit.number).is_ok().then(|| (commit.clone(), *tip)));
            }
        }
        Ok(found)
    }

    /// What a log starts from: the file's directories, or a fold's copies of them.
    fn before_first_record(&self, map: &Map, scan: &Scan) -> Result<Commit> {
        let Some((Record::Commit(first), _)) = scan.records.first() else { return Err(self.senseless()) };
        self.check_len(self.main.facts()?.len, first.geometry.end())?;
        let (mut geometry, mut changed, mut known) = (first.geometry, BTreeSet::new(), BTreeMap::new());
        let mut patches = Patches::default();
        for (record, _) in &scan.records {
            match record {
                Record::Commit(commit) => {
                    changed.extend(commit.groups());
                    geometry = commit.geometry;
                }
                Record::Fold(fold) => {
                    let listed = fold.directories.iter().filter(|&&(number, _)| first.directories.contains(number));
                    known.extend(listed.map(|(number, group)| (*number, group)));
                    let repairs = Arc::make_mut(&mut patches.repairs);
                    fold.blocks.iter().for_each(|&(page, span)| repairs.entry(page).or_default().push(span));
                }
            }
        }
        // A fold may have written a later commit's directories since the scan, so they are held to no count of pages.
        geometry.pages = u64::MAX;
        let mut table = self.base(map, geometry, &first.directories, known, changed)?;
        table.patches = patches;
        Ok(Commit::new(CommitToken { number: 0, writer: 0 }, first.geometry, [0; 8], Described::default(), table))
    }

    /// The table of `known` groups and the directories of the other `groups`. Those that the previous
    /// commit has are not read, unless they have changed since or are `stale`.
    fn base(
        &self,
        map: &Map,
        geometry: Geometry,
        groups: &Groups,
        known: BTreeMap<u64, &Group>,
        mut stale: BTreeSet<u64>,
    ) -> Result<Table> {
        let header = self.header;
        let leads_here = |own: &&Commit| own.number <= header.commit && own.geometry.page_bytes == geometry.page_bytes;
        let previous = self.previous.filter(leads_here);
        let previous = previous.and_then(|own| Some((own, header.history.changed_since(own.writer, own.number)?)));
        let (mut table, unknown) = (Table::default(), |number: &u64| !known.contains_key(number));
        if let Some((own, changed)) = previous {
            stale.extend(changed.chain(own.logged.iter().copied()));
            (table, table.patches) = (own.table.clone(), Patches::default());
            stale.iter().for_each(|&number| table.set_group(number, None));
            let listed = stale.into_iter().filter(|&number| groups.contains(number));
            self.read_directories(map, geometry, listed.filter(unknown), &mut table)?;
        } else {
            self.read_directories(map, geometry, groups.iter().filter(unknown), &mut table)?;
        }
        known.into_iter().for_each(|(number, group)| table.set_group(number, Some(group.clone())));
        Ok(table)
    }

    fn read_directories(
        &self,
        map: &Map,
        geometry: Geometry,
        mut groups: impl Iterator<Item = u64>,
        table: &mut Table,
    ) -> Result<()> {
        loop {
            let batch: Vec<_> = groups.by_ref().take(DIRECTORY_BATCH).map(|n| (n, geometry.directory(n))).collect();
            match batch.len() {
                0 => return Ok(()),
                1 => {}
                _ => batch.iter().for_each(|&(_, offset)| map.will_need(offset..offset + BLOCK)),
            }
            for (number, offset) in batch {
                let block = self.main.read(offset, BLOCK as usize)?;
                let group = wire::unseal(&block).and_then(|mut fields| Group::decode(&mut fields, geometry));
                let Some((_, group)) = group.filter(|&(found, _)| found == number) else {
                    let pages = number * GROUP_PAGES..((number + 1) * GROUP_PAGES).min(geometry.pages);
                    let detail = format!("the directory at byte {offset}, for pages {pages:?}, fails its checksum");
                    return Err(Error::damaged(self.main.path(), detail));
                };
                table.set_group(number, Some(group));
            }
        }
    }

    /// A small commit does not sync the file's new length, so the file need only reach the last page
    /// that is read from its home.
    fn check_homes(&self, commit: &Commit, map: &Map) -> Result<()> {
        for (page, place) in commit.table.stored_from(commit.geometry.pages_within(map.len())) {
            if page >= commit.geometry.pages {
                return Err(self.senseless());
            }
            if commit.table.patches.unstack(place, 0).0.version() == Place::Home {
                self.check_len(map.len(), commit.geometry.home_range(page).end)?;
            }
        }
        Ok(())
    }

    fn check_len(&self, len: u64, needed: u64) -> Result<()> {
        if len < needed {
            return Err(Error::damaged(self.main.path(), format!("it is cut off at {len} of its {needed} bytes")));
        }
        Ok(())
    }

    fn senseless(&self) -> Error {
        Error::damaged(self.main.path(), "its header, directories and log do not agree")
    }
}
