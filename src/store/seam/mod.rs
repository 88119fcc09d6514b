//! Every file operation of the store. Each is announced to `admit` first, where tests record it,
//! shorten it, fail it, or let another thread act before it.

mod disk;
mod names;

use std::io::{self, IoSlice};
use std::ops::Range;

pub(super) use disk::{Disk, check_owner};
pub(super) use names::{check_log_name, draft_path, is_at, remove};
pub(crate) use names::{log_path, new_place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Main,
    Log,
    /// A log that has yet to be given the log's name.
    Draft,
}

/// Each place where the protocol waits for the disk, named for what must be durable there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Barrier {
    /// A new file's header, before the file gets its name.
    NewFile,
    /// A new file's name.
    NewName,
    /// Whatever header the last writer left in the page cache, before anything is built on it.
    Inherited,
    /// The name of the log that the last writer left.
    InheritedName,
    /// The records that it left past the header, before one names them.
    InheritedRecords,
    /// A copy of the log, before it takes the log's name.
    LogCopy,
    /// A log's first record, before a header names it.
    LogStart,
    /// The log's name, before anything relies on the file that has just taken it.
    LogName,
    /// The header that names a log, before a commit goes there.
    Live,
    /// A large commit's new pages, and its voucher, before its record is written.
    NewPages,
    /// What a large commit has in the log, before its record is whole.
    Spilled,
    /// The record that is the commit.
    Record,
    /// A record that no header names, before a snapshot shows it.
    Shown,
    /// The log that is to follow a fold, before a header names it.
    Successor,
    /// A fold's record, before a header names it.
    FoldRecord,
    /// The header that names a fold's record, before any home is overwritten.
    FoldHeader,
    /// Folded pages and directories, before the log that repairs them goes.
    Homes,
    /// The header that names both logs, before one replaces the other.
    BothNames,
    /// The header that needs no log, before the log is reused or removed.
    Rest,
    /// The last header in one slot, before the other is overwritten.
    FirstSlot,
    /// Its copy in the other slot, so that a closed file survives damage to either.
    SecondSlot,
}

/// The steps of the protocol, besides its syncs, that the fault tests take out one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// Headers are written to the slot that is not the last synced one.
    SpareSlot,
    /// A record's checksum depends on its log and on the record before.
    Chain,
    /// A record past the header counts only if its pages and ranges match their hash.
    HashPayload,
    /// And only if the header has its voucher.
    MatchVoucher,
    /// Only a page that no commit from the base on stores goes straight home.
    NewSinceBase,
    /// A new writer rewrites the records past the header before it syncs them.
    RewriteUnnamed,
    /// With no writer publishing, a reader looks past the header.
    ReadOn,
    /// A writer that fails to publish says so by its lock.
    Unpublish,
    /// A reader reads the header again once it has its pin.
    RecheckPin,
    /// A fold keeps the pinned commits.
    KeepPins,
    /// A fold waits for a snapshot that holds byte 1.
    HonourNoFold,
    /// A fold locks the commits that it drops.
    LockDropped,
    /// A commit that a fold's record leaves out never opens again.
    MarkDropped,
    /// A pin on such a commit is ignored.
    IgnoreDeadPins,
    /// The earliest kept version of a page goes home.
    EarliestGoesHome,
    /// A block that ranges cover only in part is logged before it is overwritten.
    LogBlocks,
    /// So is a directory.
    LogDirectories,
    /// A merged record holds the difference from the kept commit before it.
    MergeFromPrevious,
    /// A page that was released and written again starts from the fill value.
    RewriteFromFill,
    /// A header names both logs while one replaces the other.
    NameBothLogs,
    /// A log is reused only if no snapshot is pinned.
    ReuseUnpinned,
}

/// Always true outside the fault tests.
#[inline(always)]
pub(super) fn keeps(rule: Rule) -> bool {
    #[cfg(test)]
    return BROKEN.get() != Some(rule);
    #[cfg(not(test))]
    {
        let _ = rule;
        true
    }
}

#[cfg_attr(not(test), expect(dead_code, reason = "only tests look inside"))]
pub(crate) enum Op<'a> {
    Open(Role),
    Read,
    Map,
    /// Taking or testing a lock.
    Lock,
    Create(Role),
    /// A new file gets its name, or a draft the log's.
    Name(Role),
    Remove(Role),
    Write(Role, u64, &'a [IoSlice<'a>]),
    SetLen(Role, u64),
    Punch(Role, Range<u64>),
    Sync(Role, Barrier),
    SyncFolder(Barrier),
}

/// Lets an operation go ahead; a write may be limited to the returned number of bytes.
#[cfg(not(test))]
#[inline(always)]
fn admit(_: Op<'_>) -> io::Result<Option<usize>> {
    Ok(None)
}

/// What the probe itself does to files is not announced.
#[cfg(test)]
fn admit(op: Op<'_>) -> io::Result<Option<usize>> {
    let Some(mut probe) = PROBE.take() else { return Ok(None) };
    let outcome = probe(op);
    PROBE.set(Some(probe));
    outcome
}

#[cfg(test)]
pub(crate) type Probe = Box<dyn FnMut(Op<'_>) -> io::Result<Option<usize>>>;

#[cfg(test)]
thread_local! {
    pub(crate) static PROBE: std::cell::Cell<Option<Probe>> = const { std::cell::Cell::new(None) };
    pub(crate) static BROKEN: std::cell::Cell<Option<Rule>> = const { std::cell::Cell::new(None) };
}

/// Announces `op` and performs it, again if a signal interrupts it.
fn perform<'a, R>(op: impl Fn() -> Op<'a>, mut call: impl FnMut(Option<usize>) -> io::Result<R>) -> io::Result<R> {
    loop {
        match admit(op()).and_then(&mut call) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
