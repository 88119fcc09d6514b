//! The probe at the store's seam: it records each operation, or makes it fail, and lets readers in.

use std::cell::RefCell;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;

use super::crowd::Crowd;
use super::subject::State;
use crate::CommitToken;
use crate::store::seam::{BROKEN, Barrier, Op, PROBE, Role, Rule};

pub enum Event {
    Create(Role),
    Name(Role),
    Remove(Role),
    Write(Role, u64, Vec<u8>),
    SetLen(Role, u64),
    Punch(Role, Range<u64>),
    Sync(Role, Barrier),
    SyncFailed(Role),
    SyncFolder(Barrier),
    /// From here on, a crash must leave one of these.
    Allow(Vec<State>),
    /// How the files came to be, long before.
    Setup(Vec<Event>),
    /// A snapshot showed this.
    Shown(CommitToken, State),
    /// The file was closed and nothing has ever failed, so it can also lose either header slot.
    AtRest,
}

/// What goes wrong, at which operation.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    None,
    Once(u64),
    /// To the disk this is a kill.
    From(u64),
    /// The next write stops half way, and the disk is then full.
    Short(u64),
    /// The next sync fails.
    Sync(u64),
    /// The next write of a header fails.
    Header(u64),
    /// The process is killed just before its next sync.
    KillAtSync(u64),
    /// It is killed just before a sync, after this many more.
    KillAtNthSync(u64),
    /// A fault that comes this many operations after the next such sync.
    After(Barrier, fn(u64) -> Self, u64),
    /// Calls are often interrupted, and writes often short.
    Flaky,
}

/// What has happened, and what may be seen.
#[derive(Default)]
pub struct Story {
    pub events: Vec<Event>,
    /// Counts the files that have had the log's name.
    pub logs: u64,
    /// The last commit that was acknowledged or shown, and those since whose fate is unknown.
    pub allowed: Vec<State>,
    /// Every value that `allowed` has had, one after another.
    history: Vec<State>,
    /// A sync has failed, after which no reader can tell what is durable.
    in_doubt: bool,
}

impl Story {
    pub fn allow(&mut self, states: Vec<State>) {
        self.in_doubt &= states.len() > 1;
        self.history.extend(&states);
        self.events.push(Event::Allow(states.clone()));
        self.allowed = states;
    }

    /// The point from which [`may_show`](Self::may_show) counts, for a reader that starts now.
    pub fn since(&self) -> usize {
        self.history.len() - self.allowed.len()
    }

    pub fn may_show(&self, since: usize, state: State) -> bool {
        self.history[since..].contains(&state)
    }

    /// What a snapshot has shown must outlast a power cut.
    pub fn shown(&mut self, token: CommitToken, state: State) {
        self.events.push(Event::Shown(token, state));
        let position = self.allowed.iter().position(|&allowed| allowed == state);
        if let Some(position) = position.filter(|&position| position > 0 && !self.in_doubt) {
            self.allow(self.allowed[position..].to_vec());
        }
    }
}

struct Tape {
    story: Story,
    crowd: Option<Crowd>,
    /// Readers may stop part way. One that finds a log of linked records would wait for a fold.
    stirring: bool,
    operations: u64,
    fault: Fault,
    struck: bool,
    rng: Rng,
}

/// Watches this thread's file operations while it lives.
pub struct Recorder(Rc<RefCell<Tape>>);

impl Recorder {
    pub fn install(fault: Fault) -> Self {
        let tape = Rc::new(RefCell::new(Tape {
            story: Story::default(),
            crowd: None,
            stirring: false,
            operations: 0,
            fault,
            struck: false,
            rng: Rng::with_seed(0),
        }));
        let shared = tape.clone();
        PROBE.set(Some(Box::new(move |op| {
            let mut tape = shared.borrow_mut();
            tape.admit(op).inspect_err(|_| tape.struck = true)
        })));
        Self(tape)
    }

    pub fn operations(&self) -> u64 {
        self.0.borrow().operations
    }

    pub fn set_fault(&self, fault: Fault) {
        self.0.borrow_mut().fault = fault;
    }

    /// Whether every operation now fails.
    pub fn is_dead(&self) -> bool {
        matches!(self.0.borrow().fault, Fault::From(at) if at < self.operations())
    }

    pub fn story<R>(&self, work: impl FnOnce(&mut Story) -> R) -> R {
        work(&mut self.0.borrow_mut().story)
    }

    pub fn admit_crowd(&self, crowd: Crowd) {
        self.0.borrow_mut().crowd = Some(crowd);
    }

    /// What `work` itself does to files is not recorded, and cannot fail.
    pub fn crowd<R>(&self, work: impl FnOnce(&mut Crowd, &mut Story) -> R) -> R {
        let (probe, tape) = (PROBE.take(), &mut *self.0.borrow_mut());
        let result = work(tape.crowd.as_mut().unwrap(), &mut tape.story);
        PROBE.set(probe);
        result
    }

    pub fn closed(&self) {
        let mut tape = self.0.borrow_mut();
        if !tape.struck {
            tape.story.events.push(Event::AtRest);
        }
    }

    pub fn finish(self) -> Vec<Event> {
        std::mem::take(&mut self.0.borrow_mut().story.events)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        PROBE.set(None);
    }
}

impl Tape {
    fn admit(&mut self, op: Op<'_>) -> io::Result<Option<usize>> {
        if let Some(crowd) = self.crowd.as_mut().filter(|_| self.stirring) {
            crowd.stir(&mut self.story);
        }
        self.stirring |= matches!(op, Op::Sync(_, Barrier::Live));
        // With this rule out, a snapshot would not live to report it.
        if BROKEN.get() == Some(Rule::ReuseUnpinned) && matches!(op, Op::SetLen(Role::Log, _)) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let (now, mut limit) = (self.operations, None);
        self.operations += 1;
        match (self.fault, &op) {
            (Fault::KillAtSync(at), Op::Sync(..) | Op::SyncFolder(_)) if at <= now => self.fault = Fault::From(now),
            (Fault::KillAtNthSync(left), Op::Sync(..)) => {
                self.fault = left.checked_sub(1).map_or(Fault::From(now), Fault::KillAtNthSync);
            }
            (Fault::Sync(at), Op::Sync(..)) if at <= now => self.fault = Fault::Once(now),
            (Fault::Header(at), Op::Write(Role::Main, 4096 | 8192, _)) if at <= now => self.fault = Fault::Once(now),
            (Fault::After(barrier, kind, delay), Op::Sync(_, met)) if barrier == *met => self.fault = kind(now + delay),
            (Fault::Short(at), Op::Write(_, _, parts)) if at <= now => {
                (self.fault, limit) = (Fault::Once(now + 1), Some(parts[0].len().div_ceil(2)));
            }
            (Fault::Flaky, _) if self.rng.u8(..4) == 0 => return Err(io::ErrorKind::Interrupted.into()),
            (Fault::Flaky, Op::Write(_, _, parts)) if self.rng.bool() => {
                limit = Some(self.rng.usize(1..=parts[0].len()))
            }
            _ => {}
        }
        match (self.fault, op) {
            (Fault::From(at), _) if at <= now => return Err(io::Error::from_raw_os_error(libc::EIO)),
            (Fault::Once(at), op) if at == now => {
                if let Op::Sync(role, _) = op {
                    self.story.events.push(Event::SyncFailed(role));
                    self.story.in_doubt = true;
                }
                return Err(io::Error::from_raw_os_error(libc::ENOSPC));
            }
            (_, Op::Open(_) | Op::Read | Op::Map | Op::Lock) => {}
            (_, Op::Create(role)) => self.story.events.push(Event::Create(role)),
            (_, Op::Name(role)) => {
                self.story.logs += 1;
                self.story.events.push(Event::Name(role));
            }
            (_, Op::Remove(role)) => {
                self.story.logs += u64::from(role == Role::Log);
                self.story.events.push(Event::Remove(role));
            }
            (_, Op::Write(role, offset, parts)) => {
                let mut bytes = parts.iter().map(|part| &**part).collect::<Vec<_>>().concat();
                bytes.truncate(limit.unwrap_or(usize::MAX));
                self.story.events.push(Event::Write(role, offset, bytes));
            }
            (_, Op::SetLen(role, len)) => self.story.events.push(Event::SetLen(role, len)),
            (_, Op::Punch(role, range)) => self.story.events.push(Event::Punch(role, range)),
            (_, Op::Sync(role, barrier)) => self.story.events.push(Event::Sync(role, barrier)),
            (_, Op::SyncFolder(barrier)) => self.story.events.push(Event::SyncFolder(barrier)),
        }
        Ok(limit)
    }
}
