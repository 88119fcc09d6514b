//! Finding out whether a grid's rule keeps empty space empty. A step does not visit all of that, so
//! any other rule's answer would depend on the tile.

use std::sync::atomic::AtomicBool;

use bytemuck::Pod;

use super::stencil::Turn;
use crate::engine::access::read::zeroed;
use crate::engine::{Block, Engine, Region, row_major_strides};
use crate::error::{Error, Result};

impl Engine {
    /// Tries the rule on one empty slice. That proves it for all of space, unless it asks where it
    /// is. Then it is tried on each of `tiles`, and may do as it likes in `covered`.
    pub(super) fn probe<T: Pod, const D: usize>(
        &self,
        radius: usize,
        tiles: &[[i64; D]],
        covered: Option<Region<D>>,
        rule: impl Fn(Turn<'_, T, D>),
    ) -> Result<()> {
        let (sides, fill, mut asked) =
            (self.about.tiling.sides::<D>(), *self.fill_value::<T>(), AtomicBool::new(false));
        let (padded, mut halo, mut next) = (sides.map(|side| side + 2 * radius), Vec::new(), Vec::new());
        let (strides, tile_strides) = (row_major_strides(padded, 1), row_major_strides(sides, 1));
        let mut run = |block: Block<D>, asked: &AtomicBool, excused: Option<Region<D>>| {
            for (cells, len) in
                [(&mut halo, (block.len[0] + 2 * radius) * strides[0]), (&mut next, block.len[0] * tile_strides[0])]
            {
                if cells.len() != len {
                    *cells = zeroed(len)?;
                    cells.fill(fill);
                }
            }
            rule(Turn { block, halo: &halo, strides, next: &mut next, upcoming: &[], asked: Some(asked) });
            let mut found = None;
            if !self.is_fill(bytemuck::cast_slice(&next)) {
                block.region().each_cell(tile_strides, |at, offset| {
                    let is_right =
                        self.is_fill(bytemuck::bytes_of(&next[offset])) || excused.is_some_and(|it| it.contains(at));
                    found = (!is_right).then_some(at);
                    is_right.then_some(())
                });
                next.fill(fill);
            }
            Ok::<_, Error>(found)
        };
        let mut slice = self.step_block(tiles.first().copied().unwrap_or([0; D]));
        if D > 1 {
            slice.len[0] = 1;
        }
        let mut found = run(slice, &asked, None)?;
        if *asked.get_mut() {
            found = found.filter(|_| tiles.is_empty());
            for &tile in tiles {
                found = found.or(run(self.step_block(tile), &asked, covered)?);
            }
        }
        found.map_or(Ok(()), |at| {
            let remedy = if covered.is_some() { "a source must lie in the step's region" } else { "for a source, use step_over" };
            Err(Error::invalid(format!(
                "the rule does not keep empty space empty: at {at:?}, with only the fill value around, it gave other bits. \
                 Round tiny values and -0.0 to the fill value; {remedy}"
            )))
        })
    }
}
