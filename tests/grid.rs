//! Grids against a map of cells, their limits, and passes on several threads.

mod common;

use std::array;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use common::{disk_use, file_len, points, refused, rounds, scratch};
use fastrand::Rng;
use shellarray::{Error, GridReader, GridRef, ShellArray, ShellGrid};

const FILL: u16 = 7;

fn region<const D: usize>(rng: &mut Rng, places: &[[i64; D]]) -> [Range<i64>; D] {
    let span = [4000, 60, 14][D - 1];
    rng.choice(places).unwrap().map(|x| x + rng.i64(-span..span)).map(|start| start..start + rng.i64(0..span))
}

fn check<const D: usize>(g: &GridRef<u16, D>, model: &BTreeMap<[i64; D], u16>, rng: &mut Rng, places: &[[i64; D]]) {
    assert!(g.cells().collect::<BTreeMap<_, _>>() == *model);
    let span = |k: usize| model.keys().map(|at| at[k]).min().unwrap()..model.keys().map(|at| at[k] + 1).max().unwrap();
    assert_eq!(g.bounds(), (!model.is_empty()).then(|| array::from_fn(span)));
    let wide = region(rng, places).map(|range| if rng.u8(..3) == 0 { i64::MIN..range.end } else { range });
    let inside = g.cells().filter(|(at, _)| (0..D).all(|k| wide[k].contains(&at[k])));
    assert!(g.cells_in(wide.clone()).unwrap().eq(inside));
    let region = region::<D>(rng, places);
    let (positions, value) = (points(&region), |at: &[i64; D]| *model.get(at).unwrap_or(&FILL));
    let mut gathered = vec![0; positions.len()];
    g.gather(&positions, &mut gathered).unwrap();
    assert!(gathered.iter().copied().eq(positions.iter().map(value)));
    assert!(g.read(region.clone()).unwrap() == gathered);
    let sampled = positions.iter().filter(|at| (0..D).all(|k| (at[k] - region[k].start) % 3 == 0));
    assert!(g.read_strided(region.clone(), [3; D]).unwrap().into_iter().eq(sampled.map(value)));
}

fn run<const D: usize>(seed: u64) {
    let (rng, (_dir, path)) = (&mut Rng::with_seed(seed), scratch());
    let builder = ShellGrid::<u16, D>::builder().fill(FILL).write_budget(rng.choice([0, 1 << 30]).unwrap());
    let is_paged = rng.bool();
    let builder = builder.tile(array::from_fn(|k| 1 << if is_paged { (11 + k) / D } else { rng.usize(..=14 / D) }));
    // One grid in four folds its coordinates, and so must stay near the origin.
    let (builder, far) =
        (builder.whole_shells(seed.is_multiple_of(4)), if seed.is_multiple_of(4) { 0 } else { (1 << 62) - 10_000 });
    let places = &[[0; D], array::from_fn(|_| rng.choice([-far, far, far >> 30]).unwrap())];
    let (mut g, mut model, mut committed) = (builder.clone().create(&path).unwrap(), BTreeMap::new(), BTreeMap::new());
    let reader = GridReader::<u16, D>::open(&path).unwrap();
    for _ in 0..50 {
        let (region, value) = (region::<D>(rng, places), rng.u16(6..9));
        let positions = points(&region);
        match rng.u8(..14) {
            0 | 1 => {
                let at = region.map(|range| range.end);
                g.set(at, value).unwrap();
                model.insert(at, value);
            }
            2 => {
                let cells: Vec<_> = positions.iter().map(|_| if rng.u8(..) == 0 { 1 } else { FILL }).collect();
                g.write(region, &cells).unwrap();
                model.extend(positions.into_iter().zip(cells));
            }
            3 => {
                g.fill(region, value).unwrap();
                model.extend(positions.into_iter().map(|at| (at, value)));
            }
            4 => {
                let region = region.map(|range| if rng.bool() { i64::MIN..i64::MAX } else { range });
                model.retain(|at, _| (0..D).any(|k| !region[k].contains(&at[k])));
                g.clear(region).unwrap();
            }
            5 => {
                g.par_update(|mut tile| tile.iter_mut().filter(|cell| **cell == 8).for_each(|cell| *cell = FILL))
                    .unwrap();
                g.trim().unwrap();
                model.retain(|_, cell| *cell != 8);
                assert!(g.stored_tiles().all(|tile| tile.iter().any(|&cell| cell != FILL)));
            }
            10 => {
                let cells: Vec<_> =
                    positions.iter().step_by(positions.len() / 40 + 1).map(|&at| (at, rng.u16(6..9))).collect();
                g.extend(cells.iter().copied()).unwrap();
                model.extend(cells);
            }
            11 | 12 => {
                for &at in positions.iter().step_by(positions.len() / 40 + 1) {
                    g[at] ^= 1;
                    *model.entry(at).or_insert(FILL) ^= 1;
                }
            }
            13 => {
                let at = region.map(|range| range.start);
                let mut tile = g.tile_at_mut(at).unwrap();
                let origin = tile.origin();
                tile[[0; D]] = 1;
                model.insert(origin, 1);
                assert_eq!(g.tile_at(at).map(|tile| (tile.origin(), tile[[0; D]])), Some((origin, 1)));
            }
            6 => {
                g.rollback().unwrap();
                model = committed.clone();
            }
            reopen => {
                g.commit().unwrap();
                if reopen == 7 {
                    drop(g);
                    g = builder.clone().open(&path).unwrap();
                }
                committed = model.clone();
                check(&reader.snapshot().unwrap(), &committed, rng, places);
            }
        }
        model.retain(|_, cell| *cell != FILL);
        check(&g, &model, rng, places);
    }
}

#[test]
fn a_grid_behaves_like_a_map_of_cells() {
    for seed in 0..rounds(12, 300) {
        println!("seed {seed}");
        run::<1>(seed);
        run::<2>(seed);
        run::<3>(seed);
    }
}

#[test]
fn a_folded_grid_reads_far_coordinates_as_fill_and_refuses_to_write_them() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, 2>::builder().whole_shells(true).create(&path).unwrap();
    g.set([-5, 1_000], 1).unwrap();
    let len = file_len(&path);
    for at in [[i64::MIN, 0], [0, i64::MAX], [i64::MAX; 2], [i64::MIN; 2], [1 << 40; 2], [-100_000_000; 2]] {
        assert!(matches!(refused(g.set(at, 1), "can reach about ±"), Error::TooLarge { .. }));
        let region = at.map(|x| x.min(i64::MAX - 2)..x.min(i64::MAX - 2) + 2);
        refused(g.write(region.clone(), &[1; 4]), "too far out");
        refused(g.fill(region.clone(), 1), "too far out");
        assert_eq!((g.get(at), g.read(region).unwrap()), (0, vec![0; 4]));
    }
    refused(g.read([i64::MIN..i64::MAX, 0..9]), "too large for memory");
    refused(g.fill([i64::MIN..i64::MAX, 0..9], 1), "too far out");
    assert_eq!(g.read_strided([i64::MIN..i64::MAX, 0..1], [1 << 62, 1]).unwrap(), [0; 4]);
    assert_eq!(file_len(&path), len);
    g.set([3, 3], 2).unwrap();
    g.commit().unwrap();
    assert_eq!(g.cells().collect::<Vec<_>>(), [([3, 3], 2), ([-5, 1_000], 1)]);
}

#[test]
fn scattered_tiles_cost_little_more_than_themselves() {
    let ((_dir, path), mut rng) = (scratch(), Rng::with_seed(1));
    let mut g = ShellGrid::<f64, 2>::create(&path).unwrap();
    for _ in 0..1000 {
        g.set([rng.i64(-46_400..46_400), rng.i64(-46_400..46_400)], 1.0).unwrap();
    }
    g.commit().unwrap();
    let (stored, disk) = (g.stored_tiles().count() as u64, disk_use(&path));
    assert!(file_len(&path) <= stored * (48 << 10) && disk <= stored * (48 << 10), "{stored} tiles take {disk} bytes");

    g.read([0..3000, 0..3000]).unwrap();
    g.set([9, 9], 0.0).unwrap();
    g.commit().unwrap();
    assert_eq!((g.stored_tiles().count() as u64, disk_use(&path)), (stored, disk));

    g.par_update(|mut tile| tile.iter_mut().for_each(|cell| *cell = 0.0)).unwrap();
    assert_eq!(g.trim().unwrap(), stored * (32 << 10));
    g.close().unwrap();
    assert!(disk_use(&path) < 64 << 10, "{}", disk_use(&path));
}

#[test]
fn the_thread_count_is_obeyed_and_does_not_change_a_sum() {
    let mut a = ShellArray::<f32, 2>::temporary([500, 500]).unwrap();
    a.par_update(|mut tile| tile.indexed_iter_mut().for_each(|([i, j], cell)| *cell = 1.0 / (1 + i * j) as f32))
        .unwrap();
    let mut sums = HashSet::new();
    for threads in 1..=4 {
        a.set_threads(threads);
        sums.insert(a.par_reduce(|tile| tile.iter().sum::<f32>(), |a, b| a + b).unwrap().to_bits());
        // Each thread's first tile waits for all the others, so this ends only with enough threads.
        let (seen, barrier) = (Mutex::new(HashSet::new()), std::sync::Barrier::new(threads));
        a.par_for_each(|_| {
            if seen.lock().unwrap().insert(std::thread::current().id()) {
                barrier.wait();
            }
        });
        assert_eq!(seen.into_inner().unwrap().len(), threads);
    }
    assert_eq!(sums.len(), 1);
}

#[test]
fn a_panic_in_a_pass_or_a_step_commits_nothing() {
    type Pass = fn(&mut ShellGrid<u8, 2>) -> Result<(), Error>;
    let passes: [Pass; 2] = [
        |g| g.par_update(|mut tile| tile[[0, 0]] = if tile.origin() == [896, 896] { panic!("stop") } else { 2 }),
        |g| g.step_cells(0, |cell| if cell.position() == [2000, 900] { panic!("stop") } else { 2 }),
    ];
    for pass in passes {
        let (_dir, path) = scratch();
        let mut g = ShellGrid::<u8, 2>::builder().threads(2).write_budget(0).create(&path).unwrap();
        g.fill([0..2048, 0..2048], 1).unwrap();
        g.commit().unwrap();
        assert_eq!(catch_unwind(AssertUnwindSafe(|| pass(&mut g))).unwrap_err().downcast_ref(), Some(&"stop"));
        refused(g.commit(), "rollback is needed");
        drop(g);
        assert!(ShellGrid::<u8, 2>::open(&path).unwrap().cells().all(|(_, cell)| cell == 1));
    }
}
