//! A program at work: plain indexing with changes pending, unit tiles, and steps, each beside code written by hand.

mod common;

use std::cell::RefCell;
use std::collections::HashMap;
use std::hint::black_box;

use common::*;
use shellarray::{Edge, ShellArray, ShellGrid};

type Matrix = ShellArray<f64, 2>;

const SIDE: usize = 3500;
const SHAPE: [usize; 2] = [SIDE; 2];

fn report(work: &str, count: usize, [ours, theirs]: [f64; 2], baseline: &str) {
    let [each, other] = [ours, theirs].map(|time| duration(time / count as f64));
    println!("| {work} | {each} | {baseline}, {other} | {:.2} |", ours / theirs);
}

/// Times two ways to the same result.
fn compare<R: PartialEq>(
    work: &str,
    count: usize,
    mut ours: impl FnMut() -> R,
    baseline: &str,
    mut theirs: impl FnMut() -> R,
) {
    assert!(ours() == theirs(), "{work}: the results differ");
    report(work, count, race(9, [&mut || seconds(&mut ours), &mut || seconds(&mut theirs)]), baseline);
}

/// A row-major matrix whose width, like ours, is known only at run time.
struct Plain(Vec<f64>, usize);

#[inline(never)]
fn sum_at(get: impl Fn([usize; 2]) -> f64, at: &[[usize; 2]]) -> f64 {
    at.iter().map(|&index| get(index)).sum()
}

#[inline(never)]
fn sum_all(get: impl Fn([usize; 2]) -> f64, side: usize) -> f64 {
    let mut sum = 0.0;
    for i in 0..side {
        for j in 0..side {
            sum += get([i, j]);
        }
    }
    sum
}

#[inline(never)]
fn add_to_ours(a: &mut Matrix, at: &[[usize; 2]]) {
    at.iter().for_each(|&x| a[x] += 1.0);
}

#[inline(never)]
fn add_to_plain(v: &mut Plain, at: &[[usize; 2]]) {
    at.iter().for_each(|&[i, j]| v.0[i * v.1 + j] += 1.0);
}

fn indexing() {
    let (dir, at, side) = (scratch(), indices(SHAPE, 1 << 21), black_box(SIDE));
    let (mut a, mut v) = (filled::<Matrix, 2>(&dir.path().join("a"), SHAPE, 0), Plain(values(&whole(SHAPE)), side));
    let reads = |state: &str, a: &Matrix, v: &Plain| {
        let (ours, plain) = (|x| a[x], |[i, j]: [usize; 2]| v.0[i * v.1 + j]);
        compare(&format!("Random reads, {state}"), at.len(), || sum_at(ours, &at), "`Vec`", || sum_at(plain, &at));
        let work = format!("Two nested loops over `a[[i, j]]`, {state}");
        compare(&work, side * side, || sum_all(ours, side), "`Vec`", || sum_all(plain, side));
    };
    reads("committed", &a, &v);
    compare("`a[x] += 1.0` at random", at.len(), || add_to_ours(&mut a, &at), "`Vec`", || add_to_plain(&mut v, &at));
    reads("changes pending", &a, &v);
}

/// Where Langton's ant is after this many steps. `flip` turns a cell over, and gives what it was.
#[inline(never)]
fn ant_walk(steps: usize, mut flip: impl FnMut([i64; 2]) -> u8) -> [i64; 2] {
    let (mut at, mut way) = ([0, 0], [0, 1]);
    for _ in 0..steps {
        way = if flip(at) == 0 { [way[1], -way[0]] } else { [-way[1], way[0]] };
        at = [at[0] + way[0], at[1] + way[1]];
    }
    at
}

fn ant() {
    const STEPS: usize = 5_000_000;
    let ours = || {
        let mut g = ShellGrid::<u8, 2>::temporary().unwrap();
        let end = ant_walk(STEPS, |at| {
            let was = g.get(at);
            g.set(at, was ^ 1).unwrap();
            was
        });
        g.rollback().unwrap();
        end
    };
    let theirs = || {
        let mut map = HashMap::new();
        ant_walk(STEPS, |at| {
            let was = map.get(&at).copied().unwrap_or(0);
            map.insert(at, was ^ 1);
            was
        })
    };
    compare("Langton's ant by `get` and `set`", STEPS, ours, "`HashMap`", theirs);
}

#[inline(always)]
fn r2([i, j]: [usize; 2]) -> usize {
    let m = i.max(j);
    m * m + m + i - j
}

#[inline(never)]
fn bare_shells(side: usize) -> Vec<f64> {
    let mut cells = Vec::new();
    for m in 0..side {
        cells.extend((0..m).map(|i| value([i, m])));
        cells.extend((0..=m).rev().map(|j| value([m, j])));
    }
    cells
}

#[inline(never)]
fn bare_read(cells: &[f64], [rows, columns]: &Region<2>, out: &mut [f64]) {
    for (i, row) in rows.clone().zip(out.chunks_exact_mut(columns.len())) {
        columns.clone().zip(row).for_each(|(j, cell)| *cell = cells[r2([i, j])]);
    }
}

fn unit() {
    let (dir, side) = (scratch(), black_box(SIDE));
    let pushed = || {
        let mut a = Matrix::builder().tile([1, 1]).create(dir.path().join("a"), [0, 0]).unwrap();
        let time = seconds(|| (0..side).for_each(|_| a.push_shell(value).unwrap()));
        (a, time)
    };
    let mut ours = || {
        let (mut a, time) = pushed();
        a.rollback().unwrap();
        std::fs::remove_file(dir.path().join("a")).unwrap();
        time
    };
    let mut theirs = || {
        let mut kept = Vec::new();
        seconds(|| kept = bare_shells(side))
    };
    report("Unit tiles: `push_shell`", side, race(7, [&mut ours, &mut theirs]), "r_2 over a `Vec`");

    let (mut a, cells, at) = (pushed().0, bare_shells(side), indices(SHAPE, 1 << 21));
    for state in ["changes pending", "committed"] {
        let (ours, theirs) = (|| sum_at(|x| a[x], &at), || sum_at(|x| cells[r2(x)], &at));
        compare(&format!("Unit tiles: a cell, {state}"), at.len(), ours, "r_2 over a `Vec`", theirs);
        for (work, size) in [("a row", [1, side]), ("a column", [side, 1]), ("a window", [100, 100])] {
            let regions = places(SHAPE, size, 1000);
            let total = |read: &dyn Fn(&Region<2>, &mut [f64])| {
                let mut out = vec![0.0; size[0] * size[1]];
                regions.iter().for_each(|region| read(region, black_box(&mut out)));
                out
            };
            let ours = || total(&|region, out| a.read_into(region.clone(), out).unwrap());
            let theirs = || total(&|region, out| bare_read(&cells, region, out));
            compare(&format!("Unit tiles: {work}, {state}"), regions.len(), ours, "r_2 over a `Vec`", theirs);
        }
        a = a.reopen(&dir.path().join("a"));
    }
}

/// Extends `next`, the start of row `n` of a Cholesky factor, by what `row`, an earlier row or itself, gives.
#[inline(never)]
fn extend_row(next: &mut Vec<f64>, n: usize, row: Option<&[f64]>) {
    let i = next.len();
    let dot: f64 = next.iter().zip(row.unwrap_or(next)).map(|(a, b)| a * b).sum();
    let rest = 1.0 / (1 + n - i) as f64 + f64::from(i == n) - dot;
    next.push(row.map_or_else(|| rest.sqrt(), |row| rest / row[i]));
}

fn cholesky() {
    const POINTS: usize = 1200;
    let ours = |tile: Option<[usize; 2]>| {
        let builder = tile.map_or_else(Matrix::builder, |tile| Matrix::builder().tile(tile));
        let (mut a, mut row, mut next) = (builder.temporary([0, 0]).unwrap(), vec![0.0; POINTS], Vec::new());
        for n in 0..POINTS {
            next.clear();
            for i in 0..n {
                a.read_into([i..i + 1, 0..i + 1], &mut row[..=i]).unwrap();
                extend_row(&mut next, n, Some(&row));
            }
            extend_row(&mut next, n, None);
            a.push_shell(|[i, j]| if i == n { next[j] } else { 0.0 }).unwrap();
        }
        a.rollback().unwrap();
        next
    };
    let packed = || {
        let (mut cells, mut next) = (Vec::new(), Vec::new());
        for n in 0..POINTS {
            next.clear();
            (0..n).for_each(|i| extend_row(&mut next, n, Some(&cells[i * (i + 1) / 2..])));
            extend_row(&mut next, n, None);
            cells.extend_from_slice(&next);
        }
        next
    };
    compare("Cholesky to 1200 points, with unit tiles", 1, || ours(Some([1, 1])), "packed `Vec`", packed);
    compare("The same, with default tiles", 1, || ours(None), "packed `Vec`", packed);
}

fn steps() {
    let dir = scratch();
    let a = RefCell::new(filled::<Matrix, 2>(&dir.path().join("a"), SHAPE, 0));
    let mut plain = stencil::TwoBuffers::new(SIDE);
    a.borrow_mut().set_threads(1);
    let mut first = || {
        a.borrow_mut().commit().unwrap();
        seconds(|| stencil::five_point(&mut a.borrow_mut()))
    };
    let times = race(9, [&mut first, &mut || seconds(|| plain.five_point())]);
    plain.check(&a.borrow());
    report("The first five-point step after a commit, on one thread", 1, times, "two `Vec`s");

    let rule = |right: f64, below: f64| (right.sin() + below.cos()).exp();
    let ours = |threads: usize| {
        a.borrow_mut().set_threads(threads);
        seconds(|| a.borrow_mut().step_cells(1, Edge::Fill, |around| rule(around[[0, 1]], around[[1, 0]])).unwrap())
    };
    let plain = RefCell::new(plain);
    let bare = |threads: usize| seconds(|| plain.borrow_mut().on_threads(threads, rule));
    let [two, bare_two, one, bare_one] = race(7, [&mut || ours(2), &mut || bare(2), &mut || ours(1), &mut || bare(1)]);
    plain.borrow().check(&a.borrow());
    report("A compute-bound step on two threads", 1, [two, bare_two], "two bare threads");
    report("The same on one", 1, [one, bare_one], "a bare loop");
}

fn main() {
    println!("| Work | shellarray | Baseline | Ratio |\n|---|---|---|---|");
    run_chosen(&[("indexing", indexing), ("ant", ant), ("unit", unit), ("cholesky", cholesky), ("steps", steps)]);
}
