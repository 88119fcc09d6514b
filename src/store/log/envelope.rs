//! What tells a whole record from anything else. A record is a head, a payload of pages and ranges,
//! an index that says what they mean, and a checksum, which is written last.

use std::borrow::Cow;

use crate::error::Result;
use crate::store::header::Tip;
use crate::store::seam::{Disk, Rule, keeps};
use crate::store::wire::{self, Fields, Put};

pub(in crate::store) const HEAD_BYTES: u64 = 32;
/// No longer payload is hashed: it is synced before the index is written.
pub(in crate::store) const MOST_HASHED: u64 = 16 << 20;

fn seed(previous: Tip) -> u64 {
    if keeps(Rule::Chain) { previous.checksum } else { 0 }
}

/// Pads `index`, which goes at `offset`, and ends it with the record's checksum. Gives the head, and
/// the log's tip after the record. `payload` is `None` if it will be durable before the index.
pub(in crate::store) fn seal(
    previous: Tip,
    payload: Option<&[u8]>,
    offset: u64,
    index: &mut Vec<u8>,
) -> (Vec<u8>, Tip) {
    index.resize(index.len().next_multiple_of(8), 0);
    let mut head = Vec::new();
    head.put_u64(offset);
    head.put_u64(index.len() as u64);
    head.put_u64(payload.map_or(0, |payload| wire::hash(seed(previous), payload)));
    let check = wire::hash(seed(previous), &head);
    head.put_u64(check);
    let checksum = wire::hash(check, index);
    index.put_u64(checksum);
    (head, Tip { end: offset + index.len() as u64, checksum })
}

/// A record whose head and index are whole.
pub(super) struct Envelope {
    pub(super) index: Vec<u8>,
    /// Where the payload ends and the index starts.
    pub(super) offset: u64,
    pub(super) tip: Tip,
    /// What comes before this was synced before the record was whole.
    last_written: u64,
}

/// Writes the records between two tips over themselves, so that the next sync covers them even if
/// one has failed before. False if they are no longer whole: the kernel has dropped what it showed.
pub(in crate::store) fn rewrite(log: &Disk, from: Tip, to: Tip) -> Result<bool> {
    // The second pass checks pages that are dirty, and so cannot be dropped.
    for is_first in [true, false] {
        let (mut cursor, mut tip) = (Cursor::new(log), from);
        while tip != to {
            let Some(record) = cursor.next(tip, false)?.filter(|record| record.tip.end <= to.end) else {
                return Ok(false);
            };
            if is_first {
                log.write(
                    record.last_written,
                    &log.read(record.last_written, (record.tip.end - record.last_written) as usize)?,
                )?;
            }
            tip = record.tip;
        }
    }
    Ok(true)
}

/// Reads records in turn, with few calls.
pub(super) struct Cursor<'a> {
    log: &'a Disk,
    /// The bytes last read, and their offset.
    window: (Vec<u8>, u64),
}

impl<'a> Cursor<'a> {
    pub(super) fn new(log: &'a Disk) -> Self {
        Self { log, window: (Vec::new(), 0) }
    }

    /// The record after `previous`, if there is one. The payload of one that a header names is left
    /// to the pages' own checksums.
    pub(super) fn next(&mut self, previous: Tip, is_named: bool) -> Result<Option<Envelope>> {
        let payload = previous.next() + HEAD_BYTES;
        let Some(head) = self.bytes(previous.next(), HEAD_BYTES)? else { return Ok(None) };
        let Some(&[offset, len, hash, check]) = Fields(&head).list(4, Fields::u64).as_deref() else { return Ok(None) };
        if check != wire::hash(seed(previous), &head[..24]) || offset < payload {
            return Ok(None);
        }
        let Some(sealed) = self.bytes(offset, len.saturating_add(8))? else { return Ok(None) };
        let (index, checksum) = (sealed[..len as usize].to_vec(), wire::hash(check, &sealed[..len as usize]));
        let mut whole = sealed[len as usize..] == checksum.to_le_bytes();
        if whole && !is_named && hash != 0 && keeps(Rule::HashPayload) {
            let bytes = if offset - payload <= MOST_HASHED { self.bytes(payload, offset - payload)? } else { None };
            whole = bytes.is_some_and(|bytes| wire::hash(seed(previous), &bytes) == hash);
        }
        let last_written = if hash == 0 { offset } else { previous.next() };
        Ok(whole.then_some(Envelope { index, offset, tip: Tip { end: offset + len + 8, checksum }, last_written }))
    }

    /// `None` if the log does not have them all.
    fn bytes(&mut self, offset: u64, len: u64) -> Result<Option<Cow<'_, [u8]>>> {
        const SMALLEST: u64 = 8 << 10;
        const LARGEST: u64 = 128 << 10;
        if len > LARGEST || offset > 1 << 60 {
            return Ok(wire::read_claimed(self.log, offset, len)?.map(Cow::Owned));
        }
        let (start, end) = (self.window.1, self.window.1 + self.window.0.len() as u64);
        if offset < start || offset + len > end {
            // The window grows while the records are close together.
            let size = if offset < end + SMALLEST { (2 * (end - start)).clamp(SMALLEST, LARGEST) } else { SMALLEST };
            self.window = (self.log.read(offset, size.max(len) as usize)?, offset);
        }
        let from = (offset - self.window.1) as usize;
        Ok(self.window.0.get(from..from + len as usize).map(Cow::Borrowed))
    }
}
