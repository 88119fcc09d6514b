//! Snapshots: whole, durable commits, read beside a live writer.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::commit::Commit;
use super::header::{Header, Slots, Tip};
use super::load::{Loaded, Loader};
use super::log::{self, Scan};
use super::seam::{self, Disk, Rule, keeps};
use super::{CommitToken, Volume};
use crate::error::{Error, Result};
use crate::sys::Map;
use crate::sys::lock::Lock;

/// A path opened for reading.
#[derive(Clone)]
pub(crate) struct Reader {
    follower: Arc<Mutex<Follower>>,
    /// The process that opened the path. In a forked child, the mutex may be held for good.
    owner: (u32, Arc<Path>),
}

struct Follower {
    source: Arc<Source>,
    newest: Option<Seen>,
}

/// The file that a reader's path led to when it last looked.
struct Source {
    main: Disk,
    /// How many snapshots need each lock that is held.
    locks: Mutex<BTreeMap<Lock, usize>>,
}

/// The newest commit loaded so far. Its pages are not read without a pin, and it keeps no log open.
struct Seen {
    commit: Commit,
    tip: Tip,
    /// The header that it was loaded by, naming the log that was found.
    header: Header,
    map: Map,
}

/// The locks that keep every page of a snapshot as it is.
pub(super) struct Pin {
    source: Arc<Source>,
    pub(super) locks: Vec<Lock>,
    pub(super) is_salvage: bool,
}

/// How an attempt to open a commit ended, if not in an error.
enum Attempt {
    Opened(Box<Loaded>),
    /// A fold got in the way.
    Overtaken,
    /// Someone has this commit's byte to themselves.
    Refused(u64),
}

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self { follower: Arc::new(Mutex::new(Follower::open(path)?)), owner: (std::process::id(), path.into()) })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.owner.1
    }

    /// The commit of `token`, or the newest.
    pub(crate) fn snapshot(&self, token: Option<CommitToken>) -> Result<Volume> {
        seam::check_owner(self.owner.0, &self.owner.1)?;
        let mut follower = lock(&self.follower);
        let main = &follower.source.main;
        if !main.is_in_place()? && main.path().exists() {
            *follower = Follower::open(main.path())?;
        }
        follower.snapshot(token)
    }
}

impl Follower {
    fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            source: Arc::new(Source { main: Disk::open_main(path, false)?, locks: Mutex::default() }),
            newest: None,
        })
    }

    fn snapshot(&mut self, token: Option<CommitToken>) -> Result<Volume> {
        let (source, mut refused) = (self.source.clone(), None);
        let (main, locked) = (&source.main, || Error::Locked { path: source.main.path().to_owned() });
        loop {
            let mut pin = Pin { source: source.clone(), locks: Vec::new(), is_salvage: false };
            // A writer of version 0.1.0 has byte 0 to itself, and folds unless byte 1 is held.
            if !pin.take(Lock::Presence)? && !pin.take(Lock::NoFold)? {
                return Err(locked());
            }
            // In this order: a header read after the lock was seen has every commit acknowledged before.
            let published = main.is_held(Lock::Published)?;
            let mut slots = Slots::read(main)?;
            // No later writer can tell what the commits in a log of linked records were.
            if slots.header.linked().is_some() && !pin.locks.contains(&Lock::NoFold) {
                pin.take(Lock::NoFold)?;
                slots = Slots::read(main)?;
            }
            let read_on = (!published || slots.torn || token.is_some()) && keeps(Rule::ReadOn);
            match self.attempt(&slots, read_on, token, &mut pin) {
                Ok(Attempt::Opened(loaded)) => return Ok(Volume::of_snapshot(*loaded, pin)),
                Ok(Attempt::Overtaken) => {}
                Ok(Attempt::Refused(_)) if token.is_some() => return Err(gone(main)),
                // A fold never locks the newest commit.
                Ok(Attempt::Refused(commit)) if refused.replace(commit) == Some(commit) => return Err(locked()),
                Ok(Attempt::Refused(_)) => {}
                Err(error) if Slots::read(main)?.header.same_era(&slots.header) => return Err(error),
                Err(_) => {}
            }
        }
    }

    /// Until the pin is taken and the header checked again, a fold may take away anything that is read.
    fn attempt(&mut self, slots: &Slots, read_on: bool, token: Option<CommitToken>, pin: &mut Pin) -> Result<Attempt> {
        let (main, mut header) = (&self.source.main, slots.header.clone());
        let log = log::open(main, &mut header, false)?;
        let (scan, continued) = match &log {
            Some(log) => self.scan(log, &header, read_on, token)?,
            None => (None, None),
        };
        let openable = scan.as_ref().map_or(std::slice::from_ref(&header.commit), |scan| &scan.openable);
        let wanted = token.map_or(openable[openable.len() - 1], |token| token.number);
        if openable.binary_search(&wanted).is_err() {
            return Err(gone(main));
        }
        if !pin.take(Lock::Pin(wanted))? {
            return Ok(Attempt::Refused(wanted));
        }
        let is_safe = pin.locks.contains(&Lock::NoFold) || !keeps(Rule::RecheckPin);
        if !is_safe && !Slots::read(main)?.header.same_era(&slots.header) {
            return Ok(Attempt::Overtaken);
        }

        // What no synced header vouches for may be only in the page cache.
        let seen = self.newest.as_ref();
        let was_shown = continued.is_some() && seen.is_some_and(|seen| seen.commit.number == wanted);
        match &log {
            Some(log) if wanted > header.commit && !was_shown => log.sync_to_show()?,
            Some(_) if header.linked().is_some() && !slots.equal => main.sync_to_show()?,
            _ => {}
        }
        // Another writer, or a fold, may have had the file copied up from an overlay's lower layer.
        let ids = |header: &Header| (header.history.writer, header.log().map(|(id, _)| id));
        let same_map = |seen: &&Seen| ids(&seen.header) == ids(&header) && wanted <= header.commit;
        let map = seen.filter(same_map).map(|seen| seen.map.clone()).unwrap_or_default();
        let loader = Loader {
            main,
            log: log.as_ref(),
            header: &header,
            previous: seen.map(|seen| &seen.commit),
            is_salvage: false,
        };
        let loaded = loader.load(map, scan.as_ref(), continued, wanted)?;
        if token.is_some_and(|token| token != loaded.commit.token()) {
            return Err(gone(main));
        }
        if wanted >= header.commit {
            self.newest =
                Some(Seen { commit: loaded.commit.clone(), tip: loaded.tip, header, map: loaded.main.clone() });
        }
        Ok(Attempt::Opened(Box::new(loaded)))
    }

    /// Scans a live log: from the last commit seen, whose tip it then gives too, if that is on the way.
    fn scan(
        &self,
        log: &Disk,
        header: &Header,
        read_on: bool,
        token: Option<CommitToken>,
    ) -> Result<(Option<Scan>, Option<Tip>)> {
        let Some(live) = header.live() else { return Ok((None, None)) };
        let on_the_way = |seen: &&Seen| {
            let same_log = seen.header.live().is_some_and(|then| then.log.id == live.log.id);
            let is_named = seen.tip.end <= live.log.tip.end || (read_on && seen.header.sequence == header.sequence);
            let same_pages = seen.commit.root().geometry.page_bytes == header.geometry.page_bytes;
            same_log && is_named && same_pages && token.is_none_or(|token| token.number >= seen.commit.number)
        };
        if let Some(seen) = self.newest.as_ref().filter(on_the_way) {
            match Scan::read(log, header, live, Some((&seen.commit, seen.tip)), read_on) {
                // The log may be a copy that went another way.
                Err(Error::Damaged { .. }) => {}
                scan => return Ok((Some(scan?), Some(seen.tip))),
            }
        }
        Ok((Some(Scan::read(log, header, live, None, read_on)?), None))
    }
}

fn gone(main: &Disk) -> Error {
    Error::CommitGone { path: main.path().to_owned() }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pin {
    /// Pins a commit that the writer of `main` cannot be folding just now.
    pub(super) fn beside(main: Disk, commit: u64) -> Result<Self> {
        Self::alone(main, Lock::Pin(commit), false)
    }

    /// Keeps every writer from folding, for as long as a damaged file is read.
    pub(super) fn for_salvage(main: Disk) -> Result<Self> {
        Self::alone(main, Lock::NoFold, true)
    }

    fn alone(main: Disk, lock: Lock, is_salvage: bool) -> Result<Self> {
        let mut pin =
            Self { source: Arc::new(Source { main, locks: Mutex::default() }), locks: Vec::new(), is_salvage };
        if pin.take(lock)? { Ok(pin) } else { Err(Error::Locked { path: pin.main().path().to_owned() }) }
    }

    pub(super) fn main(&self) -> &Disk {
        &self.source.main
    }

    /// A reader's snapshots share one descriptor, and so one lock on each byte.
    fn take(&mut self, wanted: Lock) -> Result<bool> {
        let shared = lock(&self.source.locks).get_mut(&wanted).map(|count| *count += 1).is_some();
        if !shared {
            // Only the holder of the follower's mutex adds locks, so nobody else can be taking this one.
            if !self.source.main.lock(wanted)? {
                return Ok(false);
            }
            lock(&self.source.locks).insert(wanted, 1);
        }
        self.locks.push(wanted);
        Ok(true)
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        if self.main().check_owner().is_err() {
            return;
        }
        let mut locks = lock(&self.source.locks);
        for held in self.locks.iter().rev() {
            if locks.get_mut(held).map(|count| std::mem::replace(count, *count - 1)) == Some(1) {
                locks.remove(held);
                self.source.main.unlock(*held);
            }
        }
    }
}
