//! Reading a member's page table from the directories in the file.

use std::sync::Arc;

use super::geometry::Geometry;
use super::member::Member;
use super::seam::Disk;
use super::table::{Group, Place, Table};
use super::{BLOCK, GROUP_PAGES, wire};
use crate::error::{Error, Result};
use crate::sys::Map;

/// Directories are requested this many at a time, so that the disk can overlap the reads.
const BATCH: usize = 256;

/// A file, and a mapping of as much as it has of a commit's pages.
#[derive(Clone, Copy)]
pub(super) struct Directories<'a> {
    pub(super) main: &'a Disk,
    pub(super) map: &'a Map,
    /// What is damaged or cut off is left for the pages' own checksums to judge.
    pub(super) is_salvage: bool,
}

impl<'a> Directories<'a> {
    pub(super) fn new(main: &'a Disk, map: &'a Map) -> Self {
        Self { main, map, is_salvage: false }
    }

    /// A member of a pinned commit with its table, every home of which can be read.
    pub(super) fn complete(self, member: &Arc<Member>) -> Result<Arc<Member>> {
        self.complete_any(member).map_err(|error| match error {
            Error::Damaged { path, detail } if !member.name.is_empty() => {
                Error::Damaged { path, detail: format!("in {:?}, {detail}", member.name) }
            }
            other => other,
        })
    }

    fn complete_any(self, member: &Arc<Member>) -> Result<Arc<Member>> {
        let unread = match &member.unread {
            Some(unread) => unread,
            None if self.is_salvage => return Ok(Arc::new(self.without_cut_pages(member))),
            None => return self.check_homes(member).map(|()| member.clone()),
        };
        let mut table = unread.table.get().cloned().unwrap_or_default();
        if unread.table.get().is_none() {
            self.read(&member.geometry, unread.groups.iter(), &mut table)?;
            unread.table.get_or_init(|| table.clone());
        }
        self.complete_any(&Arc::new(Member { table, unread: None, ..(**member).clone() }))
    }

    /// A fold may have written a later commit's directories, so they are held to no count of pages here.
    pub(super) fn read(
        self,
        geometry: &Geometry,
        mut groups: impl Iterator<Item = u64>,
        table: &mut Table,
    ) -> Result<()> {
        loop {
            let batch: Vec<_> = groups.by_ref().take(BATCH).map(|n| (n, geometry.directory(n))).collect();
            match batch.len() {
                0 => return Ok(()),
                1 => {}
                _ => batch.iter().for_each(|&(_, offset)| self.map.will_need(offset..offset + BLOCK)),
            }
            for (number, offset) in batch {
                let block = self.main.read(offset, BLOCK as usize)?;
                let group = wire::unseal(&block).and_then(|mut fields| Group::decode(&mut fields, u64::MAX));
                let group = group.filter(|&(found, _)| found == number).map(|(_, group)| group);
                let Some(group) = group.or_else(|| self.is_salvage.then(|| Group::guess(number, block))) else {
                    let pages = number * GROUP_PAGES..((number + 1) * GROUP_PAGES).min(geometry.pages);
                    let detail = format!("the directory at byte {offset}, for pages {pages:?}, fails its checksum");
                    return Err(Error::damaged(self.main.path(), detail));
                };
                table.set_group(number, Some(group));
            }
        }
    }

    /// The stored pages that the member does not have, or that would be read from homes past the file's end.
    /// A small commit does not sync the file's new length, so it need only reach the last page at home.
    fn cut_pages(self, member: &Member) -> impl Iterator<Item = u64> {
        let runs = member.geometry.pages_past(self.map.len());
        let pages =
            runs.flat_map(|run| member.table.stored_from(run.start).take_while(move |(page, _)| run.contains(page)));
        let is_at_home = |place| member.table.patches.unstack(place, 0).0.version() == Place::Home;
        pages.filter(move |&(page, place)| page >= member.geometry.pages || is_at_home(place)).map(|(page, _)| page)
    }

    pub(super) fn check_homes(self, member: &Member) -> Result<()> {
        match self.cut_pages(member).next() {
            Some(page) if page >= member.geometry.pages => Err(senseless(self.main)),
            Some(page) => check_len(self.main, self.map.len(), member.geometry.home_range(page).end),
            None => Ok(()),
        }
    }

    fn without_cut_pages(self, member: &Member) -> Member {
        let mut rest = member.clone();
        for page in self.cut_pages(member) {
            rest.table.set(page, Place::Absent, 0);
            rest.table.cut_off.extend((page < member.geometry.pages).then_some(page));
        }
        rest
    }
}

pub(super) fn check_len(main: &Disk, len: u64, needed: u64) -> Result<()> {
    if len < needed {
        return Err(Error::damaged(main.path(), format!("it is cut off at {len} of its {needed} bytes")));
    }
    Ok(())
}

pub(super) fn senseless(main: &Disk) -> Error {
    Error::damaged(main.path(), "its header, directories and log do not agree")
}
