//! Regions where each tile is one cell.
//!
//! A shell runs up the first axis and back down the second. Cells along those lines have consecutive
//! numbers, so they are copied together, and only the rest go one by one.

use std::ops::Range;

use crate::engine::boxes::copy::copy_line;
use crate::engine::{Cover, Engine, Region, points};
use crate::error::Result;
use crate::layout::Policy;
use crate::store::{Contents, Part};

/// A region that is shorter than this on both of those axes is not worth cutting into runs.
const SHORTEST_RUN: usize = 4;

/// Cells with consecutive numbers. The second axis runs backward.
#[derive(Clone, Copy)]
pub(super) struct Run<const D: usize> {
    number: u64,
    first: [i64; D],
    axis: usize,
    pub(super) len: usize,
}

impl<const D: usize> Run<D> {
    /// The coordinates of its cell `k`.
    #[inline(always)]
    pub(super) fn at(&self, k: usize) -> [i64; D] {
        let moved = |axis: usize| if axis == self.axis { [k as i64, -(k as i64)][axis.min(1)] } else { 0 };
        std::array::from_fn(|axis| self.first[axis] + moved(axis))
    }

    /// Where its lowest cell is in a buffer that holds `region`, the step to the next, and whether that is backward.
    #[inline(always)]
    pub(super) fn line(&self, region: &Region<D>, strides: [usize; D]) -> (usize, usize, bool) {
        let backward = self.axis == 1;
        (region.offset_of(self.at(if backward { self.len - 1 } else { 0 }), strides), strides[self.axis], backward)
    }

    /// Its part in each page: the page, the bytes there, and the cells.
    #[inline(always)]
    fn by_page(mut self, bits: u32, cell: usize) -> impl Iterator<Item = (u64, Range<usize>, Self)> {
        std::iter::from_fn(move || {
            let (page, index) = (self.number >> bits, (self.number & ((1 << bits) - 1)) as usize);
            let part = Self { len: self.len.min((1 << bits) - index), ..self };
            self = Self {
                number: self.number + part.len as u64,
                first: self.at(part.len),
                len: self.len - part.len,
                ..self
            };
            (part.len > 0).then_some((page, index * cell..(index + part.len) * cell, part))
        })
    }
}

enum Piece<const D: usize> {
    Run(Run<D>),
    Cells(Region<D>),
}

impl Engine {
    /// A line of an array along one of the first two axes, which does not cross their diagonal.
    #[inline(always)]
    fn line<const D: usize>(&self, cells: Region<D>, axis: usize) -> Piece<D> {
        let (low, high, len) = (cells.start, cells.end.map(|end| end - 1), cells.len()[axis]);
        let [first, last] = if axis == 0 { [low, high] } else { [high, low] };
        let [number, end] = [first, last].map(|at| self.about.layout.number(at.map(|x| x as u64)));
        // A line that passes into a later box of the chain is broken there.
        if number + len as u64 == end + 1 { Piece::Run(Run { number, first, axis, len }) } else { Piece::Cells(cells) }
    }

    /// Cuts a region into pieces. `this` is the engine, borrowed as `visit` needs it.
    #[inline(always)]
    fn each_piece<E: std::ops::Deref<Target = Self>, const D: usize>(
        mut this: E,
        region: Region<D>,
        mut visit: impl FnMut(&mut E, Piece<D>) -> Result<()>,
    ) -> Result<()> {
        let is_short = region.len().iter().take(2).all(|&len| len < SHORTEST_RUN);
        if is_short || region.is_empty() || this.about.signed || this.about.layout.policy() == Policy::Cantor {
            return visit(&mut this, Piece::Cells(region));
        }
        let (second, mut planes) = (1.min(D - 1), region);
        (planes.end[0], planes.end[second]) = (region.start[0] + 1, region.start[second] + 1);
        for corner in points(planes) {
            let mut plane = Region { start: corner, end: corner.map(|x| x + 1) };
            (plane.end[0], plane.end[second]) = (region.end[0], region.end[second]);
            for axis in 0..=second {
                // Below the diagonal, lines run along the second axis and reach it. Above, they stop short.
                let (across, mut half) = (second - axis, plane);
                half.start[across] = plane.start[across].max(plane.start[axis] + (1 - axis as i64) * second as i64);
                if D > 1 && plane.len()[axis] == 1 {
                    if !half.is_empty() {
                        visit(&mut this, Piece::Cells(half))?;
                    }
                    continue;
                }
                for x in half.start[across]..if D == 1 { half.start[0] + 1 } else { half.end[across] } {
                    let mut line = plane;
                    if D > 1 {
                        (line.start[across], line.end[across]) = (x, x + 1);
                        line.end[axis] = plane.end[axis].min(x + axis as i64);
                    }
                    let piece = this.line(line, axis);
                    visit(&mut this, piece)?;
                }
            }
        }
        Ok(())
    }

    /// Copies a region to the start of a buffer with the given strides in bytes.
    #[inline(never)]
    pub(super) fn read_units<const D: usize>(&self, region: Region<D>, out: &mut [u8], strides: [usize; D]) {
        let (cell, bits) = (self.about.tiling.cell, self.about.tiling.page_bits);
        let _ = Self::each_piece(self, region, |_, piece| {
            match piece {
                Piece::Run(run) => run.by_page(bits, cell).for_each(|(page, bytes, part)| {
                    let ((offset, step, backward), from) = (part.line(&region, strides), self.store.pages().get(page));
                    copy_line((&mut out[offset..], step), (&from[bytes], cell), part.len, cell, backward);
                }),
                Piece::Cells(cells) if cells.is_empty() => {}
                Piece::Cells(cells) => {
                    let out = &mut out[region.offset_of(cells.start, strides)..];
                    match cell {
                        1 if !self.about.signed => self.read_cells::<1, D>(cells, out, strides),
                        2 if !self.about.signed => self.read_cells::<2, D>(cells, out, strides),
                        4 if !self.about.signed => self.read_cells::<4, D>(cells, out, strides),
                        8 if !self.about.signed => self.read_cells::<8, D>(cells, out, strides),
                        _ => drop(cells.each_cell(strides, |at, offset| {
                            out[offset..][..cell].copy_from_slice(self.tile_bytes(at));
                            Some(())
                        })),
                    }
                }
            }
            Ok(())
        });
    }

    /// Cells of `N` bytes, through the shortcut.
    #[inline(never)]
    fn read_cells<const N: usize, const D: usize>(&self, cells: Region<D>, out: &mut [u8], strides: [usize; D]) {
        cells.each_cell(
            strides,
            #[inline(always)]
            |at, offset| {
                *out[offset..].first_chunk_mut()? = *self.get::<[u8; N], D>(at.map(|x| x as usize))?;
                Some(())
            },
        );
    }

    /// Has `write` set the bytes of each run of a region of an array. With `sparse`, an absent page that
    /// would hold only the fill value stays absent.
    #[inline(always)]
    pub(super) fn write_units<const D: usize>(
        &mut self,
        region: Region<D>,
        sparse: bool,
        mut write: impl FnMut(Run<D>, &mut [u8]),
    ) -> Result<()> {
        let (cell, bits, cover) = (self.about.tiling.cell, self.about.tiling.page_bits, &Cover::Inside(region));
        let mut held = Vec::new();
        let mut store = |engine: &mut Self, run: Run<D>| {
            run.by_page(bits, cell).try_for_each(|(page, bytes, part)| {
                let contents =
                    if bytes.len() == engine.store.pages().page_bytes() { Contents::Replace } else { Contents::Keep };
                if !sparse || engine.store.pages().is_stored(page) {
                    write(part, &mut engine.page_mut(page, Part::all_of(bytes.clone()), contents, cover)?[bytes]);
                    return Ok(());
                }
                held.resize(bytes.len(), 0);
                write(part, &mut held);
                if !engine.is_fill(&held) {
                    engine.page_mut(page, Part::all_of(bytes.clone()), contents, cover)?[bytes].copy_from_slice(&held);
                }
                Ok(())
            })
        };
        self.as_one(|engine| {
            Self::each_piece(engine, region, |engine, piece| match piece {
                Piece::Run(run) => store(engine, run),
                Piece::Cells(cells) => points(cells).try_for_each(|first| {
                    let number = engine.about.layout.number(first.map(|x| x as u64));
                    store(engine, Run { number, first, axis: 0, len: 1 })
                }),
            })
        })
    }
}
