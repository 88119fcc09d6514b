//! Snapshots: whole commits, read beside a live writer.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::header::Slots;
use super::load::Loaded;
use super::seam::Disk;
use super::{Access, Opening, log};
use crate::error::{Error, Result};
use crate::sys::lock::Lock;

/// A file opened for reading.
#[derive(Clone)]
pub(crate) struct Reader(Arc<Mutex<Arc<Source>>>);

/// The file that a reader's path led to when it last looked.
struct Source {
    main: Disk,
    state: Mutex<ReaderState>,
}

#[derive(Default)]
struct ReaderState {
    /// Live snapshots. The file's snapshot lock is held exactly while there are any.
    pins: usize,
    /// The last commit loaded. Its mappings are not read without a pin.
    newest: Option<Loaded>,
}

/// Keeps the log from being folded, and with that every page of a snapshot in place.
pub(super) struct Pin(Arc<Source>);

impl Reader {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self(Arc::new(Mutex::new(Source::open(path)?))))
    }

    pub(crate) fn snapshot(&self) -> Result<Opening> {
        let mut source = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !source.main.is_in_place()? && source.main.path().exists() {
            *source = Source::open(source.main.path())?;
        }
        source.snapshot()
    }
}

impl Source {
    fn open(path: &Path) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { main: Disk::open_main(path, false)?, state: Mutex::default() }))
    }

    fn snapshot(self: &Arc<Self>) -> Result<Opening> {
        let pin = self.pin()?;
        let (main, mut state) = (&self.main, self.state());
        let mut header = Slots::read(main)?.header;
        let loaded = loop {
            let sequence = header.sequence;
            let log = header.needs_log().then(|| log::open_named_by(main, &header, false)).transpose();
            match log.and_then(|log| Loaded::read(main, log.as_ref(), header, state.newest.as_ref())) {
                Ok(loaded) => break loaded,
                Err(error) => {
                    // Later commits keep this one's pages, but may not keep its catalog.
                    header = Slots::read(main)?.header;
                    if header.sequence == sequence {
                        return Err(error);
                    }
                }
            }
        };
        state.newest = Some(loaded.clone());
        drop(state);
        Ok(Opening { loaded, access: Access::Snapshot(pin) })
    }

    fn pin(self: &Arc<Self>) -> Result<Pin> {
        self.main.check_owner()?;
        let mut state = self.state();
        if state.pins == 0 && !self.main.lock(Lock::Snapshot)? {
            return Err(Error::Locked { path: self.main.path().to_owned() });
        }
        state.pins += 1;
        Ok(Pin(self.clone()))
    }

    fn state(&self) -> MutexGuard<'_, ReaderState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pin {
    pub(super) fn main(&self) -> &Disk {
        &self.0.main
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.pins -= 1;
        if state.pins == 0 {
            self.main().unlock(Lock::Snapshot);
        }
    }
}
