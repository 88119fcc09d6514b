//! Cutting the power after the events of a recorded workload.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use fastrand::Rng;

use super::disk::Disk;
use super::recorder::{Event, Fault, Recorder};
use super::scratch;
use super::subject::{Source, State, View, Writer};
use super::workload::Workload;
use crate::store::seam::Barrier;
use crate::{CommitToken, Error};

fn whole(snapshot: View) -> Result<State, String> {
    snapshot.verify().map(|()| snapshot.state()).map_err(|error| error.to_string())
}

/// Checks that the file is whole and in an allowed state.
pub fn check(path: &Path, allowed: &[State]) -> Result<(), String> {
    let mut state = None;
    if path.exists() {
        state = whole(Source::open(path).and_then(|reader| reader.view(None)).map_err(|error| error.to_string())?)?;
    }
    if allowed.contains(&state) { Ok(()) } else { Err(format!("it opened at {state:?}, not one of {allowed:?}")) }
}

/// Checks that a commit that was shown is gone, or is as it was.
fn check_token(path: &Path, (token, state): (CommitToken, State)) -> Result<(), String> {
    match Source::open(path).and_then(|reader| reader.view(Some(token))) {
        Err(Error::CommitGone { .. }) => Ok(()),
        Err(error) => Err(error.to_string()),
        Ok(snapshot) => (whole(snapshot)? == state).then_some(()).ok_or_else(|| format!("{token} has changed")),
    }
}

/// Checks that an earlier copy of the file, beside today's log, is refused or is whole.
fn check_restored(path: &Path) -> Result<(), String> {
    let opened = Source::open(path).and_then(|reader| reader.view(None));
    opened.map_or(Ok(()), |snapshot| whole(snapshot).map(drop).map_err(|why| format!("a copy was put back, and {why}")))
}

/// After which events the power is cut.
#[derive(Clone, Copy, PartialEq)]
pub enum Where {
    Everywhere,
    /// Those soon after this sync.
    After(Barrier),
    Nowhere,
}

pub struct Cuts {
    rng: Rng,
    place: Where,
    /// The sync that is taken out.
    pub without: Option<Barrier>,
    pub images: u64,
    /// Those of the images that were cut during recovery, and during a fold.
    pub in_recovery: u64,
    pub in_folds: u64,
    pub restored: u64,
    pub snapshots: u64,
}

impl Cuts {
    pub fn new(place: Where) -> Self {
        Self {
            rng: Rng::with_seed(0),
            place,
            without: None,
            images: 0,
            in_recovery: 0,
            in_folds: 0,
            restored: 0,
            snapshots: 0,
        }
    }

    /// A workload that is also killed, and meets errors and failed syncs, before the power goes.
    pub fn workload(&mut self, seed: u64) -> Result<(), String> {
        self.rng.seed(seed);
        let run = || {
            let report = Workload::run(scratch().path(), seed, 90, Fault::None, true);
            self.snapshots += report.snapshots;
            if self.place == Where::Nowhere { Ok(()) } else { self.run(Disk::default(), &report.events, None) }
        };
        catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            Err(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic").to_owned())
        })
    }

    /// `allowed` is given if `events` are a recovery, which is not then recovered from in turn.
    fn run(&mut self, mut disk: Disk, events: &[Event], recovering: Option<&[State]>) -> Result<(), String> {
        let (dir, mut allowed) = (scratch(), recovering.unwrap_or_default());
        let (path, mut shown, mut backup) = (dir.path().join("image"), Vec::new(), Disk::default());
        let (mut folding, mut watched_until) = (false, 0);
        for (index, event) in events.iter().enumerate() {
            match *event {
                Event::Allow(ref states) => allowed = states,
                Event::Shown(token, state) => shown.push((token, state)),
                Event::Sync(_, barrier) | Event::SyncFolder(barrier) => {
                    folding = matches!(
                        barrier,
                        Barrier::Successor
                            | Barrier::FoldRecord
                            | Barrier::FoldHeader
                            | Barrier::Homes
                            | Barrier::BothNames
                    );
                    if self.place == Where::After(barrier) {
                        watched_until = index + 12;
                    }
                    if self.without != Some(barrier) {
                        disk.apply(event, &mut self.rng);
                    }
                }
                _ => disk.apply(event, &mut self.rng),
            }
            if allowed.is_empty() || (self.place != Where::Everywhere && index >= watched_until) {
                continue;
            }
            let place = |why: String| format!("after event {index} of {}: {why}", events.len());
            for _ in 0..if disk.is_settled() { 1 } else { 3 } {
                let mut image = disk.after_power_cut(&mut self.rng);
                if matches!(event, Event::AtRest) {
                    image.wipe_sector(4096 * self.rng.u64(1..=2));
                }
                image.save(&path);
                self.images += 1;
                self.in_recovery += u64::from(recovering.is_some());
                self.in_folds += u64::from(folding);
                check(&path, allowed).map_err(place)?;
                if let Some(&shown) = self.rng.choice(&shown[shown.len().saturating_sub(4)..]).filter(|_| path.exists())
                {
                    check_token(&path, shown).map_err(place)?;
                }
                if recovering.is_none() && self.place == Where::Everywhere && path.exists() && self.rng.u8(..40) == 0 {
                    let recorder = Recorder::install(Fault::None);
                    Writer::open(&path).and_then(Writer::close).map_err(|e| place(e.to_string()))?;
                    let recovery = recorder.finish();
                    check(&path, allowed).and_then(|()| self.run(image, &recovery, Some(allowed))).map_err(place)?;
                }
            }
            if recovering.is_none() && self.place == Where::Everywhere && self.rng.u8(..8) == 0 {
                disk.with_file_of(&backup).save(&path);
                check_restored(&path).map_err(place)?;
                (backup, self.restored) = (disk.clone(), self.restored + 1);
            }
        }
        Ok(())
    }
}
