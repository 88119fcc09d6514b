//! The probe at the store's seam: it records each operation, or makes it fail.

use std::cell::RefCell;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;

use super::workload::State;
use crate::store::seam::{Barrier, Op, PROBE, Role};

pub enum Event {
    Create(Role),
    Publish,
    RemoveLog,
    Write(Role, u64, Vec<u8>),
    SetLen(Role, u64),
    Punch(Role, Range<u64>),
    Sync(Role, Barrier),
    SyncFailed(Role),
    SyncFolder(Barrier),
    /// From here on, a crash must leave one of these.
    Allow(Vec<State>),
    /// The file was closed and nothing has ever failed, so it can also lose either header slot.
    AtRest,
}

/// What goes wrong, at which operation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    None,
    Once(u64),
    /// To the disk this is a kill.
    From(u64),
    /// The next write stops half way, and the disk is then full.
    Short(u64),
    /// The next sync fails.
    Sync(u64),
    /// The process is killed just before its next sync.
    KillAtSync(u64),
    /// It is killed just before a sync, after this many more.
    KillAtNthSync(u64),
    /// Calls are often interrupted, and writes often short.
    Flaky,
}

struct Tape {
    events: Vec<Event>,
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
            events: Vec::new(),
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

    pub fn allow(&self, states: &[State]) {
        self.0.borrow_mut().events.push(Event::Allow(states.to_vec()));
    }

    pub fn closed(&self) {
        let mut tape = self.0.borrow_mut();
        if !tape.struck {
            tape.events.push(Event::AtRest);
        }
    }

    pub fn finish(self) -> Vec<Event> {
        std::mem::take(&mut self.0.borrow_mut().events)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        PROBE.set(None);
    }
}

impl Tape {
    fn admit(&mut self, op: Op<'_>) -> io::Result<Option<usize>> {
        let (now, mut limit) = (self.operations, None);
        self.operations += 1;
        match (self.fault, &op) {
            (Fault::KillAtSync(at), Op::Sync(..)) if at <= now => self.fault = Fault::From(now),
            (Fault::KillAtNthSync(left), Op::Sync(..)) => {
                self.fault = left.checked_sub(1).map_or(Fault::From(now), Fault::KillAtNthSync);
            }
            (Fault::Sync(at), Op::Sync(..)) if at <= now => self.fault = Fault::Once(now),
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
                    self.events.push(Event::SyncFailed(role));
                }
                return Err(io::Error::from_raw_os_error(libc::ENOSPC));
            }
            (_, Op::Open | Op::Read | Op::Map) => {}
            (_, Op::Create(role)) => self.events.push(Event::Create(role)),
            (_, Op::Publish) => self.events.push(Event::Publish),
            (_, Op::RemoveLog) => self.events.push(Event::RemoveLog),
            (_, Op::Write(role, offset, parts)) => {
                let mut bytes = parts.iter().map(|part| &**part).collect::<Vec<_>>().concat();
                bytes.truncate(limit.unwrap_or(usize::MAX));
                self.events.push(Event::Write(role, offset, bytes));
            }
            (_, Op::SetLen(role, len)) => self.events.push(Event::SetLen(role, len)),
            (_, Op::Punch(role, range)) => self.events.push(Event::Punch(role, range)),
            (_, Op::Sync(role, barrier)) => self.events.push(Event::Sync(role, barrier)),
            (_, Op::SyncFolder(barrier)) => self.events.push(Event::SyncFolder(barrier)),
        }
        Ok(limit)
    }
}
