//! A grid's cost in disk, memory and time, beside a dense array and a `HashMap` of cells. Linux only.

mod common;
#[path = "../examples/common/life_rule.rs"]
mod life_rule;

use std::collections::HashMap;

use common::*;
use shellarray::{Builder, ShellGrid};

const ACORN: [[i64; 2]; 7] = [[0, 1], [1, 3], [2, 0], [2, 1], [2, 4], [2, 5], [2, 6]];
const GENERATIONS: usize = 5206;
/// The diffusion rounds anything less to nothing.
const TRACE: f32 = 1e-3;

fn scattered() {
    let (dir, mut rng) = (scratch(), fastrand::Rng::with_seed(1));
    // 1448 tiles of 32 KiB on each side span 64 GiB.
    let mut tiles = std::collections::BTreeSet::from([[-724, -724], [723, 723]]);
    while tiles.len() < 1000 {
        tiles.insert([rng.i64(-724..724), rng.i64(-724..724)]);
    }
    let (path, cells) = (dir.path().join("grid"), [1.0f64; 64 * 64]);
    let mut grid = ShellGrid::<f64, 2>::create(&path).unwrap();
    let (time, memory) = with_memory(|| {
        seconds(|| {
            tiles.iter().for_each(|tile| grid.write(tile.map(|t| t * 64..t * 64 + 64), &cells).unwrap());
            grid.commit().unwrap();
        })
    });
    grid.close().unwrap();
    let grid = ShellGrid::<f64, 2>::open(&path).unwrap();
    assert_eq!(grid.cells().count(), 1000 * cells.len());
    for row in (-46_000..46_000).step_by(1000) {
        grid.read([row..row + 1, -46_000..46_000]).unwrap();
    }
    let ([len, disk], size) = (sizes(&path), 1000.0 / 32.0);
    println!(
        "1,000 scattered tiles in a file of {:.0} MiB: written and committed in {}; {:.2} times their size on disk, {:.2} in \
         memory while writing, and {:.2} in the page cache after reading them and much empty space",
        len,
        duration(time),
        disk / size,
        memory / size,
        cached(&path) / size,
    );
}

/// A row of a dense array, at each of three shifts.
#[inline(always)]
fn three(cells: &[u8], start: usize, width: usize) -> [&[u8]; 3] {
    [&cells[start..][..width - 2], &cells[start + 1..][..width - 2], &cells[start + 2..][..width - 2]]
}

fn life() {
    let on_grid = |builder: Builder<u8, 2, ShellGrid<u8, 2>>| {
        let mut grid = builder.temporary().unwrap();
        ACORN.into_iter().for_each(|at| grid.set(at, 1).unwrap());
        let time = seconds(|| (0..GENERATIONS).for_each(|_| grid.step(1, life_rule::life_rule).unwrap()));
        assert_eq!(grid.cells().count(), 633);
        (time, grid.bounds().unwrap())
    };
    let bounds = on_grid(ShellGrid::builder()).1;
    let mut dense = || {
        let [height, width] = bounds.clone().map(|range| (range.end - range.start) as usize + 6);
        let (mut old, mut new) = (vec![0u8; height * width], vec![0u8; height * width]);
        ACORN.into_iter().for_each(|[i, j]| {
            old[(i - bounds[0].start + 3) as usize * width + (j - bounds[1].start + 3) as usize] = 1
        });
        let time = seconds(|| {
            for _ in 0..GENERATIONS {
                for (i, row) in new.chunks_exact_mut(width).enumerate().take(height - 1).skip(1) {
                    let [[a, b, c], [d, own, e], [f, g, h]] = [
                        three(&old, (i - 1) * width, width),
                        three(&old, i * width, width),
                        three(&old, (i + 1) * width, width),
                    ];
                    let row = &mut row[1..width - 1];
                    for j in 0..width - 2 {
                        row[j] = u8::from((a[j] + b[j] + c[j] + d[j] + e[j] + f[j] + g[j] + h[j]) | own[j] == 3);
                    }
                }
                std::mem::swap(&mut old, &mut new);
            }
        });
        assert_eq!(old.iter().filter(|&&cell| cell == 1).count(), 633);
        time
    };
    let mut map = || {
        let (mut live, mut scores) = (ACORN.to_vec(), HashMap::<[i64; 2], u8>::new());
        let time = seconds(|| {
            for _ in 0..GENERATIONS {
                for [i, j] in live.drain(..) {
                    (0..9).for_each(|k| {
                        *scores.entry([i + k / 3 - 1, j + k % 3 - 1]).or_default() += if k == 4 { 1 } else { 2 }
                    });
                }
                live.extend(scores.drain().filter(|(_, score)| (5..=7).contains(score)).map(|(at, _)| at));
            }
        });
        assert_eq!(live.len(), 633);
        time
    };
    let tiled = |side: usize| move || on_grid(ShellGrid::builder().tile([side; 2])).0;
    let times = race(3, [&mut || on_grid(ShellGrid::builder()).0, &mut tiled(64), &mut dense, &mut map]);
    let [default, small, dense, map] = times.map(duration);
    println!(
        "acorn to generation {GENERATIONS}: grid {default}, with 64 x 64 tiles {small}; dense array {dense}; HashMap {map}"
    );
}

#[inline(always)]
fn diffuse(own: f32, [a, b, c, d]: [f32; 4]) -> f32 {
    let mean = 0.2 * (own + a + b + c + d);
    if mean < TRACE { 0.0 } else { mean }
}

fn step_blob(grid: &mut ShellGrid<f32, 2>) {
    let stepped = grid.step(1, |old, next| {
        for (at, row) in next.rows_mut() {
            let [a, b, c, d] = old.rows(at, [[-1, 0], [1, 0], [0, -1], [0, 1]]);
            let row = &mut row[..a.len()];
            (0..row.len()).for_each(|j| row[j] = diffuse(row[j], [a[j], b[j], c[j], d[j]]));
        }
    });
    stepped.unwrap();
}

fn blob() {
    let mut grid = ShellGrid::<f32, 2>::temporary().unwrap();
    grid.fill([-100..100, -100..100], 1.0).unwrap();
    let mut map: HashMap<[i64; 2], f32> = grid.cells().collect();
    let on_grid = seconds(|| (0..300).for_each(|_| step_blob(&mut grid)));
    let in_map = seconds(|| {
        for _ in 0..300 {
            let around = |[i, j]: [i64; 2]| [[i - 1, j], [i + 1, j], [i, j - 1], [i, j + 1]];
            let mut next = HashMap::with_capacity(map.len());
            for at in map.keys().flat_map(|&at| around(at).into_iter().chain([at])) {
                let get = |at: [i64; 2]| map.get(&at).copied().unwrap_or(0.0);
                next.entry(at).or_insert_with(|| diffuse(get(at), around(at).map(get)));
            }
            next.retain(|_, cell| *cell != 0.0);
            map = next;
        }
    });
    assert!(map == grid.cells().collect());
    println!(
        "a blob diffusing to {} cells in 300 steps: grid {}; HashMap {}",
        map.len(),
        duration(on_grid),
        duration(in_map)
    );
}

fn larger_than_budget() {
    let dir = scratch();
    let mut grid = ShellGrid::<f32, 2>::create(dir.path().join("grid")).unwrap();
    let ((), written) =
        with_memory(|| grid.transaction(|grid| grid.fill([-12_960..12_960, -12_960..12_960], 1.0)).unwrap());
    let step = |grid: &mut ShellGrid<f32, 2>| grid.step_cells(1, |around| 0.25 * (around[[0, 1]] + around[[1, 0]]));
    let mut allocated = 0f64;
    let (time, resident) = std::thread::scope(|scope| {
        let stepping = scope.spawn(|| with_memory(|| seconds(|| grid.transaction(step).unwrap())));
        while !stepping.is_finished() {
            allocated = allocated.max(memory("RssAnon:"));
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        stepping.join().unwrap()
    });
    assert_eq!(grid.get([0, 0]), 0.5);
    println!(
        "2.5 GiB with the default budget of 256 MiB: written in {written:.0} MiB of memory; stepped and committed in {}, with \
         {allocated:.0} MiB allocated and {resident:.0} MiB resident",
        duration(time)
    );
}

fn main() {
    run_chosen(&[("scattered", scattered), ("life", life), ("blob", blob), ("budget", larger_than_budget)]);
}
