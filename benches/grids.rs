//! A grid's index: single cells beside hash maps, and what a million tiles cost. Linux only.

mod common;

use std::hash::{Hash, Hasher};
use std::path::Path;

use common::*;
use fastrand::Rng;
use rustc_hash::FxHashMap;
use shellarray::{GridReader, ShellGrid};

/// Hashed and compared a word at a time, which is several times quicker than an array's way.
#[derive(Clone, Copy, Eq)]
struct Key<const D: usize>([i64; D]);

impl<const D: usize> Hash for Key<D> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        (0..D).for_each(|axis| state.write_i64(self.0[axis]));
    }
}

impl<const D: usize> PartialEq for Key<D> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        (0..D).all(|axis| self.0[axis] == other.0[axis])
    }
}

trait Cells<const D: usize> {
    fn get(&self, at: [i64; D]) -> f32;
    fn set(&mut self, at: [i64; D], value: f32);
}

impl<const D: usize> Cells<D> for ShellGrid<f32, D> {
    #[inline(always)]
    fn get(&self, at: [i64; D]) -> f32 {
        self[at]
    }

    #[inline(always)]
    fn set(&mut self, at: [i64; D], value: f32) {
        ShellGrid::set(self, at, value).unwrap();
    }
}

impl<const D: usize> Cells<D> for FxHashMap<Key<D>, f32> {
    #[inline(always)]
    fn get(&self, at: [i64; D]) -> f32 {
        FxHashMap::get(self, &Key(at)).copied().unwrap_or(0.0)
    }

    #[inline(always)]
    fn set(&mut self, at: [i64; D], value: f32) {
        self.insert(Key(at), value);
    }
}

/// Dense blocks of 4096 cells, as large as the grid's tiles, with sides known to the compiler.
#[derive(Default)]
struct Blocks<const D: usize>(FxHashMap<Key<D>, Box<[f32; 4096]>>);

#[inline(always)]
fn split<const D: usize>(at: [i64; D]) -> (Key<D>, usize) {
    let bits = 12 / D;
    (
        Key(std::array::from_fn(|axis| at[axis] >> bits)),
        at.into_iter().fold(0, |inner, x| inner << bits | (x as usize & ((1 << bits) - 1))),
    )
}

impl<const D: usize> Cells<D> for Blocks<D> {
    #[inline(always)]
    fn get(&self, at: [i64; D]) -> f32 {
        let (block, inner) = split(at);
        self.0.get(&block).map_or(0.0, |cells| cells[inner])
    }

    #[inline(always)]
    fn set(&mut self, at: [i64; D], value: f32) {
        let (block, inner) = split(at);
        self.0.entry(block).or_insert_with(|| vec![0.0; 4096].try_into().unwrap())[inner] = value;
    }
}

#[inline(never)]
fn set_all<const D: usize>(cells: &mut impl Cells<D>, points: &[[i64; D]]) -> f64 {
    seconds(|| points.iter().for_each(|&at| cells.set(at, 1.0))) / points.len() as f64
}

#[inline(never)]
fn get_all<const D: usize>(cells: &impl Cells<D>, points: &[[i64; D]]) -> f64 {
    seconds(|| assert_eq!(points.iter().map(|&at| usize::from(cells.get(at) == 1.0)).sum::<usize>(), points.len()))
        / points.len() as f64
}

fn compare<const D: usize>(work: &str, points: &[[i64; D]], target: f64) {
    let report = |verb: &str, [grid, blocks, map]: [f64; 3]| {
        let [ours, theirs, cells] = [grid, blocks, map].map(duration);
        println!(
            "{verb} {work}, {D} axes: grid {ours}, blocks {theirs}, cells {cells}; {:.2} times blocks (target {target})",
            grid / blocks
        );
    };
    let new = || ShellGrid::<f32, D>::builder().tile([1 << (12 / D); D]).temporary().unwrap();
    let (mut grid, mut blocks, mut map) = (new(), Blocks::default(), FxHashMap::default());
    let from_empty = race(
        7,
        [&mut || set_all(&mut new(), points), &mut || set_all(&mut Blocks::default(), points), &mut || {
            set_all(&mut FxHashMap::default(), points)
        }],
    );
    report("Set, from empty,", from_empty);
    report(
        "Set again",
        race(
            9,
            [&mut || set_all(&mut grid, points), &mut || set_all(&mut blocks, points), &mut || {
                set_all(&mut map, points)
            }],
        ),
    );
    for verb in ["Get, with changes pending,", "Get, committed,"] {
        report(
            verb,
            race(9, [&mut || get_all(&grid, points), &mut || get_all(&blocks, points), &mut || get_all(&map, points)]),
        );
        grid.commit().unwrap();
    }
}

/// Two million cells at map coordinates: a random walk, and all over a box of 4096 tiles.
fn cells<const D: usize>() {
    let (mut rng, corner) =
        (Rng::with_seed(1), std::array::from_fn::<_, D, _>(|axis| [55_000_000, 527_000_000, 8000][axis]));
    let mut at = corner;
    let walk = (0..1 << 21).map(|_| {
        at[rng.usize(..D)] += rng.choice([-1, 1]).unwrap();
        at
    });
    compare("along a path", &walk.collect::<Vec<_>>(), 1.0);
    let scattered = (0..1 << 21).map(|_| corner.map(|x| x + rng.i64(0..1 << (24 / D))));
    compare("at random", &scattered.collect::<Vec<_>>(), 1.5);
}

type Small = ShellGrid<u8, 2>;

fn with_tiles(path: &Path, count: i64) {
    let mut g = Small::builder().tile([64, 64]).create(path).unwrap();
    (0..count).for_each(|n| g.tile_at_mut([n * 64, n * n % 9973 * 64]).unwrap().as_slice_mut().unwrap().fill(1));
    g.close().unwrap();
}

fn million() {
    let dir = scratch();
    let paths = ["empty", "full"].map(|name| dir.path().join(name));
    paths.iter().zip([0, 1_000_000]).for_each(|(path, count)| with_tiles(path, count));
    let before = memory("VmRSS:");
    let snapshot = GridReader::<u8, 2>::open(&paths[1]).unwrap().snapshot().unwrap();
    let opened = memory("VmRSS:") - before;
    drop(snapshot);
    let (mut reader, mut writer) = (
        || seconds(|| GridReader::<u8, 2>::open(&paths[1]).unwrap().snapshot().unwrap()),
        || seconds(|| Small::open(&paths[1]).unwrap()),
    );
    let [reader, writer] = race(5, [&mut reader, &mut writer]).map(duration);
    println!(
        "A million tiles open in {reader} to read and {writer} to write (target 0.5 s), with {:.0} bytes a tile (64)",
        opened * 1.048_576
    );

    let mut runs =
        paths.each_ref().map(|path| (Small::open(path).unwrap(), GridReader::<u8, 2>::open(path).unwrap(), [0.0; 2]));
    for (step, which) in (1..=2000).flat_map(|step| [(step, 0), (step, 1)]) {
        let (g, reader, times) = &mut runs[which];
        times[0] += seconds(|| g.transaction(|g| g.set([-64 * step, 0], 1)).unwrap());
        times[1] += seconds(|| assert_eq!(reader.snapshot().unwrap().get([-64 * step, 0]), 1));
    }
    for (work, index) in [("A commit of one new tile", 0), ("A reader that follows it", 1)] {
        let [empty, full] = runs.each_ref().map(|(.., times)| times[index] / 2000.0);
        println!(
            "{work}: {} from empty, {} with a million, ratio {:.2}",
            duration(empty),
            duration(full),
            full / empty
        );
    }
}

fn main() {
    run_chosen(&[("plane", cells::<2>), ("space", cells::<3>), ("million", million)]);
}
