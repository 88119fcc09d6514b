//! Reading a commit from a file and its log. This is all of recovery: nothing is repaired.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::catalog::{self, Groups};
use super::commit::Commit;
use super::directories::{Directories, check_len, senseless};
use super::header::{Body, CatalogPlace, Fixed, Header, Tip, check_features};
use super::log::record::Record;
use super::log::{self, Scan, section};
use super::member::Member;
use super::patches::Patches;
use super::seam::Disk;
use super::table::{Group, Table};
use super::{GROUP, ROOT};
use crate::error::{Error, Result};
use crate::sys::Map;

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
    /// Only what is needed to find the pages must be whole.
    pub(super) is_salvage: bool,
}

/// What a log has to say of a member's directories, before its first entry applies.
#[derive(Default)]
struct Start<'a> {
    /// The groups that it changes.
    changed: BTreeSet<u64>,
    /// Copies that stand for those in the file.
    known: BTreeMap<u64, &'a Group>,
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
        let later = scan.into_iter().flat_map(Scan::commits).map(|(record, _)| record.root().end());
        let known = self.previous.filter(|_| continued.is_some()).map(Commit::end);
        let end = later.chain(known).fold(self.header.geometry.end(), u64::max);
        let reopened =
            if self.previous.is_none() || map.has_room(end.min(len)) { None } else { self.main.reopen_on_overlay()? };
        reopened.as_ref().unwrap_or(self.main).map(&mut map, end.min(len))?;

        let (commit, tip) = match (&self.header.body, scan) {
            (Body::Fixed(fixed), _) => (self.fixed(fixed, &map, len)?, Tip::default()),
            (Body::Live(_), scan) => {
                let scan = scan.expect("a live log has been scanned");
                self.replay(&map, scan, continued, &[wanted], &[])?.pop().ok_or_else(|| senseless(self.main))?
            }
        };
        check_features(self.main.path(), commit.root().description.features)?;
        let stores_pages = commit.root().table.groups().next().is_some();
        if commit.is_group() != (self.header.features & GROUP != 0) || (commit.is_group() && stores_pages) {
            return Err(senseless(self.main));
        }
        map.shorten(commit.end());
        if let (Some(disk), Some((_, named))) = (self.log, self.header.log()) {
            disk.map(&mut log, if self.is_salvage && scan.is_some() { tip.end } else { named.max(tip.end) })?;
        }
        Ok(Loaded { commit, main: map, log, tip })
    }

    fn check_len(&self, len: u64, needed: u64) -> Result<()> {
        if self.is_salvage { Ok(()) } else { check_len(self.main, len, needed) }
    }

    fn fixed(&self, fixed: &Fixed, map: &Map, len: u64) -> Result<Commit> {
        self.check_len(len, self.header.geometry.end().max(fixed.tail().end))?;
        // A group's catalog is long, and each of its members' tables is worth keeping.
        let is_same = |own: &&Commit| {
            own.is_group()
                && (own.number, own.writer) == (self.header.commit, self.header.history.writer)
                && own.slots().all(|(_, member)| member.is_folded())
        };
        if let Some(same) = self.previous.filter(is_same) {
            return Ok(same.clone());
        }
        let holder = self.log.filter(|_| fixed.catalog_place == CatalogPlace::Log).unwrap_or(self.main);
        let bytes = match fixed.catalog_place {
            CatalogPlace::Slot => Some(fixed.inline.clone()),
            CatalogPlace::Tail | CatalogPlace::Log => fixed.catalog.read(holder)?,
        };
        let unreadable = || Error::damaged(holder.path(), "its catalog of type, layout and attributes is unreadable");
        let mut commit =
            bytes.and_then(|bytes| catalog::decode(&bytes, self.header, fixed.state)).ok_or_else(unreadable)?;
        let linked = self.log.zip(fixed.linked).map(|(log, linked)| log::linked::read(log, self.header, linked));
        let logged = linked.transpose()?.unwrap_or_default();
        let known = logged.iter().map(|(&number, group)| (number, group)).collect();
        let root = commit.member_mut(ROOT).expect("every commit has a root");
        self.read_table(map, ROOT, root, Start { known, ..Start::default() })?;
        root.note_logged(logged.into_keys());
        Ok(commit)
    }

    /// Those of the sorted commits `wanted` that the scan has, each with the end of its record. They have
    /// the tables of the root, of the members whose pages the log changes, and of those `needed`.
    pub(super) fn replay(
        &self,
        map: &Map,
        scan: &Scan,
        continued: Option<Tip>,
        wanted: &[u64],
        needed: &[usize],
    ) -> Result<Vec<(Commit, Tip)>> {
        let (mut found, senseless) = (Vec::new(), || senseless(self.main));
        let mut commit = match (self.previous.zip(continued), scan.records.first()) {
            (Some((previous, tip)), _) => {
                found.extend(wanted.contains(&previous.number).then(|| (previous.clone(), tip)));
                previous.clone()
            }
            (None, Some((Record::Commit(first), _))) => {
                self.check_len(self.main.facts()?.len, first.root().end())?;
                section::outline(&first.sections).ok_or_else(senseless)?
            }
            _ => return Err(senseless()),
        };
        if found.len() < wanted.len() {
            self.read_tables(map, scan, &mut commit, wanted[0], needed, continued.is_none())?;
        }
        for (index, (record, tip)) in scan.commits().enumerate() {
            if found.len() == wanted.len() {
                break;
            }
            for section in &record.sections {
                if index > 0 || continued.is_some() {
                    section.describe(&mut commit).ok_or_else(senseless)?;
                }
                section.place_pages(&mut commit);
            }
            (commit.number, commit.writer) = (record.token.number, record.token.writer);
            found.extend(wanted.binary_search(&commit.number).is_ok().then(|| (commit.clone(), tip)));
        }
        // Only a power cut tears a block, and no commit that was loaded before outlives that.
        for (&id, repairs) in scan.folds().filter(|_| continued.is_none()).flat_map(|fold| &fold.repairs) {
            let members = found.iter_mut().filter(|_| !repairs.blocks.is_empty());
            for member in members.filter_map(|(commit, _)| commit.member_mut(id)) {
                let spans = Arc::make_mut(&mut member.table.patches.repairs);
                repairs.blocks.iter().for_each(|&(page, span)| spans.entry(page).or_default().push(span));
            }
        }
        Ok(found)
    }

    /// Gives the members what the scan's entries start from: the file's directories, or a fold's copies of them.
    fn read_tables(
        &self,
        map: &Map,
        scan: &Scan,
        commit: &mut Commit,
        earliest: u64,
        needed: &[usize],
        is_from_start: bool,
    ) -> Result<()> {
        let is_unread = |id: usize| commit.member(id).is_some_and(|member| member.unread.is_some());
        let mut starts: BTreeMap<_, _> =
            needed.iter().chain(is_from_start.then_some(&ROOT)).map(|&id| (id, Start::default())).collect();
        let mut removed = Vec::new();
        for (record, _) in scan.commits() {
            for section in record.sections.iter().filter(|section| is_unread(section.id)) {
                for group in section.groups() {
                    starts.entry(section.id).or_default().changed.insert(group);
                }
                removed.extend((section.removes() && record.token.number <= earliest).then_some(section.id));
            }
        }
        for (&id, repairs) in scan.folds().flat_map(|fold| &fold.repairs) {
            let Some(unread) = commit.member(id).and_then(|member| member.unread.as_ref()) else { continue };
            let listed = repairs.directories.iter().filter(|(number, _)| unread.groups.contains(*number));
            starts.entry(id).or_default().known.extend(listed.map(|(number, group)| (*number, group)));
        }
        // A fold may have punched out their directories, and no commit that is wanted has them.
        removed.into_iter().for_each(|id| commit.member_mut(id).into_iter().for_each(|member| member.unread = None));
        starts.into_iter().try_for_each(|(id, start)| {
            commit.member_mut(id).map_or(Ok(()), |member| self.read_table(map, id, member, start))
        })
    }

    /// Of the root's directories, those that the previous commit has are not read again unless they have changed.
    fn read_table(&self, map: &Map, id: usize, member: &mut Member, start: Start<'_>) -> Result<()> {
        let (Start { changed: mut stale, known }, header) = (start, self.header);
        let (unread, none, geometry) = (member.unread.take(), Groups::default(), &member.geometry);
        let groups = unread.as_ref().map_or(&none, |unread| &unread.groups);
        let leads_here = |own: &&Commit| {
            id == ROOT && own.number <= header.commit && own.root().geometry.page_bytes == geometry.page_bytes
        };
        let previous = self.previous.filter(leads_here);
        let previous =
            previous.and_then(|own| Some((own.root(), header.history.changed_since(own.writer, own.number)?)));
        let (mut table, unknown) = (Table::default(), |number: &u64| !known.contains_key(number));
        let directories = Directories { main: self.main, map, is_salvage: self.is_salvage };
        if let Some((own, changed)) = previous {
            stale.extend(changed.chain(own.logged.iter().copied()));
            table = own.table.clone();
            stale.iter().for_each(|&number| table.set_group(number, None));
            directories.read(
                geometry,
                stale.into_iter().filter(|&n| groups.contains(n)).filter(unknown),
                &mut table,
            )?;
        } else if let Some(read) = unread.as_ref().and_then(|unread| unread.table.get()) {
            table = read.clone();
        } else {
            directories.read(geometry, groups.iter().filter(unknown), &mut table)?;
        }
        known.into_iter().for_each(|(number, group)| table.set_group(number, Some(group.clone())));
        (member.table, member.table.patches) = (table, Patches::default());
        Ok(())
    }
}
