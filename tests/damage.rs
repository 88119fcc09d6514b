//! Any changed byte or truncation is harmless or reported.

mod common;

use std::fs;
use std::path::Path;

use common::*;
use shellarray::{Error, GroupReader, Reader, ShellArray};

/// Whether the damage is reported. If not, `read` has found the file at step 7, as it was.
fn is_reported(read: &dyn Fn() -> Result<u64, Error>) -> bool {
    match read() {
        Ok(step) => assert_eq!(step, 7),
        Err(Error::Damaged { .. } | Error::Foreign { .. } | Error::NewerFormat { .. } | Error::MissingLog { .. }) => {
            return true;
        }
        Err(other) => panic!("{other}"),
    }
    false
}

fn damage_everywhere(path: &Path, stride: usize, read: &dyn Fn() -> Result<u64, Error>) {
    for file in [path.to_owned(), log_of(path)].into_iter().filter(|file| file.exists()) {
        let (bytes, mut tried, mut reported) = (fs::read(&file).unwrap(), 0, 0);
        for offset in (0..16).chain((16..bytes.len() as u64).step_by(stride)) {
            flip(&file, offset);
            (tried, reported) = (tried + 1, reported + u32::from(is_reported(read)));
            flip(&file, offset);
        }
        for len in (0..bytes.len()).step_by(stride * 13).chain([bytes.len() - 1]) {
            fs::write(&file, &bytes[..len]).unwrap();
            (tried, reported) = (tried + 1, reported + u32::from(is_reported(read)));
        }
        fs::write(&file, &bytes).unwrap();
        println!("{tried} kinds of damage to {:?}: {reported} reported, the rest harmless", file.extension().unwrap());
        assert!(reported > 0 && !is_reported(read));
    }
}

#[test]
fn any_changed_byte_or_cut_is_harmless_or_reported() {
    for logged in [false, true] {
        let (_dir, path) = scratch();
        let (mut a, open) = (steps::open(&path), || Reader::<u32, 2>::open(&path)?.snapshot());
        steps::commit(&mut a, 1);
        let snapshot = logged.then(|| open().unwrap());
        steps::commit(&mut a, 7);
        a.close().unwrap();
        drop(snapshot);
        assert_eq!(log_of(&path).exists(), logged);
        damage_everywhere(&path, rounds(211, 1) as usize, &|| open()?.verify().and_then(|()| steps::read(&path)));
    }
}

#[test]
fn any_changed_byte_or_cut_in_a_group_is_harmless_or_reported() {
    for logged in [false, true] {
        let (_dir, path) = scratch();
        let open = || GroupReader::open(&path)?.snapshot();
        group_steps::commit(&mut group_steps::open(&path), 1);
        let (mut g, snapshot) = (group_steps::open(&path), logged.then(|| open().unwrap()));
        group_steps::commit(&mut g, 7);
        g.close().unwrap();
        drop(snapshot);
        assert_eq!(log_of(&path).exists(), logged);
        damage_everywhere(&path, rounds(211, 3) as usize, &|| open()?.verify().and_then(|()| group_steps::read(&path)));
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
