//! Anonymous memory.

use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU64;

use bytemuck::Pod;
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
        Self { raw: None, start: std::ptr::dangling_mut(), len: 0 }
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

    /// The value that starts this many [units](super::unit) in; `None` if that is past the end.
    #[inline(always)]
    pub(crate) fn value<T: Pod>(&self, units: u64) -> Option<&T> {
        let offset = super::place::<T>(units, self.len)?;
        // SAFETY: the value lies inside the memory, which lives as long as `self` and starts on a
        // page, so the address is aligned. Any bytes are a valid `Pod`.
        Some(unsafe { &*self.start.add(offset).cast() })
    }

    #[inline(always)]
    pub(crate) fn value_mut<T: Pod>(&mut self, units: u64) -> Option<&mut T> {
        let offset = super::place::<T>(units, self.len)?;
        // SAFETY: as for `value`, and `&mut self` proves that no other reference into it lives.
        Some(unsafe { &mut *self.start.add(offset).cast() })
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

/// Counters that start at zero, in memory that costs nothing until touched.
pub(crate) struct Atomics {
    _memory: Option<MmapRaw>,
    /// Dangling if there is no memory.
    start: *const AtomicU64,
    len: usize,
}

// SAFETY: `start` points into memory that this value owns, and is only used as atomics.
unsafe impl Send for Atomics {}
// SAFETY: as for `Send`.
unsafe impl Sync for Atomics {}

impl Atomics {
    pub(crate) fn new(len: usize) -> io::Result<Self> {
        let memory = MmapRaw::from(MmapMut::map_anon(len.checked_mul(8).ok_or(io::ErrorKind::OutOfMemory)?)?);
        Ok(Self { start: memory.as_mut_ptr().cast(), len, _memory: Some(memory) })
    }
}

impl Default for Atomics {
    fn default() -> Self {
        Self { _memory: None, start: std::ptr::dangling(), len: 0 }
    }
}

impl Deref for Atomics {
    type Target = [AtomicU64];

    #[inline(always)]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the memory is writable, page-aligned and `len` counters long, lives as long as
        // `self`, and is reached in no other way. Zero bytes are a valid counter.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}
