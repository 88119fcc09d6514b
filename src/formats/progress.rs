//! Telling a caller how the work is going.

use std::ops::ControlFlow;

use crate::error::{Error, Result};

/// What an [`Import`](super::Import) has to say. The text is for people, may quote the source, and may change.
///
/// ```
/// # #[cfg(feature = "csv")] {
/// use shellarray::formats::{Import, Note};
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
///
/// let mut done = String::new();
/// let keep = |note: Note<'_>| if let Note::Done(text) = note { done = text.to_owned() };
/// Import::from_reader(&b"1;2\n"[..]).notes(keep).create(&path)?;
/// assert!(done.starts_with("1 x 2 of f64"));
/// # }
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Note<'a> {
    /// A pass over the data starts, and progress with it.
    Phase(&'a str),
    /// The data is in: its shape and type, how it was read, and what was skipped or converted.
    Done(&'a str),
}

type Report<'a> = Box<dyn FnMut(u64, u64) -> ControlFlow<()> + 'a>;
type Listen<'a> = Box<dyn FnMut(Note<'_>) + 'a>;

/// A caller's callbacks, if there are any.
#[derive(Default)]
pub(super) struct Progress<'a> {
    pub(super) report: Option<Report<'a>>,
    pub(super) listen: Option<Listen<'a>>,
}

impl Progress<'_> {
    pub(super) fn report(&mut self, done: u64, total: u64) -> Result<()> {
        let stops = self.report.as_mut().is_some_and(|report| report(done, total).is_break());
        if stops { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub(super) fn phase(&mut self, name: &str) {
        self.listen.iter_mut().for_each(|listen| listen(Note::Phase(name)));
    }

    pub(super) fn done(&mut self, summary: &str) {
        self.listen.iter_mut().for_each(|listen| listen(Note::Done(summary)));
    }
}
