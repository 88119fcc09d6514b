//! Little-endian fields, written to a buffer and read back with bounds checks.

use super::seam::Disk;
use crate::error::Result;

/// Appends fields to a buffer.
pub(crate) trait Put {
    fn put_u32(&mut self, value: u32);
    fn put_u64(&mut self, value: u64);
    /// A `u32` length, then UTF-8.
    fn put_text(&mut self, text: &str);
}

impl Put for Vec<u8> {
    fn put_u32(&mut self, value: u32) {
        self.extend(value.to_le_bytes());
    }

    fn put_u64(&mut self, value: u64) {
        self.extend(value.to_le_bytes());
    }

    fn put_text(&mut self, text: &str) {
        self.put_u32(text.len() as u32);
        self.extend(text.as_bytes());
    }
}

/// The fields not yet read. Each method gives `None` past the end.
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.bytes(4)?.try_into().ok()?))
    }

    pub(crate) fn u64(&mut self) -> Option<u64> {
        Some(u64::from_le_bytes(self.bytes(8)?.try_into().ok()?))
    }

    pub(crate) fn text(&mut self) -> Option<String> {
        let len = self.u32()?;
        String::from_utf8(self.bytes(len as usize)?.to_vec()).ok()
    }

    /// `count` items. Memory grows only with the items really present, whatever `count` claims.
    pub(crate) fn list<T>(&mut self, count: u64, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..count).map(|_| item(self)).collect()
    }
}

/// CRC-32 as in zlib.
pub(super) fn checksum(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes)
}

/// The checksum of some bytes once a part of them, with `after` more following it, has changed.
/// CRC-32 is linear, so the rest need not be read.
pub(super) fn checksum_after_change(sum: u32, old: &[u8], new: &[u8], after: usize) -> u32 {
    let mut change = crc32fast::Hasher::new_with_initial(checksum(old) ^ checksum(new));
    change.combine(&crc32fast::Hasher::new_with_initial_len(0, after as u64));
    sum ^ change.finalize()
}

/// XXH3's 64-bit hash.
#[inline]
pub(crate) fn hash(seed: u64, bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot_with_seed(seed, bytes)
}

/// Pads `body` to one block that ends in its checksum. A write that stops short leaves it invalid.
pub(super) fn seal(mut body: Vec<u8>) -> Vec<u8> {
    body.resize(super::BLOCK as usize - 4, 0);
    body.put_u32(checksum(&body));
    body
}

/// The body of a sealed block, if its checksum holds.
pub(super) fn unseal(block: &[u8]) -> Option<Fields<'_>> {
    let (body, sum) = block.split_last_chunk()?;
    (checksum(body) == u32::from_le_bytes(*sum)).then_some(Fields(body))
}

/// Reads a run whose length a file claims; `None` if it cannot be real.
///
/// A sparse file can claim any length, but no structure has more zeros in it than a fill value and
/// the attributes can put there. Looking for more takes no memory.
pub(super) fn read_claimed(disk: &Disk, offset: u64, len: u64) -> Result<Option<Vec<u8>>> {
    const STEP: u64 = 1 << 20;
    const MOST_EMPTY_STEPS: u64 = 96;
    if offset.saturating_add(len) > disk.facts()?.len {
        return Ok(None);
    }
    let mut empty = 0;
    for step in 0..if len > 32 * STEP { len / STEP } else { 0 } {
        empty += u64::from(disk.read(offset + step * STEP, STEP as usize)?.iter().all(|&byte| byte == 0));
        if empty > MOST_EMPTY_STEPS {
            return Ok(None);
        }
    }
    Ok(Some(disk.read(offset, len as usize)?).filter(|bytes| bytes.len() as u64 == len))
}

/// Where a run of bytes is, and its checksum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Link {
    pub(super) offset: u64,
    pub(super) len: u64,
    pub(super) checksum: u32,
}

impl Link {
    pub(super) fn to(bytes: &[u8], offset: u64) -> Self {
        Self { offset, len: bytes.len() as u64, checksum: checksum(bytes) }
    }

    pub(super) fn end(&self) -> u64 {
        self.offset.saturating_add(self.len)
    }

    /// The bytes, or `None` if they are not all there or fail the checksum.
    pub(super) fn read(&self, disk: &Disk) -> Result<Option<Vec<u8>>> {
        Ok(read_claimed(disk, self.offset, self.len)?.filter(|bytes| Self::to(bytes, self.offset) == *self))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u64(self.offset);
        out.put_u64(self.len);
        out.put_u32(self.checksum);
    }

    pub(super) fn decode(fields: &mut Fields<'_>) -> Option<Self> {
        Some(Self { offset: fields.u64()?, len: fields.u64()?, checksum: fields.u32()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::seam::Role;

    #[test]
    fn a_checksum_follows_a_change_to_any_part() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let old: Vec<_> = (0..rng.usize(..9000)).map(|_| rng.u8(..)).collect();
            let (mut new, start) = (old.clone(), rng.usize(..=old.len()));
            let part = start..rng.usize(start..=old.len());
            rng.fill(&mut new[part.clone()]);
            let after = old.len() - part.end;
            assert_eq!(checksum_after_change(checksum(&old), &old[part.clone()], &new[part], after), checksum(&new));
        }
    }

    /// Holes stand in for a file system that compresses, or that counts its blocks late.
    #[test]
    fn a_link_is_judged_by_its_bytes_and_not_by_the_disk_in_use() {
        let (disk, mut bytes) = (Disk::temporary(Role::Log).unwrap(), vec![0; 40 << 20]);
        disk.set_len(1 << 40).unwrap();
        disk.write(5, &[1]).unwrap();
        bytes[5] = 1;
        assert!(Link::to(&bytes, 0).read(&disk).unwrap() == Some(bytes));
        assert_eq!(Link { offset: 0, len: 1 << 40, checksum: 0 }.read(&disk).unwrap(), None);
    }
}
