//! The writer of an array or grid of any type and rank.

use std::path::Path;

use crate::engine::{Engine, Settings, with_rank};
use crate::error::Error;
use crate::face::{Alone, Holder};

/// The writer of an array or grid of any type and rank. Cells go in through an `Import`, in the
/// `formats` module.
///
/// Commits, and what dropping does, are as for [`ShellArray`](crate::ShellArray).
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let path = dir.path().join("a.shell");
/// # shellarray::ShellArray::<u8, 2>::create(&path, [1, 1])?;
/// let mut a = shellarray::AnyArray::open(&path)?;
/// a.resize(&[10, 20])?;
/// a.close()?;
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct AnyArray<H = Alone>(pub(crate) H);

impl AnyArray {
    fn engine_ref(&self) -> &Engine {
        &self.0.0
    }

    /// Opens a file at its last commit and takes the writer's lock.
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format, held by another writer, or a group.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Engine::open(path.as_ref(), None, Settings::default()).map(Alone).map(Self)
    }

    crate::face::commit_methods!();
}

impl<H: Holder> AnyArray<H> {
    pub(crate) fn engine(&mut self) -> &mut Engine {
        self.0.engine_mut()
    }

    /// [`ShellArray::resize`](crate::ShellArray::resize).
    ///
    /// # Errors
    /// As there, and for a grid or a shape of another rank.
    pub fn resize(&mut self, shape: &[usize]) -> Result<(), Error> {
        self.check_shaped("resize")?;
        let engine = self.engine();
        with_rank!(engine.about().rank, D => match shape.try_into() {
            Ok(shape) => engine.resize::<D>(shape),
            Err(_) => Err(Error::invalid(format!(
                "cannot resize shape {:?} to {shape:?}: the number of axes is fixed",
                engine.extent()
            ))),
        })
    }

    pub(crate) fn check_shaped(&self, verb: &str) -> Result<(), Error> {
        let engine = self.0.engine();
        let why = match engine.about() {
            about if about.signed => "a grid has no shape, and grows where it is written",
            about if about.scalar => "it has no axis",
            _ => return Ok(()),
        };
        Err(Error::invalid(format!("cannot {verb} {}: {why}", engine.title())))
    }

    crate::face::label_methods!();
}
