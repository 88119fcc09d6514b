//! An array's layout, sizes, endings and refusals.

mod common;

use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use common::{disk_use, file_len, names_in, points, refused, scratch, whole};
use shellarray::pairing::{Cantor, RosenbergStrong, Tupling};
use shellarray::{CantorArray, Dtype, Error, Reader, ShellArray, ShellGrid};

fn addresses(a: &ShellArray<u8, 2>) -> Vec<u64> {
    points(&whole(a.shape())).into_iter().map(|at| a.address(at).unwrap()).collect()
}

#[test]
fn unit_tiles_are_the_papers_order() {
    let mut shell = ShellArray::<u8, 3>::builder().tile([1; 3]).temporary([0; 3]).unwrap();
    let mut cantor = CantorArray::<u8, 3>::builder().tile([1; 3]).temporary([0; 3]).unwrap();
    for step in 0..21 {
        let shape = std::array::from_fn(|axis| (step + 3 - axis) / 3);
        shell.resize(shape).unwrap();
        cantor.resize(shape).unwrap();
        for at in points(&whole(shape)) {
            assert_eq!(shell.address(at), RosenbergStrong::encode(at.map(|i| i as u64)));
            assert_eq!(cantor.address(at), Cantor::encode(at.map(|i| i as u64)));
        }
    }
}

#[test]
fn lopsided_shells_are_clipped_unless_forced_whole() {
    let builder = ShellArray::<u8, 2>::builder().tile([1, 1]);
    let mut a = builder.clone().temporary([5, 2]).unwrap();
    assert_eq!(addresses(&a), [0, 1, 3, 2, 5, 4, 7, 6, 9, 8]);
    a.resize([5, 4]).unwrap();
    assert_eq!(addresses(&a), [0, 1, 10, 13, 3, 2, 11, 14, 5, 4, 12, 15, 7, 6, 17, 16, 9, 8, 19, 18]);
    assert_eq!(addresses(&builder.whole_shells(true).temporary([4, 2]).unwrap()), [0, 1, 3, 2, 8, 7, 15, 14]);
}

/// Grows by about a five-hundredth at a time, and gives the file's length over the data's.
fn overhead<T: bytemuck::Pod, const D: usize>(start: [usize; D], end: [usize; D]) -> f64 {
    let (_dir, path) = scratch();
    let (mut a, mut shape) = (ShellArray::<T, D>::create(&path, start).unwrap(), start);
    for step in 1..=500 {
        for axis in 0..D {
            shape[axis] = start[axis].max(end[axis] * step / 500);
            a.resize(shape).unwrap();
        }
    }
    let bytes = a.len() * size_of::<T>();
    a.close().unwrap();
    assert!(disk_use(&path) < 64 << 10, "cells never written take no disk");
    file_len(&path) as f64 / bytes as f64
}

#[test]
fn a_lopsided_shape_gets_a_tile_of_full_size() {
    let tile = ShellArray::<f64, 3>::temporary([1250, 33, 49]).unwrap().tile_shape();
    assert!(tile.iter().product::<usize>() * 8 >= 16 << 10, "{tile:?}");
}

#[test]
fn any_shape_is_compact() {
    let overheads = [
        overhead::<f64, 2>([0, 3], [2_000_000, 3]),
        overhead::<f32, 2>([0, 768], [1_000_000, 768]),
        overhead::<f32, 3>([0, 64, 64], [100_000, 64, 64]),
        overhead::<f32, 3>([0, 33, 49], [8_760, 33, 49]),
        overhead::<f64, 2>([0, 0], [200, 50_000]),
        overhead::<f32, 2>([0, 0], [200, 50_000]),
        overhead::<f64, 2>([0, 0], [3_000, 3_000]),
    ];
    println!("file length over data: {overheads:.3?}");
    assert!(overheads.iter().all(|&overhead| overhead <= 1.5), "{overheads:?}");
}

#[test]
fn shrinking_gives_disk_back_and_growing_again_shows_the_fill_value() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<f64, 2>::builder().fill(-1.0).create(&path, [1024, 1024]).unwrap();
    a.fill([0..1024, 0..1024], 2.0).unwrap();
    a.commit().unwrap();
    assert!(disk_use(&path) >= 8 << 20);
    a.resize([1024, 100]).unwrap();
    a.commit().unwrap();
    assert!(disk_use(&path) < 1200 << 10, "{}", disk_use(&path));
    a.resize([1024, 1024]).unwrap();
    assert_eq!(a.read([7..8, 99..101]).unwrap(), [2.0, -1.0]);
    assert_eq!(a.file_offset([7, 500]), None);
}

#[test]
fn closing_never_cuts_the_block_that_holds_the_catalog() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u8, 1>::create(&path, [1]).unwrap();
    for len in [9000, 3000] {
        a.transaction(|a| a.set_attribute("long", "x".repeat(len))).unwrap();
    }
    a.close().unwrap();
    assert_eq!(file_len(&path) % 4096, 0);
}

#[test]
fn negative_zero_and_nan_payloads_are_data() {
    let (payload, mut a) = (f64::from_bits(f64::NAN.to_bits() + 1), ShellArray::<f64, 1>::temporary([9]).unwrap());
    a.fill([0..9], -0.0).unwrap();
    assert_eq!((a.trim().unwrap(), a[[3]].to_bits()), (0, 1 << 63));
    let mut g = ShellGrid::<f64, 1>::builder().fill(f64::NAN).temporary().unwrap();
    g.write([0..2], &[f64::NAN, payload]).unwrap();
    assert_eq!(g.cells().map(|(at, cell)| (at, cell.to_bits())).collect::<Vec<_>>(), [([1], payload.to_bits())]);
}

#[test]
fn a_large_read_is_split_between_threads_correctly() {
    let mut a = ShellArray::<u32, 2>::builder().threads(3).temporary([2500, 1900]).unwrap();
    a.write([0..2500, 0..1900], &(0..2500 * 1900).collect::<Vec<_>>()).unwrap();
    let expected = points(&[3..2490, 70..1801]).into_iter().map(|[i, j]| i * 1900 + j);
    assert!(a.read([3..2490, 70..1801]).unwrap().into_iter().eq(expected));
}

#[test]
fn dropping_commits_unless_the_thread_panics() {
    let (dir, path) = scratch();
    ShellArray::<u8, 1>::create(&path, [1]).unwrap()[[0]] = 1;
    let outcome = catch_unwind(|| {
        let mut a = ShellArray::<u8, 1>::open(&path).unwrap();
        a[[0]] = 2;
        a[[1]] = 3;
    });
    assert_eq!(outcome.unwrap_err().downcast_ref::<String>().unwrap(), "index [1] is out of bounds for shape [1]");
    assert_eq!(ShellArray::<u8, 1>::open(&path).unwrap()[[0]], 1);
    assert_eq!(names_in(dir.path()), ["a.shell"]);
}

#[test]
fn a_transaction_commits_what_was_pending_and_refuses_an_inner_commit() {
    let mut a = ShellArray::<u8, 1>::temporary([2]).unwrap();
    a[[0]] = 1;
    refused(a.transaction(|a| a.set([1], 2).and_then(|()| a.commit())), "inside a transaction");
    refused(a.transaction(|a| a.transaction(|a| a.set([1], 2))), "inside a transaction");
    assert_eq!(a.read([0..2]).unwrap(), [1, 0]);
    assert_eq!(a.transaction(|a| a.set([1], 3).map(|()| "done")).unwrap(), "done");
    a.rollback().unwrap();
    assert_eq!(a.read([0..2]).unwrap(), [1, 3]);
}

#[test]
fn half_a_shell_is_never_committed() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u8, 2>::create(&path, [3, 3]).unwrap();
    catch_unwind(AssertUnwindSafe(|| a.push_shell(|[i, _]| if i == 1 { panic!("stop") } else { 1 }))).unwrap_err();
    assert!(matches!(a.commit(), Err(Error::NeedsRollback { .. })));
    drop(a);
    assert_eq!(ShellArray::<u8, 2>::open(&path).unwrap().shape(), [3, 3]);
}

#[test]
fn unusable_files_are_refused_by_cause_and_left_alone() {
    let (dir, path) = scratch();
    let open = || ShellArray::<i32, 3>::open(&path);
    assert_eq!(refused(open(), "a.shell").io_kind(), Some(ErrorKind::NotFound));
    refused(Reader::<i32, 3>::open(dir.path()), "not a regular file");
    for (bytes, words) in [(&b""[..], "it is empty"), (b"x,y\n1,2\n", "not a shellarray file"), (b"\x89SHE", "cut off")]
    {
        std::fs::write(&path, bytes).unwrap();
        refused(open(), words);
        assert_eq!(
            refused(ShellArray::<i32, 3>::create(&path, [1; 3]), "create").io_kind(),
            Some(ErrorKind::AlreadyExists)
        );
        assert_eq!(std::fs::read(&path).unwrap(), bytes);
    }
    std::fs::remove_file(&path).unwrap();

    let first = ShellArray::<i32, 3>::create(&path, [40; 3]).unwrap();
    assert!(matches!(refused(open(), "locked by another writer"), Error::Locked { .. }));
    drop(first);
    let good = std::fs::read(&path).unwrap();
    refused(ShellArray::<f64, 2>::open(&path), "as f64 with 2 axes: it holds i32 with 3 axes");
    refused(ShellArray::<f32, 3>::open(&path), "it holds i32");
    refused(Reader::<u32, 3>::open(&path), "it holds i32");
    refused(CantorArray::<i32, 3>::open(&path), "it holds a ShellArray");
    refused(ShellGrid::<i32, 3>::open(&path), "it holds a ShellArray");
    assert_eq!(std::fs::read(&path).unwrap(), good);

    let file = std::fs::File::options().write(true).open(&path).unwrap();
    file.set_len(good.len() as u64 - 1).unwrap();
    refused(open(), "cut off");
    file.write_all_at(&[2], 8).unwrap();
    assert!(matches!(refused(open(), "format version is 2"), Error::NewerFormat { .. }));
    assert_eq!(names_in(dir.path()), ["a.shell"]);
}

#[test]
#[allow(clippy::reversed_empty_ranges)]
fn bad_arguments_change_nothing() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u16, 2>::create(&path, [2, 3]).unwrap();
    a.write([0..2, 0..3], &[1, 2, 3, 4, 5, 6]).unwrap();
    let len = file_len(&path);
    assert_eq!((a.get([2, 0]), a.address([0, usize::MAX]), a.file_offset([0, 3])), (None, None, None));
    refused(a.set([0, 3], 1), "index [0, 3] is out of bounds for shape [2, 3]");
    refused(a.read([0..3, 0..1]), "out of bounds");
    refused(a.read([2..1, 0..1]), "out of bounds");
    refused(a.fill([0..1, 0..usize::MAX], 1), "out of bounds");
    refused(a.write([0..2, 0..2], &[1]), "has 4 cells, but the buffer's length is 1");
    refused(a.read_into([0..1, 0..1], &mut [0; 2]), "length is 2");
    refused(a.read_strided([0..1, 0..1], [0, 1]), "zero");
    refused(a.gather(&[[0, 0], [9, 9]], &mut [0; 2]), "[9, 9]");
    refused(a.gather(&[[0, 0]], &mut []), "length is 0");
    refused(a.append(2, &[1]), "axis 2");
    refused(a.append(0, &[1, 2]), "whole number of slices");
    refused(a.grow(usize::MAX), "too large");
    refused(a.resize([1 << 40, 1 << 40]), "too large");
    refused(a.resize([1, 1 << 50]), "too large");
    refused(a.set_attribute("k", "x".repeat(16 << 20)), "16 MiB");
    a.close().unwrap();
    let a = ShellArray::<u16, 2>::open(&path).unwrap();
    assert_eq!((a.shape(), a.read([0..2, 0..3]).unwrap(), file_len(&path)), ([2, 3], vec![1, 2, 3, 4, 5, 6], len));
}

#[test]
fn a_failed_create_leaves_no_file() {
    let (dir, path) = scratch();
    let builder = ShellArray::<f64, 2>::builder;
    refused(builder().create(&path, [usize::MAX; 2]), "too large");
    refused(builder().create(&path, [1 << 22; 2]), "too large");
    refused(builder().tile([3, 4]).create(&path, [1; 2]), "powers of two");
    refused(builder().tile([1 << 20; 2]).create(&path, [1; 2]), "64 MiB");
    refused(builder().dtype(Dtype::of::<i64>()).create(&path, [1; 2]), "cannot hold");
    refused(builder().create(dir.path().join("no/a"), [1; 2]), "cannot create");
    assert!(names_in(dir.path()).is_empty());
}

#[test]
fn empty_axes_are_ordinary() {
    let mut a = ShellArray::<u8, 2>::temporary([0, 0]).unwrap();
    refused(a.append(0, &[1]), "a slice has no cells");
    a.resize([0, 1 << 60]).unwrap();
    assert_eq!((a.len(), a.iter().count(), a.tiles().count(), a.read([0..0, 0..9]).unwrap()), (0, 0, 0, vec![]));
    a.resize([0, 2]).unwrap();
    a.append(0, &[]).unwrap();
    a.append(0, &[1, 2]).unwrap();
    assert_eq!(a.shape(), [1, 2]);
}

#[test]
fn a_record_type_is_checked_as_closely_as_the_caller_states_it() {
    let (_dir, path) = scratch();
    let named = |name| Dtype::record(name, 8, [("x", 0, Dtype::of::<f32>()), ("y", 4, Dtype::of::<f32>())]).unwrap();
    ShellArray::<[f32; 2], 1>::builder().dtype(named("Point")).create(&path, [1]).unwrap();
    assert_eq!(ShellArray::<[u8; 8], 1>::open(&path).unwrap().dtype(), &named("Point"));
    refused(
        ShellArray::<[f32; 2], 1>::builder().dtype(named("Speed")).open(&path),
        "Point of 8 bytes {x: f32, y: f32}",
    );
    refused(ShellArray::<f64, 1>::open(&path), "as f64");
    refused(Dtype::record("", 7, [("x", 4, Dtype::of::<f32>())]), "inside it");
}

#[test]
fn a_name_too_long_for_its_log_is_refused_before_anything_can_be_lost() {
    let (dir, path) = scratch();
    let [longest, too_long] = [251, 252].map(|len| dir.path().join("n".repeat(len)));
    refused(ShellArray::<u8, 1>::create(&too_long, [1]), "the name of its log");
    assert!(names_in(dir.path()).is_empty());
    ShellArray::<u8, 1>::create(&longest, [1]).and_then(|mut a| a.set([0], 1).and_then(|()| a.close())).unwrap();

    std::fs::rename(&longest, &too_long).unwrap();
    let mut a = ShellArray::<u8, 1>::open(&too_long).unwrap();
    for change in [a.set([0], 2), a.resize([9]), a.set_attribute("a", "b"), a.fill([0..1], 0)] {
        refused(change, "the name of its log");
    }
    a.close().unwrap();
    std::fs::rename(&too_long, &path).unwrap();
    assert_eq!(ShellArray::<u8, 1>::open(&path).unwrap()[[0]], 1);
}

#[test]
fn an_array_swapped_out_of_its_transaction_commits_nothing_until_a_rollback() {
    let [mut a, mut b] = [(); 2].map(|()| ShellArray::<u8, 1>::temporary([1]).unwrap());
    b[[0]] = 7;
    let outcome = a.transaction(|a| {
        a[[0]] = 1;
        std::mem::swap(a, &mut b);
        Ok(())
    });
    refused(outcome, "replaced");
    assert!(matches!(b.commit(), Err(Error::NeedsRollback { .. })));
    b.rollback().and_then(|()| b.commit()).unwrap();
    assert_eq!((a[[0]], b[[0]]), (7, 0), "the other array's own change is still pending");
    b.transaction(|b| b.set([0], 2)).unwrap();
}

/// Unit tiles are copied in runs along their shells, which a chain of boxes and the ends of pages break.
fn runs_match_single_cells<T: bytemuck::Pod + PartialEq + From<u8>, const D: usize>(longest: usize) {
    let mut rng = fastrand::Rng::with_seed(longest as u64);
    for whole_shells in [true, false] {
        let builder = ShellArray::<T, D>::builder().tile([1; D]).whole_shells(whole_shells);
        let (mut a, mut model) = (builder.temporary([1; D]).unwrap(), std::collections::HashMap::new());
        for _ in 0..40 {
            a.resize(a.shape().map(|len| if rng.u8(..3) == 0 { len.max(rng.usize(..longest)) } else { len })).unwrap();
            let [written, read] = [0; 2].map(|_| {
                a.shape().map(|len| (rng.usize(..len), len)).map(|(start, len)| match rng.u8(..3) {
                    0 => start..start + 1,
                    1 => 0..len,
                    _ => start..rng.usize(start..=len),
                })
            });
            let cells: Vec<_> = points(&written).iter().map(|_| T::from(rng.u8(..))).collect();
            a.write(written.clone(), &cells).unwrap();
            model.extend(points(&written).into_iter().zip(cells));
            let value = |at: [usize; D]| T::from(at.iter().fold(1u8, |sum, &i| sum.wrapping_mul(7) ^ i as u8));
            a.push_shell(|at| *model.entry(at).insert_entry(value(at)).get()).unwrap();
            if rng.bool() {
                a.commit().unwrap();
            }
            let expected: Vec<_> = points(&read).iter().map(|at| *model.get(at).unwrap_or(&T::from(0))).collect();
            assert!(points(&read).into_iter().map(|at| a[at]).eq(expected.iter().copied()));
            assert!(a.read(read).unwrap() == expected);
        }
    }
}

#[test]
fn regions_of_unit_tiles_hold_what_their_cells_do() {
    runs_match_single_cells::<u8, 1>(20_000);
    runs_match_single_cells::<u8, 2>(150);
    runs_match_single_cells::<u16, 2>(120);
    runs_match_single_cells::<f64, 2>(90);
    runs_match_single_cells::<u128, 2>(60);
    runs_match_single_cells::<u32, 3>(8);
}
