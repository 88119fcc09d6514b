//! What a member costs beside a lone array, and what many members cost. Linux only.

mod common;

use std::path::Path;

use common::*;
use shellarray::pairing::RosenbergStrong;
use shellarray::{ArrayRef, Edge, Group, GroupReader, Holder, ShellArray, ShellGrid};

const SIDE: usize = 4096;

fn write_band(a: &mut ShellArray<f64, 2, RosenbergStrong, impl Holder>, band: usize, cells: &[f64]) {
    a.resize([(band + 1) * 64, SIDE]).unwrap();
    a.write([band * 64..(band + 1) * 64, 0..SIDE], &cells[band * 64 * SIDE..][..64 * SIDE]).unwrap();
}

/// The member shares its file with another that grows in turn, so it lies in many extents.
fn beside_a_lone_array() {
    let (dir, cells) = (scratch(), values(&whole([SIDE; 2])));
    let (lone, group) = (dir.path().join("lone"), dir.path().join("group"));
    let mut write_lone = || {
        let _ = std::fs::remove_file(&lone);
        let mut a = ShellArray::<f64, 2>::create(&lone, [0, SIDE]).unwrap();
        seconds(|| (0..SIDE / 64).for_each(|band| write_band(&mut a, band, &cells))) + seconds(|| a.commit().unwrap())
    };
    let mut write_member = || {
        let _ = std::fs::remove_file(&group);
        let mut g = Group::create(&group).unwrap();
        g.create_array::<f64, 2>("a", [0, SIDE]).unwrap();
        g.create_array::<f64, 1>("other", [0]).unwrap();
        let band = |band: usize| {
            write_band(&mut g.array_mut("a").unwrap(), band, &cells);
            g.array_mut::<f64, 1>("other").unwrap().grow(4096).unwrap();
        };
        seconds(|| (0..SIDE / 64).for_each(band)) + seconds(|| g.commit().unwrap())
    };
    report("Append 128 MiB in bands and commit", race(15, [&mut write_member, &mut write_lone]));

    let (mut a, mut g) = (ShellArray::<f64, 2>::open(&lone).unwrap(), Group::open(&group).unwrap());
    let read = |a: &ArrayRef<f64, 2>, size: [usize; 2], count: usize| {
        let (regions, mut out) = (places([SIDE; 2], size, count), vec![0.0; size[0] * size[1]]);
        seconds(|| regions.into_iter().for_each(|region| a.read_into(region, &mut out).unwrap())) / count as f64
    };
    let pick = |a: &ArrayRef<f64, 2>| {
        let at = indices([SIDE; 2], 1 << 20);
        seconds(|| at.iter().map(|&at| a[at]).sum::<f64>()) / at.len() as f64
    };
    let member = g.array::<f64, 2>("a").unwrap();
    assert!(member.read(whole([SIDE; 2])).unwrap() == cells && a.iter().eq(&cells));
    report("One random cell", race(21, [&mut || pick(member), &mut || pick(&a)]));
    for (name, size, count) in [
        ("A 100 x 100 window", [100; 2], 2000),
        ("One row", [1, SIDE], 2000),
        ("One column", [SIDE, 1], 500),
        ("Everything", [SIDE; 2], 2),
    ] {
        report(name, race(21, [&mut || read(member, size, count), &mut || read(&a, size, count)]));
    }
    fn set_cells(a: &mut ShellArray<f64, 2, RosenbergStrong, impl Holder>) -> f64 {
        let at = indices([SIDE; 2], 1 << 20);
        seconds(|| at.iter().for_each(|&at| a[at] = 1.0)) / at.len() as f64
    }
    report(
        "Set a random cell",
        race(15, [&mut || set_cells(&mut g.array_mut("a").unwrap()), &mut || set_cells(&mut a)]),
    );
}

fn report(work: &str, [member, lone]: [f64; 2]) {
    println!(
        "{work}: a member {}, a lone array {}, ratio {:.2} (target 1.1)",
        duration(member),
        duration(lone),
        member / lone
    );
}

fn layers() {
    let mut g = Group::temporary().unwrap();
    g.create_array::<f32, 2>("heat", [2048; 2]).unwrap().fill(whole([2048; 2]), 1.0).unwrap();
    ShellGrid::<f32, 2>::builder().create_in(&mut g, "k").unwrap().fill([0..2048, 0..2048], 0.2).unwrap();
    g.set_threads(1);
    let (mut heat, others) = g.split_array::<f32, 2>("heat").unwrap();
    let (k, heat) = (others.grid::<f32, 2>("k").unwrap(), std::cell::RefCell::new(&mut heat));
    let step = |layered: bool| {
        seconds(|| {
            let stepped = heat.borrow_mut().step(1, Edge::Fill, |old, next| {
                let k = layered.then(|| k.under(next));
                for (at, row) in next.rows_mut() {
                    let [a, b, c, d] = old.rows(at, [[-1, 0], [1, 0], [0, -1], [0, 1]]);
                    let (row, k) = (&mut row[..a.len()], &k.as_ref().map_or(&[0.2; 64][..], |k| k.row(at))[..a.len()]);
                    (0..a.len()).for_each(|j| row[j] += 0.01 + k[j] * (a[j] + b[j] + c[j] + d[j] - 4.0 * row[j]));
                }
            });
            stepped.unwrap()
        })
    };
    let [layered, constant] = race(21, [&mut || step(true), &mut || step(false)]);
    println!(
        "A step that reads a second layer with changes pending: {:.2} times one with a constant",
        layered / constant
    );
}

/// A closed group of members of 100 cells.
fn many(path: &Path, count: usize) {
    let mut g = Group::create(path).unwrap();
    (0..count).for_each(|n| g.create_array::<f64, 1>(&n.to_string(), [100]).unwrap().fill([0..100], 1.0).unwrap());
    g.close().unwrap();
}

fn many_members() {
    let dir = scratch();
    for count in [1000, 10_000] {
        let path = dir.path().join(count.to_string());
        let (made, making) = with_memory(|| seconds(|| many(&path, count)));
        let (before, open) = (bytes_read(), || GroupReader::open(&path).unwrap().snapshot().unwrap());
        let (snapshot, opening) = with_memory(open);
        let (read, opened) = (bytes_read() - before, median((0..9).map(|_| seconds(open)).collect()));
        let sum = || snapshot.names().map(|name| snapshot.array::<f64, 1>(name).unwrap()[[99]]).sum::<f64>();
        let (used, using) = with_memory(|| seconds(|| assert_eq!(sum(), count as f64)));
        let [len, disk] = sizes(&path).map(|mib| figure(mib * 1.048_576));
        println!(
            "{count} small members: {len} MB long and {disk} on disk (target 64 for 1000); made in {} and {making:.0} MiB; \
             opened in {} and {opening:.1} MiB, reading {} bytes a member; each read in {} and {using:.0} MiB in all",
            duration(made),
            duration(opened),
            read / count as u64,
            duration(used),
        );
    }

    many(&dir.path().join("1"), 1);
    let mut runs = [1, 1000, 10_000].map(|count| {
        let g = Group::open(dir.path().join(count.to_string())).unwrap();
        g.names().for_each(|name| assert_eq!(g.array::<f64, 1>(name).unwrap().len(), 100));
        (g, 0.0)
    });
    // Long enough to include folds, which list every member.
    for (step, which) in (0..100).flat_map(|burst| (0..3).map(move |which| (burst, (burst + which) % 3))) {
        let (g, time) = &mut runs[which];
        let commit = |_| g.transaction(|g| g.array_mut::<f64, 1>("0")?.append(0, &[step as f64])).unwrap();
        *time += seconds(|| (0..100).for_each(commit));
    }
    let [one, thousand, more] = runs.map(|(_, time)| time);
    println!(
        "A commit of one member: {} alone, {:.2} times that among 1,000 (target 1.5), {:.2} among 10,000",
        duration(one / 1e4),
        thousand / one,
        more / one
    );
}

fn grown_in_turn() {
    let dir = scratch();
    let (path, names) = (dir.path().join("g"), Vec::from_iter((0..10).map(|n| n.to_string())));
    let mut g = Group::create(&path).unwrap();
    names.iter().for_each(|name| g.create_array::<f32, 2>(name, [0, 1000]).map(drop).unwrap());
    for step in 0..10_000 {
        g.transaction(|g| {
            names.iter().try_for_each(|name| g.array_mut::<f32, 2>(name)?.append(0, &[step as f32 + 1.0; 1000]))
        })
        .unwrap();
    }
    let tiles = |a: &ArrayRef<f32, 2>| a.stored_tiles().count() * a.tile_shape().iter().product::<usize>() * 4;
    let bytes: usize = names.iter().map(|name| tiles(g.array(name).unwrap())).sum();
    g.close().unwrap();
    println!(
        "Ten members grown in turn for 10,000 steps: {:.2} times as long as their tiles (target 1.5)",
        sizes(&path)[0] * 1048576.0 / bytes as f64
    );
}

fn copy() {
    let dir = scratch();
    let (path, copy) = (dir.path().join("g"), dir.path().join("copy"));
    let mut g = Group::create(&path).unwrap();
    for name in ["a", "b", "c", "d"] {
        g.create_array::<f64, 2>(name, [8192; 2]).unwrap().fill(whole([8192; 2]), 1.0).unwrap();
    }
    g.close().unwrap();
    let (mut memory, timed) = (0f64, |work: &mut dyn FnMut()| (seconds(work), std::fs::remove_file(&copy).unwrap()).0);
    let mut save = || GroupReader::open(&path).unwrap().snapshot().unwrap().save_as(&copy).unwrap();
    let mut plain = || {
        let mut command = std::process::Command::new("sh");
        assert!(
            command.args(["-c", "cp \"$0\" \"$1\" && sync \"$1\""]).args([&path, &copy]).status().unwrap().success()
        );
    };
    let mut ours = || {
        let (time, used) = with_memory(|| timed(&mut save));
        memory = memory.max(used);
        time
    };
    let [ours, theirs] = race(3, [&mut ours, &mut || timed(&mut plain)]);
    println!(
        "A copy of 2 GiB in four members: {:.2} times cp and sync (target 1.5), in {memory:.0} MiB",
        ours / theirs
    );
}

fn main() {
    run_chosen(&[
        ("member", beside_a_lone_array),
        ("layers", layers),
        ("many", many_members),
        ("turns", grown_in_turn),
        ("copy", copy),
    ]);
}
