//! A writable mapping, for the row-major baseline of `shellarray bench` and the benchmarks. The library never makes one.

#![allow(unsafe_code)]

/// Maps all of a file that only the caller uses.
pub fn map(file: &std::fs::File) -> std::io::Result<memmap2::MmapMut> {
    // SAFETY: the file is in a benchmark's private folder, and is neither cut nor written by other
    // means while this mapping lives.
    unsafe { memmap2::MmapMut::map_mut(file) }
}
