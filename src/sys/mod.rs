//! What the operating system and the processor provide. The crate's only `unsafe` code is here.
//!
//! `writable_map.rs` is not part of the library: the row-major baseline of the benchmarks includes it.

#![allow(unsafe_code)]

mod addresses;
#[cfg(feature = "zarr")]
pub(crate) mod blosc;
mod facts;
pub(crate) mod file;
#[cfg(test)]
pub(crate) mod fork;
pub(crate) mod lock;
mod map;
mod memory;
mod pool;
pub(crate) mod rename;
mod view;

pub(crate) use addresses::{Key, Usual};
pub(crate) use facts::Facts;
pub(crate) use map::Map;
pub(crate) use memory::{Atomics, Memory};
pub(crate) use pool::{Pool, Spot, found_or_owner};
pub(crate) use view::view;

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
