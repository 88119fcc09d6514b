//! Grids to and from ndarray.

use std::ops::Range;

use bytemuck::Pod;
use ndarray::{Array, ArrayRef, Dim, Dimension};

use super::{GridRef, ShellGrid};
use crate::engine::Region;
use crate::error::Error;
use crate::face;

impl<T: Pod, const D: usize> GridRef<T, D>
where
    Dim<[usize; D]>: Dimension,
{
    /// [`read`](Self::read) as an ndarray. Needs the `ndarray` feature.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn read_array(&self, region: [Range<i64>; D]) -> Result<Array<T, Dim<[usize; D]>>, Error> {
        let region = Region::<D>::signed(&region)?;
        face::ndarray::to_array(self.engine.read_vec(region)?, region.len())
    }
}

impl<T: Pod, const D: usize, H: face::Holder> ShellGrid<T, D, H> {
    /// [`write`](Self::write) from any ndarray or view. Needs the `ndarray` feature.
    ///
    /// # Errors
    /// If the region is too far out, or the view has another shape.
    pub fn write_array<E: Dimension>(&mut self, region: [Range<i64>; D], view: &ArrayRef<T, E>) -> Result<(), Error> {
        face::ndarray::write(self.engine(), Region::<D>::signed(&region)?, view)
    }
}
