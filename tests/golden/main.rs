//! Files written by released versions. They must always open, so none is ever changed or removed.
//!
//! To add one, add its case and run this test with `SHELLARRAY_ADD_GOLDEN=1`.

#[path = "../common/mod.rs"]
mod common;
mod described;
mod reader;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, bytes_of};
use common::*;
use reader::Contents;
use shellarray::pairing::{Cantor, RosenbergStrong};
use shellarray::{
    AnySnapshot, AttributeValue, Builder, Dtype, Group, GroupReader, Order, Reader, ShellArray, ShellGrid,
};

const FILL: u32 = 7;

fn value<const D: usize>(index: [usize; D]) -> u32 {
    index.into_iter().fold(1, |sum, i| sum * 1000 + i as u32)
}

/// Checks the kept file, and one that `write` makes now, with both readers. `read` also changes the file.
fn check(name: &str, write: impl Fn(&Path), read: impl Fn(&Path) -> Contents, expected: Contents) {
    check_with(name, write, reader::read, read, expected);
}

fn check_with<C: PartialEq>(
    name: &str,
    write: impl Fn(&Path),
    independent: fn(&[u8], &[u8]) -> C,
    read: impl Fn(&Path) -> C,
    expected: C,
) {
    let kept = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1").join(name).with_extension("shell");
    if std::env::var_os("SHELLARRAY_ADD_GOLDEN").is_some() && !kept.exists() {
        write(&kept);
    }
    let (_dir, new) = scratch();
    write(&new);
    for file in [kept, new] {
        let (bytes, log) = (fs::read(&file).unwrap(), fs::read(log_of(&file)).unwrap_or_default());
        assert!(independent(&bytes, &log) == expected, "{file:?} by docs/file-format.md");
        let (_dir, copy) = scratch();
        fs::write(&copy, bytes).and_then(|()| fs::write(log_of(&copy), log)).unwrap();
        assert!(read(&copy) == expected, "{file:?} by the crate");
    }
}

fn pairs<'a>(attributes: impl IntoIterator<Item = (&'a str, &'a str)>) -> Vec<(String, String)> {
    attributes.into_iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect()
}

fn read_array<T: Pod, const D: usize, O: Order>(
    path: &Path,
    builder: Builder<T, D, ShellArray<T, D, O>>,
    dtype: &str,
) -> Contents {
    let mut a = builder.open(path).unwrap();
    let (shape, attributes) = (a.shape(), pairs(a.attributes()));
    a.grow(1).and_then(|()| a.commit()).and_then(|()| a.verify()).unwrap();
    let fill = bytes_of(&a.fill_value()).to_vec();
    let cells = a.indexed_iter().filter(|(_, cell)| bytes_of(*cell) != fill);
    let cells = cells.map(|(index, cell)| (index.map(|i| i as i64).to_vec(), bytes_of(cell).to_vec())).collect();
    Contents { dtype: dtype.to_owned(), shape: shape.to_vec(), fill, attributes, cells }
}

/// An array of `u32` that has `value` at these indices.
fn contents<const D: usize>(shape: [usize; D], written: &[[usize; D]]) -> Contents {
    let cells = written.iter().map(|&index| (index.map(|i| i as i64).to_vec(), value(index).to_le_bytes().to_vec()));
    Contents {
        dtype: "u4".to_owned(),
        shape: shape.to_vec(),
        fill: bytes_of(&FILL).to_vec(),
        attributes: Vec::new(),
        cells: cells.collect(),
    }
}

/// An array that takes each shape in turn, and has every `every`-th cell of the last written.
fn layout<const D: usize, O: Order>(
    name: &str,
    tile: [usize; D],
    whole_shells: bool,
    shapes: &[[usize; D]],
    every: usize,
) {
    let (shape, builder) = (shapes[shapes.len() - 1], ShellArray::<u32, D, O>::builder);
    let written: Vec<_> = points(&whole(shape)).into_iter().step_by(every).collect();
    let write = |path: &Path| {
        let mut a = builder().fill(FILL).tile(tile).whole_shells(whole_shells).create(path, shapes[0]).unwrap();
        shapes.iter().for_each(|&shape| a.resize(shape).unwrap());
        written.iter().for_each(|&index| a[index] = value(index));
    };
    check(name, write, |path| read_array(path, builder(), "u4"), contents(shape, &written));
}

#[test]
fn every_layout() {
    layout::<2, RosenbergStrong>("unit_tiles", [1, 1], false, &[[0, 0], [40, 40]], 1);
    layout::<2, RosenbergStrong>("tiles", [32, 32], false, &[[70, 50]], 3);
    layout::<3, RosenbergStrong>("whole_shells", [2, 4, 2], true, &[[9, 5, 3]], 1);
    layout::<3, RosenbergStrong>(
        "chain",
        [2, 2, 1],
        false,
        &[[10, 4, 2], [10, 8, 2], [11, 8, 5], [11, 30, 5], [14, 29, 6]],
        1,
    );
    layout::<3, Cantor>("cantor", [2, 2, 2], false, &[[3, 3, 3], [9, 4, 7]], 1);
    layout::<1, RosenbergStrong>("two_groups", [1024], false, &[[530_000]], 529_000);
}

#[test]
fn a_grid() {
    let cells = [[-70i64, 3], [-1, -1], [0, 0], [5, -33], [40, 90]].map(|at| (at, (at[0] - at[1]) as i16));
    let of = |cells: &mut dyn Iterator<Item = ([i64; 2], i16)>, fill: i16| Contents {
        dtype: "i2".to_owned(),
        shape: Vec::new(),
        fill: bytes_of(&fill).to_vec(),
        attributes: Vec::new(),
        cells: cells.map(|(at, cell)| (at.to_vec(), bytes_of(&cell).to_vec())).collect(),
    };
    let write = |path: &Path| {
        let mut g = ShellGrid::<i16, 2>::builder().fill(-1).tile([8, 8]).create(path).unwrap();
        cells.into_iter().for_each(|(at, cell)| g.set(at, cell).unwrap());
    };
    let read = |path: &Path| {
        let g = ShellGrid::<i16, 2>::open(path).unwrap();
        of(&mut g.cells(), g.fill_value())
    };
    check("grid", write, read, of(&mut cells.into_iter(), -1));
}

#[test]
fn records_and_attributes_too_long_for_the_header() {
    let fields = [("höhe", 0, Dtype::of::<u16>()), ("time", 4, "M8[ms]".parse().unwrap())];
    let builder = ShellArray::<[u32; 3], 1>::builder().dtype(Dtype::record("Sample", 12, fields).unwrap()).tile([4]);
    let (long, dtype) = ("é".repeat(2000), "V12Sample höhe@0:u2 time@4:M8ms");
    let attributes = [("", "no key"), ("long", &long), ("units", "mm")];
    let write = |path: &Path| {
        let mut a = builder.clone().create(path, [9]).unwrap();
        a[[8]] = [1, 2, 3];
        attributes.iter().for_each(|(key, value)| a.set_attribute(key, value).unwrap());
    };
    let cells = [(vec![8], bytes_of(&[1u32, 2, 3]).to_vec())].into();
    let expected =
        Contents { dtype: dtype.to_owned(), shape: vec![9], fill: vec![0; 12], attributes: pairs(attributes), cells };
    check("record", write, |path| read_array(path, builder.clone(), dtype), expected);
}

#[test]
fn a_crashed_file_with_its_log() {
    let (written, long) = ([[0, 0], [1, 1], [70, 39]], "x".repeat(3000));
    let write = |path: &Path| {
        let mut a =
            ShellArray::<u32, 2>::builder().fill(FILL).tile([32, 32]).write_budget(1).create(path, [64, 40]).unwrap();
        a.transaction(|a| a.set([0, 0], 1).and(a.set([40, 0], 1))).unwrap();
        let _holds_the_log = Reader::<u32, 2>::open(path).unwrap().snapshot().unwrap();
        a.transaction(|a| a.fill([32..64, 0..32], FILL).and(a.set([0, 0], value([0, 0])))).unwrap();
        a.resize([71, 40]).and(a.set_attribute("long", &long)).unwrap();
        written.iter().for_each(|&index| a[index] = value(index));
        // The last change spills, and is never committed.
        a.commit().and(a.fill([0..71, 0..40], 9)).unwrap();
        std::mem::forget(a);
    };
    let expected = Contents { attributes: pairs([("long", &*long)]), ..contents([71, 40], &written) };
    check("crashed", write, |path| read_array(path, ShellArray::<u32, 2>::builder(), "u4"), expected);
}

/// What the crate finds in a group, as the independent reader gives it.
fn group_contents(path: &Path) -> (Vec<(String, String)>, BTreeMap<String, Contents>) {
    fn cells<const D: usize>(member: &AnySnapshot) -> BTreeMap<Vec<i64>, Vec<u8>> {
        let tiles =
            member.stored_tiles().map(|tile| std::array::from_fn::<_, D, _>(|k| tile.get(k).cloned().unwrap_or(0..1)));
        let cells =
            tiles.flat_map(|tile| points(&tile)).map(|at| (at.to_vec(), member.get(&at[..member.ndim()]).unwrap()));
        cells.filter(|(_, cell)| cell != member.fill_value()).collect()
    }
    let group = GroupReader::open(path).unwrap().snapshot().unwrap();
    let contents = |name: &str| {
        let member = group.member(name).unwrap();
        Contents {
            dtype: format!("u{}", member.dtype().size()),
            shape: group.info(name).unwrap().shape().unwrap_or_default(),
            fill: member.fill_value().to_vec(),
            attributes: pairs(member.attributes()),
            cells: if member.ndim() == 2 { cells::<2>(&member) } else { cells::<1>(&member) },
        }
    };
    (pairs(group.attributes()), group.names().map(|name| (name.to_owned(), contents(name))).collect())
}

#[test]
fn a_grid_with_an_index() {
    let cells = [[-1i64 << 62, 3], [-1, -1], [0, 0], [1 << 50, 1 << 62]].map(|at| (at, 1 + (at[1] % 7) as i16));
    let of = |cells: &mut dyn Iterator<Item = ([i64; 2], i16)>| Contents {
        dtype: "i2".to_owned(),
        shape: Vec::new(),
        fill: bytes_of(&-9i16).to_vec(),
        attributes: Vec::new(),
        cells: cells.map(|(at, cell)| (at.to_vec(), bytes_of(&cell).to_vec())).collect(),
    };
    let write = |path: &Path| {
        let mut g = ShellGrid::<i16, 2>::builder().fill(-9).tile([32, 32]).create(path).unwrap();
        g.transaction(|g| g.set([999, 999], 1).and_then(|()| g.extend(cells))).unwrap();
        // This leaves a free entry.
        g.clear([900..1100, 900..1100]).unwrap();
    };
    let read = |path: &Path| {
        let mut g = ShellGrid::<i16, 2>::open(path).unwrap();
        let found = of(&mut g.cells());
        g.transaction(|g| g.set([77, 77], 1)).and_then(|()| g.verify()).map(|()| found).unwrap()
    };
    check("indexed_grid", write, read, of(&mut cells.into_iter()));
}

#[test]
fn strings_names_of_axes_and_typed_attributes() {
    let builder = ShellArray::<[u32; 2], 1>::builder().dtype("U2".parse().unwrap()).tile([8]);
    let (word, typed) = (['é' as u32, '😀' as u32], r#"{"k":[null,true,false,-7,NaN,0.5,"é"]}"#);
    let write = |path: &Path| {
        let mut a = builder.clone().create(path, [3]).unwrap();
        let list: Vec<AttributeValue> =
            vec![AttributeValue::Null, true.into(), false.into(), (-7).into(), f64::NAN.into(), 0.5.into(), "é".into()];
        a.set_typed_attribute("m", BTreeMap::from([("k", list)])).unwrap();
        a.set_axis_names(&["x"]).and_then(|()| a.set_attribute("z", "1")).and_then(|()| a.set([2], word)).unwrap();
    };
    let read = |path: &Path| {
        let found = read_array(path, builder.clone(), "U8");
        let a = builder.clone().open(path).unwrap();
        let typed = a.typed_attribute("m").unwrap().to_string().replace(' ', "");
        let attributes = pairs([("z", a.attribute("z").unwrap()), ("axis 0", &a.axis_names()[0]), ("m", &typed)]);
        Contents { attributes, ..found }
    };
    let (attributes, cells) =
        (pairs([("z", "1"), ("axis 0", "x"), ("m", typed)]), [(vec![2], bytes_of(&word).to_vec())]);
    let expected = Contents { dtype: "U8".into(), shape: vec![3], fill: vec![0; 8], attributes, cells: cells.into() };
    check("labels", write, read, expected);
}

#[test]
fn a_killed_writer_with_ranges_pending() {
    let written = [[0, 0], [1, 1], [40, 3], [70, 39]];
    let write = |path: &Path| {
        let mut a = ShellArray::<u32, 2>::builder().fill(FILL).tile([32, 32]).create(path, [64, 40]).unwrap();
        a.fill([0..64, 0..32], 1).and_then(|()| a.set([0, 39], 1)).and_then(|()| a.close()).unwrap();
        // Pages that are released, rewritten whole, patched over their homes and patched over the fill value.
        let mut a = ShellArray::<u32, 2>::open(path).unwrap();
        a.transaction(|a| a.fill([32..64, 0..32], FILL).and_then(|()| a.fill([0..32, 0..32], 2))).unwrap();
        a.transaction(|a| a.fill([0..32, 0..32], FILL).and_then(|()| a.set([0, 39], FILL))).unwrap();
        a.resize([71, 40]).unwrap();
        written.iter().for_each(|&index| a.transaction(|a| a.set(index, value(index))).unwrap());
        a[[5, 5]] = 9;
        std::mem::forget(a);
    };
    check(
        "ranges",
        write,
        |path| read_array(path, ShellArray::<u32, 2>::builder(), "u4"),
        contents([71, 40], &written),
    );
}

#[test]
fn a_killed_writer_after_a_fold_beside_snapshots() {
    let written = [[0, 0], [1, 1], [40, 3], [63, 39]];
    let write = |path: &Path| {
        let mut a = ShellArray::<u32, 2>::builder().fill(FILL).tile([32, 32]).create(path, [64, 40]).unwrap();
        let mut snapshots = Vec::new();
        for &index in &written[..2] {
            a.transaction(|a| a.set(index, value(index))).unwrap();
            snapshots.push(a.snapshot().unwrap());
        }
        for step in 100.. {
            let before = a.log_bytes();
            a.transaction(|a| a.set(written[2], step)).unwrap();
            if a.log_bytes() < before {
                break;
            }
        }
        written.iter().for_each(|&index| a.transaction(|a| a.set(index, value(index))).unwrap());
        std::mem::forget(a);
    };
    check(
        "folded",
        write,
        |path| read_array(path, ShellArray::<u32, 2>::builder(), "u4"),
        contents([64, 40], &written),
    );
}

#[test]
fn a_group_at_rest_and_after_a_kill() {
    for (name, is_killed) in [("group", false), ("group_crashed", true)] {
        let write = |path: &Path| {
            let mut g = Group::create(path).unwrap();
            let array = || ShellArray::<u32, 2>::builder().fill(FILL).tile([32, 32]);
            for name in ["a", "gone", "old name"] {
                array().create_in(&mut g, name, [1, 32]).and_then(|mut a| a.set([0, 0], value([0, 0]))).unwrap();
            }
            g.close().unwrap();
            let mut g = Group::open(path).unwrap();
            // It gets a second extent.
            g.array_mut::<u32, 2>("a")
                .and_then(|mut a| a.resize([70, 32]).and(a.set([69, 1], value([69, 1]))))
                .unwrap();
            g.remove("gone").and(g.rename("old name", "in/nér")).and(g.commit()).unwrap();
            let grid = ShellGrid::<u32, 2>::builder().fill(FILL).tile([32, 32]);
            grid.create_in(&mut g, "marks").and_then(|mut marks| marks.set([-5, 1 << 60], 3)).unwrap();
            g.create_scalar("k", 4u32, None).map(drop).and(g.set_attribute("title", "all")).and(g.commit()).unwrap();
            if is_killed {
                std::mem::forget(g);
            }
        };
        let one = |at: Vec<i64>, cell: u32| [(at, bytes_of(&cell).to_vec())].into();
        let members = [
            ("a", contents([70, 32], &[[0, 0], [69, 1]])),
            ("in/nér", contents([1, 32], &[[0, 0]])),
            ("marks", Contents { cells: one(vec![-5, 1 << 60], 3), ..contents([], &[]) }),
            ("k", Contents { cells: one(vec![0], 4), fill: vec![0; 4], ..contents([], &[]) }),
        ];
        let expected = (pairs([("title", "all")]), members.map(|(name, member)| (name.to_owned(), member)).into());
        let read = |path: &Path| {
            let found = group_contents(path);
            Group::open(path).and_then(|mut g| g.transaction(|g| g.set_scalar("k", 5u32)).and(g.verify())).unwrap();
            found
        };
        check_with(name, write, reader::read_group, read, expected);
    }
}
