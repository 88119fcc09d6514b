//! Private memory for changed pages.

use std::io;
use std::ops::Range;

use crate::sys::Memory;

/// The size of a huge page, and the least that is taken from the system at once.
const SLAB_BYTES: usize = 2 << 20;

/// Numbered page buffers, cut from slabs.
pub(super) struct Buffers {
    slabs: Vec<Memory>,
    page_bytes: usize,
    /// log2 of the buffers in a slab.
    slab_bits: u32,
    /// For each buffer handed out so far, the part of it that may have been changed.
    pub(super) opened: Vec<Range<usize>>,
    free: Vec<usize>,
    /// The most that have been handed out at once from these slabs.
    touched: usize,
}

impl Buffers {
    pub(super) fn new(page_bytes: usize) -> Self {
        let slab_bits = SLAB_BYTES.div_ceil(page_bytes).next_power_of_two().ilog2();
        Self { slabs: Vec::new(), page_bytes, slab_bits, opened: Vec::new(), free: Vec::new(), touched: 0 }
    }

    /// A buffer with arbitrary contents.
    pub(super) fn take(&mut self) -> io::Result<usize> {
        if let Some(buffer) = self.free.pop() {
            return Ok(buffer);
        }
        if self.opened.len() >> self.slab_bits == self.slabs.len() {
            let slab = Memory::new(self.page_bytes << self.slab_bits)?;
            // A small array should not pay for a huge page.
            if !self.slabs.is_empty() {
                slab.prefer_huge_pages();
            }
            self.slabs.push(slab);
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
        self.slabs.len() > 1
    }

    /// Frees every buffer, and returns all but a little memory to the system.
    pub(super) fn shrink(&mut self) {
        self.opened.clear();
        self.free.clear();
        self.slabs.truncate(usize::from(self.page_bytes <= SLAB_BYTES));
        self.touched = self.touched.min(self.slabs.len() << self.slab_bits);
    }

    /// Frees every buffer, and returns all their memory.
    pub(super) fn free_all(&mut self) {
        *self = Self::new(self.page_bytes);
    }

    pub(super) fn touched_bytes(&self) -> usize {
        self.touched * self.page_bytes
    }

    #[inline(always)]
    fn locate(&self, buffer: usize) -> (usize, usize) {
        (buffer >> self.slab_bits, (buffer & ((1 << self.slab_bits) - 1)) * self.page_bytes)
    }

    #[inline(always)]
    pub(super) fn get(&self, buffer: usize) -> &[u8] {
        let (slab, start) = self.locate(buffer);
        &self.slabs[slab][start..start + self.page_bytes]
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, buffer: usize) -> &mut [u8] {
        let (slab, start) = self.locate(buffer);
        &mut self.slabs[slab][start..start + self.page_bytes]
    }

    /// Several distinct buffers at once, in the order given.
    pub(super) fn get_many_mut(&mut self, buffers: &[usize]) -> Vec<&mut [u8]> {
        let page_bytes = self.page_bytes;
        let mut all: Vec<_> = self.slabs.iter_mut().flat_map(|slab| slab.chunks_exact_mut(page_bytes)).collect();
        buffers.iter().map(|&buffer| std::mem::take(&mut all[buffer])).collect()
    }
}
