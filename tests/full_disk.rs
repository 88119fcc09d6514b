//! A real full disk. `.ci/as-root` mounts small file systems and names each in `SHELLARRAY_SMALL_DISK`.

mod common;

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use common::*;
use shellarray::{Reader, ShellArray};

/// Takes all the space but about `spare` bytes.
fn fill_up(filler: &Path, spare: u64) {
    let mut file = File::create(filler).unwrap();
    for size in [1 << 20, 4096] {
        while file.write_all(&vec![1; size]).is_ok() {}
        let _ = file.sync_all();
    }
    let _ = file.set_len(file_len(filler).saturating_sub(spare)).and_then(|()| file.sync_all());
}

/// btrfs frees space at its next sync.
fn settle(dir: &Path) {
    assert!(std::process::Command::new("sync").arg("-f").arg(dir).status().unwrap().success());
}

#[test]
#[ignore = "needs a small file system to fill"]
fn a_full_disk_is_an_error_that_loses_nothing() {
    let dir = PathBuf::from(std::env::var_os("SHELLARRAY_SMALL_DISK").expect("set SHELLARRAY_SMALL_DISK"));
    let (path, filler, sparse) = (dir.join("a.shell"), dir.join("filler"), dir.join("sparse.shell"));
    let (mut step, mut failures) = (1, 0);
    steps::commit(&mut steps::open(&path), step);
    ShellArray::<u8, 2>::create(&sparse, [30_000, 30_000]).unwrap().close().unwrap();
    for round in 0..12 {
        let mut a = steps::open(&path);
        // With a snapshot open the log must grow; without, the fold needs space too.
        let snapshot = (round % 2 == 0).then(|| (Reader::open(&path).unwrap().snapshot().unwrap(), step));
        fill_up(&filler, round / 2 * 40_000);
        let mut outcome = Ok(());
        for _ in 0..if snapshot.is_some() { 5000 } else { 10 } {
            outcome = steps::try_commit(&mut a, step + 1);
            if outcome.is_err() {
                break;
            }
            step += 1;
        }
        assert!(outcome.is_err() || snapshot.is_none());
        let found = steps::read(&path).unwrap();
        let must_reopen = matches!(outcome, Err(shellarray::Error::NeedsReopen { .. }));
        assert!(found == step || (must_reopen && found == step + 1));
        if let Err(error) = outcome {
            assert_eq!(error.io_kind(), Some(ErrorKind::StorageFull), "{error}");
            failures += 1;
        }
        snapshot.iter().for_each(|(snapshot, step)| assert_eq!(steps::check(snapshot), *step));

        // Reading empty space needs no disk, and a write into it fails cleanly.
        let mut empty = ShellArray::<u8, 2>::builder().write_budget(1 << 20).open(&sparse).unwrap();
        assert!(empty.read([0..3000, 0..30_000]).unwrap().iter().all(|&cell| cell == 0));
        let error = empty.transaction(|a| a.fill([0..30_000, 0..30_000], 1)).unwrap_err();
        assert_eq!((error.io_kind(), empty[[0, 0]]), (Some(ErrorKind::StorageFull), 0), "{error}");
        drop(empty);

        fs::remove_file(&filler).unwrap();
        settle(&dir);
        if must_reopen || a.rollback().is_err() {
            drop(a);
            a = steps::open(&path);
        }
        step = found + 1;
        steps::commit(&mut a, step);
    }
    println!("{failures} commits met a full disk, and the last of {step} is whole");
    assert_eq!(steps::check(&steps::open(&path)), step);
}

#[test]
#[ignore = "needs a small file system to fill"]
fn a_fold_that_meets_a_full_disk_loses_nothing() {
    const ROW: usize = 4096;
    let dir = PathBuf::from(std::env::var_os("SHELLARRAY_SMALL_DISK").expect("set SHELLARRAY_SMALL_DISK"));
    let (path, filler, mut failures) = (dir.join("folded.shell"), dir.join("filler"), 0);
    for spare in [0, 20_000, 100_000, 400_000, 900_000] {
        // Each row is a few ranges in the log, and the fold needs whole pages for them.
        let mut a = ShellArray::<u32, 2>::create(&path, [ROW, ROW]).unwrap();
        (0..4).for_each(|k| a.transaction(|a| a.fill([k * 100..k * 100 + 1, 0..ROW], 1)).unwrap());
        fill_up(&filler, spare);
        if let Err(error) = a.close() {
            assert!(
                matches!(error, shellarray::Error::LogRemains { .. })
                    && error.io_kind() == Some(ErrorKind::StorageFull),
                "{error}"
            );
            failures += 1;
        }
        let check = |a: &shellarray::ArrayRef<u32, 2>| {
            assert!(a.verify().is_ok() && a.stored_tiles().flat_map(|tile| tile.iter()).sum::<u32>() == 4 * ROW as u32);
        };
        check(&Reader::open(&path).unwrap().snapshot().unwrap());
        check(&ShellArray::<u32, 2>::open(&path).unwrap());
        fs::remove_file(&filler).unwrap();
        settle(&dir);
        check(&ShellArray::<u32, 2>::open(&path).unwrap());
        assert!(!log_of(&path).exists());
        fs::remove_file(&path).unwrap();
    }
    println!("{failures} folds met a full disk");
    assert!(failures > 0);
}

#[test]
#[ignore = "needs a small file system to fill"]
fn the_disk_that_an_unfinished_commit_filled_comes_back() {
    const CELLS: usize = 6 << 20;
    let dir = PathBuf::from(std::env::var_os("SHELLARRAY_SMALL_DISK").expect("set SHELLARRAY_SMALL_DISK"));
    let (path, filler) = (dir.join("spilled.shell"), dir.join("filler"));
    let open = |budget| ShellArray::<u8, 1>::builder().write_budget(budget).open(&path).unwrap();
    if let Some(job) = child_job() {
        let (mut a, start) = (open(1), job.to_str().unwrap().parse::<usize>().unwrap());
        a.transaction(|a| a.set([0], 2)).unwrap();
        // With a change already pending, a failure is not undone.
        a.set([0], 3).and_then(|()| a.fill([start..start + CELLS], 9)).unwrap_err();
        std::process::exit(7);
    }
    ShellArray::<u8, 1>::create(&path, [2 * CELLS]).unwrap().fill([0..CELLS], 1).unwrap();
    let in_use = || disk_use(&path) + log_of(&path).metadata().map_or(0, |_| disk_use(&log_of(&path)));
    // Overwriting fills the log, and new pages the file.
    for killed_at in [None, Some(0), Some(CELLS)] {
        let before = in_use();
        fill_up(&filler, 3 << 20);
        if let Some(start) = killed_at {
            let mut writer =
                child("the_disk_that_an_unfinished_commit_filled_comes_back --ignored", start.to_string(), "");
            assert!(writer.output().unwrap().status.code() == Some(7) && in_use() > before + (1 << 20));
        }
        let mut a = open(usize::MAX);
        if killed_at.is_none() {
            assert_eq!(a.transaction(|a| a.fill([0..CELLS], 9)).unwrap_err().io_kind(), Some(ErrorKind::StorageFull));
        }
        assert!(in_use() < before + (1 << 20), "{killed_at:?}: {} bytes, from {before}", in_use());
        assert_eq!((a[[1]], a[[CELLS]]), (1, 0));
        fs::remove_file(&filler).unwrap();
        settle(&dir);
    }
    fs::remove_file(&path).unwrap();
}
