//! The catalog of a file at rest. A lone array's says which groups have a directory, and then has the
//! engine's own bytes. A group's has the sections that a log's first record would.

use std::ops::Range;

use super::commit::Commit;
use super::header::Header;
use super::log::section::{self, Difference, Section};
use super::member::Member;
use super::wire::{Fields, Put};
use super::{CommitToken, Described, GROUP, GROUP_PAGES, State};

/// The groups that have a directory, as sorted runs. Holes are never evidence.
#[derive(Clone, Debug, Default)]
pub(super) struct Groups(pub(super) Vec<Range<u64>>);

impl Groups {
    pub(super) fn contains(&self, group: u64) -> bool {
        self.0.get(self.0.partition_point(|run| run.end <= group)).is_some_and(|run| run.contains(&group))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> {
        self.0.iter().cloned().flatten()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u64(self.0.len() as u64);
        for run in &self.0 {
            out.put_u64(run.start);
            out.put_u64(run.end);
        }
    }

    pub(super) fn decode(fields: &mut Fields<'_>, pages: u64) -> Option<Self> {
        let (count, mut previous_end) = (fields.u64()?, 0);
        let runs = fields.list(count, |fields| {
            let run = fields.u64()?..fields.u64()?;
            let in_order = std::mem::replace(&mut previous_end, run.end) <= run.start && run.start < run.end;
            (in_order && run.end <= pages.div_ceil(GROUP_PAGES)).then_some(run)
        });
        runs.map(Self)
    }
}

/// Nothing of the commit is in a log.
pub(super) fn encode(commit: &Commit) -> Vec<u8> {
    let mut out = Vec::new();
    if commit.is_group() {
        Difference::encode_all(&Difference::whole(commit), &mut out);
    } else {
        commit.root().directories().encode(&mut out);
        out.extend(&commit.root().description.bytes);
    }
    out
}

/// The header's commit, with no directory read.
pub(super) fn decode(bytes: &[u8], header: &Header, state: State) -> Option<Commit> {
    let (mut fields, token) = (Fields(bytes), CommitToken { number: header.commit, writer: header.history.writer });
    if header.features & GROUP != 0 {
        let sections = Section::decode_all(&mut fields, 0, header.geometry.page_bytes)?;
        let mut commit = section::outline(&sections).filter(Commit::is_group)?;
        (commit.number, commit.writer) = (token.number, token.writer);
        return Some(commit).filter(|commit| commit.root().geometry == header.geometry && header.linked().is_none());
    }
    let groups = Groups::decode(&mut fields, header.geometry.pages)?;
    let description = Described { features: header.features, bytes: fields.0.to_vec() };
    let mut root = Member::new(Default::default(), header.geometry.clone(), state, description);
    root.defer(groups);
    Some(Commit::new(token, root))
}
