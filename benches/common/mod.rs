//! What the benchmarks share: the contenders, the work that each does, and a stopwatch.
#![allow(dead_code, reason = "each benchmark uses a part")]

mod baselines;
#[path = "../../src/bin/shellarray/bench/regions.rs"]
mod regions;
#[path = "../../src/bin/shellarray/bench/row_major.rs"]
pub mod row_major;
pub mod shell;
pub mod stencil;

use std::array;
use std::hint::black_box;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

pub use regions::*;

/// A growable array of `f64`.
pub trait Contender<const D: usize>: Sized {
    /// `chunk` is the side of a chunk, for those that must be told.
    fn create(path: &Path, shape: [usize; D], chunk: usize) -> Self;
    fn grow(&mut self, shape: [usize; D]);
    fn write(&mut self, region: &Region<D>, cells: &[f64]);
    /// Makes everything durable.
    fn commit(&mut self);
    fn reopen(self, path: &Path) -> Self;
    fn get(&self, index: [usize; D]) -> f64;
    /// Leaves the region's cells in `out`, reusing its memory if it has the right length.
    fn read(&self, region: &Region<D>, out: &mut Vec<f64>);
}

/// A folder on the disk that holds the build: the system's temporary folder may be memory.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap()).unwrap()
}

/// What every contender holds at an index.
#[inline(always)]
pub fn value<const D: usize>(index: [usize; D]) -> f64 {
    index.into_iter().fold(1, |sum, i| sum * 31 + i) as f64
}

pub fn values<const D: usize>(region: &Region<D>) -> Vec<f64> {
    let mut cells = Vec::with_capacity(count(region));
    for_rows(region, |index| {
        let first = value(index);
        cells.extend((0..region[D - 1].len()).map(|j| first + j as f64));
    });
    cells
}

/// Holds the values, committed and reopened, and has read them once.
pub fn filled<C: Contender<D>, const D: usize>(path: &Path, shape: [usize; D], chunk: usize) -> C {
    let mut array = C::create(path, shape, chunk);
    array.write(&whole(shape), &values(&whole(shape)));
    array.commit();
    let array = array.reopen(path);
    check(&array, &whole(shape));
    array
}

pub fn check<const D: usize>(array: &impl Contender<D>, region: &Region<D>) {
    let mut cells = Vec::new();
    array.read(region, &mut cells);
    assert!(cells == values(region), "a contender returns other values");
}

/// The steps that grow one cell to a shape: each adds a slice on every axis that is due one.
pub struct Growth<const D: usize>(Vec<([usize; D], Vec<Slice<D>>)>);
type Slice<const D: usize> = (Region<D>, Vec<f64>);

impl<const D: usize> Growth<D> {
    /// With `from` as the starting shape, in `steps` steps.
    pub fn new(from: [usize; D], to: [usize; D], steps: usize) -> Self {
        let shape =
            |step: usize| -> [usize; D] { array::from_fn(|axis| from[axis] + (to[axis] - from[axis]) * step / steps) };
        let step = |step: usize| {
            let (old, new) = (if step == 0 { [0; D] } else { shape(step - 1) }, shape(step));
            let face = |axis: usize| -> Region<D> {
                array::from_fn(|other| match other.cmp(&axis) {
                    std::cmp::Ordering::Less => 0..old[other],
                    std::cmp::Ordering::Equal => old[other]..new[other],
                    std::cmp::Ordering::Greater => 0..new[other],
                })
            };
            (new, (0..D).map(face).filter(|face| count(face) > 0).map(|face| (face.clone(), values(&face))).collect())
        };
        Self((0..=steps).map(step).collect())
    }

    /// The array, the seconds in all with the commit, and those of the slowest step.
    pub fn run<C: Contender<D>>(&self, path: &Path, chunk: usize) -> (C, f64, f64) {
        let (start, mut slowest) = (Instant::now(), 0f64);
        let mut array = C::create(path, self.0[0].0, chunk);
        for (shape, faces) in &self.0 {
            slowest = slowest.max(seconds(|| {
                array.grow(*shape);
                faces.iter().for_each(|(face, cells)| array.write(face, cells));
            }));
        }
        array.commit();
        (array, start.elapsed().as_secs_f64(), slowest)
    }
}

/// Regions of this size at seeded random places. They differ on each call, so none is still in a cache.
pub fn places<const D: usize>(shape: [usize; D], size: [usize; D], count: usize) -> Vec<Region<D>> {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let mut rng = fastrand::Rng::with_seed(CALLS.fetch_add(1, Ordering::Relaxed));
    let mut range = |axis: usize| {
        let start = rng.usize(..=shape[axis] - size[axis]);
        start..start + size[axis]
    };
    (0..count).map(|_| array::from_fn(&mut range)).collect()
}

pub fn indices<const D: usize>(shape: [usize; D], count: usize) -> Vec<[usize; D]> {
    places(shape, [1; D], count).into_iter().map(|region| region.map(|range| range.start)).collect()
}

#[inline(never)]
pub fn sum_cells<const D: usize>(array: &impl Contender<D>, indices: &[[usize; D]]) -> f64 {
    indices.iter().map(|&index| array.get(index)).sum()
}

pub fn seconds<R>(work: impl FnOnce() -> R) -> f64 {
    let start = Instant::now();
    black_box(work());
    start.elapsed().as_secs_f64()
}

/// The median of what each contestant measures. They take turns, so that noise falls on all alike.
pub fn race<const N: usize>(rounds: usize, mut contestants: [&mut dyn FnMut() -> f64; N]) -> [f64; N] {
    let laps: Vec<_> = (0..rounds).map(|_| contestants.each_mut().map(|measure| measure())).collect();
    array::from_fn(|contestant| median(laps.iter().map(|lap| lap[contestant]).collect()))
}

pub fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

pub fn duration(seconds: f64) -> String {
    let (scale, unit) = [(1.0, "s"), (1e3, "ms"), (1e6, "µs")]
        .into_iter()
        .find(|(scale, _)| seconds * scale >= 1.0)
        .unwrap_or((1e9, "ns"));
    format!("{} {unit}", figure(seconds * scale))
}

/// A number to two or three digits.
pub fn figure(x: f64) -> String {
    format!("{x:.*}", (1.0 - x.log10().floor()).clamp(0.0, 6.0) as usize)
}

/// A file's length and disk use in MiB.
pub fn sizes(path: &Path) -> [f64; 2] {
    path.metadata()
        .map_or([0; 2], |file| [file.len(), file.blocks() * 512])
        .map(|bytes| bytes as f64 / f64::from(1 << 20))
}

/// A figure of this process's memory, in MiB. Linux only.
pub fn memory(key: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse::<f64>().ok()).unwrap()
        / 1024.0
}

/// What `work` returns, and how far the resident set rose meanwhile, in MiB. That includes the
/// pages of the page cache that are mapped.
pub fn with_memory<R>(work: impl FnOnce() -> R) -> (R, f64) {
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
    let (before, result) = (memory("VmRSS:"), work());
    (result, memory("VmHWM:") - before)
}

/// How much of a file is in the page cache, in MiB, by util-linux's `fincore`.
pub fn cached(path: &Path) -> f64 {
    let output =
        std::process::Command::new("fincore").args(["-bno", "RES"]).arg(path).output().expect("fincore is installed");
    String::from_utf8(output.stdout).unwrap().trim().parse::<f64>().unwrap() / f64::from(1 << 20)
}

/// All that this process has handed to `write` and its kin. Linux only.
pub fn bytes_written() -> u64 {
    io_count("wchar: ")
}

/// The same for `read`.
pub fn bytes_read() -> u64 {
    io_count("rchar: ")
}

fn io_count(key: &str) -> u64 {
    let counts = std::fs::read_to_string("/proc/self/io").unwrap();
    counts.lines().find_map(|line| line.strip_prefix(key)?.parse().ok()).unwrap()
}

/// Runs the parts of a benchmark that the command line names, or all of them.
pub fn run_chosen(parts: &[(&str, fn())]) {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    parts
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
}
