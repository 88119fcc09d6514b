//! Read-only mappings of files.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};

/// A read-only mapping of the first `len` bytes of a file.
///
/// The mapping may run past `len`, and past the end of the file, so that growth seldom remaps.
/// No reference to that part is ever made.
///
/// The caller's side of the contract is the store's locking protocol: while a slice from
/// [`bytes`](Self::bytes) lives, nobody changes those bytes of the file or cuts them off. A program
/// that ignores the locks can break it, as with any mapped file. Mapped bytes are cell values, or
/// the lengths of a log's ranges, which are copied out and checked, so it then causes wrong values
/// or `SIGBUS`. So can a device that has failed a sync, since the kernel may then drop what it had shown.
#[derive(Clone)]
pub(crate) struct Map {
    raw: Option<Arc<MmapRaw>>,
    /// The mapping's address, kept here to save a load on each read. Dangling if `raw` is `None`.
    start: *const u8,
    /// At most the mapping's length, and 0 if there is none.
    len: usize,
    /// The user who owns the file.
    owner: u32,
}

// SAFETY: `start` points into `raw`, which is `Send`, and is only read through.
unsafe impl Send for Map {}
// SAFETY: as for `Send`; no method changes anything through `&self`.
unsafe impl Sync for Map {}

impl Default for Map {
    fn default() -> Self {
        Self { raw: None, start: std::ptr::dangling(), len: 0, owner: 0 }
    }
}

impl Map {
    /// Makes exactly the first `len` bytes of `file` readable. `file` is at least that long before
    /// they are read, and is the same file on every call.
    pub(crate) fn cover(&mut self, file: &File, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        if !self.has_room(len as u64) {
            let roomy = len.saturating_add((len / 4).clamp(1 << 20, 1 << 34));
            self.remap(file, roomy).or_else(|_| self.remap(file, len))?;
        }
        self.len = len;
        Ok(())
    }

    /// Whether [`cover`](Self::cover) would keep the mapping that there is.
    pub(crate) fn has_room(&self, len: u64) -> bool {
        len <= self.raw.as_ref().map_or(0, |raw| raw.len() as u64)
    }

    pub(crate) fn len(&self) -> u64 {
        self.len as u64
    }

    /// Stops covering bytes past `len`, so that the file can be cut there.
    pub(crate) fn shorten(&mut self, len: u64) {
        self.len = self.len().min(len) as usize;
    }

    fn remap(&mut self, file: &File, capacity: usize) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if let Some(raw) = self.raw.as_mut().and_then(Arc::get_mut) {
            // SAFETY: no other `Map` shares the mapping, and `&mut self` proves that no slice of it
            // lives. On failure the old mapping stays. Bytes past the file's end are never touched.
            unsafe { raw.remap(capacity, memmap2::RemapOptions::new().may_move(true))? };
            self.start = raw.as_ptr();
            return Ok(());
        }
        self.owner = super::Facts::of(file)?.user;
        let raw = MmapOptions::new().len(capacity).map_raw_read_only(file)?;
        // The kernel's own read-ahead would fill the page cache with the zeros of holes.
        let _ = raw.advise(Advice::Random);
        self.start = raw.as_ptr();
        self.raw = Some(Arc::new(raw));
        Ok(())
    }

    /// # Panics
    /// If the range is not covered.
    #[inline(always)]
    pub(crate) fn bytes(&self, offset: u64, len: usize) -> &[u8] {
        self.check(offset, len);
        // SAFETY: the range lies inside the mapping, which lives as long as `self` and cannot move
        // while it is borrowed. The type's contract keeps the bytes present and unchanged.
        unsafe { std::slice::from_raw_parts(self.start.add(offset as usize), len) }
    }

    /// Copies whole words, of which a fold may be changing some. The caller overwrites those.
    ///
    /// # Panics
    /// If the range is not covered, or does not start on a word.
    pub(crate) fn copy_to(&self, offset: u64, out: &mut [u8]) {
        self.check(offset, out.len());
        assert!(offset.is_multiple_of(8) && self.raw.is_some());
        // SAFETY: the words lie inside the mapping, as for `bytes`, and are aligned since it starts
        // on a page. Atomics may change while they are shared, and a relaxed load of a pointer's
        // size is allowed on read-only memory.
        let words: &[AtomicU64] =
            unsafe { std::slice::from_raw_parts(self.start.add(offset as usize).cast(), out.len() / 8) };
        out.as_chunks_mut().0.iter_mut().zip(words).for_each(|(out, word)| *out = word.load(Relaxed).to_le_bytes());
    }

    #[inline(always)]
    fn check(&self, offset: u64, len: usize) {
        assert!(offset.checked_add(len as u64).is_some_and(|end| end <= self.len as u64), "read past the mapping");
    }

    /// The addresses that are covered. A pointer that is made from one may read the mapping.
    pub(super) fn addresses(&self) -> Range<usize> {
        self.start.expose_provenance()..self.start.addr() + self.len
    }

    /// Starts reading `range` from disk. Only a hint.
    pub(crate) fn will_need(&self, range: Range<u64>) {
        // Linux cuts each request short at the device's read-ahead size, which can be this small.
        const STEP: usize = 128 << 10;
        let Some(raw) = &self.raw else { return };
        // memmap2 does not check the range.
        let end = range.end.min(self.len as u64);
        for start in (range.start..end).step_by(STEP) {
            let _ = raw.advise_range(Advice::WillNeed, start as usize, STEP.min((end - start) as usize));
        }
    }

    /// Whether the byte at `offset` seems to be in memory. Only a hint.
    pub(crate) fn is_resident(&self, offset: u64) -> bool {
        // Linux calls every page resident unless the caller owns the file or may write it.
        if offset >= self.len as u64 || rustix::process::geteuid().as_raw() != self.owner {
            return false;
        }
        let page_start = offset as usize / rustix::param::page_size() * rustix::param::page_size();
        let mut state = 0u8;
        // SAFETY: the address is page-aligned and inside the mapping, and a length of 1 spans one
        // page, for which the call writes one byte.
        let status = unsafe { libc::mincore(self.start.add(page_start).cast_mut().cast(), 1, (&raw mut state).cast()) };
        status == 0 && state & 1 == 1
    }

    /// Takes the mapped pages out of this process's resident set. They stay in the page cache.
    pub(crate) fn forget_resident(&self) {
        if let Some(raw) = &self.raw {
            // SAFETY: the mapping is shared and backed by a file, so the next access brings back
            // the same bytes; live slices see no change.
            let _ = unsafe { raw.unchecked_advise(UncheckedAdvice::DontNeed) };
        }
    }
}
