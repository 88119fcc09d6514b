//! Any changed byte or truncation is harmless or reported.

mod common;

use std::fs;
use std::path::Path;

use common::*;
use shellarray::{Error, Reader, ShellArray};

/// Whether the damage is reported. If not, the file must read as it did.
fn is_reported(path: &Path, step: u64) -> bool {
    match Reader::<u32, 2>::open(path).and_then(|reader| reader.snapshot()?.verify()) {
        Ok(()) => assert_eq!(steps::read(path).unwrap(), step),
        Err(Error::Damaged { .. } | Error::Foreign { .. } | Error::NewerFormat { .. } | Error::MissingLog { .. }) => {
            return true;
        }
        Err(other) => panic!("{other}"),
    }
    false
}

#[test]
fn any_changed_byte_or_cut_is_harmless_or_reported() {
    for logged in [false, true] {
        let (_dir, path) = scratch();
        let mut a = steps::open(&path);
        steps::commit(&mut a, 1);
        let snapshot = logged.then(|| Reader::<u32, 2>::open(&path).unwrap().snapshot().unwrap());
        steps::commit(&mut a, 7);
        a.close().unwrap();
        drop(snapshot);
        for file in [Some(path.clone()), logged.then(|| log_of(&path))].into_iter().flatten() {
            let (bytes, stride) = (fs::read(&file).unwrap(), rounds(211, 1) as usize);
            let (mut tried, mut reported) = (0, 0);
            for offset in (0..16).chain((16..bytes.len() as u64).step_by(stride)) {
                flip(&file, offset);
                (tried, reported) = (tried + 1, reported + u32::from(is_reported(&path, 7)));
                flip(&file, offset);
            }
            for len in (0..bytes.len()).step_by(stride * 13).chain([bytes.len() - 1]) {
                fs::write(&file, &bytes[..len]).unwrap();
                (tried, reported) = (tried + 1, reported + u32::from(is_reported(&path, 7)));
            }
            fs::write(&file, &bytes).unwrap();
            println!(
                "{tried} kinds of damage to {:?}: {reported} reported, the rest harmless",
                file.extension().unwrap()
            );
            assert!(reported > 0 && !is_reported(&path, 7));
        }
    }
}

#[test]
fn a_damaged_page_is_named_and_never_given_a_good_checksum() {
    let (_dir, path) = scratch();
    let mut a = steps::open(&path);
    steps::commit(&mut a, 1);
    let offset = a.file_offset([40, 70]).unwrap();
    a.close().unwrap();
    flip(&path, offset);
    let (mut a, cells) = (ShellArray::<u32, 2>::open(&path).unwrap(), "[32..64, 64..93]");
    refused(a.verify(), cells);
    refused(a.set([33, 65], 1), cells);
    refused(a.par_update(|_| {}), cells);
    refused(a.step(1, shellarray::Edge::Fill, |_, _| {}), cells);
    refused(a.resize([50, 93]), cells);
    a.set([0, 0], 1).and_then(|()| a.commit()).unwrap();
    refused(a.verify(), cells);
    // Clearing the cells is the way to go on.
    a.fill([32..64, 64..93], 0).and_then(|()| a.commit()).unwrap();
    a.verify().unwrap();
}

#[test]
fn a_damaged_page_can_be_replaced_whole_with_any_tile() {
    type Array = ShellArray<u32, 2>;
    type Remedy = fn(&mut Array, [std::ops::Range<usize>; 2]) -> Result<(), Error>;
    let remedies: [Remedy; 7] = [
        |a, named| a.fill(named, 0),
        |a, named| a.fill(named, 5),
        |a, named| a.write(named.clone(), &vec![5; named[0].len() * named[1].len()]),
        |a, _| a.fill(whole(a.shape()), 0),
        |a, _| a.fill(whole(a.shape()), 5),
        |a, _| a.resize([0, 0]),
        // With small tiles the page lies partly beyond each of the two new edges.
        |a, named| a.resize(if named[0].end > 32 { [32, 32] } else { [0, 32] }),
    ];
    for (tile, cell) in [[1, 1], [16, 16], [32, 32]].into_iter().flat_map(|tile| [(tile, [0, 0]), (tile, [59, 59])]) {
        for (number, remedy) in remedies.iter().enumerate() {
            let (_dir, path) = scratch();
            let mut a = Array::builder().tile(tile).create(&path, [60, 60]).unwrap();
            a.fill([0..60, 0..60], 1).and_then(|()| a.commit()).unwrap();
            let offset = a.file_offset(cell).unwrap();
            a.close().unwrap();
            flip(&path, offset);
            let mut a = Array::open(&path).unwrap();
            let message = refused(a.set(cell, 2), "checksum").to_string();
            let bounds = message.rsplit('[').next().unwrap().split(|c: char| !c.is_ascii_digit());
            let bounds: Vec<usize> = bounds.filter_map(|number| number.parse().ok()).collect();
            refused(a.fill([cell[0]..cell[0] + 1, cell[1]..cell[1] + 1], 0), "checksum");
            let outcome = remedy(&mut a, [bounds[0]..bounds[1], bounds[2]..bounds[3]]);
            outcome.and_then(|()| a.commit()).unwrap_or_else(|error| panic!("{tile:?}, remedy {number}: {error}"));
            a.verify().unwrap();
            a.resize([64, 64]).unwrap();
            assert_eq!(a[cell], [0, 5, 5, 0, 5, 0, 0][number]);
            assert!(a.iter().all(|cell| [0, 1, 5].contains(cell)) && a[[63, 63]] == 0);
        }
    }
}
