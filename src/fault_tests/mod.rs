//! Power cuts and I/O errors at every operation of a mixed workload. These tests are inside the
//! crate because they work through the store's seam. `SHELLARRAY_LONG=1` makes them long.

mod disk;
mod fork;
mod recorder;
mod workload;

use std::path::Path;

use fastrand::Rng;
use tempfile::TempDir;

use crate::store::seam::Barrier;
use crate::{Reader, ShellArray};
use disk::Disk;
use recorder::{Event, Fault, Recorder};
use workload::{State, Workload, state_of};

fn is_long() -> bool {
    std::env::var_os("SHELLARRAY_LONG").is_some()
}

/// The disk is simulated, so real syncs would only be slow.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// Checks that the file is whole and in an allowed state.
fn check(path: &Path, allowed: &[State]) -> Result<(), String> {
    let mut state = None;
    if path.exists() {
        let snapshot = Reader::open(path).and_then(|reader| reader.snapshot()).map_err(|error| error.to_string())?;
        snapshot.verify().map_err(|error| error.to_string())?;
        state = state_of(&snapshot);
    }
    if allowed.contains(&state) { Ok(()) } else { Err(format!("it opened at {state:?}, not one of {allowed:?}")) }
}

/// Cuts the power after each event of a recording.
struct Cuts {
    rng: Rng,
    /// The sync that is taken out.
    without: Option<Barrier>,
    images: u64,
    /// Those of the images that were cut during recovery.
    in_recovery: u64,
}

impl Cuts {
    fn new(seed: u64, without: Option<Barrier>) -> Self {
        Self { rng: Rng::with_seed(seed), without, images: 0, in_recovery: 0 }
    }

    /// `allowed` is given if `events` are a recovery, which is not then recovered from in turn.
    fn run(&mut self, mut disk: Disk, events: &[Event], recovering: Option<&[State]>) -> Result<(), String> {
        let (dir, mut allowed) = (scratch(), recovering.unwrap_or_default());
        let path = dir.path().join("image");
        for (index, event) in events.iter().enumerate() {
            match event {
                Event::Allow(states) => allowed = states,
                Event::Sync(_, barrier) | Event::SyncFolder(barrier) if self.without == Some(*barrier) => continue,
                _ => disk.apply(event, &mut self.rng),
            }
            for _ in 0..if disk.is_settled() { 1 } else { 3 } {
                let mut image = disk.after_power_cut(&mut self.rng);
                if matches!(event, Event::AtRest) {
                    image.wipe_sector(4096 * self.rng.u64(1..=2));
                }
                image.save(&path);
                self.images += 1;
                self.in_recovery += u64::from(recovering.is_some());
                let place = |why: String| format!("after event {index} of {}: {why}", events.len());
                check(&path, allowed).map_err(place)?;
                if recovering.is_none() && path.exists() && self.rng.u8(..16) == 0 {
                    let recorder = Recorder::install(Fault::None);
                    ShellArray::<u32, 2>::open(&path).and_then(ShellArray::close).map_err(|e| place(e.to_string()))?;
                    let recovery = recorder.finish();
                    check(&path, allowed).and_then(|()| self.run(image, &recovery, Some(allowed))).map_err(place)?;
                }
            }
        }
        Ok(())
    }

    /// A workload that is also killed, and meets errors and failed syncs, before the power goes.
    fn workload(&mut self, seed: u64) -> Result<(), String> {
        self.rng.seed(seed);
        let events = Workload::run(scratch().path(), seed, 60, Fault::None, true).events;
        self.run(Disk::default(), &events, None)
    }
}

#[test]
fn every_power_cut_leaves_the_acknowledged_commit_or_the_one_under_way() {
    let (mut cuts, mut seed) = (Cuts::new(0, None), 0);
    while cuts.images < if is_long() { 250_000 } else { 20_000 } {
        cuts.workload(seed).unwrap_or_else(|why| panic!("seed {seed}, {why}"));
        seed += 1;
    }
    println!("{} images from {seed} workloads, {} of them cut during recovery", cuts.images, cuts.in_recovery);
    assert!(cuts.in_recovery > 0);
}

#[test]
fn taking_out_any_sync_is_caught() {
    use Barrier::*;
    for barrier in [NewFile, NewName, Inherited, LogName, Log, NewPages, Commit, Fold, Restart, FirstSlot, SecondSlot] {
        let mut cuts = Cuts::new(0, Some(barrier));
        let caught = (0..300).find_map(|seed| Some((seed, cuts.workload(seed).err()?)));
        let (seed, why) = caught.unwrap_or_else(|| panic!("{} images survive without {barrier:?}", cuts.images));
        Cuts::new(0, None).workload(seed).expect("with the sync, the same workload passes");
        println!("without {barrier:?}, image {} fails {why}", cuts.images);
    }
}

#[test]
fn any_operation_can_fail_once_or_from_then_on() {
    let mut runs = 0;
    for seed in 0..if is_long() { 20 } else { 2 } {
        let run = |fault| Workload::run(scratch().path(), seed, 30, fault, false);
        for at in 0..run(Fault::None).operations {
            for fault in [Fault::Once(at), Fault::From(at), Fault::Short(at)] {
                // The workload checks each call. What reached the disk must be whole too.
                let (events, mut rng, mut disk, mut allowed) =
                    (run(fault).events, Rng::with_seed(at), Disk::default(), &[][..]);
                for event in &events {
                    disk.apply(event, &mut rng);
                    if let Event::Allow(states) = event {
                        allowed = states;
                    }
                }
                let dir = scratch();
                disk.after_power_cut(&mut rng).save(&dir.path().join("image"));
                check(&dir.path().join("image"), allowed).unwrap_or_else(|why| panic!("seed {seed}, {fault:?}: {why}"));
                runs += 1;
            }
        }
    }
    println!("{runs} runs, each with a different fault");
}

#[test]
fn interrupted_calls_and_short_writes_are_no_errors() {
    for seed in 0..if is_long() { 500 } else { 20 } {
        let [calm, flaky] =
            [Fault::None, Fault::Flaky].map(|fault| Workload::run(scratch().path(), seed, 60, fault, false));
        assert_eq!((flaky.errors, flaky.last), (0, calm.last), "seed {seed}");
        assert!(flaky.operations > calm.operations);
    }
}

/// Three mishaps in a row are too rare for the seeded workloads to meet.
#[test]
fn a_rollback_builds_on_nothing_that_a_killed_writer_left_unsynced() {
    let mut images = 0;
    for (sync, failure) in (0..12).flat_map(|sync| (0..24).map(move |failure| (sync, failure))) {
        let (dir, recorder) = (scratch(), Recorder::install(Fault::None));
        let path = dir.path().join("array");
        // The long attribute puts the catalog after the last page, and the short one takes it away.
        let mut a = ShellArray::<u32, 2>::create(&path, [9, 9]).unwrap();
        a.set_attribute("note", "x".repeat(9000)).unwrap();
        let long = state_of(&a);
        a.close().unwrap();
        let mut a = ShellArray::<u32, 2>::open(&path).unwrap();
        a.set_attribute("note", "x").unwrap();
        let allowed = [long, state_of(&a)];
        recorder.set_fault(Fault::KillAtNthSync(sync));
        drop(a);
        recorder.set_fault(Fault::Once(recorder.operations() + failure));
        if let Ok(mut a) = ShellArray::<u32, 2>::open(&path) {
            let _ = a.rollback();
            recorder.set_fault(Fault::From(0));
        }
        let (mut disk, mut rng) = (Disk::default(), Rng::with_seed(sync));
        recorder.finish().iter().for_each(|event| disk.apply(event, &mut rng));
        for _ in 0..8 {
            disk.after_power_cut(&mut rng).save(&path);
            check(&path, &allowed).unwrap_or_else(|why| panic!("sync {sync}, operation {failure}: {why}"));
            images += 1;
        }
    }
    println!("{images} images");
}
