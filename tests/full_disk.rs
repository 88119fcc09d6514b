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
        // btrfs frees the space at its next sync.
        assert!(std::process::Command::new("sync").arg("-f").arg(&dir).status().unwrap().success());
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
