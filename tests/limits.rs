//! Limits of the process, and of long use.

mod common;

use common::*;
use shellarray::{Edge, Group, GroupReader, ShellArray, ShellGrid};

/// Runs `work` in a child process under these limits.
fn limited(test: &str, limits: &str, work: fn(&std::path::Path)) {
    match child_job() {
        Some(dir) => work(&dir),
        None => {
            let (dir, _) = scratch();
            let output = child(test, dir.path(), limits).output().unwrap();
            assert!(output.status.success() && !names_in(dir.path()).is_empty(), "{output:?}");
        }
    }
}

#[test]
fn a_thousand_arrays_are_open_at_once() {
    limited("a_thousand_arrays_are_open_at_once", "ulimit -n 1024", |dir| {
        let create = |n: u32| {
            let mut a = ShellArray::<u32, 2>::create(dir.join(n.to_string()), [10, 10]).unwrap();
            a.set([1, 2], n).and_then(|()| a.commit()).unwrap();
            a
        };
        let arrays: Vec<_> = (0..1000).map(create).collect();
        assert!(arrays.iter().map(|a| a[[1, 2]]).eq(0..1000));
    });
}

#[test]
fn work_goes_on_in_a_small_address_space() {
    limited("work_goes_on_in_a_small_address_space", "ulimit -v 700000", |dir| {
        let mut a = ShellArray::<f64, 2>::create(dir.join("a"), [2000, 2000]).unwrap();
        a.fill([0..2000, 0..2000], 1.0).and_then(|()| a.commit()).unwrap();
        refused(a.resize([100_000, 100_000]), "address space");
        refused(a.step(5500, Edge::Fill, |_, _| {}), "too large for memory");
        a.push_shell(|_| 1.0).and_then(|()| a.commit()).unwrap();
        assert_eq!(a.storage_iter().sum::<f64>(), 2001.0 * 2001.0);
        let mut g = ShellGrid::<u8, 2>::builder().whole_shells(true).create(dir.join("g")).unwrap();
        refused(g.set([100_000, 100_000], 1), "can reach about");
        g.set([-1000, 1000], 1).and_then(|()| g.close()).unwrap();
        let wide = |n: usize| {
            let mut g = ShellGrid::<u8, 2>::create(dir.join(n.to_string())).unwrap();
            g.extend([([1_900_000; 2], 1), ([-1_900_000; 2], 1)]).and_then(|()| g.commit()).map(|()| g).unwrap()
        };
        let (grids, mut group) = (Vec::from_iter((0..50).map(wide)), Group::temporary().unwrap());
        assert!(grids.iter().all(|g| g.cells().count() == 2));
        (0..1000).for_each(|n| group.create_scalar(&n.to_string(), n, None).map(drop).unwrap());
    });
}

#[test]
fn a_file_size_limit_is_an_error_and_no_signal() {
    limited("a_file_size_limit_is_an_error_and_no_signal", "ulimit -f 2048", |dir| {
        let mut a = steps::open(&dir.join("a"));
        refused(a.resize([5000, 5000]), "file size limit");
        steps::commit(&mut a, 1);
        // This passes the limit by a write, with no change of length before it.
        let error = a.transaction(|a| a.set_attribute("long", "x".repeat(3 << 20))).unwrap_err();
        assert_eq!(error.io_kind(), Some(std::io::ErrorKind::FileTooLarge));
        steps::commit(&mut a, 2);
    });
}

#[test]
fn a_group_goes_on_committing_while_its_folds_fail() {
    let (test, cells) = ("a_group_goes_on_committing_while_its_folds_fail", 1 << 19);
    let Some(path) = child_job() else {
        let (_dir, path) = scratch();
        let mut g = Group::create(&path).unwrap();
        g.create_array::<u64, 1>("busy", [cells]).unwrap().fill([0..cells], 1).unwrap();
        // This puts the last member's home past the limit.
        g.create_array::<u8, 1>("long", [1 << 30]).unwrap();
        g.create_array::<u64, 1>("idle", [4096]).unwrap().fill([0..4096], 1).unwrap();
        g.close().unwrap();
        let output = child(test, &path, "ulimit -f 500000").output().unwrap();
        assert!(output.status.success() && log_of(&path).exists(), "{output:?}");
        return assert_eq!(Group::open(&path).unwrap().array::<u64, 1>("idle").unwrap()[[5]], 9);
    };
    let mut g = Group::open(&path).unwrap();
    g.transaction(|g| g.array_mut::<u64, 1>("idle")?.set([5], 9)).unwrap();
    let _snapshot = GroupReader::open(&path).unwrap().snapshot().unwrap();
    for step in 2..16 {
        g.transaction(|g| {
            g.array_mut::<u64, 1>("idle").map(drop).and(g.array_mut::<u64, 1>("busy")?.fill([0..cells], step))
        })
        .unwrap();
    }
}

#[test]
fn fifty_rounds_of_grow_fill_and_shrink_leave_the_file_no_larger_than_one() {
    let (_dir, path) = scratch();
    ShellArray::<u32, 2>::create(&path, [10, 10]).unwrap().close().unwrap();
    let round = |round: u32| {
        let mut a = ShellArray::<u32, 2>::open(&path).unwrap();
        a.transaction(|a| a.resize([700, 300]).and_then(|()| a.fill([0..700, 0..300], round))).unwrap();
        a.resize([10, 10]).and_then(|()| a.close()).unwrap();
        (file_len(&path), disk_use(&path))
    };
    let first = round(1);
    for later in (2..=50).map(round) {
        assert!(later.0 <= first.0 && later.1 <= first.1, "{first:?}, then {later:?}");
    }
}
