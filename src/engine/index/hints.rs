//! A hash table from a tile's coordinates to the entries that may be its own.
//!
//! It is only ever added to, and the caller checks each hint against the entry in its own pages. So
//! one table serves every snapshot of a reader, and a rollback or a freed entry needs nothing undone.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result};
use crate::store::{random_id, wire};
use crate::sys::Atomics;

pub(super) struct Hints {
    /// Each is 0, or half a hash above an entry's number plus one. There are a power of two.
    slots: Atomics,
    filled: AtomicUsize,
    /// Random, so that no file can hold a crowd of coordinates that collide.
    seed: u64,
}

impl Hints {
    /// It is at most half full with this many.
    pub(super) fn for_entries(count: u64) -> Result<Self> {
        let slots = Atomics::new((2 * count as usize).next_power_of_two().max(512));
        let slots =
            slots.map_err(|_| Error::too_large(format!("an index of {count} tiles is too large for memory")))?;
        Ok(Self { slots, filled: 0.into(), seed: random_id() })
    }

    pub(super) fn has_room(&self, more: u64) -> bool {
        self.filled.load(Relaxed) + more as usize <= self.slots.len() / 4 * 3
    }

    /// The entry with these coordinates for which `is_right` holds. If there is none, where a hint
    /// for them would go, and its upper half.
    #[inline]
    pub(super) fn find(&self, coordinates: &[u8], mut is_right: impl FnMut(u64) -> bool) -> Result<u64, (usize, u64)> {
        let (hash, mask) = (wire::hash(self.seed, coordinates), self.slots.len() - 1);
        let mut at = hash as usize & mask;
        loop {
            match self.slots[at].load(Relaxed) {
                0 => return Err((at, hash >> 32 << 32)),
                slot if (slot ^ hash) >> 32 == 0 && is_right(u64::from(slot as u32 - 1)) => {
                    return Ok(u64::from(slot as u32 - 1));
                }
                _ => at = (at + 1) & mask,
            }
        }
    }

    /// Adds a hint, unless it has that one. False if `clashes` holds for another entry on the way.
    /// There is room, and only one thread adds at a time.
    #[inline]
    pub(super) fn add(&self, coordinates: &[u8], entry: u64, clashes: impl Fn(u64) -> bool) -> bool {
        self.find(coordinates, |other| other == entry || clashes(other)).map_or_else(
            |(at, tag)| {
                self.slots[at].store(tag | (entry + 1), Relaxed);
                self.filled.store(self.filled.load(Relaxed) + 1, Relaxed);
                true
            },
            |found| found == entry,
        )
    }
}
