//! What a stencil rule sees.

use std::ops::Index;
use std::sync::atomic::AtomicBool;

use bytemuck::Pod;

use super::tile::{Frame, note};
use super::{Coordinate, TileMut};
use crate::engine::{Edge, Engine, Region, Turn};
use crate::error::Result;

/// A tile's old state, with every cell within the step's radius around it.
///
/// [`rows`](Self::rows) gives plain slices that line up with the rows of the tile being written, so
/// a loop over them vectorises. See [`ShellArray::step`](crate::ShellArray::step).
///
/// ```
/// let mut a = shellarray::ShellArray::<u8, 1>::temporary([0])?;
/// a.append(0, &[1, 2, 3])?;
/// a.step(1, shellarray::Edge::Wrap, |old, next| {
///     next.rows_mut().for_each(|(at, row)| row.copy_from_slice(old.row(at, [1])));
/// })?;
/// assert_eq!(a.read([0..3])?, [2, 3, 1]);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct Halo<'a, T, const D: usize, I = usize> {
    frame: Frame<D, I>,
    cells: &'a [T],
    strides: [usize; D],
    radius: usize,
    asked: Option<&'a AtomicBool>,
}

impl<'a, T: Pod, const D: usize, I: Coordinate> Halo<'a, T, D, I> {
    /// The old cells of the tile's row that starts at `at`, moved by `shift`. With a shift of
    /// `[-1, 0]`, element `j` is the cell above element `j` of the row.
    ///
    /// # Panics
    /// If `at` is not the start of a row of the tile, or `shift` goes past the radius on any axis.
    #[inline(always)]
    pub fn row(&self, at: [usize; D], shift: [isize; D]) -> &'a [T] {
        let is_row = at[D - 1] == 0 && (0..D).all(|axis| at[axis] < self.frame.shape[axis]);
        assert!(is_row, "a halo's rows start at the indices that `rows_mut` gives");
        &self.cells[self.offset(at, shift)..][..self.frame.shape[D - 1]]
    }

    /// [`row`](Self::row) for several shifts. The compiler sees that the slices have one length, so
    /// once the row being written is cut to that length too, a loop over them has no bounds checks.
    ///
    /// # Panics
    /// As for [`row`](Self::row).
    #[inline(always)]
    pub fn rows<const N: usize>(&self, at: [usize; D], shifts: [[isize; D]; N]) -> [&'a [T]; N] {
        let mut rows = [self.row(at, [0; D]); N];
        for i in 0..N {
            rows[i] = self.row(at, shifts[i]);
        }
        rows
    }

    #[inline(always)]
    fn offset(&self, at: [usize; D], shift: [isize; D]) -> usize {
        check_shift(shift, self.radius);
        (0..D).map(|axis| (at[axis] + self.radius).wrapping_add_signed(shift[axis]) * self.strides[axis]).sum()
    }

    /// Runs a step whose rule works on whole tiles.
    pub(crate) fn step(
        engine: &mut Engine,
        radius: usize,
        edge: Edge<T>,
        covered: Option<Region<D>>,
        rule: impl Fn(&Halo<'_, T, D, I>, &mut TileMut<'_, T, D, I>) + Sync,
    ) -> Result<()>
    where
        T: Send + Sync,
    {
        let sides = engine.about().tiling.sides();
        engine.step(radius, edge, covered, |Turn { block, halo: cells, strides, next, upcoming, asked }| {
            rule(
                &Halo { frame: Frame::new(block, sides), cells, strides, radius, asked },
                &mut TileMut { upcoming, asked, ..TileMut::new(block, sides, next) },
            );
        })
    }

    /// Sets each cell of `next` to `rule` of its neighbourhood.
    #[inline]
    pub(crate) fn each_cell(&self, next: &mut TileMut<'_, T, D, I>, rule: impl Fn(&Neighborhood<'_, T, D, I>) -> T) {
        // With its own copies of these, a rule's offsets are worked out once and not for each cell.
        let Self { cells, strides, radius, .. } = *self;
        for (mut at, row) in next.rows_mut() {
            let first = self.offset(at, [0; D]);
            for (i, cell) in row.iter_mut().enumerate() {
                at[D - 1] = i;
                *cell = rule(&Neighborhood { halo: self, at, cells, centre: first + i, strides, radius });
            }
        }
    }
}

#[inline(always)]
fn check_shift<const D: usize>(shift: [isize; D], radius: usize) {
    assert!(shift.iter().all(|shift| shift.unsigned_abs() <= radius), "a shift goes past the step's radius");
}

/// The old state around one cell, indexed by offsets from it: `around[[0, 0]]` is the cell itself.
///
/// Indexing panics if an offset goes past the step's radius.
///
/// ```
/// let mut a = shellarray::ShellArray::<u8, 1>::temporary([0])?;
/// a.append(0, &[1, 2, 3])?;
/// a.step_cells(1, shellarray::Edge::Fill, |around| around[[-1]] + around[[1]])?;
/// assert_eq!(a.read([0..3])?, [2, 4, 2]);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Debug)]
pub struct Neighborhood<'a, T, const D: usize, I = usize> {
    halo: &'a Halo<'a, T, D, I>,
    at: [usize; D],
    cells: &'a [T],
    centre: usize,
    strides: [usize; D],
    radius: usize,
}

impl<T: Pod, const D: usize, I: Coordinate> Neighborhood<'_, T, D, I> {
    /// Where the cell is in the array or grid.
    #[inline]
    pub fn position(&self) -> [I; D] {
        note(self.halo.asked);
        self.halo.frame.position(self.at)
    }
}

impl<T: Pod, const D: usize, I: Coordinate> Index<[isize; D]> for Neighborhood<'_, T, D, I> {
    type Output = T;

    #[inline(always)]
    fn index(&self, shift: [isize; D]) -> &T {
        check_shift(shift, self.radius);
        let offset = (0..D - 1).fold(shift[D - 1], |sum, axis| sum + shift[axis] * self.strides[axis] as isize);
        &self.cells[self.centre.wrapping_add_signed(offset)]
    }
}
