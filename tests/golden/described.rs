//! The independent reader beside the crate, on files that are written now.

use std::fs;

use bytemuck::bytes_of;
use shellarray::{GroupReader, Reader, ShellArray, ShellGrid};

use crate::common::*;
use crate::{FILL, group_contents, pairs, reader};

#[test]
fn the_description_reads_an_index_of_several_spans() {
    for side in [1, 8, 64] {
        let (_dir, path) = scratch();
        let mut g = ShellGrid::<u8, 2>::builder().tile([side; 2]).create(&path).unwrap();
        g.extend((0..if side == 1 { 5000 } else { 600 }).map(|n| ([n << 40, -n], 1))).unwrap();
        g.clear([0..9 << 40, -99..99]).unwrap();
        let cells = g.cells().map(|(at, cell)| (at.to_vec(), vec![cell])).collect();
        g.close().unwrap();
        assert!(reader::read(&fs::read(&path).unwrap(), &[]).cells == cells);
    }
}

/// Every commit of a run that has ranges, whole pages, released ones, spills, and folds beside snapshots.
#[test]
fn the_description_reads_a_live_log_at_every_commit() {
    let (_dir, path) = scratch();
    let builder = ShellArray::<u32, 2>::builder().fill(FILL).tile([32, 64]).write_budget(20 << 13);
    let (mut a, mut rng) = (builder.create(&path, [200, 200]).unwrap(), fastrand::Rng::with_seed(1));
    let (reader, mut snapshots, mut folds) = (Reader::<u32, 2>::open(&path).unwrap(), Vec::new(), 0);
    for step in 0..60 {
        for _ in 0..3 {
            let (side, value) = (rng.choice([1, 10, 200]).unwrap(), rng.choice([FILL, step]).unwrap());
            a.fill([(); 2].map(|()| rng.usize(..200)).map(|start| start..200.min(start + side)), value).unwrap();
        }
        // Releasing this much brings on a fold.
        a.resize([if step % 10 == 8 { 2000 } else { 200 }, 200])
            .and_then(|()| a.fill([200..a.shape()[0], 0..200], 1))
            .unwrap();
        let before = a.log_bytes();
        a.set_attribute("step", step.to_string()).and_then(|()| a.commit()).unwrap();
        folds += u32::from(a.log_bytes() < before);
        snapshots.push(reader.snapshot().unwrap());
        snapshots.retain(|_| rng.u8(..4) > 0);

        let found = reader::read(&fs::read(&path).unwrap(), &fs::read(log_of(&path)).unwrap_or_default());
        let cells = a.indexed_iter().filter(|&(_, &cell)| cell != FILL);
        let cells = cells.map(|(index, cell)| (index.map(|i| i as i64).to_vec(), bytes_of(cell).to_vec()));
        assert!(found.cells.into_iter().eq(cells) && found.attributes == pairs(a.attributes()), "step {step}");
    }
    assert!(folds >= 3, "{folds}");
}

#[test]
fn the_description_reads_a_group_at_every_commit_and_at_rest() {
    let (_dir, path) = scratch();
    let (mut g, mut snapshots) = (group_steps::open(&path), Vec::new());
    let check = || {
        let found = reader::read_group(&fs::read(&path).unwrap(), &fs::read(log_of(&path)).unwrap_or_default());
        assert!(found == group_contents(&path));
    };
    for step in 1..25 {
        group_steps::commit(&mut g, step);
        snapshots.push(GroupReader::open(&path).unwrap().snapshot().unwrap());
        snapshots.retain(|snapshot| group_steps::check(snapshot) + step % 4 > step);
        check();
        if step % 5 == 0 {
            // Removing this much brings on a fold.
            g.transaction(|g| g.create_array::<u8, 1>("ballast", [2 << 20]).map(drop)).unwrap();
            g.transaction(|g| g.remove("ballast")).unwrap();
            check();
        }
    }
    drop((snapshots, g));
    assert!(!log_of(&path).exists());
    check();
}
