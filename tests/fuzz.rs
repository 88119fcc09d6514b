//! Seeded fuzzing of the header, catalog, directory and log, with their checksums recomputed.
//! It is alone in its program, because it caps the memory of the whole process.

mod common;

use std::fs;
use std::path::Path;

use common::*;
use fastrand::Rng;
use shellarray::{Error, GridReader, Group, GroupReader, Reader, ShellArray, ShellGrid};

/// A large allocation fails, and so ends the run or gives an error that the test refuses.
#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, 64 << 20);

const SLOT: usize = 4096;
/// In a slot: the links to the log's record and to the catalog, and a catalog that fits there.
const RECORD: usize = SLOT + 56;
const CATALOG: usize = SLOT + 80;
const INLINE: usize = SLOT + 1224;
/// In the slot of a live log: its identifier, first record, and last named record.
const LOG: usize = SLOT + 1240;

fn number(bytes: &[u8], at: usize) -> usize {
    usize::from_le_bytes(bytes[at..at + 8].try_into().unwrap())
}

fn mutate(rng: &mut Rng, bytes: &mut [u8]) {
    for _ in 0..rng.usize(1..4) {
        // The structure is near the start, or near the end.
        let near = rng.usize(..bytes.len().min(200));
        let at = rng.choice([near, near, bytes.len() - 1 - near, rng.clone().usize(..bytes.len())]).unwrap();
        // After text, fields are not aligned.
        let at = if rng.u8(..4) == 0 { at } else { at / 4 * 4 };
        let old = bytes[at..].iter().take(8).rev().fold(0u64, |value, &byte| value << 8 | u64::from(byte));
        let values = [
            0,
            rng.u64(..10),
            old.wrapping_add(1),
            old.wrapping_sub(1),
            old.wrapping_mul(2),
            old ^ 4096,
            1 << rng.u32(..64),
            u64::MAX >> rng.u32(..64),
        ];
        let (value, width) = (rng.choice(values).unwrap(), rng.choice([1, 4, 8]).unwrap());
        bytes[at..].iter_mut().zip(value.to_le_bytes()).take(width).for_each(|(byte, new)| *byte = new);
    }
}

fn seal(block: &mut [u8]) {
    let sum = crc32fast::hash(&block[..4092]);
    block[4092..4096].copy_from_slice(&sum.to_le_bytes());
}

/// Mutates one structure, and makes every checksum above it good again.
fn corrupt(rng: &mut Rng, main: &mut [u8], log: &mut [u8]) {
    if main[SLOT] & 1 == 1 {
        return corrupt_live(rng, main, log);
    }
    if main[SLOT] == 8 && rng.bool() {
        return corrupt_index(rng, main);
    }
    let span = |link: usize| number(main, link)..number(main, link) + number(main, link + 8);
    let (record, catalog) = (span(RECORD), span(CATALOG));
    let target = rng.u8(..4);
    let linked = match (target, main[SLOT + 76]) {
        (0, 0) => Some((CATALOG, &mut main[INLINE..INLINE + catalog.len()])),
        (0, 1) => Some((CATALOG, &mut main[catalog])),
        (0, _) => Some((CATALOG, &mut log[catalog])),
        (1, _) if !record.is_empty() => Some((RECORD, &mut log[record])),
        _ => None,
    };
    match linked {
        Some((link, bytes)) => {
            mutate(rng, bytes);
            let sum = crc32fast::hash(bytes);
            main[link + 16..link + 20].copy_from_slice(&sum.to_le_bytes());
        }
        None if target == 2 => {
            mutate(rng, &mut main[3 * SLOT..3 * SLOT + 120]);
            seal(&mut main[3 * SLOT..]);
        }
        None => mutate(rng, &mut main[SLOT..SLOT + 260]),
    }
    seal(&mut main[SLOT..]);
    main.copy_within(SLOT..2 * SLOT, 2 * SLOT);
}

/// [`corrupt`] for the first list of a closed grid's index, which may get one tile twice.
fn corrupt_index(rng: &mut Rng, main: &mut [u8]) {
    let (count, list) = (number(main, SLOT + 136), 4 * SLOT);
    let [from, to] = [0; 2].map(|_| list + 16 * rng.usize(..count));
    if rng.u8(..4) == 0 {
        main.copy_within(from..from + 16, to)
    } else {
        mutate(rng, &mut main[list..list + 16 * count])
    }
    let used = (0..).zip(main[list..].chunks(16).take(count)).filter(|(_, entry)| number(entry, 0) != 1 << 63);
    let sum = used.fold(0u64, |sum, (n, entry)| sum.wrapping_add(twox_hash::XxHash3_64::oneshot_with_seed(n, entry)));
    let checksum = crc32fast::hash(&main[list..list + SLOT]);
    main[SLOT + 144..SLOT + 152].copy_from_slice(&sum.to_le_bytes());
    main[3 * SLOT + 72..3 * SLOT + 76].copy_from_slice(&checksum.to_le_bytes());
    seal(&mut main[3 * SLOT..]);
    seal(&mut main[SLOT..]);
    main.copy_within(SLOT..2 * SLOT, 2 * SLOT);
}

/// [`corrupt`] for a file with a live log. The header is left naming some record, not always the last.
fn corrupt_live(rng: &mut Rng, main: &mut [u8], log: &mut [u8]) {
    let hash = |seed: usize, bytes: &[u8]| twox_hash::XxHash3_64::oneshot_with_seed(seed as u64, bytes) as usize;
    let put = |bytes: &mut [u8], at: usize, value: usize| bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
    let (mut records, mut start) = (Vec::new(), number(main, LOG + 8));
    while start < number(main, LOG + 16) {
        let index = number(log, start)..number(log, start) + number(log, start + 8);
        records.push((start, index.clone()));
        start = (index.end + 8).next_multiple_of(SLOT);
    }
    let (target, (start, index)) = (rng.u8(..8), rng.choice(&records).unwrap().clone());
    match target {
        0 => mutate(rng, &mut log[start..start + 24]),
        1 if start + 40 < index.start => mutate(rng, &mut log[start + 32..index.start]),
        2..=5 => mutate(rng, &mut log[index]),
        _ => {}
    }
    let (mut seed, named) =
        (number(main, LOG), if rng.bool() { records.len() - 1 } else { rng.usize(..records.len()) });
    for (count, (start, index)) in records.into_iter().enumerate() {
        put(log, start + 16, hash(seed, &log[start + 32..index.start]));
        put(log, start + 24, hash(seed, &log[start..start + 24]));
        seed = hash(number(log, start + 24), &log[index.clone()]);
        put(log, index.end, seed);
        if count <= named {
            put(main, LOG + 16, index.end + 8);
            put(main, LOG + 24, seed);
            if number(log, index.start) == 1 {
                put(main, SLOT + 16, number(log, index.start + 8));
                put(main, SLOT + 24, 0);
            }
        }
    }
    match target {
        6 => mutate(rng, &mut main[SLOT..SLOT + 260]),
        7 => mutate(rng, &mut main[INLINE..INLINE + 64]),
        _ => {}
    }
    seal(&mut main[SLOT..]);
    main.copy_within(SLOT..2 * SLOT, 2 * SLOT);
}

fn array_mid_fold(path: &Path) -> [Vec<u8>; 2] {
    steps::commit(&mut steps::open(path), 1);
    let (mut a, snapshot) = (steps::open(path), Reader::<u32, 2>::open(path).unwrap().snapshot().unwrap());
    a.transaction(|a| a.fill([3..70, 5..6], 1)).and_then(|()| a.transaction(|a| a.fill([0..32, 32..64], 0))).unwrap();
    drop((a, snapshot));
    mid_fold(path, steps::open)
}

fn group_mid_fold(path: &Path) -> [Vec<u8>; 2] {
    group_steps::commit(&mut group_steps::open(path), 1);
    let (mut g, snapshot) = (group_steps::open(path), GroupReader::open(path).unwrap().snapshot().unwrap());
    group_steps::commit(&mut g, 4);
    drop((g, snapshot));
    mid_fold(path, group_steps::open)
}

/// A file that was closed beside a snapshot, as it is just before the last header of the next writer's
/// fold: a second name keeps the log, and the other slot still names the fold's record.
fn mid_fold<W>(path: &Path, open: fn(&Path) -> W) -> [Vec<u8>; 2] {
    let kept = path.with_extension("kept");
    fs::hard_link(log_of(path), &kept).unwrap();
    let writer = open(path);
    let (mut main, log) = (fs::read(path).unwrap(), fs::read(&kept).unwrap());
    drop(writer);
    fs::remove_file(kept).unwrap();
    if main[SLOT] & 1 == 0 {
        main.copy_within(2 * SLOT..3 * SLOT, SLOT);
    }
    assert!(main[SLOT] & 1 == 1 && number(&main, LOG + 40) > 0 && number(&main, LOG + 40) <= log.len());
    fs::remove_file(path).unwrap();
    [main, log]
}

/// Files with each place for the catalog, a chain of boxes, both kinds of log, a fold that was cut
/// short, a grid and groups; each with the way to use it.
fn samples(path: &Path) -> Vec<([Vec<u8>; 2], Use)> {
    let linked = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/crashed.shell");
    let mut samples: Vec<(_, Use)> = vec![
        ([fs::read(&linked).unwrap(), fs::read(log_of(&linked)).unwrap()], use_array),
        (array_mid_fold(path), use_array),
        (group_mid_fold(path), use_group),
    ];
    let mut keep = |way: Use| {
        samples.push(([fs::read(path).unwrap(), fs::read(log_of(path)).unwrap_or_default()], way));
        fs::remove_file(path).unwrap();
    };
    for (last, logged) in [(4, false), (3, false), (4, true), (3, true)] {
        let mut a = steps::open(path);
        a.resize([200, 10]).unwrap();
        steps::commit(&mut a, 1);
        let _snapshot = logged.then(|| Reader::<u32, 2>::open(path).unwrap().snapshot().unwrap());
        steps::commit(&mut a, 2);
        if last == 4 {
            let value = std::collections::BTreeMap::from([("a", vec![vec![1.5], vec![]])]);
            a.set_axis_names(&["y", "x"]).and_then(|()| a.set_typed_attribute("typed", value)).unwrap();
        }
        steps::commit(&mut a, last);
        a.close().unwrap();
        keep(use_array);
    }
    for (side, folded) in [(4, true), (4, false), (32, false)] {
        let mut g = ShellGrid::<u32, 2>::builder().tile([side; 2]).whole_shells(folded).create(path).unwrap();
        g.fill([-20..9, 3..40], 1).and_then(|()| g.clear([0..32, 0..32])).and_then(|()| g.close()).unwrap();
        keep(use_grid);
    }
    for logged in [false, true] {
        group_steps::commit(&mut group_steps::open(path), 1);
        let _snapshot = logged.then(|| GroupReader::open(path).unwrap().snapshot().unwrap());
        let mut g = group_steps::open(path);
        [2, 4].into_iter().for_each(|step| group_steps::commit(&mut g, step));
        g.close().unwrap();
        keep(use_group);
    }
    samples
}

type Use = fn(&Path) -> Result<(), Error>;

fn use_array(path: &Path) -> Result<(), Error> {
    let snapshot = Reader::<u32, 2>::open(path)?.snapshot()?;
    snapshot.read(snapshot.shape().map(|len| len.saturating_sub(40)..len))?;
    assert!(
        snapshot.stored_tiles().count() >= usize::from(snapshot.file_offset([0, 0]).is_some())
            || snapshot.tile_shape() != [32; 2]
    );
    let _ = snapshot.verify();
    drop(snapshot);
    let mut a = ShellArray::<u32, 2>::open(path)?;
    a.resize([70, 300]).and_then(|()| a.fill([0..70, 20..300], 3))?;
    assert_eq!(a[[69, 299]], 3);
    a.close()
}

fn use_grid(path: &Path) -> Result<(), Error> {
    let snapshot = GridReader::<u32, 2>::open(path)?.snapshot()?;
    assert_eq!(snapshot.bounds().is_some(), snapshot.cells().next().is_some());
    assert!(snapshot.cells().take(2000).all(|(at, cell)| snapshot.get(at) == cell));
    drop(snapshot);
    let mut g = ShellGrid::<u32, 2>::open(path)?;
    g.set([-100, 50], 1).and_then(|()| g.clear([-5..5, 0..50]))?;
    g.trim()?;
    g.close()
}

fn use_group(path: &Path) -> Result<(), Error> {
    let snapshot = GroupReader::open(path)?.snapshot()?;
    for name in snapshot.names() {
        let member = snapshot.member(name)?;
        assert_eq!(snapshot.info(name)?.ndim(), member.bounds().len());
        let _ = member.get(&vec![0; member.ndim()]);
    }
    let _ = snapshot.verify();
    let mut g = Group::open(path)?;
    let mut field = g.array_mut::<u32, 2>("field")?;
    field.resize([70, 300]).and_then(|()| field.fill([0..70, 20..300], 3))?;
    g.remove("time").and_then(|()| g.rename("marks", "time")).and_then(|()| g.commit())?;
    drop(snapshot);
    g.create_array::<u8, 1>("new", [9])?.fill([0..9], 1)?;
    assert_eq!(g.array::<u32, 2>("field")?[[69, 299]], 3);
    g.close()
}

#[test]
fn a_crafted_file_causes_no_panic_hang_or_large_allocation() {
    let dir = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let path = dir.path().join("fuzzed");
    let (samples, total, mut usable) = (samples(&path), rounds(14_000, 200_000), 0);
    for seed in 0..total {
        let (mut rng, sample) = (Rng::with_seed(seed), seed as usize % samples.len());
        let ([mut main, mut log], way) = samples[sample].clone();
        corrupt(&mut rng, &mut main, &mut log);
        fs::write(&path, main).and_then(|()| fs::write(log_of(&path), log)).unwrap();
        match std::panic::catch_unwind(|| way(&path)).unwrap_or_else(|_| panic!("seed {seed}")) {
            Ok(()) => usable += 1,
            Err(error) => assert!(!error.to_string().contains("memory"), "seed {seed}: {error}"),
        }
    }
    println!("{usable} of {total} crafted files were usable, and the rest refused");
    assert!((total / 10..total * 9 / 10).contains(&usable), "the mutations must get past the checksums, and matter");
}
