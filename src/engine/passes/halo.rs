//! The old cells around a tile, and what stands for those past an array's edge.

use std::array;

use bytemuck::Pod;

use crate::engine::{Block, Engine, Region, points};

/// What a stencil step sees past the edge of an array. The examples extend `a b c d` to the left.
///
/// ```
/// use shellarray::{Edge, ShellArray};
///
/// let mut a = ShellArray::<u8, 1>::temporary([3])?;
/// a.step_cells(1, Edge::Constant(9), |around| around[[-1]])?;
/// assert_eq!(a.read([0..3])?, [9, 0, 0]);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Edge<T> {
    /// The array's fill value.
    Fill,
    /// This value.
    Constant(T),
    /// The nearest cell: `a a a | a b c d`.
    Clamp,
    /// The cells of the opposite edge: `b c d | a b c d`.
    Wrap,
    /// The cells in reverse, from the edge inward: `c b a | a b c d`.
    Mirror,
}

impl<T> Edge<T> {
    /// The cell of `0..len` that stands for `x`, if any does.
    fn source(&self, x: i64, len: i64) -> Option<i64> {
        match self {
            Self::Fill | Self::Constant(_) => Some(x).filter(|x| (0..len).contains(x)),
            Self::Clamp => Some(x.clamp(0, len - 1)),
            Self::Wrap => Some(x.rem_euclid(len)),
            Self::Mirror => Some(x.rem_euclid(2 * len)).map(|x| x.min(2 * len - 1 - x)),
        }
    }
}

impl Engine {
    pub(super) fn gather_halo<T: Pod, const D: usize>(
        &self,
        block: &Block<D>,
        radius: usize,
        edge: &Edge<T>,
        halo: &mut [T],
        strides: [usize; D],
    ) {
        let (inner, whole, strides) =
            (block.region(), self.whole::<D>(), strides.map(|stride| stride * size_of::<T>()));
        let outer = Region { start: inner.start.map(|x| x - radius as i64), end: inner.end.map(|x| x + radius as i64) };
        if self.about.signed || outer.overlap(&whole) == outer {
            return self.read_strided(outer, bytemuck::cast_slice_mut(halo), strides);
        }
        match *edge {
            Edge::Fill => halo.fill(*self.fill_value()),
            Edge::Constant(value) => halo.fill(value),
            _ => {}
        }
        // On each axis, the runs of the halo that come from consecutive cells: where, and from where.
        let runs: [Vec<(usize, std::ops::Range<i64>)>; D] = array::from_fn(|axis| {
            let mut runs: Vec<(usize, std::ops::Range<i64>)> = Vec::new();
            let sources = (outer.start[axis]..outer.end[axis]).enumerate();
            for (at, x) in sources.filter_map(|(at, x)| Some((at, edge.source(x, whole.end[axis])?))) {
                match runs.last_mut() {
                    Some((_, run)) if run.end == x => run.end += 1,
                    _ => runs.push((at, x..x + 1)),
                }
            }
            runs
        });
        for choice in points(Region { start: [0; D], end: runs.each_ref().map(|runs| runs.len() as i64) }) {
            let run: [_; D] = array::from_fn(|axis| &runs[axis][choice[axis] as usize]);
            let offset: usize = (0..D).map(|axis| run[axis].0 * strides[axis]).sum();
            let source = Region { start: run.map(|(_, run)| run.start), end: run.map(|(_, run)| run.end) };
            self.read_strided(source, &mut bytemuck::cast_slice_mut(halo)[offset..], strides);
        }
    }
}
