//! Typed attributes, the names of axes, and strings.

mod common;

use std::collections::BTreeMap;
use std::path::Path;

use common::*;
use fastrand::Rng;
use shellarray::AttributeValue::{self, *};
use shellarray::{AnyArray, AnySnapshot, Dtype, Error, GridReader, ShellArray, ShellGrid};

fn any_value(rng: &mut Rng, depth: u8) -> AttributeValue {
    let text = |rng: &mut Rng| {
        (0..rng.usize(..5)).map(|_| rng.choice(['a', '"', '\\', '\n', '\0', 'é', '🌧']).unwrap()).collect::<String>()
    };
    match rng.u8(..if depth == 0 { 6 } else { 8 }) {
        0 => Null,
        1 => Bool(rng.bool()),
        2 => Integer(rng.i128(..) >> rng.u32(..128)),
        3 => Float(f64::from_bits(rng.u64(..))),
        4 => Float(rng.choice([-0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY]).unwrap()),
        5 => Text(text(rng)),
        6 => List((0..rng.usize(..4)).map(|_| any_value(rng, depth - 1)).collect()),
        _ => Map((0..rng.usize(..4)).map(|_| (text(rng), any_value(rng, depth - 1))).collect()),
    }
}

/// The features that the newer header slot requires.
fn features(path: &Path) -> u8 {
    let bytes = std::fs::read(path).unwrap();
    let slots = bytes[4096..12288].chunks(4096);
    slots.max_by_key(|slot| u64::from_le_bytes(slot[8..16].try_into().unwrap())).unwrap()[0]
}

#[test]
fn any_value_commits_rolls_back_reopens_and_is_copied() {
    let ((dir, path), mut rng) = (scratch(), Rng::with_seed(1));
    let mut g = ShellGrid::<u8, 1>::create(&path).unwrap();
    let (reader, mut model, mut committed) =
        (GridReader::<u8, 1>::open(&path).unwrap(), BTreeMap::new(), BTreeMap::new());
    // NaN is not equal to itself, but its text is.
    let show = |all: &mut dyn Iterator<Item = (&str, &AttributeValue)>| format!("{:?}", all.collect::<Vec<_>>());
    for _ in 0..rounds(600, 20_000) {
        let (key, value) = (rng.choice(["", "a", "b", "é"]).unwrap(), any_value(&mut rng, 3));
        match rng.u8(..10) {
            0 => g.remove_attribute(key).map(|()| drop(model.remove(key))),
            1 => g.rollback().map(|()| model = committed.clone()),
            2 | 3 => g.commit().map(|()| committed = model.clone()),
            _ => g.set_typed_attribute(key, value.clone()).map(|()| drop(model.insert(key, value))),
        }
        .unwrap();
        assert_eq!(show(&mut g.typed_attributes()), show(&mut model.iter().map(|(key, value)| (*key, value))));
        assert_eq!(
            show(&mut reader.snapshot().unwrap().typed_attributes()),
            show(&mut committed.iter().map(|(key, value)| (*key, value)))
        );
    }
    let payload = f64::from_bits(f64::NAN.to_bits() + 5);
    g.set_typed_attribute("nan", payload).and_then(|()| g.set_axis_names(&["x"])).unwrap();
    let expected = show(&mut g.typed_attributes());
    g.close().unwrap();
    reader.snapshot().unwrap().save_as(dir.path().join("copy")).unwrap();
    let copy = AnySnapshot::open(dir.path().join("copy")).unwrap();
    assert_eq!((show(&mut copy.typed_attributes()), copy.axis_names()), (expected, &["x".to_owned()][..]));
    assert!(matches!(copy.typed_attribute("nan"), Some(Float(found)) if found.to_bits() == payload.to_bits()));
}

#[test]
fn every_attribute_has_a_text_and_text_stays_as_it_is() {
    let mut a = ShellArray::<u8, 1>::temporary([0]).unwrap();
    let map = BTreeMap::from([(
        "a\"\u{1b}",
        List(vec![Null, Bool(true), "x".into(), (-1.5e300).into(), f64::NEG_INFINITY.into()]),
    )]);
    a.set_typed_attribute("map", map).and_then(|()| a.set_typed_attribute("n", u64::MAX)).unwrap();
    a.set_typed_attribute("one", 1.0).and_then(|()| a.set_attribute("text", "1")).unwrap();
    let texts = [r#"{"a\"\u001b":[null,true,"x",-1.5e300,-Infinity]}"#, "18446744073709551615", "1.0", "1"];
    assert!(a.attributes().map(|(_, text)| text).eq(texts));
    assert_eq!(a.typed_attribute("text"), Some(&Text("1".into())));
    a.set_typed_attribute("text", 1).unwrap();
    assert_eq!((a.attribute("text"), a.typed_attribute("text")), (Some("1"), Some(&Integer(1))));
}

#[test]
fn labels_past_their_limits_are_refused_and_change_nothing() {
    let mut a = ShellArray::<u8, 2>::temporary([0, 0]).unwrap();
    let nested = |depth: usize| (0..depth).fold(Null, |inner, _| List(vec![inner]));
    a.set_typed_attribute("deep", nested(32)).and_then(|()| a.set_axis_names(&["y", "x"])).unwrap();
    assert!(matches!(refused(a.set_typed_attribute("deep", nested(33)), "32 deep"), Error::TooLarge { .. }));
    refused(a.set_typed_attribute("long", vec![0.5; 1 << 21]), "16 MiB");
    refused(a.set_axis_names(&["x"]), "each of the 2 axes");
    refused(a.set_axis_names(&["x", ""]), "1 to 1024 bytes");
    refused(a.set_axis_names(&["x", &"y".repeat(1025)]), "1 to 1024 bytes");
    assert!(a.typed_attributes().eq([("deep", &nested(32))]) && a.axis_names() == ["y", "x"]);
    a.rollback().unwrap();
    assert!(a.axis_names().is_empty());
}

#[test]
fn only_a_file_that_has_labels_requires_their_feature() {
    type Change = fn(&mut AnyArray) -> Result<(), Error>;
    let changes: [(Change, u8); 5] = [
        (|a| a.set_typed_attribute("a", "text"), 0),
        (|a| a.set_typed_attribute("a", 1), 2),
        (|a| a.set_attribute("a", "1"), 0),
        (|a| a.set_axis_names(&["x"]), 2),
        (|a| a.set_axis_names(&[]), 0),
    ];
    let (dir, path) = scratch();
    ShellArray::<u8, 1>::create(&path, [1]).unwrap();
    for (change, expected) in changes {
        let mut a = AnyArray::open(&path).unwrap();
        a.transaction(change).and_then(|()| a.close()).unwrap();
        assert_eq!(features(&path), expected);
    }
    let record = Dtype::record("", 3, [("name", 1, "S2".parse().unwrap())]).unwrap();
    ShellArray::<[u8; 3], 1>::builder().dtype(record).create(dir.path().join("b"), [1]).unwrap();
    assert_eq!(features(&dir.path().join("b")), 2);
}

#[test]
fn strings_have_numpys_spellings_and_open_as_arrays_of_their_size() {
    for (text, shown, size) in [("S5", "S5", 5), ("|S1", "S1", 1), ("U3", "U3", 12), ("<U64", "U64", 256)] {
        let dtype: Dtype = text.parse().unwrap();
        assert_eq!((dtype.to_string(), dtype.size()), (shown.to_owned(), size));
    }
    for text in ["S0", "U", ">U3", "U4611686018427387905", "S3[s]"] {
        refused(text.parse::<Dtype>(), "not a cell type");
    }
    let (_dir, path) = scratch();
    ShellArray::<[u32; 2], 1>::builder().dtype("U2".parse().unwrap()).create(&path, [1]).unwrap()[[0]] = [0x1f327, 0];
    assert_eq!(ShellArray::<[u32; 2], 1>::open(&path).unwrap()[[0]], [0x1f327, 0]);
    refused(ShellArray::<f64, 1>::open(&path), "it holds U2");
    refused(ShellArray::<[u8; 8], 1>::builder().dtype("S8".parse().unwrap()).open(&path), "as S8");
}
