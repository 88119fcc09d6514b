//! Real processes, killed at random moments.

mod common;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use common::*;
use shellarray::{GroupReader, Reader, ShellArray};

/// Starts a child, and returns once it has printed `ready`, with the lines that it goes on to print.
fn start(test: &str, path: &Path) -> (std::process::Child, impl Iterator<Item = String> + use<>) {
    let mut process = child(test, path, "").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line == "ready"));
    (process, lines)
}

/// The test that kills a writer, for the steps of an array or of a group.
macro_rules! kills {
    ($test:ident, $steps:ident, $reader:ty) => {
        #[test]
        fn $test() {
            if let Some(path) = child_job() {
                println!("ready");
                loop {
                    let mut a = $steps::open(&path);
                    let first = $steps::check(&a) + 1;
                    for step in first..first + 3 {
                        $steps::commit(&mut a, step);
                        println!("{step}");
                    }
                }
            }
            kill_writers(
                stringify!($test),
                |path| drop($steps::open(path)),
                |path| <$reader>::open(path).unwrap(),
                |reader| {
                    let snapshot = reader.snapshot().unwrap();
                    Box::new(move || $steps::check(&snapshot))
                },
            );
        }
    };
}

kills!(a_killed_writer_leaves_its_last_commit_or_the_one_under_way, steps, Reader<u32, 2>);
kills!(a_killed_writer_leaves_every_member_at_one_step, group_steps, GroupReader);

/// `take` gives a snapshot, as a function that checks it and tells its step.
fn kill_writers<R>(test: &str, reopen: fn(&Path), open: fn(&Path) -> R, take: fn(&R) -> Box<dyn Fn() -> u64>) {
    let (dir, path) = scratch();
    reopen(&path);
    let (mut rng, mut last, mut unacknowledged, done) = (fastrand::Rng::with_seed(1), 0, 0, AtomicBool::new(false));
    let kills = rounds(60, 1000);
    let snapshots = std::thread::scope(|scope| {
        let watch = || {
            let (reader, mut count) = (open(&path), 0);
            while !done.load(Ordering::Relaxed) && dir.path().exists() {
                take(&reader)();
                count += 1;
                std::thread::sleep(Duration::from_millis(count % 4));
            }
            count
        };
        let watchers = [scope.spawn(watch), scope.spawn(watch)];
        let killer = scope.spawn(|| {
            for _ in 0..kills {
                let held = (rng.u8(..4) == 0).then(|| (take(&open(&path)), last));
                let (mut writer, lines) = start(test, &path);
                std::thread::sleep(Duration::from_micros(rng.u64(..30_000)));
                writer.kill().unwrap();
                assert_eq!(writer.wait().unwrap().code(), None, "it was still running");
                let acknowledged = lines.last().map_or(last, |line| line.parse().unwrap());
                last = take(&open(&path))();
                assert!(last == acknowledged || last == acknowledged + 1, "{last} after {acknowledged}");
                unacknowledged += last - acknowledged;
                held.iter().for_each(|(snapshot, step)| assert_eq!(snapshot(), *step));
            }
        });
        let outcome = killer.join();
        done.store(true, Ordering::Relaxed);
        outcome.unwrap();
        watchers.map(|watcher| watcher.join().unwrap()).iter().sum::<u64>()
    });
    println!(
        "{kills} kills over {last} commits; {unacknowledged} left the commit under way; {snapshots} snapshots were checked"
    );
    assert!(last > 0);
    reopen(&path);
    assert_eq!(names_in(dir.path()), ["a.shell"]);
}

#[test]
fn a_killed_reader_and_writer_leave_no_lock_and_no_wasted_disk() {
    if let Some(path) = child_job() {
        let _snapshot = Reader::<u8, 1>::open(&path).unwrap().snapshot().unwrap();
        let mut a = ShellArray::<u8, 1>::builder().write_budget(1).open(&path).unwrap();
        a.set([0], 1).and_then(|()| a.commit()).unwrap();
        a.fill([1..8 << 20], 2).unwrap();
        println!("ready");
        loop {
            std::thread::park();
        }
    }
    let (dir, path) = scratch();
    ShellArray::<u8, 1>::create(&path, [8 << 20]).unwrap().close().unwrap();
    let (mut process, _lines) = start("a_killed_reader_and_writer_leave_no_lock_and_no_wasted_disk", &path);
    let second_writer = ShellArray::<u8, 1>::open(&path);
    process.kill().and_then(|()| process.wait()).unwrap();
    refused(second_writer, "locked");
    assert!(disk_use(&path) > 7 << 20);

    let snapshot = Reader::<u8, 1>::open(&path).unwrap().snapshot().unwrap();
    let a = ShellArray::<u8, 1>::open(&path).unwrap();
    assert_eq!((a[[0]], a[[1]], snapshot[[0]]), (1, 0, 1));
    drop(snapshot);
    a.close().unwrap();
    assert!(disk_use(&path) < 100 << 10);
    assert_eq!(names_in(dir.path()), ["a.shell"]);
}
