//! Files that are renamed, removed or replaced while they are open.

mod common;

use std::fs;
use std::path::Path;

use common::*;
use shellarray::{Reader, ShellArray, Snapshot};

type Array = ShellArray<u32, 1>;

fn pin(path: &Path) -> Snapshot<u32, 1> {
    Reader::open(path).unwrap().snapshot().unwrap()
}

/// The file system must give a freed inode's number to the next file, as ext4 does.
#[test]
fn closing_a_rotated_file_leaves_the_next_ones_log_alone() {
    for keep in [true, false] {
        let (dir, path) = scratch_on_disk();
        let rotated = dir.path().join("a.1");
        let mut old = Array::create(&path, [10]).unwrap();
        old.set([0], 1).and_then(|()| old.commit()).unwrap();
        if keep { fs::rename(&path, &rotated) } else { fs::remove_file(&path) }.unwrap();
        let mut new = Array::create(&path, [10]).unwrap();
        let snapshot = pin(&path);
        new.set([0], 2).and_then(|()| new.close()).unwrap();
        drop(snapshot);
        old.close().unwrap();
        assert_eq!(Array::open(&path).unwrap()[[0]], 2);
        if keep {
            assert_eq!(Array::open(&rotated).unwrap()[[0]], 1);
        }
    }
}

#[test]
fn a_writer_whose_file_was_replaced_by_a_copy_leaves_their_log_alone() {
    const CELLS: usize = 1 << 20;
    for commits_again in [false, true] {
        let (dir, path) = scratch();
        let mut a = Array::create(&path, [CELLS]).unwrap();
        a.transaction(|a| a.fill([0..CELLS], 1)).unwrap();
        let first = pin(&path);
        a.transaction(|a| a.fill([0..CELLS], 2)).unwrap();
        let copy = dir.path().join("copy");
        fs::copy(&path, &copy).and_then(|_| fs::rename(&copy, &path)).unwrap();
        drop(first);
        let snapshot = pin(&path);
        let (last, log) = (&snapshot[[CELLS - 1]], fs::read(log_of(&path)).unwrap());
        if commits_again {
            a.commit().unwrap();
        }
        a.close().unwrap();
        assert!(fs::read(log_of(&path)).is_ok_and(|now| now == log));
        assert_eq!((*last, Array::open(&path).unwrap()[[0]]), (2, 2));
    }
}

#[test]
fn a_reader_follows_its_path_to_a_file_that_takes_the_name() {
    let (dir, path) = scratch();
    let other = dir.path().join("other");
    Array::create(&path, [1]).unwrap()[[0]] = 1;
    Array::create(&other, [2]).unwrap()[[0]] = 2;
    let reader = Reader::<u32, 1>::open(&path).unwrap();
    let old = reader.snapshot().unwrap();
    fs::remove_file(&path).unwrap();
    assert_eq!(reader.snapshot().unwrap()[[0]], 1, "with nothing in its place, the file is still read");
    fs::rename(&other, &path).unwrap();
    let mut a = Array::open(&path).unwrap();
    a.transaction(|a| a.set([1], 3)).unwrap();
    let new = reader.snapshot().unwrap();
    a.set([1], 4).and_then(|()| a.close()).unwrap();
    assert_eq!((old.read([0..1]).unwrap(), new.read([0..2]).unwrap()), (vec![1], vec![2, 3]));
}
