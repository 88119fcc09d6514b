//! Finding a place in a group's file for a new extent.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::store::commit::Commit;
use crate::store::geometry::BODY_START;

/// What no member's extents take. Those of a removed member count until a fold has dropped it.
pub(super) struct Space {
    /// The length and the start of each gap.
    gaps: BTreeSet<(u64, u64)>,
    /// Where the last extent ends.
    pub(super) top: u64,
}

impl Space {
    /// `None` if two extents overlap.
    pub(super) fn of(commit: &Commit) -> Option<Self> {
        let extents = commit.slots().flat_map(|(_, member)| member.geometry.extents());
        let mut taken: Vec<_> = extents.map(|(_, bytes)| bytes).collect();
        taken.sort_unstable_by_key(|bytes| bytes.start);
        let mut space = Self { gaps: BTreeSet::new(), top: BODY_START };
        for bytes in taken {
            space.gaps.extend(Some((bytes.start.checked_sub(space.top)?, space.top)).filter(|&(len, _)| len > 0));
            space.top = bytes.end;
        }
        Some(space)
    }

    /// The start of the smallest gap that is long enough, or else the top.
    pub(super) fn find(&self, len: u64) -> u64 {
        self.gaps.range((len, 0)..).next().map_or(self.top, |&(_, start)| start)
    }

    /// `bytes` start at the top, or where [`find`](Self::find) said.
    pub(super) fn take(&mut self, bytes: Range<u64>) {
        let wanted = bytes.end - bytes.start;
        match self.gaps.range((wanted, 0)..).next().copied().filter(|&(_, start)| start == bytes.start) {
            Some(gap @ (len, _)) => {
                self.gaps.remove(&gap);
                self.gaps.extend((len > wanted).then_some((len - wanted, bytes.end)));
            }
            None => self.top = bytes.end,
        }
    }
}
