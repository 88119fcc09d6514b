//! What readers cost the writer in disk, and what following and recovering cost. Linux only.

mod common;

use std::collections::{BTreeMap, VecDeque};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use common::*;
use shellarray::{Reader, ShellArray, Snapshot};

#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, usize::MAX);

type Array = ShellArray<f32, 2>;

fn pin(path: &Path) -> Snapshot<f32, 2> {
    Reader::open(path).unwrap().snapshot().unwrap()
}

/// The disk taken by the files in a folder, and by those removed from it that are still mapped.
/// Looking at the latter needs root.
fn disk_in_use(dir: &Path) -> f64 {
    let mapped = std::fs::read_dir("/proc/self/map_files").unwrap().map(|entry| entry.unwrap().path());
    let mapped = mapped.filter(|link| link.read_link().is_ok_and(|target| target.starts_with(dir)));
    let files = dir.read_dir().unwrap().map(|entry| entry.unwrap().path()).chain(mapped);
    let files = files.map(|path| path.metadata().expect("run this as root, to count removed files"));
    files.map(|file| (file.ino(), file.blocks() * 512)).collect::<BTreeMap<_, _>>().values().sum::<u64>() as f64 / 1e6
}

fn overwrite(overlapping: bool) {
    let dir = scratch();
    let (path, mut snapshots, mut peak) = (dir.path().join("a"), VecDeque::new(), 0f64);
    let mut a = Array::create(&path, [1000, 1000]).unwrap();
    for step in 1..=300 {
        a.transaction(|a| a.fill([0..1000, 0..1000], step as f32)).unwrap();
        if overlapping || step == 1 {
            snapshots.push_back((pin(&path), step as f32));
        }
        peak = peak.max(disk_in_use(dir.path()));
        if snapshots.len() > 2 {
            snapshots.pop_front();
        }
        assert!(snapshots.iter().all(|(snapshot, step)| snapshot.storage_iter().all(|cell| cell == step)));
    }
    let beside = if overlapping { "snapshots that always overlap" } else { "a snapshot that is never dropped" };
    println!("4 MB overwritten 300 times beside {beside}: at most {} MB of disk (target 96)", figure(peak));
}

fn append() {
    let dir = scratch();
    let (path, mut peak) = (dir.path().join("a"), 0);
    let mut a = Array::create(&path, [0, 1024]).unwrap();
    a.transaction(|a| a.append(0, &[0.5; 1024])).unwrap();
    let (old, before, rows) = (pin(&path), bytes_written(), 1_000_000_000usize.div_ceil(4096));
    for row in 1..=rows {
        a.transaction(|a| a.append(0, &[row as f32; 1024])).unwrap();
        peak = peak.max(a.log_bytes());
    }
    assert!(old.shape() == [1, 1024] && old.iter().all(|&cell| cell == 0.5) && pin(&path)[[rows, 9]] == rows as f32);
    println!(
        "1 GB appended a row a commit beside a snapshot that is never dropped: a log of at most {} MB (target 64), \
         and {} bytes written for each changed",
        figure(peak as f64 / 1e6),
        figure((bytes_written() - before) as f64 / 1e9),
    );
}

/// An array of this many MiB, closed.
fn stored(path: &Path, mib: usize) {
    let mut a = Array::create(path, [0, 1024]).unwrap();
    a.resize([mib << 8, 1024]).and_then(|()| a.fill([0..mib << 8, 0..1024], 1.0)).and_then(|()| a.close()).unwrap();
}

/// A reader takes a snapshot after each appended row, and reads that row.
fn follow(paths: &[impl AsRef<Path>; 2]) -> [String; 2] {
    const COMMITS: usize = 5000;
    let mut runs =
        paths.each_ref().map(|path| (Array::open(path).unwrap(), Reader::<f32, 2>::open(path).unwrap(), 0.0, 0));
    for (step, which) in (0..COMMITS).flat_map(|step| [(step, 0), (step, 1)]) {
        let (a, reader, time, allocated) = &mut runs[which];
        a.transaction(|a| a.append(0, &[step as f32; 1024])).unwrap();
        let (before, rows) = (ALLOCATOR.total_allocated(), a.shape()[0]);
        *time +=
            seconds(|| assert_eq!(reader.snapshot().unwrap().read([rows - 1..rows, 0..1024]).unwrap()[7], step as f32));
        *allocated += ALLOCATOR.total_allocated() - before;
    }
    runs.map(|(.., time, allocated)| {
        format!("{} and {} KiB", duration(time / COMMITS as f64), (allocated / COMMITS) >> 10)
    })
}

/// The seconds that a reader and then a writer take to open, after the writer of this many rows was killed.
fn reopen(path: &Path, rows: usize) -> [f64; 2] {
    let mut writer = std::process::Command::new(std::env::current_exe().unwrap());
    assert!(!writer.env("KILLED_WRITER", path).arg(rows.to_string()).status().unwrap().success());
    [seconds(|| pin(path)), seconds(|| Array::open(path).unwrap())]
}

fn main() {
    if let Some(path) = std::env::var_os("KILLED_WRITER") {
        let (mut a, rows) = (Array::open(path).unwrap(), std::env::args().nth(1).unwrap().parse().unwrap());
        (0..rows).for_each(|_: usize| a.transaction(|a| a.append(0, &[2.0; 1024])).unwrap());
        rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL).unwrap();
    }
    [true, false].into_iter().for_each(overwrite);
    append();

    let dir = scratch();
    let paths = ["small", "large"].map(|name| dir.path().join(name));
    paths.iter().zip([256, 2560]).for_each(|(path, mib)| stored(path, mib));
    let [small, large] = follow(&paths);
    println!("Following each commit of a row, and reading it: {small} allocated at 256 MiB, {large} at 2560 MiB");
    for rows in [0, 200, 2000] {
        let laps: Vec<_> = (0..5).map(|_| paths.each_ref().map(|path| reopen(path, rows))).collect();
        let [reader, writer] =
            [0, 1].map(|who| [0, 1].map(|size| duration(median(laps.iter().map(|lap| lap[size][who]).collect()))));
        println!("Opening after {rows} commits and a kill, at the two sizes: a reader {reader:?}, a writer {writer:?}");
    }
}
