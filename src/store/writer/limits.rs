//! The sizes at which the writer changes its way. The fault tests meet them all with small arrays.

const fn bytes(real: u64, in_tests: u64) -> u64 {
    if cfg!(test) { in_tests } else { real }
}

/// A commit with this much in new pages sends them straight home, and pays a second sync.
pub(super) const HOME_FROM: u64 = bytes(1 << 20, 8 << 10);
/// A record with a longer payload is written as it is made, and pays a second sync.
pub(super) const MOST_HELD: u64 = bytes(4 << 20, 10 << 10);
const _: () = assert!(2 * MOST_HELD <= crate::store::log::envelope::MOST_HASHED);

/// The log is folded once it has grown by the size of the pages that wait in it, held within these bounds.
pub(super) const FOLD_FROM: u64 = bytes(16 << 20, 24 << 10);
pub(super) const FOLD_BY: u64 = bytes(48 << 20, 48 << 10);
/// Or after this many commits, since opening reads each one's record.
pub(super) const FOLD_COMMITS: u64 = bytes(4096, 8);
/// Or once this much in released pages is waiting to be given back.
pub(super) const FOLD_RELEASED: u64 = bytes(1 << 20, 16 << 10);
/// Or once this much in pages has ranges, since a reader builds those in memory.
pub(super) const MOST_PATCHED: u64 = bytes(256 << 20, 32 << 10);
/// A temporary file is folded at every commit if the first record of its log ends before this.
pub(super) const FOLD_TEMPORARY: u64 = 32 << 10;
/// A folded log up to this long keeps its disk: overwriting it syncs sooner than appending would.
pub(super) const MOST_KEPT: u64 = bytes(56 << 20, 56 << 10);

/// How much a fold or a copy of the log has in hand at once.
pub(super) const BATCH: u64 = bytes(8 << 20, 12 << 10);
