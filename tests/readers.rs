//! Snapshots beside a live writer.

mod common;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use common::*;
use fastrand::Rng;
use shellarray::{Reader, ShellArray};

#[test]
fn threads_see_whole_commits_while_the_writer_grows_overwrites_shrinks_and_closes() {
    let (dir, path) = scratch();
    let mut a = steps::open(&path);
    let (reader, done) = (Reader::<u32, 2>::open(&path).unwrap(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let watch = |reader: Reader<u32, 2>| {
            let mut seen = std::collections::BTreeSet::new();
            while !done.load(Ordering::Relaxed) {
                let snapshot = reader.snapshot().unwrap();
                let step = steps::check(&snapshot);
                assert!(seen.last() <= Some(&step), "commits are seen in order");
                std::thread::yield_now();
                assert_eq!(steps::check(&snapshot), step);
                seen.insert(step);
                drop(snapshot);
                std::thread::sleep(std::time::Duration::from_micros(step % 5 * 500));
            }
            seen.len()
        };
        let watchers = [reader.clone(), Reader::open(&path).unwrap()].map(|reader| scope.spawn(move || watch(reader)));
        let writer = scope.spawn(|| {
            for step in 1..=rounds(150, 5000) {
                steps::commit(&mut a, step);
                if step % 7 == 0 {
                    a.close().unwrap();
                    a = steps::open(&path);
                }
            }
            a
        });
        let outcome = writer.join();
        done.store(true, Ordering::Relaxed);
        let a = outcome.unwrap();
        assert!(watchers.into_iter().all(|watcher| watcher.join().unwrap() > 5));
        a.close().unwrap();
    });
    assert_eq!(names_in(dir.path()), ["a.shell"]);
}

#[test]
fn a_reader_that_catches_up_sees_what_a_new_one_does() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u8, 1>::builder().tile([4096]).create(&path, [200 << 21]).unwrap();
    let (reader, mut rng, mut held) = (Reader::<u8, 1>::open(&path).unwrap(), Rng::with_seed(1), Vec::new());
    let marks: Vec<_> = (0..200).map(|group| [group << 21]).collect();
    for _ in 0..rounds(200, 5000) {
        for _ in 0..rng.choice([1, 1, 3, 90]).unwrap() {
            let [at] = *rng.choice(&marks).unwrap();
            a.fill([at..at + 1], rng.u8(..3)).unwrap();
        }
        a.commit().unwrap();
        match rng.u8(..8) {
            0 => held.push(Reader::<u8, 1>::open(&path).unwrap().snapshot().unwrap()),
            1 | 2 => held.clear(),
            3 => {
                a.close().unwrap();
                a = ShellArray::open(&path).unwrap();
            }
            _ => {
                let snapshot = reader.snapshot().unwrap();
                assert!(marks.iter().all(|&at| snapshot[at] == a[at]));
                snapshot.verify().unwrap();
            }
        }
    }
}

#[test]
fn a_snapshot_keeps_the_log_and_needs_no_write_permission() {
    let (dir, path) = scratch();
    let mut a = steps::open(&path);
    let old = Reader::<u32, 2>::open(&path).unwrap().snapshot().unwrap();
    (1..=3).for_each(|step| steps::commit(&mut a, step));
    a.close().unwrap();
    assert_eq!(steps::check(&old), 0);
    drop(old);
    let files = || [&path, &log_of(&path)].map(|file| fs::read(file).unwrap());
    let (before, set_mode) =
        (files(), |path: &std::path::Path, mode| fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap());
    for (place, mode) in [(&*path, 0o444), (&log_of(&path), 0o444), (dir.path(), 0o555)] {
        set_mode(place, mode);
    }
    let read = || steps::check(&Reader::open(&path).unwrap().snapshot().unwrap());
    // Root may write anything, so it reads as another user. On Linux a thread can be one.
    let as_nobody = || {
        #[cfg(target_os = "linux")]
        if rustix::process::geteuid().is_root() {
            rustix::thread::set_thread_uid(rustix::process::Uid::from_raw(65534)).unwrap();
        }
        refused(ShellArray::<u32, 2>::open(&path), "Permission denied");
        read()
    };
    assert_eq!(std::thread::scope(|scope| scope.spawn(as_nobody).join().unwrap()), 3);
    assert!(files() == before);
    for (place, mode) in [(&*path, 0o644), (&log_of(&path), 0o644), (dir.path(), 0o755)] {
        set_mode(place, mode);
    }
    let _writer = steps::open(&path);
    assert_eq!((read(), names_in(dir.path())), (3, vec!["a.shell".to_owned()]));
}

#[test]
fn a_reader_is_not_fooled_by_a_restored_file() {
    let (_dir, path) = scratch();
    ShellArray::<u8, 1>::create(&path, [1 << 20]).unwrap().close().unwrap();
    let (backup, reader) = (fs::read(&path).unwrap(), Reader::<u8, 1>::open(&path).unwrap());
    for (index, other) in [(0, 500_000), (500_000, 0)] {
        fs::write(&path, &backup).unwrap();
        ShellArray::<u8, 1>::open(&path).unwrap().set([index], 7).unwrap();
        let snapshot = reader.snapshot().unwrap();
        assert_eq!((snapshot[[index]], snapshot[[other]]), (7, 0));
    }
}
