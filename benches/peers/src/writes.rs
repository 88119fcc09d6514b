//! Growth, and writes with their commits.

use std::os::unix::fs::FileExt;

use crate::common::row_major::RowMajor;
use crate::common::*;
use crate::hdf5::Hdf5;
use crate::report::Row;
use crate::zarr::Zarr;
use crate::{File, Ours, SHAPE, SIDE, best_of_peers};

/// A new folder, once the removal of earlier ones has reached the disk.
pub fn quiet_folder() -> tempfile::TempDir {
    let dir = scratch();
    rustix::fs::syncfs(std::fs::File::open(dir.path()).unwrap()).unwrap();
    dir
}

/// The seconds in all, and those of the slowest step.
fn grow<C: Contender<2>>(growth: &Growth<2>, chunk: usize) -> [f64; 2] {
    let dir = quiet_folder();
    let (array, total, slowest) = growth.run::<C>(&dir.path().join("a"), chunk);
    check(&array.reopen(&dir.path().join("a")), &whole(SHAPE));
    [total, slowest]
}

pub fn growth() -> Vec<Row> {
    let growth = &Growth::new([1, 1], SHAPE, SIDE - 1);
    let [peers, _] = best_of_peers(
        &[32, 64, 128, 256],
        [&|chunk| grow::<Hdf5>(growth, chunk), &|chunk| grow::<Zarr>(growth, chunk)],
    );
    let laps: Vec<_> =
        (0..9).map(|_| [grow::<Ours>(growth, 0), grow::<RowMajor<Vec<f64>, f64, 2>>(growth, 0)]).collect();
    let [total, slowest] = [0, 1].map(|what| [0, 1].map(|who| median(laps.iter().map(|lap| lap[who][what]).collect())));
    vec![
        Row::new("Grow from 1 x 1, then commit", [total[0], grow::<File>(growth, 0)[0]], "row-major file", 0.02)
            .with_peers(peers, 0.2),
        Row::new("The same", total, "doubling `Vec`", 1.0),
        Row::new("Its slowest step", slowest, "doubling `Vec`", 0.1),
    ]
}

fn write_new<C: Contender<2>>(cells: &[f64], chunk: usize) -> f64 {
    let dir = quiet_folder();
    let mut array = C::create(&dir.path().join("a"), SHAPE, chunk);
    let time = seconds(|| (array.write(&whole(SHAPE), cells), array.commit()));
    check(&array.reopen(&dir.path().join("a")), &whole(SHAPE));
    time
}

pub fn bulk() -> Vec<Row> {
    let cells = &values(&whole(SHAPE));
    let [peers] = best_of_peers(
        &[64, 256, 1024],
        [&|chunk| race(5, [&mut || write_new::<Hdf5>(cells, chunk)]), &|chunk| {
            race(5, [&mut || write_new::<Zarr>(cells, chunk)])
        }],
    );
    let plain = |file: &std::fs::File, cells: &[f64], offset: u64| {
        seconds(|| file.write_all_at(bytemuck::cast_slice(cells), offset).and_then(|()| file.sync_data()).unwrap())
    };
    let mut plain_new = || {
        let dir = quiet_folder();
        plain(&std::fs::File::create(dir.path().join("plain")).unwrap(), cells, 0)
    };
    let new = race(11, [&mut || write_new::<Ours>(cells, 0), &mut plain_new]);

    let dir = quiet_folder();
    let mut ours = filled::<Ours, 2>(&dir.path().join("ours"), SHAPE, 0);
    let [again, again_new] =
        race(11, [&mut || seconds(|| ours.transaction(|a| a.write(whole(SHAPE), cells)).unwrap()), &mut plain_new]);
    let name = "`write` and `fdatasync`";
    vec![
        Row::new("Write new data and commit", new, name, 1.5).with_peers(peers, 1.0),
        Row::new("Overwrite everything and commit", [again, again_new], name, 2.5),
    ]
}
