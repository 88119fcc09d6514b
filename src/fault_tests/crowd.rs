//! Readers that come and go between any two of the writer's operations.
//!
//! Each opens its snapshot on a thread of its own, which stops before every operation until it is
//! told to go on. So only one thread runs at a time, and a seed decides the order.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender, channel};

use fastrand::Rng;

use super::recorder::{Event, Story};
use super::subject::{Source, State, View};
use crate::store::seam::{BROKEN, Op, PROBE, Role};
use crate::sys::lock::{self, Lock};
use crate::{ArrayRef, CommitToken, Error};

type Opened = (Source, View);

enum Message {
    /// It is about to open the log.
    OpensLog,
    Syncs(Role),
    Other,
    Done(Box<Result<Opened, Error>>),
}

/// A reader on its way to a snapshot.
struct Arrival {
    go: Sender<()>,
    messages: Receiver<Message>,
    next: Message,
    /// It takes a step at one in this many chances.
    slowness: u8,
    wanted: Option<(CommitToken, State)>,
    /// A snapshot has shown the wanted commit ever since it started.
    is_held: bool,
    /// Where the states that it may show start in the story.
    since: usize,
    /// The log that it has open.
    log: u64,
}

/// A snapshot of version 0.1.0, of a file at rest: a lock on byte 1, and pages read from their homes.
struct OldSnapshot(Held, Vec<(u64, [u8; 512])>);

/// A file with one lock. Closing it would not be enough while another test's forked child lives.
struct Held(File);

impl Held {
    fn take(path: &Path, wanted: Lock) -> Option<Self> {
        File::open(path).ok().filter(|file| lock::acquire(file, wanted).unwrap()).map(Self)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        lock::release(&self.0, None);
    }
}

pub struct Crowd {
    path: PathBuf,
    rng: Rng,
    /// The chance in 256 that something happens before an operation.
    pace: u8,
    idle: Vec<Source>,
    arrivals: Vec<Arrival>,
    live: Vec<(View, State)>,
    seen: Vec<(CommitToken, State)>,
    /// A reader that pinned a commit, perhaps a dropped one, and has got no further.
    stalled: Option<Held>,
    old: Option<OldSnapshot>,
    pub snapshots: u64,
}

impl Crowd {
    pub fn new(path: &Path, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let pace = rng.choice([0, 20, 60, 150]).unwrap();
        let (idle, arrivals, live, seen) = Default::default();
        Self { path: path.to_owned(), rng, pace, idle, arrivals, live, seen, stalled: None, old: None, snapshots: 0 }
    }

    /// Perhaps lets readers do something, part way through a call of the writer's.
    pub fn stir(&mut self, story: &mut Story) {
        for index in (0..self.arrivals.len()).rev() {
            let slowness = self.arrivals[index].slowness;
            let steps = if self.rng.u8(..slowness) == 0 { self.rng.u8(1..12) } else { 0 };
            let _ = (0..steps).all(|_| self.advance(index, story));
        }
        if self.rng.u8(..) < self.pace {
            match self.rng.u8(..16) {
                0 | 1 if self.arrivals.len() < 3 && self.live.len() < 4 => self.arrive(story),
                2 => self.leave(),
                3 if self.rng.u8(..4) == 0 => self.stall(),
                _ => self.check_one(),
            }
        }
    }

    /// Has a reader take a snapshot from start to end.
    pub fn take(&mut self, story: &mut Story) {
        let count = self.arrivals.len();
        self.arrive(story);
        while self.arrivals.len() > count && self.advance(count, story) {}
    }

    fn arrive(&mut self, story: &mut Story) {
        if !self.path.exists() {
            return;
        }
        let recent = self.seen.len().saturating_sub(4);
        let wanted = self.rng.choice(&self.seen[recent..]).copied().filter(|_| self.rng.u8(..3) == 0);
        let reader = (!self.idle.is_empty()).then(|| self.idle.swap_remove(self.rng.usize(..self.idle.len())));
        let ((go, steps), (post, messages), path, broken) = (channel(), channel(), self.path.clone(), BROKEN.get());
        std::thread::spawn(move || {
            let announce = post.clone();
            BROKEN.set(broken);
            PROBE.set(Some(Box::new(move |op| {
                let _ = announce.send(match op {
                    Op::Open(Role::Log) => Message::OpensLog,
                    Op::Sync(role, _) => Message::Syncs(role),
                    _ => Message::Other,
                });
                steps.recv().map(|()| None).map_err(std::io::Error::other)
            })));
            let outcome = reader.map_or_else(|| Source::open(&path), Ok).and_then(|reader| {
                let snapshot = reader.view(wanted.map(|(token, _)| token))?;
                Ok((reader, snapshot))
            });
            PROBE.set(None);
            let _ = post.send(Message::Done(Box::new(outcome)));
        });
        let (next, slowness) = (messages.recv().unwrap(), self.rng.choice([1, 4, 30, 100]).unwrap());
        let is_held = wanted.is_some_and(|(token, _)| self.shows(token));
        self.arrivals.push(Arrival { go, messages, next, slowness, wanted, is_held, since: story.since(), log: 0 });
    }

    fn shows(&self, token: CommitToken) -> bool {
        self.live.iter().any(|(snapshot, _)| snapshot.token() == token)
    }

    /// Lets a reader do one operation; false once it has finished.
    fn advance(&mut self, index: usize, story: &mut Story) -> bool {
        let arrival = &mut self.arrivals[index];
        match arrival.next {
            Message::OpensLog => arrival.log = story.logs,
            Message::Syncs(role) if role == Role::Main || arrival.log == story.logs => {
                story.events.push(Event::Sync(role, crate::store::seam::Barrier::Shown));
            }
            _ => {}
        }
        let _ = arrival.go.send(());
        arrival.next = arrival.messages.recv().expect("a reader does not panic");
        if !matches!(arrival.next, Message::Done(_)) {
            return true;
        }
        let Arrival { next: Message::Done(outcome), wanted, is_held, since, .. } = self.arrivals.remove(index) else {
            unreachable!()
        };
        match *outcome {
            Err(Error::CommitGone { .. }) => assert!(wanted.is_some() && !is_held, "a live snapshot's commit opens"),
            // Only a file whose creation failed is ever removed.
            Err(error) => assert!(story.may_show(since, None), "a reader is refused: {error}"),
            Ok((reader, snapshot)) => {
                snapshot.verify().expect("a new snapshot is whole");
                let state = snapshot.state();
                match wanted {
                    Some((_, then)) => assert_eq!(state, then, "a token opens the same commit"),
                    None => assert!(story.may_show(since, state), "a snapshot has all that was acknowledged"),
                }
                story.shown(snapshot.token(), state);
                self.seen.push((snapshot.token(), state));
                // A twin has yet to read its members' directories, and will do so at any moment.
                let is_twinned = matches!(snapshot, View::Group(_)) && self.rng.bool();
                let twin = is_twinned.then(|| Source::open(&self.path).unwrap().view(Some(snapshot.token())).unwrap());
                self.live.push((twin.unwrap_or(snapshot), state));
                self.idle.push(reader);
                self.snapshots += 1;
            }
        }
        false
    }

    /// Verifying builds every page afresh, so it stands for a first read at any time.
    fn check_one(&mut self) {
        if let Some((snapshot, _)) = self.rng.choice(&self.live) {
            snapshot.verify().expect("a snapshot never changes");
        }
    }

    pub fn leave(&mut self) {
        if !self.live.is_empty() {
            let (snapshot, state) = self.live.swap_remove(self.rng.usize(..self.live.len()));
            snapshot.verify().expect("a snapshot never changes");
            assert_eq!(snapshot.state(), state, "a snapshot never changes");
            let (token, is_last) = (snapshot.token(), !self.shows(snapshot.token()));
            let wanting =
                self.arrivals.iter_mut().filter(|arrival| arrival.wanted.is_some_and(|(own, _)| own == token));
            wanting.for_each(|arrival| arrival.is_held &= !is_last);
        }
    }

    fn stall(&mut self) {
        self.stalled = self.rng.choice(&self.seen[self.seen.len().saturating_sub(4)..]).and_then(|(token, _)| {
            Held::take(&self.path, Lock::Pin(u64::from_str_radix(&token.to_string()[16..], 16).unwrap()))
        });
    }

    /// Starts or ends an old snapshot. `at_rest` is the array, if it has no log and no changes.
    pub fn toggle_old(&mut self, at_rest: Option<&ArrayRef<u32, 2>>) {
        let read = |Held(file): &Held, offset| {
            let mut bytes = [0; 512];
            file.read_exact_at(&mut bytes, offset).map(|()| (offset, bytes)).unwrap()
        };
        if let Some(OldSnapshot(file, pages)) = self.old.take() {
            assert!(pages.iter().all(|page| read(&file, page.0) == *page), "an old snapshot never changes");
        } else if let Some(array) = at_rest {
            let file = Held::take(&self.path, Lock::NoFold).unwrap();
            let offsets = array.stored_tiles().filter_map(|tile| array.file_offset(tile.origin()));
            let pages = offsets.map(|offset| read(&file, offset / 512 * 512)).collect();
            self.old = Some(OldSnapshot(file, pages));
        }
    }

    /// Lets every reader finish and go.
    pub fn disperse(&mut self, story: &mut Story) {
        while !self.arrivals.is_empty() {
            self.advance(0, story);
        }
        while !self.live.is_empty() {
            self.leave();
        }
        self.toggle_old(None);
        (self.stalled, self.pace) = (None, 0);
    }
}
