//! Regions and tiles as ndarray's types.

mod common;

use common::refused;
use ndarray::{Array, Array2, Axis, concatenate, s};
use shellarray::{ShellArray, ShellGrid};

fn sample() -> Array2<i32> {
    Array::from_shape_fn((13, 10), |(i, j)| (i * 100 + j) as i32 + 1)
}

#[test]
fn any_view_is_written_and_appended() {
    let source = sample();
    let column = source.column(3).insert_axis(Axis(1));
    let broadcast = column.broadcast((13, 4)).unwrap();
    for view in [source.view(), source.t(), source.slice(s![..;-2, 1..;3]), broadcast] {
        let (rows, columns) = view.dim();
        let mut a = ShellArray::<i32, 2>::builder().tile([4, 2]).temporary([rows, columns]).unwrap();
        a.write_array([0..rows, 0..columns], &view).unwrap();
        a.append_array(1, &view).unwrap();
        assert_eq!(a.read_array([0..rows, 0..2 * columns]).unwrap(), concatenate![Axis(1), view, view]);
        refused(a.append_array(0, &view), "the other axes differ");
        refused(a.write_array([0..1, 0..1], &view), "the view has shape");

        let mut g = ShellGrid::<i32, 2>::builder().tile([4, 2]).temporary().unwrap();
        let region = || [-3..rows as i64 - 3, -5..columns as i64 - 5];
        g.write_array(region(), &view).unwrap();
        assert_eq!(g.read_array(region()).unwrap(), view);
    }
}

#[test]
fn strided_reads_and_tile_views_match_slicing() {
    let mut a = ShellArray::<i32, 2>::builder().tile([4, 8]).temporary([0, 10]).unwrap();
    a.append_array(0, &sample()).unwrap();
    assert_eq!(a.read_array_strided([1..13, 2..10], [5, 3]).unwrap(), sample().slice(s![1..;5, 2..;3]));
    let corner = a.tile_at([12, 9]).unwrap().view();
    assert_eq!(corner, sample().slice(s![12.., 8..]));
    assert!(std::ptr::eq(&corner[[0, 1]], &a[[12, 9]]), "the view is no copy");
    a.tile_at_mut([12, 9]).unwrap().view_mut().fill(-1);
    assert_eq!(a.read([12..13, 7..10]).unwrap(), [1208, -1, -1]);
}

#[test]
fn one_slice_is_appended_without_its_axis_and_another_rank_is_an_error() {
    let mut a = ShellArray::<i32, 2>::temporary([0, 2]).unwrap();
    a.append_array(0, &ndarray::arr1(&[1, 2])).and_then(|()| a.append_array(1, &ndarray::arr1(&[3]))).unwrap();
    assert_eq!(a.row(0).unwrap(), [1, 2, 3]);
    let error = a.append_array(0, &ndarray::Array3::zeros((1, 1, 3))).unwrap_err();
    assert!(error.to_string().contains("does not have 2 axes"));
}
