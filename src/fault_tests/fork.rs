//! Handles that a forked child inherits.

use std::fs;

use crate::sys::fork::succeeds_in_child;
use crate::{Error, Reader, ShellArray};

#[test]
fn a_forked_child_neither_commits_nor_releases_its_parents_locks() {
    let dir = super::scratch();
    let path = dir.path().join("a");
    let mut a = ShellArray::<u8, 1>::builder().write_budget(1).create(&path, [1 << 17]).unwrap();
    a.transaction(|a| a.set([0], 1)).unwrap();
    let reader = Reader::<u8, 1>::open(&path).unwrap();
    let snapshot = reader.snapshot().unwrap();
    // Some of these pages spill, and the child's rollback must leave them where they are.
    a.fill([0..1 << 17], 2).unwrap();
    let files = || [path.clone(), path.with_added_extension("wal")].map(|file| fs::read(file).unwrap());
    let (before, mut handles) = (files(), Some((a, snapshot)));
    assert!(succeeds_in_child(|| {
        let (mut a, snapshot) = handles.take().unwrap();
        for error in [a.commit().unwrap_err(), a.resize([1 << 20]).unwrap_err(), reader.snapshot().unwrap_err()] {
            assert!(error.to_string().contains("before a fork"));
        }
        let _ = a.rollback();
        drop((a, snapshot));
    }));
    assert!(files() == before);
    assert!(matches!(ShellArray::<u8, 1>::open(&path), Err(Error::Locked { .. })));
    let (a, snapshot) = handles.unwrap();
    a.close().unwrap();
    assert_eq!(snapshot.read([0..2]).unwrap(), [1, 0]);
    assert!(reader.snapshot().unwrap().iter().all(|&cell| cell == 2));
}
