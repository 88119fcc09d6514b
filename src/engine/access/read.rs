//! Reading regions.

use bytemuck::Pod;

use crate::engine::boxes::copy::copy_box;
use crate::engine::passes::parallel;
use crate::engine::{Block, Engine, Region, row_major_strides};
use crate::error::{Error, Result};
use crate::sys::prefetch_all;

/// How much of a long read is requested from the disk at a time.
pub(in crate::engine) const READ_AHEAD_BYTES: usize = 16 << 20;
/// A read this large is worth a second thread, and a check that its pages are still in memory.
const LARGE_BYTES: usize = 4 << 20;
/// How many blocks are located, and their first bytes requested, before any is copied.
const BATCH: usize = 16;
const PREFETCH_BYTES: usize = 512;

impl Engine {
    pub(crate) fn read_vec<T: Pod, const D: usize>(&self, region: Region<D>) -> Result<Vec<T>> {
        let mut cells = zeroed(region.cells()).map_err(|_| {
            let remedy = if self.about.signed { "list its stored cells with cells_in" } else { "visit its tiles" };
            Error::too_large(format!(
                "region {:?} is too large for memory: read a part of it, or {remedy}",
                region.ranges()
            ))
        })?;
        self.read(region, bytemuck::cast_slice_mut(&mut cells))?;
        Ok(cells)
    }

    /// Copies a region to a row-major buffer.
    pub(crate) fn read<const D: usize>(&self, region: Region<D>, out: &mut [u8]) -> Result<()> {
        let tiling = &self.about.tiling;
        region.check_buffer(out.len() / tiling.cell)?;
        let strides = row_major_strides(region.len(), tiling.cell);
        if out.len() < LARGE_BYTES {
            self.read_strided(region, out, strides);
            return Ok(());
        }
        // Bands of whole tiles along the first axis are separate parts of the buffer.
        let thickness = (LARGE_BYTES / 2).div_ceil(strides[0]).next_multiple_of(1 << tiling.side_bits[0]) as i64;
        let (threads, mut bands, mut rest, mut band) = (self.threads_for(out.len() / 8), Vec::new(), out, region);
        while !rest.is_empty() {
            band.end[0] =
                band.start[0].saturating_add(thickness - band.start[0].rem_euclid(thickness)).min(region.end[0]);
            bands.push((band, rest.split_off_mut(..band.len()[0] * strides[0]).expect("the bands fill the buffer")));
            band.start[0] = band.end[0];
        }
        parallel::run(threads, bands, |(band, out)| {
            self.read_ahead(band.blocks(*tiling).map(|block| block.tile));
            self.read_strided(band, out, strides);
        });
        Ok(())
    }

    /// Copies a region to the start of a buffer with the given strides in bytes.
    pub(crate) fn read_strided<const D: usize>(&self, region: Region<D>, out: &mut [u8], strides: [usize; D]) {
        let (tiling, pages) = (&self.about.tiling, self.store.pages());
        if tiling.tile_bits == 0 {
            return self.read_units(region, out, strides);
        }
        let tile_strides = row_major_strides(tiling.sides(), tiling.cell);
        let mut blocks = region.blocks(*tiling);
        let mut batch = [(&[][..], 0, [0; D]); BATCH];
        loop {
            let mut count = 0;
            while count < BATCH {
                let Some(Block { tile, start, len, inner }) = blocks.next() else { break };
                let place = self.place_of(tile);
                if place.is_some_and(|(page, _)| pages.is_cold(page)) {
                    self.read_ahead(std::iter::once(tile).chain(blocks.clone().map(|block| block.tile)));
                }
                let from = &self.bytes_at(place)[inner * tiling.cell..];
                prefetch_all(&from[..(len[D - 1] * tiling.cell).min(PREFETCH_BYTES)]);
                batch[count] = (from, region.offset_of(start, strides), len);
                count += 1;
            }
            for &(from, offset, len) in &batch[..count] {
                copy_box((&mut out[offset..], strides), (from, tile_strides), len, tiling.cell);
            }
            if count < BATCH {
                return;
            }
        }
    }

    /// Starts reading the first of `tiles` from disk.
    #[inline(never)]
    pub(in crate::engine) fn read_ahead<const D: usize>(&self, tiles: impl Iterator<Item = [i64; D]>) {
        let count = (READ_AHEAD_BYTES / self.store.pages().page_bytes()).max(1);
        self.store.pages().read_ahead(tiles.take(count).filter_map(|tile| Some(self.place_of(tile)?.0)));
    }

    /// Every `step`-th cell of a region along each axis, row-major, with the shape that they make.
    pub(crate) fn read_every<T: Pod, const D: usize>(
        &self,
        region: Region<D>,
        step: [usize; D],
    ) -> Result<(Vec<T>, [usize; D])> {
        if step.contains(&0) {
            return Err(Error::invalid(format!("step {step:?} has a zero in it")));
        }
        let (tiling, len) = (&self.about.tiling, region.len());
        let step: [usize; D] = std::array::from_fn(|axis| step[axis].min(len[axis].max(1)));
        let shape: [usize; D] = std::array::from_fn(|axis| len[axis].div_ceil(step[axis]));
        let mut cells = zeroed::<T>(shape.into_iter().fold(1, usize::saturating_mul))?;
        if cells.is_empty() {
            return Ok((cells, shape));
        }
        // On each axis, the runs of samples that share a tile. Tiles with none are never visited.
        let runs: [Vec<(usize, i64, usize)>; D] = std::array::from_fn(|axis| {
            let (mut runs, mut sample, side) = (Vec::new(), 0, 1 << tiling.side_bits[axis]);
            while sample < shape[axis] {
                let at = region.start[axis].wrapping_add((sample * step[axis]) as i64);
                let count = ((side - at.rem_euclid(side)) as usize).div_ceil(step[axis]).min(shape[axis] - sample);
                runs.push((sample, at, count));
                sample += count;
            }
            runs
        });
        let (strides, tile_strides) =
            (row_major_strides(shape, tiling.cell), row_major_strides::<D>(tiling.sides(), tiling.cell));
        let sample_strides = std::array::from_fn(|axis| tile_strides[axis].wrapping_mul(step[axis]));
        let out: &mut [u8] = bytemuck::cast_slice_mut(&mut cells);
        for choice in
            crate::engine::points(Region { start: [0; D], end: runs.each_ref().map(|runs| runs.len() as i64) })
        {
            let run: [_; D] = std::array::from_fn(|axis| runs[axis][choice[axis] as usize]);
            let (tile, inner) = tiling.split(run.map(|(_, at, _)| at));
            let offset: usize = (0..D).map(|axis| run[axis].0 * strides[axis]).sum();
            let from = &self.tile_bytes(tile)[inner as usize * tiling.cell..];
            copy_box((&mut out[offset..], strides), (from, sample_strides), run.map(|(.., count)| count), tiling.cell);
        }
        Ok((cells, shape))
    }
}

/// Allocates without aborting on failure.
pub(crate) fn zeroed<T: Pod>(len: usize) -> Result<Vec<T>> {
    bytemuck::allocation::try_zeroed_vec(len)
        .map_err(|()| Error::too_large(format!("{len} cells of {} bytes are too large for memory", size_of::<T>())))
}
