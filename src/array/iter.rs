//! An array's cells in row-major order.

use std::iter::FusedIterator;
use std::slice;

use bytemuck::Pod;

use super::{ArrayRef, ShellArray, Snapshot};
use crate::face::Holder;

/// The iterator of [`ArrayRef::iter`].
///
/// ```
/// let mut a = shellarray::ShellArray::<u32, 2>::temporary([0, 2])?;
/// a.append(0, &[1, 2, 3, 4])?;
/// assert_eq!(a.iter().len(), 4);
/// for cell in &a {
///     assert!(*cell > 0);
/// }
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Iter<'a, T: Pod, const D: usize> {
    array: &'a ArrayRef<T, D>,
    /// The rest of a run that lies in one tile.
    run: slice::Iter<'a, T>,
    /// Where the next run starts, and how many cells there are from there on.
    next: [i64; D],
    later: usize,
}

impl<'a, T: Pod, const D: usize> Iter<'a, T, D> {
    pub(super) fn new(array: &'a ArrayRef<T, D>) -> Self {
        Self { array, run: [].iter(), next: [0; D], later: array.len() }
    }

    #[inline]
    fn next_run(&mut self) -> Option<slice::Iter<'a, T>> {
        let run: &[T] = bytemuck::cast_slice((self.later > 0).then(|| self.array.engine.run_from(self.next))?);
        self.later -= run.len();
        self.next[D - 1] += run.len() as i64;
        for axis in (1..D).rev() {
            if self.next[axis] == self.array.shape()[axis] as i64 {
                (self.next[axis], self.next[axis - 1]) = (0, self.next[axis - 1] + 1);
            }
        }
        Some(run.iter())
    }
}

impl<'a, T: Pod, const D: usize> Iterator for Iter<'a, T, D> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.run.next().or_else(|| {
            self.run = self.next_run()?;
            self.run.next()
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.run.len() + self.later, Some(self.run.len() + self.later))
    }

    #[inline]
    fn fold<B, F: FnMut(B, &'a T) -> B>(mut self, first: B, mut step: F) -> B {
        let first = self.run.clone().fold(first, &mut step);
        std::iter::from_fn(|| self.next_run()).fold(first, |sum, run| run.fold(sum, &mut step))
    }
}

impl<T: Pod, const D: usize> ExactSizeIterator for Iter<'_, T, D> {}
impl<T: Pod, const D: usize> FusedIterator for Iter<'_, T, D> {}

impl<'a, T: Pod, const D: usize> IntoIterator for &'a ArrayRef<T, D> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, D>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T: Pod, const D: usize, O, H: Holder> IntoIterator for &'a ShellArray<T, D, O, H> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, D>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T: Pod, const D: usize> IntoIterator for &'a Snapshot<T, D> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, D>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
