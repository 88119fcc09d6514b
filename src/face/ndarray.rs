//! Tiles and regions as ndarray's types.

use std::array;

use bytemuck::Pod;
use ndarray::{Array, ArrayRef, ArrayView, ArrayViewMut, Dim, Dimension, Slice};

use super::{Coordinate, Tile, TileMut};
use crate::engine::{Block, Engine, Region};
use crate::error::{Error, Result};

/// ndarray's dimension of type `E` with these lengths.
fn dimension<E: Dimension>(shape: &[usize]) -> E {
    let mut dimension = E::zeros(shape.len());
    dimension.slice_mut().copy_from_slice(shape);
    dimension
}

impl<'a, T: Pod, const D: usize, I: Coordinate> Tile<'a, T, D, I> {
    /// The tile as an ndarray view, with no copy. Needs the `ndarray` feature.
    ///
    /// ndarray has fixed dimensions up to 6; see [`view_dyn`](Self::view_dyn) for more.
    pub fn view(&self) -> ArrayView<'a, T, Dim<[usize; D]>>
    where
        Dim<[usize; D]>: Dimension,
    {
        self.view_as()
    }

    /// [`view`](Self::view) with a dynamic dimension. Needs the `ndarray` feature.
    pub fn view_dyn(&self) -> ndarray::ArrayViewD<'a, T> {
        self.view_as()
    }

    fn view_as<E: Dimension>(&self) -> ArrayView<'a, T, E> {
        let mut view =
            ArrayView::from_shape(dimension::<E>(&self.frame.sides), self.cells).expect("a tile is its sides");
        view.slice_each_axis_inplace(|axis| Slice::from(..self.frame.shape[axis.axis.index()]));
        view
    }
}

impl<T: Pod, const D: usize, I: Coordinate> TileMut<'_, T, D, I> {
    /// The tile as a mutable ndarray view, with no copy. Needs the `ndarray` feature.
    pub fn view_mut(&mut self) -> ArrayViewMut<'_, T, Dim<[usize; D]>>
    where
        Dim<[usize; D]>: Dimension,
    {
        part_mut(self.cells, self.frame.sides, [0; D], self.frame.shape)
    }

    /// [`view_mut`](Self::view_mut) with a dynamic dimension. Needs the `ndarray` feature.
    pub fn view_mut_dyn(&mut self) -> ndarray::ArrayViewMutD<'_, T> {
        part_mut(self.cells, self.frame.sides, [0; D], self.frame.shape)
    }
}

fn part_mut<T, E: Dimension, const D: usize>(
    tile: &mut [T],
    sides: [usize; D],
    start: [usize; D],
    len: [usize; D],
) -> ArrayViewMut<'_, T, E> {
    let mut view = ArrayViewMut::from_shape(dimension::<E>(&sides), tile).expect("a tile is its sides");
    view.slice_each_axis_inplace(|axis| {
        let axis = axis.axis.index();
        Slice::from(start[axis]..start[axis] + len[axis])
    });
    view
}

pub(crate) fn to_array<T, E: Dimension, const D: usize>(cells: Vec<T>, shape: [usize; D]) -> Result<Array<T, E>> {
    Array::from_shape_vec(dimension::<E>(&shape), cells)
        .map_err(|_| Error::too_large(format!("shape {shape:?} is too large for ndarray")))
}

/// The shape of a view that should have `D` axes.
pub(crate) fn shape_of<T, E: Dimension, const D: usize>(view: &ArrayRef<T, E>) -> Result<[usize; D]> {
    view.shape()
        .try_into()
        .map_err(|_| Error::invalid(format!("a view of shape {:?} does not have {D} axes", view.shape())))
}

/// Copies a view with any strides to a region of its shape.
pub(crate) fn write<T: Pod, E: Dimension, const D: usize>(
    engine: &mut Engine,
    region: Region<D>,
    view: &ArrayRef<T, E>,
) -> Result<()> {
    if shape_of(view)? != region.len() {
        let (ranges, shape) = (region.ranges(), view.shape());
        return Err(Error::invalid(format!(
            "region {ranges:?} has shape {:?}, but the view has shape {shape:?}",
            region.len()
        )));
    }
    if let Some(cells) = view.as_slice() {
        return engine.write(region, bytemuck::cast_slice(cells));
    }
    let sides: [usize; D] = engine.about().tiling.sides();
    let part = |block: &Block<D>| {
        view.slice_each_axis(|axis| {
            let axis = axis.axis.index();
            let start = (block.start[axis] - region.start[axis]) as usize;
            Slice::from(start..start + block.len[axis])
        })
    };
    let wanted = |engine: &Engine, block: &Block<D>| {
        !engine.about().signed
            || engine.is_stored(block.tile)
            || !part(block).iter().all(|cell| engine.is_fill(bytemuck::bytes_of(cell)))
    };
    engine.write_blocks(region, wanted, |block, tile| {
        let start = array::from_fn(|axis| block.start[axis].rem_euclid(sides[axis] as i64) as usize);
        part_mut::<T, E, D>(bytemuck::cast_slice_mut(tile), sides, start, block.len).assign(&part(block));
    })
}
