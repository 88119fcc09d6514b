//! What the operating system and the processor provide. The crate's only `unsafe` code is here.
//!
//! `writable_map.rs` is not part of the library: the benchmarks include it for their baseline.

#![allow(unsafe_code)]

mod facts;
pub(crate) mod file;
#[cfg(test)]
pub(crate) mod fork;
pub(crate) mod lock;
mod map;
mod memory;
pub(crate) mod rename;
mod view;

pub(crate) use facts::Facts;
pub(crate) use map::Map;
pub(crate) use memory::{Atomics, Memory};
pub(crate) use view::view;

/// The greatest power of two, up to a block, that divides the size of `T`. It is a multiple of the
/// alignment, and the same for every type that can view one file's cells.
pub(crate) const fn unit<T>() -> usize {
    assert!(size_of::<T>() > 0 && align_of::<T>() <= 4096);
    if size_of::<T>().is_multiple_of(4096) { 4096 } else { 1 << size_of::<T>().trailing_zeros() }
}

/// The byte at which a value starts `units` into `len` bytes, if it ends within them.
#[inline(always)]
fn place<T>(units: u64, len: usize) -> Option<usize> {
    let unit = const { unit::<T>() };
    ((units as usize) < (len / unit).saturating_sub(size_of::<T>() / unit - 1)).then(|| units as usize * unit)
}

/// Asks the processor to start loading the cache line that holds `value`. The request goes to the
/// second-level cache, which can have more of them under way than the first.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

#[inline(always)]
pub(crate) fn prefetch_all(bytes: &[u8]) {
    bytes.chunks(64).for_each(|line| prefetch(&line[0]));
}
