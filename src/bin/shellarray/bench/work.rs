//! The work that is timed. Every layout's values are checked.

use std::hint::black_box;
use std::ops::Range;
use std::time::Instant;

use fastrand::Rng;

use super::layouts::Layout;
use crate::Outcome;

/// Growth to the shape takes this many steps.
pub const STEPS: usize = 64;
/// Cells are made, written and checked in pieces of about this size.
const PIECE_BYTES: usize = 16 << 20;
/// Each kind of read is timed this many times, on about this many cells.
const ROUNDS: usize = 7;
const ROUND_CELLS: usize = 1 << 19;

pub type Region = Vec<Range<usize>>;
/// Gets the bytes that have been handled since it was last called.
pub type Tick<'a> = &'a mut dyn FnMut(usize) -> Outcome;

pub struct Work {
    pub shape: Vec<usize>,
    pub cell: usize,
}

fn timed(total: &mut f64, work: impl FnOnce() -> Outcome) -> Outcome {
    let start = Instant::now();
    work().map(|()| *total += start.elapsed().as_secs_f64())
}

impl Work {
    fn bytes(&self, region: &[Range<usize>]) -> usize {
        region.iter().map(Range::len).product::<usize>() * self.cell
    }

    /// What the region holds. No byte is the fill value, so every tile is stored.
    fn values(&self, region: &[Range<usize>]) -> Vec<u8> {
        let mut sums = vec![0u8];
        for range in region {
            sums = sums
                .iter()
                .flat_map(|sum| range.clone().map(move |i| sum.wrapping_mul(31).wrapping_add(i as u8)))
                .collect();
        }
        sums.into_iter().flat_map(|sum| std::iter::repeat_n(sum.max(1), self.cell)).collect()
    }

    /// Visits a region in pieces that are cut along its first axes.
    fn pieces(&self, region: Region, visit: &mut dyn FnMut(&Region) -> Outcome) -> Outcome {
        match region.iter().position(|range| range.len() > 1) {
            _ if self.bytes(&region) == 0 => Ok(()),
            Some(axis) if self.bytes(&region) > PIECE_BYTES => {
                let (middle, mut halves) = (region[axis].start.midpoint(region[axis].end), [region.clone(), region]);
                (halves[0][axis].end, halves[1][axis].start) = (middle, middle);
                halves.into_iter().try_for_each(|half| self.pieces(half, visit))
            }
            _ => visit(&region),
        }
    }

    /// The shape after a step of growth on the first `axes` axes. It is empty before the first.
    pub fn shape_at(&self, step: usize, axes: usize) -> Vec<usize> {
        (0..)
            .zip(&self.shape)
            .map(|(axis, &len)| if axis < axes { (len * step).div_ceil(STEPS) } else { len })
            .collect()
    }

    /// The seconds that a layout, which has the shape of step 1, takes to be filled and grown to the shape, and committed.
    pub fn grow(&self, layout: &mut dyn Layout, axes: usize, tick: Tick<'_>) -> Outcome<f64> {
        let mut total = 0.0;
        for step in 1..=STEPS {
            let (old, new) = (self.shape_at(step - 1, axes), self.shape_at(step, axes));
            timed(&mut total, || layout.grow(&new))?;
            let mut rest: Region = new.iter().map(|&len| 0..len).collect();
            for axis in 0..axes {
                let mut face = rest.clone();
                (face[axis].start, rest[axis].end) = (old[axis], old[axis]);
                self.pieces(face, &mut |piece| {
                    let cells = self.values(piece);
                    timed(&mut total, || layout.write(piece, &cells)).and_then(|()| tick(cells.len()))
                })?;
            }
        }
        timed(&mut total, || layout.commit()).map(|()| total)
    }

    /// Reads all of a layout, which also brings it into memory.
    pub fn check(&self, layout: &dyn Layout, tick: Tick<'_>) -> Outcome {
        self.pieces(self.shape.iter().map(|&len| 0..len).collect(), &mut |piece| {
            let mut cells = vec![0; self.bytes(piece)];
            layout.read(piece, &mut cells)?;
            if cells == self.values(piece) { tick(cells.len()) } else { Err("a layout returned other values".into()) }
        })
    }

    /// Each layout's median seconds to read a region of this size, at random places. They take turns, so
    /// that noise falls on all alike. A single cell is read by its index.
    pub fn read(&self, layouts: &[&dyn Layout], size: &[usize], tick: Tick<'_>) -> Outcome<Vec<f64>> {
        let (mut rng, cells) = (Rng::with_seed(1), size.iter().product::<usize>());
        let (count, mut out) = ((ROUND_CELLS / cells).max(2), vec![0; cells * self.cell]);
        let mut times = vec![vec![0.0; ROUNDS]; layouts.len()];
        for round in 0..ROUNDS {
            let axes = || self.shape.iter().zip(size);
            let starts: Vec<_> = (0..count).flat_map(|_| axes()).map(|(len, side)| rng.usize(..=len - side)).collect();
            let regions: Region =
                starts.iter().zip(size.iter().cycle()).map(|(&start, side)| start..start + side).collect();
            for (layout, times) in layouts.iter().zip(&mut times) {
                timed(&mut times[round], || match cells {
                    1 => {
                        black_box(layout.sum(&starts));
                        Ok(())
                    }
                    _ => regions.chunks(size.len()).try_for_each(|region| layout.read(region, black_box(&mut out))),
                })?;
                tick(0)?;
            }
        }
        let median = |mut times: Vec<f64>| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1 / count as f64;
        Ok(times.into_iter().map(median).collect())
    }
}
