//! A step and a durable commit, over and over, beside a plain file, HDF5 and SQLite.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use hdf5_metno::{Dataset, Extent, H5Type, Hyperslab, SliceOrIndex};
use ndarray::ArrayViewD;
use rusqlite::Connection;
use shellarray::ShellArray;

use crate::common::*;
use crate::writes::quiet_folder;

const SIDE: usize = 3000;
const BURSTS: usize = 20;

#[derive(Clone, Copy)]
enum Step {
    Row,
    Map,
    Shell,
    Cell,
}

/// Takes step `n` and commits it, or with `None` closes. It is given the step's bytes.
type Stepper = Box<dyn FnMut(Option<usize>, &[u8])>;

impl Step {
    fn bytes(self, n: usize) -> usize {
        match self {
            Self::Row => 1024 * 4,
            Self::Map => 601 * 1200 * 4,
            Self::Shell => (2 * (SIDE + n) + 1) * 8,
            Self::Cell => 8,
        }
    }
}

fn random_cell(n: usize) -> [usize; 2] {
    let mut rng = fastrand::Rng::with_seed(n as u64);
    [rng.usize(..SIDE), rng.usize(..SIDE)]
}

fn ours<T: bytemuck::Pod, const D: usize>(
    path: &Path,
    array: ShellArray<T, D>,
    step: fn(&mut ShellArray<T, D>, usize, &[T]),
) -> Stepper {
    array.close().unwrap();
    let mut array = ShellArray::open(path).ok();
    Box::new(move |n, bytes| match n {
        Some(n) => array.iter_mut().for_each(|a| (step(a, n, bytemuck::cast_slice(bytes)), a.commit().unwrap()).1),
        None => array.take().unwrap().close().unwrap(),
    })
}

fn shellarray(step: Step, path: &Path) -> Stepper {
    let matrix = || filled::<crate::Ours, 2>(path, [SIDE; 2], 0);
    match step {
        Step::Row => {
            ours(path, ShellArray::<f32, 2>::create(path, [0, 1024]).unwrap(), |a, _, row| a.append(0, row).unwrap())
        }
        Step::Map => ours(path, ShellArray::<f32, 3>::create(path, [0, 601, 1200]).unwrap(), |a, _, map| {
            a.append(0, map).unwrap()
        }),
        Step::Shell => ours(path, matrix(), |a, n, cells| a.push_shell(|[i, j]| cells[SIDE + n + j - i]).unwrap()),
        Step::Cell => ours(path, matrix(), |a, n, cell| a.set(random_cell(n), cell[0]).unwrap()),
    }
}

/// Checks that the closed file is whole, and has the last step.
fn check_ours(step: Step, path: &Path, n: usize, bytes: &[u8]) {
    fn read<T: bytemuck::Pod, const D: usize>(path: &Path, region: Region<D>) -> Vec<u8> {
        let array = ShellArray::<T, D>::open(path).unwrap();
        array.verify().unwrap();
        bytemuck::cast_slice(&array.read(region).unwrap()).to_vec()
    }
    let found = match step {
        Step::Row => read::<f32, 2>(path, [n..n + 1, 0..1024]),
        Step::Map => read::<f32, 3>(path, [n..n + 1, 0..601, 0..1200]),
        Step::Shell => read::<f64, 2>(path, [SIDE + n..SIDE + n + 1, 0..SIDE + n + 1]),
        Step::Cell => read::<f64, 2>(path, random_cell(n).map(|i| i..i + 1)),
    };
    assert!(bytes.starts_with(&found), "shellarray returns other values");
}

fn plain(path: &Path) -> Stepper {
    let mut file = File::create(path).unwrap();
    Box::new(move |n, bytes| {
        if n.is_some() {
            file.write_all(if bytes.len() < 4096 { &[1; 4096] } else { bytes })
                .and_then(|()| file.sync_data())
                .unwrap();
        }
    })
}

fn hdf5(step: Step, path: &Path, chunk: &[usize]) -> Stepper {
    fn write<T: H5Type + bytemuck::Pod>(dataset: &Dataset, region: &[std::ops::Range<usize>], bytes: &[u8]) {
        let shape: Vec<_> = region.iter().map(|range| range.len()).collect();
        let cells = &bytemuck::cast_slice::<u8, T>(bytes)[..shape.iter().product()];
        let selection: Vec<SliceOrIndex> = region.iter().cloned().map(Into::into).collect();
        dataset.write_slice(ArrayViewD::from_shape(shape, cells).unwrap(), Hyperslab::from(selection)).unwrap();
    }
    let file = crate::hdf5::builder().create(path).unwrap();
    let extents = |shape: &[usize]| shape.iter().map(|&len| Extent::resizable(len)).collect::<Vec<_>>();
    let dataset = match step {
        Step::Row => file.new_dataset::<f32>().chunk(chunk).shape(extents(&[0, 1024])).create("a"),
        Step::Map => file.new_dataset::<f32>().chunk(chunk).shape(extents(&[0, 601, 1200])).create("a"),
        Step::Shell | Step::Cell => file.new_dataset::<f64>().chunk(chunk).shape(extents(&[SIDE; 2])).create("a"),
    }
    .unwrap();
    if matches!(step, Step::Shell | Step::Cell) {
        write::<f64>(&dataset, &whole([SIDE; 2]), bytemuck::cast_slice(&values(&whole([SIDE; 2]))));
    }
    // HDF5's flush stops at the page cache.
    let (disk, sync) =
        (File::open(path).unwrap(), move |disk: &File| (file.flush().unwrap(), disk.sync_data().unwrap()).1);
    sync(&disk);
    Box::new(move |n, bytes| {
        let Some(n) = n else { return };
        match step {
            Step::Row => {
                (dataset.resize([n + 1, 1024]).unwrap(), write::<f32>(&dataset, &[n..n + 1, 0..1024], bytes)).1
            }
            Step::Map => {
                (
                    dataset.resize([n + 1, 601, 1200]).unwrap(),
                    write::<f32>(&dataset, &[n..n + 1, 0..601, 0..1200], bytes),
                )
                    .1
            }
            Step::Shell => {
                let old = SIDE + n;
                dataset.resize([old + 1; 2]).unwrap();
                write::<f64>(&dataset, &[old..old + 1, 0..old + 1], bytes);
                write::<f64>(&dataset, &[0..old, old..old + 1], &bytes[(old + 1) * 8..]);
            }
            Step::Cell => write::<f64>(&dataset, &random_cell(n).map(|i| i..i + 1), bytes),
        }
        sync(&disk);
    })
}

/// Each step is one new blob. For single cells the matrix is a blob for each row, changed in place.
fn sqlite(step: Step, path: &Path) -> Stepper {
    let database = Connection::open(path).unwrap();
    let setup =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE a (id INTEGER PRIMARY KEY, cells BLOB)";
    database.execute_batch(setup).unwrap();
    let insert = |database: &Connection, id: usize, bytes: &[u8]| {
        database.prepare_cached("INSERT INTO a VALUES (?, ?)").unwrap().execute((id as i64, bytes)).unwrap();
    };
    if matches!(step, Step::Cell) {
        database.execute_batch("BEGIN").unwrap();
        (0..SIDE).for_each(|i| insert(&database, i, bytemuck::cast_slice(&values(&[i..i + 1, 0..SIDE]))));
        database.execute_batch("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
    }
    let mut database = Some(database);
    Box::new(move |n, bytes| match (n, &database, step) {
        (Some(n), Some(database), Step::Cell) => {
            let [i, j] = random_cell(n);
            let mut row = database.blob_open("main", "a", "cells", i as i64, false).unwrap();
            row.write_at(bytes, j * 8).and_then(|()| row.close()).unwrap();
        }
        (Some(n), Some(database), _) => insert(database, n, bytes),
        _ => database.take().unwrap().close().unwrap(),
    })
}

#[derive(Clone, Default)]
struct Tally {
    /// Each step's seconds, and last those of closing.
    times: Vec<f64>,
    written: u64,
}

impl Tally {
    fn total(&self) -> f64 {
        self.times.iter().sum()
    }

    /// The time that one step in a thousand takes or passes.
    fn slowest(&self) -> f64 {
        let mut times = self.times[..self.times.len() - 1].to_vec();
        times.sort_by(|a, b| b.total_cmp(a));
        times[times.len() / 1000 - 1]
    }
}

/// Runs every contender through the steps, in bursts that take turns.
fn race_steps(step: Step, count: usize, mut contenders: Vec<Stepper>, check: impl FnOnce(usize, &[u8])) -> Vec<Tally> {
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<u64> = (0..step.bytes(count) / 8 + count).map(|_| rng.f64().to_bits()).collect();
    let bytes = |n: usize| &bytemuck::cast_slice::<u64, u8>(&noise[n..])[..step.bytes(n)];
    let mut tallies = vec![Tally::default(); contenders.len()];
    let bursts = (0..BURSTS).map(|burst| (burst * count / BURSTS..(burst + 1) * count / BURSTS).map(Some).collect());
    for burst in bursts.chain([vec![None]]) {
        // A disk is slow for a while after heavy writing, so nobody always follows the same contender.
        let mut turns: Vec<_> = contenders.iter_mut().zip(&mut tallies).collect();
        rng.shuffle(&mut turns);
        for (contender, tally) in turns {
            let before = bytes_written();
            tally.times.extend(burst.iter().map(|&n| seconds(|| contender(n, bytes(n.unwrap_or(0))))));
            tally.written += bytes_written() - before;
        }
    }
    check(count - 1, bytes(count - 1));
    tallies
}

pub fn print(with_peers: bool) {
    println!(
        "| Step, then commit | Contender | Bytes (target) | Time (target) | Each | Slowest in 1,000 |\n|---|---|---|---|---|---|"
    );
    let square: &[&[usize]] = &[&[16, 16], &[32, 32], &[64, 64]];
    let table: [(_, _, _, &[&[usize]], _); 4] = [
        ("A row onto `[0, 1024]` `f32`", Step::Row, 10_000, &[&[1, 1024], &[4, 1024], &[64, 128]], [5.0, 1.5]),
        ("A map onto `[0, 601, 1200]` `f32`", Step::Map, 1000, &[&[1, 601, 1200], &[1, 301, 600]], [3.0, 3.0]),
        ("`push_shell` on 3000 x 3000 `f64`", Step::Shell, 1000, square, [5.0, 3.0]),
        ("One random cell of that matrix", Step::Cell, 10_000, square, [5.0, 1.5]),
    ];
    for (mut work, step, count, chunks, targets) in table {
        let dir = quiet_folder();
        let path = |name: &str| dir.path().join(name);
        let mut contenders = vec![shellarray(step, &path("ours")), plain(&path("plain"))];
        if with_peers {
            contenders.push(sqlite(step, &path("sqlite")));
            contenders.extend(chunks.iter().map(|chunk| hdf5(step, &path(&format!("{chunk:?}")), chunk)));
        }
        let tallies = race_steps(step, count, contenders, |n, bytes| check_ours(step, &path("ours"), n, bytes));
        let mut shown = vec![("shellarray".to_owned(), &tallies[0]), ("a plain file".to_owned(), &tallies[1])];
        if let Some((chunk, best)) =
            chunks.iter().zip(tallies.iter().skip(3)).min_by(|a, b| a.1.total().total_cmp(&b.1.total()))
        {
            shown.extend([(format!("HDF5, chunk `{chunk:?}`"), best), ("SQLite".to_owned(), &tallies[2])]);
        }
        let changed = (0..count).map(|n| step.bytes(n).max(4096) as f64).sum::<f64>();
        for (index, (name, tally)) in shown.into_iter().enumerate() {
            let ratios = [tally.written as f64 / changed, tally.total() / tallies[1].total()];
            let [bytes, time] = [0, 1].map(|k| crate::report::against(ratios[k], (index == 0).then_some(targets[k])));
            let (each, slowest) = (duration(tally.total() / count as f64), duration(tally.slowest()));
            println!("| {} | {name} | {bytes} | {time} | {each} | {slowest} |", std::mem::take(&mut work));
        }
    }
}
