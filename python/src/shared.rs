//! An open file that threads share, and that a forked child may inherit.
//!
//! No thread waits for a writer's lock while it has the interpreter, so one that has the lock can always take that.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use shellarray::binding::{Check, File, Follower};
use shellarray::{CommitToken, Error};

use crate::errors::{Outcome, invalid, read_only};

/// How many forks lie between this process and the one that imported the module.
static FORKS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// This thread is running a signal's handler from inside long work.
    static IN_HANDLER: Cell<bool> = const { Cell::new(false) };
}

#[pyfunction]
pub fn after_fork() {
    FORKS.fetch_add(1, Relaxed);
}

pub struct Snapshot {
    pub file: Arc<File>,
    pub follower: Follower,
    token: CommitToken,
    /// Taken for the first view of a tile. A forked child reads its views without a call that could pin them.
    views_pin: OnceLock<std::fs::File>,
}

impl Snapshot {
    pub fn pin_for_views(&self) -> Outcome<()> {
        if self.views_pin.get().is_none() {
            let _ = self.views_pin.set(self.file.pin_across_forks()?);
        }
        Ok(())
    }
}

/// `None` once it is closed.
pub type Writer = RwLock<Option<File>>;

#[derive(Clone)]
pub enum Access {
    Reader(Arc<Snapshot>),
    Writer(Arc<Writer>),
    Closed,
}

impl Access {
    pub fn reader(follower: Follower, token: Option<CommitToken>) -> Outcome<Self> {
        let file = Arc::new(follower.snapshot(token)?);
        Ok(Self::Reader(Arc::new(Snapshot { token: file.token(), file, follower, views_pin: OnceLock::new() })))
    }
}

pub struct Shared {
    pub path: PathBuf,
    /// With the count of forks when it was opened. It is locked only for a moment, and with the interpreter.
    access: Mutex<(Access, u64)>,
    /// For a reader that was unpickled, about how much it has mapped. Dask stops a worker whose resident set is
    /// too large, and counts mapped pages in that.
    pub resident: Option<AtomicUsize>,
}

/// Whether work is worth letting other threads run.
#[derive(Clone, Copy, PartialEq)]
pub enum Length {
    Short,
    Long,
}

impl Length {
    pub fn of(bytes: usize) -> Self {
        if bytes < 32 << 10 { Self::Short } else { Self::Long }
    }
}

impl Shared {
    pub fn new(path: PathBuf, access: Access) -> Self {
        Self { path, access: Mutex::new((access, FORKS.load(Relaxed))), resident: None }
    }

    /// Notes a read, and says whether it is time to let go of the mapped pages.
    pub fn has_mapped_enough(&self, bytes: usize) -> bool {
        let add = |sum: usize| Some(sum + bytes + (64 << 10)).filter(|&sum| sum < 8 << 20);
        let Some(resident) = &self.resident else { return false };
        resident.fetch_update(Relaxed, Relaxed, add).inspect_err(|_| resident.store(0, Relaxed)).is_err()
    }

    fn closed(&self) -> crate::errors::Failure {
        invalid(format!("{} is closed", self.path.display()))
    }

    /// Puts another access in its place, and gives the old one if that is this process's own.
    pub fn replace(&self, _: Python<'_>, new: Access) -> Access {
        let new = (new, FORKS.load(Relaxed));
        match std::mem::replace(&mut *self.access.lock().unwrap_or_else(PoisonError::into_inner), new) {
            (old, forks) if forks == FORKS.load(Relaxed) => old,
            // Its locks are the parent's, and a thread that is gone may have been in the middle of using it.
            (old, _) => {
                std::mem::forget(old);
                Access::Closed
            }
        }
    }

    pub fn peek(&self, _: Python<'_>) -> (Access, bool) {
        let (access, forks) = &*self.access.lock().unwrap_or_else(PoisonError::into_inner);
        (access.clone(), *forks != FORKS.load(Relaxed))
    }

    /// In a forked child, a reader first takes a pin of its own on the same commit.
    pub fn access(&self, py: Python<'_>) -> Outcome<Access> {
        match self.peek(py) {
            (Access::Closed, _) => Err(self.closed()),
            (Access::Writer(_), false) if IN_HANDLER.get() => {
                Err(PyRuntimeError::new_err("a signal's handler cannot use a writer while a call is under way").into())
            }
            (access, false) => Ok(access),
            (Access::Writer(_), true) => Err(invalid(format!(
                "{} was opened for writing before a fork, so this process cannot use it",
                self.path.display()
            ))),
            (Access::Reader(inherited), true) => {
                let own = Access::reader(Follower::open(&self.path)?, Some(inherited.token))?;
                self.replace(py, own.clone());
                Ok(own)
            }
        }
    }

    pub fn read<R: Send>(
        &self,
        py: Python<'_>,
        length: Length,
        work: impl FnOnce(&File, Check<'_>) -> Outcome<R> + Send,
    ) -> Outcome<R> {
        match self.access(py)? {
            Access::Reader(snapshot) if length == Length::Short => work(&snapshot.file, &mut || Ok(())),
            Access::Reader(snapshot) => detached(py, |check| work(&snapshot.file, check)),
            Access::Writer(writer) => match (length == Length::Short).then(|| writer.try_read().ok()).flatten() {
                Some(file) => work(file.as_ref().ok_or_else(|| self.closed())?, &mut || Ok(())),
                None => detached(py, |check| {
                    work(
                        writer.read().unwrap_or_else(PoisonError::into_inner).as_ref().ok_or_else(|| self.closed())?,
                        check,
                    )
                }),
            },
            Access::Closed => Err(self.closed()),
        }
    }

    pub fn write<R: Send>(
        &self,
        py: Python<'_>,
        length: Length,
        work: impl FnOnce(&mut File, Check<'_>) -> Outcome<R> + Send,
    ) -> Outcome<R> {
        let Access::Writer(writer) = self.access(py)? else { return Err(read_only(&self.path)) };
        match (length == Length::Short).then(|| writer.try_write().ok()).flatten() {
            Some(mut file) => work(file.as_mut().ok_or_else(|| self.closed())?, &mut || Ok(())),
            None => detached(py, |check| {
                work(
                    writer.write().unwrap_or_else(PoisonError::into_inner).as_mut().ok_or_else(|| self.closed())?,
                    check,
                )
            }),
        }
    }

    /// A reader's own commit, or a writer's last if it has nothing pending.
    pub fn snapshot(&self, py: Python<'_>) -> Outcome<Arc<Snapshot>> {
        let access = match self.access(py)? {
            Access::Writer(_) => self.read(py, Length::Long, |file, _| match file.has_pending() {
                true => Err(invalid(format!(
                    "{} has changes pending, which a snapshot would lack; commit first",
                    self.path.display()
                ))),
                false => Access::reader(Follower::open(file.path())?, Some(file.token())),
            })?,
            other => other,
        };
        if let Access::Reader(snapshot) = access { Ok(snapshot) } else { Err(self.closed()) }
    }

    pub fn close(&self, py: Python<'_>, commit: bool) -> Outcome<()> {
        if let (Access::Writer(_), false) = self.peek(py) {
            self.access(py)?;
        }
        let Access::Writer(writer) = self.replace(py, Access::Closed) else { return Ok(()) };
        match py.detach(|| writer.write().unwrap_or_else(PoisonError::into_inner).take().map(|file| file.close(commit)))
        {
            // The commit was made, and a program that tried again would make it twice.
            Some(Err(Error::LogRemains { .. })) | None => Ok(()),
            Some(outcome) => Ok(outcome?),
        }
    }
}

impl Drop for Shared {
    /// Python decides whether a forgotten writer commits, and has done so by now.
    fn drop(&mut self) {
        let (access, forks) =
            std::mem::replace(self.access.get_mut().unwrap_or_else(PoisonError::into_inner), (Access::Closed, 0));
        match access {
            _ if forks != FORKS.load(Relaxed) => std::mem::forget(access),
            Access::Writer(writer) => {
                drop(writer.try_write().ok().and_then(|mut file| file.take()).map(|file| file.close(false)))
            }
            _ => {}
        }
    }
}

/// Runs work without the interpreter. Its check runs the handlers of signals, whose exception then ends it.
fn detached<R: Send>(py: Python<'_>, work: impl FnOnce(Check<'_>) -> Outcome<R> + Send) -> Outcome<R> {
    py.detach(|| {
        let (mut raised, mut last) = (None, Instant::now());
        let outcome = work(&mut || {
            // Taking the interpreter can mean waiting for another thread's turn to end.
            if last.elapsed() > Duration::from_millis(50) {
                let was = IN_HANDLER.replace(true);
                raised = Python::try_attach(|py| py.check_signals().err()).flatten();
                IN_HANDLER.set(was);
                last = Instant::now();
            }
            if raised.is_some() { Err(Error::Interrupted) } else { Ok(()) }
        });
        raised.map_or(outcome, |error| Err(error.into()))
    })
}
