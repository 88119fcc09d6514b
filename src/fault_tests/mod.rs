//! Power cuts and I/O errors at every operation of a mixed workload. These tests are inside the
//! crate because they work through the store's seam. `SHELLARRAY_LONG=1` makes them long.

mod crowd;
mod cuts;
mod disk;
mod fork;
mod recorder;
mod subject;
mod workload;

use fastrand::Rng;
use tempfile::TempDir;

use crate::store::seam::{BROKEN, Barrier, Role, Rule};
use crate::{Group, Reader, ShellArray};
use cuts::{Cuts, Where, check};
use disk::Disk;
use recorder::{Event, Fault, Recorder};
use subject::state_of;
use workload::Workload;

fn is_long() -> bool {
    std::env::var_os("SHELLARRAY_LONG").is_some()
}

/// The disk is simulated, so real syncs would only be slow.
fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

#[test]
fn every_power_cut_leaves_the_acknowledged_commit_or_the_one_under_way() {
    let (mut cuts, mut seed) = (Cuts::new(Where::Everywhere), 0);
    while cuts.images < if is_long() { 1_000_000 } else { 40_000 } {
        cuts.workload(seed).unwrap_or_else(|why| panic!("seed {seed}, {why}"));
        seed += 1;
    }
    let Cuts { images, in_recovery, in_folds, restored, snapshots, .. } = cuts;
    println!("{images} images from {seed} workloads: {in_folds} cut during a fold, and {in_recovery} during recovery");
    println!("{snapshots} snapshots were taken on the way, and {restored} earlier copies put back");
    assert!(in_recovery > 0 && in_folds > 0 && restored > 0 && snapshots > 0);
}

#[test]
fn snapshots_taken_and_dropped_at_any_point_stay_whole() {
    let mut cuts = Cuts::new(Where::Nowhere);
    for seed in 0..if is_long() { 5000 } else { 300 } {
        cuts.workload(seed).unwrap_or_else(|why| panic!("seed {seed}, {why}"));
    }
    println!("{} snapshots", cuts.snapshots);
    assert!(cuts.snapshots > 1000);
}

/// Finds a workload that fails with something taken out, and passes with it put back.
fn catch(what: impl std::fmt::Debug, place: Where, take_out: impl Fn(&mut Cuts, bool)) {
    let mut cuts = Cuts::new(place);
    take_out(&mut cuts, true);
    let caught = (0..3000).find_map(|seed| Some((seed, cuts.workload(seed).err()?)));
    let (seed, why) = caught.unwrap_or_else(|| panic!("nothing fails without {what:?}"));
    take_out(&mut cuts, false);
    cuts.workload(seed).unwrap_or_else(|why| panic!("seed {seed} fails even with {what:?}: {why}"));
    println!("without {what:?}, seed {seed} fails: {}", why.chars().take(150).collect::<String>());
}

#[test]
fn taking_out_any_sync_is_caught() {
    use Barrier::*;
    let all = [
        NewFile,
        NewName,
        Inherited,
        InheritedName,
        InheritedRecords,
        LogCopy,
        LogStart,
        LogName,
        Live,
        NewPages,
        Spilled,
        Record,
        Shown,
        Successor,
        FoldRecord,
        FoldHeader,
        Homes,
        BothNames,
        Rest,
        FirstSlot,
        SecondSlot,
    ];
    for barrier in all {
        catch(barrier, Where::After(barrier), |cuts, out| cuts.without = out.then_some(barrier));
    }
}

#[test]
fn taking_out_any_rule_is_caught() {
    use Rule::*;
    let of_snapshots = [
        NewSinceBase,
        Unpublish,
        RecheckPin,
        KeepPins,
        HonourNoFold,
        LockDropped,
        MarkDropped,
        IgnoreDeadPins,
        EarliestGoesHome,
        MergeFromPrevious,
        RewriteFromFill,
        ReuseUnpinned,
    ];
    let of_power_cuts =
        [SpareSlot, Chain, HashPayload, MatchVoucher, RewriteUnnamed, ReadOn, LogBlocks, LogDirectories, NameBothLogs];
    let places = [(&of_snapshots[..], Where::Nowhere), (&of_power_cuts, Where::Everywhere)];
    for (&rule, place) in places.into_iter().flat_map(|(rules, place)| rules.iter().zip(std::iter::repeat(place))) {
        catch(rule, place, |_, out| BROKEN.set(out.then_some(rule)));
    }
}

#[test]
fn a_small_commit_is_one_write_to_the_log_one_sync_and_one_header() {
    let dir = scratch();
    let mut a = ShellArray::<u32, 2>::builder().tile([8, 128]).create(dir.path().join("a"), [0, 300]).unwrap();
    a.transaction(|a| a.append(0, &[1; 300])).unwrap();
    let recorder = Recorder::install(Fault::None);
    a.transaction(|a| a.append(0, &[2; 300])).unwrap();
    assert!(matches!(
        &recorder.finish()[..],
        [Event::Write(Role::Log, _, record), Event::Sync(Role::Log, _), Event::Write(Role::Main, ..)] if record.len() < 1600
    ));
}

#[test]
fn a_step_on_three_members_is_the_same_and_names_no_other_member() {
    let (dir, names) = (scratch(), (0..300).map(|n| format!("m{n}")).collect::<Vec<_>>());
    let mut g = Group::create(dir.path().join("g")).unwrap();
    for name in &names {
        g.create_array::<u32, 2>(name, [1, 30]).unwrap();
    }
    g.commit().unwrap();
    let step = |g: &mut Group| names[..3].iter().try_for_each(|name| g.array_mut::<u32, 2>(name)?.append(0, &[2; 30]));
    g.transaction(step).unwrap();
    let recorder = Recorder::install(Fault::None);
    g.transaction(step).unwrap();
    assert!(matches!(
        &recorder.finish()[..],
        [Event::Write(Role::Log, _, record), Event::Sync(Role::Log, _), Event::Write(Role::Main, ..)] if record.len() < 1200
    ));
}

/// Version 0.1.0 shows its header before it has synced it, and copies it to the other slot afterwards.
#[test]
fn a_reader_syncs_the_header_of_a_linked_log_unless_both_slots_have_it() {
    let (dir, golden) = (scratch(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/v1/crashed.shell"));
    let (path, mut bytes) = (dir.path().join("a"), std::fs::read(golden).unwrap());
    std::fs::copy(format!("{golden}.wal"), path.with_added_extension("wal")).unwrap();
    for expected in [0, 1] {
        std::fs::write(&path, &bytes).unwrap();
        let recorder = Recorder::install(Fault::None);
        Reader::<u32, 2>::open(&path).unwrap();
        assert_eq!(
            recorder.finish().iter().filter(|event| matches!(event, Event::Sync(Role::Main, _))).count(),
            expected
        );
        bytes[5000] ^= 1;
    }
}

#[test]
fn any_operation_can_fail_once_or_from_then_on() {
    let mut runs = 0;
    for seed in if is_long() { (0..24).collect() } else { vec![0, 1, 2, 7] } {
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

/// After a failed sync the kernel can show a record, and later the disk's bytes in its place.
#[test]
fn a_record_that_is_lost_between_opening_and_adopting_is_not_built_on() {
    let mut refusals = 0;
    for failure in 0..40 {
        let (dir, recorder) = (scratch(), Recorder::install(Fault::None));
        let (path, log) = (dir.path().join("array"), dir.path().join("array.wal"));
        let mut a = ShellArray::<u32, 2>::builder().tile([32, 32]).create(&path, [9, 9]).unwrap();
        a.transaction(|a| a.set([0, 0], 1)).and_then(|()| a.set([0, 0], 0x5eed_5eed)).unwrap();
        recorder.set_fault(Fault::Sync(0));
        a.close().unwrap_err();
        recorder.set_fault(Fault::Once(recorder.operations() + failure));
        let (a, mut bytes) = (ShellArray::<u32, 2>::open(&path), std::fs::read(&log).unwrap_or_default());
        recorder.set_fault(Fault::None);
        let was_adopted = recorder
            .story(|story| story.events.iter().any(|event| matches!(event, Event::Sync(_, Barrier::InheritedRecords))));
        let (Ok(mut a), false) = (a, was_adopted) else { continue };
        let cell = bytes.windows(4).position(|bytes| bytes == 0x5eed_5eed_u32.to_le_bytes()).unwrap();
        bytes[cell] = 0;
        std::fs::write(&log, bytes).unwrap();
        assert!(matches!(a.commit(), Err(crate::Error::NeedsReopen { .. })));
        drop(a);
        let a = ShellArray::<u32, 2>::open(&path).unwrap();
        assert!(a[[0, 0]] == 1 && a.verify().is_ok());
        refusals += 1;
    }
    assert!(refusals > 3);
}

#[test]
fn another_programs_shared_lock_is_not_taken_for_a_writers() {
    use crate::sys::lock::{Lock, is_held};
    let file = tempfile::NamedTempFile::new().unwrap();
    let (other, own) = (file.reopen().unwrap(), file.reopen().unwrap());
    rustix::fs::fcntl_lock(&other, rustix::fs::FlockOperation::LockShared).unwrap();
    assert!(!is_held(&own, Lock::Published).unwrap());
    rustix::fs::fcntl_lock(&other, rustix::fs::FlockOperation::LockExclusive).unwrap();
    assert!(is_held(&own, Lock::Published).unwrap());
}
