//! Options for creating and opening.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;

use bytemuck::Pod;

use crate::engine::{Blueprint, Dtype, Engine, Expected, Family, Settings};
use crate::error::Result;

/// Options for an array or grid of type `A`, from [`ShellArray::builder`](crate::ShellArray::builder)
/// or [`ShellGrid::builder`](crate::ShellGrid::builder).
///
/// The fill value, tile and shell policy are fixed when a file is created; `open` ignores them.
///
/// ```
/// use shellarray::ShellArray;
///
/// let a = ShellArray::<f64, 2>::builder().fill(f64::NAN).tile([1, 1]).temporary([2, 2])?;
/// assert!(a[[1, 0]].is_nan());
/// assert_eq!(a.address([1, 0]), Some(3));
/// # Ok::<(), shellarray::Error>(())
/// ```
#[must_use]
pub struct Builder<T, const D: usize, A> {
    settings: Settings,
    dtype: Option<Dtype>,
    target: PhantomData<fn(T) -> A>,
}

impl<T: Pod, const D: usize, A> Builder<T, D, A> {
    pub(crate) fn new() -> Self {
        Self { settings: Settings::default(), dtype: None, target: PhantomData }
    }

    /// What cells read as until they are written. The default is all zero bits.
    pub fn fill(mut self, value: T) -> Self {
        self.settings.fill = Some(bytemuck::bytes_of(&value).to_vec());
        self
    }

    /// The sides of a tile: powers of two, at most 64 MiB in all. `[1; D]` orders single cells by r_d.
    ///
    /// The default is a cube of up to 48 KiB, made narrow on the short axes of a lopsided starting shape.
    pub fn tile(mut self, sides: [usize; D]) -> Self {
        self.settings.tile = Some(sides.to_vec());
        self
    }

    /// Whether to reserve whole cubic shells whatever the shape, so that tile `t` is always number
    /// r_d(`t`). The file is then as long as the enclosing cube. A grid then has no index: it folds
    /// the signs of `t`, and the file system limits its reach.
    pub fn whole_shells(mut self, whole: bool) -> Self {
        self.settings.whole_shells = whole;
        self
    }

    /// How many bytes of uncommitted changes stay in memory before they spill to disk; 256 MiB by default.
    /// A run of large commits keeps that memory from one to the next, until a smaller one or the close.
    pub fn write_budget(mut self, bytes: usize) -> Self {
        self.settings.write_budget = bytes;
        self
    }

    /// The thread count, as for [`ShellArray::set_threads`](crate::ShellArray::set_threads).
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = threads;
        self
    }

    /// Says what `T` is, where Rust cannot: a [record](Dtype::record) with a name and fields, a
    /// complex number, a date. `create` records it, and `open` then insists on it.
    pub fn dtype(mut self, dtype: Dtype) -> Self {
        self.dtype = Some(dtype);
        self
    }

    pub(crate) fn blueprint(self, family: &'static [Family; 1], shape: [usize; D]) -> Result<Blueprint> {
        Blueprint::new(family[0], Expected::of::<T, D>(self.dtype, family)?.dtype, &shape, self.settings)
    }

    pub(crate) fn open_engine(self, path: &Path, family: &'static [Family; 1]) -> Result<Engine> {
        Engine::open(path, Some(&Expected::of::<T, D>(self.dtype, family)?), self.settings)
    }
}

impl<T, const D: usize, A> Clone for Builder<T, D, A> {
    fn clone(&self) -> Self {
        Self { settings: self.settings.clone(), dtype: self.dtype.clone(), target: PhantomData }
    }
}

impl<T, const D: usize, A> fmt::Debug for Builder<T, D, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("settings", &self.settings).field("dtype", &self.dtype).finish()
    }
}
