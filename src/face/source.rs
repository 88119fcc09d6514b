//! What the readers of arrays and of grids share.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;

use bytemuck::Pod;

use crate::engine::{Engine, Expected, Family, Settings};
use crate::error::Result;
use crate::store::{CommitToken, Reader};

/// A source of read-only engines, each at one commit of a lone file of `T` with `D` axes.
#[derive(Clone)]
pub(crate) struct Source<T, const D: usize> {
    reader: Reader,
    settings: Settings,
    families: &'static [Family],
    cell: PhantomData<T>,
}

impl<T: Pod, const D: usize> Source<T, D> {
    pub(crate) fn open(path: &Path, families: &'static [Family]) -> Result<Self> {
        let source = Self { reader: Reader::open(path)?, settings: Settings::following(), families, cell: PhantomData };
        source.take(None).map(|_| source)
    }

    /// The commit of `token`, or the newest.
    pub(crate) fn take(&self, token: Option<CommitToken>) -> Result<Engine> {
        let expected = Expected::of::<T, D>(None, self.families)?;
        Engine::lone(&self.reader.snapshot(token)?, Some(&expected), self.settings.clone())
    }
}

impl<T, const D: usize> fmt::Debug for Source<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reader.path().fmt(f)
    }
}
