//! What one commit did to one member.

use std::sync::Arc;

use super::edits::Edits;
use crate::store::catalog::Groups;
use crate::store::commit::{Commit, MOST_NUMBERS};
use crate::store::geometry::Geometry;
use crate::store::member::Member;
use crate::store::patches::Span;
use crate::store::table::{Place, Table};
use crate::store::wire::{Fields, Put};
use crate::store::{BLOCK, Described, GROUP_PAGES, ROOT, State};

/// What an entry does to its pages.
const RELEASE: u32 = 1;
const HOME: u32 = 2;
const FRAME: u32 = 3;
const PATCH_FILL: u32 = 4;
const PATCH: u32 = 5;

/// Two versions of a member, whose pages differ only in `groups`.
pub(in crate::store) struct Difference<'a> {
    pub(in crate::store) id: usize,
    /// Without one, `to` starts from the directories of its groups that are not logged.
    pub(in crate::store) from: Option<&'a Member>,
    pub(in crate::store) to: &'a Member,
    pub(in crate::store) groups: Vec<u64>,
}

pub(in crate::store) struct Section {
    pub(in crate::store) id: usize,
    /// The root has none.
    heading: Option<Heading>,
    /// Without the extents.
    pub(in crate::store) geometry: Geometry,
    state: State,
    /// Where a log first has the member, the groups whose directories in the file it starts from.
    pub(in crate::store) directories: Groups,
    features: u32,
    description: Edits,
    entries: Vec<Entry>,
}

struct Heading {
    removed: bool,
    name: Arc<str>,
    /// How many extents stay as they were, and those after them.
    kept: usize,
    added: Vec<(u64, u64)>,
}

/// Some pages of one group. A patch has one.
struct Entry {
    kind: u32,
    page: u64,
    /// Of the pages, or for a patch of the bytes of its ranges.
    count: u32,
    offset: u64,
    checksums: Vec<u32>,
}

impl<'a> Difference<'a> {
    /// All of each member, the root first.
    pub(in crate::store) fn whole(commit: &'a Commit) -> Vec<Self> {
        let members = commit.slots().filter(|(_, member)| !member.removed);
        members.map(|(id, to)| Self { id, from: None, to, groups: to.logged.iter().copied().collect() }).collect()
    }

    /// Writes the root's section, which is the first, and then any others with their count.
    pub(in crate::store) fn encode_all(all: &[Self], out: &mut Vec<u8>) {
        all[0].encode(out);
        if all.len() > 1 {
            out.put_u64(all.len() as u64 - 1);
        }
        for difference in &all[1..] {
            difference.encode_heading(out);
            difference.encode(out);
        }
    }

    fn encode_heading(&self, out: &mut Vec<u8>) {
        let geometry = &self.to.geometry;
        let kept = self.from.map_or(0, |from| from.geometry.shared_extents(geometry));
        out.put_u32(self.id as u32);
        out.put_u32(self.to.removed.into());
        out.put_text(&self.to.name);
        out.put_u64(geometry.page_bytes);
        out.put_u32(kept as u32);
        out.put_u32((geometry.extents().count() - kept) as u32);
        for (pages, bytes) in geometry.extents().skip(kept) {
            out.put_u64(pages.end);
            out.put_u64(bytes.start);
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Self { from, to, .. } = *self;
        [to.geometry.pages].into_iter().chain(to.state).for_each(|n| out.put_u64(n));
        if from.is_some() { Groups::default() } else { to.directories() }.encode(out);
        out.put_u32(to.description.features);
        Edits::between(from.map_or(&[][..], |from| &from.description.bytes), &to.description.bytes).encode(out);
        let entries = self.entries();
        out.put_u64(entries.len() as u64);
        for entry in entries {
            out.put_u32(entry.kind);
            out.put_u32(entry.count);
            out.put_u64(entry.page);
            out.put_u64(entry.offset);
            entry.checksums.into_iter().for_each(|checksum| out.put_u32(checksum));
        }
    }

    fn entries(&self) -> Vec<Entry> {
        let (to, empty, mut entries) = (self.to, Table::default(), Vec::new());
        let before = self.from.map_or(&empty, |from| &from.table);
        for (page, place) in self.groups.iter().flat_map(|&group| before.changes_to(&to.table, group)) {
            let (under, spans) = to.table.patches.unstack(place, before.patches.len());
            let (checksum, mut kind) = (to.table.checksum(page), PATCH);
            match under {
                Place::Absent if !spans.is_empty() => kind = PATCH_FILL,
                _ if under == before.place(page).version() => {}
                Place::Home => push_run(&mut entries, HOME, page, 0, checksum, 0),
                Place::Logged(offset) => push_run(&mut entries, FRAME, page, offset, checksum, to.geometry.page_bytes),
                _ => push_run(&mut entries, RELEASE, page, 0, 0, 0),
            }
            for Span { offset, len } in spans {
                let kind = std::mem::replace(&mut kind, PATCH);
                entries.push(Entry { kind, page, count: len, offset, checksums: vec![checksum] });
            }
        }
        entries
    }
}

/// Adds a page to the last entry if it follows on from that, with its frame `stride` bytes later.
fn push_run(entries: &mut Vec<Entry>, kind: u32, page: u64, offset: u64, checksum: u32, stride: u64) {
    let follows = |last: &Entry| {
        let count = u64::from(last.count);
        (last.kind, last.page + count, last.offset + count * stride) == (kind, page, offset)
    };
    if page.is_multiple_of(GROUP_PAGES) || !entries.last().is_some_and(follows) {
        entries.push(Entry { kind, page, count: 0, offset, checksums: Vec::new() });
    }
    if let Some(last) = entries.last_mut() {
        last.count += 1;
        last.checksums.extend((kind != RELEASE).then_some(checksum));
    }
}

impl Section {
    /// The root's section, for pages of this size, and any others. `None` unless all that they point
    /// to lies before `end`.
    pub(in crate::store) fn decode_all(fields: &mut Fields<'_>, end: u64, page_bytes: u64) -> Option<Vec<Self>> {
        let mut all = vec![Self::decode(fields, end, ROOT, page_bytes, None)?];
        for _ in 0..fields.u64().unwrap_or(0) {
            let id =
                Some(fields.u32()? as usize).filter(|id| (all[all.len() - 1].id + 1..MOST_NUMBERS).contains(id))?;
            let (removed, name) = (fields.u32().filter(|&removed| removed <= 1)? == 1, fields.text()?.into());
            let (page_bytes, kept, count) = (fields.u64()?, fields.u32()? as usize, fields.u32()?);
            let added = fields.list(count.into(), |fields| Some((fields.u64()?, fields.u64()?)))?;
            all.push(Self::decode(fields, end, id, page_bytes, Some(Heading { removed, name, kept, added }))?);
        }
        Some(all)
    }

    fn decode(fields: &mut Fields<'_>, end: u64, id: usize, page_bytes: u64, heading: Option<Heading>) -> Option<Self> {
        let geometry = Geometry::new(page_bytes, fields.u64()?)?;
        let state = fields.list(8, Fields::u64)?.try_into().ok()?;
        let directories = Groups::decode(fields, geometry.pages)?;
        let (features, description, count) = (fields.u32()?, Edits::decode(fields)?, fields.u64()?);
        let entries = fields.list(count, |fields| {
            let (kind, count, page, offset) = (fields.u32()?, fields.u32()?, fields.u64()?, fields.u64()?);
            let (pages, sums, bytes) = match (kind, u64::from(count)) {
                (RELEASE, count) => (count, 0, 0),
                (HOME, count) => (count, count, 0),
                (FRAME, count) if offset % BLOCK == 0 => (count, count, count * page_bytes),
                (PATCH_FILL | PATCH, len) => (1, 1, len),
                _ => return None,
            };
            let in_file =
                page.checked_add(pages)? <= geometry.pages && (1..=GROUP_PAGES - page % GROUP_PAGES).contains(&pages);
            let checksums = fields.list(sums, Fields::u32)?;
            (in_file && offset.checked_add(bytes)? <= end).then_some(Entry { kind, page, count, offset, checksums })
        })?;
        Some(Self { id, heading, geometry, state, directories, features, description, entries })
    }

    /// The groups that it changes, some of them more than once.
    pub(in crate::store) fn groups(&self) -> impl Iterator<Item = u64> {
        self.entries.iter().map(|entry| entry.page / GROUP_PAGES)
    }

    pub(in crate::store) fn removes(&self) -> bool {
        self.heading.as_ref().is_some_and(|heading| heading.removed)
    }

    /// Gives `commit` all but the member's pages. The root's section comes before the others.
    pub(in crate::store) fn describe(&self, commit: &mut Commit) -> Option<()> {
        let (old, mut geometry) = (commit.slot(self.id), self.geometry.clone());
        let follows = |old: &Arc<Member>| {
            !old.removed && old.geometry.page_bytes == geometry.page_bytes && old.geometry.pages <= geometry.pages
        };
        if !old.is_none_or(follows) {
            return None;
        }
        if let Some(Heading { removed, name, kept, added }) = &self.heading {
            let before = old.map_or(&geometry, |old| &old.geometry);
            geometry = before.with_extents(geometry.pages, *kept, added, commit.end()).filter(|_| commit.is_group())?;
            // A table takes memory for its member's length, so between them those must fit the file.
            let claimed = (commit.claimed + geometry.bytes()).saturating_sub(old.map_or(0, |old| old.geometry.bytes()));
            (claimed <= commit.end()).then_some(())?;
            if *removed || old.is_none_or(|old| old.name != *name) {
                let new = || Member::new(name.clone(), geometry.clone(), self.state, Described::default());
                let member = old.map_or_else(new, |old| Member {
                    name: name.clone(),
                    geometry: geometry.clone(),
                    ..(**old).clone()
                });
                commit.set(self.id, Some(Arc::new(if *removed { member.remains() } else { member })));
            }
            commit.claimed = claimed;
        }
        let Some(member) = commit.member_mut(self.id) else { return Some(()) };
        (member.geometry, member.state) = (geometry, self.state);
        if !self.description.is_empty() || self.features != member.description.features {
            let description = Arc::make_mut(&mut member.description);
            description.features = self.features;
            self.description.apply(&mut description.bytes)?;
        }
        Some(())
    }

    /// Gives `commit` the member's pages. Its table may have been read from directories that a fold
    /// has since moved on, so no entry relies on what it finds there.
    pub(in crate::store) fn place_pages(&self, commit: &mut Commit) {
        let Some(member) = (!self.entries.is_empty()).then(|| commit.member_mut(self.id)).flatten() else { return };
        member.note_logged(self.groups());
        let table = &mut member.table;
        for &Entry { kind, page: first, count, offset, ref checksums } in &self.entries {
            let (pages, ranges) = ((first..).zip(checksums), Span { offset, len: count });
            let frame = |page: u64| Place::Logged(offset + (page - first) * self.geometry.page_bytes);
            match kind {
                RELEASE if table.group(first / GROUP_PAGES).is_none() => {}
                RELEASE => (first..first + u64::from(count)).for_each(|page| table.set(page, Place::Released, 0)),
                HOME => pages.for_each(|(page, &checksum)| table.set(page, Place::Cold, checksum)),
                FRAME => pages.for_each(|(page, &checksum)| table.set(page, frame(page), checksum)),
                PATCH_FILL => table.patch(first, Place::Absent, ranges, checksums[0]),
                _ => table.patch(first, table.place(first), ranges, checksums[0]),
            }
        }
    }
}

/// The commit that these sections describe from nothing, with no directory read and no page placed.
pub(in crate::store) fn outline(sections: &[Section]) -> Option<Commit> {
    let root = Member::new(Arc::default(), sections[0].geometry.clone(), State::default(), Described::default());
    let mut commit = Commit::new(crate::store::CommitToken { number: 0, writer: 0 }, root);
    for section in sections {
        section.describe(&mut commit)?;
        commit.member_mut(section.id)?.defer(section.directories.clone());
    }
    Some(commit)
}
