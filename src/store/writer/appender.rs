//! Writing one record after another.

use std::io::IoSlice;

use super::limits::MOST_HELD;
use crate::error::Result;
use crate::store::BLOCK;
use crate::store::header::Tip;
use crate::store::log::envelope::{self, HEAD_BYTES};
use crate::store::patches::Span;
use crate::store::seam::{Barrier, Disk};

/// The end of a log, and the payload so far of the record that comes next.
#[derive(Default)]
pub(super) struct Appender {
    tip: Tip,
    /// Where `held` goes. If that is past the record's start, some of its payload has been written.
    written: u64,
    held: Vec<u8>,
}

impl Appender {
    pub(super) fn after(tip: Tip) -> Self {
        Self { tip, written: tip.next(), held: Vec::new() }
    }

    pub(super) fn tip(&self) -> Tip {
        self.tip
    }

    /// Where the payload so far ends.
    pub(super) fn end(&self) -> u64 {
        self.written + self.held.len() as u64
    }

    pub(super) fn has_written(&self) -> bool {
        self.written > self.tip.next()
    }

    /// Whether this much more would still leave the record small enough for one write and one sync.
    pub(super) fn has_room(&self, bytes: u64) -> bool {
        !self.has_written() && self.held.len() as u64 + bytes <= MOST_HELD
    }

    /// Leaves room for the head, then pads the payload to a multiple of `unit`.
    fn align(&mut self, unit: u64) {
        let end = self.end().max(self.tip.next() + HEAD_BYTES).next_multiple_of(unit);
        self.held.resize((end - self.written) as usize, 0);
    }

    /// Adds the ranges that `encode` appends, unless it returns false.
    pub(super) fn ranges(&mut self, encode: impl FnOnce(&mut Vec<u8>) -> bool) -> Option<Span> {
        self.align(1);
        let offset = self.end();
        encode(&mut self.held).then(|| Span { offset, len: (self.end() - offset) as u32 })
    }

    /// Adds a whole page, and gives its offset.
    pub(super) fn frame(&mut self, page: &[u8]) -> u64 {
        self.align(BLOCK);
        self.held.extend_from_slice(page);
        self.end() - page.len() as u64
    }

    /// Sets aside whole blocks, which the caller writes.
    pub(super) fn allot(&mut self, log: &Disk, len: u64) -> Result<u64> {
        self.align(BLOCK);
        self.flush(log)?;
        self.written += len;
        Ok(self.written - len)
    }

    pub(super) fn flush(&mut self, log: &Disk) -> Result<()> {
        if !self.held.is_empty() {
            log.write(self.written, &self.held)?;
            if self.held.len() as u64 >= MOST_HELD {
                log.start_writeback(self.written..self.end());
            }
            self.rewind(self.end());
        }
        Ok(())
    }

    pub(super) fn flush_if_full(&mut self, log: &Disk) -> Result<()> {
        if self.held.len() as u64 > MOST_HELD { self.flush(log) } else { Ok(()) }
    }

    /// Goes back to an earlier [`end`](Self::end), at which nothing was held.
    pub(super) fn rewind(&mut self, end: u64) {
        self.written = end;
        self.held.clear();
    }

    /// A payload that is not hashed shares no block with the index, whose write could tear it.
    fn end_payload(&mut self) {
        self.align(8);
        if !self.has_room(0) {
            self.align(BLOCK);
        }
    }

    /// Where the record will end, with an index of this length.
    pub(super) fn end_with(&mut self, index: &[u8]) -> u64 {
        self.end_payload();
        self.end() + index.len().next_multiple_of(8) as u64 + 8
    }

    /// Completes the record, which is not whole unless this succeeds. `barrier` is for a record that
    /// may be trusted before a header names it: what was written earlier is then synced first.
    pub(super) fn finish(&mut self, log: &Disk, mut index: Vec<u8>, barrier: Option<Barrier>) -> Result<()> {
        self.end_payload();
        let (start, offset) = (self.tip.next(), self.end());
        let tip = if self.has_room(0) {
            let payload = &self.held[HEAD_BYTES as usize..];
            let (head, tip) = envelope::seal(self.tip, Some(payload), offset, &mut index);
            let parts = [&head, payload, &index].into_iter().filter(|part| !part.is_empty());
            log.write_gathered(start, &mut parts.map(IoSlice::new).collect::<Vec<_>>())?;
            tip
        } else {
            self.flush(log)?;
            let (head, tip) = envelope::seal(self.tip, None, offset, &mut index);
            log.write(start, &head)?;
            barrier.map_or(Ok(()), |barrier| log.sync(barrier))?;
            log.write(offset, &index)?;
            tip
        };
        self.tip = tip;
        self.rewind(tip.next());
        Ok(())
    }
}
