//! Which tiles a step computes, and in what order.

use std::array;
use std::cmp::Reverse;

use super::verify::RESIDENT_BYTES;
use crate::engine::index::LIMIT;
use crate::engine::{Block, Engine, Region, points, row_major_strides};
use crate::error::{Error, Result};

/// The most tiles in the region that a grid's step also covers.
const MAX_COVERED: usize = 1 << 24;

type Keys<const D: usize> = Box<dyn Iterator<Item = [i64; D]>>;

/// The order in which tiles are computed.
pub(super) struct Sweep<const D: usize> {
    /// The axes, slowest first.
    pub(super) axes: [usize; D],
    /// How many tiles away a halo can extend.
    reach: [i64; D],
    wraps: bool,
}

impl<const D: usize> Sweep<D> {
    fn key(&self, tile: [i64; D]) -> [i64; D] {
        self.axes.map(|axis| tile[axis])
    }

    pub(super) fn tile(&self, key: [i64; D]) -> [i64; D] {
        let mut tile = [0; D];
        self.axes.into_iter().zip(key).for_each(|(axis, t)| tile[axis] = t);
        tile
    }

    /// No tile with a greater key reads `tile`.
    pub(super) fn last_reader(&self, tile: [i64; D]) -> [i64; D] {
        let last = |axis: usize| {
            if self.wraps && tile[axis] < self.reach[axis] { i64::MAX } else { tile[axis] + self.reach[axis] }
        };
        self.axes.map(last)
    }
}

impl Engine {
    /// The sweep, and the keys of the tiles to compute, in order.
    pub(super) fn plan<const D: usize>(
        &self,
        radius: usize,
        wraps: bool,
        covered: Option<Region<D>>,
    ) -> Result<(Sweep<D>, Keys<D>)> {
        let (tiling, reach) = (&self.about.tiling, self.about.tiling.sides().map(|side| radius.div_ceil(side) as i64));
        let sweep = |span: Region<D>| {
            let mut axes = array::from_fn(|axis| axis);
            axes.sort_by_key(|&axis| Reverse(span.len()[axis]));
            Sweep { axes, reach, wraps }
        };
        if !self.about.signed {
            let span = self.whole().tiles(&self.about.tiling);
            let sweep = sweep(span);
            let keys = points(Region { start: [0; D], end: sweep.key(span.end) });
            return Ok((sweep, Box::new(keys)));
        }
        let resident = RESIDENT_BYTES.div_ceil(self.about.tiling.tile_bytes());
        let spread = |(count, block): (usize, Block<D>)| {
            if count.is_multiple_of(resident) {
                self.store.pages().forget_resident();
            }
            self.spread(block.tile, radius, reach)
        };
        if let Some(region) = covered {
            self.check_limits(region.start, region.end.map(|end| end - 1))?;
            if region.tiles(tiling).cells() > MAX_COVERED {
                return Err(Error::too_large(format!(
                    "region {:?} has more than {MAX_COVERED} tiles to step",
                    region.ranges()
                )));
            }
        }
        let spreads: Vec<_> =
            (1..).zip(self.stored_tiles()).map(spread).chain(covered.map(|region| region.tiles(tiling))).collect();
        let hull = spreads.iter().copied().reduce(|a, b| a.hull(&b)).unwrap_or(Region { start: [0; D], end: [0; D] });
        let allowed = Region { start: [-LIMIT; D], end: [LIMIT; D] }.tiles(tiling);
        if !hull.is_empty() && hull.overlap(&allowed) != hull {
            return Err(Error::too_large(format!(
                "a halo of radius {radius} is too far out: a grid's coordinates lie within ±2^62"
            )));
        }
        let sweep = sweep(hull);
        let (mut keys, mut distinct) = (Vec::new(), 0);
        let last = spreads.len().wrapping_sub(1);
        for (index, spread) in spreads.into_iter().enumerate() {
            keys.extend(points(spread).map(|tile| sweep.key(tile)));
            // With a wide radius nearly all are repeats, which must not pile up.
            if index == last || keys.len() > 2 * distinct + (1 << 16) {
                keys.sort_unstable();
                keys.dedup();
                distinct = keys.len();
            }
        }
        Ok((sweep, Box::new(keys.into_iter())))
    }

    /// The tiles that a stored tile of a grid can affect: itself, and those beyond each face that
    /// has something within `radius` of it.
    fn spread<const D: usize>(&self, tile: [i64; D], radius: usize, reach: [i64; D]) -> Region<D> {
        let (sides, bytes) = (self.about.tiling.sides::<D>(), self.tile_bytes(tile));
        let strides = row_major_strides(sides, self.about.tiling.cell);
        let mut spread = Region { start: tile, end: tile.map(|t| t + 1) };
        for axis in (0..D).filter(|_| radius > 0) {
            let mut band = sides;
            band[axis] = radius.min(sides[axis]);
            if !self.box_is_fill(bytes, strides, band) {
                spread.start[axis] -= reach[axis];
            }
            if !self.box_is_fill(&bytes[(sides[axis] - band[axis]) * strides[axis]..], strides, band) {
                spread.end[axis] += reach[axis];
            }
        }
        spread
    }
}
