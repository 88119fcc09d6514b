//! The index of a record: what a commit changed, or what a fold is about to do.

use std::sync::Arc;

use super::edits::Edits;
use crate::store::catalog::Groups;
use crate::store::commit::Commit;
use crate::store::patches::Span;
use crate::store::table::{Group, Place, Table};
use crate::store::wire::{Fields, Put};
use crate::store::{BLOCK, GROUP_PAGES, Geometry, State};

const COMMIT: u64 = 1;
const FOLD: u64 = 2;

/// What an entry does to its pages.
const RELEASE: u32 = 1;
const HOME: u32 = 2;
const FRAME: u32 = 3;
const PATCH_FILL: u32 = 4;
const PATCH: u32 = 5;

pub(in crate::store) enum Record {
    Commit(CommitRecord),
    Fold(FoldRecord),
}

pub(in crate::store) struct CommitRecord {
    pub(in crate::store) number: u64,
    writer: u64,
    /// 0 unless the commit sent pages straight home.
    pub(super) voucher: u64,
    pub(in crate::store) geometry: Geometry,
    state: State,
    /// In a log's first record, the groups whose directories in the file it starts from.
    pub(in crate::store) directories: Groups,
    features: u32,
    description: Edits,
    entries: Vec<Entry>,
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

#[derive(Default)]
pub(in crate::store) struct FoldRecord {
    /// The commits so far that still open, in order.
    pub(in crate::store) kept: Vec<u64>,
    /// The new contents of the directories that are to be overwritten.
    pub(in crate::store) directories: Vec<(u64, Group)>,
    /// By page, those of the blocks that are to be overwritten and that ranges cover only in part.
    pub(in crate::store) blocks: Vec<(u64, Span)>,
}

impl Record {
    /// `None` unless all that it points to lies before `offset`, where it is. `geometry` is the last commit's.
    pub(super) fn decode(index: &[u8], offset: u64, geometry: Geometry) -> Option<Self> {
        let mut fields = Fields(index);
        match fields.u64()? {
            COMMIT => CommitRecord::decode(&mut fields, offset, geometry).map(Self::Commit),
            FOLD => FoldRecord::decode(&mut fields, offset, geometry).map(Self::Fold),
            _ => None,
        }
    }
}

impl CommitRecord {
    /// The index that turns `from` into `to`, which differ only in `groups`. A log's first record has
    /// no `from`, and starts from the directories of the groups that are not logged.
    pub(in crate::store) fn encode(
        from: Option<&Commit>,
        to: &Commit,
        groups: impl Iterator<Item = u64>,
        voucher: u64,
    ) -> Vec<u8> {
        let mut out = Vec::new();
        [COMMIT, to.number, to.writer, voucher, to.geometry.pages]
            .into_iter()
            .chain(to.state)
            .for_each(|n| out.put_u64(n));
        if from.is_some() { Groups::default() } else { to.directories() }.encode(&mut out);

        out.put_u32(to.description.features);
        Edits::between(from.map_or(&[][..], |from| &from.description.bytes), &to.description.bytes).encode(&mut out);

        let (empty, mut entries) = (Table::default(), Vec::new());
        let before = from.map_or(&empty, |from| &from.table);
        for (page, place) in groups.flat_map(|group| before.changes_to(&to.table, group)) {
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
        out.put_u64(entries.len() as u64);
        for entry in entries {
            out.put_u32(entry.kind);
            out.put_u32(entry.count);
            out.put_u64(entry.page);
            out.put_u64(entry.offset);
            entry.checksums.into_iter().for_each(|checksum| out.put_u32(checksum));
        }
        out
    }

    fn decode(fields: &mut Fields<'_>, end: u64, last: Geometry) -> Option<Self> {
        let (number, writer, voucher) = (fields.u64()?, fields.u64()?, fields.u64()?);
        let geometry = Geometry::new(last.page_bytes, fields.u64().filter(|&pages| pages >= last.pages)?)?;
        let (state, directories) = (fields.list(8, Fields::u64)?.try_into().ok()?, Groups::decode(fields, geometry)?);
        let (features, description, count) = (fields.u32()?, Edits::decode(fields)?, fields.u64()?);
        let entries = fields.list(count, |fields| {
            let (kind, count, page, offset) = (fields.u32()?, fields.u32()?, fields.u64()?, fields.u64()?);
            let (pages, sums, bytes) = match (kind, u64::from(count)) {
                (RELEASE, count) => (count, 0, 0),
                (HOME, count) => (count, count, 0),
                (FRAME, count) if offset % BLOCK == 0 => (count, count, count * geometry.page_bytes),
                (PATCH_FILL | PATCH, len) => (1, 1, len),
                _ => return None,
            };
            let in_file =
                page.checked_add(pages)? <= geometry.pages && (1..=GROUP_PAGES - page % GROUP_PAGES).contains(&pages);
            let checksums = fields.list(sums, Fields::u32)?;
            (in_file && offset.checked_add(bytes)? <= end).then_some(Entry { kind, page, count, offset, checksums })
        })?;
        Some(Self { number, writer, voucher, geometry, state, directories, features, description, entries })
    }

    /// The groups that it changes, some of them more than once.
    pub(in crate::store) fn groups(&self) -> impl Iterator<Item = u64> {
        self.entries.iter().map(|entry| entry.page / GROUP_PAGES)
    }

    /// Makes `commit` this one. The table may have been read from directories that a fold has since
    /// moved on, so no entry relies on what it finds there.
    pub(in crate::store) fn apply(&self, commit: &mut Commit) -> Option<()> {
        if !self.description.is_empty() || self.features != commit.description.features {
            let description = Arc::make_mut(&mut commit.description);
            description.features = self.features;
            self.description.apply(&mut description.bytes)?;
        }
        (commit.number, commit.writer, commit.geometry, commit.state) =
            (self.number, self.writer, self.geometry, self.state);
        commit.note_logged(self.groups());
        let table = &mut commit.table;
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
        Some(())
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

impl FoldRecord {
    pub(in crate::store) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        [FOLD, self.kept.len() as u64].iter().chain(&self.kept).for_each(|&n| out.put_u64(n));
        out.put_u64(self.directories.len() as u64);
        self.directories.iter().for_each(|(number, group)| group.encode(*number, &mut out));
        out.put_u64(self.blocks.len() as u64);
        for &(page, Span { offset, len }) in &self.blocks {
            out.put_u64(page);
            out.put_u64(offset);
            out.put_u32(len);
        }
        out
    }

    fn decode(fields: &mut Fields<'_>, end: u64, geometry: Geometry) -> Option<Self> {
        let count = fields.u64()?;
        let kept = fields.list(count, Fields::u64).filter(|kept| kept.is_sorted())?;
        let count = fields.u64()?;
        let directories = fields.list(count, |fields| Group::decode(fields, geometry))?;
        let count = fields.u64()?;
        let blocks = fields.list(count, |fields| {
            let (page, offset, len) = (fields.u64()?, fields.u64()?, fields.u32()?);
            (offset.checked_add(len.into())? <= end).then_some((page, Span { offset, len }))
        })?;
        Some(Self { kept, directories, blocks })
    }
}
