//! Anonymous memory.

use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::AtomicU64;

use memmap2::{MmapMut, MmapRaw};

/// Zeroed, page-aligned memory that costs nothing until touched, and goes back to the system when
/// dropped.
pub(crate) struct Memory {
    raw: Option<MmapRaw>,
    /// Those of `raw`, kept here to save a load on each use. Dangling and 0 if there is none.
    start: *mut u8,
    len: usize,
}

// SAFETY: `start` points into memory that this value owns.
unsafe impl Send for Memory {}
// SAFETY: as for `Send`; it is written only through `&mut self`.
unsafe impl Sync for Memory {}

impl Default for Memory {
    fn default() -> Self {
        Self { raw: None, start: std::ptr::dangling_mut::<AtomicU64>().cast(), len: 0 }
    }
}

impl Memory {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        let raw = MmapRaw::from(MmapMut::map_anon(len)?);
        Ok(Self { start: raw.as_mut_ptr(), len, raw: Some(raw) })
    }

    /// Changes its length to `len`, which is not 0, and perhaps its address. After a failure it is as it was.
    pub(crate) fn resize(&mut self, len: usize) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if let Some(raw) = &mut self.raw {
            // SAFETY: the mapping is anonymous, so all of it can be used, and `&mut self` proves that
            // no reference into it lives. On failure the old mapping stays.
            unsafe { raw.remap(len, memmap2::RemapOptions::new().may_move(true))? };
            (self.start, self.len) = (raw.as_mut_ptr(), len);
            return Ok(());
        }
        let (mut new, kept) = (Self::new(len)?, len.min(self.len));
        new[..kept].copy_from_slice(&self[..kept]);
        *self = new;
        Ok(())
    }

    /// Asks for huge pages, which take far fewer faults to fill. Only a hint.
    pub(crate) fn prefer_huge_pages(&self) {
        #[cfg(target_os = "linux")]
        let _ = self.raw.as_ref().map(|raw| raw.advise(memmap2::Advice::HugePage));
    }

    /// A pointer that is made from one of these may read and write it.
    pub(super) fn addresses(&self) -> Range<usize> {
        self.start.expose_provenance()..self.start.addr() + self.len
    }
}

impl Deref for Memory {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the memory is initialised, `len` bytes long, and lives as long as `self`.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}

impl DerefMut for Memory {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`; it is writable, and `&mut self` proves that no other reference lives.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.len) }
    }
}

/// Words that start at zero, in memory that costs nothing until touched.
#[derive(Default)]
pub(crate) struct Atomics(Memory);

impl Atomics {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        Memory::new(len.checked_mul(8).ok_or(io::ErrorKind::OutOfMemory)?).map(Self)
    }

    /// Sets them all to zero. Many are given new memory, so that this costs what was touched.
    pub(super) fn zero(&mut self) {
        match Some(self.len()).filter(|&len| len > 4096).map(Self::new) {
            Some(Ok(new)) => *self = new,
            _ => self.0.fill(0),
        }
    }
}

impl Deref for Atomics {
    type Target = [AtomicU64];

    #[inline(always)]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the memory is writable and aligned, lives as long as `self`, and is reached in no
        // other way while `self` is shared. Any bytes are a valid word.
        unsafe { std::slice::from_raw_parts(self.0.start.cast(), self.0.len / 8) }
    }
}
