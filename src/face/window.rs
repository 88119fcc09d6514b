//! Another layer's cells, lined up with a tile that is being changed.

use std::borrow::Cow;
use std::ops::Index;

use bytemuck::Pod;

use super::{Coordinate, TileMut};
use crate::engine::{Engine, Region, row_major_strides};

/// The cells of an array or grid at the positions of another's tile, indexed as that tile is.
///
/// It is borrowed if they lie in one tile, and copied if not. See [`Group::split_array`](crate::Group::split_array).
///
/// ```
/// use shellarray::ShellArray;
///
/// let (mut a, mut b) = (ShellArray::<u32, 1>::temporary([9])?, ShellArray::<u8, 1>::temporary([9])?);
/// b[[4]] = 7;
/// a.par_update(|mut tile| tile[[4]] = b.under(&tile)[[4]].into())?;
/// assert_eq!(a[[4]], 7);
/// # Ok::<(), shellarray::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Window<'a, T: Clone, const D: usize> {
    cells: Cow<'a, [T]>,
    shape: [usize; D],
    strides: [usize; D],
}

impl<'a, T: Pod, const D: usize> Window<'a, T, D> {
    #[track_caller]
    pub(crate) fn new<U, I: Coordinate>(engine: &'a Engine, tile: &TileMut<'_, U, D, I>) -> Self {
        super::tile::note(tile.asked);
        let (region, tiling): (Region<D>, _) = (tile.frame.region(), &engine.about().tiling);
        if !engine.about().signed && engine.whole().overlap(&region) != region {
            panic!("{}", engine.out_of_bounds("region", &region.ranges()));
        }
        let (block, shape) = (region.block(tiling, tiling.split(region.start).0), region.len());
        if block.len == shape {
            let cells = &bytemuck::cast_slice(engine.tile_bytes(block.tile))[block.inner..];
            return Self { cells: cells.into(), shape, strides: row_major_strides(tiling.sides(), 1) };
        }
        let mut cells = vec![T::zeroed(); region.cells()];
        engine.read_strided(region, bytemuck::cast_slice_mut(&mut cells), row_major_strides(shape, size_of::<T>()));
        Self { cells: cells.into(), shape, strides: row_major_strides(shape, 1) }
    }

    /// The cells from `at` to the end of its row, which line up with those of [`TileMut::rows_mut`].
    ///
    /// # Panics
    /// If `at` is outside the tile.
    #[inline(always)]
    pub fn row(&self, at: [usize; D]) -> &[T] {
        let inside = (0..D).all(|axis| at[axis] < self.shape[axis]);
        assert!(inside, "index {at:?} is out of bounds for a tile of shape {:?}", self.shape);
        let offset: usize = (0..D).map(|axis| at[axis] * self.strides[axis]).sum();
        &self.cells[offset..][..self.shape[D - 1] - at[D - 1]]
    }
}

impl<T: Pod, const D: usize> Index<[usize; D]> for Window<'_, T, D> {
    type Output = T;

    #[inline]
    fn index(&self, at: [usize; D]) -> &T {
        &self.row(at)[0]
    }
}
