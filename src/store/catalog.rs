//! The catalog of a file at rest: which groups have a directory, then the engine's own bytes.

use std::ops::Range;

use super::wire::{Fields, Put};
use super::{GROUP_PAGES, Geometry};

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

    pub(super) fn decode(fields: &mut Fields<'_>, geometry: Geometry) -> Option<Self> {
        let (count, mut previous_end) = (fields.u64()?, 0);
        let runs = fields.list(count, |fields| {
            let run = fields.u64()?..fields.u64()?;
            let in_order = std::mem::replace(&mut previous_end, run.end) <= run.start && run.start < run.end;
            (in_order && run.end <= geometry.pages.div_ceil(GROUP_PAGES)).then_some(run)
        });
        runs.map(Self)
    }
}

pub(super) fn encode(groups: &Groups, description: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    groups.encode(&mut out);
    out.extend(description);
    out
}

pub(super) fn decode(bytes: &[u8], geometry: Geometry) -> Option<(Groups, Vec<u8>)> {
    let mut fields = Fields(bytes);
    Some((Groups::decode(&mut fields, geometry)?, fields.0.to_vec()))
}
