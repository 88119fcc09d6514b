//! Appending keeps what the numbers mean. `python/test_zarr_meaning.py` checks the same through Xarray.

mod common;

use bytemuck::Pod;
use common::*;
use shellarray::formats::{AnyArray, Import};
use shellarray::{Error, ShellArray};

/// The cells that `new` becomes when it is appended to an array of one. Labels are `key=value`, with `;` between.
fn appended<T: Pod>(own: &str, theirs: &str, new: &[T]) -> Result<Vec<T>, Error> {
    let (dir, path) = scratch();
    let source = dir.path().join("source");
    for (path, labels, cells) in [(&path, own, &new[..1]), (&source, theirs, new)] {
        let labels: Vec<_> = labels.split(';').filter_map(|label| label.split_once('=')).collect();
        let builder = labels
            .iter()
            .filter(|(key, _)| *key == "dtype")
            .fold(ShellArray::<T, 1>::builder(), |builder, (_, name)| builder.dtype(name.parse().unwrap()));
        let mut a = builder.create(path, [0])?;
        a.append(0, cells)?;
        labels.iter().try_for_each(|(key, value)| a.set_attribute(key, value))?;
    }
    let mut array = AnyArray::open(&path)?;
    let outcome = Import::new(&source).append(&mut array, 0);
    array.close()?;
    let a = ShellArray::<T, 1>::open(&path)?;
    assert_eq!(a.len(), 1 + if outcome.is_ok() { new.len() } else { 0 });
    outcome.and_then(|()| a.read([1..a.len()]))
}

#[test]
fn times_are_converted_exactly_or_refused() {
    let (days, hours) = ("units=days since 2020-01-01", "units=hours since 2021-06-01 00:00:00");
    assert_eq!(appended(days, hours, &[0i64, 48]).unwrap(), [517, 519]);
    assert_eq!(appended(hours, days, &[517i32]).unwrap(), [0]);
    assert_eq!(appended(days, hours, &[0.0f64, 6.0]).unwrap(), [517.0, 517.25]);
    refused(appended(days, hours, &[0i64, 6]), "its value 6 has no exact equal");
    refused(appended(days, hours, &[1.0f32]), "\"hours since 2021-06-01 00:00:00\", but");
    refused(appended(days, hours, &[24u8]), "no exact equal");
    refused(appended(days, &format!("{days};calendar=noleap"), &[1i64]), "calendar \"noleap\"");
    refused(appended("", days, &[1i64]), "no units, scale or mask");
    assert_eq!(appended("units=minutes", "units=days", &[2i64]).unwrap(), [2880]);
    assert_eq!(appended("dtype=M8[ms]", "dtype=M8[s]", &[3, i64::MIN]).unwrap(), [3000, i64::MIN]);
    refused(appended("dtype=M8[s]", "dtype=M8[ms]", &[1500i64]), "no exact equal");
}

#[test]
fn packed_values_keep_their_meaning() {
    let own = "scale_factor=0.1;add_offset=270;_FillValue=-9999;units=K";
    assert_eq!(
        appended(own, "scale_factor=0.2;add_offset=300;_FillValue=-1;units=K", &[0i16, 5, -1]).unwrap(),
        [300, 310, -9999]
    );
    assert_eq!(appended(own, own, &[7i16, -9999]).unwrap(), [7, -9999]);
    refused(appended(own, "scale_factor=0.01;add_offset=270", &[5i16]), "no exact equal");
    refused(appended(own, "scale_factor=0.1;add_offset=270", &[-9999i16]), "would become a gap");
    refused(appended(own, "scale_factor=0.1;add_offset=270;units=degC", &[1i16]), "--raw");
    refused(appended(own, "", &[1i16]), "--raw");
    refused(appended("units=K", "_FillValue=-1", &[-1i16]), "has no mask");
    refused(appended("units=K", "_Unsigned=true", &[-1i8]), "_Unsigned");
    assert!(appended("units=K", "missing_value=1e20", &[1e20f32]).unwrap()[0].is_nan());
    assert_eq!(appended("_FillValue=-9999", "_FillValue=1e20", &[1e20f64, 0.1]).unwrap(), [-9999.0, 0.1]);
    assert_eq!(appended("units=mm;_FillValue=-1", "", &[-1i16, 4]).unwrap(), [-1, 4]);
}

#[test]
fn axes_are_matched_by_name_and_a_new_array_takes_the_labels() {
    let (dir, path) = scratch();
    let source = |name: &str, axes: [&str; 3], shape: [usize; 3]| {
        let mut a = ShellArray::<u8, 3>::create(dir.path().join(name), shape).unwrap();
        a.write(whole(shape), &[0, 1, 2, 3, 4, 5]).and_then(|()| a.set_axis_names(&axes)).unwrap();
        a.set_typed_attribute("scale_factor", 0.5).and_then(|()| a.close()).unwrap();
        Import::new(dir.path().join(name))
    };
    Import::empty("u8".parse().unwrap(), &[0, 2, 3]).create(&path).unwrap();
    let mut array = AnyArray::open(&path).unwrap();
    source("a", ["t", "y", "x"], [1, 2, 3]).append(&mut array, 0).unwrap();
    source("b", ["x", "t", "y"], [3, 1, 2]).append(&mut array, 0).unwrap();
    refused(source("c", ["t", "y", "z"], [1, 2, 3]).append(&mut array, 0), "its axes are \"t\", \"y\", \"z\"");
    source("d", ["t", "y", "z"], [1, 2, 3]).raw(true).append(&mut array, 0).unwrap();
    Import::from_reader(&npy("'|u1'", true, "(2, 3)", &[0, 1, 2, 3, 4, 5])[..]).append(&mut array, 0).unwrap();
    array.close().unwrap();
    let a = ShellArray::<u8, 3>::open(&path).unwrap();
    assert_eq!(a.read(whole([4, 2, 3])).unwrap(), [[0, 1, 2, 3, 4, 5], [0, 2, 4, 1, 3, 5]].concat().repeat(2));
    assert_eq!((a.attribute("scale_factor"), a.attribute("dimension_names")), (Some("0.5"), Some(r#"["t","y","x"]"#)));
}
