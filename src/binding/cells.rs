//! One array or grid, with its cells as bytes.

use std::array;
use std::ops::Range;

use super::selection::{Plan, Selection};
use crate::engine::{Dtype, Engine, Region, with_rank};
use crate::error::{Error, Result};

/// Called now and then during long work, which it ends by failing.
pub type Check<'a> = &'a mut dyn FnMut() -> Result<()>;

/// A box is copied in pieces of about this size, with a check between.
pub(super) const PIECE_BYTES: usize = 64 << 20;

#[derive(Clone, Copy)]
pub struct Cells<'a>(pub(super) &'a Engine);

pub struct CellsMut<'a>(pub(super) &'a mut Engine);

/// Visits a box in halves, cut at the edge of a tile along the axis that `choose` picks, until they are small enough.
fn in_pieces<const D: usize>(
    region: Region<D>,
    engine: (&[u32], usize),
    choose: &impl Fn(&Region<D>) -> Option<usize>,
    visit: &mut impl FnMut(Region<D>) -> Result<()>,
) -> Result<()> {
    let Some(axis) = choose(&region).filter(|_| region.cells().saturating_mul(engine.1) > PIECE_BYTES) else {
        return visit(region);
    };
    let (middle, [mut low, mut high]) =
        (region.start[axis].midpoint(region.end[axis]).max(region.start[axis] + 1), [region; 2]);
    let cut =
        Some(middle >> engine.0[axis] << engine.0[axis]).filter(|&edge| edge > region.start[axis]).unwrap_or(middle);
    (low.end[axis], high.start[axis]) = (cut, cut);
    in_pieces(low, engine, choose, visit).and_then(|()| in_pieces(high, engine, choose, visit))
}

impl<'a> Cells<'a> {
    #[inline]
    pub fn dtype(self) -> &'a Dtype {
        &self.0.about().dtype
    }

    #[inline]
    pub fn is_grid(self) -> bool {
        self.0.about().signed
    }

    #[inline]
    pub fn ndim(self) -> usize {
        self.0.about().ndim()
    }

    /// An array's.
    #[inline]
    pub fn shape(self) -> &'a [u64] {
        &self.0.extent()[..self.ndim()]
    }

    /// The smallest box around the cells that differ from the fill value.
    pub fn bounds(self) -> Option<Vec<Range<i64>>> {
        with_rank!(self.0.about().rank, D => self.0.bounds::<D>().map(|bounds| bounds.ranges().into()))
    }

    pub fn tile_shape(self) -> Vec<usize> {
        self.0.tile_shape()[..self.ndim()].into()
    }

    pub fn fill_value(self) -> &'a [u8] {
        &self.0.about().fill
    }

    pub fn axis_names(self) -> &'a [String] {
        &self.0.about().axis_names
    }

    /// The first cell of each stored tile, end to end, in storage order.
    pub fn stored_tiles(self) -> Vec<i64> {
        with_rank!(self.0.about().rank, D => self.0.stored_tiles::<D>().flat_map(|block| block.start).collect())
    }

    /// All of the tile that holds a cell, row-major, with the cell's own bytes among them. `None` outside an array.
    #[inline]
    pub fn tile_at(self, at: &[i64]) -> Option<(&'a [u8], Range<usize>)> {
        let tiling = &self.0.about().tiling;
        with_rank!(self.0.about().rank, D => {
            let at = <[i64; D]>::try_from(at).ok().filter(|&at| self.is_grid() || self.0.whole().contains(at))?;
            let (tile, inner) = tiling.split(at);
            Some((self.0.tile_bytes(tile), inner as usize * tiling.cell..(inner as usize + 1) * tiling.cell))
        })
    }

    /// Stops counting the pages read so far as this process's memory. They stay in the page cache.
    pub fn forget_resident(self) {
        self.0.store().pages().forget_resident();
    }

    /// Copies the selected cells to their places in `out`.
    pub fn read(self, selection: &Selection<'_>, out: &mut [u8], check: Check<'_>) -> Result<()> {
        let (engine, tiling) = (self.0, self.0.about().tiling);
        with_rank!(engine.about().rank, D => match selection.plan::<D>(engine, out.len(), false)? {
            Plan::Nothing => Ok(()),
            Plan::Tiles(tiles) => tiles.read(engine, out, check),
            // Pieces along the first axis that has any length each lie together in a row-major buffer.
            Plan::Box(region, strides, is_row_major) => {
                let first = |part: &Region<D>| part.len().iter().position(|&len| len > 1);
                in_pieces(region, (&tiling.side_bits, tiling.cell), &first, &mut |part| {
                    let out = &mut out[region.offset_of(part.start, strides)..];
                    match is_row_major {
                        true => engine.read(part, &mut out[..part.cells() * tiling.cell])?,
                        false => engine.read_strided(part, out, strides),
                    }
                    if part == region { Ok(()) } else { check() }
                })
            }
        })
    }
}

impl CellsMut<'_> {
    pub fn cells(&self) -> Cells<'_> {
        Cells(self.0)
    }

    /// Sets the selected cells, as one change. No tile is stored for the fill value alone.
    pub fn write(&mut self, selection: &Selection<'_>, cells: &[u8], check: Check<'_>) -> Result<()> {
        let tiling = self.0.about().tiling;
        self.0.as_one(|engine| {
            with_rank!(engine.about().rank, D => match selection.plan::<D>(engine, cells.len(), true)? {
                Plan::Nothing => Ok(()),
                Plan::Tiles(tiles) => tiles.write(engine, cells, check),
                Plan::Box(region, ..) if cells.len() == tiling.cell && engine.is_fill(cells) => engine.clear(region),
                Plan::Box(region, strides, _) => {
                    let most_tiles = |part: &Region<D>| (0..D).max_by_key(|&axis| part.len()[axis] >> tiling.side_bits[axis]).filter(|&axis| part.len()[axis] > 1);
                    in_pieces(region, (&tiling.side_bits, tiling.cell), &most_tiles, &mut |part| {
                        engine.write_strided(part, &cells[region.offset_of(part.start, strides)..], strides, true)?;
                        if part == region { Ok(()) } else { check() }
                    })
                }
            })
        })
    }

    fn check_shaped(&self, rank: usize) -> Result<()> {
        match self.0.about() {
            about if !about.signed && !about.scalar && about.rank == rank => Ok(()),
            about => Err(Error::invalid(format!(
                "{} has {} axes, which is fixed, and not {rank}",
                self.0.title(),
                about.ndim()
            ))),
        }
    }

    pub fn resize(&mut self, shape: &[usize]) -> Result<()> {
        self.check_shaped(shape.len())?;
        with_rank!(shape.len(), D => self.0.resize::<D>(array::from_fn(|axis| shape[axis])))
    }

    /// Adds row-major cells of this shape at the end of `axis`, as one change.
    pub fn append(&mut self, axis: usize, shape: &[usize], cells: &[u8], check: Check<'_>) -> Result<()> {
        self.check_shaped(shape.len())?;
        with_rank!(shape.len(), D => {
            let region = self.0.slices_like::<D>(axis, array::from_fn(|axis| shape[axis]))?;
            let selection = Selection::of_box(&region.ranges(), self.0.about().tiling.cell);
            self.0.grow_into(region, |engine| CellsMut(engine).write(&selection, cells, check))
        })
    }

    pub fn set_axis_names(&mut self, names: &[String]) -> Result<()> {
        self.0.set_axis_names(names)
    }
}
