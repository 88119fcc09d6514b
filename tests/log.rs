//! What commits write, how large the log gets beside snapshots, and tokens.

mod common;

use std::collections::VecDeque;
use std::fs;
use std::path::Path;

use common::*;
use shellarray::{CommitToken, Error, GridReader, Reader, ShellArray, ShellGrid, Snapshot};

fn pin(path: &Path) -> Snapshot<u32, 2> {
    Reader::open(path).unwrap().snapshot().unwrap()
}

/// The bytes that this thread hands to `write` and its kin during `work`.
#[cfg(target_os = "linux")]
fn written(work: impl FnOnce()) -> usize {
    let count = || {
        let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
        counts.lines().find_map(|line| line.strip_prefix("wchar: ")).unwrap().parse::<usize>().unwrap()
    };
    let before = count();
    work();
    count() - before
}

#[test]
#[cfg(target_os = "linux")]
fn a_commit_writes_the_cells_that_changed_and_not_their_tiles() {
    type Change = fn(&mut ShellArray<u32, 2>, u32) -> Result<(), Error>;
    // Each with the bytes that it changes. The small budget makes the column spill.
    let changes: [(Change, usize); 5] = [
        (|a, n| a.append(0, &[n; 1000]), 4000),
        (|a, n| a.fill([0..1000, 7..8], n), 4000),
        (|a, n| (0..8).try_for_each(|k| a.set([k * 120, k * 120], n)), 32),
        (|a, n| a.tile_at_mut([500, 500]).map(|mut tile| tile[[3, 3]] = n), 4),
        (|a, n| a.set_attribute("step", n.to_string()), 2),
    ];
    for budget in [256 << 20, 64 << 10] {
        let (_dir, path) = scratch();
        let mut a = ShellArray::<u32, 2>::builder().write_budget(budget).create(&path, [1000, 1000]).unwrap();
        a.transaction(|a| a.fill([0..1000, 0..1000], 1).and(a.set_attribute("notes", "x".repeat(100_000)))).unwrap();
        for (number, (change, changed)) in changes.into_iter().enumerate() {
            let bytes = written(|| (2..12).for_each(|n| a.transaction(|a| change(a, n)).unwrap())) / 10;
            // A header, and with a spill the padding before the index.
            assert!(bytes < 3 * changed + 9000, "change {number} with a budget of {budget} wrote {bytes} bytes");
        }
        assert!(pin(&path).iter().eq(a.iter()) && pin(&path).verify().is_ok());
    }
}

#[test]
fn overwriting_beside_snapshots_keeps_a_few_versions() {
    for overlapping in [true, false] {
        let (_dir, path) = scratch();
        let mut a = ShellArray::<u32, 2>::create(&path, [512, 512]).unwrap();
        let mut snapshots = VecDeque::new();
        for step in 1..=80 {
            a.transaction(|a| a.fill([0..512, 0..512], step)).unwrap();
            if overlapping || step == 1 {
                snapshots.push_back((pin(&path), step));
            }
            if snapshots.len() > 3 {
                snapshots.pop_front();
            }
            assert!(snapshots.iter().all(|(snapshot, step)| snapshot[[511, 0]] == *step));
            assert!(a.log_bytes() < 24 << 20 && a.log_bytes() == file_len(&log_of(&path)), "{}", a.log_bytes());
        }
        assert!(snapshots.iter().all(|(snapshot, step)| snapshot.iter().all(|cell| cell == step)));
    }
}

#[test]
fn appended_pages_go_home_beside_a_snapshot_that_is_never_dropped() {
    let (dir, path) = scratch();
    let mut a = ShellArray::<u32, 2>::create(&path, [0, 16_384]).unwrap();
    a.transaction(|a| a.append(0, &[1; 16_384])).unwrap();
    let old = pin(&path);
    for step in 2..=1600 {
        a.transaction(|a| a.append(0, &[step; 16_384])).unwrap();
        assert!(a.log_bytes() < 50 << 20, "{}", a.log_bytes());
    }
    a.close().unwrap();
    let (same, new) = (Reader::<u32, 2>::open(&path).unwrap().snapshot_at(old.token()).unwrap(), pin(&path));
    for snapshot in [&old, &same, &new] {
        assert!(snapshot.indexed_iter().all(|([row, _], &cell)| cell as usize == row + 1) && snapshot.verify().is_ok());
    }
    assert_eq!([&old, &same, &new].map(|snapshot| snapshot.shape()[0]), [1, 1, 1600]);
    drop((old, same));
    assert_eq!(
        ShellArray::<u32, 2>::open(&path).unwrap().log_bytes(),
        0,
        "a snapshot of the newest commit needs no log"
    );
    assert_eq!((new[[1599, 5]], names_in(dir.path())), (1600, vec!["a.shell".to_owned()]));
}

#[test]
fn the_first_commit_after_the_last_snapshot_gives_back_what_it_held() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u32, 2>::create(&path, [1024, 1024]).unwrap();
    a.transaction(|a| a.fill([0..1024, 0..1024], 1)).unwrap();
    let old = pin(&path);
    a.transaction(|a| a.resize([1, 1])).unwrap();
    assert!(disk_use(&path) > 4 << 20 && old.iter().all(|&cell| cell == 1));
    drop(old);
    a.transaction(|a| a.set([0, 0], 2)).unwrap();
    assert!(disk_use(&path) < 100 << 10, "{}", disk_use(&path));
}

#[test]
fn another_process_opens_a_commit_by_its_token() {
    if let Some(job) = child_job() {
        let (path, token) = job.to_str().unwrap().rsplit_once(' ').unwrap();
        match Reader::<u32, 2>::open(path).unwrap().snapshot_at(token.parse().unwrap()) {
            Ok(snapshot) => println!("step {}", steps::check(&snapshot)),
            Err(error) => println!("{error}"),
        }
        return;
    }
    let (_dir, path) = scratch();
    let elsewhere = |token: CommitToken| {
        let job = format!("{} {token}", path.display());
        String::from_utf8(child("another_process_opens_a_commit_by_its_token", job, "").output().unwrap().stdout)
            .unwrap()
    };
    let mut a = steps::open(&path);
    steps::commit(&mut a, 1);
    let dropped = pin(&path).token();
    steps::commit(&mut a, 2);
    let kept = pin(&path);
    // Enough for a fold, by one writer and then another.
    (3..400).for_each(|step| steps::commit(&mut a, step));
    a.close().unwrap();
    steps::commit(&mut steps::open(&path), 400);
    assert!(elsewhere(kept.token()).contains("step 2\n"));
    assert!(elsewhere(pin(&path).token()).contains("step 400\n"));
    assert!(elsewhere(dropped).contains("is gone"));
}

#[test]
fn a_token_names_one_commit_of_one_history() {
    let (dir, path) = scratch();
    ShellGrid::<u8, 1>::create(&path).unwrap().close().unwrap();
    let (backup, reader) = (fs::read(&path).unwrap(), GridReader::<u8, 1>::open(&path).unwrap());
    let tokens = [1, 2].map(|value| {
        fs::write(&path, &backup).unwrap();
        ShellGrid::<u8, 1>::open(&path).unwrap().set([-3], value).unwrap();
        reader.snapshot().unwrap().token()
    });
    assert_eq!(reader.snapshot_at(tokens[1].to_string().parse().unwrap()).unwrap().get([-3]), 2);
    assert!(matches!(reader.snapshot_at(tokens[0]), Err(Error::CommitGone { .. })));
    ShellGrid::<u8, 1>::create(dir.path().join("other")).unwrap().set([0], 1).unwrap();
    refused(GridReader::<u8, 1>::open(dir.path().join("other")).unwrap().snapshot_at(tokens[1]), "gone");
    refused(reader.snapshot_at("f".repeat(32).parse().unwrap()), "gone");
    for text in ["", "12", &"g".repeat(32), &format!("+{}", "0".repeat(31)), &"é".repeat(16)] {
        refused(text.parse::<CommitToken>(), "32 hexadecimal digits");
    }
}

#[test]
fn every_commit_moves_the_files_modification_time() {
    let (_dir, path) = scratch();
    let (mut a, long_ago) = (ShellArray::<u8, 1>::create(&path, [9]).unwrap(), std::time::UNIX_EPOCH);
    for value in 1..4 {
        fs::File::open(&path).unwrap().set_modified(long_ago).unwrap();
        a.transaction(|a| a.set([0], value)).unwrap();
        assert!(path.metadata().unwrap().modified().unwrap() > long_ago);
    }
}

#[test]
fn a_log_that_is_taken_from_an_idle_writer_is_put_back() {
    let (dir, path) = scratch();
    let mut a = ShellArray::<u32, 2>::create(&path, [9, 9]).unwrap();
    for step in 0..3 {
        a.transaction(|a| a.set([step, 0], 1)).unwrap();
        assert_eq!(pin(&path).iter().sum::<u32>() as usize, step + 1);
        fs::remove_file(log_of(&path)).unwrap();
    }
    a.close().unwrap();
    assert_eq!((pin(&path).iter().sum::<u32>(), names_in(dir.path()).len()), (3, 1));
}

#[test]
fn a_log_that_is_overwritten_beside_an_idle_writer_takes_no_more_commits() {
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u32, 2>::create(&path, [9, 9]).unwrap();
    a.transaction(|a| a.set([0, 0], 1)).unwrap();
    flip(&log_of(&path), 10);
    refused(a.transaction(|a| a.set([0, 0], 2)), "overwritten while open");
}

#[test]
fn a_file_that_is_moved_while_open_takes_its_commits_along_when_closed() {
    for pinned in [false, true] {
        let (dir, path) = scratch();
        let (mut a, moved) = (steps::open(&path), dir.path().join("moved"));
        steps::commit(&mut a, 1);
        let snapshot = pinned.then(|| pin(&path));
        steps::commit(&mut a, 2);
        fs::rename(&path, &moved).unwrap();
        steps::commit(&mut steps::open(&path), 5);
        a.close().unwrap();
        assert_eq!((steps::read(&moved).unwrap(), steps::read(&path).unwrap()), (2, 5));
        assert_eq!(snapshot.map(|snapshot| steps::check(&snapshot)), pinned.then_some(1));
    }
}

#[test]
fn a_file_that_is_given_its_final_name_while_open_is_left_whole_and_alone() {
    for by_link in [false, true] {
        let (dir, path) = scratch();
        let (mut a, last) = (steps::open(&path), dir.path().join("final"));
        steps::commit(&mut a, 1);
        if by_link {
            fs::hard_link(&path, &last).and_then(|()| fs::remove_file(&path))
        } else {
            fs::rename(&path, &last)
        }
        .unwrap();
        a.close().unwrap();
        assert_eq!((steps::read(&last).unwrap(), names_in(dir.path())), (1, vec!["final".to_owned()]));
    }
}

#[test]
fn an_earlier_copy_put_back_leaves_the_later_records_to_their_snapshots() {
    let (dir, path) = scratch();
    let (mut a, copy) = (ShellArray::<u32, 2>::create(&path, [1024, 1024]).unwrap(), dir.path().join("copy"));
    a.transaction(|a| a.set([0, 0], 1)).unwrap();
    let first = pin(&path);
    fs::copy(&path, &copy).unwrap();
    // The copy lacks the pages that this sends home, so its log ends here.
    a.transaction(|a| a.fill([0..1024, 0..1024], 2)).and_then(|()| a.transaction(|a| a.set([5, 5], 3))).unwrap();
    let last = pin(&path);
    fs::rename(&copy, &path).unwrap();
    drop((a, first));
    let mut b = ShellArray::<u32, 2>::open(&path).unwrap();
    assert_eq!((b[[0, 0]], b[[5, 5]]), (1, 0));
    (4..9).for_each(|value| b.transaction(|b| b.fill([0..64, 0..64], value)).unwrap());
    assert!(last.verify().is_ok() && (last[[0, 0]], last[[5, 5]]) == (2, 3));
}

#[test]
#[cfg(target_os = "linux")]
fn a_thin_change_to_very_many_pages_leaves_a_bounded_number_to_be_built() {
    const PAGE: usize = 1 << 20;
    let (_dir, path) = scratch();
    let mut a = ShellArray::<u8, 1>::builder().tile([PAGE]).write_budget(8 * PAGE).create(&path, [300 * PAGE]).unwrap();
    a.transaction(|a| a.fill([0..300 * PAGE], 1)).unwrap();
    let _holds_the_log = Reader::<u8, 1>::open(&path).unwrap().snapshot().unwrap();
    let bytes = written(|| (0..300).for_each(|page| a[[page * PAGE]] = 2));
    assert!((30 * PAGE..50 * PAGE).contains(&bytes), "256 pages get ranges, and the rest are logged whole: {bytes}");
    a.commit().and_then(|()| a.verify()).unwrap();
}

#[test]
fn patched_pages_are_aligned_for_their_cells() {
    #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
    #[repr(C, align(256))]
    struct Wide([u64; 32]);

    let (_dir, path) = scratch();
    let mut a = ShellArray::<Wide, 1>::create(&path, [2000]).unwrap();
    a.transaction(|a| (0..2000).step_by(100).try_for_each(|i| a.set([i], Wide([1; 32])))).unwrap();
    assert_eq!(
        Reader::<Wide, 1>::open(&path).unwrap().snapshot().unwrap().iter().map(|cell| cell.0[0]).sum::<u64>(),
        20
    );
}
