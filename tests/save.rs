//! Copies of a commit, by `save_as`.

mod common;

use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use common::*;
use fastrand::Rng;
use shellarray::pairing::{Cantor, RosenbergStrong, Tupling};
use shellarray::{AnySnapshot, Dtype, Error, GridReader, Order, Reader, ShellArray, ShellGrid};

#[test]
fn every_copy_made_beside_a_busy_writer_is_one_whole_commit() {
    let (dir, path) = scratch();
    let (mut a, done, copy) = (steps::open(&path), AtomicBool::new(false), dir.path().join("copy"));
    let copies = || {
        let (reader, mut seen) = (Reader::<u32, 2>::open(&path).unwrap(), std::collections::BTreeSet::new());
        while seen.len() < 40 && !done.load(Ordering::Relaxed) {
            let snapshot = reader.snapshot().unwrap();
            snapshot.save_as(&copy).unwrap();
            assert!(!log_of(&copy).exists());
            assert_eq!(steps::read(&copy).unwrap(), steps::check(&snapshot));
            seen.insert(steps::check(&snapshot));
            fs::remove_file(&copy).unwrap();
        }
    };
    std::thread::scope(|scope| {
        let copier = scope.spawn(copies);
        let outcome = (1..).take_while(|_| !copier.is_finished()).try_for_each(|step| steps::try_commit(&mut a, step));
        done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}

/// An array that has been through several shapes, with some of its changes still in the log.
fn copy_after_any_history<O: Order, const D: usize>(seed: u64) {
    let ((dir, path), mut rng) = (scratch(), Rng::with_seed(seed));
    let (tile, whole_shells) = ([(); D].map(|()| 1 << rng.u32(..=[0, 2, 5][seed as usize % 3])), rng.u8(..4) == 0);
    let builder = ShellArray::<[u16; 3], D, O>::builder().fill([7; 3]).dtype(Dtype::record("Colour", 6, []).unwrap());
    let mut a = builder.clone().tile(tile).whole_shells(whole_shells).create(&path, [1; D]).unwrap();
    for value in 0..rng.u16(1..8) {
        a.resize([(); D].map(|()| rng.usize(..[0, 9000, 150, 40][D]))).unwrap();
        let region = a.shape().map(|len| rng.usize(..=len / 2)..len);
        a.fill(region, [value; 3])
            .and_then(|()| a.set_attribute("é", value.to_string()))
            .and_then(|()| a.commit())
            .unwrap();
    }
    let copy = dir.path().join("copy");
    Reader::<[u16; 3], D>::open(&path).unwrap().snapshot().unwrap().save_as(&copy).unwrap();
    let mut b = builder.open(&copy).unwrap();
    assert!(b.verify().is_ok() && b.attributes().eq(a.attributes()) && b.tile_shape() == tile, "seed {seed}");
    // Growing shows whatever was left outside the shape.
    a.grow(9).and_then(|()| b.grow(9)).unwrap();
    assert!(b.shape() == a.shape() && b.iter().eq(a.iter()), "seed {seed}");
}

#[test]
fn a_copy_has_the_cells_type_and_attributes_of_any_array() {
    for seed in 0..rounds(18, 300) {
        copy_after_any_history::<RosenbergStrong, 1>(seed);
        copy_after_any_history::<RosenbergStrong, 2>(seed);
        copy_after_any_history::<RosenbergStrong, 3>(seed);
        copy_after_any_history::<Cantor, 2>(seed);
    }
}

#[test]
fn a_copy_is_as_long_as_the_present_shape_and_keeps_holes_and_whole_shells() {
    let (dir, path) = scratch();
    let mut a = ShellArray::<f64, 2>::create(&path, [20_000, 20_000]).unwrap();
    a.fill([0..64, 0..640], 1.0).and_then(|()| a.resize([2000, 640])).unwrap();
    a.write([64..128, 0..640], &[0.0; 64 * 640]).and_then(|()| a.close()).unwrap();
    let copy = dir.path().join("copy");
    AnySnapshot::open(&path).unwrap().save_as(&copy).unwrap();
    assert!(file_len(&copy) < 11 << 20 && disk_use(&copy) < 360 << 10, "{} and {}", file_len(&copy), disk_use(&copy));

    let (whole, copy) = (dir.path().join("whole"), dir.path().join("second"));
    ShellArray::<u8, 2>::builder().tile([1, 1]).whole_shells(true).create(&whole, [90, 2]).unwrap();
    AnySnapshot::open(&whole).unwrap().save_as(&copy).unwrap();
    assert_eq!(AnySnapshot::open(&copy).unwrap().address(&[80, 1]), RosenbergStrong::encode([80, 1]));
}

#[test]
fn a_grids_copy_spans_only_what_is_still_stored() {
    for tile in [[1, 1], [4, 8], [64, 64]] {
        let ((dir, path), mut rng) = (scratch(), Rng::with_seed(1));
        let mut g = ShellGrid::<i32, 2>::builder().fill(-1).tile(tile).create(&path).unwrap();
        g.set([9000, -9000], 1).and_then(|()| g.commit()).and_then(|()| g.clear([9000..9001, -9000..-8999])).unwrap();
        g.set([-7000, 7000], 1).and_then(|()| g.set([-7000, 7000], -1)).unwrap();
        (0..300).for_each(|value| g.set([rng.i64(-200..100), rng.i64(-50..300)], value).unwrap());
        g.commit().unwrap();
        let copy = dir.path().join("copy");
        GridReader::<i32, 2>::open(&path).unwrap().snapshot().unwrap().save_as(&copy).unwrap();
        let cells = |g: &ShellGrid<i32, 2>| g.cells().collect::<std::collections::BTreeMap<_, _>>();
        assert!(cells(&ShellGrid::open(&copy).unwrap()) == cells(&g) && file_len(&copy) < 2 << 20, "{tile:?}");
    }
}

#[test]
fn a_copy_that_fails_leaves_nothing_and_replaces_nothing() {
    let (dir, path) = scratch();
    let (mut a, copy) = (ShellArray::<u8, 1>::create(&path, [40 << 20]).unwrap(), dir.path().join("copy"));
    a.fill([0..40 << 20], 1).and_then(|()| a.commit()).unwrap();
    let (offset, snapshot) = (a.file_offset([39 << 20]).unwrap(), AnySnapshot::open(&path).unwrap());
    let go_on = |_, _| ControlFlow::Continue(());
    refused(snapshot.save_as_with(&path, true, go_on), "locked");
    a.set([0], 2).and_then(|()| a.close()).unwrap();
    refused(snapshot.save_as_with(&path, true, go_on), "later commits");
    let stop_part_way = |done, _| if done > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    assert!(matches!(snapshot.save_as_with(&copy, false, stop_part_way), Err(Error::Interrupted)));
    refused(snapshot.save_as(dir.path().join("no/copy")), "cannot create");
    flip(&path, offset);
    refused(snapshot.save_as(&copy), "the checksum fails for cells in [40894464..");
    assert_eq!(names_in(dir.path()), ["a.shell", "a.shell.wal"]);

    fs::write(&copy, "precious").unwrap();
    refused(snapshot.save_as(&copy), "already exists");
    refused(snapshot.save_as_with(&copy, true, go_on), "checksum");
    assert_eq!(fs::read(&copy).unwrap(), b"precious");
}

#[test]
fn a_copy_is_no_more_public_than_its_source_and_can_replace_it() {
    let (dir, path) = scratch();
    let mut a = steps::open(&path);
    let old = Reader::<u32, 2>::open(&path).unwrap().snapshot().unwrap();
    steps::commit(&mut a, 1);
    a.close().unwrap();
    fs::set_permissions(&path, PermissionsExt::from_mode(0o400)).unwrap();
    let (snapshot, copy) = (AnySnapshot::open(&path).unwrap(), dir.path().join("copy"));
    snapshot.save_as(&copy).unwrap();
    assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fs::set_permissions(&copy, PermissionsExt::from_mode(0o644)).unwrap();
    snapshot.save_as_with(&copy, true, |_, _| ControlFlow::Continue(())).unwrap();
    assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
    snapshot.save_as_with(&path, true, |_, _| ControlFlow::Continue(())).unwrap();
    assert_eq!((steps::read(&path).unwrap(), steps::check(&old)), (1, 0));
    assert_eq!(names_in(dir.path()), ["a.shell", "copy"]);
}

#[test]
fn a_snapshot_brings_back_a_removed_file_but_never_undoes_a_renamed_ones_commits() {
    let (dir, path) = scratch();
    steps::commit(&mut steps::open(&path), 1);
    let (snapshot, moved) = (AnySnapshot::open(&path).unwrap(), dir.path().join("moved"));
    fs::rename(&path, &moved).unwrap();
    steps::commit(&mut steps::open(&moved), 2);
    refused(snapshot.save_as_with(&moved, true, |_, _| ControlFlow::Continue(())), "later commits");
    snapshot.save_as(&path).unwrap();
    assert_eq!((steps::read(&path).unwrap(), steps::read(&moved).unwrap()), (1, 2));
}
