//! When to fold.

use std::collections::BTreeSet;

use super::Writer;
use super::limits::{FOLD_BY, FOLD_COMMITS, FOLD_FROM, FOLD_RELEASED, FOLD_TEMPORARY, MOST_PATCHED};
use crate::store::member::Member;

/// What has gathered since the last fold.
#[derive(Default)]
pub(super) struct Backlog {
    commits: u64,
    /// The size of the pages that have gone into the log, in whole or in part.
    pub(super) waiting: u64,
    /// The size of the pages that have been released.
    released: u64,
    /// Snapshots kept the last fold from giving back a good deal of disk.
    held_back: bool,
    /// A fold has failed, and the next is not tried until the log is this long.
    not_before: u64,
}

impl Backlog {
    pub(super) fn inherited() -> Self {
        Self { held_back: true, ..Self::default() }
    }

    /// After a fold that kept this many bytes for snapshots.
    pub(super) fn carrying(bytes: u64) -> Self {
        Self { held_back: bytes >= FOLD_RELEASED, ..Self::default() }
    }

    /// Counts a commit that added, renamed or removed these members.
    pub(super) fn add_commit<'a>(&mut self, altered: impl Iterator<Item = &'a Member>) {
        self.commits += 1;
        self.released += altered.filter(|member| member.removed).map(|member| member.geometry.bytes()).sum::<u64>();
    }

    pub(super) fn add_pages(&mut self, last: &Member, next: &Member, groups: &BTreeSet<u64>) {
        for (page, place) in groups.iter().flat_map(|&group| last.table.changes_to(&next.table, group)) {
            if !place.is_stored() {
                self.released += next.geometry.page_bytes;
            } else if place.is_in_log() && !last.table.place(page).is_in_log() {
                self.waiting += next.geometry.page_bytes;
            }
        }
    }

    /// A fold that fails may still have lengthened the log, as on a disk that is nearly full.
    pub(super) fn postpone(&mut self, end: u64) {
        self.not_before = end + FOLD_FROM / 4;
    }
}

impl Writer {
    /// Whether a fold would cost no more than the logging that it follows, or is needed anyway.
    pub(super) fn is_fold_due(&self, pinned: bool) -> bool {
        let Backlog { commits, waiting, released, held_back, not_before } = self.backlog;
        let (end, carried) = self.header.live().map_or((0, 0), |live| (live.log.tip.end, live.log.carried));
        // What the last fold had to write again for snapshots, the next probably will too.
        let outweighs = |bytes: u64, least: u64| bytes >= least.max(carried);
        let enough = if commits >= FOLD_COMMITS { 0 } else { waiting.clamp(FOLD_FROM, FOLD_BY) };
        let has_grown =
            outweighs(end - carried, enough) || outweighs(waiting, MOST_PATCHED) || outweighs(released, FOLD_RELEASED);
        // With no syncs to save, a temporary file is better off without its log, unless that is long to start.
        let is_needless = !self.main.is_named() && carried < FOLD_TEMPORARY;
        end >= not_before && (has_grown || (held_back && !pinned) || is_needless)
    }
}
