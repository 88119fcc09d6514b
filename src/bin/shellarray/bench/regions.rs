//! Boxes of cells. The benchmarks in `benches/` include this file too.

use std::array;
use std::ops::Range;

pub type Region<const D: usize> = [Range<usize>; D];

pub fn whole<const D: usize>(shape: [usize; D]) -> Region<D> {
    shape.map(|len| 0..len)
}

pub fn count<const D: usize>(region: &Region<D>) -> usize {
    region.iter().map(Range::len).product()
}

/// Calls `visit` with the first index of each run along the last axis.
#[inline(always)]
pub fn for_rows<const D: usize>(region: &Region<D>, mut visit: impl FnMut([usize; D])) {
    let mut index: [usize; D] = array::from_fn(|axis| region[axis].start);
    while count(region) > 0 {
        visit(index);
        let Some(axis) = (0..D - 1).rfind(|&axis| index[axis] + 1 < region[axis].end) else { return };
        index[axis] += 1;
        (axis + 1..D - 1).for_each(|later| index[later] = region[later].start);
    }
}
