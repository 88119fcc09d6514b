//! Other people's files, with known answers. `SHELLARRAY_DATA` names their folder; `.ci/run` sets it.

mod common;

use std::ops::Range;

use common::*;
use shellarray::formats::{AnyArray, AnySnapshot, Export, Import};
use shellarray::{Dtype, ShellArray};

/// The rows of `expected.tsv`: file, member, dtype, shape and CRC-32.
fn expected() -> Vec<[String; 5]> {
    let text = std::fs::read_to_string(data("expected.tsv")).unwrap();
    text.lines()
        .skip(1)
        .map(|line| line.split('\t').map(str::to_owned).collect::<Vec<_>>().try_into().unwrap())
        .collect()
}

fn crc(cells: &[u8]) -> String {
    format!("{:08x}", crc32fast::hash(cells))
}

fn expected_crc(file: &str) -> String {
    expected().into_iter().find(|row| row[0] == file).unwrap()[4].clone()
}

/// A region of an array, on its way into another.
fn piece(whole: &AnySnapshot, region: &[Range<i64>]) -> Import<'static> {
    let mut bytes = Vec::new();
    Export::new(whole).region(region).to_writer(&mut bytes).unwrap();
    Import::from_reader(std::io::Cursor::new(bytes))
}

#[test]
#[ignore = "needs the real data"]
fn every_known_answer_is_met() {
    assert_eq!(expected().len(), 47);
    for [file, member, dtype, shape, checksum] in expected() {
        let (_dir, path) = scratch();
        let import = Import::new(data(&file));
        let outcome = if member.is_empty() { import } else { import.name(&member) }.create(&path);
        if let Some(cause) = checksum.strip_prefix("refuse: ") {
            refused(outcome, cause);
            continue;
        }
        outcome.unwrap();
        let snapshot = AnySnapshot::open(&path).unwrap();
        match dtype.parse::<Dtype>() {
            Ok(dtype) => assert_eq!(*snapshot.dtype(), dtype, "{file}"),
            Err(_) => assert_eq!(snapshot.dtype().to_string(), "record of 16 bytes {a: i32, b: f32, c: i64}"),
        }
        let lengths: Vec<_> = snapshot.bounds().iter().map(|range| range.end.to_string()).collect();
        assert_eq!((lengths.join(","), crc(&exported(&path))), (shape, checksum), "{file}");
    }
}

#[test]
#[ignore = "needs the real data"]
fn an_archive_of_several_lists_its_members() {
    let (_dir, path) = scratch();
    refused(Import::new(data("npy/npyz/compressed.npz")).create(&path), "--name: \"ints\", \"floats\"");
}

#[test]
#[ignore = "needs the real data"]
fn real_arrays_grow_from_a_corner_on_alternating_axes() {
    for file in ["real/annual-precip.npy", "real/anatomical.npy", "real/example4d.npy"] {
        let (dir, path) = scratch();
        Import::new(data(file)).create(dir.path().join("whole")).unwrap();
        let whole = AnySnapshot::open(dir.path().join("whole")).unwrap();
        let (full, mut have) = (whole.bounds(), vec![0..1; whole.ndim()]);
        piece(&whole, &have).create(&path).unwrap();
        for axis in (0..full.len()).cycle() {
            let mut next = have.clone();
            next[axis] = have[axis].end..full[axis].end.min(have[axis].end + 7);
            let mut array = AnyArray::open(&path).unwrap();
            piece(&whole, &next).append(&mut array, axis).unwrap();
            array.close().unwrap();
            have[axis].end = next[axis].end;
            if have == full {
                break;
            }
        }
        assert_eq!(crc(&exported(&path)), expected_crc(file), "{file}");
    }
}

#[test]
#[ignore = "needs the real data"]
fn real_arrays_grow_a_slice_a_commit_along_each_axis() {
    for file in ["real/annual-precip.npy", "real/anatomical.npy", "real/example4d.npy"] {
        let (dir, path) = scratch();
        Import::new(data(file)).create(dir.path().join("whole")).unwrap();
        let whole = AnySnapshot::open(dir.path().join("whole")).unwrap();
        for axis in 0..whole.ndim() {
            let slice = |index: i64| {
                let mut region = whole.bounds();
                region[axis] = index..index + 1;
                piece(&whole, &region)
            };
            slice(0).overwrite(true).create(&path).unwrap();
            let mut array = AnyArray::open(&path).unwrap();
            for index in 1..whole.bounds()[axis].end {
                slice(index).append(&mut array, axis).and_then(|()| array.commit()).unwrap();
            }
            assert_eq!(crc(&exported(&path)), expected_crc(file), "{file} through its log, along axis {axis}");
            array.close().unwrap();
            assert_eq!(crc(&exported(&path)), expected_crc(file), "{file} closed, along axis {axis}");
        }
    }
}

#[test]
#[ignore = "needs the real data"]
fn tables_with_text_columns_import_by_name() {
    let (dir, path) = scratch();
    refused(Import::new(data("real/penguins.csv")).create(&path), "column 1 (\"species\")");
    Import::new(data("real/penguins.csv")).columns(["bill_length_mm", "body_mass_g"]).create(&path).unwrap();
    let birds = ShellArray::<f64, 2>::open(&path).unwrap();
    assert_eq!((birds.shape(), birds[[0, 0]], birds[[0, 1]]), ([344, 2], 39.1, 3750.0));
    assert_eq!(birds.iter().filter(|cell| cell.is_nan()).count(), 4);

    let (file, path) = (data("real/seattle-weather-hourly-normals.csv"), dir.path().join("weather"));
    refused(Import::new(&file).create(&path), "--columns pressure,temperature,wind");
    Import::new(&file).columns(["pressure", "temperature", "wind"]).create(&path).unwrap();
    let text = std::fs::read_to_string(file).unwrap();
    let cells = text.lines().skip(1).flat_map(|line| line.split(',').skip(1)).map(|cell| cell.parse::<f64>().unwrap());
    assert!(ShellArray::<f64, 2>::open(&path).unwrap().iter().copied().eq(cells));
}

#[test]
#[ignore = "needs the real data, and is long: run with --release"]
fn the_pile_of_a_million_grains_is_the_published_one() {
    let (_dir, path) = scratch();
    assert!(example("sandpile").arg(&path).args(["--grains", "1000000"]).status().unwrap().success());
    assert_eq!(AnySnapshot::open(&path).unwrap().bounds(), [-364..365, -364..365]);
    assert!(exported(&path) == split_npy(&std::fs::read(data("real/sandpile_1e6.npy")).unwrap()).1);
}
