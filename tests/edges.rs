//! Grids without edges: far coordinates, the length of their files, and rules that break empty space.

mod common;
#[path = "../examples/common/life_rule.rs"]
mod life_rule;

use std::path::Path;

use common::*;
use fastrand::Rng;
use shellarray::{AnySnapshot, Error, GridReader, ShellGrid};

const LIMIT: i64 = 1 << 62;

fn corners<const D: usize>() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, D>::create(&path).unwrap();
    let cells = [[LIMIT; D], [-LIMIT; D], [0; D], std::array::from_fn(|k| [LIMIT - 1, -LIMIT][k % 2])];
    (0..3).for_each(|_| g.extend(cells.into_iter().zip(1..)).unwrap());
    for x in [i64::MIN, -LIMIT - 1, LIMIT + 1, i64::MAX - 1] {
        let at = std::array::from_fn(|k| if k == D - 1 { x } else { 0 });
        assert!(matches!(refused(g.set(at, 1), "within ±2^62"), Error::TooLarge { .. }));
        refused(g.set(at, 0), "too far out");
        refused(g.tile_at_mut(at), "too far out");
        refused(g.write(at.map(|x| x..x + 1), &[1]), "too far out");
        assert_eq!(
            (g.get(at), g.read(at.map(|x| x..x + 1)).unwrap(), g.tile_at(at).is_some()),
            (0, vec![0], D == 1 && x == LIMIT + 1)
        );
    }
    refused(g.fill([(); D].map(|()| LIMIT - 1..LIMIT + 2), 1), "too far out");
    refused(g.fill([(); D].map(|()| -LIMIT..LIMIT), 1), "cannot hold that many tiles");
    refused(g.step(1, |_, _| {}), "halo of radius 1 is too far out");
    refused(g.read(g.bounds().unwrap()), "list its stored cells with cells_in");
    g.close().unwrap();
    let s = GridReader::<u8, D>::open(&path).unwrap().snapshot().unwrap();
    assert_eq!((cells.map(|at| s.get(at)), s.bounds()), ([1, 2, 3, 4], Some([(); D].map(|()| -LIMIT..LIMIT + 1))));
    assert_eq!(s.cells_in([(); D].map(|()| i64::MIN..i64::MAX)).unwrap().count(), 4);
    assert!(file_len(&path) < 1 << 20);
}

#[test]
fn the_corners_of_space_work_in_every_rank_and_what_passes_them_is_refused() {
    [corners::<1>, corners::<2>, corners::<3>, corners::<4>, corners::<5>, corners::<6>, corners::<7>, corners::<8>]
        .iter()
        .for_each(|test| test());
}

#[test]
fn a_step_works_beside_the_limit_and_is_refused_at_it() {
    for (start, shift) in [(LIMIT - 4, -1), (-LIMIT + 3, 1)] {
        let mut g = ShellGrid::<u8, 2>::temporary().unwrap();
        g.set([5, start], 1).unwrap();
        let steps = (0..9).take_while(|_| g.step_cells(1, |around| around[[0, shift]]).is_ok()).count();
        assert_eq!((steps, g.cells().collect::<Vec<_>>()), (3, vec![([5, start - 3 * shift as i64], 1)]));
    }
}

fn is_compact<const D: usize>(cells: impl Iterator<Item = [i64; D]>) {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, D>::create(&path).unwrap();
    g.extend(cells.map(|at| (at, 1))).unwrap();
    let bytes = (g.stored_tiles().count() * g.tile_shape().iter().product::<usize>()) as u64;
    g.close().unwrap();
    println!("{D} axes: {:.2} times {bytes} bytes of tiles", file_len(&path) as f64 / bytes as f64);
    assert!(bytes > 1 << 20 && file_len(&path) < bytes * 5 / 4 + (64 << 10));
}

#[test]
fn a_file_follows_its_tiles() {
    let mut rng = Rng::with_seed(1);
    is_compact((0..20_000).map(|_| [55_000_000 + rng.i64(..).rem_euclid(3000), 527_000_000 + rng.i64(0..3000)]));
    is_compact((0..100_000).map(|t| [t, t * 3 / 4]));
    is_compact((0..20_000).map(|n| [n % 3 - 1, n % 5 - 2, n % 2].map(|island| island * 30_000_000 + rng.i64(0..40))));
    is_compact((0..3000).map(|t| [t, -t, t / 2, t / 3, 2 * t, t / 7]));
}

#[test]
fn a_glider_keeps_a_file_of_one_size() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, 2>::builder().tile([64, 64]).create(&path).unwrap();
    g.write([0..3, 0..3], &[1, 1, 1, 1, 0, 0, 0, 1, 0]).unwrap();
    let (generations, reader) = (rounds(20_000, 1_000_000) as i64, GridReader::<u8, 2>::open(&path).unwrap());
    let sizes = (0..generations / 1000).map(|_| {
        g.transaction(|g| (0..1000).try_for_each(|_| g.step(1, life_rule::life_rule))).unwrap();
        assert!(reader.snapshot().unwrap().cells().eq(g.cells()));
        file_len(&path)
    });
    let sizes: Vec<_> = sizes.collect();
    assert!(sizes.iter().all(|&len| len == sizes[0] && len < 64 << 10), "{sizes:?}");
    assert_eq!(g.bounds(), Some([(); 2].map(|()| -generations / 4..3 - generations / 4)));
}

#[test]
fn clearing_frees_every_small_tile_of_a_page() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, 2>::builder().tile([4, 4]).create(&path).unwrap();
    for round in 0..40 {
        g.extend((0..200).map(|n| ([round * 4, n / 2 * 4], (1 - n % 2) as u8))).unwrap();
        g.clear([0..i64::MAX, 0..i64::MAX]).unwrap();
    }
    g.close().unwrap();
    assert!(file_len(&path) <= 6 * 4096);
}

#[test]
fn tiles_are_numbered_shell_by_shell_and_alike_on_any_threads() {
    let run = |threads: usize| {
        let mut g = ShellGrid::<u8, 2>::builder().tile([64, 64]).threads(threads).temporary().unwrap();
        g.fill([-640..-448, 6400..6592], 1).unwrap();
        let first = g.stored_tiles().map(|tile| tile.origin()).map(|[i, j]| [i / 64 + 10, j / 64 - 100]);
        assert!(first.eq([[0, 0], [0, 1], [1, 1], [1, 0], [0, 2], [1, 2], [2, 2], [2, 1], [2, 0]]));
        let mut rng = Rng::with_seed(1);
        g.extend((0..700).map(|_| ([rng.i64(0..4000), rng.i64(0..4000)], 1))).unwrap();
        (0..3).for_each(|_| {
            g.step(40, |old, next| next.rows_mut().for_each(|(at, row)| row.copy_from_slice(old.row(at, [40, -25]))))
                .unwrap()
        });
        g.stored_tiles().map(|tile| tile.origin()).collect::<Vec<_>>()
    };
    assert_eq!(run(1), run(2));
}

#[test]
fn a_rule_that_does_not_keep_empty_space_empty_is_refused_with_any_tile() {
    for side in [1, 4, 16, 64] {
        let mut g = ShellGrid::<f32, 2>::builder().tile([side; 2]).temporary().unwrap();
        refused(g.step_cells(1, |around| around[[0, 0]] + 0.1), "does not keep empty space empty");
        g.set([0, 0], 1.0).unwrap();
        let source = |at: [i64; 2]| if at == [3, 3] { 2.0 } else { 0.0 };
        refused(g.step_cells(1, |around| around[[0, 0]] + 0.1), "does not keep empty space empty");
        refused(g.step_cells(1, |around| -0.5 * around[[0, 0]]), "-0.0");
        refused(g.step_cells(3, |around| around[[0, 0]] + source(around.position())), "at [3, 3]");
        refused(g.step(3, |_, next| next.indexed_iter_mut().for_each(|(at, cell)| *cell += source(at))), "step_over");
        refused(g.step_cells_over([0..9, 0..9], 0, |_| 1.0), "must lie in the step's region");
        refused(g.step_cells_over([0..3, 0..9], 3, |around| source(around.position())), "at [3, 3]");
        refused(g.step(0, |_, next| next.as_slice_mut().unwrap().fill(1.0)), "does not keep empty space empty");
        refused(g.step_over([0..1 << 40, 0..1], 0, |_, _| {}), "too large");
        assert!(g.cells().eq([([0, 0], 1.0)]));

        for _ in 0..2 {
            g.step_cells_over([3..4, 3..4], 1, |around| around[[-1, 0]] + source(around.position())).unwrap();
        }
        let mut cells: Vec<_> = g.cells().collect();
        cells.sort_by_key(|&(at, _)| at);
        assert_eq!(cells, [([2, 0], 1.0), ([3, 3], 2.0), ([4, 3], 2.0)]);
    }
}

#[test]
fn a_copy_gives_an_old_grid_an_index_unless_it_has_whole_shells() {
    let (dir, path) = scratch();
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/grid.shell"), &path).unwrap();
    let whole = dir.path().join("whole");
    ShellGrid::<i16, 2>::builder().whole_shells(true).create(&whole).unwrap().set([40, 90], -50).unwrap();
    for (path, is_indexed) in [(path, true), (whole, false)] {
        let (mut old, copy) = (ShellGrid::<i16, 2>::open(&path).unwrap(), path.with_extension("copy"));
        old.transaction(|old| old.step_cells(1, |around| around[[1, 0]])).unwrap();
        assert_eq!(refused(old.set([1 << 40; 2], 1), "can reach about").to_string().contains("a copy"), is_indexed);
        AnySnapshot::open(&path).unwrap().save_as(&copy).unwrap();
        let mut new = ShellGrid::<i16, 2>::open(&copy).unwrap();
        assert!(new.get([39, 90]) == -50 && new.cells().eq(old.cells()));
        assert_eq!(new.set([1 << 40; 2], 1).is_ok(), is_indexed);
    }
}

/// A reader keeps hints from one snapshot to the next, which none of this may spoil.
#[test]
fn snapshots_keep_their_own_tiles_while_numbers_are_used_again() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, 1>::builder().tile([4096]).create(&path).unwrap();
    let (reader, mut snapshots) = (GridReader::<u8, 1>::open(&path).unwrap(), Vec::new());
    let cells = |round: i64| (0..round % 7 * 150).map(move |n| ([(round * 100 + n) << 20], round as u8));
    for round in 1..30 {
        g.clear([i64::MIN..i64::MAX]).and_then(|()| g.extend(cells(round + 50))).and_then(|()| g.rollback()).unwrap();
        assert!(cells(round - 1).all(|(at, cell)| g.get(at) == cell));
        g.transaction(|g| g.clear([i64::MIN..i64::MAX]).and_then(|()| g.extend(cells(round)))).unwrap();
        snapshots.push((round, reader.snapshot().unwrap()));
        snapshots.retain(|(then, _)| round - then < 3);
        for (then, snapshot) in &snapshots {
            let again = reader.snapshot_at(snapshot.token()).unwrap();
            assert!(cells(*then).all(|(at, cell)| snapshot.get(at) == cell && again.get(at) == cell));
            assert!(cells(then + 1).all(|(at, cell)| snapshot.get(at) != cell));
        }
    }
    assert!(file_len(&path) < 900 * 4096 * 5 / 4);
}
