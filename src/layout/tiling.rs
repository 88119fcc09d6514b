//! The shape of a tile, and how tiles are packed into pages.

use super::MAX_RANK;
use crate::error::{Error, Result};

/// The default tile is the largest that fits in this many bytes.
const DEFAULT_TILE_BYTES: u64 = 48 << 10;
const MAX_TILE_BYTES: u64 = 64 << 20;
/// Pages start on multiples of this.
const PAGE_ALIGN: u64 = 4096;

/// Powers of two that split an index into a tile and a place in it, and a cell number into a page
/// and a place in that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tiling {
    /// log2 of the tile's side on each axis.
    pub(crate) side_bits: [u32; MAX_RANK],
    /// log2 of the cells in a tile.
    pub(crate) tile_bits: u32,
    /// log2 of the cells in a page; at least `tile_bits`.
    pub(crate) page_bits: u32,
    /// Bytes in a cell.
    pub(crate) cell: usize,
}

impl Tiling {
    /// Tiles with these sides, packed until a page is nearly a whole number of 4 KiB blocks.
    pub(crate) fn new(sides: &[u64], cell: usize) -> Result<Self> {
        if !sides.iter().all(|side| side.is_power_of_two()) {
            return Err(Error::invalid(format!("the sides of tile {sides:?} must be powers of two")));
        }
        let bytes = sides.iter().try_fold(cell as u64, |bytes, &side| bytes.checked_mul(side));
        let Some(bytes) = bytes.filter(|&bytes| bytes <= MAX_TILE_BYTES) else {
            return Err(Error::too_large(format!("tile {sides:?} of {cell}-byte cells is larger than 64 MiB")));
        };
        let side_bits = std::array::from_fn(|axis| sides.get(axis).map_or(0, |side| side.ilog2()));
        let tile_bits = side_bits.iter().sum();
        Ok(Self { side_bits, tile_bits, page_bits: tile_bits + Self::packing_for(bytes), cell })
    }

    /// log2 of how many tiles of this size share a page.
    pub(crate) const fn packing_for(mut bytes: u64) -> u32 {
        let mut bits = 0;
        while bytes.next_multiple_of(PAGE_ALIGN) - bytes > bytes / 8 {
            (bytes, bits) = (bytes * 2, bits + 1);
        }
        bits
    }

    /// log2 of the side of the default cube.
    pub(crate) const fn cube_bits(cell: usize, rank: usize) -> u32 {
        match (DEFAULT_TILE_BYTES / cell as u64).checked_ilog2() {
            Some(bits) => bits / rank as u32,
            None => 0,
        }
    }

    /// The default for an array that starts with `shape`.
    ///
    /// A shape near a cube gets a cube. Otherwise the shortest side doubles for as long as padding
    /// adds at most a quarter to the starting shape; an empty axis is taken to be long.
    pub(crate) fn for_shape(shape: &[u64], cell: usize) -> Result<Self> {
        let fits = |sides: &[u64]| sides.iter().product::<u64>() * cell as u64 <= DEFAULT_TILE_BYTES;
        let sides = vec![1u64; shape.len()];
        if shape.iter().all(|&a| shape.iter().all(|&b| a <= b.saturating_mul(2))) {
            return Self::new(&vec![1 << Self::cube_bits(cell, shape.len()); shape.len()], cell);
        }
        let padding = |sides: &[u64]| -> f64 {
            let used = shape.iter().zip(sides).filter(|&(&len, _)| len > 0);
            used.map(|(&len, &side)| len.div_ceil(side) as f64 * side as f64 / len as f64).product()
        };
        let grow = |mut sides: Vec<u64>, limit: f64| loop {
            let mut axes: Vec<usize> = (0..shape.len()).rev().collect();
            axes.sort_by_key(|&axis| sides[axis]);
            let mut doubled = axes.into_iter().map(|axis| {
                let mut sides = sides.clone();
                sides[axis] *= 2;
                sides
            });
            match doubled.find(|sides| fits(sides) && padding(sides) <= limit) {
                Some(larger) => sides = larger,
                None => return sides,
            }
        };
        // Short axes can use up the allowance while the tile is still small, so also try holding some back.
        let tries = [1.1, 1.2, 1.25].map(|limit| grow(grow(sides.clone(), limit), 1.25));
        Self::new(&tries.into_iter().max_by_key(|sides| sides.iter().product::<u64>()).unwrap_or(sides), cell)
    }

    #[inline(always)]
    pub(crate) fn sides<const D: usize>(&self) -> [usize; D] {
        std::array::from_fn(|axis| 1 << self.side_bits[axis])
    }

    #[inline(always)]
    pub(crate) fn tile_bytes(&self) -> usize {
        self.cell << self.tile_bits
    }

    /// The distance between pages: their cells, rounded up to 4 KiB.
    pub(crate) fn page_bytes(&self) -> usize {
        (self.cell << self.page_bits).next_multiple_of(PAGE_ALIGN as usize)
    }

    /// log2 of the tiles in a page.
    #[inline(always)]
    pub(crate) fn packing_bits(&self) -> u32 {
        self.page_bits - self.tile_bits
    }

    /// The pages that hold this many tiles.
    pub(crate) fn pages_for(&self, tiles: u64) -> u64 {
        tiles.div_ceil(1 << self.packing_bits())
    }

    /// The page that holds tile `number`, and the tile's first byte in it.
    #[inline(always)]
    pub(crate) fn place_of_tile(&self, number: u64) -> (u64, usize) {
        let bits = self.packing_bits();
        (number >> bits, (number & ((1 << bits) - 1)) as usize * self.tile_bytes())
    }

    /// The tile that holds a cell, and the cell's row-major number in that tile.
    #[inline(always)]
    pub(crate) fn split<const D: usize>(&self, cell: [i64; D]) -> ([i64; D], u64) {
        let (mut tile, mut inner) = ([0; D], 0);
        for axis in 0..D {
            let bits = self.side_bits[axis];
            tile[axis] = cell[axis] >> bits;
            inner = (inner << bits) + (cell[axis] - (tile[axis] << bits)) as u64;
        }
        (tile, inner)
    }
}
