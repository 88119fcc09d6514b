//! The versions of pages that have ranges in the log. Each is a patch over an earlier version.

use std::collections::HashMap;
use std::sync::Arc;

use super::table::Place;

/// Patches are shared between copies of a table this many at a time.
pub(super) const CHUNK: usize = 128;
/// What fetching a patch costs, as so many bytes copied.
const OVERHEAD: u32 = 128;

/// Where a page's encoded ranges are in the log.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) offset: u64,
    pub(super) len: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Patch {
    /// `Absent` for the fill value, `Home`, `Logged`, or an earlier patch.
    pub(super) under: Place,
    pub(super) ranges: Span,
    /// What it costs to lay this patch and those under it.
    weight: u32,
}

/// Numbered in the order in which they were made, and only ever added to.
#[derive(Clone, Default)]
pub(super) struct Patches {
    chunks: Vec<Arc<Vec<Patch>>>,
    /// By page: whole blocks that a fold logged, to be laid over homes that it may have torn.
    pub(super) repairs: Arc<HashMap<u64, Vec<Span>>>,
}

impl Patches {
    pub(super) fn len(&self) -> usize {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.len())
    }

    fn get(&self, number: usize) -> Patch {
        self.chunks[number / CHUNK][number % CHUNK]
    }

    pub(super) fn push(&mut self, under: Place, ranges: Span) -> usize {
        let under = if under.is_stored() { under.version() } else { Place::Absent };
        let (number, weight) = (self.len(), self.weight(under).saturating_add(ranges.len).saturating_add(OVERHEAD));
        if number % CHUNK == 0 {
            self.chunks.push(Arc::new(Vec::with_capacity(CHUNK)));
        }
        Arc::make_mut(&mut self.chunks[number / CHUNK]).push(Patch { under, ranges, weight });
        number
    }

    fn weight(&self, version: Place) -> u32 {
        if let Place::Patched(number) = version { self.get(number).weight } else { 0 }
    }

    /// The most bytes of ranges worth laying over a version. Past half a page it is mostly rewritten,
    /// and past two pages in all it is slow to build, so it is logged whole.
    pub(super) fn room_over(&self, version: Place, page_bytes: usize) -> usize {
        (2 * page_bytes).saturating_sub(self.weight(version) as usize).min(page_bytes / 2)
    }

    /// The patches of a version from number `first` on, oldest first, and the version under them.
    pub(super) fn unstack(&self, mut version: Place, first: usize) -> (Place, Vec<Span>) {
        let mut spans = Vec::new();
        while let Place::Patched(number) = version
            && number >= first
        {
            let patch = self.get(number);
            spans.push(patch.ranges);
            version = patch.under;
        }
        spans.reverse();
        (version, spans)
    }
}
