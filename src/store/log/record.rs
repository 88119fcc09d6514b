//! The index of a record: what a commit changed, or what a fold is about to do.

use std::collections::BTreeMap;

use super::section::{Difference, Section};
use crate::store::commit::Commit;
use crate::store::geometry::Geometry;
use crate::store::patches::Span;
use crate::store::table::Group;
use crate::store::wire::{Fields, Put};
use crate::store::{CommitToken, ROOT};

const COMMIT: u64 = 1;
const FOLD: u64 = 2;

pub(in crate::store) enum Record {
    Commit(CommitRecord),
    Fold(FoldRecord),
}

pub(in crate::store) struct CommitRecord {
    pub(in crate::store) token: CommitToken,
    /// 0 unless the commit sent pages straight home.
    pub(super) voucher: u64,
    /// The root's, and then one for each other member that changed.
    pub(in crate::store) sections: Vec<Section>,
}

#[derive(Default)]
pub(in crate::store) struct FoldRecord {
    /// The commits so far that still open, in order.
    pub(in crate::store) kept: Vec<u64>,
    pub(in crate::store) repairs: BTreeMap<usize, Repairs>,
}

/// The new contents of those parts of a member that a torn write could spoil.
#[derive(Default)]
pub(in crate::store) struct Repairs {
    pub(in crate::store) directories: Vec<(u64, Group)>,
    /// By page, the blocks that are to be overwritten and that ranges cover only in part.
    pub(in crate::store) blocks: Vec<(u64, Span)>,
}

impl Record {
    /// `None` unless all that it points to lies before `offset`, where it is. `root` is the last commit's.
    pub(super) fn decode(index: &[u8], offset: u64, root: &Geometry) -> Option<Self> {
        let mut fields = Fields(index);
        match fields.u64()? {
            COMMIT => CommitRecord::decode(&mut fields, offset, root).map(Self::Commit),
            FOLD => FoldRecord::decode(&mut fields, offset, root).map(Self::Fold),
            _ => None,
        }
    }
}

impl CommitRecord {
    /// The index of `commit`, from the differences of its root and its other changed members, in order.
    pub(in crate::store) fn encode(commit: &Commit, differences: &[Difference<'_>], voucher: u64) -> Vec<u8> {
        let mut out = Vec::new();
        [COMMIT, commit.number, commit.writer, voucher].into_iter().for_each(|n| out.put_u64(n));
        Difference::encode_all(differences, &mut out);
        out
    }

    /// The index of a log's first record.
    pub(in crate::store) fn encode_first(commit: &Commit) -> Vec<u8> {
        Self::encode(commit, &Difference::whole(commit), 0)
    }

    fn decode(fields: &mut Fields<'_>, end: u64, last: &Geometry) -> Option<Self> {
        let (token, voucher) = (CommitToken { number: fields.u64()?, writer: fields.u64()? }, fields.u64()?);
        let sections = Section::decode_all(fields, end, last.page_bytes)?;
        Some(Self { token, voucher, sections }).filter(|record| record.root().pages >= last.pages)
    }

    pub(in crate::store) fn root(&self) -> &Geometry {
        &self.sections[0].geometry
    }
}

impl FoldRecord {
    pub(in crate::store) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        [FOLD, self.kept.len() as u64].iter().chain(&self.kept).for_each(|&n| out.put_u64(n));
        self.repairs.get(&ROOT).unwrap_or(&Repairs::default()).encode(&mut out);
        let others = self.repairs.range(ROOT + 1..);
        if others.clone().next().is_some() {
            out.put_u64(others.clone().count() as u64);
        }
        for (&id, repairs) in others {
            out.put_u32(id as u32);
            repairs.encode(&mut out);
        }
        out
    }

    fn decode(fields: &mut Fields<'_>, end: u64, root: &Geometry) -> Option<Self> {
        let count = fields.u64()?;
        let kept = fields.list(count, Fields::u64).filter(|kept| kept.is_sorted())?;
        let mut repairs = BTreeMap::from([(ROOT, Repairs::decode(fields, end, root.pages)?)]);
        for _ in 0..fields.u64().unwrap_or(0) {
            repairs.insert(fields.u32()? as usize, Repairs::decode(fields, end, u64::MAX)?);
        }
        Some(Self { kept, repairs })
    }
}

impl Repairs {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_u64(self.directories.len() as u64);
        self.directories.iter().for_each(|(number, group)| group.encode(*number, out));
        out.put_u64(self.blocks.len() as u64);
        for &(page, Span { offset, len }) in &self.blocks {
            out.put_u64(page);
            out.put_u64(offset);
            out.put_u32(len);
        }
    }

    fn decode(fields: &mut Fields<'_>, end: u64, pages: u64) -> Option<Self> {
        let count = fields.u64()?;
        let directories = fields.list(count, |fields| Group::decode(fields, pages))?;
        let count = fields.u64()?;
        let blocks = fields.list(count, |fields| {
            let (page, offset, len) = (fields.u64()?, fields.u64()?, fields.u32()?);
            (offset.checked_add(len.into())? <= end).then_some((page, Span { offset, len }))
        })?;
        Some(Self { directories, blocks })
    }
}
