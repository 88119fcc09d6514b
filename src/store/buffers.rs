//! Private memory for changed pages.

use std::io;
use std::ops::Range;

use crate::sys::Pool;

/// The size of a huge page.
const HUGE_PAGE: usize = 2 << 20;

/// Numbered page buffers, one after another.
pub(super) struct Buffers {
    pub(super) pool: Pool,
    page_bytes: usize,
    /// For each buffer handed out so far, the part of it that may have been changed.
    pub(super) opened: Vec<Range<usize>>,
    free: Vec<usize>,
    /// The most that have been handed out at once from this memory.
    touched: usize,
}

impl Buffers {
    pub(super) fn new(page_bytes: usize) -> Self {
        Self { pool: Pool::default(), page_bytes, opened: Vec::new(), free: Vec::new(), touched: 0 }
    }

    /// A buffer with arbitrary contents.
    pub(super) fn take(&mut self) -> io::Result<usize> {
        if let Some(buffer) = self.free.pop() {
            return Ok(buffer);
        }
        let (had, needed) = (self.pool.memory().len(), (self.opened.len() + 1) * self.page_bytes);
        if had < needed {
            self.pool.resize_memory(needed.next_power_of_two()).or_else(|_| self.pool.resize_memory(needed))?;
            // A small array should not pay for a huge page.
            if self.is_large() {
                self.pool.memory().prefer_huge_pages();
            }
        }
        self.opened.push(0..0);
        self.touched = self.touched.max(self.opened.len());
        Ok(self.opened.len() - 1)
    }

    /// Frees a buffer, and keeps its memory for the next.
    pub(super) fn give_back(&mut self, buffer: usize) {
        self.free.push(buffer);
        // Buffers are then handed out in order again.
        if self.free.len() == self.opened.len() {
            self.opened.clear();
            self.free.clear();
        }
    }

    /// Whether it has more than a little memory.
    pub(super) fn is_large(&self) -> bool {
        self.pool.memory().len() > HUGE_PAGE
    }

    /// Frees every buffer, and returns all but a little memory to the system.
    pub(super) fn shrink(&mut self) {
        self.opened.clear();
        self.free.clear();
        if self.is_large() && (self.page_bytes > HUGE_PAGE || self.pool.resize_memory(HUGE_PAGE).is_err()) {
            self.free_all();
        }
        self.touched = self.touched.min(self.pool.memory().len() / self.page_bytes);
    }

    /// Frees every buffer, and returns all their memory.
    pub(super) fn free_all(&mut self) {
        self.pool.free_memory();
        (self.opened, self.free, self.touched) = Default::default();
    }

    pub(super) fn touched_bytes(&self) -> usize {
        self.touched * self.page_bytes
    }

    #[inline(always)]
    pub(super) fn get(&self, buffer: usize) -> &[u8] {
        &self.pool.memory()[buffer * self.page_bytes..][..self.page_bytes]
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, buffer: usize) -> &mut [u8] {
        &mut self.pool.memory_mut()[buffer * self.page_bytes..][..self.page_bytes]
    }

    /// Several distinct buffers at once, in the order given.
    pub(super) fn get_many_mut(&mut self, buffers: &[usize]) -> Vec<&mut [u8]> {
        let mut all: Vec<_> =
            self.pool.memory_mut().chunks_exact_mut(self.page_bytes).take(self.opened.len()).collect();
        buffers.iter().map(|&buffer| std::mem::take(&mut all[buffer])).collect()
    }
}
