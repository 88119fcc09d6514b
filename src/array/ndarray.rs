//! Arrays to and from ndarray.

use std::ops::Range;

use bytemuck::Pod;
use ndarray::{Array, Dim, Dimension};

use super::{ArrayRef, Order, ShellArray};
use crate::error::Error;
use crate::face;

/// These need the `ndarray` feature. ndarray has fixed dimensions up to 6; for more, pass the result
/// of [`read`](Self::read) to `ArrayD::from_shape_vec`.
impl<T: Pod, const D: usize> ArrayRef<T, D>
where
    Dim<[usize; D]>: Dimension,
{
    /// [`read`](Self::read) as an ndarray.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn read_array(&self, region: [Range<usize>; D]) -> Result<Array<T, Dim<[usize; D]>>, Error> {
        let region = self.engine.region(&region)?;
        face::ndarray::to_array(self.engine.read_vec(region)?, region.len())
    }

    /// [`read_strided`](Self::read_strided) as an ndarray.
    ///
    /// # Errors
    /// As for [`read_strided`](Self::read_strided).
    pub fn read_array_strided(
        &self,
        region: [Range<usize>; D],
        step: [usize; D],
    ) -> Result<Array<T, Dim<[usize; D]>>, Error> {
        let (cells, shape) = self.engine.read_every(self.engine.region(&region)?, step)?;
        face::ndarray::to_array(cells, shape)
    }
}

/// These need the `ndarray` feature. They take any array or view, transposed or strided too.
impl<T: Pod, const D: usize, O: Order, H: face::Holder> ShellArray<T, D, O, H> {
    /// [`write`](Self::write) from an ndarray.
    ///
    /// # Errors
    /// If the region is out of bounds, or the view has another shape.
    pub fn write_array<E: Dimension>(
        &mut self,
        region: [Range<usize>; D],
        view: &ndarray::ArrayRef<T, E>,
    ) -> Result<(), Error> {
        let region = self.engine().region(&region)?;
        face::ndarray::write(self.engine(), region, view)
    }

    /// [`append`](Self::append) from an ndarray. One with an axis fewer than the array is a single slice.
    ///
    /// # Errors
    /// If there is no such axis, or the view's other axes differ from the array's.
    pub fn append_array<E: Dimension>(&mut self, axis: usize, view: &ndarray::ArrayRef<T, E>) -> Result<(), Error> {
        if view.ndim() + 1 == D && axis < D {
            return self.append_array::<ndarray::IxDyn>(axis, &view.view().into_dyn().insert_axis(ndarray::Axis(axis)));
        }
        let region = self.engine().slices_like::<D>(axis, face::ndarray::shape_of(view)?)?;
        self.engine().grow_into(region, |engine| face::ndarray::write(engine, region, view))
    }
}
