//! The examples, stopped and resumed.

mod common;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use common::*;
use shellarray::{GridReader, GroupReader, Reader};

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Starts a run, and kills it once `far_enough` holds.
fn kill(command: &mut Command, far_enough: impl Fn() -> bool) {
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    while !far_enough() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
}

fn life(path: &Path, pattern: impl AsRef<std::ffi::OsStr>, generations: u64) -> Command {
    let mut command = example("life");
    command.arg(path).arg("--pattern").arg(pattern).args(["--generations", &generations.to_string()]);
    command
}

fn survives_kills(pattern: &str, generations: u64, population: u64) {
    let (_dir, path) = scratch();
    let stored =
        || GridReader::<u8, 2>::open(&path).ok()?.snapshot().ok()?.attribute("generation")?.parse::<u64>().ok();
    for fifth in 0..5 {
        kill(&mut life(&path, pattern, generations), || stored().is_some_and(|now| now >= generations * fifth / 5));
    }
    let text = output(&mut life(&path, pattern, generations));
    assert_eq!(text.lines().last().unwrap(), format!("generation {generations}, population {population}"));
}

#[test]
fn small_life_patterns_reach_their_published_populations_through_kills() {
    survives_kills("diehard", 130, 0);
    survives_kills("r-pentomino", 1103, 116);
}

#[test]
#[ignore = "long: run with --release"]
fn large_life_patterns_reach_their_published_populations_through_kills() {
    survives_kills("acorn", 5206, 633);
    survives_kills("rabbits", 17331, 1744);
}

#[test]
fn life_reads_pattern_files_and_names_a_bad_line() {
    let (dir, path) = scratch();
    let file = dir.path().join("pattern");
    for (text, line) in [
        ("!Name: x\n.O\nOx\n", "line 3"),
        ("x = 3, y = 3\nb2o$\n2o?!\n", "line 3"),
        ("x = 1, y = 1, rule = B36/S23\no!", "line 1"),
    ] {
        std::fs::write(&file, text).unwrap();
        let output = life(&path, &file, 1).output().unwrap();
        assert!(
            output.status.code() == Some(1) && String::from_utf8(output.stderr).unwrap().contains(line),
            "{text:?}"
        );
        assert!(!path.exists());
    }
    for text in ["\u{feff}!Name: R\r\n.OO\r\nOO\r\n.O\r\n", "#N R\nx = 3, y = 3, rule = B3/S23\nb2o$2o$\nbo!\n"] {
        std::fs::write(&file, text).unwrap();
        assert_eq!(output(&mut life(&path, &file, 10)), "generation 10, population 11\n");
        std::fs::remove_file(&path).unwrap();
    }
}

#[test]
fn a_resumed_distance_matrix_has_the_bits_of_one_computed_at_once() {
    let (dir, path) = scratch();
    let grow = |path: &Path, add: usize| {
        let mut command = example("distance_matrix");
        command.arg(path).args(["--add", &add.to_string()]);
        command
    };
    let snapshot = |path: &Path| Reader::<f64, 2>::open(path).and_then(|reader| reader.snapshot());
    output(&mut grow(&path, 30));
    kill(&mut grow(&path, 100_000), || snapshot(&path).is_ok_and(|s| s.shape()[0] >= 200));
    output(&mut grow(&path, 17));
    let resumed = snapshot(&path).unwrap();
    output(&mut grow(&dir.path().join("whole"), resumed.shape()[0]));
    let at_once = snapshot(&dir.path().join("whole")).unwrap();
    assert!(resumed.shape()[0] > 200 && resumed.iter().map(|x| x.to_bits()).eq(at_once.iter().map(|x| x.to_bits())));
}

#[test]
fn the_grid_store_keeps_its_field_and_its_time_axis_together_through_kills() {
    let (_dir, path) = scratch();
    let hours = || {
        let s = GroupReader::open(&path).ok()?.snapshot().ok()?;
        let (time, gauges) = (s.array::<i64, 1>("time").ok()?, s.array::<[u32; 2], 3>("gauges").unwrap());
        assert!(gauges.shape()[0] == time.len() && time.iter().copied().eq(0..time.len() as i64));
        assert!((0..time.len()).all(|hour| gauges[[hour, 2, 3]][1] as usize == hour + 1));
        Some(time.len())
    };
    for round in 0..8 {
        let wanted = hours().unwrap_or(0) + round * 5;
        kill(example("grid_store").arg(&path).args(["--steps", "1000000"]), || hours().unwrap_or(0) >= wanted);
    }
    let (count, text) = (hours().unwrap() + 1, output(example("grid_store").arg(&path)));
    assert_eq!(text, format!("after {count} hours:\n[2, 3]: {} mm in {count} readings\n", count as f32 * 1.5));
}

#[test]
fn a_point_cloud_at_map_coordinates_becomes_a_small_file_and_a_picture() {
    let (_dir, path) = scratch();
    let run = || output(example("occupancy").arg(&path).args(["--points", "20000"]));
    assert!(run().starts_with("20000 points") && run().starts_with("40000 points"));
    let [east, north, _] = GridReader::<u8, 3>::open(&path).unwrap().snapshot().unwrap().bounds().unwrap();
    assert!(east == (2_200_000..2_200_800) && north.start > 21_080_000 && file_len(&path) < 64 << 20);
    let file = std::io::BufReader::new(std::fs::File::open(path.with_added_extension("png")).unwrap());
    assert_eq!(png::Decoder::new(file).read_info().unwrap().info().width, 800);
}

#[test]
fn a_resumed_sandpile_equals_a_naive_one() {
    let (_dir, path) = scratch();
    for grains in ["300", "1000"] {
        output(example("sandpile").arg(&path).args(["--grains", grains]));
    }
    let mut naive = std::collections::BTreeMap::from([([0i64, 0], 1000u32)]);
    while let Some(([i, j], grains)) = naive.iter().map(|(&at, &grains)| (at, grains)).find(|&(_, grains)| grains >= 4)
    {
        naive.insert([i, j], grains % 4);
        for at in [[i - 1, j], [i + 1, j], [i, j - 1], [i, j + 1]] {
            *naive.entry(at).or_default() += grains / 4;
        }
    }
    naive.retain(|_, grains| *grains > 0);
    let pile = GridReader::<u8, 2>::open(&path).unwrap().snapshot().unwrap();
    assert_eq!(naive, pile.cells().map(|(at, grains)| (at, grains.into())).collect());
}
