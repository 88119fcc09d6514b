//! A salvage gives each cell as it was, or names it as lost.

mod common;

use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use common::*;
use shellarray::{AnySnapshot, Error, Group, GroupReader, Loss, Reader, ShellArray, ShellGrid};

const DIRECTORY: u64 = 3 * 4096;

/// The copy's path, and the losses as they are printed. The source must not change.
fn salvaged(path: &Path, member: Option<&str>) -> Result<(PathBuf, Vec<Loss>), Error> {
    let (files, copy) =
        (|| [path.to_owned(), log_of(path)].map(|file| fs::read(file).ok()), path.with_extension("new"));
    let before = files();
    let losses = shellarray::salvage(path, member, &copy, true, |_, _| ControlFlow::Continue(()));
    assert!(files() == before);
    Ok((copy, losses?))
}

fn listed(losses: &[Loss]) -> Vec<String> {
    losses.iter().map(Loss::to_string).collect()
}

fn overwrite(path: &Path, offset: u64, bytes: &[u8]) {
    fs::File::options().write(true).open(path).unwrap().write_all_at(bytes, offset).unwrap();
}

/// 600 pages in two groups, of which every third is absent.
fn rows(path: &Path) -> ShellArray<u32, 2> {
    let mut a = ShellArray::builder().tile([1, 1024]).fill(9).create(path, [600, 1024]).unwrap();
    (0..600).filter(|row| row % 3 != 2).for_each(|row| a.fill([row..row + 1, 0..1024], 100 + row as u32).unwrap());
    a.set_attribute("units", "mm").and_then(|()| a.commit()).unwrap();
    a
}

#[test]
fn a_bad_directory_costs_only_the_pages_whose_checksums_are_gone() {
    let cases: [(u64, &[u8], &[&str]); 6] = [
        (DIRECTORY + 4095, b"?", &[]),
        (DIRECTORY + 8, &[1], &[]),
        (DIRECTORY + 72 + 4 * 3, b"?", &["cells 3:4,0:1024"]),
        (DIRECTORY + 512, &[0; 16], &["cells 111:113,0:1024"]),
        (DIRECTORY, &[0; 4096], &["cells 0:512,0:1024"]),
        (0, &[0xff; 8192], &[]),
    ];
    for (offset, bytes, expected) in cases {
        let (_dir, path) = scratch();
        rows(&path).close().unwrap();
        overwrite(&path, offset, bytes);
        refused(AnySnapshot::open(&path), "copy --salvage");
        let (copy, losses) = salvaged(&path, None).unwrap();
        assert_eq!(listed(&losses), expected);
        let a = ShellArray::<u32, 2>::open(copy).unwrap();
        assert_eq!((a.attribute("units"), a.verify().is_ok()), (Some("mm"), true));
        for row in 0..600 {
            let is_gone = row % 3 == 2 || is_lost(&losses, None, &[row as i64, 0]);
            assert_eq!(a[[row, 1023]], if is_gone { 9 } else { 100 + row as u32 });
        }
    }
}

fn is_lost(losses: &[Loss], name: Option<&str>, at: &[i64]) -> bool {
    losses.iter().any(|loss| match loss {
        Loss::Cells { member, region, .. } => {
            member.as_deref() == name && region.iter().zip(at).all(|(range, x)| range.contains(x))
        }
        Loss::Tiles { member, .. } => member.as_deref() == name,
        _ => false,
    })
}

#[test]
fn a_cut_file_keeps_its_start_and_a_lost_header_is_told() {
    let (_dir, path) = scratch();
    let cut = rows(&path).file_offset([510, 5]).unwrap();
    fs::File::options().write(true).open(&path).unwrap().set_len(cut).unwrap();
    let (copy, losses) = salvaged(&path, None).unwrap();
    assert_eq!(listed(&losses), ["cells 510:600,0:1024"]);
    assert_eq!(ShellArray::<u32, 2>::open(copy).unwrap()[[508, 0]], 608);
    for own in [path.clone(), log_of(&path)] {
        refused(
            shellarray::salvage(&path, None, own, true, |_, _| ControlFlow::Continue(())),
            "never changes its source",
        );
    }
    overwrite(&path, 4096, &[1; 8192]);
    refused(salvaged(&path, None), "nothing can be salvaged, since both copies of its header");
}

#[test]
fn a_damaged_log_gives_the_commit_before_the_damage() {
    let (_dir, path) = scratch();
    rows(&path).close().unwrap();
    let (mut a, mut ends) = (ShellArray::<u32, 2>::open(&path).unwrap(), Vec::new());
    let _keeps_the_log = Reader::<u32, 2>::open(&path).unwrap().snapshot().unwrap();
    for step in 1..=3 {
        a.transaction(|a| a.set([0, 0], step)).unwrap();
        ends.push(a.log_bytes());
    }
    a.close().unwrap();
    let (log, first) = (fs::read(log_of(&path)).unwrap(), |copy| ShellArray::<u32, 2>::open(copy).unwrap()[[0, 0]]);
    flip(&log_of(&path), 9);
    assert!(salvaged(&path, None).is_ok_and(|(copy, losses)| losses.is_empty() && first(copy) == 3));
    fs::write(log_of(&path), &log[..ends[1].next_multiple_of(4096) as usize + 9]).unwrap();
    refused(AnySnapshot::open(&path), "copy --salvage");
    assert!(salvaged(&path, None).is_ok_and(|(copy, losses)| losses == [Loss::Commits] && first(copy) == 2));
    fs::remove_file(log_of(&path)).unwrap();
    refused(salvaged(&path, None), "is missing");
}

#[test]
fn a_grid_loses_the_tiles_of_a_bad_list() {
    let (_dir, path) = scratch();
    let mut g = ShellGrid::<u8, 2>::builder().tile([64, 64]).create(&path).unwrap();
    g.extend((0..300).map(|n| ([n << 40, -n], 1))).and_then(|()| g.close()).unwrap();
    flip(&path, DIRECTORY + 4096);
    flip(&path, file_len(&path).min(DIRECTORY + 4096 * (2 + 257)));
    let (copy, losses) = salvaged(&path, None).unwrap();
    let lost = format!("cells {}:{},-256:-192", 256i64 << 40, (256i64 << 40) + 64);
    assert_eq!(listed(&losses), [&lost, "up to 256 tiles, at unknown places"]);
    let cells = ShellGrid::<u8, 2>::open(copy).unwrap().cells().collect::<Vec<_>>();
    assert_eq!(cells, (257..300).map(|n| ([n << 40, -n], 1)).collect::<Vec<_>>());
}

/// Each cell that is written, in a group of every kind of member.
fn mixed(path: &Path) -> (Group, Vec<(&'static str, Vec<i64>)>) {
    let (mut g, mut written) = (Group::create(path).unwrap(), vec![("k", vec![])]);
    g.create_scalar("k", 1u32, None).unwrap();
    ShellArray::<u32, 2>::builder().tile([1, 1]).create_in(&mut g, "unit", [50, 50]).unwrap();
    ShellArray::<u32, 2>::builder().tile([32, 32]).create_in(&mut g, "tiles", [50, 50]).unwrap();
    ShellGrid::<u32, 2>::builder().tile([16, 16]).create_in(&mut g, "index").unwrap();
    ShellGrid::<u32, 2>::builder().tile([16, 16]).whole_shells(true).create_in(&mut g, "folded").unwrap();
    for [y, x] in points(&[0..50usize, 0..50]).into_iter().step_by(61) {
        for name in ["unit", "tiles"] {
            g.array_mut::<u32, 2>(name).unwrap()[[y, x]] = 1;
            written.push((name, vec![y as i64, x as i64]));
        }
        for name in ["index", "folded"] {
            g.grid_mut::<u32, 2>(name).unwrap().set([y as i64 - 25, -(x as i64)], 1).unwrap();
            written.push((name, vec![y as i64 - 25, -(x as i64)]));
        }
    }
    g.commit().unwrap();
    (g, written)
}

#[test]
fn after_any_damage_to_a_group_each_cell_is_right_or_listed() {
    let mut rng = fastrand::Rng::with_seed(1);
    for logged in [false, true] {
        let (_dir, path) = scratch();
        let (mut g, written) = mixed(&path);
        if logged {
            g.close().unwrap();
            g = Group::open(&path).unwrap();
            g.transaction(|g| g.array_mut::<u32, 2>("tiles")?.set([1, 1], 5)).unwrap();
            std::mem::forget(g);
        } else {
            g.close().unwrap();
        }
        let (whole, mut with_losses) = (fs::read(&path).unwrap(), 0);
        for _ in 0..rounds(150, 2000) {
            let (at, len) = (rng.usize(DIRECTORY as usize..whole.len()), rng.choice([1, 512, 9000]).unwrap());
            let (mut bytes, zeros) = (whole.clone(), rng.bool());
            bytes.iter_mut().skip(at / len * len).take(len).for_each(|byte| *byte = if zeros { 0 } else { rng.u8(..) });
            bytes.truncate(if rng.u8(..8) == 0 { at } else { bytes.len() });
            fs::write(&path, bytes).unwrap();
            let (copy, losses) = salvaged(&path, None).unwrap();
            let group = GroupReader::open(copy).unwrap().snapshot().unwrap();
            group.verify().unwrap();
            for (name, at) in &written {
                let is_kept = group.member(name).unwrap().get(at).unwrap() == 1u32.to_le_bytes();
                assert!(is_kept || is_lost(&losses, Some(name), at), "{name} {at:?} {losses:?}");
            }
            with_losses += u32::from(!losses.is_empty());
        }
        assert!(with_losses > 30);
        fs::write(&path, whole).unwrap();
        let (copy, losses) = salvaged(&path, Some("tiles")).unwrap();
        assert_eq!((ShellArray::<u32, 2>::open(copy).unwrap()[[1, 1]], losses), (5 * u32::from(logged), vec![]));
    }
}

#[test]
fn a_linked_log_that_is_damaged_leaves_what_the_file_holds() {
    let (_dir, path) = scratch();
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/crashed.shell");
    fs::copy(&kept, &path).and_then(|_| fs::copy(log_of(&kept), log_of(&path))).unwrap();
    let (copy, losses) = salvaged(&path, None).unwrap();
    assert!(losses.is_empty() && ShellArray::<u32, 2>::open(copy).unwrap()[[70, 39]] == 1_070_039);
    // This file's catalog is in its log.
    fs::remove_file(log_of(&path)).unwrap();
    refused(salvaged(&path, None), "nothing can be salvaged");
}
