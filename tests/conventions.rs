//! What Rust programmers try first.

mod common;

use std::error::Error as _;
use std::io;

use common::*;
use shellarray::{Error, Group, ShellArray, ShellGrid};

#[test]
fn a_file_is_opened_or_created_in_one_call_but_never_replaced() {
    let (dir, path) = scratch();
    for rows in 0..3 {
        let mut a = ShellArray::<[f32; 768], 1>::open_or_create(&path, [0]).unwrap();
        assert_eq!((a.len(), a.path()), (rows, Some(&*path)));
        a.append(0, &[[1.0; 768]]).unwrap();
    }
    refused(ShellGrid::<u8, 1>::open_or_create(&path), "it holds a ShellArray");
    refused(Group::open_or_create(&path), "as a group");
    refused(Group::open_or_create(dir.path().join("no/folder")), "cannot create");
    assert_eq!(Group::temporary().unwrap().path(), None);
}

#[test]
fn a_transaction_carries_the_callers_error_and_errors_convert() {
    let mut a = ShellArray::<f32, 1>::temporary([2]).unwrap();
    let outcome = a.try_transaction(|a| -> Result<(), Box<dyn std::error::Error>> {
        a.set([0], "1.5".parse()?)?;
        Ok(a.set([1], "one".parse()?)?)
    });
    assert!(outcome.unwrap_err().is::<std::num::ParseFloatError>() && a[[0]] == 0.0);

    let missing = ShellArray::<u8, 1>::open("/no/such/file").unwrap_err();
    assert_eq!(missing.source().unwrap().downcast_ref::<io::Error>().unwrap().raw_os_error(), Some(2));
    let converted = io::Error::from(a.set([9], 0.0).unwrap_err());
    assert_eq!(converted.kind(), io::ErrorKind::InvalidInput);
    assert!(matches!(converted.downcast::<Error>(), Ok(Error::OutOfBounds { .. })));
}

#[test]
fn ranges_rows_and_iterators() {
    let mut a = ShellArray::<usize, 2>::builder().tile([2, 2]).temporary([0, 0]).unwrap();
    (0..5).for_each(|_| a.push_shell(|[i, j]| i * 10 + j).unwrap());
    *a.get_mut([4, 4]).unwrap() += 100;
    assert_eq!((a.row(4).unwrap(), a.column(1).unwrap()), (vec![40, 41, 42, 43, 144], vec![1, 11, 21, 31, 41]));
    assert_eq!(
        (a.region((..2, 3..)), a.region([1..=2, 0..=0]), a.region([3, 4])),
        ([0..2, 3..5], [1..3, 0..1], [3..4, 4..5])
    );
    refused(a.row(5), "out of bounds");
    refused(a.read(a.region((6.., ..=usize::MAX))), "out of bounds");
    for taken in 0..=25 {
        let mut cells = (&a).into_iter();
        let first: Vec<_> = cells.by_ref().take(taken).copied().collect();
        assert_eq!(cells.len(), 25 - taken);
        assert_eq!(cells.fold(first, |all, &cell| [all, vec![cell]].concat()), a.read([0..5, 0..5]).unwrap());
    }
}

#[test]
fn a_shell_stores_no_tile_for_the_fill_value() {
    for (tile, most) in [([32, 32], 10), ([1, 1], 128 * 129 / 2)] {
        let mut a = ShellArray::<u32, 2>::builder().tile(tile).temporary([0, 0]).unwrap();
        (0..128).for_each(|_| a.push_shell(|[i, j]| u32::from(j <= i)).unwrap());
        assert!(a.stored_tiles().count() == most && a.indexed_iter().all(|([i, j], &cell)| cell == u32::from(j <= i)));
        (0..128).for_each(|_| a.push_shell(|_| 0).unwrap());
        assert_eq!(a.file_offset([255, 255]), None);
    }
}

#[test]
fn a_writers_snapshots_and_their_clones_keep_their_commits() {
    let (_dir, path) = scratch();
    for mut a in
        [steps::open(&path), ShellArray::builder().tile([32, 32]).write_budget(1 << 15).temporary([0, 0]).unwrap()]
    {
        let mut kept = Vec::new();
        for step in 1..60 {
            steps::commit(&mut a, step);
            a.fill(a.region([.., ..]), 9).unwrap();
            let snapshot = a.snapshot().unwrap();
            kept.extend([(step, snapshot.clone()), (step, snapshot)].into_iter().take(step as usize % 3));
            a.rollback().unwrap();
            kept.retain(|(then, _)| step - then < step % 7 || *then == 5);
            assert!(kept.iter().all(|(then, snapshot)| steps::check(snapshot) == *then));
        }
        drop(a);
        assert_eq!(steps::check(&kept[0].1), 5);
    }

    let mut g = Group::temporary().unwrap();
    g.transaction(|g| g.create_grid::<u8, 1>("marks")?.set([1 << 50], 1)).unwrap();
    let before = g.snapshot().unwrap().clone();
    g.transaction(|g| g.remove("marks"))
        .and_then(|()| g.transaction(|g| g.create_scalar("x", 1u8, None).map(drop)))
        .unwrap();
    assert!(before.grid::<u8, 1>("marks").unwrap().cells().eq([([1 << 50], 1)]));
    let mut grid = ShellGrid::<u8, 1>::temporary().unwrap();
    grid.transaction(|grid| grid.set([-1 << 50], 2)).unwrap();
    let copies = [grid.snapshot().unwrap().clone(), grid.snapshot().unwrap()];
    assert!(copies.iter().all(|copy| copy[[-1 << 50]] == 2));
}
