//! Regions written with any of Rust's ranges.

use std::ops::{Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive};

/// A range or an index for each axis: an array of one kind, or a tuple of any. It cannot be implemented
/// outside this crate.
///
/// ```
/// let mut a = shellarray::ShellArray::<u8, 2>::temporary([4, 3])?;
/// a.fill(a.region((2.., ..=1)), 7)?;
/// assert_eq!(a.read(a.region((3, ..)))?, [7, 7, 0]);
/// assert_eq!(a.region([.., ..]), [0..4, 0..3]);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[expect(private_bounds, reason = "that seals it")]
pub trait Ranges<const D: usize>: Within<D> {}

pub(super) trait Within<const D: usize> {
    fn within(self, shape: [usize; D]) -> [Range<usize>; D];
}

trait Axis {
    fn along(&self, len: usize) -> Range<usize>;
}

impl Axis for usize {
    fn along(&self, _: usize) -> Range<usize> {
        *self..self.saturating_add(1)
    }
}

fn along(range: &impl RangeBounds<usize>, len: usize) -> Range<usize> {
    let start = if let Bound::Included(&start) = range.start_bound() { start } else { 0 };
    match range.end_bound() {
        Bound::Included(last) => start..last.saturating_add(1),
        Bound::Excluded(&end) => start..end,
        Bound::Unbounded => start..len,
    }
}

macro_rules! axes {
    ($($range:ty),*) => {$(
        impl Axis for $range {
            fn along(&self, len: usize) -> Range<usize> {
                along(self, len)
            }
        }
    )*};
}
axes!(Range<usize>, RangeFrom<usize>, RangeFull, RangeInclusive<usize>, RangeTo<usize>, RangeToInclusive<usize>);

impl<A: Axis, const D: usize> Ranges<D> for [A; D] {}

impl<A: Axis, const D: usize> Within<D> for [A; D] {
    fn within(self, shape: [usize; D]) -> [Range<usize>; D] {
        std::array::from_fn(|axis| self[axis].along(shape[axis]))
    }
}

macro_rules! tuple {
    ($rank:literal: $($name:ident $axis:tt)*) => {
        impl<$($name: Axis),*> Ranges<$rank> for ($($name,)*) {}

        impl<$($name: Axis),*> Within<$rank> for ($($name,)*) {
            fn within(self, shape: [usize; $rank]) -> [Range<usize>; $rank] {
                [$(self.$axis.along(shape[$axis])),*]
            }
        }
    };
}
tuple!(1: A 0);
tuple!(2: A 0 B 1);
tuple!(3: A 0 B 1 C 2);
tuple!(4: A 0 B 1 C 2 E 3);
tuple!(5: A 0 B 1 C 2 E 3 F 4);
tuple!(6: A 0 B 1 C 2 E 3 F 4 G 5);
tuple!(7: A 0 B 1 C 2 E 3 F 4 G 5 H 6);
tuple!(8: A 0 B 1 C 2 E 3 F 4 G 5 H 6 I 7);
