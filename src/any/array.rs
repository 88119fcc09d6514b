//! The writer of a file of any type and rank.

use std::path::Path;

use crate::engine::{Engine, Settings, with_rank};
use crate::error::Error;

/// The writer of an array or grid of any type and rank. Cells go in through an `Import`, in the
/// `formats` module.
///
/// Commits, and what dropping does, are as for [`ShellArray`](crate::ShellArray).
#[derive(Debug)]
pub struct AnyArray(Engine);

impl AnyArray {
    pub(crate) fn engine(&mut self) -> &mut Engine {
        &mut self.0
    }

    fn engine_ref(&self) -> &Engine {
        &self.0
    }

    /// Opens a file at its last commit and takes the writer's lock.
    ///
    /// # Errors
    /// If the file is missing, foreign, damaged, of a newer format or held by another writer.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Engine::open(path.as_ref(), None, &Settings::default()).map(Self)
    }

    /// [`ShellArray::resize`](crate::ShellArray::resize).
    ///
    /// # Errors
    /// As there, and for a grid or a shape of another rank.
    pub fn resize(&mut self, shape: &[usize]) -> Result<(), Error> {
        self.check_shaped("resize")?;
        with_rank!(self.0.about().rank, D => match shape.try_into() {
            Ok(shape) => self.0.resize::<D>(shape),
            Err(_) => Err(Error::invalid(format!(
                "cannot resize shape {:?} to {shape:?}: the number of axes is fixed",
                self.0.extent()
            ))),
        })
    }

    pub(crate) fn check_shaped(&self, verb: &str) -> Result<(), Error> {
        if self.0.about().signed {
            let path = self.0.store().path().display();
            return Err(Error::invalid(format!(
                "cannot {verb} {path}: a grid has no shape, and grows where it is written"
            )));
        }
        Ok(())
    }

    crate::face::writer_methods!();
}
