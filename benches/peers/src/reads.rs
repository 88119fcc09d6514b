//! Reads with a warm cache.

use std::hint::black_box;

use crate::common::row_major::Memory;
use crate::common::*;
use crate::hdf5::Hdf5;
use crate::report::Row;
use crate::zarr::Zarr;
use crate::{File, Ours, SHAPE, SIDE, best_of_peers};

const WORKS: usize = 6;

/// Seconds for one cell, window, row or column, or for everything. The peers read fewer single cells.
fn measure(array: &impl Contender<2>, work: usize, fewer: usize, out: &mut Vec<f64>) -> f64 {
    match work {
        0 => {
            let cells = indices(SHAPE, 2_000_000 / fewer);
            assert_eq!(sum_cells(array, &cells[..100]), cells[..100].iter().map(|&index| value(index)).sum::<f64>());
            seconds(|| sum_cells(array, &cells)) / cells.len() as f64
        }
        1..=3 => {
            let regions = places(SHAPE, [[100, 100], [1, SIDE], [SIDE, 1]][work - 1], 4000);
            check(array, &regions[0]);
            let out = &mut Vec::new();
            seconds(|| regions.iter().for_each(|region| array.read(region, black_box(out)))) / regions.len() as f64
        }
        4 => seconds(|| array.read(&whole(SHAPE), out)),
        _ => {
            let mut new = Vec::new();
            seconds(|| array.read(&whole(SHAPE), &mut new))
        }
    }
}

fn peer<C: Contender<2>>(chunk: usize) -> [f64; WORKS] {
    let (dir, mut out) = (scratch(), values(&whole(SHAPE)));
    let array = filled::<C, 2>(&dir.path().join("peer"), SHAPE, chunk);
    std::array::from_fn(|work| race(3, [&mut || measure(&array, work, 40, &mut out)])[0])
}

pub fn all() -> Vec<Row> {
    let [cell, window, row, column, all, new] =
        best_of_peers(&[32, 64, 128, 256, 512, 1024], [&peer::<Hdf5>, &peer::<Zarr>]);
    let dir = scratch();
    let (mut ours, file) =
        (filled::<Ours, 2>(&dir.path().join("ours"), SHAPE, 0), filled::<File, 2>(&dir.path().join("file"), SHAPE, 0));
    let (mut a, mut b) = (values(&whole(SHAPE)), values(&whole(SHAPE)));
    let mut both = |ours: &Ours, work: usize| {
        race(9, [&mut || measure(ours, work, 1, &mut a), &mut || measure(&file, work, 1, &mut b)])
    };
    let [cells, windows, rows, columns, alls, news] = std::array::from_fn(|work| both(&ours, work));
    ours.set_threads(1);
    let one_thread = both(&ours, 4);

    // Reserved lopsided, so that every tile is numbered by the clipped formula.
    let path = dir.path().join("clipped");
    let mut clipped = Ours::builder().tile(ours.tile_shape()).create(&path, [4 * SIDE, 64]).unwrap();
    clipped.resize(SHAPE).and_then(|()| clipped.write(whole(SHAPE), &values(&whole(SHAPE)))).unwrap();
    let chained = both(&clipped.reopen(&path), 0);
    let (path, tall) = (dir.path().join("tall"), [4 * SIDE, SIDE / 4]);
    let (tall_ours, tall_file) =
        (filled::<Ours, 2>(&path, tall, 0), filled::<File, 2>(&dir.path().join("tall file"), tall, 0));
    let some = indices(tall, 2_000_000);
    let clipped =
        race(9, [&mut || seconds(|| sum_cells(&tall_ours, &some)), &mut || seconds(|| sum_cells(&tall_file, &some))]);

    let (some, mut a, mut b) = (indices(SHAPE, 1_000_000), vec![1.0; 1_000_000], vec![1.0; 1_000_000]);
    let [gather_alone, gather] = [1, 0].map(|threads| {
        ours.set_threads(threads);
        race(
            15,
            [&mut || seconds(|| ours.gather(&some, &mut a).unwrap()), &mut || {
                seconds(|| b.iter_mut().zip(&some).for_each(|(cell, &index)| *cell = file.get(index)))
            }],
        )
    });
    assert!(a == b && ours.storage_iter().sum::<f64>() == Memory::<f64>::cells(&file.memory).iter().sum::<f64>());
    let sum = race(
        15,
        [&mut || seconds(|| ours.storage_iter().sum::<f64>()), &mut || {
            seconds(|| Memory::<f64>::cells(&file.memory).iter().sum::<f64>())
        }],
    );
    let name = "row-major file";
    vec![
        Row::new("One random cell", cells, name, 2.5).with_peers(cell, 0.01),
        Row::new("The same, clipped (16384 x 1024)", clipped.map(|time| time / 2e6), name, 3.5),
        Row::new("The same, clipped in a chain of two boxes", chained, name, 3.5),
        Row::new("`gather` of a million cells", gather, "a loop over the file", 0.7),
        Row::new("The same, on one thread", gather_alone, "a loop over the file", None),
        Row::new("A 100 x 100 window", windows, name, 1.5).with_peers(window, 1.0 / 3.0),
        Row::new("One row", rows, name, 4.0).with_peers(row, 0.2),
        Row::new("One column", columns, name, 1.0).with_peers(column, 0.2),
        Row::new("Everything, into a buffer", alls, name, 1.5).with_peers(all, 0.5),
        Row::new("The same, on one thread", one_thread, name, None),
        Row::new("Everything, into a new Vec", news, name, None).with_peers(new, None),
        Row::new("Sum in storage order", sum, name, 1.1),
    ]
}
