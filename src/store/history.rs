//! The part of a header that lets a reader skip the directories that it already has.

use super::State;
use super::wire::{Fields, Put};

/// How many recently changed groups a header lists.
const RECENT: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// Drawn by the writer that made the header's commit. Commit numbers alone repeat after a restore.
    pub(super) writer: u64,
    /// The writer and the commit that this writer started from.
    parent: (u64, u64),
    /// Every group changed by a commit later than this is in `recent`.
    horizon: u64,
    /// Groups with the commit that last changed each, oldest first.
    recent: Vec<(u64, u64)>,
}

impl History {
    pub(super) fn new(writer: u64) -> Self {
        Self { writer, ..Self::default() }
    }

    /// Moves on from commit `from` to `writer`'s commit `to`, which between them changed at most `groups`.
    pub(super) fn advance(&mut self, from: u64, writer: u64, to: u64, groups: impl Iterator<Item = u64>) {
        if writer != self.writer {
            (self.parent, self.writer) = ((self.writer, from), writer);
        }
        for group in groups {
            self.recent.retain(|&(other, _)| other != group);
            if self.recent.len() == RECENT {
                self.horizon = self.recent.remove(0).1;
            }
            self.recent.push((group, to));
        }
    }

    /// The groups changed after `writer`'s `commit`, which is no later than the header's. `None` if
    /// that is too far back, or was not on the way here.
    pub(super) fn changed_since(&self, writer: u64, commit: u64) -> Option<impl Iterator<Item = u64>> {
        let on_the_way = writer == self.writer || (writer == self.parent.0 && commit <= self.parent.1);
        let changed = self.recent.iter().filter(move |&&(_, when)| when > commit).map(|&(group, _)| group);
        (on_the_way && commit >= self.horizon).then_some(changed)
    }

    /// The header keeps the engine's `state` between these fields.
    pub(super) fn encode(&self, out: &mut Vec<u8>, state: State) {
        out.put_u32(self.recent.len() as u32);
        [self.horizon, self.writer, self.parent.0, self.parent.1].into_iter().chain(state).for_each(|n| out.put_u64(n));
        for (group, commit) in self.recent.iter().copied().chain(std::iter::repeat((0, 0))).take(RECENT) {
            out.put_u64(group);
            out.put_u64(commit);
        }
    }

    pub(super) fn decode(fields: &mut Fields<'_>) -> Option<(Self, State)> {
        let (count, horizon) = (fields.u32()?, fields.u64()?);
        let (writer, parent) = (fields.u64()?, (fields.u64()?, fields.u64()?));
        let state = fields.list(8, Fields::u64)?.try_into().ok()?;
        let recent = fields.list(RECENT as u64, |fields| Some((fields.u64()?, fields.u64()?)))?;
        Some((Self { writer, parent, horizon, recent: recent.get(..count as usize)?.to_vec() }, state))
    }
}
